"""Arrays, functions and readings as named members of an .npz file."""

import json
import zipfile
from dataclasses import fields
from typing import Any

import numpy as np

from .._base import checks
from .._base.archives import read_member
from .._base.arrays import Array
from .._base.files import PathLike, replacing
from .._functions.piecewise import Piecewise, Surface
from .._functions.space import Space
from .._functions.steps import Step
from .._system.layout import Layout
from .._system.readings import Readings

#: The format that is written. Every released one must keep opening: add to the readers.
VERSION = 3


def write(path: PathLike, description: dict[str, Any], values: dict[str, Any]) -> None:
    """`values` holds arrays, functions and readings; those that are None are left out."""
    members: dict[str, Any] = {"format_version": VERSION, "description": json.dumps(description)}
    for name, value in values.items():
        members |= _members(name, value)
    with replacing(path) as file:
        np.savez(file, **members)


def _members(name: str, value: Any) -> dict[str, Array]:
    if isinstance(value, Piecewise | Surface):
        parts = {"edges": value.space.edges, "degrees": value.space.degrees}
        return _under(name, {**parts, "coefficients": value.coefficients})
    if isinstance(value, Step):
        return _under(name, {field.name: getattr(value, field.name) for field in fields(value)})
    if isinstance(value, Readings):
        keys = ("leaving", "density", "lumped", "inputs")
        return _under(name, {key: getattr(value, key) for key in keys})
    return {} if value is None else {name: value}


def _under(name: str, parts: dict[str, Any]) -> dict[str, Array]:
    return {k: v for key, part in parts.items() for k, v in _members(f"{name}_{key}", part).items()}


class Fields:
    """Reads each member only once its header has shown the shape that it should have."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.version = int(self.raw("format_version", ()))

    def description(self) -> Any:
        return json.loads(str(self.raw("description", ())))

    def raw(self, name: str, shape: tuple[int, ...] | None = None) -> Array:
        return read_member(self._archive, name, shape)

    def array(self, name: str, *shape: int) -> Array:
        return checks.numbers(name, self.raw(name, shape))

    def piecewise(self, name: str, length: float | None, *shape: int) -> Piecewise:
        space = self._space(name, length)
        return Piecewise(space, self.array(f"{name}_coefficients", space.size, *shape))

    def surface(self, name: str, length: float, n: int) -> Surface:
        space = self._space(name, length)
        return Surface(space, self.array(f"{name}_coefficients", n, n, space.size, space.size))

    def step(self, name: str, length: float, n: int) -> Step:
        rows, columns = (np.arange(n)[self.raw(f"{name}_{key}")] for key in ("rows", "columns"))
        curve = self.piecewise(f"{name}_curve", None)
        heights = self.piecewise(f"{name}_heights", None, 2, len(rows), len(columns))
        low, high = checks.positions(name, self.array(f"{name}_span", 2), length).tolist()
        return Step(rows, columns, (low, high), float(self.array(f"{name}_end")), curve, heights)

    def readings(self, name: str, layout: Layout, rows: int) -> Readings:
        return Readings.of(
            layout,
            rows,
            leaving=self.array(f"{name}_leaving", rows, layout.channels),
            density=self.piecewise(f"{name}_density", layout.length, rows, layout.n),
            lumped=self.array(f"{name}_lumped", rows, layout.k),
            inputs=self.array(f"{name}_inputs", rows, layout.inputs),
        )

    def _space(self, name: str, length: float | None) -> Space:
        """With no `length`, it may cover any interval."""
        degrees = self.raw(f"{name}_degrees").astype(int, casting="same_kind")
        cuts = self.array(f"{name}_edges", len(degrees) + 1)
        fits = length is None or (cuts[0], cuts[-1]) == (0, length)
        if degrees.min() < 0 or np.diff(cuts).min() <= 0 or not fits:
            raise ValueError(f"the mesh of {name} makes no sense")
        return Space(cuts, degrees)
