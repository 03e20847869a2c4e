"""The sensors' dead times. Before the run, each reading is what it is at the start."""

from array import array
from bisect import bisect_left

import numpy as np

from .._base.arrays import Array


class DelayedMeans:
    """The samples of late sensors, from a history of their readings' integrals."""

    def __init__(self, delays: Array, dt: float) -> None:
        self._dt, self._late = dt, np.flatnonzero(delays)
        self._delays = delays[self._late].tolist()
        self._times, self._integrals = array("d"), [array("d") for _ in self._late]
        self._first, self._to_last_sample = np.zeros((2, len(delays)))

    def times(self, t_end: float) -> Array:
        """When a sample's period starts or ends. `note` has to be called at each."""
        ends = self._dt * np.arange(t_end // self._dt + 2)
        return np.concatenate([[], *(ends - delay for delay in set(self._delays))])

    def note(self, t: float, integrals: Array) -> None:
        """`integrals` are those of the readings since the last sample."""
        self._times.append(t)
        for j, history in zip(self._late, self._integrals, strict=True):
            history.append(self._to_last_sample[j] + integrals[j])

    def __call__(self, t: float, means: Array) -> Array:
        """The means that the sensors report at a sample, for those over the last period."""
        if not self._delays:
            return means
        if t:
            self._to_last_sample += self._dt * means
        else:
            self._first = means
        self.note(t, 0 * means)
        reported = means.copy()
        for i, (j, delay) in enumerate(zip(self._late, self._delays, strict=True)):
            end = t - delay
            reported[j] = (self._integral(i, end) - self._integral(i, end - self._dt)) / self._dt
        return reported

    def _integral(self, i: int, t: float) -> float:
        """That of late sensor i, from 0 to a time that was noted, up to round-off."""
        if t <= 0:
            return float(self._first[self._late[i]] * t)
        after = min(bisect_left(self._times, t), len(self._times) - 1)
        is_nearer = t - self._times[after - 1] < self._times[after] - t
        return self._integrals[i][after - is_nearer]
