"""The Lyapunov and Riccati equations of discrete time, by doubling the horizon.

Both take matrix products alone, and converge only if a power of the closed loop vanishes, which
proves it stable.
"""

import numpy as np

from .._base.arrays import Array
from .doubling import RANK_TOLERANCE, VANISHED, doubled, flushed, squarings


def vanishing_powers(A: Array, doublings: int) -> list[Array] | None:
    """A, A², A⁴ and so on until they vanish, or None if they outlast ``2**doublings`` steps."""
    powers: list[Array] = []
    for power, size in squarings(A, doublings):
        if size < VANISHED:
            return powers
        powers.append(power)
    return None


def discrete_lyapunov(powers: list[Array], Q: Array) -> Array:
    """``X = A X Aᵀ + Q``, from the `vanishing_powers` of A."""
    for power in powers:
        Q = Q + power @ Q @ power.T
    return (Q + Q.T) / 2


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
    S = (S + S.T) / 2
    control_hessian = R + B.T @ S @ B
    root = _inverse_root(control_hessian)
    return root.T @ root @ (B.T @ S @ A + L.T), S, control_hessian


def compressed(factor: Array) -> Array:
    """A factor of ``factor factorᵀ`` with few columns. Each row keeps its relative accuracy."""
    sizes = np.linalg.norm(flushed(factor), axis=1, keepdims=True)
    if not np.isfinite(sizes).all():
        return np.full((len(factor), 1), np.inf)
    levelled = factor / np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(levelled.T @ levelled)
    return factor @ vectors[:, values > RANK_TOLERANCE * values.max(initial=0)]


def _inverse_root(matrix: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(matrix))
