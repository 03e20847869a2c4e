"""The verb: `simulate`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import ProblemError, quietly, warn
from .._base.threads import blas_threads
from .._functions import shapes
from .._functions.piecewise import stacked
from .._functions.space import nearest, overlap, segment_edges
from .._functions.user import Given, profile
from .._plant.plant import OperatingPoint
from .._problem.problem import Coefficient, Problem, system_of
from .._solution.solution import Solution, design_of
from .._system.system import System
from . import linear, nonlinear
from .grid import Grid
from .run import Run
from .scheme import Law, Scheme
from .stepping import Stepper

_MAX_CELLS = 100_000


def simulate(
    problem_or_operating_point: Problem | OperatingPoint,
    solution: Solution | None,
    z0: Coefficient,
    t_end: float,
    *,
    cells: int | None = None,
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    inflow: Coefficient = 0,
    feedback_scale: float = 1.0,
) -> Run:
    """Run a linear problem or a nonlinear plant, by finite volumes.

    Parameters
    ----------
    problem_or_operating_point : Problem or OperatingPoint
        A problem brings its own cost. A plant is charged the solution's Q and R, or Q = R = 1
        without a solution.
    solution : Solution or None
        The feedback; None runs the open loop. It may come from another problem of the same shape.
    z0 : number, n numbers, or ``f(x)`` giving either
        The initial deviation from the steady state.
    t_end : float
    cells : int, optional
        The resolution: by default 800, and 200 more for each place where the state jumps.
    limits : (low, high)
        Bounds on u, the deviation of the controls; each is a number, m numbers or None.
    inflow : number, n numbers, or ``f(t)`` giving either
        A disturbance added to the values that enter the domain.
    feedback_scale : float
        Multiplies the feedback. 0 runs the open loop with the solution's Q and R.

    Warns
    -----
    AccuracyWarning
        If the state blows up. The run so far is returned, with the reason in `Run.stopped`.
    """
    model = problem_or_operating_point
    t_end = checks.positive("t_end", t_end)
    scale = checks.number("feedback_scale", feedback_scale)
    if cells is not None and checks.count("cells", cells) > _MAX_CELLS:
        raise ProblemError(f"cells is {cells}, too many to run. Give at most {_MAX_CELLS}.")
    taps = [] if solution is None else [tap.x for tap in design_of(solution).taps]
    if isinstance(model, OperatingPoint):
        with quietly():  # The run is nonlinear: it needs no good linear model.
            own = system_of(model.linearize())
        system = own if solution is None else design_of(solution).system
        cuts = np.append(nonlinear.cuts_of(model._steady), linear.cuts_of(own))
    else:
        wanted = "a gl.Problem, or plant.operating_point()"
        own = system = system_of(
            checks.instance("problem_or_operating_point", model, Problem, wanted)
        )
        cuts = linear.cuts_of(own)
    if solution is not None:
        own.refuse_unlike("solution", design_of(solution).system)
    cuts = segment_edges([*cuts, *taps], own.length)
    grid = Grid(cuts, cells or min(400 + 200 * len(cuts), 2000), own.speed)
    bounds = _bounds(limits, own.m)
    disturbance = _disturbance(inflow, own.n)
    start = profile("z0", z0, own.n, grid.cuts).averages(grid.faces)

    scheme: Scheme
    if isinstance(model, OperatingPoint):
        scheme = nonlinear.PlantScheme(model._steady, grid)
    else:
        scheme = linear.LinearScheme(own, grid)
    law, law_pace = _feedback_law(solution, scale, bounds, scheme, own)
    with blas_threads(0):
        stepper = Stepper(
            scheme, law, law_pace, disturbance, _running_cost(system, grid), own.scales
        )
        frames, stopped = stepper.run(start, t_end)
    if stopped:
        warn(stopped)
    t, z, u, costs = (np.array(column) for column in zip(*frames, strict=True))
    title = "Open loop" if solution is None or scale == 0 else "Closed loop"
    title += ", nonlinear" if isinstance(model, OperatingPoint) else ""
    controls = tuple(control.name for control in own.controls)
    return Run(t, grid.x, grid.widths, z, u, costs, stopped, title, own.components, controls)


def _bounds(limits: Any, m: int) -> tuple[Array, Array]:
    if limits is None:
        limits = None, None
    limits = limits.tolist() if isinstance(limits, np.ndarray) else limits
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise ProblemError(f"limits is {limits!r}. Give (low, high), each a number or {m} numbers.")

    def bound(value: Any, unbounded: float) -> Array:
        if value is None:
            return np.full(m, unbounded)
        with suppress(TypeError, ValueError):
            value = np.clip(value, -1e300, 1e300)  # Infinity is a fair way to say "no limit".
        return Given("limits", value, shapes.number_or_vector, m).constant()

    low, high = bound(limits[0], -np.inf), bound(limits[1], np.inf)
    if np.any(low > high):
        raise ProblemError("limits has a low above its high. Give (low, high).")
    return low, high


def _disturbance(inflow: Coefficient, n: int) -> Callable[[float], Array]:
    given = Given("inflow", inflow, shapes.number_or_vector, n, ("t",))
    if callable(inflow):
        return lambda t: given(np.array([t]))[0]
    constant = given.constant()
    return lambda t: constant


def _feedback_law(
    solution: Solution | None,
    scale: float,
    bounds: tuple[Array, Array],
    scheme: Scheme,
    own: System,
) -> tuple[Law, float]:
    """The law, and the fastest rate at which the controls act back on themselves."""
    grid, n, m = scheme.grid, own.n, own.m
    K, taps = np.zeros((m, len(grid.x) * n)), np.zeros((m, len(grid.first), n))
    if solution is not None:
        integrals = design_of(solution).gain.averages(grid.faces) * grid.widths[:, None, None]
        K = scale * integrals.transpose(1, 0, 2).reshape(m, -1)
        for tap in solution.gain.taps:
            for i, stretch in enumerate(nearest(grid.cuts, tap.x) - (own.layout.signs > 0)):
                if tap.matrix[:, i].any():
                    taps[:, stretch, i] += scale * tap.matrix[:, i]
    on_leaving, (low, high) = taps.reshape(m, -1), bounds

    def law(z: Array, leaving: Array) -> Array:
        return np.minimum(np.maximum(-(K @ z.ravel()) - on_leaving @ leaving, low), high)

    linearized, rest = linear.LinearScheme(own, grid), np.zeros((len(grid.x), n))
    B = [linearized.rate(rest, lambda *_, u=u: u, rest[0])[0].ravel() for u in np.eye(m)]  # type: ignore[misc]
    return law, 2 * float(np.abs(np.linalg.eigvals(K @ np.transpose(B))).max())


def _running_cost(system: System, grid: Grid) -> Callable[[Array, Array], float]:
    Q = system.Q.averages(grid.faces) * grid.widths[:, None, None]
    to_series = kernel = None
    if system.Q_kernel is not None:
        kernel = stacked(system.Q_kernel.expansion.coefficients)
        to_series = overlap(system.Q_kernel.expansion.space, grid.space) * np.sqrt(grid.widths)

    def cost(z: Array, u: Array) -> float:
        total = np.vdot(z, np.einsum("cik,ck->ci", Q, z)) + u @ system.R @ u
        if kernel is not None:
            series = (to_series @ z).T.ravel()
            total += series @ kernel @ series
        return float(total)

    return cost
