"""Linear readings of a plant, as matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .._functions.space import Side, Space, quadrature, sum_space
from .layout import Layout

#: A coefficient that is this small beside the terms it was summed from is their round-off, or the
#: noise of a numerical Jacobian. It is set to zero, so that it ties no waves together.
CANCELLED = 1e-9
MATRICES = ("entering", "leaving", "lumped", "inputs")


@dataclass(frozen=True, eq=False)
class Readings:
    """A stack of numbers that depend linearly on the plant::

        entering @ (entering values) + leaving @ (leaving values) + ∫ density(x) z(x) dx
            + lumped @ w + inputs @ (controls, disturbances)

    In a `System` they are *reduced*: the junctions have replaced the entering value of every
    moving channel, so that `entering` is zero but for a sensor on a standing wave.
    """

    entering: Array  # rows × channels
    leaving: Array  # rows × channels
    density: Piecewise  # rows × n
    lumped: Array  # rows × k
    inputs: Array  # rows × (controls + disturbances)

    @classmethod
    def of(cls, layout: Layout, rows: int, **parts: Any) -> "Readings":
        """Readings that are zero but for the given `parts`."""
        widths = (layout.channels, layout.channels, layout.k, layout.inputs)
        zeros = {name: np.zeros((rows, w)) for name, w in zip(MATRICES, widths, strict=True)}
        return cls(**{"density": Piecewise.zero(layout.length, (rows, layout.n)), **zeros, **parts})

    @classmethod
    def values(cls, layout: Layout, edge: int, side: Side) -> "Readings":
        """The user's n components on one side of an edge, not yet reduced."""
        channels, entered = layout.beside(edge, side)
        T, readings = layout.T(layout.edges[edge], side), cls.of(layout, layout.n)
        readings.entering[:, channels] = T * entered
        readings.leaving[:, channels] = T * ~entered
        return readings

    @classmethod
    def stack(cls, layout: Layout, parts: Sequence["Readings"]) -> "Readings":
        parts = [cls.of(layout, 0), *parts]
        matrices: dict[str, Any]
        matrices = {name: np.vstack([getattr(part, name) for part in parts]) for name in MATRICES}
        densities = [part.density for part in parts]
        if spaces := [density.space for density in densities if not density.is_zero()]:
            matrices["density"] = Piecewise.interpolate(
                sum_space(*spaces), lambda x: np.concatenate([f(x) for f in densities], axis=1)
            )
        return cls.of(layout, sum(map(len, parts)), **matrices)

    def __len__(self) -> int:
        return len(self.leaving)

    def __getitem__(self, rows: Any) -> "Readings":
        """Some of the rows, by a slice, a mask or a list."""
        return self._each(lambda matrix: matrix[rows], self.density[rows])

    def __add__(self, other: "Readings") -> "Readings":
        sums = {}
        for name in MATRICES:
            ours, theirs = getattr(self, name), getattr(other, name)
            sums[name] = without_cancelled(ours + theirs, np.abs(ours) + np.abs(theirs))
        return Readings(density=self.density + other.density, **sums)

    def __sub__(self, other: "Readings") -> "Readings":
        return self + other._each(np.negative, other.density.scaled(-1.0))

    def combined(self, weights: Any) -> "Readings":
        """``weights @ self``. `weights` may be sparse."""
        by_row = self.density.coefficients.transpose(1, 0, 2)
        size, n = by_row.shape[1:]
        mixed = (weights @ by_row.reshape(len(self), size * n)).reshape(-1, size, n)
        density = Piecewise(self.density.space, mixed.transpose(1, 0, 2))
        return self._each(lambda matrix: product(weights, matrix), density)

    @property
    def bounded(self) -> "Readings":
        """The integrals and the lumped states alone: what short waves do not change."""
        nothing = np.zeros(self.leaving.shape)
        return replace(self, entering=nothing, leaving=nothing, inputs=0 * self.inputs)

    @property
    def has_bounded_part(self) -> bool:
        return bool(self.lumped.any() or not self.density.is_zero())

    def sizes(self, n: int) -> Array:
        """About how much each row changes with each of the waves, and then the lumped states."""
        at_ends = np.abs(self.entering) + np.abs(self.leaving)
        at_ends = at_ends.reshape(len(self), at_ends.shape[1] // n, n).max(axis=1)
        x, w = self.density.space.nodes()
        integrals = np.tensordot(w, np.abs(self.density(x)), 1)
        return np.hstack([at_ends + integrals, np.abs(self.lumped)])

    def matrix(self, layout: Layout, space: Space) -> Array:
        """The matrix that takes the state vector in `space` to the readings, less their inputs."""
        matrix = self.bounded_matrix(space)
        if self.entering.any() or self.leaving.any():
            entering, leaving = layout.end_rows(space)
            matrix += self.entering @ entering + self.leaving @ leaving
        return matrix

    def bounded_matrix(self, space: Space) -> Array:
        moments = self.density.moments(space).transpose(1, 2, 0)
        columns = moments.shape[1] * space.size
        return np.hstack([moments.reshape(len(self), columns), self.lumped])

    def apply(self, layout: Layout, z: Piecewise, w: Array) -> Array:
        """The readings, less their inputs, for the waves `z` and the lumped states `w`."""
        x, weights = quadrature(self.density.space, z.space)
        entering, leaving = layout.ends(z)
        integrals = np.einsum("x,xji,xi->j", weights, self.density(x), z(x))
        return integrals + self.entering @ entering + self.leaving @ leaving + self.lumped @ w

    def _each(self, change: Callable[[Array], Array], density: Piecewise) -> "Readings":
        return Readings(density=density, **{name: change(getattr(self, name)) for name in MATRICES})


def reduced(layout: Layout, readings: Readings, entering: Readings) -> Readings:
    """`readings`, with the junctions `entering` put in for the entering values of moving waves."""
    weights = readings.entering * layout.moving
    used = weights.any(axis=0)
    if not used.any():
        return readings
    rest = replace(readings, entering=readings.entering * ~layout.moving)
    return rest + entering[used].combined(weights[:, used])


def product(left: Any, right: Array) -> Array:
    """``left @ right``, with exact zeros where the terms cancel."""
    if not right.any():
        return np.zeros((left.shape[0], *right.shape[1:]))
    return without_cancelled(left @ right, abs(left) @ np.abs(right))


def without_cancelled(total: Array, terms: Array) -> Array:
    return np.where(np.abs(total) <= CANCELLED * terms, 0.0, total)
