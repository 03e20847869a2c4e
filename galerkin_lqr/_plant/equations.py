"""A checked nonlinear plant: its equations within segments and across edges."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._functions.derivatives import FORWARD
from .._functions.space import cell_of, gauss, nearest
from .._problem.actuators import Boundary, Patch, Point
from .._problem.readings.reading import Reading
from .._problem.readings.terms import Value
from .functions import Functions
from .terms import Terms, Values, evaluate

#: A Newton step below this share of the state leaves only round-off.
_CONVERGED = 1e-11
#: The share of its size by which a steady-state solver may take a component below zero.
SOLVER_UNDERSHOOT = 1e-5


def without_undershoot(states: Array, margin: Array) -> Array:
    """Numerical error can take a concentration just below zero, where c**1.5 has no value."""
    return np.where((states < 0) & (states > -margin), 0.0, states)


@dataclass(frozen=True, eq=False)
class Equations(Functions):
    """The functions, with the structure that was detected in them."""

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
    #: Whether speed, flux, source, a direction or a link reads the profile or a lumped state.
    feeds_back: bool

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
        (a, b), start, end = self._spans, start[:, None], end[:, None]
        return (np.minimum(end, b) - np.maximum(start, a)).clip(0) / (end - start)

    def covered(self, x: Array) -> Array:
        """Which patches act at each position."""
        return self._on_segments[cell_of(self.edges, x)]

    @cached_property
    def _spans(self) -> Array:
        return np.transpose([self.span(w) if isinstance(w, Patch) else (0, 0) for w in self.wheres])

    @cached_property
    def _on_segments(self) -> Array:
        return self.coverage(self.edges[:-1], self.edges[1:])

    def amplitudes(self, values: Values, wanted: Sequence[int] | None = None) -> Array:
        """Of every source; or of those `wanted`, with zero for the rest."""
        amplitudes, inputs = np.zeros(len(self.wheres)), self.terms.inputs
        for j in range(len(amplitudes)) if wanted is None else wanted:
            link = inputs.start + j - inputs.stop
            if link < 0:
                amplitudes[j] = values.at(inputs.start + j)
            else:
                amplitudes[j] = evaluate(self.parts.links[link][1], values, 1)[0]
        return amplitudes

    def forcing(self, x: Array, states: Array, drive: Array | None, values: Values) -> Array:
        """The source plus the patches. `drive` is each patch's coverage times its amplitude."""
        total = self.source(x, states, values)
        if drive is None:
            return total
        total = total + drive @ self._constant_directions
        for j in self._varying_patches:
            if (on := drive[:, j] != 0).any():
                total[on] += drive[on, j, None] * self.directions[j](x[on], states[on], values)
        return total

    @cached_property
    def _constant_directions(self) -> Array:
        zero = np.zeros(len(self.moving))
        return np.array([zero if d.constant is None else d.constant for d in self.directions])

    @cached_property
    def _varying_patches(self) -> list[int]:
        pairs = enumerate(zip(self.wheres, self.directions, strict=True))
        return [j for j, (where, d) in pairs if isinstance(where, Patch) and d.constant is None]

    def tolerant_forcing(
        self, x: Array, states: Array, drive: Array | None, values: Values, margin: Array
    ) -> Array:
        """`forcing`, where a state that is negative by less than `margin` may count as zero."""
        total = self.forcing(x, states, drive, values)
        if math.isnan(np.vdot(total, total)):
            retried = self.forcing(x, without_undershoot(states, margin), drive, values)
            return np.where(np.isnan(total), retried, total)
        return total

    def carried(self, x: Array, states: Array, change: Array, values: Values) -> Array:
        """In the speed form, the speed times a `change` of the state."""
        speeds = self.flux_or_speed.constant
        if speeds is not None:
            return speeds * change if speeds.ndim == 1 else change @ speeds.T
        speeds = self.flux_or_speed(x, states, values)
        return speeds * change if speeds.ndim == 2 else np.einsum("pik,pk->pi", speeds, change)

    def speeds(self, x: Array, states: Array, values: Values, scales: Array) -> Array:
        """The speeds of components that are not coupled; from a flux, to about seven digits."""
        here = self.flux_or_speed(x, states, values)
        if not self.conservative:
            return here if here.ndim == 2 else np.einsum("pii->pi", here)
        step = FORWARD * scales  # No flux reads another component, so one difference serves all.
        return (self.flux_or_speed(x, states + step, values) - here) / step

    def entering(self, inflow: Array, amplitudes: Array, values: Values) -> Array:
        """The inflow, with what each `Boundary` adds to it."""
        return inflow + self.push(self.inlet_sources, 0.0, inflow, amplitudes, values)

    def push(
        self, sources: list[int], x: float, arriving: Array, amplitudes: Array, values: Values
    ) -> Array:
        total = np.zeros(len(arriving))
        for j in sources:
            direction = self.directions[j].constant
            if direction is None:
                direction = self.directions[j](np.array([x]), arriving[None], values)[0]
            total += direction * amplitudes[j]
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
            fluxes = self.flux_or_speed(np.append(behind, ahead), np.array([left, right]), values)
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
                done = (
                    sound & (np.abs(step) <= _CONVERGED * (scales + np.abs(states))).all(1)[:, None]
                )
                if done.all():
                    break
                previous = np.where(sound, states, previous)
                states = np.where(sound, states - step, (states + previous) / 2)
            return np.where(done, states - step, np.nan)
