"""The steady equations on a mesh of polynomials, as residuals and their sparse Jacobian.

The unknowns are the state at each cell's Gauss points, and then the terms. On a cell, the residual
of a moving component is orthogonal to all polynomials but one, which leaves room for its condition
at the cell's edge. That is collocation at Gauss points, or at Radau points for a component of known
direction, which damps stiff layers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._functions.derivatives import quick_jacobian
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, gauss, legendre_derivative, legendre_values
from .. import conditions
from ..conditions import Condition
from ..equations import SOLVER_UNDERSHOOT, Equations
from ..start import Start
from ..terms import Values

DEGREE = 11


@dataclass(frozen=True, eq=False)
class Homotopy:
    """An easier problem on the way to the real one.

    The forcing of the moving components is scaled by `strength`. With a `rate`, it is one implicit
    Euler step of length 1 / rate from the unknowns `before`.
    """

    strength: float = 1.0
    rate: float = 0.0
    before: Array | None = None


class Collocation:
    def __init__(self, equations: Equations, start: Start, cuts: Array) -> None:
        self.equations, self.start, self.cuts = equations, start, cuts
        self.space = Space.uniform(cuts, DEGREE)
        self.x = self.space.nodes()[0]
        self.n = n = len(equations.components)
        terms = equations.terms
        self.size = len(self.x) * n
        #: Which entries are solved for; the rest are the given inputs.
        self.unknown = np.ones(self.size + len(terms), bool)
        self.unknown[self.size :][terms.scalars] = start.unknown

        nodes, weights = gauss(DEGREE + 1)
        table = legendre_values(nodes, DEGREE)
        to_series, widths = table.T * weights, self.space.widths
        self._to_coefficients = self._on_cells(np.sqrt(widths), np.kron(to_series, np.eye(n)))
        slopes = table @ legendre_derivative(DEGREE) @ to_series
        self._derivative = self._on_cells(1 / widths, np.kron(slopes, np.eye(n)))
        self._test = self._on_cells(np.ones(len(widths)), _tests(equations, to_series))
        self._reader = terms.of_profile(self.space) @ self._to_coefficients
        self._ties = self._linear_equations()
        self._covered = equations.covered(self.x)
        self._patches = np.flatnonzero(self._covered.any(axis=0)).tolist()
        self.conditions = self._conditions()

    def sampled(self, profile: Callable[[Array], Array], scalars: Array) -> Array:
        """The unknowns for this profile, and these lumped states and inputs."""
        states = profile(self.x).ravel()
        terms = self._reader @ states
        terms[: len(scalars)] = scalars
        return np.concatenate([states, terms])

    def moved(self, other: "Collocation", u: Array) -> Array:
        """The unknowns `u` of another mesh, on this one."""
        return np.concatenate([other.profile(u)(self.x).ravel(), u[other.size :]])

    def states(self, u: Array) -> Array:
        return u[: self.size].reshape(-1, self.n)

    def values(self, u: Array) -> Values:
        return Values(self.equations.terms, u[self.size :])

    def profile(self, u: Array) -> Piecewise:
        return Piecewise(self.space, (self._to_coefficients @ u[: self.size]).reshape(-1, self.n))

    def peaks(self, u: Array) -> Array:
        """The size of each *quantity*: the components, and then the scalars."""
        scalars = u[self.size :][self.equations.terms.scalars]
        return np.append(np.abs(self.states(u)).max(axis=0), np.abs(scalars))

    def spread(self, scales: Array) -> Array:
        """The size of each unknown, from that of each quantity."""
        components, scalars = scales[: self.n], scales[self.n :]
        terms = self.equations.terms.sizes(components, scalars)
        return np.concatenate([np.tile(components, len(self.x)), terms])

    def residual(self, u: Array, scales: Array, homotopy: Homotopy) -> Array:
        states, values = self.states(u), self.values(u)
        field = self._field(states, values, scales, homotopy.strength)
        rows = [self._test @ field.ravel(), self._ties @ u]
        residual = np.concatenate([*rows, *(c.residual(values) for c in self.conditions)])
        if homotopy.before is not None:
            residual += homotopy.rate * (self._mass @ (u - homotopy.before))
        return residual

    def jacobian(self, u: Array, scales: Array, homotopy: Homotopy) -> sparse.csr_array:
        """By all of `u`, with zero columns for the given inputs."""
        states, values = self.states(u), self.values(u)
        sizes = self.spread(scales)[self.size :]

        def field(values: Values) -> Array:
            return self._field(states, values, scales, homotopy.strength).ravel()

        by_states = self._field_jacobian(states, values, scales, homotopy.strength)
        on_field = by_states + self._by_terms([field], values, sizes)
        on_conditions = self._by_terms([c.residual for c in self.conditions], values, sizes)
        matrix = sparse.vstack([self._test @ on_field, self._ties, on_conditions], format="csr")
        return matrix + homotopy.rate * self._mass if homotopy.rate else matrix

    def _conditions(self) -> list[Condition]:
        """The lumped states' rates come last, where `_mass` expects them."""
        equations, parts = self.equations, self.equations.parts

        def held(name: str, value: float) -> Condition:
            target = conditions.of_reading(parts.targets[name])
            return Condition(f"hold[{name!r}]", lambda values: target.residual(values) - value)

        return [
            conditions.at_boundary(equations),
            *(conditions.at_edge(equations, edge) for edge in range(len(equations.edges))),
            *(held(name, value) for name, value in self.start.hold.items()),
            *map(conditions.of_reading, parts.lumped.values()),
        ]

    def _forcing(self, states: Array, values: Values, scales: Array, strength: float) -> Array:
        equations = self.equations
        drive = self._covered * equations.amplitudes(values, self._patches)
        margin = SOLVER_UNDERSHOOT * scales[: self.n]
        forcing = equations.tolerant_forcing(self.x, states, drive, values, margin)
        return forcing * np.where(equations.moving, strength, 1)

    def _field(self, states: Array, values: Values, scales: Array, strength: float) -> Array:
        """Transport less forcing, at each point."""
        equations = self.equations
        if equations.conservative:
            transport = self._slope(equations.flux_or_speed(self.x, states, values))
        else:
            transport = equations.carried(self.x, states, self._slope(states), values)
        return transport - self._forcing(states, values, scales, strength)

    def _slope(self, states: Array) -> Array:
        # Taking each cell's first value off keeps the slope of a constant exactly zero.
        cells = states.reshape(-1, DEGREE + 1, self.n)
        return (self._derivative @ (cells - cells[:, :1]).ravel()).reshape(states.shape)

    def _field_jacobian(self, states: Array, values: Values, scales: Array, strength: float) -> Any:
        equations, x, sizes, width = self.equations, self.x, scales[: self.n], len(self.unknown)
        local = -quick_jacobian(lambda y: self._forcing(y, values, scales, strength), states, sizes)
        if equations.conservative:
            speeds = quick_jacobian(lambda y: equations.flux_or_speed(x, y, values), states, sizes)
            return self._derivative @ _blocks(speeds, width) + _blocks(local, width)
        slope = self._slope(states)
        local += quick_jacobian(lambda y: equations.carried(x, y, slope, values), states, sizes)
        speeds = equations.matrices(x, states, values, sizes)
        transport = _blocks(speeds, self.size) @ self._derivative
        transport.resize(self.size, width)
        return transport + _blocks(local, width)

    def _by_terms(
        self, functions: list[Callable[[Values], Array]], values: Values, sizes: Array
    ) -> Any:
        """The slopes of the stacked `functions`, each by the unknown terms that it reads."""
        entries, rows, columns, height = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)], 0
        for function in functions:
            count = len(function(watched := values.watched()))
            read = [j for j in watched.asked() if self.unknown[self.size + j]]
            entries.append(values.slopes(function, read, sizes).ravel())
            rows.append(np.repeat(height + np.arange(count), len(read)))
            columns.append(np.tile(np.array(read, int), count))
            height += count
        places = np.concatenate(rows), self.size + np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), places), (height, len(self.unknown)))

    def _linear_equations(self) -> Any:
        """Continuity between the cells of a segment, and what the terms are in the profile."""
        equations, terms, moving = self.equations, self.equations.terms, self.equations.moving
        inner = np.setdiff1d(self.cuts, equations.edges)
        jumps = sparse.csr_array((0, self.space.size))
        if len(inner):
            left, right = (sparse.csr_array(self.space.values(inner, s)) for s in ("left", "right"))
            jumps = right - left
        continuity = sparse.kron(jumps, np.eye(self.n)[moving]) @ self._to_coefficients
        defined = np.ones(len(terms), bool)
        defined[terms.scalars] = False
        defined[terms.left[0, moving]] = defined[terms.right[-1, moving]] = False
        own = sparse.eye_array(len(terms), format="csr")
        nothing = sparse.csr_array((continuity.shape[0], len(terms)))
        rows = [[continuity, nothing], [self._reader[defined], -own[defined]]]
        return sparse.vstack([sparse.hstack(row) for row in rows], format="csr")

    @cached_property
    def _mass(self) -> Any:
        """What multiplies the unknowns' rates of change in each equation."""
        test, k = self._test.tocoo(), len(self.equations.parts.lumped)
        values = self.values(np.ones(len(self.unknown)))
        height = test.shape[0] + self._ties.shape[0]
        height += sum(len(condition.residual(values)) for condition in self.conditions)
        rows = np.append(test.row, height - k + np.arange(k))
        columns = np.append(test.col, self.size + np.arange(k))
        entries = np.append(test.data, -np.ones(k))
        return sparse.csr_array((entries, (rows, columns)), (height, len(self.unknown)))

    @staticmethod
    def _on_cells(factors: Array, block: Array) -> Any:
        return sparse.kron(sparse.diags_array(factors), sparse.coo_array(block), format="csr")


def _tests(equations: Equations, to_series: Array) -> Array:
    """The equations of one cell, from the residual at its points."""
    rows, n = [], len(equations.moving)
    for unit, moves, sign in zip(np.eye(n), equations.moving, equations.signs, strict=True):
        series = to_series.copy()
        if moves:
            # The residual may be any multiple of P_p − sign · P_(p−1), which is zero at the outlet.
            series[-2] += sign * np.sqrt((2 * DEGREE + 1) / (2 * DEGREE - 1)) * series[-1]
            series = series[:-1]
        rows.append(np.kron(series, unit))
    return np.vstack(rows)


def _blocks(matrices: Array, width: int) -> Any:
    """The block diagonal matrix, filled up with zero columns to this width."""
    count, n, _ = matrices.shape
    columns = np.arange(count * n).reshape(count, 1, n).repeat(n, axis=1)
    starts = np.arange(0, matrices.size + 1, n)
    return sparse.csr_array((matrices.ravel(), columns.ravel(), starts), (count * n, width))
