"""A controller in closed loop with one sampled model."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array
from ..._riccati.doubling import discrete_lyapunov, squared_h2_norm, vanishing_powers
from ..state_space import StateSpaceController
from .discrete import DiscreteModel


class ClosedLoop:
    """``s ← A s + noise``, for the plant's states, the newest samples and the controller's states.

    The law must be on the model's sensors and controls.
    """

    def __init__(self, model: DiscreteModel, law: StateSpaceController) -> None:
        self.model, self.law = model, law
        A, B, C, D = law.on_samples()
        n, plant = model.size, len(model.A)
        #: Where the samples and the controller's states are in s.
        self.samples, self.states = slice(n, plant), slice(plant, None)
        #: Takes s to the controls.
        self.controls = -np.hstack([np.zeros((len(C), n)), D, C])
        self.A = np.zeros((plant + law.order,) * 2)
        self.A[:plant] = model.B @ self.controls
        self.A[:plant, :n] += model.A
        self.A[plant:, n:] = np.hstack([B, A])

    @property
    def stable(self) -> bool:
        return self._powers is not None

    @cached_property
    def covariance(self) -> Array | None:
        """That of s, once it has settled; None if the loop is not stable."""
        if self._powers is None:
            return None
        powers, scales = self._powers
        units = np.outer(scales, scales)
        return (
            discrete_lyapunov(powers, np.pad(self.model.noise, (0, self.law.order)) / units) * units
        )

    @cached_property
    def weighed(self) -> Array:
        """Takes s to what the model's weight acts on: ``(c, u, integrals)``."""
        n = self.model.size
        integrals = len(self.model.weight) - n - len(self.controls)
        updated = self.A[len(self.A) - integrals :]  # They include the newest sample.
        return np.vstack([np.eye(n, len(self.A)), self.controls, updated])

    @cached_property
    def weighed_covariance(self) -> Array:
        assert self.covariance is not None
        return self.weighed @ self.covariance @ self.weighed.T

    @property
    def cost(self) -> float:
        """The mean running cost."""
        if not self.stable:
            return math.inf
        return float(np.vdot(self.model.weight, self.weighed_covariance)) + self.model.floor

    def mean_square(self, outputs: Array, noise_input: Array) -> float:
        """That of ``outputs @ (c, u, integrals)``, with other noise in place of the model's.

        It is white, of unit variance, and enters ``(c, y)`` through `noise_input`.
        """
        if self._powers is None:
            return math.inf
        powers, scales = self._powers
        inputs = np.pad(noise_input, ((0, self.law.order), (0, 0)))
        return squared_h2_norm(powers, inputs / scales[:, None], outputs @ self.weighed * scales)

    def cost_to_go(self) -> Array | None:
        """The matrix of all the cost that follows from a change in s."""
        if self._powers is None:
            return None
        powers, scales = self._powers
        units = np.outer(scales, scales)
        weight = self.weighed.T @ self.model.weight @ self.weighed
        return discrete_lyapunov([power.T for power in powers], weight * units) / units

    @cached_property
    def eigenvalues(self) -> Array:
        """Without those of the disturbances, on which nothing acts."""
        n = self.model.size
        own = np.r_[: n - self.model.disturbances, n : len(self.A)]
        return np.linalg.eigvals(self.A[np.ix_(own, own)])

    @cached_property
    def _powers(self) -> tuple[list[Array], Array] | None:
        """Those of A in balanced states, and the scales of those states; None if not stable.

        Samples and a user's states come in any units, and the proof of stability is a norm.
        """
        if not np.isfinite(self.A).all():
            return None
        balanced, _, _, scales, _ = lapack.dgebal(self.A, scale=True)
        powers = vanishing_powers(balanced, self.model.doublings)
        return None if powers is None else (powers, scales)
