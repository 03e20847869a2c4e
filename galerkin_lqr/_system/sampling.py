"""What a sample is: the mean of a sensor's reading over the period that has just ended, plus noise.

The controls pass a zero-order hold. The design's models, the check in the Laplace domain and the
simulation each take that definition from here, in their own terms.
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array


@dataclass(frozen=True, eq=False)
class Sampling:
    dt: float
    #: The standard deviation of each sensor's noise.
    noise: Array

    def accumulation_rates(self, readings: Array) -> Array:
        """The rates of states that start a period at zero, and end it as the noiseless samples."""
        return readings / self.dt

    def with_noise(self, means: Array, random: np.random.Generator | None) -> Array:
        """The samples, for these means of the readings over a period."""
        return means if random is None else means + self.noise * random.standard_normal(len(means))

    def transfer(self, s: Array) -> Array:
        """That of the hold and the mean together. Over the aliases of s it sums to 1 / z."""
        return np.asarray((np.expm1(-s * self.dt) / (s * self.dt)) ** 2)

    def share_beyond(self, omega: Array, edge: float) -> Array:
        """The sum of ``|transfer|`` over the aliases of each `omega` that lie beyond `edge`."""
        from scipy.special import polygamma

        turns, total = omega * self.dt / (2 * np.pi), np.zeros(len(omega))
        for first in (turns, 1 - turns):
            total += polygamma(1, first + np.ceil(edge * self.dt / (2 * np.pi) - first).clip(0))
        return total * (np.sin(np.pi * turns) / np.pi) ** 2
