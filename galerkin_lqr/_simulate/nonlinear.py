"""A plant in finite volumes, for the deviation z from its steady state.

The scheme's own rate at z = 0 is taken off, so that the steady state is exact and a small upset
is not drowned in truncation error.
"""

import numpy as np

from .._base.checks import Array
from .._base.errors import ProblemError
from .._functions.piecewise import Piecewise
from .._functions.space import nearest, segment_edges
from .._plant.steady import SteadyState
from .._plant.terms import Values
from .feedback import Feedback
from .godunov import Godunov
from .grid import Faces
from .scheme import Breakdown, Law, Outline, Request, pace_of


def cuts_of(steady: SteadyState) -> Array:
    equations = steady.equations
    points = [x for k, x in enumerate(equations.edges) if equations.points[k]]
    return np.append(points, equations.breaks)


class PlantScheme:
    T: Array | None = None
    feedthrough: Array | None = None

    def __init__(self, steady: SteadyState, request: Request) -> None:
        self._sizes, self.scales = steady.scales, 1 / steady.scales
        self._equations, self._controls = equations, controls = steady.equations, steady.controls
        self._values = values = steady.values
        parts = equations.parts
        two_way = equations.inflow is None or equations.coupled or not equations.moving.all()
        if two_way or parts.joints or parts.lumped or parts.links:
            raise ProblemError("simulate takes only a one-way Plant. Simulate its linearization.")
        assert equations.inflow is not None
        n = len(self._sizes)
        names = tuple(parts.names.by_kind["control"])
        self.outline = Outline(equations.length, np.ones(n), equations.components, names)
        request.refuse_unlike(self.outline)

        def speeds(x: Array) -> Array:
            return equations.speeds(x, steady.states(x), values, steady.scales)

        cuts = request.with_taps(segment_edges(cuts_of(steady), equations.length))
        cells = min(400 + 200 * len(cuts), 2000)
        speed = Piecewise.interpolate(steady.profile.space, speeds)
        self.grid = grid = request.grid(cuts, speed, cells, cells)
        self._feedback = Feedback(request, self.outline, grid)
        self._reach = 1e-7 * self._sizes  # the largest deviation so far
        self._left, self._right = Faces(grid, -np.ones(n)), Faces(grid, np.ones(n))
        self._centres = steady.profile(grid.x)
        self._starts = steady.profile(grid.faces[:-1], "right")
        self._ends = steady.profile(grid.faces[1:], "left")
        self._coverage = equations.coverage(grid.faces[:-1], grid.faces[1:])
        self._points = [
            (edge, nearest(grid.faces, x), equations.points[edge])
            for edge, x in enumerate(equations.edges[:-1])
            if equations.points[edge]
        ]
        self._entering = equations.entering(equations.inflow, equations.amplitudes(values), values)
        if equations.conservative:
            arriving = np.vstack([self._entering, self._ends])
            self._godunov = Godunov(
                equations, values, grid.faces, arriving, self._starts, self._sizes
            )
        self._at_rest: Array = np.zeros(self._centres.shape)

        def rate_at_rest(u: Array) -> Array:
            return self.rate(np.zeros(self._centres.size), lambda _: u, np.zeros(n))[0]

        self._at_rest = rate_at_rest(0 * controls).reshape(-1, n)
        nudges = 1e-6 * steady.sizes[equations.terms.controls]
        self._feedback_pace = self._feedback.pace(rate_at_rest, nudges)

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        return profile.averages(self.grid.faces).ravel()

    def rate(self, state: Array, law: Law, given: Array) -> tuple[Array, Array]:
        equations, grid = self._equations, self.grid
        z = state.reshape(self._centres.shape)
        out = self._right(z)
        self._reach = np.maximum(self._reach, np.abs(z).max(axis=0))
        u = law(self._feedback(state, z[grid.first], out[grid.last]))
        values = self._with(u)
        controls = equations.amplitudes(values)
        entering = equations.entering(equations.inflow + given, controls, values)
        # With no cell behind it, the first one needs the entering value to make no new extreme.
        room = 1.5 * (z[0] - entering + self._entering)
        if not self._points or self._points[0][0] > 0:
            out[0] = z[0] + (out[0] - z[0]).clip(np.minimum(room, 0), np.maximum(room, 0))
        arriving = np.vstack([entering, self._ends + out])  # at each face
        if equations.conservative:
            pushes = np.zeros(arriving.shape)
            for _, face, indices in self._points:
                pushes[face] = equations.push(
                    indices, grid.faces[face], arriving[face], controls, values
                )
            passed_on = self._godunov(arriving, self._starts + self._left(z), pushes)
            transport = passed_on[1:] - pushes[1:] - passed_on[:-1]
        else:
            into = arriving[:-1].copy()
            for edge, face, _ in self._points:
                into[face] = equations.across(edge, arriving[face], values, self._sizes)
            transport = equations.carried(
                grid.x, (into + arriving[1:]) / 2, arriving[1:] - into, values
            )
        forcing = self._forcing(self._centres + z, values)
        return (forcing - transport / grid.widths[:, None] - self._at_rest).ravel(), u

    def _forcing(self, states: Array, values: Values) -> Array:
        drive = self._coverage * self._equations.amplitudes(values)
        return self._equations.tolerant_forcing(
            self.grid.x, states, drive, values, 0.05 * self._reach
        )

    def _with(self, u: Array) -> Values:
        return self._values.changed(self._equations.terms.controls, self._controls + u)

    def pace(self, state: Array, outputs: Array) -> float:
        z, u = state.reshape(self._centres.shape), outputs
        equations, x, states = self._equations, self.grid.x, self._centres + z
        speeds = equations.speeds(x, states, self._with(u), self._sizes)
        if not equations.conservative and speeds.min() < 0:
            raise Breakdown(
                f"a speed turned negative near x = {x[speeds.min(axis=1).argmin()]:.4g}. To follow "
                "waves that travel upstream, state the plant with flux= in place of speed="
            )
        drive = self._with(u)
        here = self._forcing(states, drive)
        steps = np.diag(1e-6 * (self._sizes + np.abs(z).max(axis=0)))
        slopes = [(self._forcing(states + s, drive) - here) / s.max() for s in steps]
        return pace_of(speeds, self.grid.widths, np.stack(slopes, axis=-1)) + self._feedback_pace
