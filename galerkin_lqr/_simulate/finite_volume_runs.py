"""A run by finite volumes: on more cells where it needs them, and with an estimate of its error."""

import math
from dataclasses import replace

from .accuracy import estimated_error
from .linear.scheme import LinearScheme, ProblemSetup
from .nonlinear.scheme import PlantScheme
from .run import Deferred, Run
from .runner import Runner
from .scheme import most_cells
from .spectral.short_waves import ShortWaves

#: A run is repeated on more cells only if that takes no more steps than this: about half a minute.
#: A step counts once more for each so many cells times components.
_AFFORDABLE_STEPS, _AVERAGES_PER_STEP = 40_000, 1000
#: Twice the cells have to leave no more than this share of the error, or no more are tried.
_CONVERGING = 0.8


def finite_volume_run(
    runner: Runner, tol: float | None, short_waves: ShortWaves | None
) -> tuple[Run, str]:
    """The run, and the reasons not to trust it. `short_waves` are those of a spectral attempt."""

    def with_lost_waves(error: float) -> float:
        """Two meshes that both damp a ripple out agree without it."""
        return max(error, short_waves.lost_on_cells(len(run.x))) if short_waves else error

    run, warning, needed = _once(runner)
    if not runner.request.may_refine:
        return run, warning
    while needed is not None and not runner.runs_once and _is_affordable(runner, needed):
        run, warning, needed = _once(runner := runner.on(needed))
    if tol is None or run.stopped or runner.runs_once:
        later = Deferred(lambda: with_lost_waves(_error_by_halving(runner, run)))
        return replace(run, _error=later), warning

    error, before = with_lost_waves(_error_by_halving(runner, run)), math.inf
    while tol < error <= _CONVERGING * before and _is_affordable(runner, 2 * len(run.x)):
        coarser, (run, warning, _) = run, _once(runner := runner.on(2 * len(run.x)))
        error, before = with_lost_waves(estimated_error(run, coarser)), error
    return replace(run, _error=error), warning


def _once(runner: Runner) -> tuple[Run, str, int | None]:
    """The run, its warning, and the cells that a thin layer in it needs."""
    if isinstance(runner.setup, ProblemSetup):
        return runner.by_finite_volumes(LinearScheme(runner.setup, runner.request)), "", None
    run = runner.by_finite_volumes(scheme := PlantScheme(runner.setup, runner.request))
    return run, scheme.warning(has_stopped=bool(run.stopped)), scheme.cells_needed


def _error_by_halving(runner: Runner, run: Run) -> float:
    """If a stretch has too few cells to halve, a run on twice the cells stands in."""
    grid, cells = runner.setup.grid, len(run.x)
    other = runner.on(cells // 2)
    theirs = other.setup.grid
    if (theirs.last - theirs.first >= grid.last - grid.first).mean() > 0.5:
        other = runner.on(2 * cells)
    return estimated_error(run, _once(other)[0])


def _is_affordable(runner: Runner, cells: int) -> bool:
    grid, n = runner.setup.grid, len(runner.setup.signature.components)
    added = (cells - len(grid.x)) * runner.request.t_end / grid.crossing_time
    work = (runner.steps + added) * (1 + cells * n / _AVERAGES_PER_STEP)
    return cells <= most_cells(n) and work <= _AFFORDABLE_STEPS
