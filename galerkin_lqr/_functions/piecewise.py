"""Functions of one and of two variables, held as Legendre coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .space import (
    Side,
    Space,
    dense,
    legendre_values,
    overlap,
    product_space,
    quadrature,
    sum_space,
)

#: A step below this share of an entry's largest value is the noise of its fit.
_SMALLEST_STEP = 1e-7


def _batches(points: int, width: int) -> Iterator[slice]:
    """Slices that keep a points × width table at a few million entries."""
    step = max(4_000_000 // width, 1)
    return (slice(start, start + step) for start in range(0, points, step))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """An array-valued function of x. The first axis of `coefficients` runs over the basis."""

    space: Space
    coefficients: Array

    @classmethod
    def steps(cls, edges: Array, values: Array) -> "Piecewise":
        """The function that is ``values[k]`` on cell k."""
        space = Space.uniform(edges, 0)
        return cls(space, np.einsum("k,k...->k...", np.sqrt(space.widths), values))

    @classmethod
    def constant(cls, edges: Array, value: Array) -> "Piecewise":
        return cls.steps(edges, np.broadcast_to(value, (len(edges) - 1, *value.shape)))

    @classmethod
    def zero(cls, length: float, shape: tuple[int, ...]) -> "Piecewise":
        return cls(Space.uniform(np.array([0.0, length]), 0), np.zeros((1, *shape)))

    @classmethod
    def interpolate(cls, space: Space, function: Callable[[Array], Array]) -> "Piecewise":
        x, w = space.nodes()
        return cls(space, _moments(space, x, w, function(x)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[1:]

    def __call__(self, x: Array, side: Side = "right") -> Array:
        flat = np.ravel(x)
        columns = _as_columns(self.coefficients)
        values = np.empty((flat.size, columns.shape[1]))
        for batch in _batches(flat.size, 8 * int(self.space.degrees.max() + 1)):
            values[batch] = self.space.values(flat[batch], side) @ columns
        return values.reshape(np.shape(x) + self.shape)

    def __getitem__(self, entry: Any) -> "Piecewise":
        index = entry if isinstance(entry, tuple) else (entry,)
        return Piecewise(self.space, self.coefficients[(slice(None), *index)])

    def __add__(self, other: "Piecewise") -> "Piecewise":
        if other.is_zero():
            return self
        if self.is_zero():
            return other
        space = sum_space(self.space, other.space)
        if len(self.space.edges) == len(other.space.edges) == len(space.edges):
            return Piecewise(space, self.moments(space) + other.moments(space))
        return Piecewise.interpolate(space, lambda x: self(x) + other(x))

    def __sub__(self, other: "Piecewise") -> "Piecewise":
        return self + other.scaled(-1.0)

    def scaled(self, factors: Array | float) -> "Piecewise":
        """Each entry times its factor."""
        return Piecewise(self.space, self.coefficients * factors)

    def cut(self, edges: Array) -> "Piecewise":
        """The same function, with a cell edge at each of `edges` too."""
        if np.isin(edges, self.space.edges).all():
            return self
        return Piecewise.interpolate(sum_space(self.space, Space.uniform(edges, 0)), self)

    def jumps_at(self, x: Array) -> Array:
        """Whether each entry jumps at each position."""
        return np.abs(self(x, "left") - self(x, "right")) > _SMALLEST_STEP * self.peaks()

    def times(self, subscripts: str, other: "Piecewise") -> "Piecewise":
        """The pointwise product, with `subscripts` as in einsum and x as their first letter."""
        space = product_space(self.space, other.space)
        return Piecewise.interpolate(space, lambda x: np.einsum(subscripts, self(x), other(x)))

    def derivative(self) -> "Piecewise":
        columns = self.space.derivative() @ _as_columns(self.coefficients)
        return Piecewise(self.space, columns.reshape(self.coefficients.shape))

    def antiderivative(self) -> "Piecewise":
        """The integral from the first edge, of a vector-valued function.

        On a cell of width h, φ_j has the integral ``h (β_j φ_{j+1} − β_{j−1} φ_{j−1})`` with
        ``β_j = 1 / (2 √((2j + 1)(2j + 3)))``. For j = 0 the last term is ``h φ_0 / 2``.
        """
        space = self.space
        raised = Space(space.edges, space.degrees + 1)
        cell = np.arange(len(space.degrees)).repeat(space.degrees + 1)
        order, row = np.arange(space.size) - space.offsets[cell], np.arange(space.size) + cell
        beta = (space.widths[cell] / (2 * np.sqrt((2 * order + 1) * (2 * order + 3))))[:, None]
        integral = np.zeros((raised.size, *self.shape))
        integral[row + 1] = beta * self.coefficients
        higher = np.flatnonzero(order)
        integral[row[higher] - 1] -= beta[higher - 1] * self.coefficients[higher]
        roots = np.sqrt(space.widths)[:, None]
        totals = roots * self.coefficients[space.offsets[:-1]]
        integral[raised.offsets[:-1]] += roots * (np.cumsum(totals, axis=0) - totals / 2)
        return Piecewise(raised, integral)

    def moments(self, space: Space) -> Array:
        """The integrals against the basis of `space`: the coefficients of the L² projection."""
        if self.is_zero():
            return np.zeros((space.size, *self.shape))
        if np.array_equal(space.edges, self.space.edges):
            return self._padded(space)
        x, w = quadrature(space, self.space)
        return _moments(space, x, w, self(x))

    def averages(self, edges: Array) -> Array:
        cells = Space.uniform(edges, 0)
        return np.einsum("k,k...->k...", cells.widths**-0.5, self.moments(cells))

    def peaks(self, edges: Array | None = None) -> Array:
        """About the largest magnitude of each entry: overall, or between each two `edges`."""
        if edges is None:
            return np.abs(self(self.space.nodes()[0])).max(axis=0)
        x = sum_space(self.space, Space.uniform(edges, 0)).nodes()[0]
        return np.maximum.reduceat(np.abs(self(x)), np.searchsorted(x, edges[:-1]))

    def norm(self) -> float:
        return float(np.linalg.norm(self.coefficients))

    def is_zero(self) -> bool:
        return not self.coefficients.any()

    def _padded(self, space: Space) -> Array:
        """The coefficients in a space with the same cells: cut short, or filled up with zeros."""
        shared = np.minimum(space.degrees, self.space.degrees)
        cell, order = np.nonzero(np.arange(shared.max() + 1) <= shared[:, None])
        padded = np.zeros((space.size, *self.shape))
        padded[space.offsets[cell] + order] = self.coefficients[self.space.offsets[cell] + order]
        return padded


def side_by_side(*functions: Piecewise) -> Piecewise:
    """The functions joined along their last axis."""
    return Piecewise.interpolate(
        sum_space(*(function.space for function in functions)),
        lambda x: np.concatenate([function(x) for function in functions], axis=-1),
    )


def _as_columns(stack: Array) -> Array:
    return stack.reshape(len(stack), math.prod(stack.shape[1:]))  # −1 would fail with no columns


def _moments(space: Space, x: Array, w: Array, values: Array) -> Array:
    weighted = _as_columns(values) * w[:, None]
    total = np.zeros((space.size, weighted.shape[1]))
    for batch in _batches(len(x), 8 * int(space.degrees.max() + 1)):
        total += space.values(x[batch]).T @ weighted[batch]
    return total.reshape(space.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Surface:
    """An n×n function of (x1, x2). `coefficients` has shape (n, n, basis, basis)."""

    space: Space
    coefficients: Array

    def __call__(self, x1: Array, x2: Array) -> Array:
        shape = np.broadcast_shapes(x1.shape, x2.shape)
        n = len(self.coefficients)
        if x1.ndim == 2 and shape == (x1.size, x2.size) == (len(x1), *x2.shape[-1:]):
            return self.grid(x1.ravel(), x2.ravel())
        (u1, at1), (u2, at2) = (np.unique(x, return_inverse=True) for x in (x1, x2))
        if len(u1) * len(u2) <= 8 * np.prod(shape):
            return self.grid(u1, u2)[at1.reshape(x1.shape), at2.reshape(x2.shape)]
        x1, x2 = (np.broadcast_to(x, shape).ravel() for x in (x1, x2))
        values = np.empty((len(x1), n, n))
        for batch in _batches(len(x1), self.space.size):
            values[batch] = self._at_pairs(x1[batch], x2[batch])
        return values.reshape(*shape, n, n)

    def grid(self, x1: Array, x2: Array) -> Array:
        """The values on the grid x1 × x2, with shape (len(x1), len(x2), n, n)."""
        n = len(self.coefficients)
        values = np.empty((n, n, len(x1), len(x2)))
        columns = list(self._by_cell(x2))
        for rows, first, left in self._by_cell(x1):
            for points, second, right in columns:
                block = _block(rows, points)
                for i, k in np.ndindex(n, n):
                    half = left @ self.coefficients[i, k, first, second]
                    values[i, k][block] = half @ right.T
        return values.transpose(2, 3, 0, 1)

    def _at_pairs(self, x1: Array, x2: Array) -> Array:
        n = len(self.coefficients)
        values = np.empty((len(x1), n, n))
        for rows, first, left in self._by_cell(x1):
            for points, second, right in self._by_cell(x2[rows]):
                near, far = left[points], dense(right)
                for i, k in np.ndindex(n, n):
                    half = near @ self.coefficients[i, k, first, second]
                    values[rows[points], i, k] = np.einsum("pa,pa->p", half, far)
        return values

    def _by_cell(self, x: Array) -> Iterator[tuple[Array, slice, Any]]:
        """Groups of points: their indices, the basis functions that reach them, and their values.

        A few cells of high degree make a group each, for dense products. Many make one group.
        """
        space = self.space
        if len(space.degrees) > space.degrees.max():
            yield np.arange(len(x)), slice(None), space.values(x)
            return
        cells = space.cell(x)
        widths = space.widths[cells]
        local = legendre_values((x - space.edges[cells]) / widths, int(space.degrees.max()))
        local /= np.sqrt(widths)[:, None]
        for cell in np.unique(cells):
            points = np.flatnonzero(cells == cell)
            functions = slice(*space.offsets[cell : cell + 2])
            yield points, functions, local[points, : space.degrees[cell] + 1]

    def moments(self, space: Space) -> Array:
        """The coefficients of the L² projection onto `space` in both variables."""
        transfer = overlap(space, self.space)
        return transfer @ self.coefficients @ transfer.T


def _block(rows: Array, columns: Array) -> Any:
    """The index of a block, from rising indices: slices if it has no gaps, as they are faster."""
    if all(len(at) and at[-1] - at[0] + 1 == len(at) for at in (rows, columns)):
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)


def stacked(blocks: Array) -> Array:
    """Blocks of shape (n, n, a, b) as one matrix, component after component."""
    n, _, rows, columns = blocks.shape
    return blocks.transpose(0, 2, 1, 3).reshape(n * rows, n * columns)
