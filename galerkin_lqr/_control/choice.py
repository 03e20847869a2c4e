"""Which of the reduced controllers of one stage to return, if any."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

from .._base.errors import SolveError
from .judging import Verdict, judge
from .law import Law
from .loop import Loop
from .model import DEAR, Model, SampledPlant
from .reduction import Candidate, Reduction
from .settling import Stage

#: The shares of `tol` that the design's own resolution may use up, and that the costs' error may.
_MESH_SHARE, _MESH_SHARE_WHEN_DEAR, _ERROR_SHARE = 0.25, 0.6, 0.1
_USUAL_TOL = 0.01  # A looser one asks for fewer states, and not for a coarser design.
#: An optimum may fail on a finer model because it leans on its own mesh's modes, which its lowest
#: cuts do not. So many orders are tried then, before a finer design is.
_TRIES = 3
_STRIDE = (
    4  # The search for the lowest order advances by one part in this many, and then goes back.
)

Found = tuple[Law, Verdict]


class Choice:
    """Orders here count the states besides the integrators. None asks for a finer stage."""

    def __init__(self, plant: SampledPlant, stage: Stage, tol: float) -> None:
        self._plant, self._stage = plant, stage
        self._reduction = Reduction(stage.optimum)
        #: The factor on the best cost that is within `tol`, with room for the error of that cost.
        self._allowed = 1 + tol - min(stage.error, _ERROR_SHARE * tol)
        dear = stage.finer.model.size >= DEAR
        mesh = (_MESH_SHARE_WHEN_DEAR if dear else _MESH_SHARE) * min(tol, _USUAL_TOL)
        self._is_resolved = stage.cost <= (1 + mesh) * stage.best_cost or not stage.best_cost

    def lowest(self) -> Found | None:
        """The lowest order found within the tolerance."""
        stage, full = self._stage, self._reduction.full
        first, bound = self._first_promising(), self._allowed * stage.best_cost
        end = full if self._is_resolved or stage.is_last else min(first + _TRIES - 1, full)
        for order in _strides(first, end):
            for law, verdict in self._stable(self._promising(order), bound):
                if verdict.cost <= bound:
                    return law, verdict
        return self._best_up_to(full) if stage.is_last else None

    def of_order(self, states: int) -> Found | None:
        """A lower order can be the better one. It is then filled up with states that do nothing."""
        stage = self._stage
        if not (self._is_resolved or stage.is_last or self.lowest()):
            return None
        if found := self._best_up_to(states, fill=True):
            return found
        for order in range(states + 1, self._reduction.full + 1):
            for law, verdict in self._stable(self._reduction.of_order(order)):
                raise SolveError(
                    f"order is {states + law.integrators}, and no controller of so few states was "
                    f"found whose loop is stable. The lowest order that gives one is {law.order}, "
                    f"at {verdict.cost / (stage.best_cost or 1):.3g} times the best possible cost. "
                    f"Give order={law.order} or more, or leave order out."
                )
        return None

    def _best_up_to(self, states: int, fill: bool = False) -> Found | None:
        reduction, top = self._reduction, min(states, self._reduction.full)
        stable = [c for order in _strides(0, top) for c in reduction.of_order(order)]
        stable.sort(key=lambda candidate: Loop(self._finer, candidate.law).cost)
        return next(self._stable(reduction.filled(c, states) if fill else c for c in stable), None)

    def _first_promising(self) -> int:
        missed = -1
        for order in _strides(0, self._reduction.full):
            if self._promising(order):
                return next(k for k in range(missed + 1, order + 1) if self._promising(k))
            missed = order
        return self._reduction.full

    def _promising(self, order: int) -> list[Candidate]:
        """Those within the tolerance on the model that they were made on."""
        bound = self._allowed * self._stage.optimum.cost
        return [c for c in self._reduction.of_order(order) if c.cost <= bound]

    def _stable(self, candidates: Iterable[Candidate], bound: float = math.inf) -> Iterator[Found]:
        """On the PDE. Those that are over `bound` on the next level are not even judged."""
        for candidate in candidates:
            loop = Loop(self._finer, candidate.law)
            if loop.stable and loop.cost <= bound:
                verdict = judge(self._plant, candidate.law, first=self._stage.number)
                if verdict.stable:
                    yield candidate.law, verdict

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
