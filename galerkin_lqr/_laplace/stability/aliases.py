"""The PDE between held controls and sampled sensors, whatever the controller.

For samples that average over a period T, the plant P has the pulse transfer function
``Σ_k P(s_k) ((1 − exp(−s T)) / (s_k T))²`` over the aliases ``s_k = s + 2πik / T``.
A sensor's delay is a factor ``exp(−s delay)`` of P, so it turns each alias by its own angle.
"""

import numpy as np

from ..._base.arrays import Array
from ..._system.sampling import Sampling
from ..._system.system import System
from ..response.transfer import Transfer
from . import roots
from .contour import traced
from .loop import PdeLoop

UNALIASED = 1e-4  # Below this s T, the weight of every alias is under 1e-9.
_RESONANCES = 200  # the sharpest of the plant's that are listed


class AliasedPlant:
    """`aliases` is the number that are summed on either side."""

    def __init__(self, system: System, dt: float) -> None:
        #: The open loop to the sensors.
        self.loop = PdeLoop(Transfer(system, system.sensors))
        self.dt, self.nyquist = dt, np.pi / dt
        self.sampling = Sampling(dt, system.signals.noise, system.signals.delays)
        self._known: dict[complex, Array] = {}
        self._resonances: dict[int, tuple[Array, Array]] = {}

    def resonances(self, aliases: int) -> tuple[Array, Array]:
        """Their frequencies, folded below half the sampling frequency, and their rough widths."""
        if aliases not in self._resonances:
            loop = self.loop
            axis = loop.axis((2 * aliases + 1) * self.nyquist, loop.most_points)
            trace = traced(loop.logarithm, axis, loop.most_points)
            sharp = roots.dips(trace.points, trace.logs, _RESONANCES).imag
            after = np.searchsorted(trace.points.imag, sharp).clip(max=len(trace.points) - 2)
            folded = np.abs(np.angle(np.exp(1j * sharp * self.dt))) / self.dt
            self._resonances[aliases] = folded, np.diff(trace.points.imag)[after]
        return self._resonances[aliases]

    def pulse_response(self, s: Array, aliases: int, delay: float) -> Array:
        numbers = np.arange(-aliases, aliases + 1)
        points = s[:, None] + 2j * self.nyquist * numbers
        weights = self.sampling.transfer(points)
        # All weights sum to 1 / z. What is missing goes to a smooth mean of the outer aliases,
        # which keeps the share of the response that neither fades nor turns from one to the next.
        window = np.sin(np.pi * (2 * np.abs(numbers) / (aliases + 1) - 1).clip(0)) ** 2
        missing = np.exp(-s * self.dt) - weights.sum(axis=1)
        weights = (weights + missing[:, None] * window / window.sum()) * np.exp(-points * delay)
        needed = (np.abs(s * self.dt) > UNALIASED)[:, None] | (numbers == 0)
        values = self._plant_at(points[needed]) * weights[needed][:, None, None]
        sums = np.add.reduceat(values, np.cumsum(needed.sum(axis=1)) - needed.sum(axis=1))
        # At z = −1 the aliases are conjugate pairs, but for the outermost, which has no partner.
        is_real = (s.imag == self.nyquist)[:, None, None]
        return np.where(is_real, sums.real, sums)

    def _plant_at(self, s: Array) -> Array:
        if new := [point for point in s.tolist() if point not in self._known]:
            values = self.loop.transfer.response(np.array(new))[..., : self.loop.system.m]
            values = values * self.sampling.dead_time(np.array(new))[..., None]
            self._known.update(zip(new, values, strict=True))
        return np.array([self._known[point] for point in s.tolist()])
