"""The discrete Riccati equation that ties the delta weights of all segments together.

    S_in  = Φᵀ S_out Φ + accrued                       along each bundle
    S_out = (Γ − H K)ᵀ S_in (Γ − H K) + spent          across the junctions, within each bundle
    spent = Kᵀ R K + (C − D K)ᵀ W (C − D K)            for targets C leaving + D u of weight W
    K     = (R + Hᵀ S_in H + Dᵀ W D)⁻¹ (Hᵀ S_in Γ + Dᵀ W C)

Newton's method from a stabilizing K gives the
stabilizing solution. Plain iteration would crawl for a reflection near 1, and stay at zero when Q
is zero. Weights are lists, with one block for each bundle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array
from .._base.errors import SolveError
from .network import Bundle, Network

_MAX_STEPS = 200  # Far from the solution, a Newton step may do no more than halve the error.
_SETTLED = 1e-9  # a relative change, after which one more Newton step leaves only round-off
_FAINT = 1e-6  # Entries under this share of the largest are held to its scale, not their own.
_DECAYING = 1 - 1e-13  # the largest growth that round-off can tell from 1
_CLEARLY_DECAYING = 1 - 1e-9  # a growth whose cost is well enough conditioned to start from
_STALLED = 1 - 1e-11  # a discounted growth at which the discount cannot be eased any further
_EASING = 0.9  # the share of the way to an infinite cost by which the discount is eased
_CHEAP = 1e-6  # the price of control while only stability is sought
_WORST_CONDITION = 1e12  # of R̃, which then leaves four digits in how the controls share the work


@dataclass(frozen=True, eq=False)
class JunctionEquation:
    bundles: list[Bundle]
    Gamma: Array
    H: Array
    R: Array
    C: Array
    D: Array
    W: Array

    def solve(self) -> list[Array]:
        """S_out."""
        K = self._stabilizing_feedback()
        S_out = self._cost_of(K)
        if not self._has_taps:
            return S_out
        for _ in range(_MAX_STEPS):
            K = self.feedback(self.entering(S_out))[1]
            previous, S_out = S_out, self._cost_of(K)
            if _settled(previous, S_out):
                K = self.feedback(self.entering(S_out))[1]
                if self._growth(K) < _DECAYING:
                    return self._cost_of(K)
                break
        raise SolveError(
            "No stabilizing solution exists: short waves go round the reflection loop without "
            "decaying, and the cost puts no weight on them, so the optimum leaves them ringing. "
            "The model lacks damping: give it some loss, or give those components a local weight Q."
        )

    def entering(self, S_out: list[Array]) -> list[Array]:
        """S_in."""
        return [b.carried(S) + b.accrued for b, S in zip(self.bundles, S_out, strict=True)]

    def weighted(self, S: list[Array], columns: Array) -> Array:
        """The product of the block diagonal S with `columns`."""
        product = np.zeros(columns.shape)
        for bundle, block in zip(self.bundles, S, strict=True):
            product[bundle.channels] = block @ columns[bundle.channels]
        return product

    def spent(self, K: Array) -> Array:
        """The running cost at the junctions, as a form on all leaving values."""
        targets = self.C - self.D @ K
        spent = targets.T @ (self.W @ targets)
        used = K.any(axis=1)  # Patches have no taps, and there may be hundreds.
        return spent + K[used].T @ (self.R[np.ix_(used, used)] @ K[used])

    def feedback(self, S_in: list[Array]) -> tuple[Array, Array]:
        """R̃ and K."""
        if not self._has_taps:
            return self.R, np.zeros(self.H.T.shape)
        HS, DW = self.weighted(S_in, self.H).T, self.D.T @ self.W
        R_tilde = self.R + HS @ self.H + DW @ self.D
        root = np.sqrt(np.diag(R_tilde))
        unit_free = R_tilde / np.outer(root, root)
        if np.isfinite(root).all() and np.linalg.cond(unit_free) > _WORST_CONDITION:
            raise SolveError(
                "Some point or boundary actuators act alike and are so cheap that R, which decides "
                "how they share the work, is lost in round-off. Merge them, or raise R."
            )
        return R_tilde, np.linalg.solve(R_tilde, HS @ self.Gamma + DW @ self.C)

    @property
    def _has_taps(self) -> bool:
        return bool(self.H.any() or self.D.any())

    @cached_property
    def _network(self) -> Network:
        """The links of Γ − H K for any K: the formula for K, with every nonzero entry set to 1."""
        Gamma, H, R, C, D, W = (
            1.0 * (M != 0) for M in (self.Gamma, self.H, self.R, self.C, self.D, self.W)
        )
        if H.any():
            HS = self.weighted([np.ones(bundle.accrued.shape) for bundle in self.bundles], H).T
            group = connected_components(R + HS @ H + D.T @ W @ D)[1]
            inverse = 1.0 * (group[:, None] == group)
            Gamma = Gamma + H @ (inverse @ (HS @ Gamma + D.T @ W @ C))
        return Network(self.bundles, Gamma != 0)

    def _cost_of(self, K: Array) -> list[Array]:
        accrued = [bundle.accrued for bundle in self.bundles]
        return self._network.cost(self.Gamma - self.H @ K, accrued, self._blocks(self.spent(K)))

    def _blocks(self, form: Array) -> list[Array]:
        return [form[bundle.square] for bundle in self.bundles]

    def _growth(self, K: Array) -> float:
        return self._network.growth(self.Gamma - self.H @ K)

    def _stabilizing_feedback(self) -> Array:
        """Discount the future until K = 0 has a finite cost, then take the discount away."""
        K = np.zeros(self.H.T.shape)
        unit = [np.eye(len(bundle.channels)) for bundle in self.bundles]
        cheap = np.diag(_CHEAP * (self.H**2).sum(axis=0) + ~self.H.any(axis=0))
        discount = 0.0
        for _ in range(_MAX_STEPS):
            growth = self._growth(K)
            if growth < _CLEARLY_DECAYING:
                return K
            if discount * growth > _STALLED or not self.H.any() or np.isinf(growth):
                break
            discount += _EASING * (1 / growth - discount)
            spent = self._blocks(K.T @ cheap @ K)
            S_out = self._network.cost(self.Gamma - self.H @ K, unit, spent, discount)
            S_in = [b.carried(S) + W for b, S, W in zip(self.bundles, S_out, unit, strict=True)]
            HS = self.weighted(S_in, self.H).T
            K = np.linalg.solve(cheap + HS @ self.H, HS @ self.Gamma)
        if self._growth(K) < _DECAYING:
            return K
        raise SolveError(
            "No stabilizing solution was found: no feedback of the values that arrive at the "
            "junctions makes short waves decay on their way round the reflection loop, and patches "
            "cannot damp them. One that relies on the interference of delays might, but is "
            "beyond this method. Add a Boundary or Point actuator for each component in the loop, "
            "or lower the reflection. If the loop loses nothing, the model lacks damping."
        )


def _settled(before: list[Array], after: list[Array]) -> bool:
    """Whether each entry has stopped moving, on the scale of its two diagonal entries."""
    roots = [np.sqrt(np.abs(np.diag(S))) for S in after]
    floor = _FAINT * max(root.max() for root in roots) ** 2
    return all(
        np.all(np.abs(new - old) <= _SETTLED * (np.outer(root, root) + floor))
        for old, new, root in zip(before, after, roots, strict=True)
    )
