"""The verb: `simulate`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import ProblemError, warn
from .._base.log import logged
from .._base.threads import blas_threads
from .._control.controller import Controller, design_record_of
from .._functions.user import profile
from .._plant.plant import OperatingPoint, steady_state_of
from .._problem.problem import Coefficient, LumpedStates, Problem, lumped_states, system_of
from .._solution.solution import Solution, design_of
from .._system.system import System
from .cost import RunningCost
from .linear.scheme import LinearScheme
from .loops import Limits, RunningController, state_law
from .nonlinear.scheme import PlantScheme
from .recording import Record
from .run import Run
from .scheme import ModelSignature, Request, Scheme, most_cells
from .signals import ExogenousInputs, Seed, refuse_other_kinds
from .stepping import Stepper, refuse_endless

#: A run is repeated on more cells only if that takes no more steps than this: about half a minute.
#: A step counts once more for each so many cells times components.
_AFFORDABLE_STEPS, _AVERAGES_PER_STEP = 40_000, 1000

Signals = Mapping[str, float | Callable[[float], float]]


def simulate(
    problem_or_operating_point: Problem | OperatingPoint,
    solution: Solution | Controller | None,
    z0: Coefficient,
    t_end: float,
    *,
    cells: int | None = None,
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    inflow: Coefficient = 0,
    feedback_scale: float = 1.0,
    lumped: LumpedStates = 0,
    disturbances: Signals | None = None,
    setpoint: Signals | None = None,
    seed: int | None = None,
) -> Run:
    """Run a linear problem or a nonlinear plant, by finite volumes.

    Everything that goes in or comes out is a deviation from the steady state: profiles, lumped
    states, controls and their limits, targets, samples and set points.

    Parameters
    ----------
    problem_or_operating_point : Problem or OperatingPoint
        A problem brings its own cost. A plant is charged the weights that the feedback was
        designed for, or else the defaults of `linearize`.
    solution : Solution, Controller or None
        The feedback; None runs the open loop. It may come from another problem of the same shape.
    z0 : number, n numbers, or ``f(x)`` giving either
        The initial profile.
    t_end : float
    cells : int, optional
        The resolution. The default is fine for a short run, and coarser for a long one. A plant's
        run is repeated on more cells if the default does not resolve a thin layer.
    limits : (low, high)
        Bounds on u; each is a number, m numbers or None. A controller's integrators do not wind up.
    inflow : number, n numbers, or ``f(t)`` giving either
        Added to the components that enter the domain. With `boundary`, use `disturbances`.
    feedback_scale : float
        Multiplies the feedback. 0 runs the open loop with the solution's weights.
    lumped : number, k numbers, or dict by name
        The initial lumped states.
    disturbances : dict of name and number or ``f(t)``
        Those left out are zero, or are drawn if there is a `seed`.
    setpoint : dict of sensor and number or ``f(t)``
        For a `Controller`. Those left out are zero.
    seed : int, optional
        Draws the noise on a controller's samples, and the disturbances that were not given. The
        same seed gives the same disturbances under any feedback.

    Returns
    -------
    Run

    Warns
    -----
    AccuracyWarning
        If the state blows up. The run so far is returned, with the reason in `Run.stopped`.
        Also if a strong shock forms in a plant that is stated by its speed, and not its flux, and
        if a plant's run has a thin layer that its `cells` do not resolve.

    Examples
    --------
    A load on the tank, which the state feedback holds down but does not remove:

    >>> tank = gl.models.tank()
    >>> solution = gl.solve(tank, gl.Legendre(12))
    >>> run = gl.simulate(tank, solution, 0, t_end=15, cells=30, disturbances={"load": 0.1})
    >>> round(run.targets["tank"][-1].item(), 2)
    0.28
    """
    model = problem_or_operating_point
    if not isinstance(model, OperatingPoint):
        wanted = "a gl.Problem, or plant.operating_point()"
        checks.instance("problem_or_operating_point", model, Problem, wanted)
    random = None if seed is None else Seed(seed)
    request = _request(solution, t_end, cells, feedback_scale, inflow, random)

    title = "Open loop" if solution is None or request.feedback_scale == 0 else "Closed loop"
    title += ", nonlinear" if isinstance(model, OperatingPoint) else ""

    def run_on(scheme: Scheme) -> tuple[Run, int]:
        """The run, and the steps that it took."""
        signature, grid, scale = scheme.signature, scheme.grid, request.feedback_scale
        bounds, loop = Limits(limits, len(signature.controls)), None
        if isinstance(solution, Controller):
            loop = RunningController(solution, signature, setpoint, scale, bounds, random)
        elif setpoint is not None and not (isinstance(setpoint, Mapping) and len(setpoint) == 0):
            refuse_other_kinds("setpoint", setpoint, signature, "sensor")
            raise ProblemError(
                "setpoint needs a Controller to follow it, such as that of "
                "gl.lqg(problem, dt, integral_action={sensor: weight})."
            )
        law = loop or state_law(scale, bounds, scheme.feedthrough)
        exogenous = ExogenousInputs(signature, disturbances, inflow, random)
        initial = profile("z0", z0, len(signature.components), grid.cuts)
        refuse_other_kinds("lumped", lumped, signature, "lumped state")
        start = scheme.start(initial, lumped_states(lumped, signature.lumped))
        cost = RunningCost(scheme, _weights(model, solution, signature))
        refuse_endless(max(exogenous.cfl_rate, 1 / request.period), request.t_end, len(start))
        exogenous.draw(request.t_end, grid.crossing_time)
        step = logged(f"Simulation by finite volumes on {len(grid.x)} cells")
        with step as entry, blas_threads(0), np.errstate(all="ignore"):
            stepper = Stepper(scheme, law, exogenous, cost, start)
            run = Record(scheme, stepper, loop, request.t_end).run(title)
            entry.outcome = f"{stepper.steps} steps to t = {stepper.t:g}"
        return run, stepper.steps

    if isinstance(model, OperatingPoint):
        run, steps = run_on(scheme := PlantScheme(steady_state_of(model), request))
        while finer := _refined(request, scheme, steps):
            run, steps = run_on(scheme := PlantScheme(steady_state_of(model), finer))
        warning = scheme.warning(has_stopped=bool(run.stopped))
    else:
        run, warning = run_on(LinearScheme(model, request))[0], ""
    if message := f"{run.stopped or ''} {warning}".strip():
        warn(message)
    return run


def _request(
    solution: Any, t_end: Any, cells: Any, scale: Any, inflow: Any, seed: Seed | None
) -> Request:
    design = None
    if solution is not None and not isinstance(solution, Controller):
        wanted = "a result of gl.solve or gl.lqg, a gl.Controller(system, dt), or None"
        design = design_of(checks.instance("solution", solution, Solution, wanted))
    return Request(
        t_end=checks.positive("t_end", t_end),
        cells=None if cells is None else checks.count("cells", cells),
        may_refine=cells is None,
        design=design,
        feedback_scale=checks.number("feedback_scale", scale),
        has_inflow=callable(inflow) or bool(checks.numbers("inflow", inflow).any()),
        is_sampled=isinstance(solution, Controller) or seed is not None,
        period=solution.dt if isinstance(solution, Controller) else np.inf,
    )


def _refined(request: Request, scheme: PlantScheme, steps: int) -> Request | None:
    """The request for more cells, if a run of so many `steps` needs them and can afford them."""
    if not request.may_refine or (cells := scheme.cells_needed) is None:
        return None
    added = (cells - len(scheme.grid.x)) * request.t_end / scheme.grid.crossing_time
    work = (steps + added) * (1 + cells * len(scheme.signature.components) / _AVERAGES_PER_STEP)
    is_allowed = cells <= most_cells(len(scheme.signature.components))
    return replace(request, cells=cells) if is_allowed and work <= _AFFORDABLE_STEPS else None


def _weights(
    model: Problem | OperatingPoint,
    solution: Solution | Controller | None,
    signature: ModelSignature,
) -> System | None:
    """The system whose cost the run is charged; None for the default weights."""
    if isinstance(model, Problem):
        return system_of(model)
    if isinstance(solution, Solution):
        return design_of(solution).system
    if solution is None or (record := design_record_of(solution)) is None:
        return None
    # A controller needs only the sensors and controls to fit, so its model may be of another kind.
    theirs = ModelSignature.of(record.system)
    is_alike = (theirs.shape, theirs.controls) == (signature.shape, signature.controls)
    return record.system if is_alike and set(theirs.targets) <= set(signature.targets) else None
