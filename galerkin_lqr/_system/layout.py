"""The layout of a plant: what there is, where it enters and leaves, and what the user calls it.

With ``speed = T diag(V) T⁻¹``, the user's components y become the *waves* ``z = T⁻¹ y``. A
*segment* lies between two edges. A *channel* is one wave on one segment, and has the number
``segment * n + wave``. A wave that stands counts as entering on the left and leaving on the right.

The *state vector* in a space of functions holds all coefficients of the first wave, then those of
the second, and so on, and then the lumped states. The *inputs* are the controls, then the
disturbances.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE
from .._functions.piecewise import Piecewise
from .._functions.space import Side, Space, cell_of, dense


@dataclass(frozen=True)
class Port:
    """What figures and reports need to know of a control or a disturbance."""

    name: str
    kind: str  # "patch", "point", "boundary" or "input"
    places: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Variables:
    """The change of variables, where there is one: ``y = T z`` and ``z = inverse y``."""

    T: Piecewise
    inverse: Piecewise


@dataclass(frozen=True, eq=False)
class Layout:
    edges: Array
    #: For each wave: 1 if it travels to the right, −1 to the left, and 0 if it stands.
    signs: Array
    components: tuple[str, ...]
    controls: tuple[Port, ...]
    lumped: tuple[str, ...] = ()
    disturbances: tuple[Port, ...] = ()
    #: None where the speed is diagonal, so that the components are the waves.
    variables: Variables | None = None

    @property
    def n(self) -> int:
        return len(self.components)

    @property
    def m(self) -> int:
        return len(self.controls)

    @property
    def k(self) -> int:
        return len(self.lumped)

    @property
    def inputs(self) -> int:
        return len(self.controls) + len(self.disturbances)

    @property
    def segments(self) -> int:
        return len(self.edges) - 1

    @property
    def channels(self) -> int:
        return self.segments * self.n

    @property
    def length(self) -> float:
        return float(self.edges[-1])

    def wave_name(self, i: int | np.integer) -> str:
        return self.components[i] if self.variables is None else f"wave {i + 1}"

    def segment_of(self, x: Array, side: Side = "right") -> Array:
        return cell_of(self.edges, x, side)

    @cached_property
    def backward(self) -> Array:
        """Whether each wave enters on the right."""
        return self.signs < 0

    @cached_property
    def standing(self) -> Array:
        """Whether each wave stands."""
        return self.signs == 0

    @cached_property
    def moving(self) -> Array:
        """Whether each channel moves."""
        return np.tile(~self.standing, self.segments)

    @cached_property
    def entry_edges(self) -> Array:
        """The number of the edge at which each channel is entered."""
        return (np.arange(self.segments)[:, None] + self.backward).ravel()

    @cached_property
    def exit_edges(self) -> Array:
        return (np.arange(self.segments)[:, None] + ~self.backward).ravel()

    @property
    def exits(self) -> Array:
        """The position at which each channel is left."""
        return self.edges[self.exit_edges]

    @cached_property
    def upstream(self) -> Array:
        """For each channel, that of the same wave before it; −1 for the first, or if it stands."""
        before = np.arange(self.channels) - self.n * np.tile(self.signs, self.segments).astype(int)
        return np.where(self.moving & (before >= 0) & (before < self.channels), before, -1)

    @cached_property
    def inlets(self) -> Array:
        """For each wave, the channel by which it enters the domain."""
        return np.where(self.backward, self.segments - 1, 0) * self.n + np.arange(self.n)

    @cached_property
    def outlets(self) -> Array:
        return np.where(self.backward, 0, self.segments - 1) * self.n + np.arange(self.n)

    def beside(self, edge: int, side: Side) -> tuple[Array, Array]:
        """The n channels on one side of an edge, and whether each is entered there."""
        channels = (edge - (side == "left")) * self.n + np.arange(self.n)
        return channels, self.backward == (side == "left")

    def on_leaving(self, taps: Iterable[tuple[float, Array]]) -> Array:
        """Pairs of a position and an m×n matrix on the waves that arrive there, as one matrix."""
        total = np.zeros((self.m, self.channels))
        for x, matrix in taps:
            here = np.abs(self.exits - x) <= SAME_PLACE * self.length
            total += np.tile(matrix, self.segments) * here
        return total

    def ends(self, profile: Piecewise) -> tuple[Array, Array]:
        """The entering and the leaving value of each channel."""
        left, right = profile(self.edges[:-1], "right"), profile(self.edges[1:], "left")
        entering = np.where(self.backward, right, left)
        return entering.ravel(), np.where(self.backward, left, right).ravel()

    def end_rows(self, space: Space) -> tuple[Array, Array]:
        """The matrices that take the state vector in `space` to the entering and leaving values."""
        left = dense(space.values(self.edges[:-1], "right"))
        right = dense(space.values(self.edges[1:], "left"))
        rows = np.zeros((2, self.channels, self.n * space.size + self.k))
        for i, backward in enumerate(self.backward):
            columns = slice(i * space.size, (i + 1) * space.size)
            rows[:, i :: self.n, columns] = (right, left) if backward else (left, right)
        return rows[0], rows[1]

    def T(self, x: Array, side: Side = "right") -> Array:
        """The matrices that take waves to components."""
        if self.variables is None:
            return np.broadcast_to(np.eye(self.n), (*np.shape(x), self.n, self.n))
        return self.variables.T(x, side)

    def T_inverse(self, x: Array, side: Side = "right") -> Array:
        return self.T(x) if self.variables is None else self.variables.inverse(x, side)

    def profile_in_waves(self, y: Piecewise) -> Piecewise:
        """``T⁻¹ y``, for a profile or for columns that push one."""
        if self.variables is None or y.is_zero():
            return y
        return self.variables.inverse.times("xik,xk...->xi...", y)

    def profile_in_components(self, z: Piecewise) -> Piecewise:
        if self.variables is None or z.is_zero():
            return z
        return self.variables.T.times("xik,xk...->xi...", z)

    def rows_on_waves(self, rows: Piecewise) -> Piecewise:
        """``rows T``, for rows that are to be integrated against the components."""
        if self.variables is None or rows.is_zero():
            return rows
        return rows.times("xji,xik->xjk", self.variables.T)

    def kernel_on_components(self, values: Array, x1: Array, x2: Array) -> Array:
        """``T⁻ᵀ(x1) values T⁻¹(x2)``, for the values there of a kernel on the waves."""
        if self.variables is None:
            return values
        return self.T_inverse(x1).mT @ values @ self.T_inverse(x2)

    def rows_on_components(self, rows: Piecewise) -> Piecewise:
        if self.variables is None or rows.is_zero():
            return rows
        return rows.times("xji,xik->xjk", self.variables.inverse)
