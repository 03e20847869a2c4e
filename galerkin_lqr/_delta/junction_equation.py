"""The discrete Riccati equation that ties the delta weights of all segments together.

    S_in  = carry @ S_out + accrued                    along each segment
    S_out = (Γ − H K)ᵀ S_in (Γ − H K) + spent        across the junctions, on the pattern
    spent = Kᵀ R K + (C − D K)ᵀ W (C − D K)            for targets C leaving + D u of weight W
    K     = (R + Hᵀ S_in H + Dᵀ W D)⁻¹ (Hᵀ S_in Γ + Dᵀ W C)

Newton's method (policy iteration) from a stabilizing K gives the stabilizing solution. Plain
iteration would crawl for a reflection near 1, and stay at zero when Q is zero.
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import SolveError


@dataclass(frozen=True, eq=False)
class JunctionEquation:
    """The unknowns are the entries (rows, columns) of a symmetric matrix, rows ≤ columns."""

    rows: Array
    columns: Array
    carry: Array
    accrued: Array
    Gamma: Array
    H: Array
    R: Array
    C: Array
    D: Array
    W: Array

    def solve(self, has_loop: bool) -> Array:
        """The entries of S_out."""
        K = self._stabilizing_feedback() if has_loop else np.zeros(self.H.T.shape)
        S_out = np.zeros(len(self.rows))
        for _ in range(200):
            previous, S_out = S_out, self._cost_of(K, self.accrued, self.spent(K))
            K = self.feedback(self.entering(S_out))[1]
            root = np.sqrt(np.abs(np.diag(self.matrix(S_out))))
            bound = root[self.rows] * root[self.columns] + 1e-6 * root.max() ** 2
            if np.all(np.abs(S_out - previous) <= 1e-9 * bound):
                S_out = self._cost_of(K, self.accrued, self.spent(K))
                if not has_loop or self._growth(K) < 1 - 1e-13:
                    return S_out
                break
        raise SolveError(
            "No stabilizing solution exists: short waves go round the reflection loop without "
            "decaying, and the cost puts no weight on them, so the optimum leaves them ringing. "
            "The model lacks damping: give it some loss, or give those components a local weight Q."
        )

    def matrix(self, entries: Array) -> Array:
        full = np.zeros(self.Gamma.shape)
        full[self.rows, self.columns] = full[self.columns, self.rows] = entries
        return full

    def entering(self, S_out: Array) -> Array:
        return self.matrix(self.carry @ S_out + self.accrued)

    def spent(self, K: Array) -> Array:
        targets = self.C - self.D @ K
        return K.T @ self.R @ K + targets.T @ self.W @ targets

    def feedback(self, S_in: Array, R: Array | None = None) -> tuple[Array, Array]:
        """R̃ and K. Another `R` stands for the whole running cost, targets included."""
        DW = self.D.T @ self.W * (R is None)
        R_tilde = (self.R if R is None else R) + self.H.T @ S_in @ self.H + DW @ self.D
        root = np.sqrt(np.diag(R_tilde))
        if (
            R is None
            and np.isfinite(root).all()
            and np.linalg.cond(R_tilde / np.outer(root, root)) > 1e12
        ):
            raise SolveError(
                "Some point or boundary actuators act alike and are so cheap that R, which decides "
                "how they share the work, is lost in round-off. Merge them, or raise R."
            )
        return R_tilde, np.linalg.solve(R_tilde, self.H.T @ S_in @ self.Gamma + DW @ self.C)

    def _across(self, K: Array) -> Array:
        """The linear map from the entries of S_in to those of (Γ − H K)ᵀ S_in (Γ − H K)."""
        F, a, b = (self.Gamma - self.H @ K).T, self.rows, self.columns
        return F[np.ix_(a, a)] * F[np.ix_(b, b)] + (a != b) * F[np.ix_(a, b)] * F[np.ix_(b, a)]

    def _cost_of(self, K: Array, accrued: Array, spent: Array, discount: float = 1.0) -> Array:
        across = discount * self._across(K)
        matrix = np.eye(len(across)) - across @ self.carry
        right = across @ accrued + discount * spent[self.rows, self.columns]
        try:
            S_out = np.linalg.solve(matrix, right)
            # One refinement step makes the small entries as accurate as the large ones.
            return S_out + np.linalg.solve(matrix, right - matrix @ S_out)
        except np.linalg.LinAlgError:
            return np.full(len(right), np.nan)

    def _growth(self, K: Array) -> float:
        """The factor on the energy of short waves for each segment that they cross."""
        if not np.isfinite(K).all():
            return np.inf
        return float(np.abs(np.linalg.eigvals(self._across(K) @ self.carry)).max())

    def _stabilizing_feedback(self) -> Array:
        """Discount the future until K = 0 has a finite cost, then take the discount away."""
        K = np.zeros(self.H.T.shape)
        unit = (self.rows == self.columns).astype(float)
        cheap = np.diag(1e-6 * (self.H**2).sum(axis=0) + ~self.H.any(axis=0))
        discount = 0.0
        for _ in range(200):
            growth = self._growth(K)
            if growth < 1 - 1e-9 or (growth < 1 - 1e-13 and not self.H.any()):
                return K
            if discount * growth > 1 - 1e-11:
                break
            discount += 0.9 * (1 / growth - discount)
            S_out = self._cost_of(K, unit, K.T @ cheap @ K, discount)
            S_in = self.matrix(self.carry @ S_out + unit)
            K = self.feedback(S_in, cheap)[1]
        if self._growth(K) < 1 - 1e-13:
            return K
        raise SolveError(
            "No stabilizing solution was found: no feedback of the values that arrive at the "
            "junctions makes short waves decay on their way round the reflection loop, and patches "
            "cannot damp them. One that plays different delays against each other might, but is "
            "beyond this method. Add a Boundary or Point actuator for each component in the loop, "
            "or lower the reflection. If the loop loses nothing, the model lacks damping."
        )
