"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

_MEMORY = 8  # earlier steps that are mixed; each is kept twice, at the size of the gain
_PATIENCE = 4  # steps over which the rate of convergence is judged


class Anderson:
    """Proposes points, and raises `LinAlgError` once `budget` of them look too few.

    `corrected` turns a defect into the step of the plain iteration.
    """

    def __init__(self, budget: int, corrected: Callable[[Array], Array] = np.copy) -> None:
        self._budget, self._corrected = budget, corrected
        self._steps: list[Array] = []
        self._targets: list[Array] = []
        self._excesses: list[float] = []

    def next(self, point: Array, defect: Array, excess: float) -> Array:
        """The next point. `excess` is the factor by which the defect still has to fall."""
        self._refuse_slow_progress(excess)
        step = self._corrected(defect)
        self._steps = [*self._steps[-_MEMORY:], step.ravel()]
        self._targets = [*self._targets[-_MEMORY:], (point + step).ravel()]
        if len(self._steps) == 1:
            return point + step
        shares = np.linalg.lstsq(np.diff(self._steps, axis=0).T, self._steps[-1])[0]
        return (self._targets[-1] - shares @ np.diff(self._targets, axis=0)).reshape(point.shape)

    def _refuse_slow_progress(self, excess: float) -> None:
        self._excesses.append(excess)
        left = self._budget - len(self._excesses)
        hopeless = not np.isfinite(excess) or left <= 0
        if len(self._excesses) > _PATIENCE and not hopeless:
            best = min(self._excesses)
            rate = np.log(min(self._excesses[:-_PATIENCE]) / best) / _PATIENCE
            hopeless = rate * left < np.log(best)
        if hopeless:
            raise np.linalg.LinAlgError("the iteration converges too slowly")
