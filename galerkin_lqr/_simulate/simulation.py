"""The verb: `simulate`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import warn
from .._control.controller import Controller
from .._plant.plant import OperatingPoint
from .._problem.problem import Coefficient, LumpedStates, Problem
from .._solution.solution import Solution, design_of
from .finite_volume_runs import finite_volume_run
from .run import Run
from .runner import Runner, Scenario
from .scheme import Request
from .signals import Seed
from .smooth_runs import smooth_run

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
    tol: float | None = None,
) -> Run:
    """Run a linear problem or a nonlinear plant.

    A smooth run, in open loop or under a `Controller`, takes long steps on a spectral model. One
    with a steep front, a speed that turns or state feedback uses finite volumes.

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
        Use finite volumes, on this many cells. By default the run picks its own resolution.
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
    tol : float, optional
        The accuracy asked of the targets and samples, as a share of each one's largest deviation.
        `Run.error` is the estimate. Without it, a smooth run is refined to 0.02, and finite volumes
        keep their default cells.

    Returns
    -------
    Run

    Warns
    -----
    AccuracyWarning
        If the state blows up. The run so far is returned, with the reason in `Run.stopped`.
        Also if a strong shock forms in a plant that is stated by its speed, and not its flux, and
        if a plant's run has a thin layer that its `cells` do not resolve, or `tol` is not met.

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
    tol = None if tol is None else checks.positive("tol", tol)
    scenario = Scenario(model, solution, z0, lumped, limits, inflow, disturbances, setpoint, random)
    runner = Runner(scenario, request)
    run, warning = smooth_run(runner, tol), ""
    if run is None:
        run, warning = finite_volume_run(runner, tol)
    if message := f"{run.stopped or ''} {warning or _shortfall(run, tol)}".strip():
        warn(message)
    return run


def _shortfall(run: Run, tol: float | None) -> str:
    if tol is None or run.stopped:
        return ""
    if run.error is None:
        return "tol was not checked, since cells fixes the resolution. Give only one of the two."
    if run.error <= tol:
        return ""
    return (
        f"The run's estimated error is {run.error:.1e}, over tol = {tol:g}, and finer runs would "
        "gain too little or take too long. A target that jumps is off beside the jump at any "
        "resolution. Raise tol, shorten t_end, or smooth z0 and the signals."
    )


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
