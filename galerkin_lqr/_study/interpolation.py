"""One lattice of the direct solver, read off as functions to well below its own error."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import map_coordinates

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .characteristics import Lattice, cell_of
from .flow import Flow, rule

_TRIANGLE_DEGREE = 4  # an error in Δ⁵, beyond the powers that the extrapolation cancels
_CELLS_FOR_A_QUINTIC = 13  # on fewer, it would swing where it extrapolates to the segment's ends


class Interpolant:
    """The gain, the kernel's regular part and the cost that one lattice gives."""

    def __init__(self, flow: Flow, lattice: Lattice) -> None:
        self.flow, self.lattice, self.system = flow, lattice, flow.system

    def gain(self, x: Array) -> Array:
        system, flat = self.system, x.ravel()
        index, segment = self._index(flat), system.layout.segment_of(flat)
        r = np.empty((len(flat), system.m, system.n))
        for k in np.unique(segment):
            for i in range(system.n):
                r[segment == k, :, i] = self._spline(k, i)(index[segment == k, i])
        force = system.G(flat).mT @ self.flow.p(flat) + r / self.flow.density(flat)[:, None]
        return (np.linalg.inv(system.R) @ force).reshape(*x.shape, system.m, system.n)

    def kernel(self, x1: Array, x2: Array) -> Array:
        n, parts = self.system.n, self.lattice.parts
        index1, index2 = (self._index(x.ravel()).reshape(*x.shape, n) for x in (x1, x2))
        values = np.empty((*np.broadcast_shapes(x1.shape, x2.shape), n, n))
        for i, k in np.ndindex(n, n):
            # Between different speeds S jumps on the diagonal, where a high degree would ring.
            interpolate = _on_triangles if self.flow.pattern[i, k] else _bilinear
            rows, columns = np.broadcast_arrays(index1[..., i], index2[..., k])
            values[..., i, k] = interpolate(self.lattice.S[parts[i], parts[k]], rows, columns)
        return values / (self.flow.density(x1)[..., None] * self.flow.density(x2)[..., None, :])

    def cost(self, z: Piecewise) -> float:
        faces = self.lattice.faces
        x, w = rule(np.unique(np.concatenate([z.space.edges, *faces])), 6)
        values = z(x)
        local = np.einsum("x,xi,xik,xk->", w, values, self.flow.p(x), values)
        amounts = w[:, None] * values / self.flow.density(x)
        in_cells = np.concatenate(
            [np.bincount(cell_of(x, own), amounts[:, i]) for i, own in enumerate(faces)]
        )
        return float(local + in_cells @ self.lattice.S @ in_cells)

    def _spline(self, segment: int, i: int) -> BSpline:
        """r for component i. It has a kink at every edge, so each segment has its own spline."""
        values = self.lattice.r[:, self.lattice.parts[i]].T
        centres = np.arange(len(values))
        upstream, downstream = self._index(self.system.edges[segment : segment + 2])[:, i]
        own = (downstream <= centres) & (centres <= upstream)
        count = own.sum()
        if count < 2:
            return make_interp_spline(centres, values, 1)
        degree = 5 if count >= _CELLS_FOR_A_QUINTIC else min(count - 1, 2)
        return make_interp_spline(centres[own], values[own], degree)

    def _index(self, x: Array) -> Array:
        """The position on each component's lattice, where cell j has its centre at j."""
        return self.flow.time_left(x) / self.lattice.step - 0.5


def _bilinear(block: Array, rows: Array, columns: Array) -> Array:
    at = [rows.ravel(), columns.ravel()]
    return map_coordinates(block, at, order=1, mode="nearest").reshape(rows.shape)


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
