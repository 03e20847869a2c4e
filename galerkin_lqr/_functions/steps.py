"""Functions of two variables with jumps along curves: a polynomial surface, plus exact steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE
from .piecewise import Piecewise, Surface
from .space import Space, dense

#: Gauss points on each piece of a curve, beyond those for the polynomials: for the step's height.
_EXTRA_POINTS = 9
_TABLE_POINTS = 257  # from which a curve is inverted, only to cut a quadrature rule


@dataclass(frozen=True, eq=False)
class Step:
    """``height(x) + slope(x) (y − curve(x))`` for y between ``curve(x)`` and `end`; else zero.

    It fills the entries `rows` × `columns` of an n×n function of (x, y). x runs over the cells of
    `curve`, and y stays within `span`, of which `end` is one end. The curve is monotonic.
    """

    rows: Array
    columns: Array
    span: tuple[float, float]
    end: float
    curve: Piecewise
    heights: Piecewise  # 2 × rows × columns: the height and the slope

    def add_to(self, values: Array, x: "_Positions", y: "_Positions") -> None:
        """On the curve itself it counts half."""
        low, high = self.curve.space.edges[[0, -1]]
        under = (low <= x.distinct) & (x.distinct < high)
        beside = (self.span[0] <= y.all) & (y.all < self.span[1])
        if not under.any() or not beside.any():
            return
        curve, heights = np.zeros(len(under)), np.zeros((len(under), *self.heights.shape))
        curve[under], heights[under] = (f(x.distinct[under]) for f in (self.curve, self.heights))
        offset = y.all - curve[x.index]
        inward = offset * self._towards_end / (SAME_PLACE * self.span[1])
        share = np.where(np.abs(inward) <= 1, 0.5, inward > 0) * beside
        for a, b in self._entries:
            height, slope = heights[:, :, a, b].T[:, x.index]
            values[..., self.rows[a], self.columns[b]] += share * (height + slope * offset)

    def moments(self, space: Space) -> Iterator[tuple[int, int, slice, slice, Array]]:
        """For each entry: its row and column, and the block of its L² projection onto `space`."""
        across, part = space.between(*self.span)
        along, own = space.between(*self.curve.space.edges[[0, -1]])
        x, w = self._rule(own, part)
        curve, heights = self.curve(x), self.heights(x)
        once = Piecewise(part, np.eye(part.size)).antiderivative()
        at_end = once(np.array(self.end))
        on_height = self._towards_end * (at_end - once(curve))
        on_slope = np.zeros(1)
        if heights[:, 1].any():
            twice = once.antiderivative()
            by_parts = (self.end - curve)[:, None] * at_end - twice(np.array(self.end))
            on_slope = self._towards_end * (by_parts + twice(curve))
        tests = (own.values(x) * w[:, None]).T
        for a, b in self._entries:
            height, slope = heights[:, :, a, b].T[..., None]
            block = dense(tests @ (height * on_height + slope * on_slope))
            yield self.rows[a], self.columns[b], along, across, block

    @property
    def _towards_end(self) -> int:
        return 1 if self.end == self.span[1] else -1

    @property
    def _entries(self) -> Array:
        return np.argwhere(self.heights.coefficients.any(axis=(0, 1)))

    def _rule(self, along: Space, across: Space) -> tuple[Array, Array]:
        """A Gauss rule in x, cut wherever x or the curve passes from one polynomial to the next."""
        own = self.curve.space.edges
        x = np.linspace(own[0], own[-1], _TABLE_POINTS)
        y = self.curve(x)
        order = np.argsort(y)
        crossings = np.interp(across.edges[1:-1], y[order], x[order])
        cuts = np.unique(np.concatenate([own, along.edges, crossings]).clip(own[0], own[-1]))
        degree = int(along.degrees.max() + across.degrees.max()) // 2 + _EXTRA_POINTS
        return Space.uniform(cuts, degree).nodes()


class _Positions:
    """An array of positions, and the distinct ones among them. The far end counts as inside."""

    def __init__(self, x: Array, length: float) -> None:
        self.all = np.minimum(x, np.nextafter(length, 0))
        self.distinct, index = np.unique(self.all, return_inverse=True)
        self.index = index.reshape(np.shape(x))


@dataclass(frozen=True, eq=False)
class SteppedSurface:
    """The symmetric kernel ``continuous(x1, x2) + Σ (step(x1, x2) + step(x2, x1)ᵀ)``."""

    continuous: Surface
    steps: tuple[Step, ...] = ()

    def __call__(self, x1: Array, x2: Array) -> Array:
        values = self.continuous(x1, x2)
        if self.steps:
            x, y = (_Positions(at, self.continuous.space.edges[-1]) for at in (x1, x2))
            for step in self.steps:
                step.add_to(values, x, y)
                step.add_to(values.mT, y, x)
        return values


def step_moments(
    steps: tuple[Step, ...], space: Space
) -> Iterator[tuple[int, int, slice, slice, Array]]:
    """The blocks of `Step.moments`, for these steps and their mirror images."""
    for step in steps:
        for k, i, rows, columns, block in step.moments(space):
            yield k, i, rows, columns, block
            yield i, k, columns, rows, block.T
