"""A plant's steady state: by marching where the flow is one-way, and else by a search."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError, warn
from .._functions.piecewise import Piecewise
from .._functions.space import nearest
from .._problem.terms import Scalar, Value
from .equations import Equations, without_undershoot
from .functions import Functions
from .marching import march
from .newton import Trial
from .search import at_once, nearby, search
from .second_start import second_start
from .start import Start
from .survey import needs_side, structure, survey
from .terms import Values

#: The relative error past which a steady state gets a warning.
_PROMISED = 1e-8
#: A relative difference between two sides that is a jump.
_JUMP = 1e-7
#: The share of its size by which the profile's fit may take a component below zero.
_UNDERSHOOT = 1e-9


@dataclass(frozen=True, eq=False)
class SteadyState:
    equations: Equations
    values: Values
    profile: Piecewise
    #: The size of each component, and of each term.
    scales: Array
    sizes: Array

    @property
    def controls(self) -> Array:
        return self.values.array[self.equations.terms.controls]

    def states(self, x: Array) -> Array:
        return without_undershoot(self.profile(x), _UNDERSHOOT * self.scales)


def steady_state(functions: Functions, start: Start) -> SteadyState:
    try:
        return _from_start(functions, start)
    except (SolveError, ProblemError):
        with np.errstate(all="ignore"):
            second = second_start(functions, start)
        if second is None:
            raise
        # A failure is best judged from the user's own profile, and worst from a profile of ones.
        if not start.unguessed[: len(functions.components)].any():
            with suppress(SolveError, ProblemError):
                return _from_start(functions, second)
            raise
    return _from_start(functions, second)


def _from_start(functions: Functions, start: Start) -> SteadyState:
    equations = survey(functions, start)
    steady = _solved(equations, start)
    # A poor start can hide that a component moves, or that two are coupled.
    start = start.at(steady.profile, steady.values.array[equations.terms.scalars])
    moving, coupled, signs = structure(functions, start, equations.edges)
    if (moving > equations.moving).any() or coupled > equations.coupled or _turned(steady, signs):
        steady = _solved(survey(functions, start), start)
    _refuse_values_at_jumps(steady)
    steady.values.array.flags.writeable = False
    return steady


def _turned(steady: SteadyState, signs: Array) -> bool:
    return steady.equations.inflow is None and bool((signs * steady.equations.signs < 0).any())


def _solved(equations: Equations, start: Start) -> SteadyState:
    if _is_initial_value_problem(equations, start):
        # Where it is enough, Newton's method is done before SciPy's integrators have loaded.
        if trial := at_once(equations, start):
            return _of_trial(equations, trial)
        return _marched(equations, start)
    if not np.all(equations.signs > 0) or equations.joints:
        return _searched(equations, start)

    def from_marching(equations: Equations, start: Start) -> SteadyState:
        marched = march(equations, *_inlet(equations, start))[0].function
        return _searched(equations, replace(start, profile=marched))

    # Marching gets through stiff reactions, from which Newton's method would stray. But it holds
    # what the sources read at its guessed value, which can lead far from the guess.
    if _feeds_back(equations):
        try:
            return _searched(equations, start)
        except SolveError:
            with suppress(SolveError):
                return from_marching(equations, start)
            raise
    # Under a recycle, one march from a guess between two steady states can ignite and pass both.
    if start.guessed and equations.inflow is None:
        with suppress(ProblemError):
            if trial := nearby(equations, start):
                return _of_trial(equations, trial)
    with suppress(SolveError):
        return from_marching(equations, start)
    return _searched(equations, start)


def _is_initial_value_problem(equations: Equations, start: Start) -> bool:
    """Whether the flow is one-way, and nothing in it waits for an unknown."""
    if equations.inflow is None or equations.joints or start.unknown.any() or start.hold:
        return False
    terms = equations.terms
    reads_profile = any(not isinstance(terms.items[j], Scalar) for j in terms.read)
    if reads_profile and (equations.points[-1] or _feeds_back(equations)):
        return False
    return bool(equations.moving.all()) and not equations.coupled


def _feeds_back(equations: Equations) -> bool:
    functions = (equations.source, equations.carrier, *equations.directions)
    return bool(equations.parts.links) or any(function.takes_s for function in functions)


def _inlet(equations: Equations, start: Start) -> tuple[Array, Values, Array]:
    """The entering state, the terms and the components' sizes, at the start."""
    terms, lookup = equations.terms, start.lookup(equations)
    rest = [lookup(term) for term in terms.items[terms.scalars.stop :]]
    values = Values(terms, np.append(start.scalars, rest))
    entering = fed = start.profile(np.zeros(1))[0]
    if equations.inflow is not None:
        fed = equations.inflow
        entering = equations.entering(fed, equations.amplitudes(values), values)
    return entering, values, np.where(fed != 0, np.abs(fed), 1.0)


def _marched(equations: Equations, start: Start) -> SteadyState:
    entering, values, scales = _inlet(equations, start)
    result, scales = march(equations, entering, values, scales)
    _warn_if_rough(result.error, result.worst_place)
    profile, terms = result.function, equations.terms
    array = terms.of_profile(profile.space) @ profile.coefficients.ravel()
    array[terms.scalars], array[terms.left[0]] = start.scalars, entering
    return _with_sizes(equations, array, profile, scales, np.abs(start.scalars))


def _searched(equations: Equations, start: Start) -> SteadyState:
    return _of_trial(equations, search(equations, start))


def _of_trial(equations: Equations, trial: Trial) -> SteadyState:
    mesh, errors = trial.mesh, trial.errors().max(axis=1)
    shares = errors * np.sqrt(mesh.space.widths / equations.length)
    _warn_if_rough(shares.max(), mesh.space.centres[shares.argmax()])
    scales, array = trial.scales, mesh.values(trial.u).array.copy()
    if equations.inflow is not None:
        with np.errstate(all="ignore"):
            speeds = trial.speeds()
        if not np.all(speeds > 0):
            raise SolveError(
                f"There is no steady state beyond x = {mesh.x[(speeds <= 0).any(1).argmax()]:.6g}: "
                "a speed is not positive, and inflow is for one-way flow. Change the controls, or "
                "give boundary= in place of inflow."
            )
    return _with_sizes(equations, array, mesh.profile(trial.u), scales[: mesh.n], scales[mesh.n :])


def _with_sizes(
    equations: Equations, array: Array, profile: Piecewise, scales: Array, scalars: Array
) -> SteadyState:
    terms = equations.terms
    scalars = np.where(scalars > 0, scalars, 1.0)
    scalars[terms.disturbances] = [disturbance.size for disturbance in equations.parts.disturbances]
    return SteadyState(
        equations, Values(terms, array), profile, scales, terms.sizes(scales, scalars)
    )


def _warn_if_rough(error: float, place: float) -> None:
    if not error < _PROMISED:
        warn(
            f"The steady state is resolved only to about {error:.0e}, worst near x = {place:.6g}. "
            "List the jumps and kinks of the plant in breakpoints."
        )


def _refuse_values_at_jumps(steady: SteadyState) -> None:
    equations, terms, array = steady.equations, steady.equations.terms, steady.values.array
    for term in (terms.items[j] for j in terms.read):
        if isinstance(term, Value) and term.side is None and 0 < term.x < equations.length:
            at = nearest(equations.edges, term.x), term.component
            if abs(array[terms.left[at]] - array[terms.right[at]]) > _JUMP * steady.scales[at[1]]:
                raise needs_side(equations, term)
