"""A checked nonlinear plant: its equations within segments and across junctions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.checks import SAME_PLACE, Array
from .._functions.space import gauss, nearest
from .._problem.actuators import AnyActuator, Boundary, Patch, Point
from .state_function import StateFunction


def without_undershoot(states: Array, margin: Array) -> Array:
    """Numerical error can take a concentration just below zero, where c**1.5 has no value."""
    return np.where((states < 0) & (states > -margin), 0.0, states)


@dataclass(frozen=True, eq=False)
class Equations:
    """``ζ_t + carrier(x, ζ)_x = forcing`` if conservative, else ``ζ_t + carrier ζ_x = forcing``.

    Positions are vectors, and states have a row for each position.
    """

    edges: Array
    #: Where the functions jump in x, as declared or found.
    breaks: Array
    #: Between two of these, the functions have no narrow feature in x.
    stops: Array
    inflow: Array
    source: StateFunction
    carrier: StateFunction
    conservative: bool
    actuators: tuple[AnyActuator, ...]
    directions: tuple[StateFunction, ...]
    components: tuple[str, ...]

    @property
    def length(self) -> float:
        return float(self.edges[-1])

    def beside(self, x: Array) -> tuple[Array, Array]:
        """Positions in the domain just upstream and downstream of x, clear of any jump there."""
        margin = 2 * SAME_PLACE * self.length
        inside = margin, self.length - margin
        return np.clip(x - margin, *inside), np.clip(x + margin, *inside)

    def span(self, patch: Patch) -> Array:
        return self.edges[[nearest(self.edges, x) for x in (patch.start, patch.end)]]

    def points_at(self, edge: int) -> list[int]:
        return [
            j
            for j, actuator in enumerate(self.actuators)
            if isinstance(actuator, Point) and nearest(self.edges, actuator.x) == edge
        ]

    def coverage(self, start: Array, end: Array) -> Array:
        """The share of each interval that each actuator's patch covers."""
        shares = np.zeros((len(start), len(self.actuators)))
        for j, actuator in enumerate(self.actuators):
            if isinstance(actuator, Patch):
                a, b = self.span(actuator)
                shares[:, j] = (np.minimum(end, b) - np.maximum(start, a)).clip(0) / (end - start)
        return shares

    def forcing(self, x: Array, states: Array, drive: Array) -> Array:
        """The source plus the patches. `drive` is each patch's coverage times its control."""
        total = self.source(x, states).copy()
        for j in np.flatnonzero(drive.any(axis=0)):
            direction = self.directions[j]
            if direction.constant is not None:
                total += drive[:, j, None] * direction.constant
            else:
                on = drive[:, j] != 0
                total[on] += drive[on, j, None] * direction(x[on], states[on])
        return total

    def tolerant_forcing(self, x: Array, states: Array, drive: Array, margin: Array) -> Array:
        """`forcing`, where a state that is negative by less than `margin` may count as zero."""
        total = self.forcing(x, states, drive)
        if np.isnan(total.sum()):
            retried = self.forcing(x, without_undershoot(states, margin), drive)
            return np.where(np.isnan(total), retried, total)
        return total

    def speeds(self, x: Array, states: Array, scales: Array) -> Array:
        """The wave speeds; from a flux, to about seven digits."""
        if not self.conservative:
            return self.carrier(x, states)
        step = 1e-7 * scales
        return (self.carrier(x, states + step) - self.carrier(x, states)) / step

    def entering(self, inflow: Array, controls: Array) -> Array:
        """The inflow, with what the boundary actuators add to it."""
        indices = [j for j, a in enumerate(self.actuators) if isinstance(a, Boundary)]
        return inflow + self.push(indices, 0.0, inflow, controls)

    def push(self, indices: list[int], x: float, arriving: Array, controls: Array) -> Array:
        at = np.array([x])
        pushes = (self.directions[j](at, arriving[None])[0] * controls[j] for j in indices)
        return sum(pushes, np.zeros(len(arriving)))

    def imbalance(self, edge: int, after: Array, before: Array, controls: Array) -> Array:
        """Zero when `after` is the state that `before` turns into at this edge.

        The flux jumps by the point actuators' push. Without a flux, ∫ speed dζ stands in for it.
        """
        upstream, downstream = self.beside(self.edges[[edge]])
        if self.conservative:
            change = (
                self.carrier(downstream, after[None])[0] - self.carrier(upstream, before[None])[0]
            )
        else:
            s, w = gauss(4)
            path = before + s[:, None] * (after - before)
            change = (w @ self.carrier(downstream.repeat(len(s)), path)) * (after - before)
        return change - self.push(self.points_at(edge), self.edges[edge], before, controls)

    def across(self, edge: int, before: Array, controls: Array, scales: Array) -> Array:
        """The state just downstream of an edge; NaN if no state with positive speeds fits."""
        return self.root(
            lambda after: self.imbalance(edge, after[0], before, controls)[None],
            self.beside(self.edges[[edge]])[1],
            before[None],
            scales,
        )[0]

    def root(
        self, residual: Callable[[Array], Array], x: Array, guess: Array, scales: Array
    ) -> Array:
        """Newton's method for a residual whose slopes are the speeds, keeping those positive."""
        states, previous = guess, np.zeros(guess.shape)
        with np.errstate(all="ignore"):
            for _ in range(100):
                speeds = self.speeds(x, states, scales)
                step = residual(states) / speeds
                sound = ((speeds > 0) & np.isfinite(step)).all(axis=1, keepdims=True)
                done = sound & (np.abs(step) <= 1e-11 * (scales + np.abs(states))).all(1)[:, None]
                if done.all():
                    break
                previous = np.where(sound, states, previous)
                states = np.where(sound, states - step, (states + previous) / 2)
            return np.where(done, states - step, np.nan)
