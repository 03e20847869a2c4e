"""The linear problem around a steady state, with the full Jacobian."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import ProblemError, warn
from .._functions.piecewise import Piecewise
from .._functions.space import nearest
from .._functions.user import Computed
from .._problem.actuators import AnyActuator, Boundary, Patch, Point
from .._problem.problem import Problem
from .._problem.reading import LinearReading, Value
from .derivatives import jacobian
from .equations import Equations, without_undershoot

_TOLERANCE = 1e-10  # just above the noise of the finite differences


@dataclass(frozen=True, eq=False)
class SteadyState:
    equations: Equations
    controls: Array
    profile: Piecewise
    scales: Array
    _kinks: dict[str, float] = field(default_factory=dict)
    _links: dict[Any, Any] = field(default_factory=dict)

    def linearize(self, **weights: Any) -> Problem:
        problem = Problem(**weights, **self._arguments())
        for name, x in self._kinks.items():
            warn(
                f"{name} has a kink at the steady state from x = {x:.4g}, so no one linear model "
                "holds. The slope for a state that grows in size is used. Smooth the kink."
            )
        return problem

    def _states(self, x: Array) -> Array:
        return without_undershoot(self.profile(x), 1e-9 * self.scales)

    def _arguments(self) -> dict[str, Any]:
        equations = self.equations
        return {
            "speed": Computed(self._speed, _TOLERANCE),
            "coupling": Computed(self._coupling, _TOLERANCE),
            "actuators": [self._actuator(j) for j in range(len(equations.actuators))],
            "links": list(self._links.values()),
            "length": equations.length,
            "breakpoints": equations.edges[1:-1],
            "conservative": equations.conservative,
            "components": equations.components,
        }

    def _speed(self, x: Array) -> Array:
        carrier, states = self.equations.carrier, self._states(x)
        if not self.equations.conservative:
            return carrier(x, states)
        slopes = self._jacobian("flux", x, lambda s: carrier(x, s), states)
        speeds = np.einsum("pii->pi", slopes)
        across = slopes * (1 - np.eye(len(self.scales))) * self.scales / self.scales[:, None]
        if np.abs(across).max() > 1e-9 * np.abs(speeds).max():
            raise ProblemError(
                "flux of one component depends on another, so the speed matrix is not diagonal. "
                "State the plant in characteristic (Riemann) variables, with speed= for flux=."
            )
        return speeds

    def _coupling(self, x: Array) -> Array:
        equations, steady = self.equations, self._states(x)
        edges = equations.edges
        segment = np.searchsorted(edges[1:-1], x, "right")
        drive = (equations.coverage(edges[:-1], edges[1:]) * self.controls)[segment]
        coupling = self._jacobian("source", x, lambda s: equations.forcing(x, s, drive), steady)
        if equations.conservative or equations.carrier.constant is not None:
            return coupling
        # A change of speed shifts the steady profile's gradient along.
        gradient = equations.forcing(x, steady, drive) / equations.carrier(x, steady)
        slopes = self._jacobian("speed", x, lambda s: equations.carrier(x, s), steady)
        return coupling - gradient[..., None] * slopes

    def _jacobian(self, name: str, x: Array, function: Any, states: Array) -> Array:
        slopes, _, kinks = jacobian(function, states, self.scales)
        kinked = x[kinks.any(axis=(1, 2))]
        if len(kinked) > 2 and np.ptp(kinked) > 0.01 * self.equations.length:
            self._kinks.setdefault(name, float(kinked.min()))
        if not np.isfinite(slopes).all():
            place = x[np.argwhere(~np.isfinite(slopes))[0, 0]]
            raise ProblemError(
                f"{name} has no derivative at the steady state at x = {place:.6g}. "
                "Make it smooth and finite near that state."
            )
        return slopes

    def _actuator(self, j: int) -> AnyActuator:
        equations = self.equations
        actuator, direction = equations.actuators[j], equations.directions[j]
        if isinstance(actuator, Point):
            return self._point(j, actuator)
        if isinstance(actuator, Boundary):
            push = direction(np.zeros(1), equations.inflow[None])[0]
            return Boundary(push, name=actuator.name)
        assert isinstance(actuator, Patch)
        start, end = equations.span(actuator)

        def along(x: Array) -> Array:
            values, on = np.zeros((len(x), len(self.scales))), (start <= x) & (x <= end)
            if on.any():
                values[on] = direction(x[on], self._states(x[on]))
            return values

        varying = Computed(along, _TOLERANCE)
        constant = direction.constant
        return Patch(start, end, varying if constant is None else constant, name=actuator.name)

    def _point(self, j: int, actuator: Point) -> Point:
        """Differentiate the junction's balance: F₊ z₊ + F₋ z₋ = direction · u."""
        equations, controls = self.equations, self.controls
        edge = nearest(equations.edges, actuator.x)
        x = equations.edges[[edge]]
        before, after = self.profile(x, "left"), self.profile(x, "right")
        if edge == 0:
            before = equations.entering(equations.inflow, controls)[None]
        push = equations.directions[j](x, before)[0]
        if edge == len(equations.edges) - 1:
            return Point(x[0], push, name=actuator.name)
        F_after, F_before = (
            self._jacobian(f"actuators[{j}]", x, function, state)[0]
            for function, state in (
                (lambda s: equations.imbalance(edge, s[0], before[0], controls)[None], after),
                (lambda s: equations.imbalance(edge, after[0], s[0], controls)[None], before),
            )
        )
        transmission = -np.linalg.solve(F_after, F_before)
        upstream, downstream = (self._speed(side)[0] for side in equations.beside(x))
        plain = np.diag(upstream / downstream if equations.conservative else 1 + 0 * upstream)
        if np.abs((transmission - plain) * self.scales / self.scales[:, None]).max() < 1e-7:
            return Point(x[0], push, name=actuator.name)
        push = downstream * np.linalg.solve(F_after, push)
        if edge > 0:
            terms = tuple(Value(i, float(x[0]), "left") for i in range(len(push)))
            for i, row in enumerate(downstream[:, None] * (transmission - plain)):
                self._links[edge, i] = (
                    Point(x[0], np.eye(len(push))[i]),
                    LinearReading(terms, row[None]),
                )
            return Point(x[0], push, name=actuator.name)
        if any(isinstance(other, Boundary) for other in equations.actuators):
            raise ProblemError(
                f"actuators[{j}] is a state-dependent Point at the inlet, beside a Boundary. "
                "Move the Point a little downstream."
            )
        return Point(x[0], push, name=actuator.name)
