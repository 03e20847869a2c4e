"""Raise the Legendre degree until the gain's estimated error is under a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.errors import SolveError
from .._base.log import LOG
from .._base.progress import progress
from .._delta.weight import Delta
from .._discretization.methods import Legendre, count_dofs
from .._system.system import System
from .estimate import ERROR_FLOOR, History, RefinementLevel
from .level import MAX_DOFS, OutOfMemory, refuse_oversize, solve_level

USUAL_LIMIT, _LEAST_DEGREE = 2000, 23  # unknowns; and the degree that the limit should allow
_FIRST_DOFS, _FIRST_DEGREES = 60, (4, 10)  # what the first level aims at, and its range
_THREE_LEVELS = 2.6  # the growth in degree that an estimate needs room for
#: Factors on the degree. The blind step is taken until there is an estimate, and the longest only
#: to a level that should meet the tolerance.
_SHORTEST_STEP, _BLIND_STEP, _USUAL_STEP, _LONGEST_STEP = 1.15, 1.6, 2.0, 3.0
_TELLING_STEP = 1.4  # The change over a shorter step is too noisy to tell a rate.
#: The error at an outlet flips its sign with each degree, so levels of mixed parity give erratic
#: rates. From this degree on, where one more costs little, all are odd.
_ODD_FROM = 16
_AIM = 0.75  # the share of the tolerance that is aimed at, since a miss costs another level
_CHEAP = 300  # unknowns, below which it costs nothing to go on in hope
#: No gain converges faster than the first. One with delta lines gains no more than the second.
_BEST_RATE, _HOPE = 2.5, 0.5
_NEAR_BEST_RATE = 2.2  # The estimate believes hardly more, so such a rate stands for the best.
#: Controls for smooth profiles that are this good have settled, even if tol asks for more.
_SETTLED = 1e-3
_GROWTH = 0.2  # A gain whose norm outgrows this power of the degree has no limit in L².
_ALIKE = 0.8  # Segments within this share of the longest would get nine tenths of its degree.
_NEAR_ERROR_FLOOR = 10 * ERROR_FLOOR  # an estimate that is mostly noise
#: How many levels may fail before refining gives up; more where a solution is known to exist.
_FAILURES, _FAILURES_IF_SOLVABLE = 3, 5


@dataclass(frozen=True, eq=False)
class Refined:
    """Every level, coarsest first, and why the last falls short of the tolerance, if it does."""

    levels: list[RefinementLevel]
    shortfall: str | None


def refine(
    system: System,
    delta: Delta,
    tol: float,
    solver: str,
    max_dofs: int | None,
    objection: Callable[[list[RefinementLevel]], str | None] = lambda levels: None,
) -> Refined:
    """`objection` sees the levels so far, and may give a reason to go no further."""
    channels = system.layout.channels
    limit = max_dofs or min(max(USUAL_LIMIT, (_LEAST_DEGREE + 1) * channels), MAX_DOFS)
    refuse_oversize(system, method_at(system, 1), limit)
    top = highest_degree(system, limit)
    degree = int(np.clip(_FIRST_DOFS // channels, *_FIRST_DEGREES))
    degree = max(min(degree, int(top / _THREE_LEVELS)), 1)
    history, failures = History(delta), 0
    allowed = _FAILURES_IF_SOLVABLE if system.empties else _FAILURES
    levels: list[RefinementLevel] = []
    compared: list[RefinementLevel] = []
    with progress("Solving") as bar:
        while True:
            method = method_at(system, degree)
            status = f"Solving with {count_dofs(system, method)} unknowns"
            if levels and math.isfinite(history_error := levels[-1].error):
                status += f"; error so far {history_error:.0e}"
            bar.set_description_str(status, refresh=False)
            try:
                last = levels[-1].design if levels else None
                level = history.add(degree, solve_level(system, delta, method, solver, last))
            except OutOfMemory:
                if not levels:
                    raise
                return Refined(levels, "there is not enough memory for a higher degree")
            except SolveError:
                # A coarse model can have unstable modes that the PDE does not.
                failures += 1
                if failures == allowed or degree == top:
                    raise
                history, compared, degree = History(delta), [], min(2 * degree, top)
                continue
            LOG.info("Estimated error of the gain at degree %d: %.1e", degree, level.error)
            levels.append(level)
            if level.error <= tol:
                return Refined(levels, None)
            if cause := _reason_to_stop(levels, tol, top, limit) or objection(levels):
                return Refined(levels, cause)
            degree = _next_degree(levels, tol, top)
            compared = [*compared[-2:], level]
            if len(compared) > 2 and degree + 1 < _TELLING_STEP * (level.degree + 1):
                # So the next level takes the place of this one, and is held against the coarser.
                compared.pop()
                history = _history_of(delta, compared[-2:])


def _reason_to_stop(levels: list[RefinementLevel], tol: float, top: int, limit: int) -> str | None:
    level = levels[-1]
    if _diverges(levels):
        # The controls may yet settle, but no faster than at order 1.
        controls_at_top = level.control_error * (level.degree + 1) / (top + 1)
        can_settle = level.control_error > max(tol, _SETTLED) >= controls_at_top
        if level.degree == top or level.design.dofs >= _CHEAP and not can_settle:
            return (
                "the gain grows with the degree, since it imitates point gains, and so no degree "
                "will meet tol. Rely on the cost alone, and use gl.lqg for a controller"
            )
    if level.degree == top:
        return f"the limit of {limit} unknowns came first. Raise max_dofs or tol"
    if level.error <= _NEAR_ERROR_FLOOR:
        return "round-off allows no less"
    if level.design.dofs < _CHEAP or level.control_error > max(tol, _SETTLED):
        return None
    rate = min(level.rate + _HOPE, _BEST_RATE) if level.design.cost.has_lines else _BEST_RATE
    if level.error * ((level.degree + 1) / (top + 1)) ** rate <= tol:
        return None
    return f"it falls too slowly to get there within {limit} unknowns, so refining has stopped"


def _diverges(levels: list[RefinementLevel]) -> bool:
    """Polynomials that imitate a Dirac delta have an L² norm like the root of their degree."""
    if len(levels) < 3 or not levels[-1].design.cost.has_lines:
        return False
    sizes = [level.design.gain.norm() / (level.degree + 1) ** _GROWTH for level in levels[-3:]]
    return sizes[0] < sizes[1] < sizes[2]


def _next_degree(levels: list[RefinementLevel], tol: float, top: int) -> int:
    """The last level costs more than all before it, so the way there is planned backwards."""
    level = levels[-1]
    size, growth = level.degree + 1, _BLIND_STEP
    if math.isfinite(level.error):
        # A measured rate wavers, and a miss costs more than a step that is a little too long.
        slower = max(min(level.rate, levels[-2].rate), _HOPE)
        rate = _BEST_RATE if level.rate > _NEAR_BEST_RATE else slower
        needed = (level.error / (_AIM * tol)) ** (1 / rate)
        growth = min(needed, (top + 1) / size)
        if growth > _LONGEST_STEP:
            growth = min(growth / _USUAL_STEP, _USUAL_STEP)
    degree = math.ceil(size * max(growth, _SHORTEST_STEP)) - 1
    return min(degree | 1 if degree > _ODD_FROM else degree, top)


def _history_of(delta: Delta, levels: list[RefinementLevel]) -> History:
    history = History(delta)
    for level in levels:
        history.add(level.degree, level.design)
    return history


def method_at(system: System, degree: int) -> Legendre:
    """Shorter segments get a lower degree, unless all are much of a length."""
    widths = np.diff(system.edges)
    return Legendre(degree, by_length=bool(widths.min() < _ALIKE * widths.max()))


def highest_degree(system: System, limit: int) -> int:
    low, high = 1, limit
    while low < high:
        middle = (low + high + 1) // 2
        fits = count_dofs(system, method_at(system, middle)) <= limit
        low, high = (middle, high) if fits else (low, middle - 1)
    return low
