"""The generalized algebraic Riccati equation, with the control weight scaled to the identity."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

# Relative residuals. Round-off alone leaves 1e-14 to 1e-11, so more than the first is worth
# correcting. Past the second, the gain may have lost digits that the error estimate counts on.
GOOD_RESIDUAL = 1e-10
WORST_RESIDUAL = 1e-8
# No simple fraction, so that the shift does not land on an eigenvalue of a hand-made example.
_SHIFT_OVER_RATE = 0.7371


class Answer(NamedTuple):
    """A candidate solution, and whether its route has shown the closed loop to be stable."""

    Y: Array
    proven_stable: bool = False


@dataclass(frozen=True, eq=False)
class RiccatiEquation:
    """``Aᵀ X M + Mᵀ X A − (Mᵀ X B + L)(Mᵀ X B + L)ᵀ + Q = 0``, where M is `mass` or the identity.

    Solvers return ``Y = Mᵀ X M``, the matrix of the optimal cost. It solves `standard`.
    """

    A: Array
    B: Array
    Q: Array
    L: Array
    mass: Array | None = None

    @property
    def standard(self) -> "RiccatiEquation":
        return self if self.mass is None else self._reduced

    @cached_property
    def _reduced(self) -> "RiccatiEquation":
        assert self.mass is not None
        both = np.linalg.solve(self.mass, np.hstack([self.A, self.B]))
        return RiccatiEquation(both[:, : len(self.A)], both[:, len(self.A) :], self.Q, self.L)

    def restricted(self, kept: Array) -> "RiccatiEquation":
        """The equation of the model that has only the unknowns with these indices."""
        whole, square = self.standard, np.ix_(kept, kept)
        return RiccatiEquation(whole.A[square], whole.B[kept], whole.Q[square], whole.L[kept])

    def without_cross_term(self) -> tuple[Array, Array, Array]:
        """A, B and Q of ``Aᵀ Y + Y A − Y B Bᵀ Y + Q = 0``."""
        A, B = self.standard.A, self.standard.B
        return A - B @ self.L.T, B, self.Q - self.L @ self.L.T

    def feedback(self, Y: Array) -> Array:
        return self.standard.B.T @ Y + self.L.T

    def closed_loop(self, Y: Array) -> Array:
        return self.standard.A - self.standard.B @ self.feedback(Y)

    def residual(self, Y: Array) -> tuple[Array, float]:
        """The left side for a symmetric Y, and its size relative to its terms."""
        F, AY = self.feedback(Y), self.standard.A.T @ Y
        residual = F.T @ F
        terms = 2 * np.linalg.norm(AY) + np.linalg.norm(residual) + np.linalg.norm(self.Q)
        np.subtract(self.Q, residual, out=residual)
        residual += AY
        residual += AY.T
        return residual, float(np.linalg.norm(residual) / terms) if terms else 0.0

    def correction(self, Y: Array, residual: Array) -> "RiccatiEquation":
        """The equation whose solution is what `Y` lacks."""
        closed = self.A - self.B @ self.feedback(Y)
        return RiccatiEquation(closed, self.B, residual, 0 * self.L, self.mass)


def typical_rate(A: Array) -> float:
    """The geometric mean of the eigenvalues' magnitudes."""
    sign, log_determinant = np.linalg.slogdet(A)
    return float(np.exp(log_determinant / len(A))) if sign else float(np.abs(A).max()) or 1.0


def cayley_shift(A: Array) -> float:
    """The shift that damps a transport operator's modes fastest."""
    return _SHIFT_OVER_RATE * typical_rate(A)
