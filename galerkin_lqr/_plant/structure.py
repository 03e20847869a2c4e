"""Structure detection near one state: what the functions read, where they jump, what stands."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import SAME_PLACE, SMALLEST_JUMP
from .._functions.fitting import Approximation, fit
from .._functions.space import segment_edges
from .._problem.actuators import Patch, Point, places
from .._problem.parts import MAX_ITEMS, refuse_too_large
from .._problem.readings.reading import Reading
from .._problem.readings.terms import Lookup, Scalar, Term, Value, places_of
from .equations import Equations
from .functions import Functions
from .start import Start
from .terms import Terms, numbers_of

#: The functions are only searched for features, not approximated.
_FEATURE_TOLERANCE = 1e-8
#: A scaled entry off the diagonal that is more than the noise of a differenced flux.
_COUPLED = 1e-8
#: A speed just inside an end that is this share of its value midway vanishes at that end.
_STAGNANT = 1e-7
#: Of the first segment: functions are first tried there, since they may not hold at 0 itself.
_JUST_INSIDE = 1e-6


def check_at_start(functions: Functions, start: Start) -> None:
    """Refuse at once what is wrong at any state: a shape, a name, an inflow that leaves."""
    lookup = start.lookup(functions)
    _try_functions(functions, start, lookup)
    for reading in _readings(functions):
        numbers_of(reading, lookup)
    if functions.inflow is not None and not functions.flux_or_speed.takes_s:
        _refuse_two_way(functions, start, functions.inflow)


def detect_structure(functions: Functions, start: Start) -> Equations:
    read: dict[Term, None] = {}
    at_start = start.lookup(functions)

    def lookup(term: Term) -> float:
        read[term] = None
        return at_start(term)

    def nudged(term: Term) -> float:
        return _nudge(np.array([lookup(term)]), 1)[0]

    _try_functions(functions, start, lookup)
    fed_back = list(read)
    for reading in _readings(functions):
        for values in (lookup, nudged):
            numbers_of(reading, values)
    _refuse_values_without_side(functions, list(read))
    state = _nudge(start.profile(np.array([functions.length / 2]))[0], 1)
    of_readings, read = read, {}
    layout = _features(functions, state, nudged)
    fed_back, read = [*fed_back, *read], of_readings | read
    if len(places_of(list(read)[len(of_readings) :])) > MAX_ITEMS:
        raise ProblemError(
            "speed, flux or source reads s at a position that moves with x. Read it at fixed "
            "positions; the state at x is the second argument."
        )
    edges = segment_edges(
        [*functions.declared, *layout.jumps, *places_of(list(read))], functions.length
    )
    refuse_too_large(len(state), len(edges) - 1)
    moving, coupled, signs = wave_pattern(functions, start, edges)
    _refuse_standstill(functions, moving, at_start)
    equations = Equations(
        **{field.name: getattr(functions, field.name) for field in fields(Functions)},
        edges=edges,
        breaks=_breaks(functions, edges, layout, state, nudged),
        stops=layout.function.space.edges,
        terms=Terms(functions.parts.names, read, edges),
        moving=moving,
        coupled=coupled,
        signs=signs,
        feeds_back=bool(functions.parts.links) or any(map(_is_state(functions), fed_back)),
    )
    _refuse_points_on_standing(equations)
    _refuse_stagnant_inlet(equations, state, nudged)
    return equations


def wave_pattern(functions: Functions, start: Start, edges: Array) -> tuple[Array, bool, Array]:
    """Which components move, whether they are coupled, and which way each travels.

    States beside the start are used, since a speed may be zero at the start by chance.
    """
    x = (edges[:-1, None] + np.diff(edges)[:, None] * [0.113, 0.487, 0.859]).ravel()
    found = []
    for way in (1, -1):
        states = _nudge(start.profile(x), way)
        scales = np.abs(states).max(axis=0)
        lookup = replace(start, scalars=_nudge(start.scalars, way)).lookup(functions)
        with np.errstate(all="ignore"):
            matrices = functions.matrices(x, states, lookup, scales)
        found.append(matrices * scales / scales[:, None])
    matrices = np.concatenate(found)
    known = np.isfinite(matrices)
    matrices = np.where(known, matrices, 0)
    moving = np.asarray(matrices.any(axis=(0, 2)) | ~known.any(axis=(0, 2)))
    speeds = np.einsum("pii->pi", matrices)
    across = np.abs(matrices * (1 - np.eye(len(moving)))).max()
    coupled = bool(across > _COUPLED * np.abs(speeds).max() * functions.conservative)
    return moving, coupled, np.sign(speeds[: len(x)].sum(axis=0)) * (not coupled)


def _is_state(functions: Functions) -> Callable[[Term], bool]:
    lumped = functions.parts.lumped
    return lambda term: not isinstance(term, Scalar) or term.name in lumped


def _nudge(values: Array, way: int) -> Array:
    """Values close by that are in no special place: none is zero, and no two change alike."""
    shares = 0.01 * (1 + 0.1 * np.arange(values.shape[-1]) / values.shape[-1])
    return values * (1 + way * shares) + shares / 10 * (values == 0)


def _readings(functions: Functions) -> list[Reading]:
    parts = functions.parts
    return [
        *([] if parts.boundary is None else [parts.boundary]),
        *parts.joints.values(),
        *parts.lumped.values(),
        *parts.targets.values(),
        *(reading for _, reading in (*parts.links, *parts.sensors)),
    ]


def _try_functions(functions: Functions, start: Start, lookup: Lookup) -> None:
    inlet = _JUST_INSIDE * functions.declared[1]
    tried = [(functions.source, inlet), (functions.flux_or_speed, inlet)]
    for direction, where in zip(functions.directions, functions.wheres, strict=True):
        tried.append((direction, float(np.mean(places(where) or 0))))
    for function, x in tried:
        # Only the inflow is a state that the plant is sure to be made for.
        strict = functions.inflow is not None and not function.takes_s
        state = functions.inflow if strict else start.profile(np.array([x]))[0]
        assert state is not None
        function.try_at(x, state, lookup, strict)
    for direction, where in zip(functions.directions, functions.wheres, strict=True):
        if direction.takes_s and isinstance(where, Patch):
            x = np.linspace(where.start, where.end, 50)[1:-1]
            direction(x, start.profile(x), lookup)


def _features(functions: Functions, state: Array, lookup: Lookup) -> Approximation:
    """The functions along x at one fixed state, which shows their jumps and narrow parts."""

    def sample(x: Array) -> Array:
        states = np.tile(state, (len(x), 1))
        both = (f(x, states, lookup) for f in (functions.source, functions.flux_or_speed))
        values = np.hstack([part.reshape(len(x), -1) for part in both])
        return np.where(np.isfinite(values), values, 0)

    return fit(sample, functions.declared, _FEATURE_TOLERANCE)


def _breaks(
    functions: Functions, edges: Array, layout: Approximation, state: Array, lookup: Lookup
) -> Array:
    states = np.tile(state, (len(edges), 1))
    left, right = (
        functions.flux_or_speed(x, states, lookup).reshape(len(edges), -1)
        for x in functions.beside(edges)
    )
    with np.errstate(invalid="ignore"):
        jumps = (np.abs(right - left) > SMALLEST_JUMP * np.abs(left).max(axis=0)).any(axis=1)
    listed = np.append(functions.breakpoints, layout.jumps)
    close = np.abs(edges[:, None] - listed) <= SAME_PLACE * functions.length
    return edges[jumps | close.any(axis=1)]


def _refuse_two_way(functions: Functions, start: Start, inflow: Array) -> None:
    moving, coupled, _ = wave_pattern(functions, start, functions.declared)
    x, sizes = _JUST_INSIDE * functions.declared[[1]], np.abs(inflow) + (inflow == 0)
    matrix = functions.matrices(x, inflow[None], start.lookup(functions), sizes)[0]
    speeds = np.diag(matrix)
    if coupled and np.isfinite(matrix).all():
        speeds = np.zeros(len(inflow))
        speeds[moving] = np.linalg.eigvals(matrix[np.ix_(moving, moving)]).real
    if not (moving.any() and np.all(speeds[moving] > 0)):
        raise ProblemError(
            f"{functions.flux_or_speed.name} gives the speeds "
            f"{np.array2string(speeds, precision=4)} at the inflow. A Plant with inflow is "
            "one-way: every speed must be positive. For two-way or congested flow, give "
            "boundary= in place of inflow."
        )


def _refuse_standstill(functions: Functions, moving: Array, lookup: Lookup) -> None:
    """A speed such as ``max(c - saturation, 0)`` may vanish at the start and nowhere else."""
    boundary, flux_or_speed = functions.parts.boundary, functions.flux_or_speed
    if boundary is None or flux_or_speed.constant is not None:
        return
    count = len(numbers_of(boundary, lookup, size=0))
    if moving.sum() < count <= len(moving):
        standing = " and ".join(np.array(functions.components)[~moving])
        raise ProblemError(
            f"boundary gives {count} residual(s), but {moving.sum()} wave(s) enter: "
            f"{flux_or_speed.name} leaves {standing} standing where the search starts. If it does "
            "stand, give it no residual. If not, give controls and guess= under which it moves; "
            "as a dict by name, guess can also start the lumped states."
        )


def _refuse_values_without_side(functions: Functions, read: list[Term]) -> None:
    for term in read:
        if isinstance(term, Value) and term.side is None:
            for x in functions.parts.joints:
                if abs(term.x - x) <= SAME_PLACE * functions.length:
                    raise needs_side(functions, term)


def needs_side(functions: Functions, term: Value) -> ProblemError:
    call = f"s.{functions.components[term.component]}({term.x:g}"
    return ProblemError(
        f"{call}) is read where it can jump. Give a side: {call}, 'left') or {call}, 'right')."
    )


def _refuse_stagnant_inlet(equations: Equations, state: Array, lookup: Lookup) -> None:
    """No condition can hold there, and the search would spend long on finding that out."""
    if equations.inflow is not None:
        return
    places = equations.length * np.array([0, 0.5, 1])
    x, states = equations.beside(places)[1], np.tile(state, (3, 1))
    with np.errstate(all="ignore"):
        speeds = np.abs(np.einsum("pii->ip", equations.matrices(x, states, lookup, np.abs(state))))
    for name, sign, own in zip(equations.components, equations.signs, speeds, strict=True):
        inlet = 0 if sign > 0 else -1
        if sign and own[inlet] < _STAGNANT * own[1]:
            raise ProblemError(
                f"The speed of {name} is zero at x = {places[inlet]:g}, so nothing enters there "
                "and no condition can be met. Start a little further in, as at a nucleus's size."
            )


def _refuse_points_on_standing(equations: Equations) -> None:
    for source, direction in zip(equations.parts.sources, equations.directions, strict=True):
        fixed = direction.constant
        if isinstance(source.where, Point) and fixed is not None and fixed[~equations.moving].any():
            raise ProblemError(
                f"{source.label} is a Point that pushes a component which stands, so the push "
                "would pile up without bound. Use a Patch."
            )
