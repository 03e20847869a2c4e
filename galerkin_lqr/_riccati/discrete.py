"""The Lyapunov and Riccati equations of discrete time, by doubling the horizon.

Both take matrix products alone, and converge only if a power of the closed loop vanishes, which
proves it stable. The Riccati iteration is the discrete form of the one in `doubling`.
"""

import numpy as np

from .._base.checks import Array

_VANISHED = 1e-7  # the norm of a power whose square is round-off
_DIVERGED = 1e40  # far above any transient, and far enough below overflow to square it twice
#: Entries below this are set to zero, since products of them are subnormal numbers, and slow.
_UNDERFLOW = 1e-100


def settled_sum(A: Array, Q: Array, doublings: int) -> Array | None:
    """``X = A X Aᵀ + Q``, or None if the powers of A outlast ``2**doublings`` steps."""
    powers = []
    for _ in range(doublings):
        size = np.linalg.norm(A)
        if size < _VANISHED:
            break
        if not size < _DIVERGED:
            return None
        powers.append(A)
        A = flushed(A @ A)
    else:
        return None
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
    root = np.linalg.inv(np.linalg.cholesky(R))
    push, cross = B @ root.T, L @ root.T
    S = _doubled(A - push @ cross.T, push @ push.T, Q - cross @ cross.T, doublings)
    departure = R + B.T @ S @ B
    root = np.linalg.inv(np.linalg.cholesky(departure))
    return root.T @ root @ (B.T @ S @ A + L.T), S, departure


def flushed(matrix: Array) -> Array:
    matrix[np.abs(matrix) < _UNDERFLOW] = 0
    return matrix


def _doubled(A: Array, G: Array, H: Array, doublings: int) -> Array:
    """``S = H + Aᵀ S (I + G S)⁻¹ A``."""
    n = len(A)
    for _ in range(doublings):
        size = np.linalg.norm(A)
        if size < _VANISHED:
            return H
        if not size < _DIVERGED:
            break
        solved = np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G]))
        closed, spread = solved[:, :n], solved[:, n:]
        A, G, H = flushed(A @ closed), G + A @ spread @ A.T, H + A.T @ H @ closed
        G, H = flushed(G + G.T) / 2, flushed(H + H.T) / 2
    raise np.linalg.LinAlgError("the doubling iteration did not converge")
