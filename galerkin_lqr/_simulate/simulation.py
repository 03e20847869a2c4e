"""The verb: `simulate`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, warn
from .._base.tolerances import SAME_TIME
from .._control.controller import Controller
from .._plant.plant import OperatingPoint
from .._problem.problem import Coefficient, LumpedStates, Problem
from .._solution.solution import Solution, design_of
from .absolute import Offsets
from .draws import Seed
from .finite_volume_runs import finite_volume_run
from .loops import UserFeedback
from .recording import at_times
from .run import Run
from .runner import Runner, Scenario
from .scheme import Request
from .signals import rising_times
from .smooth_runs import smooth_run

Signals = Mapping[str, float | Callable[[float], float] | tuple[ArrayLike, ArrayLike]]
FeedbackFunction = Callable[[float, dict[str, float]], Any]


def simulate(
    problem_or_operating_point: Problem | OperatingPoint,
    solution: Solution | Controller | FeedbackFunction | None,
    z0: Coefficient | None,
    t_end: float,
    *,
    cells: int | None = None,
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    inflow: Coefficient | None = None,
    feedback_scale: float = 1.0,
    lumped: LumpedStates | None = None,
    disturbances: Signals | None = None,
    setpoint: Signals | None = None,
    seed: int | None = None,
    tol: float | None = None,
    controls: Signals | None = None,
    rate_limits: ArrayLike | None = None,
    absolute: bool = False,
    times: ArrayLike | None = None,
    dt: float | None = None,
) -> Run:
    """Run a linear problem or a nonlinear plant.

    A smooth run, in open loop or under a `Controller`, takes long steps on a spectral model. One
    with a steep front, a speed that turns or state feedback uses finite volumes.

    Everything that goes in or comes out is a deviation from the steady state, unless `absolute` is
    set. What is left out is at its steady value. A *signal* is a number, ``f(t)``, or a table
    ``(times, values)``, which is joined by straight lines and held beyond its ends.

    Parameters
    ----------
    problem_or_operating_point : Problem or OperatingPoint
        A problem brings its own cost. A plant is charged the weights that the feedback was
        designed for, or else the defaults of `linearize`.
    solution : Solution, Controller, ``f(t, samples)`` or None
        The feedback; None runs the open loop. It may come from another problem of the same shape.
        A function is called once every `dt`, in order, with a dict of the samples. It returns the
        controls: a number, m numbers or a dict by name.
    z0 : number, n numbers, or ``f(x)`` giving either, or None
        The initial profile; None is the steady state.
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
    disturbances : dict of name and signal
        Those left out are steady, or are drawn if there is a `seed`.
    setpoint : dict of sensor and signal
        For a `Controller`, which reads them at its sample times.
    seed : int, optional
        Draws the noise on a controller's samples, and the disturbances that were not given. The
        same seed gives the same disturbances under any feedback.
    tol : float, optional
        The accuracy asked of the targets and samples, as a share of each one's largest deviation.
        `Run.error` is the estimate. Without it, a smooth run is refined to 0.02, and finite volumes
        keep their default cells.
    controls : dict of control and signal
        Added to the feedback, before the limits. A sampled feedback reads them at its sample times.
    rate_limits : number or m numbers
        The largest change of each control in a unit of time, from its steady value on.
    absolute : bool
        Whether the signals, limits and profiles that go in and come out are absolute values.
        `inflow` is then the whole inflow, and `controls` take the place of the steady controls.
    times : rising numbers from 0 to `t_end`
        The times to record.
    dt : float
        The period of a feedback that is a function.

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
    absolute = checks.flag("absolute", absolute)
    feedback, offsets = _feedback(solution, dt), Offsets.of(model, absolute)
    t_end = checks.positive("t_end", t_end)
    period = feedback.dt if isinstance(feedback, Controller | UserFeedback) else np.inf
    request = Request(
        t_end=t_end,
        cells=None if cells is None else checks.count("cells", cells),
        may_refine=cells is None,
        design=design_of(feedback) if isinstance(feedback, Solution) else None,
        feedback_scale=checks.number("feedback_scale", feedback_scale),
        has_inflow=_has_inflow(inflow, offsets.inflow),
        is_sampled=period < np.inf or seed is not None,
        period=period,
        times=None if times is None else _times(times, t_end),
    )
    tol = None if tol is None else checks.positive("tol", tol)
    scenario = Scenario(
        model=model,
        solution=feedback,
        offsets=offsets,
        z0=z0,
        lumped=lumped,
        limits=limits,
        rate_limits=rate_limits,
        controls=controls,
        inflow=inflow,
        disturbances=disturbances,
        setpoint=setpoint,
        seed=random,
    )
    runner = Runner(scenario, request)
    (run, short_waves), warning = smooth_run(runner, tol), ""
    if run is None:
        run, warning = finite_volume_run(runner, tol, short_waves)
    if message := f"{run.stopped or ''} {warning or _shortfall(run, tol, runner)}".strip():
        warn(message)
    if request.times is not None:
        run = at_times(run, request.times)
    return offsets.added_to(run) if absolute else run


def _shortfall(run: Run, tol: float | None, runner: Runner) -> str:
    if tol is None or run.stopped:
        return ""
    if run.error is None:
        return "tol was not checked, since cells fixes the resolution. Give only one of the two."
    if run.error <= tol:
        return ""
    if runner.runs_once:
        return (
            f"The run's estimated error is {run.error:.1e}, over tol = {tol:g}. A feedback "
            f"function is run only once, so give more than {len(run.x)} cells in place of tol."
        )
    return (
        f"The run's estimated error is {run.error:.1e}, over tol = {tol:g}, and finer runs would "
        "gain too little or take too long. A target that jumps is off beside the jump at any "
        "resolution. Raise tol, shorten t_end, or smooth z0 and the signals."
    )


def _feedback(solution: Any, dt: Any) -> Solution | Controller | UserFeedback | None:
    wanted = "a result of gl.solve or gl.lqg, a gl.Controller(system, dt), or None"
    if solution is None or isinstance(solution, Solution | Controller):
        if dt is not None:
            raise ProblemError(
                "dt is only for a feedback that is a function f(t, samples); a Controller has its "
                "own. Leave it out. To choose when the run is recorded, give times."
            )
        return solution
    # The systems of python-control can be called too, for their frequency response.
    if not callable(solution) or hasattr(solution, "ninputs"):
        return checks.instance("solution", solution, Solution, wanted)
    if dt is None:
        raise ProblemError(
            "solution is a function, but dt is missing. Give dt, the period at which to call it as "
            f"f(t, samples). Or give {wanted}."
        )
    checks.takes("solution", solution, "t", "samples")
    return UserFeedback(solution, checks.positive("dt", dt))


def _has_inflow(inflow: Any, steady: Array) -> bool:
    if inflow is None or callable(inflow):
        return inflow is not None
    return bool(steady.any() or checks.numbers("inflow", inflow).any())


def _times(value: Any, t_end: float) -> Array:
    times = rising_times("times", value)
    if times[0] < 0 or times[-1] > t_end * (1 + SAME_TIME):
        raise ProblemError(
            f"times runs from {times[0]:.10g} to {times[-1]:.10g}, beyond the run. Give times from "
            f"0 to t_end = {t_end:.10g}."
        )
    return times
