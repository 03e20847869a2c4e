"""One lattice of the direct solver, read off as functions to well below its own error."""

from itertools import product

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE
from .._functions.piecewise import Piecewise
from .characteristics import SLIVER, Lattice
from .flow import rule
from .jump_lines import JumpLines
from .one_sided import OneSidedBlock

_TRIANGLE_DEGREE = 4  # an error in Δ⁵, beyond the powers that the extrapolation cancels
_CELLS_FOR_A_QUINTIC = 13  # on fewer, it would swing where it extrapolates to the segment's ends
_MOST_SMEAR = 3  # cells; more junctions smear a jump further, but leave little of it


class Interpolant:
    """The gain, the kernel's regular part and the cost that one lattice gives."""

    def __init__(self, lattice: Lattice, lines: JumpLines) -> None:
        self.lattice, self.cells, self._lines = lattice, lattice.cells, lines
        self.flow, self.system = lattice.cells.flow, lattice.cells.flow.system
        self._blocks: dict[tuple[int, int], OneSidedBlock] = {}

    def gain(self, x: Array) -> Array:
        system, flat = self.system, x.ravel()
        index, runs = self._index(flat), self.cells.runs(flat)
        segment = system.layout.segment_of(flat)
        r = np.empty((len(flat), system.m, system.n))
        for k in np.unique(segment):
            for i in range(system.n):
                r[segment == k, :, i] = self._spline(k, i)(index[segment == k, i])
        H = self.flow.stretches.H
        for pushed in np.flatnonzero(H.any(axis=1)).tolist():
            entry = np.full(len(flat), self.flow.times.flat[pushed] / self.cells.step - 0.5)
            sides = np.full(len(flat), -system.layout.signs[pushed % system.n])
            for run in np.unique(runs):
                i = run % system.n
                own = runs[:, i] == run
                trace = self._between(pushed, run, entry[own], index[own, i], sides[own])
                r[own, :, i] += np.outer(trace, H[pushed])
        force = system.G(flat).mT @ self.flow.p(flat) + r / self.flow.density(flat)[:, None]
        return (np.linalg.inv(self.flow.junctions.R) @ force).reshape(*x.shape, system.m, system.n)

    def kernel(self, x1: Array, x2: Array) -> Array:
        n, sides = self.system.n, np.sign(x1 - x2)
        index1, index2 = (self._index(x.ravel()).reshape(*x.shape, n) for x in (x1, x2))
        runs1, runs2 = self.cells.runs(x1), self.cells.runs(x2)
        values = np.empty((*sides.shape, n, n))
        for a, b in product(np.unique(runs1), np.unique(runs2)):
            i, k = a % n, b % n
            own = (runs1[..., i] == a) & (runs2[..., k] == b)
            rows, columns = np.broadcast_arrays(index1[..., i], index2[..., k])
            values[own, i, k] = self._between(a, b, rows[own], columns[own], sides[own])
        return values / (self.flow.density(x1)[..., None] * self.flow.density(x2)[..., None, :])

    def cost(self, z: Piecewise) -> float:
        x, w = rule(np.unique(np.concatenate([z.space.edges, *self.cells.faces])), 6)
        values = z(x)
        local = np.einsum("x,xi,xik,xk->", w, values, self.flow.p(x), values)
        amounts = w[:, None] * values / self.flow.density(x)
        in_cells = np.bincount(self.cells.owners(x).ravel(), amounts.ravel())
        return float(local + in_cells @ self.lattice.S @ in_cells)

    def _between(self, a: int, b: int, rows: Array, columns: Array, sides: Array) -> Array:
        """S between the runs a and b, at these indices. `sides` is the sign of ``x1 − x2``."""
        meet = a // self.system.n == b // self.system.n
        if meet and not self._lines and self.flow.stretches.patterns.all():
            return _on_triangles(self.lattice.S[self._whole(a), self._whole(b)], rows, columns)
        if (a, b) not in self._blocks:
            self._blocks[a, b] = self._block(a, b, meet)
        return self._blocks[a, b](rows, columns, sides)

    def _block(self, a: int, b: int, meet: bool) -> OneSidedBlock:
        values, cells = self.lattice.S[self._whole(a), self._whole(b)], self.cells
        # A cell that is cut short smears what passes through it by one cell more.
        is_cut = cells.last_shares < 1 - SLIVER
        lines = [
            (lag / cells.step, min(1 + is_cut[list(passed)].sum(), _MOST_SMEAR))
            for lag, passed in self._lines.get((a, b), [])
        ]
        if not meet:
            return OneSidedBlock(values, lines, None)
        (low1, high1), (low2, high2) = (
            np.sort([cells.faces[run][:count], cells.faces[run][1 : count + 1]], axis=0)
            for run, count in zip((a, b), values.shape, strict=True)
        )
        touch = SAME_PLACE * self.system.length
        sides = 1 * (low1[:, None] > high2 - touch) - (high1[:, None] < low2 + touch)
        return OneSidedBlock(values, lines, sides)

    def _whole(self, run: int) -> slice:
        """Its cells, without one that is cut short, whose centre is not where its index says."""
        part = self.cells.parts[run]
        return slice(part.start, part.stop - (self.cells.last_shares[run] < 1 - SLIVER))

    def _spline(self, segment: int, i: int) -> BSpline:
        """r for component i. It has a kink at every edge, so each segment has its own spline."""
        start, end = self.system.edges[segment : segment + 2]
        values = self.lattice.r[:, self.cells.parts[self.cells.runs(start)[i]]].T
        centres = np.arange(len(values))
        downstream, upstream = np.sort(self._index(np.array([start, np.nextafter(end, 0)]))[:, i])
        own = (downstream <= centres) & (centres <= upstream)
        count = own.sum()
        if count < 2:
            return make_interp_spline(centres, values, 1)
        degree = 5 if count >= _CELLS_FOR_A_QUINTIC else min(count - 1, 2)
        return make_interp_spline(centres[own], values[own], degree)

    def _index(self, x: Array) -> Array:
        """The position on each component's lattice, where cell j has its centre at j."""
        return self.flow.time_left(x) / self.cells.step - 0.5


def _on_triangles(block: Array, rows: Array, columns: Array) -> Array:
    """Lagrange interpolation from a triangle of entries on the same side of the diagonal's kink.

    An entry is named by `low`, its smaller index, and `gap`, its distance from the diagonal. The
    basis function of an entry is a product of binomials in the three barycentric coordinates.
    """
    degree = _TRIANGLE_DEGREE
    low, gap = np.minimum(rows, columns), np.abs(rows - columns)
    # The triangle is centred on the point, as far as it then stays inside the block.
    room = len(block) - 1 - degree
    corner_low = np.rint(low - degree / 3).clip(0, room)
    corner_gap = np.rint(gap - degree / 3).clip(0, room - corner_low)
    s, t = low - corner_low, gap - corner_gap
    in_low, in_gap, in_rest = (_binomials(c, degree) for c in (s, t, degree - s - t))

    # Strides in the flattened block, for a step in `low` and for one in `gap`.
    along, across = len(block) + 1, np.where(rows >= columns, len(block), 1)
    corner, entries = (corner_low * along + corner_gap * across).astype(int), block.ravel()
    total = np.zeros(rows.shape)
    for j in range(degree + 1):
        for k in range(degree + 1 - j):
            weight = in_low[j] * in_gap[k] * in_rest[degree - j - k]
            total += weight * entries[corner + j * along + k * across]
    return total


def _binomials(s: Array, degree: int) -> list[Array]:
    """s choose 0, 1, …, degree."""
    series = [np.ones(s.shape)]
    for j in range(degree):
        series.append(series[-1] * (s - j) / (j + 1))
    return series
