"""The search for a steady state from a rough start: one way after another, until one arrives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._functions.space import subdivide
from . import diagnosis
from .collocation import Collocation, Easing
from .equations import Equations
from .first_trial import first_trial, off_zero
from .newton import STAGE, Linearized, Trial, newton, resolved
from .start import Start

#: The relative error that is aimed at, and the worst at which an answer is still one.
_TOLERANCE, _UNRESOLVED = 1e-11, 1e-5
#: A quantity below this share of its supposed size is zero.
_ZERO = 1e-10
_MAX_STAGES, _SMALLEST_STRIDE = 40, 1 / 300
#: With these cells, no two points lie further apart than the longest step of a march, so a narrow
#: source is as likely to be seen. Past these edges or Newton steps, marching is quicker.
_CELLS_PER_SEGMENT, _MOST_EDGES, _FEW_STEPS = 3, 20, 10

Guard = Callable[[Trial], bool]


def search(equations: Equations, start: Start) -> Trial:
    with np.errstate(all="ignore"):
        first = first_trial(equations, start)
        found, furthest = _attempts(first)
        if found is None:
            raise diagnosis.no_steady_state(off_zero(first), furthest)
        linear = Linearized(found, Easing())
        if linear.singular:
            raise diagnosis.not_unique(found, linear)
        return found


def nearby(equations: Equations, start: Start) -> Trial | None:
    """The steady state that Newton's method reaches from the start without help, if any."""
    with np.errstate(all="ignore"):
        found, _ = _attempts(first_trial(equations, start), most=1)
        return None if found is None or Linearized(found, Easing()).singular else found


def at_once(equations: Equations, start: Start) -> Trial | None:
    """The steady state of a one-way plant, if it is smooth enough to need next to no refinement."""
    edges = equations.edges
    if equations.conservative or len(equations.stops) > len(edges) or len(edges) > _MOST_EDGES:
        return None

    def is_one_way(trial: Trial) -> bool:
        return bool(np.all(trial.speeds() > 0))

    cuts = subdivide(edges, np.full(len(edges) - 1, _CELLS_PER_SEGMENT))
    mesh = Collocation(equations, start, cuts)
    with np.errstate(all="ignore"):
        u = mesh.sampled(start.profile, start.scalars)
        peaks = mesh.peaks(u)
        trial = Trial(mesh, u, np.where(peaks > 0, peaks, 1.0))
        trial = newton(trial, Easing(), _TOLERANCE, is_one_way, _FEW_STEPS)
        if not trial.solved or not is_one_way(trial):
            return None
        # A component that enters at zero was measured against 1, which may be far too large.
        peaks = mesh.peaks(trial.u)
        supposed, trial = trial.scales, replace(trial, floors=np.where(peaks > 0, peaks, 1.0))
        if np.any(trial.scales < supposed / 100):
            trial = newton(trial, Easing(), _TOLERANCE, is_one_way, 1)
        return trial if trial.solved and trial.errors().max() < _TOLERANCE else None


def _attempts(first: Trial, most: int | None = None) -> tuple[Trial | None, Trial]:
    """The steady state or None, and where the way that tells most about a failure ended."""
    regime = _regime(first)

    def same_regime(trial: Trial) -> bool:
        # A flow has a slow and a fast state for one flux, and the guess says which is meant.
        return regime is None or _regime(trial) == regime

    furthest = first
    for way, guard in (
        (_directly, same_regime),
        (_from_off_zero, same_regime),
        (_by_continuation, same_regime),
        (_directly, _anywhere),
        (_from_fixed_controls, same_regime),
        (_through_time, same_regime),
    )[:most]:
        trial = way(first, guard)
        if trial.solved:
            trial = _polished(trial)
        sound = trial.solved and trial.errors().max() < _UNRESOLVED
        if sound and (same_regime(trial) or diagnosis.conditions_fit(trial)):
            return trial, trial
        if way is _by_continuation:
            furthest = trial
    return None, furthest


def _anywhere(_: Trial) -> bool:
    return True


def _regime(trial: Trial) -> int | None:
    """How many waves travel to the right; None if that changes along x."""
    speeds = trial.speeds()
    counts = (speeds > 0).sum(axis=1)
    clear = np.isfinite(speeds).all() and speeds.all() and np.ptp(counts) == 0
    return int(counts[0]) if clear else None


def _directly(first: Trial, guard: Guard) -> Trial:
    return resolved(first, Easing(), STAGE, guard)


def _from_off_zero(first: Trial, guard: Guard) -> Trial:
    moved = off_zero(first)
    return first if np.array_equal(moved.u, first.u) else _directly(moved, guard)


def _by_continuation(first: Trial, guard: Guard) -> Trial:
    """Turn the forcing up from nothing. Where that ends early, the state shows why."""
    trial = resolved(first, Easing(strength=0), STAGE, guard)
    strength, stride = 0.0, 0.25
    for _ in range(_MAX_STAGES if trial.solved else 0):
        goal = min(strength + stride, 1.0)
        further = resolved(trial, Easing(strength=goal), STAGE, guard)
        if further.solved and further.errors().max() < STAGE:
            trial, strength, stride = further, goal, 1.5 * (goal - strength)
        else:
            stride = (goal - strength) / 3
        if strength == 1 or stride < _SMALLEST_STRIDE * strength or stride < _SMALLEST_STRIDE**3:
            break
    return replace(trial, solved=strength == 1)


def _from_fixed_controls(first: Trial, guard: Guard) -> Trial:
    """Settle the plant under the controls that it starts with, and only then hold the targets."""
    mesh, start = first.mesh, first.mesh.start
    if not start.hold:
        return first
    unknown = start.unknown.copy()
    unknown[mesh.equations.terms.controls] = False
    fixed = Collocation(mesh.equations, replace(start, hold={}, unknown=unknown), mesh.cuts)
    settled, _ = _attempts(replace(first, mesh=fixed))
    if settled is None:
        return first
    held = Collocation(mesh.equations, start, settled.mesh.cuts)
    return _directly(replace(settled, mesh=held), guard)


def _through_time(first: Trial, guard: Guard) -> Trial:
    """Let the plant settle by ever longer implicit steps, which gets past an ignition.

    This is pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).
    """
    crossing = np.nan_to_num(np.abs(first.speeds())).max(initial=0) / first.mesh.equations.length
    trial, pace, failures = first, 3 * (crossing or 1.0), 0
    for _ in range(2 * _MAX_STAGES):
        later = resolved(trial, Easing(pace=pace, before=trial.u), STAGE, guard)
        if not later.solved or later.errors().max() > STAGE:
            pace, failures = 4 * pace, failures + 1
            if failures > 8:
                break
            continue
        change = later.mesh.peaks(later.u - later.mesh.moved(trial.mesh, trial.u)) / later.scales
        trial, pace = later, pace / (4 if change.max() < 0.1 else 1.5)
        if change.max() < 0.01 and (steady := _directly(trial, guard)).solved:
            return steady
    return replace(trial, solved=False)


def _polished(trial: Trial) -> Trial:
    """To full accuracy, with each quantity measured by its own size unless that is mere noise."""
    for _ in range(3):
        trial = newton(trial, Easing(), _TOLERANCE, _anywhere)
        if not trial.solved:
            return trial
        peaks, linear = trial.mesh.peaks(trial.u), Linearized(trial, Easing())
        floors = np.where(peaks > _ZERO * trial.scales, peaks, trial.floors)
        if not linear.singular:
            noise = trial.mesh.peaks(linear.noise(trial.u))
            floors = np.maximum(floors, noise / _TOLERANCE)
        settled = np.all(floors > trial.scales / 10)
        trial = replace(trial, floors=floors)
        if settled:
            break
    return resolved(trial, Easing(), _TOLERANCE, _anywhere)
