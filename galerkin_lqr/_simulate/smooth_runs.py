"""Try a run on finer and finer spectral models, until two agree or it proves not to be smooth.

Each *level* has twice the elements of the one before, and a lower tolerance on its steps.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.log import LOG
from .._functions.space import Space, subdivide, with_places
from .accuracy import cost_difference, estimated_error, profile_difference, sample_error
from .grid import Grid
from .nonlinear.scheme import PlantSetup
from .run import Run
from .runner import Runner
from .scheme import Breakdown, Request
from .spectral.exponential import StepLimits, TooManySteps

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
#: The levels that may break down, as they do if their steps are too long.
_MOST_BREAKDOWNS = 2


def smooth_run(runner: Runner, tol: float | None) -> Run | None:
    """None if the run is one for the finite volumes."""
    request = runner.request
    if not request.may_refine or runner.needs_finite_volumes:
        return None
    (levels, longest_step), breakdowns = _levels(runner), 0
    smooth, coarser, before = None, None, math.inf
    grid, effort = runner.setup.grid, math.sqrt(_SAMPLES / min(tol or _SAMPLES, _SAMPLES))
    on_cells = request.t_end * max(len(grid.x) / grid.crossing_time, 1 / request.period)
    affordable = min(effort * max(_STEPS_PER_CELL_STEP * on_cells, _FEW_STEPS), _MOST_STEPS)
    for level, space in enumerate(levels, 1):
        tolerance = _FIRST_TOLERANCE * min(tol or _SAMPLES, _SAMPLES) / _TIGHTER ** (level - 1)
        most = _MOST_STEPS if smooth else affordable
        try:
            run, step_error = runner.by_exponential_steps(
                space, StepLimits(longest_step, tolerance, most)
            )
        except TooManySteps:
            break
        except Breakdown:
            if (breakdowns := breakdowns + 1) > _MOST_BREAKDOWNS:
                break
            continue
        if coarser is not None:
            # Steps that both levels take alike make the same error in both.
            error = max(estimated_error(run, coarser), step_error)
            roughness = _roughness(run, coarser, request, tol)
            if roughness <= 1:
                smooth = replace(run, _error=error)
            shortfall = max(roughness, error / (tol or math.inf))
            # At best, the share that a level leaves is the square of that which the last one left.
            left = shortfall / before
            is_hopeless = roughness * left ** (2 * (len(levels) - level)) > 1
            if shortfall <= 1 or left > _CONVERGING or is_hopeless:
                break
            before = shortfall
        coarser = run
    if smooth is None:
        LOG.info("No spectral model resolves the run, so it goes to the finite volumes")
    return smooth


def _roughness(run: Run, coarser: Run, request: Request, tol: float | None) -> float:
    """Up to 1 for a smooth run. A loose `tol` lets rougher ones pass."""
    on_profile = _PROFILE_WITH_HOLD if request.period < math.inf else _PROFILE
    measures = [
        (sample_error, _SAMPLES),
        (estimated_error, _TARGETS),
        (cost_difference, _COST),
        (profile_difference, on_profile),
    ]
    return max(measure(run, coarser) / max(limit, tol or 0) for measure, limit in measures)


def _levels(runner: Runner) -> tuple[list[Space], float]:
    """Their spaces, unless there is room for only one; and the longest step."""
    setup, request, n = runner.setup, runner.request, len(runner.setup.signature.components)
    if isinstance(setup, PlantSetup):
        # Gauss points could miss a narrow feature between the stops.
        equations = setup.steady.equations
        edges, speed = with_places(equations.edges, equations.stops), setup.speed
    else:
        edges, speed = setup.system.edges, setup.system.speed
    times = Grid.crossing_times(edges, speed)
    elements = np.maximum(np.round(_ELEMENTS * times / times.sum()), 1).astype(int)
    polynomials = n * int(elements.sum())
    degree = int(np.clip(_MOST_UNKNOWNS // (4 * polynomials) - 1, _LOWEST_DEGREE, _DEGREE))
    room = _MOST_UNKNOWNS // (polynomials * (degree + 1))
    rate = max(_STEPS_PER_CROSSING / times.sum(), runner.exogenous.cfl_rate)
    count = room.bit_length() if room >= 2 and rate * request.t_end <= _MOST_STEPS else 0
    # With one element from joint to joint, a level hardly ever agrees with the next.
    levels = range(int(count > 2 and elements.max() == 1), count)
    return [Space.uniform(subdivide(edges, elements << j), degree) for j in levels], 1 / rate
