"""The command `design`: from a model to a sampled controller, its report and its files."""

from argparse import Namespace

import galerkin_lqr as gl

from .._base import checks
from .._base.errors import ProblemError
from .loading import load_model
from .output import Output


def design(arguments: Namespace) -> None:
    dt, tol = checks.positive("--dt", arguments.dt), checks.positive("--tol", arguments.tol)
    weights = _integral_weights(arguments.integral_action)
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    controller = gl.lqg(model.problem, dt, integral_action=weights, order=arguments.order, tol=tol)
    print(controller, flush=True)
    controller.save(output.path("controller.npz"))
    for ending in ("json", "mat"):
        controller.export(output.path(f"controller.{ending}"))
    assessment = gl.assess(model.problem, controller)
    print(f"\n{assessment}", flush=True)
    output.figures({"controller": controller.plot, "assessment": assessment.plot})
    output.report()


def _integral_weights(entries: list[str]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for entry in entries:
        name, _, weight = (part.strip() for part in entry.rpartition("="))
        if name in weights:
            raise ProblemError(f"--integral-action names {name!r} twice. Give it one weight.")
        try:
            weights[name] = float(weight if name else "")
        except ValueError:
            raise ProblemError(
                f"--integral-action is {entry!r}. Give SENSOR=WEIGHT, such as level=0.1, in quotes "
                "if the name has a space."
            ) from None
    return weights
