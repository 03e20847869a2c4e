"""The verb: `study`."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ProblemError, warn
from .._base.progress import progress
from .._delta.weight import Delta, delta_weight
from .._discretization.methods import Method, checked_method, count_dofs
from .._functions.piecewise import Piecewise
from .._functions.user import profile
from .._problem.problem import Coefficient, Problem, system_of
from .._solution.design import Design
from .._solve.level import MAX_DOFS, refuse_oversize, solve_level
from .._system.system import System
from .baseline import Baseline, baseline
from .report import Level, Study
from .residual import weak_residual

_ROUND_OFF = 1e-11  # An error below this shows no order.
_QUICK = 0.3  # seconds; a shorter solve is timed again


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
        Levels solved at once, through joblib; −1 takes all cores.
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
    delta = delta_weight(system)
    with progress("Study", len(levels) + 1) as bar:
        against = baseline(reference, problem, delta, levels, z, start)
        bar.update()
        jobs = (delayed(_level)(system, method, against, z) for method in levels)
        rows = []
        for row in _as_they_finish(jobs, n_jobs):
            rows.append(_qualified(row, system, delta, against))
            bar.update()
    for row in rows:
        if row.failure:
            warn(f"{row.method} failed: {row.failure}")
    return Study(tuple(_with_orders(row, rows) for row in rows), against.name, against.accuracy)


def _as_they_finish(jobs: Iterable[Any], n_jobs: int) -> Iterable[Level]:
    from joblib import Parallel

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The user's backend gives its results only at the end, as multiprocessing.
        parallel = Parallel(n_jobs)
    return parallel(jobs)  # type: ignore[no-any-return]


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


def _level(system: System, method: Method, against: Baseline, z0: Piecewise) -> Level:
    dofs = count_dofs(system, method)
    try:
        refuse_oversize(system, method, MAX_DOFS)
        result, seconds = _timed(system, method)
        if seconds < _QUICK:  # One short run is mostly noise and first-time imports.
            seconds = min(seconds, *(_timed(system, method)[1] for _ in range(2)))
        errors = {
            **against.errors(result, z0),
            "residual": weak_residual(result, system).size,
        }
    except (ArithmeticError, ValueError, MemoryError) as error:
        return Level(method, dofs, failure=str(error) or type(error).__name__)
    return Level(method, dofs, seconds, errors)


def _timed(system: System, method: Method) -> tuple[Design, float]:
    started = time.perf_counter()
    return solve_level(system, delta_weight(system), method), time.perf_counter() - started


def _qualified(row: Level, system: System, delta: Delta, against: Baseline) -> Level:
    """Take out what has no limit to converge to, and mark what the reference cannot resolve."""
    diverging = {}
    if delta.has_lines:
        diverging["kernel"] = "the kernel has delta lines off its diagonal"
    if not row.method.subtract_delta and not delta.p.is_zero():
        diverging["kernel"] = "without subtraction, the kernel has to stand in for the delta"
        if not np.array_equal(delta.R, Delta.none(system).R):
            diverging["gain"] = "without subtraction, the gain has to stand in for point values"
    errors = {key: value for key, value in row.errors.items() if key not in diverging}
    limited = {
        key
        for key, error in errors.items()
        if error <= np.fmax(against.accuracy.get(key, 0), _ROUND_OFF)
    }
    diverging = {} if row.failure else diverging
    return replace(row, errors=errors, diverging=diverging, limited=frozenset(limited))


def _with_orders(row: Level, rows: list[Level]) -> Level:
    """The orders from the next coarser level of the same series."""
    method = row.method
    coarser = [
        other
        for other in rows
        if other.method.at(1) == method.at(1) and other.dofs < row.dofs and not other.failure
    ]
    if not coarser:
        return row
    previous = max(coarser, key=lambda other: other.dofs)
    step = math.log(method.resolution / previous.method.resolution)
    orders = {
        key: math.log(previous.errors[key] / error) / step
        for key, error in row.errors.items()
        if key not in row.limited | previous.limited and math.isfinite(error + previous.errors[key])
    }
    return replace(row, orders=orders)
