"""A nonlinear plant in the design's basis: the discontinuous Galerkin method, at Gauss points.

Each *element*, a cell of the space, has one polynomial and two *sides*. The state at a side is the
upwind one within a segment. At an edge the conditions give it, as they do for the finite volumes.
The rate that all this gives the steady state is taken off, so that the steady state stays put.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.derivatives import forward_slopes
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, dense
from ..._plant.steady.state import SteadyState
from ..linear.scheme import quickest
from ..nonlinear.cfl import NUDGE
from ..nonlinear.characteristics import Waves
from ..nonlinear.junctions import JunctionSolver
from ..nonlinear.readings import rates_and_outputs
from ..nonlinear.scheme import PlantSetup
from ..scheme import Breakdown, Setup

#: A wave that has slowed to this share of its steady speed is about to turn.
_TURNING = 0.05
#: A jump within an element is about so many times its highest mode. That of a speed is a shock if
#: it is over this share of the speed.
_JUMP_BY_MODE, _SHOCK = 8, 0.1
#: The speeds are looked at when a quantity passes its earlier range by this share of its size.
_NEW_GROUND = 0.01
#: A state that is negative by less than this share of its size may count as zero.
_UNDERSHOOT = 1e-3
#: A steady state that the space misses by this share of its size has a layer that nodes may miss.
_UNRESOLVED = 0.05


class SpectralPlant:
    is_linear = False

    def __init__(self, setup: PlantSetup, space: Space) -> None:
        self.setup: Setup = setup
        self.space, self._steady = space, (steady := setup.steady)
        equations, terms, signs = steady.equations, steady.equations.terms, setup.signature.signs
        self._n, self._k, self._size = terms.n, terms.lumped.stop, terms.n * space.size
        self._controls = slice(self._size + self._k, self._size + terms.controls.stop)

        # The plant's functions are called at the nodes, and the flux or speed at the sides too:
        # first at the elements' starts, and then at their ends.
        self._nodes, starts, ends = space.nodes()[0], space.edges[:-1], space.edges[1:]
        self._x = np.concatenate(
            [self._nodes, equations.beside(starts)[1], equations.beside(ends)[0]]
        )
        on_sides = [steady.profile(starts, "right"), steady.profile(ends, "left")]
        self._steady_states = np.vstack([steady.states(self._nodes), *on_sides])
        self._at_edges = space.size + np.flatnonzero(np.isin([*starts, *ends], equations.edges))
        self._edge_terms = np.vstack([terms.right[:-1], terms.left[1:]])
        self._steady_states[self._at_edges] = steady.values.array[self._edge_terms]
        self._steady_slopes = np.zeros(self._steady_states.shape)
        self._steady_slopes[: space.size] = steady.profile.derivative()(self._nodes)
        self._covered = equations.covered(self._nodes)
        self._patches = np.flatnonzero(self._covered.any(axis=0)).tolist()
        self._margin = _UNDERSHOOT * steady.scales

        _refuse_unresolved(steady, space)
        waves = Waves.at(equations, self._x, self._steady_states, steady.values, steady.scales)
        self._moving, self._steady_speeds = signs != 0, waves.speeds[:, signs != 0]
        self._readings = rates_and_outputs(steady)
        edges = list(range(len(equations.edges)))
        self._junctions = JunctionSolver(steady, edges, signs, balances=True)
        self._junctions.follow(waves[self._at_edges])
        try:
            self._junctions.refuse_ill_posed()
        except ProblemError:  # The finite volumes need fewer conditions, and have the last word.
            raise Breakdown("the conditions do not fix the entering waves") from None
        self._assemble(waves)

        rest = np.zeros(self._to_terms.shape[1] + terms.n)
        #: From a point to its `_terms`, if the conditions make that a matrix.
        self._imposed: Array | None = None
        if self._junctions.is_affine:
            self._imposed = np.column_stack(list(map(self._terms, np.eye(len(rest)))))
        self._residual: Array | float = 0.0
        self._residual = self.response(rest)
        on_profile = np.outer(steady.scales, np.sqrt(space.widths).repeat(space.degrees + 1))
        on_others = np.append(steady.sizes[terms.scalars], steady.scales)
        self.jacobian = forward_slopes(
            self.response, rest, NUDGE * np.append(on_profile, on_others)
        )
        self._slack = _NEW_GROUND * np.append(np.tile(steady.scales, 3), np.tile(on_others, 2))
        self._range = np.zeros(len(self._slack))

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        return np.append(profile.moments(self.space).T, lumped)

    def response(self, point: Array) -> Array:
        equations, change = self._steady.equations, self._terms(point)
        values, known = self._readings.values(change), np.concatenate([point[: self._size], change])
        states = self._steady_states + self._to_states.dot(known).reshape(-1, self._n)
        if equations.conservative:
            transport = equations.flux_or_speed(self._x, states, values)
        else:
            slopes = self._steady_slopes + self._to_slopes.dot(known).reshape(-1, self._n)
            transport = equations.carried(self._x, states, slopes, values)
        drive, inside = None, states[: len(self._nodes)]
        if self._patches:
            drive = self._covered * equations.amplitudes(values, self._patches)
        forcing = equations.tolerant_forcing(self._nodes, inside, drive, values, self._margin)
        rates = self._to_rates.dot(np.concatenate([forcing, transport])).T.ravel()
        read = self._readings(change)
        parts = [rates, read[: self._k], point[self._controls], read[self._k :]]
        return np.concatenate(parts) - self._residual

    def outputs(self, point: Array) -> Array:
        shown = self._readings(self._terms(point))[self._k :]
        return np.concatenate([point[self._controls], shown])

    def watch(self, points: Array) -> None:
        """Look at the speeds wherever a quantity, or a component's roughness, sets a record."""
        if self._steady.equations.flux_or_speed.constant is not None:
            return
        coefficients, others = np.split(points, [self._size], axis=1)
        inside = coefficients.reshape(-1, self.space.size) @ self._to_nodes.T
        roughness = np.abs(inside @ self._to_highest.T).max(axis=1)
        extremes = [inside.max(axis=1), -inside.min(axis=1), _JUMP_BY_MODE * roughness]
        reach = np.hstack([*(each.reshape(-1, self._n) for each in extremes), others, -others])
        is_new = reach.max(axis=0) > self._range + self._slack
        self._range[is_new] = reach.max(axis=0)[is_new]
        for point in points[np.unique(reach.argmax(axis=0)[is_new])]:
            self._check_speeds(point)

    def _check_speeds(self, point: Array) -> None:
        steady, change = self._steady, self._terms(point)
        moved = self._to_states.dot(np.append(point[: self._size], change)).reshape(-1, self._n)
        states, values = self._steady_states + moved, self._readings.values(change)
        speeds = Waves.at(steady.equations, self._x, states, values, steady.scales).speeds
        shares = speeds[:, self._moving] / self._steady_speeds
        if not shares.min() > _TURNING:
            raise Breakdown("a speed turns")
        if _JUMP_BY_MODE * np.abs(self._to_highest @ shares[: self.space.size]).max() > _SHOCK:
            raise Breakdown("a speed jumps, as at a shock")

    def _terms(self, point: Array) -> Array:
        """Their deviations, with the conditions imposed."""
        if self._imposed is not None:
            return np.asarray(self._imposed.dot(point))
        change = self._junctions.solve(self._to_terms.dot(point[: -self._n]), point[-self._n :])
        if change is None:
            raise Breakdown("the conditions cannot be met")
        return change

    def _assemble(self, waves: Waves) -> None:
        """The matrices from the coefficients and the terms to the places `_x`, and back."""
        space, n, equations = self.space, self._n, self._steady.equations
        terms, count = equations.terms, len(space.widths)
        by_component = np.arange(self._size).reshape(-1, n).T.ravel()
        on_profile = terms.of_profile(space).toarray()[:, by_component]
        self._to_terms = np.hstack([on_profile, np.eye(len(terms), terms.scalars.stop)])

        def for_each_component(table: Array) -> Array:
            """With shape (places, n, coefficients and terms)."""
            blocks = np.einsum("pa,ik->pika", table, np.eye(n)).reshape(len(table), n, self._size)
            return np.concatenate([blocks, np.zeros((len(table), n, len(terms)))], axis=2)

        def flat(blocks: Array) -> Any:
            return quickest(sparse.csr_array(blocks.reshape(-1, blocks.shape[2])))

        self._to_nodes = to_nodes = dense(space.values(self._nodes))
        starts = dense(space.values(space.edges[:-1], "right"))
        ends = dense(space.values(space.edges[1:], "left"))
        own = for_each_component(np.vstack([to_nodes, starts, ends]))
        ahead = space.size + np.flatnonzero(~np.isin(space.edges[:-1], equations.edges))
        behind, backward = ahead + count - 1, (1 - self.setup.signature.signs) / 2
        from_ahead = waves[ahead].weighted(np.tile(backward, (len(ahead), 1)))
        if from_ahead.ndim == 2:
            from_ahead = from_ahead[..., None] * np.eye(n)
        states = own.copy()
        states[ahead] = states[behind] = own[behind] + from_ahead @ (own[ahead] - own[behind])
        states[self._at_edges] = 0
        states[self._at_edges[:, None], np.arange(n), self._size + self._edge_terms] = 1
        self._to_states = flat(states)

        from_nodes = volume = to_nodes.T * space.nodes()[1]
        self._to_highest = from_nodes[space.offsets[1:] - 1] / np.sqrt(space.widths)[:, None]
        if equations.conservative:  # The flux is integrated by parts.
            volume = -space.derivative().T @ from_nodes
        else:  # The speed multiplies the slope at a node, and the jump at a side.
            slopes = states - own
            slopes[: space.size] = for_each_component(to_nodes @ space.derivative())
            self._to_slopes = flat(slopes)
        to_rates = np.hstack([from_nodes, -volume, starts.T, -ends.T])
        self._to_rates = quickest(sparse.csr_array(to_rates))


def _refuse_unresolved(steady: SteadyState, space: Space) -> None:
    missed = Piecewise.interpolate(space, steady.profile) - steady.profile
    if np.any(missed.peaks() > _UNRESOLVED * steady.scales):
        raise Breakdown("the steady state has a thin layer")
