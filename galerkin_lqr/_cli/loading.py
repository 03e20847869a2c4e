"""From the MODEL on the command line to a problem."""

import inspect
import runpy
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import models
from .._base.errors import ProblemError
from .._base.progress import progress
from .._control.family import Family
from .._plant.plant import OperatingPoint, Plant
from .._problem.problem import Problem
from .arguments import MODELS


@dataclass(frozen=True)
class LoadedModel:
    name: str
    problem: Problem
    point: OperatingPoint | None = None


def load_model(text: str) -> LoadedModel:
    with progress(f"Loading {text}"):
        return _ready_model(text) if text in models.__all__ else _own_model(text)


def parsed_ranges(entries: list[list[str]]) -> dict[str, tuple[float, float]]:
    """From the NAME LOW HIGH of each --range."""
    ranges: dict[str, tuple[float, float]] = {}
    for name, low, high in entries:
        if name in ranges:
            raise ProblemError(f"--range names {name!r} twice. Give it one range.")
        try:
            ranges[name] = float(low), float(high)
        except ValueError:
            raise ProblemError(
                f"--range is {name} {low} {high}. Give NAME LOW HIGH, such as flow 0.25 2.3."
            ) from None
    return ranges


def load_plants(text: str, ranges: dict[str, tuple[float, float]]) -> tuple[str, Any]:
    """The name and what `lqg` takes: a problem, a list, or a family, of these `ranges` if any."""
    with progress(f"Loading {text}"):
        is_ready = text in models.__all__
        name, found = (
            (text, getattr(models, text.removesuffix("_plant"))) if is_ready else _from_file(text)
        )
        if ranges and (isinstance(found, Family | OperatingPoint) or not callable(found)):
            raise ProblemError(
                f"--range needs a function of the constants, and MODEL {text} is none. Name one."
            )
        if ranges:
            return name, Family(found, **ranges)
        found = _called(text, found)
        if isinstance(found, Family | list | tuple):
            return name, found
        return name, _model_of(text, name, found).problem


def _ready_model(name: str) -> LoadedModel:
    """The weights come with the linear model, and a nonlinear run needs the plant."""
    stem = name.removesuffix("_plant")
    linear, plant = getattr(models, stem), getattr(models, f"{stem}_plant", None)
    return LoadedModel(name, linear(), plant and plant().operating_point())


def load_family(text: str, ranges: dict[str, tuple[float, float]]) -> tuple[str, Family]:
    """For a fit, which takes a ready model's nonlinear plant if it has one."""
    if ranges and text in models.__all__:
        return text, Family(getattr(models, f"{text}_plant", getattr(models, text)), **ranges)
    name, found = load_plants(text, ranges)
    if not isinstance(found, Family):
        raise ProblemError("There is no constant to fit. Give --range NAME LOW HIGH for each.")
    return name, found


def _own_model(text: str) -> LoadedModel:
    name, found = _from_file(text)
    return _model_of(text, name, _called(text, found))


def _called(text: str, found: Any) -> Any:
    if not callable(found) or isinstance(found, OperatingPoint | Family):
        return found
    try:
        inspect.signature(found).bind()
    except (TypeError, ValueError):
        raise ProblemError(
            f"MODEL {text} needs arguments. Name a function that takes none."
        ) from None
    return found()


def _model_of(text: str, name: str, found: Any) -> LoadedModel:
    if isinstance(found, Plant):
        found = found.operating_point()
    if isinstance(found, OperatingPoint):
        return LoadedModel(name, found.linearize(), found)
    if not isinstance(found, Problem):
        raise ProblemError(
            f"MODEL {text} is a {type(found).__name__}. Name a Problem, a Plant, an operating "
            "point, or a function that returns one."
        )
    return LoadedModel(name, found)


def _from_file(text: str) -> tuple[str, Any]:
    file, _, name = (f"{text}:problem" if text.endswith(".py") else text).rpartition(":")
    if not file.endswith(".py"):
        raise ProblemError(
            f"MODEL {text!r} is not known. Give file.py:name, or one of {', '.join(MODELS)}."
        )
    path = Path(file).resolve()
    if not path.is_file():
        raise ProblemError(f"MODEL: there is no file {file}. Check its name and folder.")
    sys.path.insert(0, str(path.parent))  # It may import its neighbours, as a script can.
    names = runpy.run_path(str(path))
    if name not in names:
        usable = [
            key for key, v in names.items() if isinstance(v, Problem | Plant | OperatingPoint)
        ]
        raise ProblemError(
            f"MODEL: {file} defines no {name!r}. Its problems and plants: "
            f"{', '.join(usable) or 'none'}."
        )
    return path.stem, names[name]
