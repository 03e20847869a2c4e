"""Sample a problem's coefficients and directions, find their jumps, and take them to the waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions import shapes
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, nearest, product_space, segment_edges, sum_space
from ..._functions.user import Computed, Given, accepted
from ..._system import nonlocal_weight
from ..._system.layout import Port, Variables
from ..._system.nonlocal_weight import NonlocalWeight
from ..actuators import Boundary, Input, Patch, Point
from ..parts import Source, refuse_too_large
from .characteristics import waves_of

#: A speed that falls to this share of its own largest value is zero, for all that its fit can tell.
_STOPPED = 1e-9
_NOISE = 1e-12  # trailing coefficients below this share would only add false roots


@dataclass(frozen=True, eq=False)
class Coefficients:
    """In waves. Only a diagonal speed keeps the conservative form of `coupling`."""

    edges: Array
    signs: Array
    variables: Variables | None
    speed: Piecewise
    coupling: Piecewise
    Q: Piecewise
    Q_kernel: NonlocalWeight | None


def first_value(name: str, value: Any, x: float, variables: tuple[str, ...] = ("x",)) -> Any:
    """A constant as it is, or a function's value at x in the shape that it has."""
    if not callable(value):
        return value
    as_given = Given(name, value, lambda _, stack, __: stack, 0, variables)
    return as_given(*(np.array([x]) for _ in variables))[0]


def coefficients_of(stated: Any, n: int, places: Sequence[float], x: float) -> Coefficients:
    """`places` have to be edges. `x` is a position at which the functions may be tried."""
    is_matrix = n > 1 and np.shape(first_value("speed", stated.speed, x)) == (n, n)
    has_other_cost = stated.Q_kernel is not None or bool(stated.targets)
    arguments = [
        Given("speed", stated.speed, shapes.speed_matrix if is_matrix else shapes.speeds, n),
        Given("coupling", stated.coupling, shapes.matrix, n),
        Given("Q", float(not has_other_cost) if stated.Q is None else stated.Q, shapes.weight, n),
    ]
    edges = segment_edges(places, stated.length)
    refuse_too_large(n, len(edges) - 1)
    fits = [argument.fit(edges) for argument in arguments]
    jumps = [x for result in fits for x in result.jumps]
    kernel = None
    if stated.Q_kernel is not None:
        kernel = Given("Q_kernel", stated.Q_kernel, shapes.matrix, n, ("x1", "x2"))
        jumps += nonlocal_weight.jumps(kernel, edges)
    if jumps:
        edges = segment_edges([*places, *jumps], stated.length)
        refuse_too_large(n, len(edges) - 1)
        fits = [argument.fit(edges) for argument in arguments]
    A, coupling, Q = (accepted(a.name, result) for a, result in zip(arguments, fits, strict=True))

    speed, variables = waves_of(A, edges)
    signs = signs_of(speed, are_components=variables is None)
    if variables is not None:
        if stated.boundary is None:
            raise ProblemError(
                "speed is a matrix that is not diagonal, so its waves are not the components that "
                "reflection and Boundary speak of. Give the conditions at the ends as "
                "boundary=lambda s: [...], one residual for each wave that enters."
            )
        advective = coupling - A.derivative() if stated.conservative else coupling
        coupling = _coupling_of_waves(advective, speed, variables)
        Q = variables.T.times("xki,xkj->xij", Q.times("xik,xkj->xij", variables.T))
    weight = None
    if kernel is not None:
        nonlocal_weight.refuse_invalid(kernel, edges)
        weight = NonlocalWeight.of(
            kernel if variables is None else _OnWaves(kernel, variables), edges
        )
    return Coefficients(edges, signs, variables, speed, coupling, Q, weight)


def _coupling_of_waves(coupling: Piecewise, speed: Piecewise, variables: Variables) -> Piecewise:
    """``T⁻¹ coupling T − V T⁻¹ T'``, since y_x = T z_x + T' z."""
    T, inverse, slope = variables.T, variables.inverse, variables.T.derivative()

    def sample(x: Array) -> Array:
        return inverse(x) @ coupling(x) @ T(x) - speed(x)[..., None] * (inverse(x) @ slope(x))

    space = product_space(inverse.space, sum_space(coupling.space, speed.space), T.space)
    return Piecewise.interpolate(space, sample)


@dataclass(frozen=True, eq=False)
class _OnWaves:
    """``T(x1)ᵀ Q_kernel(x1, x2) T(x2)``"""

    kernel: Given
    variables: Variables

    @property
    def size(self) -> int:
        return self.kernel.size

    def __call__(self, x1: Array, x2: Array, /) -> Array:
        T = self.variables.T
        return T(x1).transpose(0, 2, 1) @ self.kernel(x1, x2) @ T(x2)


def signs_of(speed: Piecewise, are_components: bool) -> Array:
    """1, −1 or 0 for each wave."""
    signs = np.zeros(speed.shape[0])
    for i in np.flatnonzero(speed.coefficients.any(axis=0)):
        x, v = _extremes(speed[i])
        signs[i] = np.sign(v[0])
        stopped = np.flatnonzero(v * signs[i] <= _STOPPED * np.abs(v).max())
        if stopped.size:
            near = np.linspace(x[max(stopped[0] - 1, 0)], x[stopped[0]], 2001)
            place = near[np.abs(speed[i](near)).argmin()]
            which = f"speed of component {i + 1}" if are_components else "An eigenvalue of speed"
            raise ProblemError(
                f"{which} is zero or changes sign near x = {place:.4g}, so that a wave stops or "
                "turns there, as at a sonic point. Each speed must be positive, negative or zero "
                "on the whole length. Leave that part out, or model a reversal as two components."
            )
    if not signs.any():
        raise ProblemError(
            "speed of component 1 is zero, and no other moves, so nothing is transported. Give at "
            "least one component a speed."
        )
    return signs


def _extremes(speed: Piecewise) -> tuple[Array, Array]:
    """Positions and values that include every extreme: the cells' ends, and the slope's roots."""
    space, x, values = speed.space, [], []
    if not space.degrees.any():
        return space.edges.repeat(2)[1:-1], speed(space.centres).repeat(2)
    for k, degree in enumerate(space.degrees):
        series = speed.coefficients[space.offsets[k] : space.offsets[k + 1]]
        series = series * np.sqrt((2 * np.arange(degree + 1) + 1) / space.widths[k])
        trimmed = legendre.legtrim(series, _NOISE * np.abs(series).max())
        roots = legendre.legroots(legendre.legder(trimmed)).real
        s = np.sort(np.append(roots.clip(-1, 1), [-1, 1]))
        x.append(space.edges[k] + space.widths[k] * (s + 1) / 2)
        values.append(legendre.legval(s, series))
    return np.concatenate(x), np.concatenate(values)


@dataclass(frozen=True, eq=False)
class Direction:
    """A source's direction in the user's components: n numbers, unless it varies along a patch."""

    source: Source
    given: Given

    @classmethod
    def of(cls, source: Source, n: int, reason: str) -> "Direction":
        """`reason` says what set n."""
        where, name = source.where, f"{source.label}.direction"
        value = source.direction(n, reason)
        given = Given(name, value, shapes.vector, n)
        if callable(value) and isinstance(where, Boundary) and not isinstance(value, Computed):
            raise ProblemError(f"{name} is a function. A Boundary takes {n} number(s).")
        if callable(value) and not isinstance(where, Patch):
            at = where.x if isinstance(where, Point) else 0.0
            given = Given(name, given(np.array([at]))[0], shapes.vector, n)
        return cls(source, given)

    @property
    def varies(self) -> bool:
        return callable(self.given.value)

    def span(self, edges: Array) -> tuple[float, ...]:
        """Its places, each moved onto the edge that stands for it."""
        return tuple(float(edges[nearest(edges, x)]) for x in self.source.places)

    def jumps(self, edges: Array) -> list[float]:
        return self.given.within(*self.span(edges)).fit(edges).jumps if self.varies else []

    def port(self, name: str, edges: Array) -> Port:
        kinds = {Patch: "patch", Point: "point", Boundary: "boundary", Input: "input"}
        kind = next(text for cls, text in kinds.items() if isinstance(self.source.where, cls))
        return Port(name, kind, self.span(edges))


def patch_matrix(directions: Sequence[Direction], edges: Array, n: int) -> Piecewise:
    """A column for each source: its direction on its patch, and zero elsewhere or if it is none."""
    fits = {
        j: accepted(d.given.name, d.given.within(*d.span(edges)).fit(edges))
        for j, d in enumerate(directions)
        if d.varies
    }

    def columns(x: Array) -> Array:
        values = np.zeros((len(x), n, len(directions)))
        for j, direction in enumerate(directions):
            if isinstance(direction.source.where, Patch):
                start, end = direction.span(edges)
                inside = (start < x) & (x < end)
                values[inside, :, j] = (
                    fits[j](x[inside]) if j in fits else direction.given.constant()
                )
        return values

    space = sum_space(Space.uniform(edges, 0), *(function.space for function in fits.values()))
    return Piecewise.interpolate(space, columns)
