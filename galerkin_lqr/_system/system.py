"""A whole linear plant, with its inputs, its outputs and its cost."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import SMALLEST_FITTED_JUMP
from .._functions.piecewise import Piecewise
from .._functions.space import Side, Space, nearest
from . import scales
from .layout import Layout, Port
from .nonlocal_weight import NonlocalWeight
from .readings import Readings, reduced

#: Speeds that agree to this share all along a segment are one speed: fits are good to less.
_SAME_SPEED = 1e-9
_SLOWNESS_DEGREE = 15  # of the rule for ∫ dx / speed on each piece of the speed


@dataclass(frozen=True, eq=False)
class Signals:
    """What only a controller needs: the disturbances' statistics, and the sensors' noise."""

    sizes: Array = field(default_factory=lambda: np.zeros(0))
    times: Array = field(default_factory=lambda: np.zeros(0))
    sensor_names: tuple[str, ...] = ()
    noise: Array = field(default_factory=lambda: np.zeros(0))
    #: For each disturbance, 2π over its period; 0 if it does not swing.
    frequencies: Array = field(default_factory=lambda: np.zeros(0))
    #: For each sensor, its dead time.
    delays: Array = field(default_factory=lambda: np.zeros(0))

    def shaping_filter(self) -> tuple[Array, Array]:
        """A and b of ``d' = A d + diag(b) (unit white noise)``, whose states have the rms `sizes`.

        They are the disturbances, and then one more for each that swings, with which it turns.
        """
        swinging, count = np.flatnonzero(self.frequencies), len(self.sizes)
        owners, partners = np.r_[:count, swinging], count + np.arange(len(swinging))
        A = np.diag(-1 / self.times[owners])
        A[swinging, partners] = self.frequencies[swinging]
        A[partners, swinging] = -self.frequencies[swinging]
        return A, (self.sizes * np.sqrt(2 / self.times))[owners]


@dataclass(frozen=True, eq=False)
class System:
    """For the waves z, the lumped states w and the inputs u (see `Layout`)::

        z_t + V z_x = E z + G u + F links          on each segment
        entering values = entering                 (= Γ leaving + H u + bounded terms)
        w' = rates
        running cost = ∫ zᵀ Q z + ∬ zᵀ Q_kernel z + targetsᵀ Q_targets targets + uᵀ R u

    R weighs the controls alone. Each coefficient has a cell edge at every edge of the layout.
    What a link reads of the inputs is part of G, so ``links.inputs`` is zero.
    """

    layout: Layout
    speed: Piecewise  # n: the diagonal of V
    coupling: Piecewise  # n × n, in the form that `conservative` tells
    conservative: bool  # never with a change of variables
    G: Piecewise  # n × inputs
    F: Piecewise  # n × links
    links: Readings
    entering: Readings  # a row for each channel; zero for those that stand
    rates: Readings
    targets: Readings
    target_names: tuple[str, ...]
    sensors: Readings
    signals: Signals
    Q: Piecewise
    Q_kernel: NonlocalWeight | None
    Q_targets: Array
    R: Array

    @property
    def n(self) -> int:
        return self.layout.n

    @property
    def m(self) -> int:
        return self.layout.m

    @property
    def k(self) -> int:
        return self.layout.k

    @property
    def edges(self) -> Array:
        return self.layout.edges

    @property
    def segments(self) -> int:
        return self.layout.segments

    @property
    def length(self) -> float:
        return self.layout.length

    @property
    def components(self) -> tuple[str, ...]:
        return self.layout.components

    @property
    def controls(self) -> tuple[Port, ...]:
        return self.layout.controls

    @property
    def Gamma(self) -> Array:
        return self.entering.leaving

    @property
    def H(self) -> Array:
        return self.entering.inputs

    def values(self, x: float, side: Side) -> Readings:
        """The user's n components on one side of the edge at x, as reduced readings."""
        raw = Readings.values(self.layout, nearest(self.edges, x), side)
        return reduced(self.layout, raw, self.entering)

    def refuse_unlike(self, name: str, other: "System") -> None:
        """The argument `name`, with the system `other`, must fit where this one does."""

        def shape(system: "System") -> str:
            flow = "".join("-0+"[int(sign) + 1] for sign in system.layout.signs)
            lumped = f"{system.k} lumped state(s), " if self.k or other.k else ""
            return (
                f"speeds of sign {flow}, {lumped}{system.m} control(s) and length "
                f"{system.length:.9g}"
            )

        if shape(other) != shape(self):
            raise ProblemError(f"{name} is for {shape(other)}; expected {shape(self)}.")

    def extensions(self) -> list[str]:
        """What it has, in the user's words, besides a diagonal speed, reflections and actuators."""
        features = {
            "a matrix speed": self.layout.variables is not None,
            "a standing component": self.layout.standing.any(),
            "lumped states": self.k > 0,
            "links": len(self.links) > 0,
            "targets": len(self.targets) > 0,
            "an integral in a condition": not self.entering.density.is_zero(),
        }
        return [feature for feature, present in features.items() if present]

    @property
    def has_slow_modes(self) -> bool:
        """Whether it can take far longer to settle than its waves take to cross.

        Lumped states, standing components and integrals store what enters. So do mixed variables,
        as when friction makes the pressure in a gas pipe diffuse.
        """
        stores = self.k or self.layout.standing.any() or self.layout.variables is not None
        return bool(stores or len(self.links) or not self.entering.density.is_zero())

    @cached_property
    def has_loop(self) -> bool:
        """Whether a short wave can come back to where it was."""
        coupled = self.same_speed & (self.E.peaks(self.edges) != 0)
        mixing = sparse.block_diag([sparse.coo_array(block) for block in coupled])
        passes = sparse.csr_array(self.Gamma != 0).astype(int)
        steps = passes + passes @ sparse.csr_array(mixing).astype(int)
        groups = connected_components(steps, connection="strong")[0]
        return bool(groups < self.layout.channels or steps.diagonal().any())

    @cached_property
    def turns(self) -> Array:
        """Which entries of Γ send a wave anywhere but on to a later segment in its direction."""
        layout = self.layout
        signs, segment = np.tile(layout.signs, self.segments), np.arange(layout.channels) // self.n
        onward = (signs[:, None] == signs) & (np.sign(segment[:, None] - segment) == signs)
        return (self.Gamma != 0) & ~onward

    @cached_property
    def empties(self) -> bool:
        """Whether the open loop is empty after a finite time, there being no way back."""
        one_way = len(set(self.layout.signs)) == 1
        remembers = self.k or len(self.links) or self.entering.has_bounded_part
        return bool(one_way and not remembers and not self.turns.any())

    @cached_property
    def E(self) -> Piecewise:
        """The coupling of the advective form, since (V z)_x = V z_x + V' z."""
        if not self.conservative:
            return self.coupling
        slope = self.speed.derivative()
        diagonal = Piecewise(slope.space, slope.coefficients[..., None] * np.eye(self.n))
        return self.coupling - diagonal

    @cached_property
    def coupling_rates(self) -> Array:
        """The fastest rate of the coupling on each segment, whatever the components' units."""
        return np.abs(np.linalg.eigvals(self.E.peaks(self.edges))).max(axis=1)

    @cached_property
    def entry_speeds(self) -> Array:
        """|V| where each channel is entered."""
        return np.abs(self.layout.ends(self.speed)[0])

    @cached_property
    def jumps(self) -> Array:
        """Whether each wave can jump at each inner edge, with shape (segments − 1, n)."""
        layout = self.layout
        into = np.flatnonzero(layout.upstream >= 0)
        rows = self.entering[into]
        change = rows.leaving.copy()
        change[np.arange(len(into)), layout.upstream[into]] -= 1
        pushed = rows.inputs.any(axis=1) | rows.bounded.sizes(self.n).any(axis=1)
        jumps = np.zeros((self.segments + 1, self.n), bool)
        reflected = (np.abs(change) > SMALLEST_FITTED_JUMP).any(axis=1)
        jumps[layout.entry_edges[into], into % self.n] = reflected | pushed
        jumps = jumps[1:-1]
        if layout.standing.any():
            # A standing wave takes over every jump in what drives it.
            inner = self.edges[1:-1]
            driven = (np.abs(self.E(inner)) @ jumps[..., None])[..., 0] > 0
            for f in (self.E, self.G, self.F):
                driven |= f.jumps_at(inner).any(axis=2)
            jumps[:, layout.standing] = driven[:, layout.standing].any(axis=1, keepdims=True)
        return jumps

    @cached_property
    def travel_times(self) -> Array:
        """The time that each channel takes to cross, with shape (segments, n); 0 if it stands."""
        x, w = Space.uniform(self.speed.space.edges, _SLOWNESS_DEGREE).nodes()
        speeds = np.where(self.layout.standing, np.inf, np.abs(self.speed(x)))
        return np.add.reduceat(w[:, None] / speeds, np.searchsorted(x, self.edges[:-1]))

    @property
    def crossing_time(self) -> float:
        """The time that the slowest moving wave takes over the whole length."""
        return float(self.travel_times.sum(axis=0).max())

    @cached_property
    def same_speed(self) -> Array:
        """Whether waves i and k travel together on a segment; shape (segments, n, n)."""
        x = self.speed.space.nodes()[0]
        v = self.speed(x)
        close = np.abs(v[:, :, None] - v[:, None]) <= _SAME_SPEED * np.abs(v[:, None])
        together = np.logical_and.reduceat(close, np.searchsorted(x, self.edges[:-1]))
        return together & together.transpose(0, 2, 1)

    @cached_property
    def weighted(self) -> Array:
        """About how heavily Q and Q_kernel weigh each channel, with shape (segments, n)."""
        weights = np.einsum("kii->ki", self.Q.peaks(self.edges))
        if self.Q_kernel is not None:
            kernel = self.Q_kernel.expansion
            diagonal = np.abs(np.einsum("iiaa->ai", kernel.coefficients))
            starts = kernel.space.offsets[kernel.space.cell(self.edges[:-1])]
            weights = weights + np.maximum.reduceat(diagonal, starts)
        return weights

    @property
    def scales(self) -> Array:
        """``scales[i] * z_i`` is about the root of the running cost per length that z_i causes."""
        return self._all_scales[: self.n]

    @property
    def lumped_scales(self) -> Array:
        """``lumped_scales[j] * w_j`` is about the root of the running cost that w_j causes."""
        return self._all_scales[self.n :] * np.sqrt(self.length)

    @cached_property
    def _all_scales(self) -> Array:
        times = scales.response_times(self.travel_times, self.E, self.rates)
        on_states, on_inputs = scales.influences(
            self.coupling, self.G, self.F, self.links, self.entering, self.rates, times
        )
        from_targets = np.diag(self.Q_targets) @ self.targets.sizes(self.n) ** 2 / self.length
        weights = np.append(self.weighted.max(axis=0), np.zeros(self.k)) + from_targets
        typical_inputs = np.append(np.sqrt(self.length / np.diag(self.R)), self.signals.sizes)
        return scales.spread(np.sqrt(weights), on_states, (on_inputs * typical_inputs).max(axis=1))
