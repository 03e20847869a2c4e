"""The PDE itself, linearized: its speed, its coupling, and how it answers to what `s` gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._functions.fitting import fit
from ..._functions.piecewise import Piecewise
from ..._functions.user import Computed
from ..._problem.actuators import Patch
from ..._problem.readings.reading import LinearReading
from ..equations import Equations
from ..steady.state import SteadyState
from ..terms import Values
from .jacobians import Differentiator

_TOLERANCE = 1e-10  # just above the noise of the finite differences
_DERIVED_TOLERANCE = 1e-8  # the same, after one more derivative in x


@dataclass(frozen=True, eq=False)
class LinearField:
    steady: SteadyState
    slopes: Differentiator

    @property
    def equations(self) -> Equations:
        return self.steady.equations

    @cached_property
    def amplitudes(self) -> Array:
        return self.equations.amplitudes(self.steady.values)

    def speed(self) -> Computed:
        def sample(x: Array) -> Array:
            matrices = self.matrices(x)
            return matrices if self.equations.coupled else np.einsum("pii->pi", matrices)

        return Computed(sample, _TOLERANCE, self.equations.edges)

    def coupling(self) -> Computed:
        return Computed(self._coupling, _TOLERANCE, self.equations.edges)

    def matrices(self, x: Array) -> Array:
        equations, steady = self.equations, self.steady
        states, values = steady.states(x), steady.values
        if not equations.conservative:
            return equations.matrices(x, states, values, steady.scales)
        return self.slopes.along(
            "flux", x, lambda y: equations.flux_or_speed(x, y, values), states, steady.scales
        )

    def patch(self, j: int, patch: Patch) -> Patch:
        direction, steady = self.equations.directions[j], self.steady
        start, end = self.equations.span(patch)

        def along(x: Array) -> Array:
            values, on = np.zeros((len(x), len(steady.scales))), (start <= x) & (x <= end)
            if on.any():
                values[on] = direction(x[on], steady.states(x[on]), steady.values)
            return values

        varying, constant = Computed(along, _TOLERANCE, self.equations.edges), direction.constant
        return Patch(start, end, varying if constant is None else constant, name=patch.name)

    def links(self) -> list[tuple[Patch, LinearReading]]:
        """One for each term that the speed, flux, source or a direction reads from `s`."""
        equations, x = self.equations, self._probes()
        watched = self.steady.values.watched()
        self._forcing(x)(self.steady.states(x), watched)
        equations.flux_or_speed(x, self.steady.states(x), watched)
        links = []
        for j in watched.asked():
            direction = self._answer_to(j)
            if direction(x).any():
                reading = LinearReading((equations.terms.items[j],), np.ones((1, 1)))
                links.append((Patch(0, equations.length, direction), reading))
        return links

    def _probes(self) -> Array:
        cuts = np.union1d(self.equations.edges, self.steady.profile.space.edges)
        cuts = np.union1d(cuts, self.equations.stops)
        return (cuts[:-1, None] + np.diff(cuts)[:, None] * np.linspace(0.03, 0.97, 16)).ravel()

    def _forcing(self, x: Array) -> Callable[[Array, Values], Array]:
        """Of the states at x and of the terms, with the sources' amplitudes held steady."""
        drive = self.equations.covered(x) * self.amplitudes if self.amplitudes.any() else None
        return lambda states, values: self.equations.forcing(x, states, drive, values)

    def _coupling(self, x: Array) -> Array:
        equations, steady = self.equations, self.steady
        states, values, scales = steady.states(x), steady.values, steady.scales
        forcing = self._forcing(x)
        coupling = self.slopes.along("source", x, lambda y: forcing(y, values), states, scales)
        if equations.conservative or equations.flux_or_speed.constant is not None:
            return coupling
        # A change of speed shifts the steady profile's gradient along.
        gradient = self._gradient(x)
        return coupling - self.slopes.along(
            "speed", x, lambda y: equations.carried(x, y, gradient, values), states, scales
        )

    def _gradient(self, x: Array) -> Array:
        """Of the steady state, from the equations where they tell: that is the more accurate."""
        moving, steady = self.equations.moving, self.steady
        gradient = np.zeros((len(x), len(moving)))
        if not moving.all():
            gradient[:, ~moving] = steady.profile.derivative()(x)[:, ~moving]
        speeds = self.matrices(x)[:, moving]
        rest = self._forcing(x)(steady.states(x), steady.values)[:, moving, None]
        rest = rest - speeds @ gradient[..., None]
        gradient[:, moving] = np.linalg.solve(speeds[..., moving], rest)[..., 0]
        return gradient

    def _answer_to(self, j: int) -> Computed:
        """``∂source/∂t − ∂speed/∂t y'``, or ``∂source/∂t − (∂flux/∂t)_x``, for the term t."""
        equations, by_term = self.equations, self.slopes.by_term
        flux_or_speed = equations.flux_or_speed
        lost = self._flux_gradient(j) if flux_or_speed.takes_s and equations.conservative else None

        def sample(x: Array) -> Array:
            gained = by_term("source", x, self._forcing(x), j)
            if not flux_or_speed.takes_s or equations.conservative:
                return gained if lost is None else gained - lost(x)
            gradient = self._gradient(x)
            return gained - by_term(
                "speed", x, lambda y, t: equations.carried(x, y, gradient, t), j
            )

        # Fitted here, since a problem samples its directions more than once.
        tolerance = _TOLERANCE if lost is None else _DERIVED_TOLERANCE
        return Computed(fit(sample, equations.edges, tolerance).function, tolerance)

    def _flux_gradient(self, j: int) -> Any:
        """``(∂flux/∂t)_x`` within the segments. Its jumps belong to the edges."""
        equations = self.equations

        def sample(x: Array) -> Array:
            return self.slopes.by_term("flux", x, lambda y, t: equations.flux_or_speed(x, y, t), j)

        slope = fit(sample, equations.edges, _TOLERANCE).function
        gradient = slope.derivative()
        real = gradient.peaks() * equations.length > _DERIVED_TOLERANCE * slope.peaks()
        return Piecewise(gradient.space, gradient.coefficients * real) if real.any() else None
