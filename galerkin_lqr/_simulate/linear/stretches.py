"""A linear system's channels on the stretches of a grid, and its readings as matrices there."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._base.tolerances import SMALLEST_FITTED_JUMP
from ..._system.readings import Readings
from ..._system.system import System
from ..grid import Grid


def jumps_of(system: System) -> Array:
    """The ends, and the edges at which the state or its speed jumps."""
    inner = system.edges[1:-1]
    left, right = system.speed(inner, "left"), system.speed(inner, "right")
    speed_steps = np.abs(left - right) > SMALLEST_FITTED_JUMP * np.abs(right)
    return system.edges[[True, *(system.jumps | speed_steps).any(axis=1), True]]


def cuts_of(system: System, feedback: Readings) -> Array:
    """Those, and the edges that are read."""
    layout, is_cut = system.layout, np.isin(system.edges, jumps_of(system))
    beyond_continuity = system.Gamma.copy()
    fed = np.flatnonzero(layout.upstream >= 0)
    beyond_continuity[fed, layout.upstream[fed]] = 0
    is_cut[layout.exit_edges[beyond_continuity.any(axis=0)]] = True
    for readings in (feedback, system.links, system.rates, system.targets, system.sensors):
        is_cut[layout.exit_edges[readings.leaving.any(axis=0)]] = True
        is_cut[layout.entry_edges[readings.entering.any(axis=0)]] = True
    return system.edges[is_cut]


class StretchChannels:
    """Every array here has an entry for each moving wave on each stretch.

    A *slot* is a place in the flat (cells, n) averages. The grid's cuts are edges of the system.
    """

    def __init__(self, system: System, grid: Grid) -> None:
        self._system, self._grid = system, grid
        layout, n = system.layout, system.n
        stretch, self.wave = np.nonzero(np.tile(~layout.standing, (len(grid.first), 1)))
        backward = layout.backward[self.wave]
        first, last = grid.first[stretch], grid.last[stretch]
        #: The slots of the cells that it enters first and leaves last.
        self.entries = np.where(backward, last, first) * n + self.wave
        self.exits = np.where(backward, first, last) * n + self.wave

        edge = np.searchsorted(system.edges, grid.cuts)
        self._leftmost, self._rightmost = edge[:-1], edge[1:] - 1  # segments, of each stretch
        leftmost, rightmost = self._leftmost[stretch], self._rightmost[stretch]
        #: The system's channels that share its entry and its exit.
        self.entry_channels = np.where(backward, rightmost, leftmost) * n + self.wave
        self.exit_channels = np.where(backward, leftmost, rightmost) * n + self.wave

    def on_averages(self, readings: Readings) -> Any:
        """The sparse matrix of what `readings` take from the averages."""
        grid, n = self._grid, self._system.n
        # Most rows take nothing, and a dense table of all of them could be large.
        on_standing = (readings.entering != 0) | (readings.leaving != 0)
        on_standing &= ~self._system.layout.moving
        integrates = readings.density.coefficients.any(axis=(0, 2))
        used = np.flatnonzero(integrates | on_standing.any(axis=1))
        some = readings[used]
        rows = (some.density.averages(grid.faces) * grid.widths[:, None, None]).transpose(1, 0, 2)
        # A standing wave has no faces, so its value at a cut is extrapolated from two cells.
        for i in np.flatnonzero(self._system.layout.standing):
            at_left = some.entering[:, self._leftmost * n + i]
            at_right = some.leaving[:, self._rightmost * n + i]
            for inward, weight in enumerate([1.5, -0.5]):
                rows[:, grid.first + inward, i] += weight * at_left
                rows[:, grid.last - inward, i] += weight * at_right
        row, cell, wave = np.nonzero(rows)
        shape = len(readings), len(grid.x) * n
        return placed(rows[row, cell, wave], used[row], cell * n + wave, shape)

    def on_faces(self, readings: Readings) -> Any:
        """The sparse matrix of what `readings` take from the cells' downstream faces."""
        weights = readings.leaving[:, self.exit_channels]
        row, column = np.nonzero(weights)
        shape = len(readings), len(self._grid.x) * self._system.n
        return placed(weights[row, column], row, self.exits[column], shape)


def placed(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """The sparse matrix with these entries."""
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def cell_by_cell(blocks: Array) -> Any:
    """The sparse matrix that applies one n×n block to each cell's averages."""
    cell, row, column = np.nonzero(blocks)
    n, size = blocks.shape[1], len(blocks) * blocks.shape[1]
    return placed(blocks[cell, row, column], cell * n + row, cell * n + column, (size, size))
