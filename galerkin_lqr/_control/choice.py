"""Which of the reduced controllers of one stage to return, if any."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from .._base.errors import SolveError
from .judging import Verdict, judge
from .law import Law
from .loop import Loop
from .model import DEAR, Model, SampledPlant
from .polishing import polished
from .proof import stable_up_to
from .reduction import Candidate, Reduction
from .settling import Stage

#: The shares of `tol` that the design's own resolution may use up, and that is kept for the error
#: of the costs themselves.
_MESH_SHARE, _MESH_SHARE_WHEN_DEAR, _ERROR_SHARE = 0.25, 0.6, 0.07
_USUAL_TOL = 0.01  # A looser one asks for fewer states, and not for a coarser design.
#: An optimum may fail on a finer model because it leans on its own mesh's modes, which its lowest
#: cuts do not. So many orders are tried then, before a finer design is.
_TRIES = 3
_STRIDE = 4  # A search through the orders advances by one part in this many.
_FINALISTS = 24  # of the cuts up to a given order, which go on to the finer model


class Found(NamedTuple):
    law: Law
    verdict: Verdict
    #: The frequency up to which the loop is shown stable; inf, unless the work allowed ran out.
    stable_up_to: float


class Choice:
    """Orders here count the states besides the integrators. None asks for a finer stage."""

    def __init__(self, plant: SampledPlant, stage: Stage, tol: float) -> None:
        self._plant, self._stage = plant, stage
        self._reduction = Reduction(stage.optimum)
        self._allowed = 1 + (1 - _ERROR_SHARE) * tol
        dear = stage.finer.model.size >= DEAR
        mesh = (_MESH_SHARE_WHEN_DEAR if dear else _MESH_SHARE) * min(tol, _USUAL_TOL)
        self._is_resolved = stage.cost <= (1 + mesh) * stage.best_cost or not stage.best_cost

    def lowest(self) -> Found | None:
        """The lowest order found within the tolerance."""
        stage, bound = self._stage, self._allowed * self._stage.best_cost
        if found := next(self._stable(self._promising(), bound), None):
            return found
        return self._best_up_to(self._reduction.full) if stage.is_last else None

    def of_order(self, states: int) -> Found | None:
        stage = self._stage
        if not (self._is_resolved or stage.is_last or self.lowest()):
            return None
        if found := self._best_up_to(states):
            return found
        for order in range(states + 1, self._reduction.full + 1):
            if self._reduction.of_order(order) and (found := self._best_up_to(order)):
                law, verdict, _ = found
                raise SolveError(
                    f"order is {states + law.integrators}, and no controller of so few states was "
                    f"found whose loop is stable. The lowest order that gave one is {law.order}, "
                    f"at {verdict.cost / (stage.best_cost or 1):.3g} times the best possible cost. "
                    f"Give order={law.order} or more, or leave order out."
                )
        return None

    def _best_up_to(self, states: int) -> Found | None:
        """A lower order can be the better one. It is then filled up with states that do nothing."""
        reduction, top = self._reduction, min(states, self._reduction.full)
        cuts = [cut for order in _strides(0, top) for cut in reduction.of_order(order)]
        cuts = sorted(cuts, key=lambda cut: cut.cost)[:_FINALISTS]
        starts = dict.fromkeys(cuts[:1] + reduction.of_order(top)[:1])
        cuts += map(self._polished, starts)
        cuts.sort(key=lambda cut: Loop(self._finer, cut.law).cost)
        return next(self._stable(reduction.filled(cut, states) for cut in cuts), None)

    def _promising(self) -> Iterator[Candidate]:
        """Those within the tolerance on the model that they were made on, by rising order."""
        stage, reduction = self._stage, self._reduction
        bound, missed = self._allowed * stage.optimum.cost, -1

        def cuts(order: int) -> list[Candidate]:
            return [cut for cut in reduction.of_order(order) if cut.cost <= bound]

        for stride in _strides(0, reduction.full):
            if cuts(stride):
                break
            missed = stride
        first = next(filter(cuts, range(missed + 1, stride + 1)), reduction.full)

        # Below that order, bisect for the lowest that polishing brings within the bound.
        orders, lower = [order for order in range(first) if reduction.of_order(order)], []
        while orders:
            middle = len(orders) // 2
            candidate = self._polished(reduction.of_order(orders[middle])[0])
            if candidate.cost <= bound:
                lower.append(candidate)
            orders = orders[:middle] if candidate.cost <= bound else orders[middle + 1 :]
        yield from reversed(lower)

        patient = self._is_resolved or stage.is_last
        last = reduction.full if patient else min(first + _TRIES - 1, reduction.full)
        for order in _strides(first, last):
            yield from cuts(order)

    def _polished(self, start: Candidate) -> Candidate:
        return self._reduction.candidate(polished(self._reduction.optimum, start.core))

    def _stable(self, candidates: Iterable[Candidate], bound: float = math.inf) -> Iterator[Found]:
        """Those that are stable on the PDE, and cost no more than `bound` there."""
        for candidate in candidates:
            loop = Loop(self._finer, candidate.law)
            if not (loop.stable and loop.cost <= bound):
                continue
            verdict = judge(self._plant, candidate.law, first=self._stage.number)
            holds = verdict.stable and verdict.cost <= bound
            if holds and (frequency := stable_up_to(self._plant, verdict)):
                yield Found(candidate.law, verdict, frequency)

    @cached_property
    def _finer(self) -> Model:
        return self._stage.finer.condensed().model


def _strides(first: int, last: int) -> Iterator[int]:
    """From `first` to `last`, one by one at the start, and then in ever longer steps."""
    order = first
    while order < last:
        yield order
        order += max(1, (order - first) // _STRIDE)
    yield last
