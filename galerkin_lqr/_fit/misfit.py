"""The residuals as a function of the constants, and their Jacobian."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._base.parallel import mapped
from .replay import Replay, Replayed, Resolution

#: A difference step changes the outputs by about this share of their swing. The jumps of a run
#: that changes its resolution lie far below that, and the curvature does not yet count.
_CHANGE = 0.01
#: The first, the shortest and the longest step, as shares of a range.
_FIRST_STEP, _SHORTEST, _LONGEST = 0.01, 1e-5, 0.04
#: Differences, as offsets in steps and the weights of the point itself and of those. Each list
#: starts with the best; the others serve beside a bound or a failure.
Stencil = tuple[tuple[int, ...], tuple[float, ...]]
FIRST_ORDER: list[Stencil] = [((1,), (-1, 1)), ((-1,), (1, -1))]
SECOND_ORDER: list[Stencil] = [
    ((-1, 1), (0, -0.5, 0.5)),
    ((1, 2), (-1.5, 2, -0.5)),
    ((-1, -2), (1.5, -2, 0.5)),
]
#: The latest trials are remembered: so many for each constant.
_REMEMBERED = 4
#: No output is weighted as if its misfit were under this share of its swing.
_LEAST_MISFIT = 1e-4


class UnitBox:
    """A *point* has a number from 0 to 1 for each free constant: on a log scale, if positive."""

    def __init__(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        self._ranges = ranges
        self.names = [name for name, (low, high) in ranges.items() if low < high]
        self._ends = np.array([ranges[name] for name in self.names]).reshape(-1, 2).T
        self._is_log = self._ends[0] > 0
        self._low, self._high = np.log(self._ends, where=self._is_log, out=self._ends.copy())

    def constants(self, point: Array) -> dict[str, float]:
        free = zip(self.names, self._values(point).tolist(), strict=True)
        return {name: low for name, (low, _) in self._ranges.items()} | dict(free)

    def slopes(self, point: Array) -> Array:
        """Of the free constants, by the point."""
        return (self._high - self._low) * np.where(self._is_log, self._values(point), 1)

    def _values(self, point: Array) -> Array:
        scaled = self._low + point * (self._high - self._low)
        return np.exp(scaled, where=self._is_log, out=scaled).clip(*self._ends)


class Misfit:
    """Simulated less measured outputs, each over its `scale`, as one vector without the gaps.

    It holds one output after the other, and in each the logs one after the other. It is NaN at a
    point where the plant fails.
    """

    def __init__(self, replay: Replay, box: UnitBox, count_trials: Callable[[int], object]) -> None:
        self._replay, self.box, self._count_trials = replay, box, count_trials
        columns = replay.outputs.values()
        self.measured = [np.array([log.columns[c] for c in columns]) for log in replay.logs]
        joined = np.hstack(self.measured)
        self._is_known = ~np.isnan(joined)
        self._values = joined[self._is_known]
        #: For each residual: its output, its row among those of all logs, and its log.
        self.output, self.row = np.nonzero(self._is_known)
        ends = np.cumsum([len(log.times) for log in replay.logs])
        self.log = np.searchsorted(ends, self.row, "right")
        swings = np.max([np.nanmax(y, axis=1) - np.nanmin(y, axis=1) for y in self.measured], 0)
        #: Of each output: its largest range in any log, and the unit of its residuals.
        self.swings = self.scales = np.where(swings > 0, swings, 1.0)
        self.resolutions = [Resolution()] * len(replay.logs)
        self.failures: list[Exception] = []
        self._steps = np.full(len(box.names), _FIRST_STEP)
        self._trials: dict[object, Replayed | None] = {}

    def __call__(self, point: Array) -> Array:
        return self.at_each([point])[0]

    def at_each(self, points: Sequence[Array]) -> list[Array]:
        return list(map(self._residuals, self.replayed(points)))

    def replayed(self, points: Sequence[Array], warns: bool = False) -> list[Replayed | None]:
        keys = [(point.tobytes(), *self.resolutions) for point in points]
        found = {key: self._trials.pop(key) for key in keys if key in self._trials}
        new = {
            k: self.box.constants(p) for k, p in zip(keys, points, strict=True) if k not in found
        }
        replay = partial(self._replay, self.resolutions, warns=warns)
        for key, result in zip(new, mapped("Runs", replay, list(new.values())), strict=True):
            found[key] = None if isinstance(result, Exception) else result
            self.failures += [result] if isinstance(result, Exception) else []
        self._count_trials(len(new))
        self._trials = dict(list((self._trials | found).items())[-_REMEMBERED * len(self._steps) :])
        return [found[key] for key in keys]

    def rms(self, residuals: Array) -> Array:
        """Of each output, in its own unit."""
        squares = np.bincount(self.output, residuals**2) / np.bincount(self.output)
        return np.asarray(self.scales * np.sqrt(squares))

    def reweigh(self, point: Array) -> None:
        """Let each output count by its own misfit, as maximum likelihood does."""
        self.scales = np.maximum(self.rms(self(point)), _LEAST_MISFIT * self.swings)

    def jacobian(self, point: Array, stencils: list[Stencil]) -> Array:
        """It resizes the steps that prove far off, and tries again if they were too long."""
        jacobian, steps = self.differences(point, stencils), self._steps
        peaks = np.abs(jacobian * (self.scales / self.swings)[self.output, None]).max(axis=0)
        wanted = np.clip(_CHANGE / np.maximum(peaks, _CHANGE), _SHORTEST, _LONGEST)
        self._steps = np.where(np.abs(np.log2(wanted / steps)) > 1, wanted, steps)
        return self.jacobian(point, stencils) if np.any(wanted < steps / 10) else jacobian

    def differences(self, point: Array, stencils: list[Stencil], stretch: float = 1) -> Array:
        """With steps of `stretch` times the usual."""
        here, steps = self(point), stretch * self._steps
        jacobian, left = np.zeros((len(here), len(point))), set(range(len(point)))
        for offsets, weights in stencils:
            near = {j: point + np.outer(offsets, np.diag(steps)[j]) for j in sorted(left)}
            near = {j: rows for j, rows in near.items() if rows.min() >= 0 and rows.max() <= 1}
            found = iter(self.at_each([row for rows in near.values() for row in rows]))
            for j in near:
                column = np.dot(weights, [here, *(next(found) for _ in offsets)]) / steps[j]
                if np.isfinite(column).all():
                    jacobian[:, j] = column
                    left.remove(j)
        return jacobian

    def _residuals(self, replayed: Replayed | None) -> Array:
        if replayed is None:
            return np.full(len(self._values), np.nan)
        differences = np.hstack(replayed.outputs)[self._is_known] - self._values
        return np.asarray(differences / self.scales[self.output])
