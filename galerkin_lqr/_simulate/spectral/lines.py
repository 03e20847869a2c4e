"""The exogenous inputs as straight lines, on equal steps and on their halves."""

import math

import numpy as np

from ..._base.arrays import Array
from ..exogenous import ExogenousInputs

#: The steps whose lines are fitted at once: of the longest, and of those that have been halved.
_LONG, _HALVED = 128, 8


class StepLines:
    """For steps of length `step` from `origin` on. They are asked for in the order of time."""

    def __init__(
        self, exogenous: ExogenousInputs, origin: float, step: float, t_end: float
    ) -> None:
        self._exogenous, self._origin, self._step, self._t_end = exogenous, origin, step, t_end
        self._blocks: dict[int, tuple[int, Array, Array]] = {}

    def __call__(self, depth: int, index: int) -> tuple[Array, Array]:
        """A row of each result of `ExogenousInputs.lines`, for a step halved `depth` times."""
        line, distances = self._fitted(0, index >> depth)
        if not depth:
            return line, distances
        if np.count_nonzero(distances):
            return self._fitted(depth, index)
        line, count = line.copy(), len(distances)
        line[:count] += line[count:] * (index % 2**depth * self._step / 2**depth)
        return line, distances

    def _fitted(self, depth: int, index: int) -> tuple[Array, Array]:
        first, lines, distances = self._blocks.get(depth, (0, (), ()))
        if index - first >= len(lines):
            step = self._step / 2**depth
            start = self._origin + index * step
            count = min(
                _HALVED if depth else _LONG, max(math.floor((self._t_end - start) / step), 1)
            )
            edges = np.minimum(start + step * np.arange(count + 1), self._t_end)
            fit = self._exogenous.lines if depth else self._exogenous.remembered_lines
            first, (lines, distances) = index, fit(edges)
            self._blocks[depth] = first, lines, distances
        return lines[index - first], distances[index - first]
