"""The verb: `lqg`."""

import math
import reprlib
from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._base import checks
from ..._base.errors import ProblemError, warn
from ..._base.progress import progress
from ..._base.threads import blas_threads
from ..._base.tolerances import UNSETTLED_COST
from ..._problem.problem import Problem, system_of
from ..controller import Controller, DesignRecord, controller_of
from ..sampled.model import SampledPlant
from .order_selection import OrderSelection
from .refinement import stages
from .refusals import controller_signals, refuse_lacking_signals

_MOST_STATES = 1000  # far beyond any design's need, and still quick to simulate and assess


def lqg(
    problem: Problem,
    dt: float,
    *,
    integral_action: Mapping[str, float] | None = None,
    order: int | None = None,
    tol: float = 0.01,
) -> Controller:
    """Design a small sampled controller that reads the problem's sensors.

    It is the Kalman filter and the regulator of a Galerkin model, reduced by balancing, tuned,
    and judged on finer models than it was made on. The loop that it closes is stable.

    Parameters
    ----------
    problem : Problem
        With `sensors`, each with some noise, and `disturbances`.
    dt : float
        The period. A sample is a mean over the last one, and the controls are held for the next.
    integral_action : dict of sensor and weight, optional
        Adds ``weight * (integral of (sample - set point) dt)**2`` to the running cost. Each of
        these sensors gets a set point, and has no offset under a constant disturbance.
    order : int, optional
        The number of states, integrators included. By default, the lowest found within `tol`.
    tol : float
        How far the mean running cost may exceed the best possible, as a share of it.

    Returns
    -------
    Controller

    Raises
    ------
    ProblemError
        If the problem lacks sensors, noise or disturbances, or has too few controls for the held
        sensors.
    SolveError
        If no sampled controller, or none of this `order`, stabilizes the plant. It says why.

    Warns
    -----
    AccuracyWarning
        If the finest model leaves `tol` unmet or the cost unsettled.

    Examples
    --------
    >>> controller = gl.lqg(gl.models.gas_pipeline(), dt=60)
    >>> round(controller.best_cost, 4), controller.cost < 1.01 * controller.best_cost
    (0.0414, True)
    """
    system = system_of(problem, signals=True)
    dt, tol = checks.positive("dt", dt), checks.positive("tol", tol)
    refuse_lacking_signals(system)
    wiring = controller_signals(system, integral_action)
    states = None if order is None else _checked_order(order, len(wiring.held))
    with progress("Designing") as bar:
        plant = SampledPlant(system, dt)
        plant.report = partial(bar.set_description_str, refresh=False)
        # This ends in an error, unless a stage gives a controller.
        for stage in stages(plant, wiring):
            with blas_threads(stage.optimum.model.size):
                choice = OrderSelection(plant, stage, tol)
                found = choice.lowest() if states is None else choice.of_order(states)
            if found is not None:
                break
    assert found is not None
    cost, error = found.verdict.cost, max(stage.error, found.verdict.error)
    record = DesignRecord(cost, min(stage.best_cost, cost), error, system_of(problem))
    _warn_of_shortfalls(record, found.stable_up_to, tol if order is None else math.inf)
    return controller_of(found.law, record)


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


def _warn_of_shortfalls(record: DesignRecord, stable_up_to: float, tol: float) -> None:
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
    if notes:
        warn(" ".join(notes))
