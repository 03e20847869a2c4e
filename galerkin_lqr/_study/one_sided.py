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
        waiting = np.flatnonzero(near)
        for reach in _REACHES:
            window = np.indices((2 * reach + 1,) * 2).reshape(2, 1, -1) - reach
            for batch in np.array_split(waiting, len(waiting) * window.size // 2 // _BATCH + 1):
                fitted, used = self._plane(at[:, batch], regions[batch], window)
                values[batch[used > 0]] = fitted[used > 0]
                near[batch] = used < _ENOUGH_CELLS
            waiting = waiting[near[waiting]]
        return values

    def _region(self, lags: Array, sides: Array | int) -> Array:
        return 2 * np.searchsorted(self._lags, lags) + (np.greater(sides, 0) & self._has_sides)

    def _plane(self, at: Array, regions: Array, window: Array) -> tuple[Array, Array]:
        """The values by weighted least squares, and how many cells each rests on."""
        cells = np.rint(at).astype(int)[..., None] + window
        inside = cells.clip(0, np.array(self._values.shape)[:, None, None] - 1)
        usable = (cells == inside).all(axis=0) & (self._regions[*inside] == regions[:, None])
        offsets = cells - at[..., None]
        weights = usable / (1 + (offsets**2).sum(axis=0)) ** _FALL
        total = weights.sum(axis=1, keepdims=True)
        terms = np.stack([np.ones(weights.shape), *offsets], axis=1)
        weighted = terms * (weights / np.where(total > 0, total, 1))[:, None]
        gram = (
            weighted @ terms.mT + np.diag([0, _RIDGE, _RIDGE]) + np.eye(3) * (total == 0)[:, None]
        )
        planes = np.linalg.solve(gram, weighted @ self._values[*inside][..., None])
        return planes[:, 0, 0], usable.sum(axis=1)
