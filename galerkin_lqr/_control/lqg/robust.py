"""Controllers for a set of plants and margins: descend, check all, add the worst, and repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..._base.log import logged
from ..._riccati.balancing import Matrices
from ..family import Members
from ..sampled.margins import Robustness
from ..state_space import StateSpaceController
from .budget import FACTORS_WORK, Budget
from .descent import Descent
from .loop_set import LoopSet, Perturbation
from .member import DesignMember
from .starts import Starts

#: The orders at which the `Starts` are tried. At the others, the last result gets another state.
_FRESH_ORDERS = (0, 2, 4, 6, 9, 12, 16)
_USUAL_ORDER, _HIGHEST_ORDER = 6, 24  # The search goes on at least to the first, and at most.
_WORK = 1.5  # for each start, in the units of `LoopSet.work`
_CHECKS = 6  # rounds of descent and check, for each start
_ADDED = 4  # members that one check may add to the descent
#: A member joins the descent once its ratio is this share over that of those in it.
_WORSE = 2e-3
_FINAL_ROUNDS = 3
#: A goal lies a little past what the user asked for. This share of it may be missed.
_SPARE = 0.01
#: For the margins that were not asked for: the descents from the optimum's cuts, and all work.
_DEFAULT_WORK, _DEFAULT_BUDGET = 1.5, 6.5
#: What more states have to add to a `_score`, if some loop is safe, and if all are fragile.
_CLEARLY_SAFER, _FAR_SAFER = 0.1, 0.3
#: The orders of the cautious starts, and the shares of the margins that they are asked for in turn.
_RETREAT = (6, 1.0), (9, 1.0), (9, 0.5), (9, 0.25), (12, 0.5), (6, 0.25)
#: A descent can end in a poor local minimum. So the retreat ends only when so many have left an
#: excess cost of over so many times what is allowed.
_FAR_MISSES, _FAR_OVER = 2, 4

Goals = tuple[Robustness, Robustness]


@dataclass(frozen=True, eq=False)
class Result:
    core: Matrices
    law: StateSpaceController
    #: Each member's cost over its best.
    ratios: list[float]
    #: The least over the members, as far as the goal asked.
    robustness: Robustness

    @property
    def worst(self) -> float:
        return max(self.ratios)


class RobustDesign:
    """Orders here count the states besides the integrators."""

    def __init__(self, members: Members[DesignMember]) -> None:
        self.members, self.centre = members, members.results[0]
        self._starts = Starts(self.centre, self.ratios)
        #: The members in the descent. The others are only checked.
        self._active, self.work = [self.centre], 0.0
        #: Only the search for the default margins has a limit on all of its work.
        self._budget, self._factored = Budget(), set[object]()
        #: The best margins that a loop had, if it was stable on all members.
        self.closest: Robustness | None = None
        self._perturbations: dict[tuple[object, complex], Perturbation] = {}

    def cheapest(self, goal: Robustness, tol: float, highest: int | None) -> list[Result]:
        """Controllers of several orders that meet the goal, the cheapest first.

        If the best turns out worse between a family's members, the descent goes on with those.
        """
        results, enough = list(self._by_order(goal, tol, highest))[::-1], goal.widened(-_SPARE)
        for _ in range(_CHECKS if results else 0):
            law, count = results[0].law, len(self.members.results)
            worst = max(self.between(law))
            new = self.members.results[count:] if goal != Robustness() else []
            has_margins = (m.measure(law, goal.speed).robustness.meets(enough) for m in new)
            if worst <= (1 + _WORSE) * results[0].worst and all(has_margins):
                break
            close = [each for each in results if each.worst < (1 + 2 * tol) * results[0].worst]
            again = [self.meet(each.core, goal, _WORK) for each in close]
            met = [each for each in again if each and each.robustness.meets(enough)]
            if not met:
                return results[len(close) :]
            results = sorted(met, key=lambda each: each.worst) + results[len(close) :]
        return results

    def _by_order(self, goal: Robustness, tol: float, highest: int | None) -> Iterator[Result]:
        """The way is the same for any `highest`, so a higher order never costs more."""
        best, last_gain, plain = None, 0, self._starts.reductions[0]
        for order in range(min(_HIGHEST_ORDER if highest is None else highest, _HIGHEST_ORDER) + 1):
            starts = (
                [] if best is None else [self._starts.with_more_states(best.core, best.law, order)]
            )
            starts += self._starts.of_order(order) if order in _FRESH_ORDERS else []
            for start in starts:
                with logged(f"Robust descent at order {order}") as entry:
                    found = self.meet(start, goal, _WORK)
                    meets = found is not None and found.robustness.meets(goal.widened(-_SPARE))
                    entry.outcome = (
                        f"{found.worst:.5g} times the best" if found and meets else "failed"
                    )
                if found and meets and (best is None or found.worst < best.worst):
                    if best is None or found.worst < best.worst / (1 + tol / 2):
                        last_gain = order
                    yield (best := found)
            # A stabilizing controller may need more states than any that is tried as a rule.
            is_ample = best is not None or order >= 2 * _USUAL_ORDER and plain.of_order(order)
            if best is not None and best.worst < 1 + tol / 2:
                return
            if is_ample and order >= max(_USUAL_ORDER, last_gain + 2):
                return

    def safest(self, starts: list[Matrices], ceiling: float, goals: Goals) -> list[Result]:
        """Controllers with a worst ratio under `ceiling`, those with the best margins first.

        The `goals` are the least that is safe, and what is aimed at. The `starts` come by rising
        order. If none gets to the first goal, the way back from a cautious controller is tried.
        """
        found: list[tuple[int, Result]] = []
        self.work, self._budget = _DEFAULT_WORK, Budget(_DEFAULT_BUDGET)
        for number, core in enumerate(starts):
            found += [(number, result) for result in self._towards(goals, core, ceiling)]
            is_spent = self.work <= 0 or not self._budget.affords_a_start()
            if is_spent or any(result.robustness.meets(goals[1]) for _, result in found):
                break
        is_safe = any(result.robustness.meets(goals[0]) for _, result in found)
        if not is_safe and len(self.members.results) == 1 and self.centre.is_stable:
            found += [(1, result) for result in self._from_caution(goals, ceiling)]
        price = (
            _CLEARLY_SAFER if any(r.robustness.meets(goals[0]) for _, r in found) else _FAR_SAFER
        )
        found.sort(key=lambda p: price * p[0] - sum(_score(p[1].robustness, g) for g in goals))
        return [result for _, result in found]

    def _towards(self, goals: Goals, core: Matrices, ceiling: float) -> Iterator[Result]:
        self._perturbations = {}
        for goal in goals:
            with logged(f"Descent to the default margins at order {len(core[0])}") as entry:
                result = self.meet(core, goal, self.work, ceiling)
                entry.outcome = f"{result.worst:.5g} times the best" if result else "failed"
            if result is None or result.worst > ceiling * (1 + _WORSE / 2):
                return
            yield result
            if not result.robustness.meets(goal):
                return
            core = result.core

    def _from_caution(self, goals: Goals, ceiling: float) -> Iterator[Result]:
        """Ask for less and less of the first goal, until the cost is under `ceiling`."""
        if not self._budget.affords_a_start(self._starts.work):
            return
        self._budget.left -= self._starts.work
        far_misses, far_over = 0, 1 + _FAR_OVER * (ceiling - 1)
        for order, share in _RETREAT:
            if far_misses == _FAR_MISSES or not self._budget.affords_a_start():
                return
            if not (starts := self._starts.of_order(order)):
                continue
            self._perturbations, goal = {}, goals[0].widened(share - 1)
            with logged(f"Descent from a cautious start, for {share:.0%} of the margins") as entry:
                result = self.meet(starts[-1], goal, _DEFAULT_WORK / 2, too_dear=far_over)
                entry.outcome = f"{result.worst:.5g} times the best" if result else "failed"
            if result is None or result.worst > far_over:
                far_misses += 1
            elif result.worst < ceiling:
                yield result
                if result.robustness.meets(goal):
                    self.work = _DEFAULT_WORK / 2
                    yield from self._towards(goals, result.core, ceiling)
                    return

    def meet(
        self,
        core: Matrices,
        goal: Robustness,
        work: float,
        ceiling: float = math.inf,
        too_dear: float = math.inf,
    ) -> Result | None:
        """The cheapest controller near `core` that meets the goal, or else the closest to it.

        None if none was found that is stable on every member, or if a descent ends at a worst ratio
        that is `too_dear`. Under a `ceiling` on that ratio, any that meets the goal will do.
        """
        result, is_whole, self.work = None, True, work
        for check in range(_CHECKS + 1):
            law = self.centre.wiring.law(core, self.centre.plant.dt)
            ratios = self.ratios(law)
            if check and too_dear < max(ratios) < math.inf:
                return None
            has_news = self._activate(ratios)
            if math.isfinite(max(ratios)):
                robustness, is_new = self._check_margins(law, goal, is_thorough=math.isinf(ceiling))
                result, has_news = Result(core, law, ratios, robustness), has_news or is_new
                if robustness.meets(goal) and max(ratios) < ceiling < math.inf:
                    break
            if check == _CHECKS or not is_whole or (check and not has_news):
                break
            if min(self.work, self._budget.for_descent) <= 0:
                break
            if not math.isfinite(max(ratios)):
                core = self._stabilized(core)
            loops = self._loops(self._active, [*self._perturbations.values()])
            loops.refine(core)
            if not loops.stable(core):
                break
            descent = self._descent(loops, ceiling)
            core, is_whole = descent.widened(core)
            if is_whole:
                core = descent.cheapest(core, _FINAL_ROUNDS if math.isinf(ceiling) else 1)
            self._charge(descent)
        return result

    def _descent(self, loops: LoopSet, ceiling: float = math.inf) -> Descent:
        self.work = min(self.work, self._budget.for_descent)
        return Descent(loops, self.work, ceiling)

    def _charge(self, descent: Descent) -> None:
        self._budget.left -= self.work - descent.work
        self.work = descent.work

    def has_on_the_pde(self, law: StateSpaceController, asked: Robustness) -> bool:
        """Whether each member's model has these margins, and the PDE on those in the descent."""
        if asked == Robustness():
            return True
        on_models = (m.measure(law, asked.speed).robustness for m in self.members.results)
        on_pde = (member.has_on_the_pde(law, asked) for member in self._active)
        return Robustness.least_of(on_models).meets(asked) and all(on_pde)

    def _stabilized(self, core: Matrices) -> Matrices:
        """Widen a design for the centre until it bears the other active members."""
        others = [Perturbation(self.centre.factors, member.factors) for member in self._active[1:]]
        descent = self._descent(self._loops([self.centre], others))
        core = descent.widened(core)[0]
        self._charge(descent)
        return core

    def _loops(self, members: list[DesignMember], perturbations: list[Perturbation]) -> LoopSet:
        dead_periods = max(member.plant.dead_periods for member in self._active)
        factors = [member.factors for member in members]
        return LoopSet(factors, perturbations, dead_periods)

    def ratios(self, law: StateSpaceController) -> list[float]:
        return [member.ratio(law) for member in self.members.results]

    def between(self, law: StateSpaceController) -> list[float]:
        """The ratios, with those of the further members that this controller calls for."""
        results, ratios, bandwidths = self.members.results, self.ratios(law), list[float]()
        while self.members.axes and math.isfinite(max(ratios)):
            bandwidths += [member.bandwidth(law) for member in results[len(bandwidths) :]]
            if not self.members.refine(bandwidths, ratios):
                break
            ratios = ratios + [member.ratio(law) for member in results[len(ratios) :]]
        return ratios

    def _activate(self, ratios: list[float]) -> bool:
        """Bring the worst members into the descent, and say whether there were any."""
        pairs = list(zip(self.members.results, ratios, strict=True))
        bar = (1 + _WORSE) * max(ratio for member, ratio in pairs if member in self._active)
        worse = [m for m, r in sorted(pairs, key=lambda p: -p[1]) if r > bar or math.isinf(r)]
        worse = [member for member in worse if member not in self._active]
        self._active += worse[:_ADDED]
        return bool(worse)

    def _check_margins(
        self, law: StateSpaceController, goal: Robustness, is_thorough: bool
    ) -> tuple[Robustness, bool]:
        """The least margins; and whether the members that fall furthest short brought new loops."""
        if goal == Robustness():
            return goal, False
        members = self.members.results if is_thorough else self._active
        each = {member: member.measure(law, goal.speed) for member in members}
        work = sum(measured.work for measured in each.values())
        self.work -= 0 if is_thorough else work
        self._budget.charge_check(work)
        least = Robustness.least_of(measured.robustness for measured in each.values())
        if self.closest is None or _score(least, goal) > _score(self.closest, goal):
            self.closest = least
        if self.work <= 0 and not is_thorough:  # No descent will follow.
            return least, False
        weak = [member for member in each if not each[member].robustness.meets(goal)]
        count = len(self._perturbations)
        for member in sorted(weak, key=lambda m: _score(each[m].robustness, goal))[:_ADDED]:
            self._active += [member] * (member not in self._active)
            for other in member.perturbations(goal, each[member]):
                self._perturbations.setdefault((other.target, other.gain), other)
                if other.target is not other.base and other.target not in self._factored:
                    self._factored.add(other.target)
                    self._budget.left -= FACTORS_WORK * other.target.model.size**3
        return least, len(self._perturbations) > count


def _score(robustness: Robustness, goal: Robustness) -> float:
    shares = robustness.shares_of(goal).values()
    return min(shares) + sum(shares)
