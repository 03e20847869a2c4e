"""Finite volumes: the cells, and the values at their faces."""

import numpy as np

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .._functions.space import Space, apportion, subdivide

_LEAST = 3  # cells on a stretch: its two end cells, and one that keeps them apart
#: The fifth-order upwind face value, less the cell's own, from four differences in flow order.
FIFTH_ORDER = np.array([-2, 11, 24, -3]) / 60


class Grid:
    """Equal cells on each *stretch* between two `cuts`. The state may jump at a cut.

    Cells are shared out by travel time, since slow stretches can have more at no cost in steps.
    """

    def __init__(self, cuts: Array, cells: int, speed: Piecewise) -> None:
        times = self.crossing_times(cuts, speed)
        counts = apportion(np.append(0, np.cumsum(times)), cells, least=_LEAST)
        self.cuts = cuts
        self.crossing_time = float(times.sum())
        self.space = Space.uniform(subdivide(cuts, counts), 0)
        self.faces, self.x, self.widths = self.space.edges, self.space.centres, self.space.widths
        self.last = np.cumsum(counts) - 1
        self.first = self.last - counts + 1

    @staticmethod
    def crossing_times(cuts: Array, speed: Piecewise) -> Array:
        """About how long the fastest wave takes over each stretch."""
        return np.diff(cuts) / np.abs(speed.averages(cuts)).max(axis=1)


class Faces:
    """Each cell's value at its right (`sides` = 1) or left (−1) face, for each component.

    The value is of fifth order where the state is smooth and monotone, and of second order or
    more beside a cut. It differs from the cell's average by no more than either neighbour does,
    which is total variation diminishing, and so allows no new extremes.

    A cell beside a cut lacks one neighbour, so its value is extrapolated. `after_entry` and
    `between` supply the missing bound.
    """

    def __init__(self, grid: Grid, sides: Array) -> None:
        # Difference j lies between cells j and j + 1. Those across a cut are never used.
        cell = np.arange(len(grid.x))
        stretch = np.searchsorted(grid.last, cell)
        lowest, highest = grid.first[stretch], grid.last[stretch] - 1
        left, right = cell - 1, cell.copy()
        left[grid.first], right[grid.last] = grid.first + 1, grid.last - 2
        far_left, far_right = (cell - 2).clip(lowest, highest), (cell + 1).clip(lowest, highest)
        stencil = np.array([far_left, left, right, far_right])
        in_flow_order = np.where(sides > 0, stencil[..., None], stencil[::-1, :, None])
        self._stencil = (in_flow_order * len(sides) + np.arange(len(sides))).reshape(4, -1)
        self._sides = np.tile(sides, len(cell)).astype(float)

    def __call__(self, z: Array) -> Array:
        differences = (z[1:] - z[:-1]).take(self._stencil)
        change = limited(FIFTH_ORDER.dot(differences), differences[1], differences[2])
        change *= self._sides
        return z + change.reshape(z.shape)


def between(value: Array | float, one: Array | float, other: Array) -> Array:
    """`value`, moved into the range between `one` and `other`."""
    return np.minimum(np.maximum(value, np.minimum(one, other)), np.maximum(one, other))


def limited(change: Array, behind: Array, ahead: Array) -> Array:
    """The slope limiter: `change` kept between 0 and the minmod of the two differences."""
    return between(change, 0.0, between(0.0, behind, ahead))


def after_entry(face: Array, average: Array, entering: Array) -> Array:
    """The downstream `face` of a first cell, with the `entering` value as its missing neighbour."""
    return between(face, average, 2 * average - entering)
