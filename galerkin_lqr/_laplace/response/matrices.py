"""Linear systems with one pattern of entries, at many s."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from ..._base.arrays import Array
from ..._base.tolerances import GOLDEN

#: Sparse elimination pays from so many rows on, if a row has at most so many entries on average.
_LARGE, _SPARSE = 48, 12
#: Beyond this condition number, as near a pole, the error of an interpolated entry would show.
_ILL_CONDITIONED = 1e4


class MatrixStack:
    """Matrices with the same `pattern`. `entries` has a column for each, read row by row."""

    def __init__(self, pattern: Array, entries: Array) -> None:
        self.pattern, self.entries = pattern, entries
        self.rows, self.columns = np.nonzero(pattern)
        self.count = entries.shape[1]

    def __getitem__(self, block: tuple[slice, slice]) -> "MatrixStack":
        within = np.zeros_like(self.pattern)
        within[block] = True
        return MatrixStack(self.pattern[block], self.entries[within[self.pattern]])

    @cached_property
    def dense(self) -> Array:
        matrices = np.zeros((self.count, *self.pattern.shape), complex)
        matrices[:, self.rows, self.columns] = self.entries.T
        return matrices

    def solve(self, right: Array) -> Array:
        if self._factors is None:
            return solved(self.dense, right)
        right = np.broadcast_to(right, (self.count, *right.shape[-2:])).astype(complex)
        return np.asarray(self._factors.solve(np.concatenate(right)).reshape(right.shape))

    def solve_with_check(self, right: Array, diagonal: Array) -> tuple[Array, Array]:
        """The solutions, and for each matrix whether it is well conditioned.

        The measure is the spectral radius of ``|M⁻¹| |M|``, which no choice of units changes. It is
        estimated by one step of the power method, and by a second where the first leaves doubt.
        A diagonal entry is a difference that can cancel, so `diagonal` is added to its size.
        """
        right = np.broadcast_to(right, (self.count, *right.shape[-2:]))
        probe = self._probe(np.ones((self.count, len(self.pattern))), diagonal)
        both = self.solve(np.concatenate([right, probe], axis=-1))
        sizes = np.abs(both[..., -1])
        is_good = sizes.max(axis=1) < _ILL_CONDITIONED
        if not is_good.all():
            doubtful, sizes = MatrixStack(self.pattern, self.entries[:, ~is_good]), sizes[~is_good]
            again = np.abs(doubtful.solve(doubtful._probe(sizes, diagonal))[..., 0])
            is_good[~is_good] = (again < _ILL_CONDITIONED * sizes).all(axis=1)
        return both[..., :-1], is_good

    def _probe(self, sizes: Array, diagonal: Array) -> Array:
        """``|M| sizes`` as a right side, with unrelated phases. Every row must have an entry."""
        numbers = np.arange(len(self.pattern))
        terms = np.abs(self.entries) * sizes.T[self.columns]
        sums = np.add.reduceat(terms, np.searchsorted(self.rows, numbers)).T + diagonal * sizes
        return np.asarray(sums * np.exp(2j * np.pi * GOLDEN * numbers**2))[..., None]

    def log_determinant(self) -> Array:
        if (factors := self._factors) is None:
            return log_determinant(self.dense)
        size, total = len(self.pattern), len(factors.perm_c)
        pivots = factors.U.diagonal()[factors.perm_c].reshape(self.count, size)
        # Each column's pivot lies in some row. Every cycle of that permutation saves one exchange.
        pivot_rows = np.argsort(factors.perm_r)[factors.perm_c]
        steps = sparse.csr_array((np.ones(total), pivot_rows, np.arange(total + 1)))
        firsts = np.unique(connected_components(steps)[1], return_index=True)[1]
        exchanges = size - np.bincount(firsts // size)
        return np.asarray(np.log(pivots).sum(axis=1) + 1j * np.pi * (exchanges % 2))

    @cached_property
    def _factors(self) -> SuperLU | None:
        """Those of all as one block diagonal matrix; None where dense elimination has to serve."""
        size = len(self.pattern)
        if size < _LARGE or len(self.rows) > _SPARSE * size or not np.isfinite(self.entries).all():
            return None
        offsets = size * np.arange(self.count)[:, None]
        places = (offsets + self.rows).ravel(), (offsets + self.columns).ravel()
        try:
            return splu(sparse.csc_array((self.entries.T.ravel(), places)), relax=1, panel_size=1)
        except RuntimeError:  # One is singular.
            return None


def solved(matrices: Array, right: Array) -> Array:
    """`numpy.linalg.solve`, with NaN for the matrices that are singular."""
    if matrices.shape[-1] == 1:
        return np.asarray(right / matrices)
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def log_determinant(matrices: Array) -> Array:
    sign, size = np.linalg.slogdet(matrices)
    return np.asarray(size + 1j * np.angle(sign))
