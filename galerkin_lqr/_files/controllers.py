"""A controller as an .npz file, and as .mat or .json. docs/controllers.md describes the formats."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.errors import ProblemError
from .._base.files import PathLike, as_path, replacing
from .._control.anti_windup import tracking_gain
from .._control.controller import Controller, DesignRecord, controller_of, design_record_of, law_of
from .._control.sampled.margins import Robustness
from .._control.state_space import StateSpaceController
from .._functions.space import Space
from . import fields, systems
from .fields import Fields
from .matlab import write_mat

_RULE = (
    "inputs = (samples, setpoints); wanted = -(C x + D inputs); u = wanted within its limits, "
    "held for dt; x = A x + B inputs + L (wanted - u)"
)
_KERNEL_DEGREE = 32  # A saved Q_kernel serves only to charge a simulation its cost.


def save(controller: Controller, path: PathLike) -> None:
    law, record = law_of(controller), design_record_of(controller)
    about: dict[str, Any] = {**_names(law), "dt": law.dt, "order": law.order}
    about["integral_weights"] = law.weights
    description: dict[str, Any] = {"kind": "controller", "controller": about}
    members = _matrices(law)
    if record is not None:
        about |= {"cost": record.cost, "best_cost": record.best_cost, "error": record.error}
        about |= {"scope": record.scope, "asked": record.asked}
        if record.robustness is not None:
            about["margins"] = {**vars(record.robustness), "speeds_tried": record.speeds_tried}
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
    if "cost" not in about:
        return controller_of(law)
    cost, best_cost = (checks.number(key, about[key]) for key in ("cost", "best_cost"))
    record = DesignRecord(cost, best_cost, float(about["error"]), systems.read(file))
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
    return controller_of(law, record)


def _pair(values: Any) -> tuple[float, float]:
    low, high = map(float, values)
    return low, high


def export(law: StateSpaceController, path: PathLike) -> list[Path]:
    target = as_path("path", path)
    ending = target.suffix.lower()
    if ending not in (".mat", ".json"):
        raise ProblemError(f"path is {target.name!r}. Give a name that ends in .mat or .json.")
    plain = {"rule": _RULE, "dt": law.dt, "order": law.order}
    matrices = {**_matrices(law), "L": tracking_gain(*law.on_samples())}
    with replacing(target) as file:
        if ending == ".mat":
            plain["order"] = float(law.order)  # MATLAB's integers do not mix with its doubles.
            write_mat(file, {**plain, **matrices}, _names(law))
        else:
            lists = {key: matrix.tolist() for key, matrix in matrices.items()}
            entries = {**plain, **_names(law), **lists}.items()
            lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries]
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
    return [target]


def _names(law: StateSpaceController) -> dict[str, tuple[str, ...]]:
    return {"sensors": law.sensors, "setpoints": law.held, "controls": law.controls}


def _matrices(law: StateSpaceController) -> dict[str, Any]:
    return {"A": law.A, "B": law.B, "C": law.C, "D": law.D}
