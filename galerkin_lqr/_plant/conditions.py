"""What has to hold at the ends and at the edges, as functions of the terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .._base.arrays import Array
from .._problem.readings.reading import Instant, Reading
from .equations import Equations
from .terms import Values, evaluate


@dataclass(frozen=True, eq=False)
class Condition:
    """Residuals that are NaN where the user's function has no value."""

    label: str
    residual: Callable[[Values], Array]
    #: True only where that is certain.
    is_affine: bool = False


def of_reading(reading: Reading, size: int = 1) -> Condition:
    return Condition(reading.label, partial(evaluate, reading, size=size), is_affine(reading))


def at_boundary(equations: Equations, extra_inflow: Callable[[], Array] | None = None) -> Condition:
    moving, inflow = equations.moving, equations.inflow
    if equations.parts.boundary is not None:
        return of_reading(equations.parts.boundary, moving.sum())
    assert inflow is not None

    def residual(values: Values) -> Array:
        amplitudes = equations.amplitudes(values, equations.inlet_sources)
        fed = inflow if extra_inflow is None else inflow + extra_inflow()
        entering = equations.entering(fed, amplitudes, values)
        return values.take(equations.terms.left[0, moving]) - entering[moving]

    return Condition("inflow", residual, _push_is_affine(equations, equations.inlet_sources))


def at_edge(equations: Equations, edge: int) -> Condition:
    """What ties the two sides of an edge together, or an end's outer value to its inner one."""
    moving, terms = equations.moving, equations.terms
    if edge in equations.joints:
        return of_reading(equations.joints[edge], moving.sum())
    passes = equations.passes(edge)

    def residual(values: Values) -> Array:
        left, right = values.take(terms.left[edge]), values.take(terms.right[edge])
        if passes:
            return (right - left)[moving]
        amplitudes = equations.amplitudes(values, equations.points[edge])
        return equations.imbalance(edge, left, right, amplitudes, values)[moving]

    fixed = equations.flux_or_speed.constant is not None
    affine = passes or fixed and _push_is_affine(equations, equations.points[edge])
    return Condition(f"the balance at x = {equations.edges[edge]:.6g}", residual, affine)


def _push_is_affine(equations: Equations, sources: list[int]) -> bool:
    inputs = len(equations.wheres) - len(equations.parts.links)
    return all(j < inputs and equations.directions[j].constant is not None for j in sources)


class _Symbol:
    """It allows only sums and constant factors."""

    __array_ufunc__ = None  # NumPy's numbers then leave the operation to this class.

    def _sum(self, other: Any) -> "_Symbol":
        return self if isinstance(other, Real | _Symbol) else self._refuse()

    def _multiple(self, other: Any = 1) -> "_Symbol":
        return self if isinstance(other, Real) else self._refuse()

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError

    __add__ = __radd__ = __sub__ = __rsub__ = _sum
    __mul__ = __rmul__ = __truediv__ = __neg__ = __pos__ = _multiple
    __eq__ = __ne__ = __bool__ = _refuse


def is_affine(reading: Reading) -> bool:
    """Probing with numbers could miss a limit beyond them, so the reading is given symbols."""
    try:
        result = reading.function(Instant(reading.names, lambda _: _Symbol(), reading.label))
        items = result if isinstance(result, list | tuple | np.ndarray) else [result]
        return all(isinstance(item, Real | _Symbol) for item in items)
    except Exception:  # Whatever the symbols cannot do, numbers will.
        return False
