"""Sample a problem's coefficients, find their jumps, and take them to the waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions import shapes
from ..._functions.piecewise import Piecewise
from ..._functions.space import product_space, segment_edges, sum_space
from ..._functions.user import Given, accepted
from ..._system import nonlocal_weight
from ..._system.layout import Variables
from ..._system.nonlocal_weight import NonlocalWeight
from ..limits import refuse_too_large
from .characteristics import waves_of
from .directions import signs_of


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
