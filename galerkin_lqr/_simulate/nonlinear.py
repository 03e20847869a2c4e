"""A plant in finite volumes, for the deviation z from its steady state.

The scheme's own rate at z = 0 is taken off, so that the steady state is exact and a small upset
is not drowned in truncation error.
"""

import numpy as np

from .._base.checks import Array
from .._functions.space import nearest
from .._plant.linearization import SteadyState
from .godunov import Godunov
from .grid import Faces, Grid
from .scheme import Breakdown, Law, pace_of


def cuts_of(steady: SteadyState) -> Array:
    equations = steady.equations
    points = [x for k, x in enumerate(equations.edges) if equations.points_at(k)]
    return np.append(points, equations.breaks)


class PlantScheme:
    def __init__(self, steady: SteadyState, grid: Grid) -> None:
        self.grid, self.scales = grid, steady.scales
        self._equations, self._controls = equations, controls = steady.equations, steady.controls
        n = len(self.scales)
        self._reach = 1e-7 * self.scales  # the largest deviation so far
        self._left, self._right = Faces(grid, -np.ones(n)), Faces(grid, np.ones(n))
        self._centres = steady.profile(grid.x)
        self._starts = steady.profile(grid.faces[:-1], "right")
        self._ends = steady.profile(grid.faces[1:], "left")
        self._coverage = equations.coverage(grid.faces[:-1], grid.faces[1:])
        self._points = [
            (edge, nearest(grid.faces, x), equations.points_at(edge))
            for edge, x in enumerate(equations.edges[:-1])
            if equations.points_at(edge)
        ]
        self._entering = equations.entering(equations.inflow, controls)
        if equations.conservative:
            arriving = np.vstack([self._entering, self._ends])
            self._godunov = Godunov(equations, grid.faces, arriving, self._starts, self.scales)
        self._at_rest = np.zeros(self._centres.shape)
        self._at_rest = self.rate(self._at_rest, lambda *_: 0 * controls, np.zeros(n))[0]

    def rate(self, z: Array, law: Law, inflow: Array) -> tuple[Array, Array]:
        equations, grid = self._equations, self.grid
        out = self._right(z)
        self._reach = np.maximum(self._reach, np.abs(z).max(axis=0))
        u = law(z, out[grid.last].ravel())
        controls = self._controls + u
        entering = equations.entering(equations.inflow + inflow, controls)
        # With no cell behind it, the first one needs the entering value to make no new extreme.
        room = 1.5 * (z[0] - entering + self._entering)
        if not self._points or self._points[0][0] > 0:
            out[0] = z[0] + (out[0] - z[0]).clip(np.minimum(room, 0), np.maximum(room, 0))
        arriving = np.vstack([entering, self._ends + out])  # at each face
        if equations.conservative:
            pushes = np.zeros(arriving.shape)
            for _, face, indices in self._points:
                pushes[face] = equations.push(indices, grid.faces[face], arriving[face], controls)
            passed_on = self._godunov(arriving, self._starts + self._left(z), pushes)
            transport = passed_on[1:] - pushes[1:] - passed_on[:-1]
        else:
            into = arriving[:-1].copy()
            for edge, face, _ in self._points:
                into[face] = equations.across(edge, arriving[face], controls, self.scales)
            transport = equations.carrier(grid.x, (into + arriving[1:]) / 2) * (arriving[1:] - into)
        forcing = self._forcing(self._centres + z, self._coverage * controls)
        return forcing - transport / grid.widths[:, None] - self._at_rest, u

    def _forcing(self, states: Array, drive: Array) -> Array:
        return self._equations.tolerant_forcing(self.grid.x, states, drive, 0.05 * self._reach)

    def pace(self, z: Array, u: Array) -> float:
        equations, x, states = self._equations, self.grid.x, self._centres + z
        speeds = equations.speeds(x, states, self.scales)
        if not equations.conservative and speeds.min() < 0:
            raise Breakdown(
                f"a speed turned negative near x = {x[speeds.min(axis=1).argmin()]:.4g}. To follow "
                "waves that travel upstream, state the plant with flux= in place of speed="
            )
        drive = self._coverage * (self._controls + u)
        here = self._forcing(states, drive)
        steps = np.diag(1e-6 * (self.scales + np.abs(z).max(axis=0)))
        slopes = [(self._forcing(states + s, drive) - here) / s.max() for s in steps]
        return pace_of(speeds, self.grid.widths, np.stack(slopes, axis=-1))
