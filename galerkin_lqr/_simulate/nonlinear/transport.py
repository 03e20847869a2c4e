"""The numerical fluxes: what the flow carries out of each cell, less what it carries in.

Each takes note of the waves in `follow`, and is then called with the cells' deviations.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.arrays import Array
from ..._plant.equations import Equations
from ..._plant.steady.state import SteadyState
from ..._plant.terms import Values
from ..._problem.actuators import Patch
from .characteristics import Waves, applied
from .reconstruction import PlantCells

#: From the steady state, in its own size, at which a turn of the flux is looked for.
_DISTANCES = np.append(0, np.geomspace(1e-7, 1e9, 65))


class BySpeed:
    """The speed midway between a cell's two upwind face values, times their difference.

    That is the integral along a straight path, to second
    order in the jump. So weak shocks are right, and all shocks of a quadratic flux.
    """

    def __init__(self, steady: SteadyState, cells: PlantCells, signs: Array) -> None:
        self._equations, self._cells = steady.equations, cells
        self._backward = np.tile((1 - signs) / 2, (len(cells.steady) - 1, 1))
        self._middle, self._rise = (
            cells.steady_sides.mean(0),
            np.diff(cells.steady_sides, axis=0)[0],
        )
        self._standing = np.flatnonzero(~steady.equations.moving)

    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        self._from_right = on_faces.weighted(self._backward)

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        cells = self._cells
        left, right = cells.faces(z, sides, faded, waves)
        upwind = right[:-1] + applied(self._from_right, left[1:] - right[:-1])
        behind, ahead = cells.difference(upwind, left, right)
        middle = (behind + ahead) / 2
        if len(self._standing):
            middle[:, self._standing] = z[:, self._standing]
        rise = self._rise + (ahead - behind)
        return self._equations.carried(cells.grid.x, self._middle + middle, rise, values)


class ByFlux:
    """The mean of the two fluxes at a face, with each wave damped by its own greatest speed there.

    This is the local Lax-Friedrichs flux, wave by wave.
    It is upwind for smooth flow, and leaves no shock standing where a fan belongs.
    """

    def __init__(self, steady: SteadyState, cells: PlantCells) -> None:
        self._flux, self._cells = steady.equations.flux_or_speed, cells
        self._x, self._steady = cells.x_sides.ravel(), np.vstack(list(cells.steady_sides))

    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        speeds = np.abs(in_cells.speeds)
        greatest = np.maximum(np.maximum(speeds[:-1], speeds[1:]), np.abs(on_faces.speeds))
        self._damping = on_faces.weighted(greatest)

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        left, right = self._cells.faces(z, sides, faded, waves)
        fluxes = self._flux(self._x, self._steady + np.concatenate([left, right]), values)
        on_left, on_right = fluxes[: len(z)], fluxes[len(z) :]
        inner = (on_right[:-1] + on_left[1:] - applied(self._damping, left[1:] - right[:-1])) / 2
        behind, ahead = self._cells.difference(inner, on_left, on_right)
        return ahead - behind


def suits_godunov(equations: Equations) -> bool:
    """Whether these are one-way conservation laws, each with a fixed flux of its own."""
    one_way = equations.inflow is not None and equations.passes(len(equations.edges) - 1)
    apart = equations.conservative and not equations.coupled and equations.moving.all()
    links_act_inside = all(isinstance(where, Patch) for where, _ in equations.parts.links)
    fixed = not equations.flux_or_speed.takes_s and not equations.joints and links_act_inside
    return bool(one_way and apart and fixed)


class Godunov:
    """Godunov's flux, as demand and supply, so a jam may back up through a ramp or the inlet.

    It is exact for a flux that rises through the steady state and turns at most once on each side
    of it, as concave, convex and S-shaped ones do. A point actuator's push has right of way.
    """

    def __init__(self, steady: SteadyState, cells: PlantCells) -> None:
        self._equations = equations = steady.equations
        self._flux = flux = partial(equations.flux_or_speed, lookup=steady.values)
        self._faces, scales = cells.grid.faces, steady.scales
        self._starts, self._ends = ahead, ends = cells.steady_sides
        self._cells, self._points = cells, [equations.points[e] for e in cells.junctions[:-1]]
        self._up, down = equations.beside(self._faces)
        self._down = down[:-1]
        arriving = np.vstack([steady.values.array[equations.terms.left[0]], ends])
        self._range_up = [_turning_point(flux, self._up, arriving, s) for s in (-scales, scales)]
        self._low, self._high = (
            _turning_point(flux, self._down, ahead, s) for s in (-scales, scales)
        )
        turns = np.isfinite(self._high)
        self._capacity = np.where(
            turns, flux(self._down, np.where(turns, self._high, ahead)), np.inf
        )

    def follow(self, in_cells: Waves, on_faces: Waves) -> None:
        pass

    def __call__(self, z: Array, sides: Array, faded: Array, waves: Waves, values: Values) -> Array:
        equations, first = self._equations, self._cells.first
        # What arrives at each junction but the outlet, and what is pushed in there.
        entering = values.array[equations.terms.left[0]]
        before = np.vstack([entering, self._ends[first[1:] - 1] + sides[len(first) : -1]])
        pushes = np.zeros((len(z) + 1, z.shape[1]))
        amplitudes = values.array[equations.terms.inputs]
        for face, arriving, sources in zip(first, before, self._points, strict=True):
            pushes[face] = equations.push(sources, self._faces[face], arriving, amplitudes, values)

        own = z[first] - faded[first] * self._cells.steady_offsets[0, first]
        starts = self._passed_to(before, pushes[first], own, waves.speeds[first])
        if equations.passes(0):
            starts[0] = sides[0]
        left, right = self._cells.faces(z, np.vstack([starts, sides[len(first) :]]), faded, waves)
        left[first] = own  # What a first cell can take in depends on its own state.
        arriving = np.concatenate([entering[None], self._ends + right])
        passed_on = self._passed_on(arriving, self._starts + left, pushes)
        return passed_on[1:] - pushes[1:] - passed_on[:-1]

    def _passed_to(self, before: Array, pushes: Array, z: Array, speeds: Array) -> Array:
        """About the deviation just past each junction: one Newton step from its first cell's.

        It serves only to shape that cell, which stays flat in a jam.
        """
        first = self._cells.first
        x = np.concatenate([self._up[first], self._down[first]])
        fluxes = self._flux(x, np.concatenate([before, self._starts[first] + z]))
        surplus = fluxes[: len(first)] + pushes - fluxes[len(first) :]
        return z + surplus / np.where(speeds > 0, speeds, np.inf)

    def _passed_on(self, arriving: Array, ahead: Array, pushes: Array) -> Array:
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

    distances = _DISTANCES
    heights = np.array([height(distance) for distance in distances])
    falls = heights[1:] < heights[:-1]
    first = falls.argmax(axis=0)
    low, high = distances[np.maximum(first - 1, 0)], distances[first + 1]
    for _ in range(40 if falls.any() else 0):
        middle, nudge = (low + high) / 2, (high - low) / 20
        rising = height(middle + nudge) > height(middle - nudge)
        low, high = np.where(rising, middle - nudge, low), np.where(rising, high, middle + nudge)
    return np.where(falls.any(axis=0), start + (low + high) / 2 * stride, sign * np.inf)
