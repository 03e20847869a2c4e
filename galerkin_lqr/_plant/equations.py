"""A checked nonlinear plant: its equations within segments and across edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.checks import SAME_PLACE, Array
from .._functions.space import gauss, nearest
from .._problem.actuators import AnyActuator, Boundary, Patch, Point
from .._problem.parts import Parts
from .._problem.reading import Reading, Value
from .conditions import evaluate
from .state_function import StateFunction
from .terms import Terms, Values

#: The share of a component's size by which a flux is differenced: about the root of round-off.
_STEP = 1e-7


def without_undershoot(states: Array, margin: Array) -> Array:
    """Numerical error can take a concentration just below zero, where c**1.5 has no value."""
    return np.where((states < 0) & (states > -margin), 0.0, states)


@dataclass(frozen=True, eq=False)
class Functions:
    """``y_t + carrier(x, y)_x = forcing`` if conservative, else ``y_t + carrier y_x = forcing``.

    Positions are vectors, and states have a row for each position. The *sources* are the
    actuators, the disturbances and the links; each pushes by its amplitude times its direction.
    """

    parts: Parts
    #: The ends, the breakpoints, the joints, and where the sources act.
    declared: Array
    breakpoints: Array
    #: None where `parts.boundary` stands in its place.
    inflow: Array | None
    source: StateFunction
    carrier: StateFunction
    conservative: bool
    directions: tuple[StateFunction, ...]
    #: Whether the user sees the state as a float.
    scalar: bool

    @property
    def length(self) -> float:
        return self.parts.names.length

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.parts.names.by_kind["component"])

    @cached_property
    def wheres(self) -> list[AnyActuator]:
        return [source.where for source in self.parts.sources]

    def beside(self, x: Array) -> tuple[Array, Array]:
        """Positions in the domain just left and right of x, clear of any jump there."""
        margin = 2 * SAME_PLACE * self.length
        inside = margin, self.length - margin
        return np.clip(x - margin, *inside), np.clip(x + margin, *inside)


@dataclass(frozen=True, eq=False)
class Equations(Functions):
    """The functions, with what a survey of them found."""

    edges: Array
    #: The edges where the speed or flux jumps in x, or is declared to.
    breaks: Array
    #: Between two of these, the functions have no narrow feature in x.
    stops: Array
    terms: Terms
    #: Which components do not stand.
    moving: Array
    #: Whether the matrix of speeds has entries off its diagonal.
    coupled: bool
    #: The way in which each component travels; 0 if it stands or is coupled.
    signs: Array

    def span(self, patch: Patch) -> Array:
        return self.edges[[nearest(self.edges, x) for x in (patch.start, patch.end)]]

    @cached_property
    def points(self) -> list[list[int]]:
        """The sources that are a `Point` at each edge."""
        points: list[list[int]] = [[] for _ in self.edges]
        for j, where in enumerate(self.wheres):
            if isinstance(where, Point):
                points[nearest(self.edges, where.x)].append(j)
        return points

    @cached_property
    def joints(self) -> dict[int, Reading]:
        return {nearest(self.edges, x): reading for x, reading in self.parts.joints.items()}

    @cached_property
    def inlet_sources(self) -> list[int]:
        return [j for j, where in enumerate(self.wheres) if isinstance(where, Boundary)]

    def passes(self, edge: int) -> bool:
        """Whether the moving components are plainly continuous at this edge."""
        if edge == len(self.edges) - 1 and self.inflow is not None:
            # What a Point does to the flow as it leaves matters only if that is read.
            read = (self.terms.items[j] for j in self.terms.read)
            if not any(isinstance(term, Value) and term.x == self.length for term in read):
                return True
        if self.points[edge] or edge in self.joints:
            return False
        if edge in (0, len(self.edges) - 1):
            return True
        carries_standing = self.coupled and not self.moving.all()
        return not (carries_standing or self.conservative and self.edges[edge] in self.breaks)

    def coverage(self, start: Array, end: Array) -> Array:
        """The share of each interval that each source's patch covers."""
        shares = np.zeros((len(start), len(self.wheres)))
        for j, where in enumerate(self.wheres):
            if isinstance(where, Patch):
                a, b = self.span(where)
                shares[:, j] = (np.minimum(end, b) - np.maximum(start, a)).clip(0) / (end - start)
        return shares

    def covered(self, x: Array) -> Array:
        """Which patches act at each position."""
        edges = self.edges
        return self.coverage(edges[:-1], edges[1:])[np.searchsorted(edges[1:-1], x, "right")]

    def amplitudes(self, values: Values, wanted: list[int] | None = None) -> Array:
        """Of every source; or of those `wanted`, with zero for the rest."""
        inputs, links = self.terms.inputs, self.parts.links
        count = inputs.stop - inputs.start
        chosen = np.arange(len(self.wheres)) if wanted is None else np.array(wanted, dtype=int)
        amplitudes, plain = np.zeros(len(self.wheres)), chosen[chosen < count]
        amplitudes[plain] = values.take(inputs.start + plain)
        for j in chosen[chosen >= count]:
            amplitudes[j] = evaluate(links[j - count][1], values, 1)[0]
        return amplitudes

    def forcing(self, x: Array, states: Array, drive: Array, values: Values) -> Array:
        """The source plus the patches. `drive` is each patch's coverage times its amplitude."""
        total = self.source(x, states, values).copy()
        for j in np.flatnonzero(drive.any(axis=0)):
            direction = self.directions[j]
            if direction.constant is not None:
                total += drive[:, j, None] * direction.constant
            else:
                on = drive[:, j] != 0
                total[on] += drive[on, j, None] * direction(x[on], states[on], values)
        return total

    def tolerant_forcing(
        self, x: Array, states: Array, drive: Array, values: Values, margin: Array
    ) -> Array:
        """`forcing`, where a state that is negative by less than `margin` may count as zero."""
        total = self.forcing(x, states, drive, values)
        if np.isnan(total.sum()):
            retried = self.forcing(x, without_undershoot(states, margin), drive, values)
            return np.where(np.isnan(total), retried, total)
        return total

    def carried(self, x: Array, states: Array, change: Array, values: Values) -> Array:
        """In the speed form, the speed times a `change` of the state."""
        speeds = self.carrier(x, states, values)
        return speeds * change if speeds.ndim == 2 else np.einsum("pik,pk->pi", speeds, change)

    def speeds(self, x: Array, states: Array, values: Values, scales: Array) -> Array:
        """The speeds of components that are not coupled; from a flux, to about seven digits."""
        here = self.carrier(x, states, values)
        if not self.conservative:
            return here if here.ndim == 2 else np.einsum("pii->pi", here)
        step = _STEP * scales
        return (self.carrier(x, states + step, values) - here) / step

    def matrices(self, x: Array, states: Array, values: Values, scales: Array) -> Array:
        """The matrices of speeds; from a flux, to about seven digits."""
        return speed_matrices(self, x, states, values, scales)

    def entering(self, inflow: Array, amplitudes: Array, values: Values) -> Array:
        """The inflow, with what each `Boundary` adds to it."""
        return inflow + self.push(self.inlet_sources, 0.0, inflow, amplitudes, values)

    def push(
        self, sources: list[int], x: float, arriving: Array, amplitudes: Array, values: Values
    ) -> Array:
        at, total = np.array([x]), np.zeros(len(arriving))
        for j in sources:
            total += self.directions[j](at, arriving[None], values)[0] * amplitudes[j]
        return total

    def imbalance(
        self, edge: int, left: Array, right: Array, amplitudes: Array, values: Values
    ) -> Array:
        """Zero when these are the states on the two sides of an edge that is no joint.

        The flux jumps by the push of each `Point`. Without a flux, ∫ speed dy stands in for it.
        """
        place = self.edges[edge]
        behind, ahead = self.beside(np.array([place]))
        if place not in self.breaks:
            behind = ahead
        if self.conservative:
            fluxes = self.carrier(np.append(behind, ahead), np.array([left, right]), values)
            change = fluxes[1] - fluxes[0]
        else:
            s, w = gauss(4)
            path, jump = left + s[:, None] * (right - left), np.tile(right - left, (len(s), 1))
            # Each component is pushed at the speed that it has downstream.
            change = w @ self.carried(ahead.repeat(len(s)), path, jump, values)
            if self.signs.min() < 0:
                backwards = w @ self.carried(behind.repeat(len(s)), path, jump, values)
                change = np.where(self.signs < 0, backwards, change)
        arriving = np.where(self.signs < 0, right, left)
        return change - self.push(self.points[edge], place, arriving, amplitudes, values)

    def across(self, edge: int, before: Array, values: Values, scales: Array) -> Array:
        """In one-way flow, the state just past an edge; NaN if none with positive speeds fits."""
        amplitudes = self.amplitudes(values, self.points[edge])
        return self.root(
            lambda after: self.imbalance(edge, before, after[0], amplitudes, values)[None],
            self.beside(self.edges[[edge]])[1],
            before[None],
            values,
            scales,
        )[0]

    def root(
        self,
        residual: Callable[[Array], Array],
        x: Array,
        guess: Array,
        values: Values,
        scales: Array,
    ) -> Array:
        """Newton's method for a residual whose slopes are the speeds, keeping those positive."""
        states, previous = guess, np.zeros(guess.shape)
        with np.errstate(all="ignore"):
            for _ in range(100):
                speeds = self.speeds(x, states, values, scales)
                step = residual(states) / speeds
                sound = ((speeds > 0) & np.isfinite(step)).all(axis=1, keepdims=True)
                done = sound & (np.abs(step) <= 1e-11 * (scales + np.abs(states))).all(1)[:, None]
                if done.all():
                    break
                previous = np.where(sound, states, previous)
                states = np.where(sound, states - step, (states + previous) / 2)
            return np.where(done, states - step, np.nan)


def speed_matrices(
    functions: Functions, x: Array, states: Array, lookup: Callable, scales: Array
) -> Array:
    here = functions.carrier(x, states, lookup)
    if not functions.conservative:
        return here if here.ndim == 3 else here[..., None] * np.eye(len(scales))
    steps = np.diag(_STEP * scales)
    changes = [functions.carrier(x, states + step, lookup) - here for step in steps]
    return np.stack(changes, axis=-1) / (_STEP * scales)
