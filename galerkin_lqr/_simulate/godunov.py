"""Godunov's flux, in the form of demand and supply.

It is exact for a flux that rises through the steady state and turns at most once on each side of
it, as concave, convex and S-shaped ones do. A point actuator's push has right of way.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.checks import Array
from .._plant.equations import Equations
from .._plant.terms import Values


class Godunov:
    """`arriving` holds the steady state upstream of each face, `ahead` that downstream."""

    def __init__(
        self,
        equations: Equations,
        values: Values,
        faces: Array,
        arriving: Array,
        ahead: Array,
        scales: Array,
    ) -> None:
        self._flux = flux = partial(equations.carrier, lookup=values)
        self._up, down = equations.beside(faces)
        self._down = down[:-1]
        self._range_up = [_turning_point(flux, self._up, arriving, s) for s in (-scales, scales)]
        self._low, self._high = (
            _turning_point(flux, self._down, ahead, s) for s in (-scales, scales)
        )
        turns = np.isfinite(self._high)
        self._capacity = np.where(
            turns, flux(self._down, np.where(turns, self._high, ahead)), np.inf
        )

    def __call__(self, arriving: Array, ahead: Array, pushes: Array) -> Array:
        """The flux just downstream of each face. Nothing holds back the flow at the outlet."""
        demand = self._flux(self._up, arriving.clip(*self._range_up)) + pushes
        own = self._flux(self._down, ahead)
        inner = np.minimum(demand[:-1], np.where(ahead > self._high, own, self._capacity))
        demand[:-1] = np.where(ahead < self._low, np.maximum(inner, own), inner)
        return demand


def _turning_point(
    flux: Callable[[Array, Array], Array], x: Array, start: Array, stride: Array
) -> Array:
    """The first sonic state from `start` along `stride`; infinite if there is none."""
    sign = np.sign(stride)

    def height(distance: Array) -> Array:
        return sign * flux(x, start + distance * stride)

    distances = np.append(0, np.geomspace(1e-7, 1e9, 65))
    heights = np.array([height(distance) for distance in distances])
    falls = heights[1:] < heights[:-1]
    first = falls.argmax(axis=0)
    low, high = distances[np.maximum(first - 1, 0)], distances[first + 1]
    for _ in range(40 if falls.any() else 0):
        middle, nudge = (low + high) / 2, (high - low) / 20
        rising = height(middle + nudge) > height(middle - nudge)
        low, high = np.where(rising, middle - nudge, low), np.where(rising, high, middle + nudge)
    return np.where(falls.any(axis=0), start + (low + high) / 2 * stride, sign * np.inf)
