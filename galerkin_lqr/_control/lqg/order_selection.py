"""Which of the reduced controllers of one stage to return, if any."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.errors import SolveError
from ..._riccati.balancing import Matrices
from ..sampled.evaluation import LoopEvaluation, evaluate
from ..sampled.model import EXPENSIVE_DOFS
from ..sampled.small_gain import stable_up_to
from ..state_space import StateSpaceController
from .descent import Descent
from .factors import CoprimeFactors
from .loop_set import LoopSet
from .reduction import Candidate, Reduction
from .refinement import Stage

#: The shares of `tol` that the design's own resolution may use up, and that is kept for the error
#: of the costs themselves.
_MESH_SHARE, _MESH_SHARE_IF_EXPENSIVE, ERROR_SHARE = 0.25, 0.6, 0.07
_USUAL_TOL = 0.01  # A looser one asks for fewer states, and not for a coarser design.
#: An optimum may fail on a finer model because it leans on its own mesh's modes, which its lowest
#: cuts do not. So many orders are tried then, before a finer design is.
_TRIES = 3
#: A search through the orders advances by one part in so many. It doubles the order while the
#: excess cost is over so many times what is allowed.
_STRIDE, _FAR = 4, 4
_HIGHEST_OPTIMIZED = 32  # With more states, the work allowed for a descent makes no headway.
#: If the last model leaves `tol` unmet and its optimum has over so many states, only so many orders
#: are tried for the cheapest.
_MANY_STATES, _FEW_ORDERS = 64, 10
_WORK, _ROUNDS = 0.1, 2  # for the descent from one cut, in the units of `LoopSet.work`
_LEAST_GAIN = 1e-6  # the share of the cost that more states must save, however exact the costs


class VerifiedController(NamedTuple):
    core: Matrices
    law: StateSpaceController
    verdict: LoopEvaluation
    #: The frequency up to which the loop is shown stable; inf, unless the work allowed ran out.
    stable_up_to: float


class OrderSelection:
    """Orders here count the states besides the integrators. None asks for a finer stage."""

    def __init__(self, stage: Stage, tol: float) -> None:
        self._plant, self._stage = stage.plant, stage
        self.reduction = Reduction(stage.optimum)
        self._allowed = 1 + (1 - ERROR_SHARE) * tol
        is_expensive = stage.finer.model.size >= EXPENSIVE_DOFS
        mesh = (_MESH_SHARE_IF_EXPENSIVE if is_expensive else _MESH_SHARE) * min(tol, _USUAL_TOL)
        self._is_resolved = stage.cost <= (1 + mesh) * stage.best_cost or not stage.best_cost
        self._resolution = float(np.clip(stage.error, _LEAST_GAIN, _USUAL_TOL))
        self._costs: dict[Candidate, float] = {}
        self._optimized_from: dict[Candidate, Candidate] = {}

    def lowest(self) -> VerifiedController | None:
        """The lowest order found within the tolerance."""
        stage, bound = self._stage, self._allowed * self._stage.best_cost
        full = self.reduction.full
        is_large = full > _MANY_STATES
        is_hopeless = is_large and stage.is_last and stage.cost > bound
        if not is_hopeless and (found := next(self._stable(self._promising(), bound), None)):
            return found
        if not stage.is_last:
            return None
        if is_large:
            return self._best_of([0, *map(round, np.geomspace(1, full, _FEW_ORDERS).tolist())])
        return self._best_of(range(full + 1))

    def of_order(self, states: int) -> VerifiedController | None:
        """The cheapest of at most so many states, filled up with states that do nothing."""
        stage = self._stage
        if not (self._is_resolved or stage.is_last or self.lowest()):
            return None
        if found := self._best_of(range(min(states, self.reduction.full) + 1)):
            return found._replace(law=found.law.filled(states + found.law.integrators))
        for order in range(states + 1, self.reduction.full + 1):
            if found := self._best_of(range(order + 1)):
                law, verdict = found.law, found.verdict
                raise SolveError(
                    f"order is {states + law.integrators}, and no controller of so few states was "
                    f"found whose loop is stable. The lowest order that gave one is {law.order}, "
                    f"at {verdict.cost / (stage.best_cost or 1):.3g} times the best possible cost. "
                    f"Give order={law.order} or more, or leave order out."
                )
        return None

    def _best_of(self, orders: Sequence[int]) -> VerifiedController | None:
        """The best on the finer model. If it costs more on the PDE, the ranking is made again."""
        evaluated: dict[Candidate, VerifiedController] = {}
        while (best := self._last_improvement(orders)) and best not in evaluated:
            found = next(self._stable([best]), None)
            cost = found.verdict.cost if found else math.inf
            if cost > (1 + self._resolution / 2) * self._costs[best]:
                self._costs[best] = cost
            if found:
                evaluated[best] = found
        return evaluated[best] if best else None

    def _last_improvement(self, orders: Sequence[int]) -> Candidate | None:
        """Every call walks the same way up from order 0, and changes its mind only for a gain
        beyond the error of the costs. So a higher order never costs more than a lower one.
        """
        best, bar = None, math.inf
        for order in orders:
            if bar <= self._stage.best_cost:
                break
            cheapest = min(self._candidates(order), key=self._costs.__getitem__, default=None)
            if cheapest and self._costs[cheapest] < bar:
                best, bar = cheapest, (1 - self._resolution) * self._costs[cheapest]
        return best

    def _candidates(self, order: int) -> list[Candidate]:
        """The cuts of this order, and the best of them optimized. `_costs` has the cost of each."""
        cuts = self.reduction.of_order(order)
        cuts = [*cuts, *map(self._optimized, cuts[:1])]
        for cut in cuts:
            if cut not in self._costs:
                self._costs[cut] = self._stage.finer.condensed.cost_of(cut.law)
        return cuts

    def _promising(self) -> Iterator[Candidate]:
        """Those within the tolerance on the model that they were made on, by rising order."""
        stage, reduction = self._stage, self.reduction
        bound, missed = self._allowed * stage.optimum.cost, -1

        def cuts(order: int) -> list[Candidate]:
            return [cut for cut in reduction.of_order(order) if cut.cost <= bound]

        order = 0
        while not cuts(order) and order < reduction.full:
            least = min((cut.cost for cut in reduction.of_order(order)), default=bound)
            is_far = least - stage.optimum.cost > _FAR * (bound - stage.optimum.cost)
            stride = max(1, order if is_far else order // _STRIDE)
            missed, order = order, min(order + stride, reduction.full)
        first = bisect_left(range(order), True, missed + 1, key=lambda k: bool(cuts(k)))

        # Below that order, bisect for the lowest that optimization brings within the bound.
        orders, lower = list(range(first)), []
        while orders:
            middle = min(len(orders) // 2, _HIGHEST_OPTIMIZED)
            if orders[middle] > _HIGHEST_OPTIMIZED:
                break
            if not (starts := reduction.of_order(orders[middle])):
                del orders[middle]
            elif (candidate := self._optimized(starts[0])).cost <= bound:
                lower.append(candidate)
                del orders[middle:]
            else:
                del orders[: middle + 1]
        yield from reversed(lower)

        patient = self._is_resolved or stage.is_last
        last = reduction.full if patient else min(first + _TRIES - 1, reduction.full)
        for order in _strides(first, last):
            yield from cuts(order)

    def _optimized(self, start: Candidate) -> Candidate:
        if start not in self._optimized_from:
            core = start.core
            if self.reduction.optimum.cost and len(core[0]) <= _HIGHEST_OPTIMIZED:
                loops = LoopSet([self._factors], [], self._plant.dead_periods)
                loops.refine(core)
                core = Descent(loops, _WORK).cheapest(core, _ROUNDS)
            self._optimized_from[start] = self.reduction.candidate(core)
        return self._optimized_from[start]

    def _stable(
        self, candidates: Iterable[Candidate], bound: float = math.inf
    ) -> Iterator[VerifiedController]:
        """Those that are stable on the PDE, and cost no more than `bound` there."""
        for candidate in candidates:
            cost = self._stage.finer.condensed.cost_of(candidate.law)
            if math.isinf(cost) or cost > bound:
                continue
            verdict = evaluate(self._plant, candidate.law, first=self._stage.number)
            holds = verdict.stable and verdict.cost <= bound
            if holds and (frequency := stable_up_to(self._plant, verdict)):
                yield VerifiedController(candidate.core, candidate.law, verdict, frequency)

    @cached_property
    def _factors(self) -> CoprimeFactors:
        return CoprimeFactors(self.reduction.optimum.model, self.reduction.optimum)


def _strides(first: int, last: int) -> Iterator[int]:
    """From `first` to `last`, one by one at the start, and then in ever longer steps."""
    order = first
    while order < last:
        yield order
        order += max(1, (order - first) // _STRIDE)
    yield last
