"""The grid that somebody's discrete matrices live on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.space import halfway

NAMES = {
    "centres": "uniform cell centres",
    "right": "uniform right-hand nodes",
    "nodes": "uniform nodes, both ends included with half weight",
}
#: The share of a cell by which a point on its face is moved in, to be read on the right side.
_NUDGE = 1e-9
#: Positions from a text file are good to about this share of the length.
_PRINTED = 1e-6


@dataclass(frozen=True, eq=False)
class GridPoints:
    """Each point `x` stands for the cell between two `faces`."""

    x: Array
    faces: Array
    description: str

    @property
    def widths(self) -> Array:
        return np.diff(self.faces)

    @property
    def inside(self) -> Array:
        """`x`, moved a hair into its own cell, in case a function jumps at the point itself."""
        centres = self.faces[:-1] + self.widths / 2
        return self.x + _NUDGE * np.sign(centres - self.x) * self.widths


def points(grid: Any, count: int, length: float) -> GridPoints:
    if count < 2:
        raise ProblemError("there is only one grid point. Give a grid of two or more.")
    if isinstance(grid, str):
        faces = np.linspace(0, length, count + 1)
        x = faces[1:] - (grid == "centres") * length / count / 2
        if grid == "nodes":
            x = np.linspace(0, length, count)
            faces = halfway(x, length)
        return GridPoints(x, faces, f"{count} {NAMES[grid]}")
    x = np.ravel(grid)
    if len(x) != count:
        raise ProblemError(
            f"grid has {len(x)} points, but the data have {count} for each component."
        )
    if np.any(np.diff(x) <= 0):
        raise ProblemError("the positions do not increase. Give each position once, in order.")
    faces = np.linspace(0, length, count + 1)
    if not any(
        np.allclose(x, side, rtol=0, atol=_PRINTED * length) for side in (faces[1:], faces[:-1])
    ):
        faces = halfway(x, length)
    return GridPoints(x, faces, f"{count} given points")


def checked_grid(grid: Any, length: float) -> Any:
    if isinstance(grid, str):
        return checks.choice("grid", grid.replace("centers", "centres"), tuple(NAMES))
    return checks.positions("grid", grid, length)
