"""The structure-preserving doubling algorithm, in factored form.

A Cayley transform turns the equation into a discrete one, ``Y = H + Aᵀ Y (I + C Cᵀ Y)⁻¹ A``.
Each step doubles the horizon that (A, C, H) stand for, with matrix products alone. C starts with
one column for each control, which makes the early steps cheap.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Array
from .equation import Answer, RiccatiEquation, cayley_shift

# A horizon of 2⁴⁰ Cayley steps is longer than any decay that double precision can tell from none.
_MAX_STEPS = 40
# The norm of A at which to stop. H then lacks its square, and one cheap term leaves only its cube.
_CONVERGED = 1e-4
VANISHED = 1e-7  # the norm of a power whose square is round-off
_DIVERGED = 1e60  # far above any transient, and far enough below overflow to square it twice
#: Entries below this are set to zero, since products of them are subnormal numbers, and slow.
_UNDERFLOW = 1e-100
# A power of the closed loop proves stability if its norm is under 1. This leaves room for
# round-off, which after more than _TRUSTED_STEPS squarings could shrink the power by itself.
_PROOF_NORM = 0.1
_TRUSTED_STEPS = 25
RANK_TOLERANCE = 1e-15  # on a Gram matrix with a unit diagonal: round-off
_SPLIT_FROM = 200  # rows, from which skipping half of a symmetric product pays


def doubling(equation: RiccatiEquation) -> Answer:
    """The stabilizing solution, provided that the cost sees every unstable mode."""
    return doubled(*_cayley(*equation.without_cross_term()), _MAX_STEPS, _square_factor)


def doubled(A: Array, C: Array, H: Array, steps: int, compress: Callable[[Array], Array]) -> Answer:
    """Solve the discrete equation, overwriting H. `compress` takes columns off a factor."""
    for step in range(steps):
        D = _whitened(C, H)
        V = _lengthen_horizon(H, A, D)
        U = A @ D
        A = A @ A
        A -= U @ V
        size = np.linalg.norm(flushed(A))
        if size < _CONVERGED:
            # H still lacks a term of the order size². The last D gives it to the order size³.
            if size > VANISHED:
                _lengthen_horizon(H, A, D)
            # (I + C Cᵀ H)⁻¹ A is a power of the closed loop's Cayley transform.
            power = size + np.linalg.norm(D @ (D.T @ H), "fro") * size
            return Answer(H, proven_stable=bool(power < _PROOF_NORM and step < _TRUSTED_STEPS))
        if not size < _DIVERGED:
            break
        C = compress(np.hstack([C, U]))
    raise np.linalg.LinAlgError("the doubling iteration did not converge")


def squarings(A: Array, most: int) -> Iterator[tuple[Array, float]]:
    """A, A², A⁴ and so on with their norms, until there are `most` or they diverge."""
    for _ in range(most):
        if not (size := float(np.linalg.norm(A))) < _DIVERGED:
            return
        yield A, size
        A = flushed(A @ A)


def flushed(matrix: Array) -> Array:
    matrix[np.abs(matrix) < _UNDERFLOW] = 0
    return matrix


def _lengthen_horizon(H: Array, A: Array, D: Array) -> Array:
    """Add ``Aᵀ H A − Vᵀ V`` to H, and return ``V = Dᵀ H A``."""
    HA = H @ A
    V = D.T @ HA
    H += _symmetric_product(A, HA)
    H -= V.T @ V
    return V


def _symmetric_product(left: Array, right: Array) -> Array:
    """``leftᵀ right``, known to be symmetric: compute a triangle of blocks and mirror it."""
    size = left.shape[1]
    product = np.empty((size, size))
    cuts = np.linspace(0, size, 5 if size > _SPLIT_FROM else 2).astype(int)
    for start, end in zip(cuts[:-1], cuts[1:], strict=True):
        product[start:end, :end] = left[:, start:end].T @ right[:, :end]
        product[:start, start:end] = product[start:end, :start].T
    return product


def _cayley(A: Array, B: Array, Q: Array) -> tuple[Array, Array, Array]:
    """A, C and H of the discrete equation that has the same solution."""
    shift = cayley_shift(A)
    resolvent = np.linalg.inv(A - shift * np.eye(len(A)))
    D = _whitened(resolvent @ B, Q)
    QR = Q @ resolvent
    V = D.T @ QR
    transformed = np.eye(len(A)) + 2 * shift * (resolvent - D @ V)
    return transformed, np.sqrt(2 * shift) * D, 2 * shift * (resolvent.T @ QR - V.T @ V)


def _whitened(C: Array, H: Array) -> Array:
    """D with ``D Dᵀ = C (I + Cᵀ H C)⁻¹ Cᵀ``."""
    if not C.size:
        return C
    inner = _symmetric_product(C, H @ C)
    inner.flat[:: len(inner) + 1] += 1
    factor, failed = lapack.dpotrf(inner.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the doubling iteration broke down")
    return C @ lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T


def _square_factor(C: Array) -> Array:
    """A factor of ``C Cᵀ`` with no more columns than rows."""
    if C.shape[1] <= len(C):
        return C
    gram = C @ C.T
    root = np.sqrt(np.diag(gram))
    root[root == 0] = 1
    gram /= np.outer(root, root)
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=RANK_TOLERANCE, overwrite_a=True)
    return np.triu(factor[:rank]).T[np.argsort(pivots)] * root[:, None]
