"""What a sample is: a reading's mean over the period that ended a sensor's delay ago, plus noise.

The controls pass a zero-order hold. The design's models, the check in the Laplace domain and the
simulation each take that definition from here, in their own terms.
"""

from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array

_DIGITS = 9  # of a delay in periods, so that 0.45 / 0.15 is a whole number


@dataclass(frozen=True, eq=False)
class Sampling:
    dt: float
    #: The standard deviation of each sensor's noise.
    noise: Array
    #: Each sensor's dead time.
    delays: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def periods_late(self) -> Array:
        return np.round(self.delays / self.dt, _DIGITS)

    @property
    def register_lengths(self) -> Array:
        """For each sensor, how many of its samples are on their way at an instant."""
        return np.ceil(self.periods_late).astype(int)

    @property
    def splits(self) -> Array:
        """The share of a period after which each sensor starts its next mean, in (0, 1]."""
        return np.round(1 - self.periods_late % 1, _DIGITS)

    def accumulation_rates(self, readings: Array) -> Array:
        """The rates of states that start a period at zero, and end it as the readings' means."""
        return readings / self.dt

    def with_noise(self, means: Array, random: np.random.Generator | None) -> Array:
        """The samples, for these means of the readings over a period."""
        return means if random is None else means + self.noise * random.standard_normal(len(means))

    def transfer(self, s: Array) -> Array:
        """That of the hold and the mean together. Over the aliases of s it sums to 1 / z."""
        return np.asarray((np.expm1(-s * self.dt) / (s * self.dt)) ** 2)

    def dead_time(self, s: Array) -> Array:
        """The transfer function of each sensor's delay, along a new last axis."""
        return np.asarray(np.exp(-s[..., None] * self.delays))

    def share_beyond(self, omega: Array, edge: float) -> Array:
        """The sum of ``|transfer|`` over the aliases of each `omega` that lie beyond `edge`."""
        from scipy.special import polygamma

        turns, total = omega * self.dt / (2 * np.pi), np.zeros(len(omega))
        for first in (turns, 1 - turns):
            total += polygamma(1, first + np.ceil(edge * self.dt / (2 * np.pi) - first).clip(0))
        return total * (np.sin(np.pi * turns) / np.pi) ** 2
