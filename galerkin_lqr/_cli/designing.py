"""The command `design`."""

from argparse import Namespace
from typing import Any

import numpy as np

import galerkin_lqr as gl

from .._base import checks
from .._base.errors import ProblemError
from .._control.limits import Limits
from .._files.controllers import refuse_limits_without
from .._plant.plant import as_problem
from .._problem.problem import steady_signals_of, system_of
from .loading import load_plants, parsed_ranges
from .output import Output


def design(arguments: Namespace) -> None:
    dt, tol = checks.positive("--dt", arguments.dt), checks.positive("--tol", arguments.tol)
    weights = _integral_weights(arguments.integral_action)
    name, plants = load_plants(arguments.model, parsed_ranges(arguments.range))
    output = Output(arguments, name)
    margins = {
        key: getattr(arguments, key) for key in ("gain_margin", "phase_margin", "speed_margin")
    }
    limits = _limits(arguments, plants)
    controller = gl.lqg(
        plants,
        dt,
        integral_action=weights,
        R_rate=np.squeeze(arguments.rate_weight),
        order=arguments.order,
        tol=tol,
        **margins,
    )
    print(controller, flush=True)
    controller.save(output.path("controller.npz"))
    for ending in ("json", "mat"):
        controller.export(output.path(f"controller.{ending}"), **limits)
    if arguments.code:
        path = output.path(f"controller.{arguments.code}")
        output.note(controller.export(path, precision=arguments.precision, **limits))
    assessment = gl.assess(plants, controller)
    print(f"\n{assessment}", flush=True)
    output.figures({"controller": controller.plot, "assessment": assessment.plot})
    output.report()


def _limits(arguments: Namespace, plants: Any) -> dict[str, Any]:
    """The keywords of `export`, checked before the design takes its time."""
    if not (arguments.limits or arguments.rate_limits or arguments.precision != "double"):
        return {}
    problem: Any = as_problem(plants()) if isinstance(plants, gl.Family) else plants
    problem = next(iter(problem), None) if isinstance(problem, list | tuple) else problem
    ends, names = arguments.limits, [port.name for port in system_of(problem).controls]
    if ends is not None and len(ends) not in (2, 2 * len(names)):
        raise ProblemError(
            f"--limits has {len(ends)} number(s). Give LOW HIGH, once or for each of the "
            f"{len(names)} control(s)."
        )
    if arguments.precision != "double" and not arguments.code:
        raise ProblemError("--precision is for the code. Give --code c or --code st too.")
    bounds = ends and (np.squeeze(ends[::2]), np.squeeze(ends[1::2]))
    rates = arguments.rate_limits and np.squeeze(arguments.rate_limits)
    steady = steady_signals_of(problem).controls
    refuse_limits_without(Limits.of(bounds, rates, len(names)), steady, names)
    return {"limits": bounds, "rate_limits": rates}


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
