"""The limits of the controls and of their rates, for a run and for the code that is exported."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.user import Given

_NO_LIMIT = 1e300  # Infinity is a fair way to say "no limit", but is no valid number elsewhere.


@dataclass(frozen=True, eq=False)
class Limits:
    """For each control; infinite where there is none."""

    low: Array
    high: Array
    #: The largest change in a unit of time.
    rate: Array

    @classmethod
    def of(cls, limits: Any, rate_limits: Any, m: int) -> "Limits":
        """From those two arguments, for m controls."""
        limits = (None, None) if limits is None else limits
        limits = limits.tolist() if isinstance(limits, np.ndarray) else limits
        if not isinstance(limits, tuple | list) or len(limits) != 2:
            raise ProblemError(
                f"limits is {limits!r}. Give (low, high), each a number or {m} numbers."
            )
        low, high = _bound("limits", limits[0], m, -np.inf), _bound("limits", limits[1], m, np.inf)
        if np.any(low > high):
            raise ProblemError("limits has a low above its high. Give (low, high).")
        rate = _bound("rate_limits", rate_limits, m, np.inf)
        if np.any(rate <= 0):
            raise ProblemError(
                f"rate_limits holds {rate.min():g}. Give the largest change of each control in a "
                "unit of time, as a number above 0."
            )
        return cls(low, high, rate)

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    @cached_property
    def has_rates(self) -> bool:
        return bool(np.isfinite(self.rate).any())

    @property
    def exist(self) -> bool:
        return self.has_bounds or self.has_rates

    def around(self, steady: Array) -> "Limits":
        """Absolute limits, as limits on the deviations from `steady`."""
        return replace(self, low=self.low - steady, high=self.high - steady)

    def __call__(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.low), self.high) if self.has_bounds else u

    def moved(self, held: Array, wanted: Array, dt: float) -> Array:
        """The controls that follow `held` after the time dt. The bounds outrank the rates."""
        if self.has_rates:
            wanted = np.minimum(np.maximum(wanted, held - self.rate * dt), held + self.rate * dt)
        return self(wanted)


def _bound(name: str, value: Any, m: int, unbounded: float) -> Array:
    if value is None:
        return np.full(m, unbounded)
    with suppress(TypeError, ValueError):
        value = np.clip(value, -_NO_LIMIT, _NO_LIMIT)
    values = Given(name, value, shapes.number_or_vector, m).constant()
    return np.where(np.abs(values) < _NO_LIMIT, values, np.copysign(np.inf, values))
