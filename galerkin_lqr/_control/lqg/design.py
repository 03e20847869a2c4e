"""The verb: `lqg`."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ProblemError, warn
from ..._base.parallel import mapped
from ..._base.progress import progress
from ..._base.threads import blas_threads
from ..._base.tolerances import UNSETTLED_COST
from ..._problem.problem import Problem, steady_signals_of, system_of
from ..controller import Controller, DesignRecord, controller_of
from ..family import Family, Member, Members
from ..sampled.evaluation import evaluate
from ..sampled.margins import AIMED_AT, Robustness
from ..sampled.mesh import USUAL_LIMIT
from ..sampled.model import SampledPlant
from ..sampled.small_gain import stable_up_to
from ..state_space import StateSpaceController
from .member import DesignMember
from .order_selection import ERROR_SHARE, OrderSelection, VerifiedController
from .refinement import stages
from .request import KEYWORDS, MarginRequest
from .robust import Result, RobustDesign

_MORE_STATES = (2, 4)  # that the default design may add for its margins
_LONG_DELAY = 100  # periods, from which a warning names the delay as its likely cause
_MOST_STATES = 1000  # far beyond any design's need, and still quick to simulate and assess


def lqg(
    problem: Problem | Family | Sequence[Problem],
    dt: float,
    *,
    integral_action: Mapping[str, float] | None = None,
    order: int | None = None,
    tol: float = 0.01,
    gain_margin: float | tuple[float, float] | None = None,
    phase_margin: float | None = None,
    speed_margin: float | tuple[float, float] | None = None,
    R_rate: ArrayLike = 0,
) -> Controller:
    """Design a small sampled controller that reads the problem's sensors.

    It starts from the LQG design on a Galerkin model, which is reduced by balanced truncation and
    tuned by descent. The loop that it closes on the PDE is stable. By default, `tol` is spent first
    on margins: a factor of 1.5, 30 degrees, speeds 10% off, and stability when the loop is opened.

    Parameters
    ----------
    problem : Problem, Family or list of problems
        With `sensors`, each with some noise, and `disturbances`. For several, the controller is
        stable on all, and has the least worst ratio of a cost to that member's own best.
    dt : float
        The period. A sample is a mean over the last one, and the controls are held for the next.
    integral_action : dict of sensor and weight, optional
        Adds ``weight * (integral of (sample - set point) dt)**2`` to the running cost. Each of
        these sensors gets a set point, and has no offset under a constant disturbance.
    order : int, optional
        The number of states, integrators included. The cheapest such controller is returned.
    tol : float
        How far the mean running cost may exceed the best found, as a share of it.
    gain_margin : float or (low, high), optional
        The factors on all controls that the loop must bear. A number g means ``(1 / g, g)``.
    phase_margin : float, optional
        In degrees.
    speed_margin : float or (low, high), optional
        The factors on all wave speeds that it must bear. A number e means ``(1 - e, 1 + e)``.
    R_rate : number, m numbers or m x m matrix
        A nonnegative weight like `R`, on ``(change of u in a period) / dt``. It spares the
        actuators. `assess` charges it too.

    Returns
    -------
    Controller

    Raises
    ------
    ProblemError
        If the problem lacks sensors, noise or disturbances, or has too few controls for the held
        sensors.
    SolveError
        If no sampled controller, or none of this `order`, stabilizes the plant, or none was found
        with these margins. It says why, or gives the best margins that were reached.

    Warns
    -----
    AccuracyWarning
        If the finest model leaves `tol` unmet or the cost unsettled.
    RobustnessWarning
        If a margin that was not asked for is under 1.5, 30 degrees or 5% in the speeds, or if the
        controller is unstable by itself on a stable plant.

    Examples
    --------
    >>> controller = gl.lqg(gl.models.gas_pipeline(), dt=60)
    >>> round(controller.best_cost, 4), controller.cost < 1.01 * controller.best_cost
    (0.0414, True)
    """
    dt, tol = checks.positive("dt", dt), checks.positive("tol", tol)
    asked = MarginRequest.of(gain_margin, phase_margin, speed_margin)
    integrators = len(integral_action) if isinstance(integral_action, Mapping) else 0
    states = None if order is None else _checked_order(order, integrators)
    is_alone = not isinstance(problem, Family | list | tuple)
    is_plain = is_alone and not asked.text
    with progress("Designing") as bar:
        members = Members(problem, partial(_prepared, dt, integral_action, R_rate, is_alone, tol))
        design = RobustDesign(members)
        design.centre.plant.report = partial(bar.set_description_str, refresh=False)
        if is_plain:
            found = _for_one_plant(design, asked, states, tol)
        else:
            found = _for_a_set(design, asked, states, tol)
        with blas_threads(0):
            record = _record(design, found, asked)
    members.warn_if_coarse()
    checked_to = min(each.stable_up_to for each in found)
    _warn_of_shortfalls(
        record, design.centre.plant, checked_to, tol if is_plain and order is None else math.inf
    )
    assert record.robustness is not None
    asked.warn_if_fragile(record.robustness, record.scope)
    law, combination = found[0].law, design.centre.combination
    law = combination.on_sensors(law) if combination else law
    steady = steady_signals_of(design.centre.member.problem)
    return controller_of(law if order is None else law.filled(order), record, steady)


def _prepared(
    dt: float, integral_action: Any, R_rate: Any, is_alone: bool, tol: float, member: Member
) -> DesignMember:
    prepared = DesignMember(member, dt, integral_action, R_rate, is_alone, tol)
    if not is_alone:  # This is the work that joblib's workers can share.
        prepared.factors  # noqa: B018
    return prepared


def _for_one_plant(
    design: RobustDesign, asked: MarginRequest, states: int | None, tol: float
) -> list[VerifiedController]:
    """Reduce the optimum, and then spend what is left of `tol` on margins."""
    member = design.centre
    for stage in stages(member.plant, member.wiring):  # It ends in an error, if none gives one.
        with blas_threads(stage.optimum.model.size):
            selection = OrderSelection(stage, tol)
            found = selection.lowest() if states is None else selection.of_order(states)
        if found is not None:
            break
    assert found is not None
    member.stage = stage
    allowed = (1 + (1 - ERROR_SHARE) * tol) * stage.best_cost
    if states is None and stage.best_cost and found.verdict.cost <= allowed:
        ceiling = 1 + (1 - 2 * ERROR_SHARE) * tol
        orders = (len(found.core[0]) + more for more in _MORE_STATES)
        starts = [cut.core for order in orders for cut in selection.reduction.of_order(order)[:1]]
        with blas_threads(0):
            safest = design.safest([found.core, *starts], ceiling, asked.default_goals)
        for result in safest:
            if result.core is found.core:
                break
            verified = _verified(design, result)
            if verified and verified[0].verdict.cost <= allowed:
                return verified
    return [found]


def _for_a_set(
    design: RobustDesign, asked: MarginRequest, states: int | None, tol: float
) -> list[VerifiedController]:
    """The lowest order within `tol` of the cheapest that was found, or the cheapest of an order."""
    with blas_threads(0):
        results = design.cheapest(asked.goal, tol, states)
        if results and states is None:
            ceiling = (1 + (1 - ERROR_SHARE) * tol) * max(design.ratios(results[0].law))
            within = [each for each in results if max(design.ratios(each.law)) <= ceiling]
            within.sort(key=lambda each: each.law.order)
            safest = design.safest([each.core for each in within], ceiling, asked.default_goals)
            results = [
                *(r for r in safest if max(design.ratios(r.law)) <= ceiling),
                *within,
                *results,
            ]
        for result in results:
            verified = _verified(design, result)
            if verified and design.has_on_the_pde(result.law, asked.to_confirm):
                return verified
    raise asked.failure(design.closest, design.members.scope, states is not None)


def _verified(design: RobustDesign, result: Result) -> list[VerifiedController] | None:
    """On each member, unless the loop is unstable on the PDE for some."""
    if not math.isfinite(max(design.between(result.law))):
        return None
    found = mapped("Checking", partial(_on_the_pde, result), design.members.results)
    return found if all(each.stable_up_to for each in found) else None


def _on_the_pde(result: Result, member: DesignMember) -> VerifiedController:
    verdict = evaluate(member.stage.plant, result.law, first=member.stage.number)
    frequency = stable_up_to(member.stage.plant, verdict) if verdict.stable else 0.0
    return VerifiedController(result.core, result.law, verdict, frequency)


def _record(
    design: RobustDesign, found: list[VerifiedController], asked: MarginRequest
) -> DesignRecord:
    """The costs are those of the member with the worst ratio."""
    members, law = design.members.results, found[0].law.without_padding()
    ratios = [
        each.verdict.cost / (m.stage.best_cost or 1) for each, m in zip(found, members, strict=True)
    ]
    verdict, stage = found[worst := int(np.argmax(ratios))].verdict, members[worst].stage
    return DesignRecord(
        cost=verdict.cost,
        best_cost=min(stage.best_cost, verdict.cost),
        error=max(stage.error, verdict.error),
        system=system_of(design.centre.member.problem),
        robustness=_least_margins(members, law, asked.speeds_to_try),
        speeds_tried=asked.speeds_to_try,
        scope=design.members.scope,
        asked=asked.text,
        R_rate=design.centre.plant.R_rate,
        models=tuple(member.model_on_sensors for member in members),
    )


def _least_margins(
    members: list[DesignMember], law: StateSpaceController, speeds: tuple[float, float]
) -> Robustness:
    measured = {}
    for member in members:  # Each narrows the scan of the speeds for the next.
        measured[member] = member.measure(law, speeds)
        speeds = measured[member].robustness.speed
    margins = {member: each.robustness for member, each in measured.items()}
    shares = {member: each.shares_of(AIMED_AT.widened(1)) for member, each in margins.items()}
    weakest = {min(members, key=lambda member: shares[member][key]) for key in KEYWORDS}
    margins |= {member: member.confirmed(law, measured[member]) for member in weakest}
    return Robustness.least_of(margins.values())


def _checked_order(order: object, integrators: int) -> int:
    """The states that it leaves besides the integrators."""
    if isinstance(order, bool) or not (
        isinstance(order, int | np.integer) and 0 <= order <= _MOST_STATES
    ):
        raise ProblemError(
            f"order is {reprlib.repr(order)}. Give a whole number from 0 to {_MOST_STATES}."
        )
    if order < integrators:
        raise ProblemError(
            f"order is {order}, but integral_action alone takes {integrators} state(s). "
            f"Give {integrators} or more."
        )
    return int(order) - integrators


def _warn_of_shortfalls(
    record: DesignRecord, plant: SampledPlant, stable_up_to: float, tol: float
) -> None:
    notes = []
    if math.isfinite(stable_up_to):
        notes.append(
            f"The loop is shown stable only for frequencies up to {stable_up_to:.3g}, and the "
            "controller acts on faster waves too. Check it with simulate, or give a longer dt."
        )
    if record.error > UNSETTLED_COST:
        notes.append(f"The mean cost has settled only to {record.error:.1e} on the finest model.")
    if record.best_cost and (excess := record.cost / record.best_cost - 1) > tol:
        notes.append(
            f"The cost is {excess:.1e} over the best possible, short of tol = {tol:g}: the finest "
            "model allows no less."
        )
    periods = plant.system.crossing_time / plant.dt
    if notes and periods > _LONG_DELAY:
        notes.append(
            f"Waves take {periods:.0f} periods to cross the plant, and models end at about "
            f"{USUAL_LIMIT} unknowns. A longer dt needs fewer."
        )
    if notes:
        warn(" ".join(notes))
