"""The routes to a steady state, in the order in which they are tried.

Each has a plant in the tests that needs it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.errors import SolveError
from ..._base.log import logged
from ..equations import Equations
from ..start import Start
from . import diagnosis
from .collocation import Collocation, Homotopy
from .first_iterate import first_iterate, off_zero
from .marching import inlet, march
from .newton import STAGE, Guard, Iterate, polished, resolved, unguarded
from .state import SteadyState
from .uniqueness import isolated

#: The worst relative error at which an answer is still one.
_UNRESOLVED = 1e-5
_MAX_STAGES, _SMALLEST_STRIDE = 40, 1 / 300
#: Pseudo-transient continuation ends after so many failed steps.
_MAX_FAILURES = 8
#: A time step that changes the state by less than these shares is short, and nearly steady.
_SHORT_STEP, _NEARLY_STEADY = 0.1, 0.01


@dataclass(eq=False)
class SteadySearch:
    """What the routes from one start share."""

    equations: Equations
    start: Start
    #: Where continuation ended, which tells most about a failure.
    furthest: Iterate | None = None

    @cached_property
    def first(self) -> Iterate:
        return first_iterate(self.equations, self.start)

    @cached_property
    def _regime(self) -> int | None:
        return _regime(self.first)

    def same_regime(self, iterate: Iterate) -> bool:
        """A flow has a slow and a fast state for one flux, and the guess says which is meant."""
        return self._regime is None or _regime(iterate) == self._regime

    def accepted(self, iterate: Iterate) -> Iterate | None:
        """`iterate` at full accuracy, if it is a steady state whose waves suit the conditions."""
        if iterate.solved:
            iterate = polished(iterate)
        sound = iterate.solved and iterate.errors().max() < _UNRESOLVED
        as_meant = sound and self.same_regime(iterate) and self.has_usable_speeds()
        return iterate if as_meant or sound and diagnosis.conditions_fit(iterate) else None

    def newton(self, iterate: Iterate, guard: Guard | None = None) -> Iterate | None:
        return self.accepted(resolved(iterate, Homotopy(), STAGE, guard or self.same_regime))

    def is_one_way(self) -> bool:
        return bool(np.all(self.equations.signs > 0)) and not self.equations.joints

    def is_initial_value_problem(self) -> bool:
        """Whether the flow is one-way, and nothing in it waits for an unknown."""
        equations, start = self.equations, self.start
        if equations.inflow is None or start.unknown.any() or start.hold:
            return False
        # What a Point does to the flow as it leaves is past the end of a march.
        leaves_as_it_is = equations.passes(len(equations.edges) - 1)
        return self.is_one_way() and leaves_as_it_is and not equations.feeds_back

    def trusts_the_start(self) -> bool:
        """Whether Newton's method goes before a march, which can lead far from the guess.

        A march holds what the sources read at its guessed value. And under a recycle, one from a
        guess between two steady states can ignite and pass both.
        """
        recycle_guessed = self.start.guessed and self.equations.inflow is None
        return not self.is_one_way() or self.equations.feeds_back or recycle_guessed

    def has_usable_speeds(self) -> bool:
        """False if the waves go the wrong way at the start, for want of a lumped state's guess."""
        return not diagnosis.unguessed_in_speed(self.first) or diagnosis.conditions_fit(self.first)


def _marching(search: SteadySearch) -> SteadyState:
    return SteadyState.marched(search.equations, search.start)


def _newton(search: SteadySearch) -> Iterate | None:
    return search.newton(search.first)


def _newton_after_marching(search: SteadySearch) -> Iterate | None:
    """Marching gets through stiff reactions, from which Newton's method would stray."""
    equations, start = search.equations, search.start
    try:
        profile = march(equations, *inlet(equations, start))[0].function
    except SolveError:
        return None
    # The march has found the thin layers, which a coarse mesh would step over.
    stops = np.union1d(equations.stops, profile.space.edges)
    return _newton(SteadySearch(replace(equations, stops=stops), replace(start, profile=profile)))


def _newton_off_zero(search: SteadySearch) -> Iterate | None:
    moved = off_zero(search.first)
    tried = search.trusts_the_start() and np.array_equal(moved.u, search.first.u)
    return None if tried else search.newton(moved)


def _continuation(search: SteadySearch) -> Iterate | None:
    """Turn the forcing up from nothing."""
    iterate = resolved(search.first, Homotopy(strength=0), STAGE, search.same_regime)
    strength, stride = 0.0, 0.25
    for _ in range(_MAX_STAGES if iterate.solved else 0):
        goal = min(strength + stride, 1.0)
        further = resolved(iterate, Homotopy(strength=goal), STAGE, search.same_regime)
        if further.solved and further.errors().max() < STAGE:
            iterate, strength, stride = further, goal, 1.5 * (goal - strength)
        else:
            stride = (goal - strength) / 3
        if strength == 1 or stride < _SMALLEST_STRIDE * strength or stride < _SMALLEST_STRIDE**3:
            break
    search.furthest = iterate
    return search.accepted(iterate) if strength == 1 else None


def _newton_across_regimes(search: SteadySearch) -> Iterate | None:
    return search.newton(search.first, unguarded)


def _fixed_controls_first(search: SteadySearch) -> Iterate | None:
    """Find the steady state under the controls of the start, and only then hold the targets."""
    equations, start = search.equations, search.start
    unknown = start.unknown.copy()
    unknown[equations.terms.controls] = False
    fixed = _first_success(
        SteadySearch(equations, replace(start, hold={}, unknown=unknown)), ROUTES[1:]
    )
    if not isinstance(fixed, Iterate):
        return None
    return search.newton(replace(fixed, mesh=Collocation(equations, start, fixed.mesh.cuts)))


def _pseudo_transient(search: SteadySearch) -> Iterate | None:
    """Let the plant settle by ever longer implicit Euler steps, which gets past an ignition."""
    iterate, failures = search.first, 0
    crossings = np.nan_to_num(np.abs(iterate.speeds())).max(initial=0) / search.equations.length
    rate = 3 * (crossings or 1.0)
    for _ in range(2 * _MAX_STAGES):
        later = resolved(iterate, Homotopy(rate=rate, before=iterate.u), STAGE, search.same_regime)
        if not later.solved or later.errors().max() > STAGE:
            rate, failures = 4 * rate, failures + 1
            if failures > _MAX_FAILURES:
                break
            continue
        step = later.u - later.mesh.moved(iterate.mesh, iterate.u)
        change = (later.mesh.peaks(step) / later.scales).max()
        iterate, rate = later, rate / (4 if change < _SHORT_STEP else 1.5)
        if change < _NEARLY_STEADY:
            steady = resolved(iterate, Homotopy(), STAGE, search.same_regime)
            if steady.solved:
                return search.accepted(steady)
    return None


@dataclass(frozen=True)
class Route:
    name: str
    follow: Callable[[SteadySearch], SteadyState | Iterate | None]
    applies: Callable[[SteadySearch], bool] = lambda _: True


ROUTES: tuple[Route, ...] = (
    Route("marching", _marching, SteadySearch.is_initial_value_problem),
    Route("Newton's method", _newton, SteadySearch.trusts_the_start),
    Route("Newton's method after marching", _newton_after_marching, SteadySearch.is_one_way),
    Route("Newton's method with no unknown at zero", _newton_off_zero),
    Route("continuation in the source", _continuation, SteadySearch.has_usable_speeds),
    Route("Newton's method across flow regimes", _newton_across_regimes),
    Route("fixed controls first", _fixed_controls_first, lambda search: bool(search.start.hold)),
    Route("pseudo-transient continuation", _pseudo_transient, SteadySearch.has_usable_speeds),
)


def find_steady_state(equations: Equations, start: Start) -> SteadyState:
    search = SteadySearch(equations, start)
    with np.errstate(all="ignore"):
        found = _first_success(search, ROUTES)
        if found is None:
            raise diagnosis.no_steady_state(off_zero(search.first), search.furthest or search.first)
        return found if isinstance(found, SteadyState) else SteadyState.of(isolated(found))


def _first_success(search: SteadySearch, routes: Sequence[Route]) -> SteadyState | Iterate | None:
    for route in routes:
        if route.applies(search):
            with logged(f"Steady state by {route.name}") as entry:
                found = route.follow(search)
                entry.outcome = "failed" if found is None else f"found on {found.cells} cell(s)"
            if found is not None:
                return found
    return None


def _regime(iterate: Iterate) -> int | None:
    """How many waves travel to the right; None if that changes along x."""
    speeds = iterate.speeds()
    counts = (speeds > 0).sum(axis=1)
    clear = np.isfinite(speeds).all() and speeds.all() and np.ptp(counts) == 0
    return int(counts[0]) if clear else None
