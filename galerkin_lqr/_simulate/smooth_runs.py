"""Try a run on finer and finer spectral models, until two agree or it proves not to be smooth.

Each *level* has twice the elements of the one before, and a lower tolerance on its steps.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.log import LOG
from .._base.threads import blas_threads
from .._functions.space import Space, subdivide, with_places
from .accuracy import cost_difference, estimated_error, profile_difference, sample_error
from .grid import Grid
from .nonlinear.scheme import PlantSetup
from .run import Run
from .runner import Runner
from .scheme import Breakdown, Request
from .spectral.exponential import StepLimits, TooManySteps
from .spectral.short_waves import ShortWaves, SpectralRun

#: The first level has about so many elements, and so many steps in the fastest wave's crossing.
_ELEMENTS, _STEPS_PER_CROSSING = 3, 6
#: That of the elements: the highest at which three levels fit. On longer polynomials, a jump rings
#: at the outlet long before it arrives there.
_LOWEST_DEGREE, _DEGREE = 2, 5
#: The most unknowns, whose propagators take a second or two; and the most steps.
_MOST_UNKNOWNS, _MOST_STEPS = 800, 2_000_000
#: Until a run has proved smooth, a level may take so many steps for each that the finite volumes
#: would take, or else the second number. A small `tol` allows more.
_STEPS_PER_CELL_STEP, _FEW_STEPS = 1.5, 4000
#: The first level's tolerance on a step, as a share of that on the samples; and its fall per level.
_FIRST_TOLERANCE, _TIGHTER = 0.45, 3
#: A run is smooth if the estimated errors of its samples and of its targets are within these, and
#: its cost is that close to the level before's. Held controls make targets jump a little.
_SAMPLES, _TARGETS, _COST = 0.02, 0.1, 0.01
#: The same for the profile: in open loop, and with the small fronts that held controls send in.
_PROFILE, _PROFILE_WITH_HOLD = 0.04, 0.1
#: A level has to leave no more than this share of the shortfall. A front leaves 0.7 or more.
_CONVERGING = 0.65
#: Short waves count as resolved once no more than this share of them is lost.
_RESOLVED = 0.1
#: The levels that may break down, as they do if their steps are too long.
_MOST_BREAKDOWNS = 2


def smooth_run(runner: Runner, tol: float | None) -> tuple[Run | None, ShortWaves | None]:
    """The run, or None if it is one for the finite volumes; and what was seen of short waves."""
    request = runner.request
    if not request.may_refine or runner.needs_finite_volumes:
        return None, None
    (levels, longest_step), breakdowns = _levels(runner), 0
    smooth, coarser, short_waves, before = None, None, None, math.inf
    on_samples = min(tol or _SAMPLES, _SAMPLES)
    grid, effort = runner.setup.grid, math.sqrt(_SAMPLES / on_samples)
    on_cells = request.t_end * max(len(grid.x) / grid.crossing_time, 1 / request.period)
    affordable = min(effort * max(_STEPS_PER_CELL_STEP * on_cells, _FEW_STEPS), _MOST_STEPS)
    for level, space in enumerate(levels, 1):
        tolerance = _FIRST_TOLERANCE * on_samples / _TIGHTER ** (level - 1)
        most = _MOST_STEPS if smooth else affordable
        limits = StepLimits(longest_step, tolerance, most)
        try:
            fine = runner.by_exponential_steps(space, limits, is_for_comparison=level == 1)
        except TooManySteps:
            break
        except Breakdown:
            if (breakdowns := breakdowns + 1) > _MOST_BREAKDOWNS:
                break
            continue
        if coarser is not None:
            with blas_threads(0):
                short_waves = ShortWaves(fine, coarser.model, request.period)
            error, roughness = _error_and_roughness(fine, coarser.run, short_waves, request, tol)
            if roughness <= 1:
                smooth = replace(fine.run, _error=error)
            shortfall = max(roughness, error / (tol or math.inf))
            # At best, the share that a level leaves is the square of that which the last one left.
            left = shortfall / before
            is_hopeless = roughness * left ** (2 * (len(levels) - level)) > 1
            if shortfall <= 1:
                break
            if _awaits_short_waves(short_waves, len(levels) - level, on_samples):
                shortfall = math.inf
            elif left > _CONVERGING or is_hopeless:
                break
            before = shortfall
        coarser = fine
    if smooth is None:
        LOG.info("No spectral model resolves the run, so it goes to the finite volumes")
    return smooth, short_waves


def _awaits_short_waves(short_waves: ShortWaves, levels_left: int, allowed: float) -> bool:
    """Whether a ripple, unlike a jump, will fit into a later level. Until then, none converges."""
    on_coarser, at_last = (max(short_waves.lost(2.0**k)) for k in (-1, levels_left - 1))
    return on_coarser > allowed and at_last < _RESOLVED * on_coarser


def _error_and_roughness(
    fine: SpectralRun, coarser: Run, short_waves: ShortWaves, request: Request, tol: float | None
) -> tuple[float, float]:
    """The roughness is up to 1 for a smooth run. A loose `tol` lets rougher ones pass."""
    run, lost, at_start = fine.run, short_waves.lost(), short_waves.lost_at_start()
    on_samples = max(sample_error(run, coarser), lost.samples, at_start)
    error = max(estimated_error(run, coarser), lost.targets, on_samples)
    on_profile = _PROFILE_WITH_HOLD if request.period < math.inf else _PROFILE
    measures = [
        (on_samples, _SAMPLES),
        (error, _TARGETS),
        (cost_difference(run, coarser), _COST),
        (max(profile_difference(run, coarser), lost.profile), on_profile),
    ]
    # Steps that both levels take alike make the same error in both.
    return max(error, fine.step_error), max(x / max(limit, tol or 0) for x, limit in measures)


def _levels(runner: Runner) -> tuple[list[Space], float]:
    """Their spaces, unless there is room for only one; and the longest step."""
    setup, request, n = runner.setup, runner.request, len(runner.setup.signature.components)
    if isinstance(setup, PlantSetup):
        # Gauss points could miss a narrow feature between the stops.
        equations = setup.steady.equations
        edges = with_places(equations.edges, equations.stops)
    else:
        edges = setup.system.edges
    times = Grid.crossing_times(edges, setup.speed)
    elements = np.maximum(np.round(_ELEMENTS * times / times.sum()), 1).astype(int)
    polynomials = n * int(elements.sum())
    degree = int(np.clip(_MOST_UNKNOWNS // (4 * polynomials) - 1, _LOWEST_DEGREE, _DEGREE))
    room = _MOST_UNKNOWNS // (polynomials * (degree + 1))
    rate = max(_STEPS_PER_CROSSING / times.sum(), runner.exogenous.cfl_rate)
    count = room.bit_length() if room >= 2 and rate * request.t_end <= _MOST_STEPS else 0
    # With one element from joint to joint, a level hardly ever agrees with the next.
    levels = range(int(count > 2 and elements.max() == 1), count)
    return [Space.uniform(subdivide(edges, elements << j), degree) for j in levels], 1 / rate
