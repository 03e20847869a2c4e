"""Balanced reduction of discrete-time systems, by SLICOT or with given Gramians.

The routines under slycot's own are called, since those turn a flag into a Python warning, which
only a change to the filters of the whole process could silence.
"""

import numpy as np

from .._base.arrays import Array
from .._base.threads import blas_threads

Matrices = tuple[Array, Array, Array, Array]

#: Modes beyond this radius are kept whole. One that is all but on the circle would swamp the rest.
_STABLE = 1 - 1e-9
_NEGLIGIBLE_HANKEL_VALUE = 1e-14  # of the largest Hankel singular value


def minimal(A: Array, B: Array, C: Array, negligible: float) -> tuple[Array, Array, Array]:
    """Without the states whose Hankel singular value is under that share of the largest."""
    A, B, C, unstable, values = _ab09md(A, B, C)
    size = unstable + int((values > negligible * values.max(initial=0)).sum())
    return A[:size, :size], B[:size], C[:, :size]


def balanced(system: Matrices) -> Matrices:
    """With the unstable part first, and then the stable part by falling Hankel singular value."""
    return *_ab09md(*system[:3])[:3], system[3]


def balanced_by(system: Matrices, reached: Array, seen: Array) -> Matrices:
    """With the states in the order that these two Gramians give them, by the square-root method."""
    A, B, C, D = system
    right, left = _root(reached), _root(seen)
    U, values, Vt = np.linalg.svd(left.T @ right)
    kept = values > _NEGLIGIBLE_HANKEL_VALUE * values.max(initial=0)
    into = (left @ U[:, kept] / np.sqrt(values[kept])).T
    back = right @ Vt[kept].T / np.sqrt(values[kept])
    return into @ A @ back, into @ B, C @ back, D


def truncated(system: Matrices, order: int) -> Matrices:
    A, B, C, D = system
    return A[:order, :order], B[:order], C[:, :order], D


def residualized(system: Matrices, order: int) -> Matrices:
    """The later states are taken to settle at once, which keeps the steady gain."""
    A, B, C, D = system
    kept, gone = slice(order), slice(order, None)
    driven = np.hstack([A[gone, kept], B[gone]])
    settled = np.linalg.solve(np.eye(len(driven)) - A[gone, gone], driven)
    states, inputs = np.split(settled, [driven.shape[1] - B.shape[1]], axis=1)
    return (
        A[kept, kept] + A[kept, gone] @ states,
        B[kept] + A[kept, gone] @ inputs,
        C[:, kept] + C[:, gone] @ states,
        D + C[:, gone] @ inputs,
    )


def _ab09md(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, int, Array]:
    """A balanced minimal realization, the order of its unstable part, and the singular values."""
    from slycot._wrapper import ab09md

    n, m, p = len(A), B.shape[1], len(C)
    if not n:
        return A, B, C, 0, np.zeros(0)
    copies = (np.array(matrix, order="F") for matrix in (A, B, C))
    # Discrete time, the square-root method, and the order left to the routine. It scales the states
    # first, since those of a long network can differ by twenty orders of magnitude.
    with blas_threads(0):
        size, A, B, C, stable, values, _, code = ab09md(
            "D", "B", "S", "A", n, m, p, 0, _STABLE, *copies
        )
    if code:
        raise np.linalg.LinAlgError(f"AB09MD stopped with code {code}")
    return A[:size, :size], B[:size], C[:, :size], n - stable, values[:stable]


def _root(gramian: Array) -> Array:
    """A factor ``F Fᵀ``. A unit diagonal first keeps the small entries accurate."""
    sizes = np.sqrt(np.abs(np.diag(gramian)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gramian / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(values.clip(0))
