"""A feedback on one problem, and its worst case over a family or a list of them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import SolveError
from .._base.parallel import mapped
from .._base.threads import blas_threads
from .._control.controller import Controller
from .._control.family import Member, Members
from .._control.lqg.refinement import best_cost
from .._control.sampled import margins as on_models
from .._control.sampled.evaluation import evaluate, no_control
from .._control.sampled.loop import ClosedLoop
from .._control.sampled.small_gain import pde_loop, stable_up_to
from .._laplace.response.transfer import Transfer
from .._laplace.stability import margins, spectrum
from .._laplace.stability.loop import PdeLoop
from .._problem.problem import system_of
from .._solution.design import Design
from .._solution.solution import Solution, design_of
from .._system.system import System
from .._system.variants import with_speeds
from . import sampled
from .report import WORSE_THAN_NONE, Findings, MemberSweep

SpeedSearch = Callable[[tuple[float, float]], tuple[float, float]]


def findings_of(problem: Any, feedback: Solution | Controller) -> Findings:
    if isinstance(feedback, Controller):
        return sampled.findings(system_of(problem, signals=True), feedback)
    design, system = design_of(feedback), system_of(problem)
    system.refuse_unlike("feedback", design.system)
    loop = PdeLoop(Transfer(*design.feedback_on(system), closed=True))
    with blas_threads(0):
        verdict, poles, found = loop.verdict, spectrum.poles(loop), margins.of_loop(loop)
    search = partial(_speed_margin, design, system, on_models.speed_step(system, found))
    return Findings(verdict, poles, found, search)


def _speed_margin(
    design: Design, system: System, step: float, limits: tuple[float, float]
) -> tuple[float, float]:
    def is_stable(factor: float) -> bool:
        loop = PdeLoop(Transfer(*design.feedback_on(with_speeds(system, factor)), closed=True))
        return loop.verdict.stable

    low, high = (
        on_models.stable_until(is_stable, on_models.steps_to(to, step), sampled.SPEED_HALVINGS)
        for to in limits
    )
    return low[0], high[0]


@dataclass(frozen=True, eq=False)
class MemberLoop:
    """One member's loop. What it does not have is NaN or None."""

    stable: bool
    decay: float = math.nan
    margins: "margins.Margins | None" = None
    speed_search: SpeedSearch | None = None
    checked_to: float = math.inf
    ratio: float = math.nan
    open_loop_ratio: float = math.nan
    is_worse_than_none: bool = False

    @property
    def badness(self) -> float:
        """The cost ratio; or, without one, a measure that grows as the slowest mode slows."""
        if not self.stable:
            return math.inf
        if math.isfinite(self.ratio):
            return self.ratio
        return 1 / self.decay if 0 < self.decay < math.inf else np.finfo(float).tiny


def worst_case(given: Any, feedback: Solution | Controller) -> Findings:
    """The findings on the worst member, with the least margins of any."""
    members = Members(given, partial(_member_loop, feedback))
    loops = members.results
    while members.axes and all(loop.stable for loop in loops):
        bandwidths = [on_models.bandwidth_of(loop.margins) if loop.margins else 0 for loop in loops]
        if not members.refine(bandwidths, [loop.badness for loop in loops]):
            members.warn_if_coarse()
            break
    worst = max(range(len(loops)), key=lambda j: (loops[j].badness, -np.nan_to_num(loops[j].decay)))
    found = members.members[worst].apply(lambda member: findings_of(member.problem, feedback))
    sweep = MemberSweep(
        scope=members.scope,
        labels=[member.label for member in members.members],
        stable=np.array([loop.stable for loop in loops]),
        ratios=np.array([loop.ratio for loop in loops]),
        open_loop_ratios=np.array([loop.open_loop_ratio for loop in loops]),
        decay=np.array([loop.decay for loop in loops]),
        worse_than_none=np.array([loop.is_worse_than_none for loop in loops]),
        worst=worst,
    )
    if not found.verdict.stable:
        return replace(found, sweep=sweep)
    others = [loop for j, loop in enumerate(loops) if j != worst]
    checked_to = min(found.verdict.checked_to, *(loop.checked_to for loop in loops))
    searches = [found.speed_search, *(loop.speed_search for loop in others if loop.speed_search)]
    return replace(
        found,
        verdict=replace(found.verdict, checked_to=checked_to),
        margins=_least([found.margins, *(loop.margins for loop in others if loop.margins)]),
        speed_search=partial(_common_speed_margin, searches),
        sweep=sweep,
    )


def _member_loop(feedback: Solution | Controller, member: Member) -> MemberLoop:
    if isinstance(feedback, Solution):
        found = findings_of(member.problem, feedback)
        decay, verdict = -found.poles.real.max(initial=-np.inf), found.verdict
        return MemberLoop(
            verdict.stable, decay, found.margins, found.speed_search, verdict.checked_to
        )
    system = member.system
    law = sampled.checked_law(system, feedback)
    try:
        plant = sampled.sampled_plant(system, feedback)
        modelled = evaluate(plant, law)
    except SolveError:  # No sampled loop is stable on that plant.
        return MemberLoop(False)
    with blas_threads(0):
        decay, loop = -modelled.poles().real.max(initial=-np.inf), modelled.loops[1]
        if not modelled.stable:  # Where the models are in doubt, the PDE decides.
            return MemberLoop(not modelled.certain and pde_loop(system, law).verdict.stable, decay)
        if not (checked_to := stable_up_to(plant, modelled)):
            return MemberLoop(False)
        own = on_models.loop_margins(loop)
        open_loop = ClosedLoop(plant[modelled.number].model, no_control(plant)).cost
    best = math.nan
    if system.signals.sizes.size and system.signals.noise.all():
        with suppress(SolveError):
            best = best_cost(plant, law.held, law.weights) or math.nan
    search = partial(
        sampled.speed_margin, system, law, modelled.number, on_models.speed_step(system, own)
    )
    is_worse = (
        best > 0 and modelled.cost - modelled.integral_cost > (1 + WORSE_THAN_NONE) * open_loop
    )
    return MemberLoop(
        True, decay, own, search, checked_to, modelled.cost / best, open_loop / best, is_worse
    )


def _least(each: Sequence[margins.Margins]) -> margins.Margins:
    return replace(
        min(each, key=lambda one: one.phase),
        gain=on_models.common_range(one.gain for one in each),
        delay=min(one.delay for one in each),
        sensitivity_peak=max(one.sensitivity_peak for one in each),
    )


def _common_speed_margin(
    searches: list[SpeedSearch], limits: tuple[float, float]
) -> tuple[float, float]:
    """The first member narrows the search for the others."""
    limits = searches[0](limits)
    return on_models.common_range(
        [limits, *mapped("Speeds", partial(_search, limits), searches[1:])]
    )


def _search(limits: tuple[float, float], search: SpeedSearch) -> tuple[float, float]:
    return search(limits)
