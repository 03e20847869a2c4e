"""The verb: `study`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base import checks
from .._base.errors import ProblemError, warn
from .._base.parallel import as_they_finish
from .._base.progress import progress
from .._delta.weight import Delta, delta_weight
from .._discretization.methods import (
    Method,
    at_resolution,
    basis_of,
    checked_method,
    count_dofs,
    resolution_of,
)
from .._functions.piecewise import Piecewise
from .._functions.user import profile
from .._problem.problem import Coefficient, Problem, system_of
from .._solve.level import MAX_DOFS, refuse_oversize, solve_level
from .._system.system import System
from .baseline import Baseline, baseline
from .report import Level, Study
from .residual import weak_residual

_SMALLEST_TELLING_ERROR = 1e-11  # An error below this shows no order.
#: One short run is mostly noise. So work is timed up to this often, until these seconds are spent.
_MOST_RUNS, _ENOUGH_SECONDS = 3, 0.05
#: The delta weight gets longer: its first run pays for imports, and its noise goes into each level.
_ENOUGH_FOR_DELTA = 0.5

Result = TypeVar("Result")


def study(
    problem: Problem,
    methods: Iterable[Method],
    reference: Any = None,
    n_jobs: int = 1,
    *,
    z0: Coefficient | None = None,
) -> Study:
    """Solve with each method, and measure errors, observed orders and times.

    Parameters
    ----------
    problem : Problem
    methods : list of `Legendre`, `SUPG` and `Upwind`
        Those that differ in resolution alone form a series, along which orders are observed.
    reference : None, "direct", a method, a `Solution` or a `Reference`
        What errors are measured against. None takes a much finer Legendre solve, and "direct"
        takes `solve_direct`.
    n_jobs : int
        Levels solved at once, through joblib; -1 takes all cores.
    z0 : number, n numbers, or ``f(x)`` giving either
        The profile whose cost is measured; ``1 + sin(pi x / length)`` by default. Lumped states
        start at zero.

    Returns
    -------
    Study

    Warns
    -----
    AccuracyWarning
        If a level fails. The others are kept.

    Examples
    --------
    >>> result = gl.study(gl.models.single_patch(), [gl.SUPG(8), gl.SUPG(16)], gl.Legendre(24))
    >>> round(result.levels[1].orders["gain"])
    2
    """
    from joblib import delayed

    system = system_of(problem)
    levels = _checked_methods(methods)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ProblemError(f"n_jobs is {n_jobs!r}. Give a positive integer, or −1 for all cores.")
    start = default_profile(system.length) if z0 is None else z0
    z = profile("z0", start, system.n, system.edges)
    with progress("Study", len(levels) + 1) as bar:
        delta, delta_seconds = _timed(lambda: delta_weight(system), _ENOUGH_FOR_DELTA)
        against = baseline(reference, problem, delta, levels, z, start)
        bar.update()
        jobs = (
            delayed(_level)(system, delta, delta_seconds, method, against, z) for method in levels
        )
        rows = []
        for row in as_they_finish(jobs, n_jobs):
            rows.append(row)
            bar.update()
    for row in rows:
        if row.failure:
            warn(f"{row.method} failed: {row.failure}")
    return Study(tuple(_with_orders(row, rows) for row in rows), against.name, against.accuracy)


def default_profile(length: float) -> Coefficient:
    return lambda x: 1 + math.sin(math.pi * x / length)


def _checked_methods(methods: Any) -> list[Method]:
    if isinstance(methods, Method):
        return [methods]
    checks.instance("methods", methods, Iterable, "a list of methods")  # type: ignore[type-abstract]
    levels = [checked_method(f"methods[{j}]", method) for j, method in enumerate(methods)]
    if not levels:
        raise ProblemError("methods is empty. Give, say, [gl.Legendre(d) for d in (4, 8, 16)].")
    return levels


def _level(
    system: System,
    delta: Delta,
    delta_seconds: float,
    method: Method,
    against: Baseline,
    z0: Piecewise,
) -> Level:
    """All levels share the delta weight, but each is charged its time, as `solve` would take it."""
    dofs, diverging = count_dofs(system, method), _diverging(system, delta, method)
    # What has no limit to converge to is not measured.
    unmeasured: dict[str, Any] = dict.fromkeys(diverging)
    try:
        refuse_oversize(system, method, MAX_DOFS)
        basis_of(method, system)  # It may import a library, which must not be timed.
        design, seconds = _timed(lambda: solve_level(system, delta, method), _ENOUGH_SECONDS)
        errors = replace(against, **unmeasured).errors(design, z0)
        errors["residual"] = weak_residual(design, system).size
    except (ArithmeticError, ValueError, MemoryError) as error:
        return Level(method, dofs, failure=str(error) or type(error).__name__)
    limited = frozenset(
        key
        for key, error in errors.items()
        if error <= np.fmax(against.accuracy.get(key, 0), _SMALLEST_TELLING_ERROR)
    )
    return Level(
        method, dofs, delta_seconds + seconds, errors, diverging=diverging, limited=limited
    )


def _timed(work: Callable[[], Result], enough: float) -> tuple[Result, float]:
    """The result, and the least time that it took."""
    times: list[float] = []
    while len(times) < _MOST_RUNS and sum(times) < enough:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return result, min(times)


def _diverging(system: System, delta: Delta, method: Method) -> dict[str, str]:
    """The quantities that have no limit under this method, each with the reason."""
    diverging = {}
    if delta.has_lines:
        diverging["kernel"] = "the kernel has delta lines off its diagonal"
    if not method.subtract_delta and not delta.p.is_zero():
        diverging["kernel"] = "without subtraction, the kernel has to stand in for the delta"
        if not np.array_equal(delta.R, Delta.none(system).R):
            diverging["gain"] = "without subtraction, the gain has to stand in for point values"
    return diverging


def _with_orders(row: Level, rows: list[Level]) -> Level:
    """The orders from the next coarser level of the same series."""
    method = row.method
    coarser = [
        other
        for other in rows
        if at_resolution(other.method, resolution_of(method)) == method
        and other.dofs < row.dofs
        and not other.failure
    ]
    if not coarser:
        return row
    previous = max(coarser, key=lambda other: other.dofs)
    step = math.log(resolution_of(method) / resolution_of(previous.method))
    orders = {
        key: math.log(previous.errors[key] / error) / step
        for key, error in row.errors.items()
        if key not in row.limited | previous.limited and math.isfinite(error + previous.errors[key])
    }
    return replace(row, orders=orders)
