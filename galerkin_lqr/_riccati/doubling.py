"""The structure-preserving doubling algorithm, for Riccati and Lyapunov equations.

It solves the discrete equation ``Y = H + Aᵀ Y (I + C Cᵀ Y)⁻¹ A``, into which a Cayley transform
turns a continuous one. Each step doubles the horizon that (A, C, H) stand for, with matrix products
alone. C starts with one column for each control, which makes the early steps cheap. The iteration
converges only if a power of the closed loop vanishes, which proves that loop stable.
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
    H += A.T @ HA
    H -= V.T @ V
    H += H.T
    H /= 2
    return V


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
    inner = C.T @ H @ C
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
    return _pivoted_cholesky(gram / np.outer(root, root)) * root[:, None]


def _pivoted_cholesky(gram: Array) -> Array:
    """A factor of full column rank. It overwrites `gram`, whose diagonal is at most 1."""
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=RANK_TOLERANCE, overwrite_a=True)
    return np.triu(factor[:rank]).T[np.argsort(pivots)]


def vanishing_powers(A: Array, doublings: int) -> list[Array] | None:
    """A, A², A⁴ and so on until they vanish, or None if they outlast ``2**doublings`` steps."""
    powers: list[Array] = []
    for power, size in squarings(A, doublings):
        if size < VANISHED:
            return powers
        powers.append(power)
        if size**2 < VANISHED:  # That bounds the norm of the next, which need not be formed.
            return powers
    return None


def discrete_lyapunov(powers: list[Array], Q: Array) -> Array:
    """``X = A X Aᵀ + Q``, from the `vanishing_powers` of A."""
    for power in powers:
        Q = Q + power @ Q @ power.T
    return (Q + Q.T) / 2


def squared_h2_norm(powers: list[Array], B: Array, C: Array) -> float:
    """The sum over k of ``|C Aᵏ B|²``, from the `vanishing_powers` of A.

    The powers commute, so each is applied to whichever of B and C is thinner. For few inputs and
    outputs, that takes a small part of the work of `discrete_lyapunov`.
    """
    for power in powers:
        if B.shape[1] <= len(C):
            B = _square_factor(np.hstack([B, power @ B]))
        else:
            C = _square_factor(np.vstack([C, C @ power]).T).T
    return float(np.linalg.norm(C @ B) ** 2)


def optimal_gain(A: Array, B: Array, weight: Array, doublings: int) -> tuple[Array, Array, Array]:
    """For ``x ← A x + B u`` and the cost ``(x, u)ᵀ weight (x, u)`` of each step.

    Returns K of ``u = −K x``, the matrix S of the cost to go, and ``R + Bᵀ S B``, which weighs a
    deviation from that control. Raises LinAlgError if no stabilizing solution is found.
    """
    n = len(A)
    Q, L, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    root = _inverse_root(R)
    push, cross = B @ root.T, L @ root.T
    S = doubled(A - push @ cross.T, push, Q - cross @ cross.T, doublings, compressed).Y
    control_hessian = R + B.T @ S @ B
    root = _inverse_root(control_hessian)
    return root.T @ root @ (B.T @ S @ A + L.T), S, control_hessian


def compressed(factor: Array) -> Array:
    """A factor of ``factor factorᵀ`` with few columns. Each row keeps its relative accuracy."""
    sizes = np.linalg.norm(flushed(factor), axis=1, keepdims=True)
    if not np.isfinite(sizes).all():
        return np.full((len(factor), 1), np.inf)
    levelled = factor / np.where(sizes > 0, sizes, 1)
    if not levelled.any():
        return factor[:, :0]
    gram = levelled.T @ levelled
    return factor @ np.linalg.qr(_pivoted_cholesky(gram / np.diag(gram).max()))[0]


def _inverse_root(matrix: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(matrix))
