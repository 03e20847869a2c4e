"""A real Schur form that is found block by block, and Lyapunov equations in it.

Where the flow has no way back, A is block triangular once its unknowns are sorted, and only the
diagonal blocks need the QR algorithm. The Lyapunov solver is the recursive blocked form of the
Bartels-Stewart method, which is mostly matrix products.
"""

from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array

# LAPACK's unblocked Sylvester solver takes the least time for each entry at 32 to 64 rows.
_LEAF = 56


def irreducible_blocks(A: Array) -> list[Array]:
    """Groups of unknowns, in an order that makes A block upper triangular."""
    graph = sparse.csr_array(A != 0)
    count, labels = connected_components(graph, connection="strong")
    member = sparse.csr_array((np.ones(len(A), bool), (np.arange(len(A)), labels)))
    feeds = sparse.csc_array(member.T @ graph @ member)
    before = np.split(feeds.indices, feeds.indptr[1:-1])
    order = TopologicalSorter({k: set(before[k].tolist()) - {k} for k in range(count)})
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [groups[k] for k in order.static_order()]


class SchurForm:
    """``A = U T Uᵀ``, with U orthogonal and T upper quasi-triangular.

    `blocks` are those of `irreducible_blocks`; without them A is one block.
    """

    def __init__(self, A: Array, blocks: list[Array] | None = None) -> None:
        if not np.isfinite(A).all():  # The QR algorithm would take long to give up.
            raise np.linalg.LinAlgError("the matrix is not finite")
        blocks = blocks or [np.arange(len(A))]
        self._order = np.concatenate(blocks)
        cuts = np.cumsum([0, *map(len, blocks)])
        self._rotations: list[tuple[slice, Array]] = []
        T = _permuted(A, self._order)
        for start, end in pairwise(cuts):
            own = slice(start, end)
            T[own, own], U = linalg.schur(T[own, own], check_finite=False)
            _rotate(T[own, end:], U)
            _rotate(T[:start, own].T, U)
            self._rotations.append((own, U))
        #: The real parts of the eigenvalues, and the Frobenius norm.
        self.growth_rates, self.norm = T.diagonal().copy(), float(np.linalg.norm(T))
        self._tree = _Node(T, cuts)

    def rotated(self, rows: Array) -> Array:
        """``rows U``"""
        result = np.take(rows, self._order, axis=1)
        for own, U in self._rotations:
            result[:, own] = result[:, own] @ U
        return result

    def restored(self, rows: Array) -> Array:
        """``rows Uᵀ``"""
        result = np.empty(rows.shape)
        for own, U in self._rotations:
            result[:, self._order[own]] = rows[:, own] @ U.T
        return result

    def rotated_form(self, form: Array) -> Array:
        """``Uᵀ form U``, for a symmetric form."""
        result = _permuted(form, self._order)
        _rotate_form(result, self._rotations)
        return result

    def restored_form(self, form: Array) -> Array:
        """``U form Uᵀ``, for a symmetric form, which this overwrites."""
        _rotate_form(form, [(own, U.T) for own, U in self._rotations])
        return _permuted(form, np.argsort(self._order), out=form)

    def lyapunov(self, C: Array) -> Array:
        """Overwrite the symmetric C with the Y that solves ``Tᵀ Y + Y T = C``, and return it."""
        _lyapunov(self._tree, C)
        return C


def _permuted(matrix: Array, order: Array, out: Array | None = None) -> Array:
    return np.take(matrix[order], order, axis=1, out=out, mode="clip")  # "raise" would copy


def _rotate(rows: Array, U: Array) -> None:
    """Overwrite `rows` with ``Uᵀ rows``. Most columns are zero, away from the diagonal."""
    used = rows[:, _span(rows.T)]
    used[...] = U.T @ used


def _rotate_form(form: Array, rotations: list[tuple[slice, Array]]) -> None:
    """Rotate the upper triangle of blocks, and mirror it, so that it stays exactly symmetric."""
    for own, U in rotations:
        _rotate(form[own, own.start :], U)
        _rotate(form[: own.stop, own].T, U)
        form[own, : own.start] = form[: own.start, own].T
        form[own, own] = (form[own, own] + form[own, own].T) / 2


class _Node:
    """A diagonal block of T: a leaf, or two halves and the nonzero part of the block between."""

    def __init__(self, T: Array, cuts: Array) -> None:
        self.size = len(T)
        self.leaf = np.asfortranarray(T) if self.size <= _LEAF else None
        if self.leaf is not None:
            return
        # A cut between two irreducible blocks leaves the least in the link.
        cut = int(cuts[np.abs(cuts - self.size / 2).argmin()])
        if not self.size / 4 < cut < 3 * self.size / 4:
            cut = self.size // 2
            cut += bool(T[cut, cut - 1])  # A complex pair stays together.
        self.cut = cut
        self.first, self.second = _Node(T[:cut, :cut], cuts), _Node(T[cut:, cut:], cuts - cut)
        link = T[:cut, cut:]
        self.rows, self.columns = _span(link), _span(link.T)
        self.link = link[self.rows, self.columns].copy()


def _span(matrix: Array) -> slice:
    """From its first row that is not zero to its last."""
    where = np.flatnonzero(matrix.any(axis=1))
    return slice(where[0], where[-1] + 1) if len(where) else slice(0, 0)


def _lyapunov(T: _Node, C: Array) -> None:
    if T.leaf is not None:
        _sylvester(T, T, C)
        C[...] = (C + C.T) / 2
        return
    first, between, second = C[: T.cut, : T.cut], C[: T.cut, T.cut :], C[T.cut :, T.cut :]
    _lyapunov(T.first, first)
    between[:, T.columns] -= first[:, T.rows] @ T.link
    _sylvester(T.first, T.second, between)
    C[T.cut :, : T.cut] = between.T
    passed_on = T.link.T @ between[T.rows]
    second[T.columns] -= passed_on
    second[:, T.columns] -= passed_on.T
    _lyapunov(T.second, second)


def _sylvester(S: _Node, T: _Node, C: Array) -> None:
    """Overwrite C with the X that solves ``Sᵀ X + X T = C``."""
    if S.leaf is not None and T.leaf is not None:
        X, scale, singular = lapack.dtrsyl(S.leaf, T.leaf, C, trana="T")
        if singular or scale != 1:
            raise np.linalg.LinAlgError("the Lyapunov equation is singular")
        C[...] = X
    elif S.size > T.size:
        first, second = C[: S.cut], C[S.cut :]
        _sylvester(S.first, T, first)
        second[S.columns] -= S.link.T @ first[S.rows]
        _sylvester(S.second, T, second)
    else:
        first, second = C[:, : T.cut], C[:, T.cut :]
        _sylvester(S, T.first, first)
        second[:, T.columns] -= first[:, T.rows] @ T.link
        _sylvester(S, T.second, second)
