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


def _ready_model(name: str) -> LoadedModel:
    """The weights come with the linear model, and a nonlinear run needs the plant."""
    stem = name.removesuffix("_plant")
    linear, plant = getattr(models, stem), getattr(models, f"{stem}_plant", None)
    return LoadedModel(name, linear(), plant and plant().operating_point())


def _own_model(text: str) -> LoadedModel:
    name, found = _from_file(text)
    if callable(found) and not isinstance(found, OperatingPoint):
        try:
            inspect.signature(found).bind()
        except (TypeError, ValueError):
            raise ProblemError(
                f"MODEL {text} needs arguments. Name a function that takes none."
            ) from None
        found = found()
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
