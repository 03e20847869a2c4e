"""What a seed draws: the paths of the disturbances, and the streams for the sensors' noise."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import ProblemError
from .._system.system import Signals
from .signals import Polyline

#: A drawn path has about this many knots in its correlation time and in the plant's crossing time,
#: which is finer than the steps of a long run; but in all no more than the second number.
_KNOTS, _MOST_KNOTS = 512, 2**21
_PATHS, _NOISE, _QUADRATURE_PATHS = 0, 1, 2  # the families of random streams


class Seed:
    """Independent random streams, each of which depends on the seed and on its own key alone."""

    def __init__(self, seed: Any) -> None:
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**63)
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ProblemError(
                f"seed is {reprlib.repr(seed)}. Give an integer of 0 or more, or None for no noise."
            )
        self._entropy = int(seed)

    def path(self, disturbance: int, level: int) -> np.random.Generator:
        return self._stream(_PATHS, disturbance, level)

    def quadrature_path(self, disturbance: int, level: int) -> np.random.Generator:
        return self._stream(_QUADRATURE_PATHS, disturbance, level)

    def noise(self) -> np.random.Generator:
        return self._stream(_NOISE)

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))


@dataclass(frozen=True, eq=False)
class DrawnPath:
    """A disturbance's course, for a time or an array of them.

    One that swings is a cosine and a sine, each times its own Ornstein-Uhlenbeck path. Its
    autocorrelation is then that of those paths, times the cosine.
    """

    in_phase: Polyline
    quadrature: Polyline | None
    frequency: float

    @classmethod
    def of(
        cls, seed: Seed, signals: Signals, j: int, t_end: float, crossing_time: float
    ) -> "DrawnPath":
        size, time, frequency = (
            float(each[j]) for each in (signals.sizes, signals.times, signals.frequencies)
        )
        spacing = max(min(time, crossing_time) / _KNOTS, 2 * t_end / _MOST_KNOTS)

        def path(streams: Callable[[int, int], np.random.Generator]) -> Polyline:
            return ornstein_uhlenbeck_path(partial(streams, j), size, time, t_end, spacing)

        return cls(path(seed.path), path(seed.quadrature_path) if frequency else None, frequency)

    def __call__(self, t: Any) -> Any:
        if self.quadrature is None:
            return self.in_phase(t)
        angle = self.frequency * t
        return self.in_phase(t) * np.cos(angle) + self.quadrature(t) * np.sin(angle)


def ornstein_uhlenbeck_path(
    stream: Callable[[int], np.random.Generator],
    size: float,
    time: float,
    t_end: float,
    spacing: float,
) -> Polyline:
    """A stationary Ornstein-Uhlenbeck path: exact at knots about `spacing` apart, else straight.

    The first knots lie one correlation time apart. Each further level puts one midway between
    every two, drawn from its law given them (Levy's construction). So a longer run extends the
    same path, and closer knots only add detail to it. Each level has its own `stream`.
    """

    def knots_needed(gap: float) -> int:
        return math.floor(t_end / gap) + 2

    gap, kept = time, math.exp(-1)
    knots = size * stream(0).standard_normal(knots_needed(gap))
    for i in range(1, len(knots)):
        knots[i] = kept * knots[i - 1] + math.sqrt(1 - kept**2) * knots[i]

    for level in range(1, round(math.log2(time / spacing)) + 1):
        gap /= 2
        mean = (knots[:-1] + knots[1:]) / (2 * math.cosh(gap / time))
        spread = size * math.sqrt(math.tanh(gap / time))
        finer = np.empty(2 * len(knots) - 1)
        finer[::2], finer[1::2] = knots, stream(level).normal(mean, spread)
        knots = finer[: knots_needed(gap)]

    return Polyline(gap * np.arange(len(knots)), knots)
