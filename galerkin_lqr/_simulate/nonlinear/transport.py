"""What the flow carries out of each cell of a plant, less what it carries in."""

from typing import Protocol

import numpy as np

from ..._base.arrays import Array
from ..._plant.steady.state import SteadyState
from ..._plant.terms import Values
from .characteristics import Waves, applied
from .reconstruction import PlantCells


class Transport(Protocol):
    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        """Take note of the waves in the cells, and on the faces between them."""

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        """From the deviations in the cells, and at the `sides`. The rest is the cells'."""


class BySpeed:
    """The speed midway between a cell's two upwind face values, times their difference.

    That is the integral along a straight path, to second
    order in the jump. So weak shocks are right, and all shocks of a quadratic flux.
    """

    def __init__(self, steady: SteadyState, cells: PlantCells, signs: Array) -> None:
        self._equations, self._cells = steady.equations, cells
        self._backward = np.tile((1 - signs) / 2, (len(cells.steady) - 1, 1))
        self._middle, self._rise = (
            cells.steady_sides.mean(0),
            np.diff(cells.steady_sides, axis=0)[0],
        )
        self._standing = np.flatnonzero(~steady.equations.moving)

    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        self._from_right = on_faces.weighted(self._backward)

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        cells = self._cells
        left, right = cells.faces(z, sides, faded, waves)
        upwind = right[:-1] + applied(self._from_right, left[1:] - right[:-1])
        behind, ahead = cells.difference(upwind, left, right)
        middle = (behind + ahead) / 2
        if len(self._standing):
            middle[:, self._standing] = z[:, self._standing]
        rise = self._rise + (ahead - behind)
        return self._equations.carried(cells.grid.x, self._middle + middle, rise, values)


class ByFlux:
    """The mean of the two fluxes at a face, with each wave damped by its own greatest speed there.

    This is the local Lax-Friedrichs flux, wave by wave.
    It is upwind for smooth flow, and leaves no shock standing where a fan belongs.
    """

    def __init__(self, steady: SteadyState, cells: PlantCells) -> None:
        self._flux, self._cells = steady.equations.flux_or_speed, cells
        self._x, self._steady = cells.x_sides.ravel(), np.vstack(list(cells.steady_sides))

    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        speeds = np.abs(in_cells.speeds)
        greatest = np.maximum(np.maximum(speeds[:-1], speeds[1:]), np.abs(on_faces.speeds))
        self._damping = on_faces.weighted(greatest)

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        left, right = self._cells.faces(z, sides, faded, waves)
        fluxes = self._flux(self._x, self._steady + np.concatenate([left, right]), values)
        on_left, on_right = fluxes[: len(z)], fluxes[len(z) :]
        inner = (on_right[:-1] + on_left[1:] - applied(self._damping, left[1:] - right[:-1])) / 2
        behind, ahead = self._cells.difference(inner, on_left, on_right)
        return ahead - behind
