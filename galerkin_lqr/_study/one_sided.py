"""One block of a lattice, read off between its cells without smearing its jumps.

Cell (j, l) has its centre at the index (j, l). Beside a jump, the value comes from a plane through
the nearest cells that lie wholly on the point's own side.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array

#: A plane is fitted to the cells this far each way; further, as in a corner, if too few are clean.
_REACHES, _ENOUGH_CELLS = (4, 12, 36), 12
_FALL = 3  # A cell's weight falls with this power of its squared distance.
_RIDGE = 1e-4  # keeps a plane level where the cells, as in the tip of a wedge, do not fix its slope
_BATCH = 2_000_000  # cells of all windows together, which take some 100 MB
_ON_LINE = 1e-6  # of a cell


class OneSidedBlock:
    """`lines` has the index difference ``j − l`` of each jump, and how many cells smear it.

    `sides` is the sign of ``x1 − x2`` for each cell, and 0 for one that the diagonal crosses. It
    is None where the kernel is continuous across the diagonal.
    """

    def __init__(
        self, values: Array, lines: Sequence[tuple[float, float]], sides: Array | None
    ) -> None:
        self._values, self._has_sides = values, sides is not None
        lags = np.subtract.outer(*map(np.arange, values.shape))
        kept: list[tuple[float, float]] = []
        clean = np.ones(values.shape, bool) if sides is None else sides != 0
        for lag, smear in lines:
            # The cells cannot tell a line from a stronger one that is too close.
            if all(abs(lag - other) > smear + theirs for other, theirs in kept):
                kept.append((lag, smear))
                clean &= np.abs(lags - lag) > smear - _ON_LINE
        self._lags = np.sort([lag for lag, _ in kept])
        self._regions = np.where(clean, self._region(lags, 0 if sides is None else sides), -1)

    def __call__(self, rows: Array, columns: Array, sides: Array) -> Array:
        """At these indices, where `sides` is the sign of ``x1 − x2``."""
        at, regions = np.array([rows, columns]), self._region(rows - columns, sides)
        corner = np.floor(at).astype(int).clip(0, np.array(self._values.shape)[:, None] - 2)
        values, near = np.zeros(len(rows)), np.zeros(len(rows), bool)
        for offset in np.ndindex(2, 2):
            cell = corner + np.array(offset)[:, None]
            shares = np.where(cell == corner, 1 - (at - corner), at - corner)
            values += shares.prod(axis=0) * self._values[*cell]
            near |= self._regions[*cell] != regions
        # Points on one side within one cell share a plane.
        nearest = (
            np.rint(at[:, near]).astype(int).clip(0, np.array(self._values.shape)[:, None] - 1)
        )
        sizes = *self._values.shape, 2 * len(self._lags) + 2
        keys = np.ravel_multi_index((*nearest, regions[near]), sizes)
        distinct, which = np.unique(keys, return_inverse=True)
        planes = self._planes(np.array(np.unravel_index(distinct, sizes)))[which]
        fitted = planes[:, 0] + (planes[:, 1:].T * (at[:, near] - nearest)).sum(axis=0)
        values[near] = np.where(np.isnan(fitted), values[near], fitted)
        return values

    def _region(self, lags: Array, sides: Array | int) -> Array:
        return 2 * np.searchsorted(self._lags, lags) + (np.greater(sides, 0) & self._has_sides)

    def _planes(self, places: Array) -> Array:
        """For each column of row, column and region: a value and two slopes; NaN if none fit."""
        planes, waiting = np.full((places.shape[1], 3), np.nan), np.arange(places.shape[1])
        is_done = np.zeros(len(planes), bool)
        for reach in _REACHES:
            window = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
            for batch in np.array_split(waiting, len(waiting) * window.shape[1] // _BATCH + 1):
                cells = places[:2, batch, None] + window[:, None]
                inside = cells.clip(0, np.array(self._values.shape)[:, None, None] - 1)
                usable = (cells == inside).all(axis=0)
                usable &= self._regions[*inside] == places[2, batch, None]
                some = usable.any(axis=1)
                planes[batch[some]] = _fitted(window, self._values[*inside][some], usable[some])
                is_done[batch] = usable.sum(axis=1) >= _ENOUGH_CELLS
            waiting = waiting[~is_done[waiting]]
        return planes


def _fitted(window: Array, values: Array, usable: Array) -> Array:
    """A plane through each row of `values`, at the offsets `window`, by weighted least squares."""
    weights = usable / (1 + (window**2).sum(axis=0)) ** _FALL
    terms = np.vstack([np.ones(window.shape[1]), window])
    weighted = terms * (weights / weights.sum(axis=1, keepdims=True))[:, None]
    gram = weighted @ terms.T + np.diag([0, _RIDGE, _RIDGE])
    return np.linalg.solve(gram, weighted @ values[..., None])[..., 0]
