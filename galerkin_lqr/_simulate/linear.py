"""A linear problem in finite volumes, with flow in either direction."""

import numpy as np

from .._base.checks import SAME_PLACE, Array
from .._functions.space import nearest
from .._system.system import System
from .grid import Faces, Grid
from .scheme import Law, pace_of


def cuts_of(system: System) -> Array:
    """The edges at which the state or its speed jumps."""
    inner = system.edges[1:-1]
    steps = np.abs(system.speed(inner, "left") / system.speed(inner) - 1) > 1e-9
    return inner[(system.jumps | steps).any(axis=1)]


class LinearScheme:
    def __init__(self, system: System, grid: Grid) -> None:
        self.grid = grid
        n, forward = system.n, system.layout.signs > 0
        self._faces = Faces(grid, system.layout.signs)
        self._E, self._G = system.coupling.averages(grid.faces), system.G.averages(grid.faces)
        left, right = system.speed(grid.faces[:-1], "right"), system.speed(grid.faces[1:], "left")
        if not system.conservative:
            left = right = system.speed(grid.x)
        self._v_in = np.abs(np.where(forward, left, right)) / grid.widths[:, None]
        self._v_out = np.abs(np.where(forward, right, left)) / grid.widths[:, None]
        self._pace = pace_of(np.maximum(np.abs(left), np.abs(right)), grid.widths, self._E)

        # Flat indices into the (cells, n) arrays, for each stretch and component.
        first, last = grid.first[:, None], grid.last[:, None]
        self._entries = (np.where(forward, first, last) * n + np.arange(n)).ravel()
        self._exits = (np.where(forward, last, first) * n + np.arange(n)).ravel()
        self._upstream = np.arange(len(grid.x) * n).reshape(-1, n) - np.where(forward, n, -n)
        self._upstream.flat[self._entries] = 0
        self._inlets = np.where(forward, 0, len(first) - 1) * n + np.arange(n)
        self._Gamma, self._H = _junctions(system, grid.cuts)

    def rate(self, z: Array, law: Law, inflow: Array) -> tuple[Array, Array]:
        out = self._faces(z)
        leaving = out.ravel()[self._exits]
        u = law(z, leaving)
        entering = self._Gamma @ leaving + self._H @ u
        entering[self._inlets] += inflow
        into = out.ravel()[self._upstream]
        into.ravel()[self._entries] = entering
        sources = np.einsum("cik,ck->ci", self._E, z) + np.dot(
            self._G.reshape(z.size, -1), u
        ).reshape(z.shape)
        return self._v_in * into - self._v_out * out + sources, u

    def pace(self, z: Array, u: Array) -> float:
        return self._pace


def _junctions(system: System, cuts: Array) -> tuple[Array, Array]:
    """Γ and H between the stretches. A cut that the system does not have is plain continuity."""
    n, forward = system.n, system.layout.signs > 0
    edge = np.array([nearest(system.edges, x) for x in cuts])
    known = np.abs(system.edges[edge] - cuts) <= SAME_PLACE * system.length
    stretch = np.arange(len(cuts) - 1)[:, None]
    entry, exit_ = stretch + ~forward, stretch + forward
    rows = ((edge[entry] - ~forward) * n + np.arange(n)).ravel() % len(system.Gamma)
    columns = ((edge[exit_] - forward) * n + np.arange(n)).ravel() % len(system.Gamma)
    Gamma = system.Gamma[np.ix_(rows, columns)] * np.outer(known[entry], known[exit_])
    passing = np.flatnonzero(~known[entry])
    Gamma[passing, passing - np.where(forward, n, -n)[passing % n]] = 1
    return Gamma, system.H[rows] * known[entry].reshape(-1, 1)
