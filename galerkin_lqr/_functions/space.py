"""Spaces of discontinuous piecewise polynomials, and quadrature on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE, WHOLE_NUMBER

#: Which limit to take at an edge.
Side = Literal["left", "right"]
#: A table of values is worth making sparse from this many cells, and this many entries, on.
_SPARSE_CELLS, _SPARSE_ENTRIES = 8, 20_000


@lru_cache(maxsize=256)
def gauss(points: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def legendre_values(s: Array, degree: int) -> Array:
    """The Legendre polynomials that are orthonormal on [0, 1], one to a column."""
    return legendre.legvander(2 * s - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)


def legendre_derivative(degree: int) -> Array:
    """The matrix that takes coefficients in `legendre_values` to those of the derivative."""
    j, k = np.indices((degree + 1, degree + 1))
    return 2 * np.sqrt((2 * j + 1) * (2 * k + 1)) * ((k > j) & ((k - j) % 2 == 1))


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def segment_edges(places: Iterable[float], length: float) -> Array:
    """0, the distinct places and the length. Of two that all but coincide, the rounder stays."""
    gap = SAME_PLACE * length
    edges = [0.0]
    for x in sorted(float(x) for x in places if gap < x < length - gap):
        if x - edges[-1] > gap:
            edges.append(x)
        elif len(repr(x)) < len(repr(edges[-1])):
            edges[-1] = x
    return np.array([*edges, length])


def with_places(edges: Array, places: Iterable[float]) -> Array:
    """`edges` as they are, and those of `places` that are not among them yet."""
    length = float(edges[-1])
    new = [x for x in places if np.abs(edges - x).min() > SAME_PLACE * length]
    return np.union1d(edges, segment_edges(new, length))


def cell_of(edges: Array, x: Array, side: Side = "right") -> Array:
    """The number of the interval that holds each x; on an edge, that of the one on its `side`."""
    return np.searchsorted(edges[1:-1], x, side)


def nearest(edges: Array, x: float) -> int:
    return int(np.abs(edges - x).argmin())


def subdivide(edges: Array, counts: Array) -> Array:
    """Cut each interval into its count of equal cells."""
    cuts = zip(edges[:-1], edges[1:], counts, strict=True)
    return np.concatenate([*(np.linspace(a, b, c + 1)[:-1] for a, b, c in cuts), edges[-1:]])


def halfway(x: Array, end: float) -> Array:
    """The faces of cells around the points `x`, from 0 to `end`."""
    return np.concatenate([[0], (x[:-1] + x[1:]) / 2, [end]])


def apportion(edges: Array, total: int, least: int = 1) -> Array:
    """Share `total` cells among the intervals by length, `least` or more to each."""
    shares = np.diff(edges) / (edges[-1] - edges[0]) * total
    counts = np.maximum(np.floor(shares + WHOLE_NUMBER).astype(int), least)
    while counts.sum() < total:
        counts[np.argmax(shares - counts)] += 1
    while counts.sum() > max(total, least * len(counts)):
        counts[np.argmin(np.where(counts > least, shares / counts, np.inf))] -= 1
    return counts


@dataclass(frozen=True, eq=False)
class Space:
    """Polynomials up to ``degrees[k]`` on cell k, in the basis that is orthonormal in L²."""

    edges: Array
    degrees: Array

    @classmethod
    def uniform(cls, edges: Array, degree: int) -> "Space":
        return cls(edges, np.full(len(edges) - 1, degree))

    @cached_property
    def offsets(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.degrees + 1)])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def centres(self) -> Array:
        return self.edges[:-1] + self.widths / 2

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    def cell(self, x: Array, side: Side = "right") -> Array:
        return cell_of(self.edges, x, side)

    def between(self, start: float, end: float) -> tuple[slice, "Space"]:
        """The cells between two places: where their coefficients lie, and their space."""
        first = int(self.cell(np.array(start)))
        last = max(int(self.cell(np.array(end), "left")), first) + 1
        part = Space(self.edges[first : last + 1], self.degrees[first:last])
        return slice(self.offsets[first], self.offsets[last]), part

    def local_values(self, x: Array, side: Side = "right") -> tuple[Array, Array]:
        """The cell of each point, and there that cell's polynomials up to the highest degree."""
        cell = self.cell(x, side)
        width, top = self.widths[cell], int(self.degrees.max())
        return cell, legendre_values((x - self.edges[cell]) / width, top) / np.sqrt(width)[:, None]

    def values(self, x: Array, side: Side = "right") -> Any:
        """Every basis function at the points `x`, one to a column; sparse where that pays."""
        cell, local = self.local_values(x, side)
        if len(self.degrees) == 1:
            return local
        counts, orders = self.degrees[cell] + 1, np.arange(local.shape[1])
        present = orders < counts[:, None]
        columns = (self.offsets[cell, None] + orders)[present]
        if self.size > _SPARSE_CELLS * len(orders) and len(x) * self.size > _SPARSE_ENTRIES:
            starts = np.concatenate([[0], np.cumsum(counts)])
            return sparse.csr_array((local[present], columns, starts), (len(x), self.size))
        matrix = np.zeros((len(x), self.size))
        matrix[np.arange(len(x)).repeat(counts), columns] = local[present]
        return matrix

    def derivative(self) -> Any:
        """The sparse matrix that differentiates within each cell."""
        full = legendre_derivative(int(self.degrees.max()))
        j, k = np.nonzero(full)
        cell, entry = np.nonzero(k <= self.degrees[:, None])
        j, k, first = j[entry], k[entry], self.offsets[cell]
        entries = full[j, k] / self.widths[cell], (first + j, first + k)
        return sparse.csr_array(entries, (self.size, self.size))

    def nodes(self) -> tuple[Array, Array]:
        """Gauss points and weights, as many on each cell as it has basis functions."""
        rules = [gauss(int(degree) + 1) for degree in self.degrees]
        widths = np.repeat(self.widths, self.degrees + 1)
        x = np.repeat(self.edges[:-1], self.degrees + 1)
        x = x + widths * np.concatenate([nodes for nodes, _ in rules])
        return x, widths * np.concatenate([weights for _, weights in rules])


def _overlay(spaces: tuple[Space, ...]) -> tuple[Array, Array]:
    edges = np.unique(np.concatenate([space.edges for space in spaces]))
    centres = (edges[:-1] + edges[1:]) / 2
    return edges, np.array([space.degrees[space.cell(centres)] for space in spaces])


def sum_space(*spaces: Space) -> Space:
    """The smallest space that holds all of `spaces`."""
    edges, degrees = _overlay(spaces)
    return Space(edges, degrees.max(axis=0))


def product_space(*spaces: Space) -> Space:
    """The smallest space that holds any product of one function from each of `spaces`."""
    edges, degrees = _overlay(spaces)
    return Space(edges, degrees.sum(axis=0))


def quadrature(*spaces: Space) -> tuple[Array, Array]:
    """Points and weights that are exact for a product of one function from each of `spaces`."""
    product = product_space(*spaces)
    return Space(product.edges, product.degrees // 2).nodes()


def overlap(test: Space, trial: Space) -> Array:
    """The inner products of the two bases: the L² projection from `trial` onto `test`."""
    x, w = quadrature(test, trial)
    return dense((test.values(x) * w[:, None]).T @ trial.values(x))
