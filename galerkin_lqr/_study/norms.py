"""L² distances of gains and kernels, by rules that cross no breakpoint and not the diagonal."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._functions.space import Space, gauss

Function = Callable[..., Array]

#: A kernel's rule is taken this many rows at a time, or fewer if they hold more values than this.
_ROWS, _VALUES = 150, 4_000_000


def cells(edges: Array, count: int, also: Array | None = None) -> Array:
    """About `count` cells, graded towards the ends of each segment as polynomials need."""
    each = max(count // (len(edges) - 1), 4)
    s = (1 - np.cos(np.pi * np.arange(1, each) / each)) / 2
    inner = edges[:-1, None] + np.diff(edges)[:, None] * s
    return np.unique(np.concatenate([edges, inner.ravel(), [] if also is None else also]))


def gain_norms(ours: Function, theirs: Function, cuts: Array) -> tuple[float, float]:
    """The norms of the difference and of `theirs`."""
    x, w = Space.uniform(cuts, 4).nodes()
    distance, size = np.sqrt(_squares(ours(x), theirs(x), w))
    return distance, size


def kernel_norms(ours: Function, theirs: Function, cuts: Array) -> tuple[float, float]:
    """As `gain_norms`. Kernels are symmetric, so the half x2 < x1 is enough."""
    mesh = Space.uniform(cuts, 2)
    x, w = mesh.nodes()
    cell = mesh.cell(x)
    squares = np.zeros(2)
    entries = ours(x[:1], x[:1]).size
    at_once = int(np.clip(_VALUES // (entries * len(x)), 1, _ROWS))
    for rows in np.array_split(np.arange(len(x)), -(-len(x) // at_once)):
        below = slice(0, rows[-1] + 1)
        x1, x2 = x[rows, None], x[None, below]
        weights = np.outer(w[rows], w[below]) * (cell[rows, None] > cell[below])
        squares += _squares(ours(x1, x2), theirs(x1, x2), weights)
    # On the diagonal's cells, each row of points stops at the diagonal.
    s, ws = gauss(3)
    reach = (x - cuts[cell])[:, None]
    x1, x2 = x[:, None], cuts[cell, None] + reach * s
    squares += _squares(ours(x1, x2), theirs(x1, x2), w[:, None] * reach * ws)
    distance, size = np.sqrt(2 * squares)
    return distance, size


def relative(distance: float, size: float) -> float:
    return float(distance / size) if size else np.inf if distance else 0.0


def _squares(ours: Array, theirs: Array, weights: Array) -> Array:
    pointwise = (np.einsum("...ik,...ik->...", f, f) for f in (ours - theirs, theirs))
    return np.array([np.vdot(weights, squares) for squares in pointwise])
