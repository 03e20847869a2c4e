"""Descent on a controller's matrices over a set of loops, by an interior-point method.

The objective is the logarithm of the worst cost ratio, plus a logarithmic barrier on each perturbed
loop's distance from instability. A perturbation that the controller does not bear yet is taken
only as far as it does. Its barrier then pushes that limit outwards, round after round.
"""

import math

import numpy as np

from ..._base.arrays import Array
from ..._riccati.balancing import Matrices
from .loop_set import LoopSet

#: The weight of the barrier for a perturbation that is borne: about the share of the cost that it
#: takes. One that is not starts at the second weight, which grows while progress is slow.
_HOLDING, _PUSHING, _GROWTH, _HARDEST = 1e-4, 2e-3, 4, 2.0
_SLOW_PROGRESS = 0.3  # in a round, as a share of the way that is left
_PUSHING_STEPS, _FINAL_STEPS, _ROUNDS = 40, 100, 14
_FIRST_STEP = 0.03  # in units in which a step of 1 would double the cost
_UNSTABLE = 3.0  # the rise in the objective that stands for an unstable loop
_FLAT = 1e-7  # a gain in one step that is not worth another
_WORTH_A_ROUND = 2e-4
#: This keeps a step from moving the pole of a state that hardly acts by many times its rate.
_TRUST = 1e-3
_REGULAR = 1e-7  # added to the Gramians, once their diagonals are 1


class Descent:
    """`work` is what all of its calls together may take, in the units of `LoopSet.work`.

    The worst cost ratio is kept under `ceiling`.
    """

    def __init__(self, loops: LoopSet, work: float, ceiling: float = math.inf) -> None:
        self.loops, self.work, self.ceiling = loops, work, ceiling

    def widened(self, core: Matrices) -> tuple[Matrices, bool]:
        """A controller that bears more of the perturbations, and whether it bears them whole."""
        loops, weight = self.loops, _PUSHING
        loops.refine(core)
        left = loops.reach_out(core)
        for _ in range(_ROUNDS):
            if not left or self.work <= 0 or weight > _HARDEST:
                break
            core = self._round(core, weight, _PUSHING_STEPS)[0]
            before, left = left, loops.reach_out(core)
            if left > (1 - _SLOW_PROGRESS) * before:
                if self._is_at_ceiling(core):
                    break
                weight *= _GROWTH
        return core, not left

    def cheapest(self, core: Matrices, rounds: int) -> Matrices:
        """A local minimum of the cost among the controllers that bear what `core` does."""
        for _ in range(rounds):
            core, gain = self._round(core, _HOLDING, _FINAL_STEPS)
            if gain < _WORTH_A_ROUND:
                break
        return core

    def _is_at_ceiling(self, core: Matrices) -> bool:
        trial = self.loops.trial(core, 0.0, 0.0)
        return trial is None or trial.ratios.max() - 1 > 0.8 * (self.ceiling - 1)

    def _round(self, core: Matrices, weight: float, steps: int) -> tuple[Matrices, float]:
        """L-BFGS on the present grid, which is then refined; and what the objective gained."""
        from scipy.optimize import minimize

        loops, order = self.loops, len(core[0])
        steps = min(steps, int(self.work / loops.work))
        start = np.block([list(core[:2]), list(core[2:])])

        def split(whole: Array) -> Matrices:
            top, bottom = whole[:order], whole[order:]
            return top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:]

        first = self._objective(core, weight)
        if first is None or steps < 1:
            return core, 0.0
        # The Gramians are the two Kronecker factors of the Gauss-Newton Hessian.
        rows, columns = loops.gramians(core)
        own = np.arange(order)
        rates = np.abs(1 - start[own, own]) + loops.angles[0]
        rows[own, own] += _TRUST / (columns[own, own] * rates**2 + np.finfo(float).tiny ** 0.5)
        rows, columns = _inverse_root(rows), _inverse_root(columns)
        rows, path = _FIRST_STEP * rows, [(first[0], core)]

        def objective(change: Array) -> tuple[float, Array]:
            self.work -= loops.work
            trial = split(start + rows @ change.reshape(start.shape) @ columns.T)
            if (found := self._objective(trial, weight)) is None:
                return _UNSTABLE, np.zeros(change.shape)
            if found[0] < path[-1][0]:
                path.append((found[0], trial))
            return found[0] - first[0], (rows.T @ found[1] @ columns).ravel()

        options = {"maxfun": steps, "ftol": _FLAT, "gtol": 0, "maxcor": 30}
        minimize(objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
        # A finer grid may show that the last steps went astray.
        for value, trial in (path[-1], path[len(path) // 2]):
            loops.refine(trial)
            if self._objective(trial, weight) is not None:
                return trial, first[0] - value
        return core, first[0] - path[-1][0]

    def _objective(self, core: Matrices, weight: float) -> tuple[float, Array] | None:
        with np.errstate(all="ignore"):
            trial = self.loops.trial(core, _HOLDING, weight)
        if trial is None or not (room := math.log(self.ceiling / trial.ratios.max())) > 0:
            return None
        value, (of_cost, of_barrier) = math.log(trial.worst) + trial.barrier, trial.gradients
        if math.isfinite(room):
            value, of_cost = value - weight / 4 * math.log(room), of_cost * (1 + weight / 4 / room)
        return (value, of_cost + of_barrier) if np.isfinite(of_cost + of_barrier).all() else None


def _inverse_root(gramian: Array) -> Array:
    """W with ``Wᵀ gramian W = I``, but for the directions in which nothing changes."""
    sizes = np.sqrt(np.diag(gramian))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gramian / np.outer(sizes, sizes))
    return np.asarray(vectors / np.sqrt(values.clip(0) + _REGULAR) / sizes[:, None])
