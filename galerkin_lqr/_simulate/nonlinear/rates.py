"""The rate of a plant's state, given the controls and what else drives it.

The state holds the cells' averages, the lumped states and the ghost cells, all as deviations.

The scheme is well-balanced: its *residual*, the rate that it gives the steady state, is taken off,
so that a small upset is not drowned in truncation error. The residual is an error in the steady
source and slope. Where those have gone it would act as a source itself, so it fades with them.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._plant.steady.state import SteadyState
from ..._plant.terms import Values
from ..linear.scheme import quickest
from .characteristics import Waves, applied
from .junctions import JunctionSolver
from .readings import rates_and_outputs, terms_from_state
from .reconstruction import TINY, PlantCells, smoothstep
from .transport import ByFlux, BySpeed, Godunov, suits_godunov

#: A state that is negative by less than this share of the largest deviation may count as zero.
_SCHEME_UNDERSHOOT = 0.05
#: The share of its size that counts as a component's largest deviation, until one is larger.
_LEAST_REACH = 1e-7


class Evaluation(NamedTuple):
    rate: Array
    #: The targets and the sensors.
    shown: Array
    #: The deviations of the terms.
    change: Array


class PlantRates:
    def __init__(self, steady: SteadyState, cells: PlantCells, signs: Array) -> None:
        self.steady, self.cells = steady, cells
        equations, grid = steady.equations, cells.grid
        parts, terms = equations.parts, equations.terms
        #: Whether the transport needs no conditions, so that waves may turn round anywhere.
        self.is_free = suits_godunov(equations)
        self._transport: Godunov | ByFlux | BySpeed
        if self.is_free:
            self._transport = Godunov(steady, cells)
        elif equations.conservative:
            self._transport = ByFlux(steady, cells)
        else:
            self._transport = BySpeed(steady, cells, signs)
        self.junctions = JunctionSolver(steady, cells.junctions, signs, balances=not self.is_free)
        self.to_terms = terms_from_state(steady, cells)
        self._used = np.unique(self.to_terms.indices)
        self._on_used = quickest(self.to_terms[:, self._used])
        #: The terms of the state at each side.
        self.sides = np.vstack([terms.right[cells.junctions[:-1]], terms.left[cells.junctions[1:]]])
        self._readings = rates_and_outputs(steady)
        self.lumped = slice(cells.steady.size, cells.steady.size + len(parts.lumped))

        # The forcing acts on the cells, and then on the ghost cells.
        self._x = np.append(grid.x, cells.x_outer)
        self._steady_states = np.vstack([cells.steady, cells.steady_outer])
        self.coverage = coverage = equations.coverage(grid.faces[:-1], grid.faces[1:])
        self._coverage = np.vstack([coverage, coverage[cells.outer]])
        self._patches = np.flatnonzero(coverage.any(axis=0)).tolist()
        self._widths = np.tile(np.append(grid.widths, grid.widths[cells.outer])[:, None], terms.n)
        self._rise = np.diff(cells.steady_sides[:, cells.outer], axis=0)[0]
        #: The largest deviation so far.
        self.reach = _LEAST_REACH * steady.scales

        self.rest = np.zeros(self.to_terms.shape[1])
        self._all_waves: Waves | None = None
        self.follow(self.rest, np.zeros(len(terms)))
        self.junctions.refuse_ill_posed()

        # The sizes of the two terms that balance in the steady state.
        self._cell = np.append(np.arange(len(grid.x)), cells.outer)
        fastest = np.abs(self._waves.speeds).max(axis=1, keepdims=True)
        self._slope_term = fastest * cells.steady_change / grid.widths[:, None]
        forcing = self.forcing(self._steady_states, steady.values)[: len(grid.x)]
        self._larger_term = np.maximum(np.abs(forcing), self._slope_term) + TINY
        self._residual = 0 * self._steady_states
        nothing = np.zeros(len(parts.disturbances) + terms.n)
        at_rest = self(self.rest, self.arriving(self.rest), 0 * steady.controls, nothing)
        assert at_rest is not None
        self._residual = np.delete(at_rest.rate, self.lumped).reshape(-1, terms.n)

    @property
    def has_moved(self) -> bool:
        return bool((self.reach > _LEAST_REACH * self.steady.scales).any())

    def averages(self, state: Array) -> Array:
        return state[: self.lumped.start].reshape(self.cells.steady.shape)

    def values(self, change: Array) -> Values:
        return self._readings.values(change)

    def states(self, state: Array) -> Array:
        """Those of the cells and the ghost cells, as `forcing` takes them."""
        return self._steady_states + np.concatenate(
            [self.averages(state), self._ghost_cells(state)]
        )

    def arriving(self, state: Array) -> Array:
        """The deviations at the sides, before any condition is imposed."""
        return self.cells.arriving(
            self.averages(state), self._ghost_cells(state), self._outer_waves
        )

    def unsolved(self, state: Array, arriving: Array) -> Array:
        """The terms' deviations without the inputs and the entering waves."""
        return self._on_used.dot(
            np.concatenate([state[: self.lumped.stop], arriving.ravel()])[self._used]
        )

    def __call__(self, state: Array, arriving: Array, u: Array, given: Array) -> Evaluation | None:
        """None if the conditions cannot be met."""
        terms, z = self.steady.equations.terms, self.averages(state)
        unsolved = self.unsolved(state, arriving)
        unsolved[terms.controls], unsolved[terms.disturbances] = u, given[: -terms.n]
        change = self.junctions.solve(unsolved, given[-terms.n :])
        if change is None and self.steady.equations.coupled:
            change = self.junctions.walk(unsolved, self._waves_at_sides)
        if change is None:
            return None
        values, sides = self.values(change), change[self.sides]
        faded = self.cells.fading(z, sides)
        carried = self._transport(z, sides, faded, self._waves, values)
        rise = (1 - faded.take(self.cells.outer, axis=0)) * self._rise
        forgotten = applied(self._renewal, self._ghost_cells(state) - sides)
        forgotten += applied(self._flow, rise)
        lost = np.concatenate([carried, forgotten]) / self._widths
        forcing = self.forcing(self.states(state), values)
        residual = self.kept(forcing, faded).take(self._cell, axis=0) * self._residual
        rates = (forcing - lost - residual).ravel()
        read, k = self._readings(change), terms.lumped.stop
        if k:
            rates = np.concatenate([rates[: z.size], read[:k], rates[z.size :]])
        return Evaluation(rates, read[k:], change)

    def kept(self, forcing: Array, faded: Array) -> Array:
        """For each cell, the share of the residual that its source or its slope still calls for."""
        term = np.maximum(np.abs(forcing[: len(faded)]), (1 - faded) * self._slope_term)
        return smoothstep((term + TINY) / self._larger_term)

    def forcing(self, states: Array, values: Values) -> Array:
        return self.forcing_at(self._x, states, self._coverage, values)

    def forcing_at(self, x: Array, states: Array, coverage: Array, values: Values) -> Array:
        equations, drive = self.steady.equations, None
        if self._patches:
            drive = coverage * equations.amplitudes(values, self._patches)
        return equations.tolerant_forcing(x, states, drive, values, _SCHEME_UNDERSHOOT * self.reach)

    def follow(self, state: Array, change: Array) -> tuple[Array, Array]:
        """Renew the waves. It returns places and speeds: the cells, the inner faces, the sides."""
        steady, cells, z = self.steady, self.cells, self.averages(state)
        self.reach = np.fmax(self.reach, np.abs(z).max(axis=0))
        values, states, count = self.values(change), cells.steady + z, len(z)
        x = np.concatenate([cells.grid.x, cells.x_sides[1, :-1], cells.x_outer, cells.x_outer])
        between = cells.steady_sides[1, :-1] + (z[:-1] + z[1:]) / 2
        between[cells.last[:-1]] = states[cells.last[:-1]]  # A junction is no inner face.
        # The waves midway point along the chord of a wave's curve, which is the true way to a side.
        sides = values.array[self.sides]
        states = np.concatenate([states, between, sides, (sides + states[cells.outer]) / 2])
        sizes = steady.scales + self.reach
        waves = Waves.at(steady.equations, x, states, values, sizes, self._all_waves)
        if waves is not self._all_waves and np.isfinite(waves.speeds).all():
            self._all_waves, self._waves, self._outer_waves = (
                waves,
                waves[:count],
                waves[cells.outer],
            )
            outer = self._outer_waves
            # A ghost cell is renewed from its side, and carries the steady slope as its cell does.
            self._renewal = outer.weighted(np.abs(outer.speeds))
            self._flow = outer.weighted(outer.speeds)
            self._transport.follow(self._waves, waves[count : 2 * count - 1])
            self.junctions.follow(waves[-len(sides) :])
        return x[: -len(sides)], waves.speeds[: -len(sides)]

    def _waves_at_sides(self, change: Array) -> Waves:
        steady, values = self.steady, self.values(change)
        sides, sizes = values.array[self.sides], steady.scales + self.reach
        return Waves.at(steady.equations, self.cells.x_outer, sides, values, sizes)

    def _ghost_cells(self, state: Array) -> Array:
        return state[self.lumped.stop :].reshape(self.sides.shape)
