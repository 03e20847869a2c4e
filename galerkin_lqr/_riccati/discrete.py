"""The Lyapunov and Riccati equations of discrete time, by doubling the horizon.

Both take matrix products alone, and converge only if a power of the closed loop vanishes, which
proves it stable. The Riccati iteration is the discrete form of the one in `doubling`.
"""

import numpy as np

from .._base.arrays import Array

_VANISHED = 1e-7  # the norm of a power whose square is round-off
_DIVERGED = 1e40  # far above any transient, and far enough below overflow to square it twice
#: Entries below this are set to zero, since products of them are subnormal numbers, and slow.
_UNDERFLOW = 1e-100
_NO_RANK = 1e-15  # of the largest eigenvalue of a Gram matrix: round-off


def vanishing_powers(A: Array, doublings: int) -> list[Array] | None:
    """A, A², A⁴ and so on until they vanish, or None if they outlast ``2**doublings`` steps."""
    powers: list[Array] = []
    for _ in range(doublings):
        size = np.linalg.norm(A)
        if size < _VANISHED:
            return powers
        if not size < _DIVERGED:
            break
        powers.append(A)
        A = flushed(A @ A)
    return None


def settled_sum(powers: list[Array], Q: Array) -> Array:
    """``X = A X Aᵀ + Q``, from the `vanishing_powers` of A."""
    for power in powers:
        Q = Q + power @ Q @ power.T
    return (Q + Q.T) / 2


def optimal_gain(A: Array, B: Array, weight: Array, doublings: int) -> tuple[Array, Array, Array]:
    """For ``x ← A x + B u`` and the cost ``(x, u)ᵀ weight (x, u)`` of each step.

    Returns K of ``u = −K x``, the matrix S of the cost to go, and ``R + Bᵀ S B``, which weighs a
    departure from that control. Raises LinAlgError if no stabilizing solution is found.
    """
    n = len(A)
    Q, L, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    root = _inverse_root(R)
    push, cross = B @ root.T, L @ root.T
    S = _doubled(A - push @ cross.T, push, Q - cross @ cross.T, doublings)
    departure = R + B.T @ S @ B
    root = _inverse_root(departure)
    return root.T @ root @ (B.T @ S @ A + L.T), S, departure


def flushed(matrix: Array) -> Array:
    matrix[np.abs(matrix) < _UNDERFLOW] = 0
    return matrix


def compressed(factor: Array) -> Array:
    """A factor of ``factor factorᵀ`` with few columns. Each row keeps its relative accuracy."""
    sizes = np.linalg.norm(flushed(factor), axis=1, keepdims=True)
    if not np.isfinite(sizes).all():
        return np.full((len(factor), 1), np.inf)
    levelled = factor / np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(levelled.T @ levelled)
    return factor @ vectors[:, values > _NO_RANK * values.max(initial=0)]


def _doubled(A: Array, C: Array, H: Array, doublings: int) -> Array:
    """``S = H + Aᵀ S (I + C Cᵀ S)⁻¹ A``. C starts with few columns, so early steps are cheap."""
    for _ in range(doublings):
        size = np.linalg.norm(A)
        if size < _VANISHED:
            return H
        if not size < _DIVERGED:
            break
        D = C @ _inverse_root(np.eye(C.shape[1]) + C.T @ H @ C).T
        HA, pushed = H @ A, A @ D
        V = D.T @ HA
        H = H + A.T @ HA - V.T @ V
        A, C, H = (
            flushed(A @ A - pushed @ V),
            compressed(np.hstack([C, pushed])),
            flushed(H + H.T) / 2,
        )
    raise np.linalg.LinAlgError("the doubling iteration did not converge")


def _inverse_root(matrix: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(matrix))
