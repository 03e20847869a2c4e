"""A controller as an .npz file, and as .mat, .json or code. docs/deployment.md has the formats."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.files import PathLike, as_path, replacing, write_together
from .._control.anti_windup import tracking_gain
from .._control.controller import Controller, DesignRecord, controller_of, design_record_of, law_of
from .._control.limits import Limits
from .._control.sampled.discrete import DiscreteModel
from .._control.sampled.margins import Robustness
from .._control.state_space import StateSpaceController
from .._functions.space import Space
from .._problem.origin import SteadySignals
from . import fields, systems
from .code.export import source_files
from .code.tables import PRECISIONS
from .fields import Fields
from .matlab import write_mat

_RULE = (
    "inputs = (samples, setpoints) - their steady_samples; wanted = steady_controls - (C x + D "
    "inputs); u = wanted within rate_limits * dt of the last u, and then within low and high, held "
    "for dt; x = A x + B inputs + L (wanted - u)"
)
_CODE, _DATA = (".c", ".st"), (".json", ".mat")
_MODEL_MATRICES = ("A", "B", "noise", "weight")
_KERNEL_DEGREE = 32  # A saved Q_kernel serves only to charge a simulation its cost.


def save(controller: Controller, path: PathLike) -> None:
    law, record = law_of(controller), design_record_of(controller)
    about: dict[str, Any] = {**_names(law), "dt": law.dt, "order": law.order}
    about["integral_weights"] = law.weights
    description: dict[str, Any] = {"kind": "controller", "controller": about}
    members = _matrices(law) | _steady_values(controller)
    if record is not None:
        about |= {"cost": record.cost, "best_cost": record.best_cost, "error": record.error}
        about |= {"scope": record.scope, "asked": record.asked}
        if record.robustness is not None:
            about["margins"] = {**vars(record.robustness), "speeds_tried": record.speeds_tried}
        about["has_R_rate"], members["R_rate"] = record.R_rate is not None, record.R_rate
        about["models"] = [{"floor": m.floor, "doublings": m.doublings} for m in record.models]
        for j, model in enumerate(record.models):
            members |= {f"model{j}_{key}": getattr(model, key) for key in _MODEL_MATRICES}
        description |= systems.description(record.system)
        space = Space.uniform(record.system.edges, _KERNEL_DEGREE)
        members |= systems.members(record.system, space)
    fields.write(path, description, members)


def read(file: Fields) -> Controller:
    about = file.description()["controller"]
    sensors, held, controls = (
        checks.labels(key, about[key], len(about[key]), "")
        for key in ("sensors", "setpoints", "controls")
    )
    weights = tuple(checks.positive("a weight", weight) for weight in about["integral_weights"])
    order, inputs, m = about["order"], len(sensors) + len(held), len(controls)
    if not set(held) <= set(sensors) or len(weights) not in (0, len(held)) or order < len(weights):
        raise ValueError("its set points do not fit its sensors")
    A, B = file.array("A", order, order), file.array("B", order, inputs)
    C, D = file.array("C", m, order), file.array("D", m, inputs)
    law = StateSpaceController(
        A, B, C, D, checks.positive("dt", about["dt"]), sensors, controls, held, weights
    )
    steady = None
    if file.version >= 3:
        steady = SteadySignals(
            file.array("steady_controls", m), file.array("steady_samples", len(sensors))
        )
    if "cost" not in about:
        return controller_of(law, None, steady)
    cost, best_cost = (checks.number(key, about[key]) for key in ("cost", "best_cost"))
    record = DesignRecord(cost, best_cost, float(about["error"]), systems.read(file))
    if about.get("has_R_rate"):
        record = replace(record, R_rate=file.array("R_rate", m, m))
    models = enumerate(about.get("models", ()))
    record = replace(record, models=tuple(_model(file, j, law, **own) for j, own in models))
    if margins := about.get("margins"):
        gain, speed, tried = (_pair(margins[key]) for key in ("gain", "speed", "speeds_tried"))
        robustness = Robustness(
            gain, float(margins["phase"]), speed, bool(margins["is_stable_alone"])
        )
        record = replace(
            record,
            robustness=robustness,
            speeds_tried=tried,
            scope=str(about["scope"]),
            asked=str(about["asked"]),
        )
    return controller_of(law, record, steady)


def _model(
    file: Fields, j: int, law: StateSpaceController, floor: float, doublings: int
) -> DiscreteModel:
    p, m = len(law.sensors), len(law.controls)
    n = len(file.raw(f"model{j}_B")) - p
    shapes = (n + p, n), (n + p, m), (n + p, n + p), (n + m + law.integrators,) * 2
    A, B, noise, weight = (
        file.array(f"model{j}_{key}", *shape)
        for key, shape in zip(_MODEL_MATRICES, shapes, strict=True)
    )
    return DiscreteModel(A, B, noise, weight, float(floor), law.dt, int(doublings), 0)


def _pair(values: Any) -> tuple[float, float]:
    low, high = map(float, values)
    return low, high


def export(
    controller: Controller, path: PathLike, bounds: Any, rate_limits: Any, precision: Any
) -> list[Path]:
    target, law = as_path("path", path), law_of(controller)
    ending = target.suffix.lower()
    if ending not in _CODE + _DATA:
        raise ProblemError(
            f"path is {target.name!r}. Give a name that ends in .mat or .json for the matrices, or "
            "in .c or .st for code."
        )
    limits = Limits.of(bounds, rate_limits, len(law.controls))
    refuse_limits_without(limits, controller.steady_controls, law.controls)
    checks.choice("precision", precision, tuple(PRECISIONS))
    if ending in _CODE:
        return write_together(source_files(controller, target, limits, precision))
    if precision != "double":
        raise ProblemError(
            f"precision is {precision!r}, but a {ending} file holds the matrices unrounded. Leave "
            "it out, or export code to a .c or .st file."
        )
    plain = {"rule": _RULE, "dt": law.dt, "order": law.order}
    arrays = {**_matrices(law), "L": tracking_gain(*law.on_samples()), **_steady_values(controller)}
    arrays |= {"low": limits.low, "high": limits.high, "rate_limits": limits.rate}
    with replacing(target) as file:
        if ending == ".mat":
            plain["order"] = float(law.order)  # MATLAB's integers do not mix with its doubles.
            write_mat(file, {**plain, **arrays}, _names(law))
        else:  # JSON has no infinity, so a limit that is not there is null.
            lists = {key: np.ma.masked_invalid(array).tolist() for key, array in arrays.items()}
            entries = {**plain, **_names(law), **lists}.items()
            lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries]
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
    return [target]


def refuse_limits_without(limits: Limits, steady: Array, names: Sequence[str]) -> None:
    """Limits that leave out the steady controls were most likely meant as deviations."""
    for j in np.flatnonzero((steady < limits.low) | (steady > limits.high)).tolist():
        raise ProblemError(
            f"limits keeps {names[j]!r} between {limits.low[j]:g} and {limits.high[j]:g}, but its "
            f"steady value is {steady[j]:g}. Give absolute limits on both sides of that. A "
            "controller has steady values from linearize, or from gl.Controller(..., at=point)."
        )


def _steady_values(controller: Controller) -> dict[str, Array]:
    return {
        "steady_controls": controller.steady_controls,
        "steady_samples": controller.steady_samples,
    }


def _names(law: StateSpaceController) -> dict[str, tuple[str, ...]]:
    return {"sensors": law.sensors, "setpoints": law.held, "controls": law.controls}


def _matrices(law: StateSpaceController) -> dict[str, Any]:
    return {"A": law.A, "B": law.B, "C": law.C, "D": law.D}
