"""The nonlinear plant as the user states it, and its operating points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.space import segment_edges
from .._functions.user import Given
from .._problem.actuators import AnyActuator, checked_actuators, direction_of, places
from .._problem.problem import Coefficient, Problem
from .equations import Equations
from .linearization import SteadyState
from .state_function import StateFunction, features
from .steady import steady_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plant:
    """A nonlinear process that flows from x = 0 to `length`, in one of two forms::

        state_t + speed(x, state) state_x = source(x, state) + actuators
        state_t + flux(x, state)_x        = source(x, state) + actuators

    `state` is a float if `inflow` is a number, and an array of n floats if it is a list.
    No derivatives are needed. Functions written with NumPy simulate faster than those with `math`.

    Parameters
    ----------
    inflow : number or n numbers
        The state that enters at x = 0.
    actuators : list of `Patch`, `Point` and `Boundary`
        A direction may be ``f(x, state)``; at a point it reads the arriving state.
    speed : number, n numbers, or ``f(x, state)`` giving either
    flux : ``f(x, state)``
        In place of `speed`, for a conservation law. Each component's flux depends on it alone.
    source : number, n numbers, or ``f(x, state)`` giving n numbers
    length : number
    breakpoints : numbers
        Where the functions jump in x.
    controls : number or m numbers
        The default for `operating_point`.
    components : n strings
        Names for figures and reports.
    outputs : dict of label and ``f(state)``
        What `OperatingPoint.plot` draws in place of the state, say in physical units.
    """

    inflow: ArrayLike
    actuators: Sequence[AnyActuator]
    speed: Coefficient | None = None
    flux: Callable[..., ArrayLike] | None = None
    source: Coefficient = 0
    length: float = 1
    breakpoints: ArrayLike = ()
    controls: ArrayLike = 0
    components: Sequence[str] | None = None
    outputs: Mapping[str, Callable[[Any], float]] | None = None
    _equations: Equations = field(init=False)

    def __post_init__(self) -> None:
        if (self.speed is None) == (self.flux is None):
            raise ProblemError("Plant takes speed or flux. Give exactly one of them.")
        if self.flux is not None and not callable(self.flux):
            raise ProblemError("flux is not a function. Give f(x, state).")
        length = checks.positive("length", self.length)
        actuators = checked_actuators(self.actuators, length)
        breakpoints = checks.positions("breakpoints", self.breakpoints, length).ravel()
        edges = segment_edges([*breakpoints, *(x for a in actuators for x in places(a))], length)
        given = checks.read_only(checks.numbers("inflow", self.inflow))
        n = max(given.shape, default=1)
        inflow = Given("inflow", given, shapes.vector, n or 1).constant()
        start = 1e-6 * edges[1]

        def function(
            name: str, value: Any, shaper: shapes.Shaper, x: float = start
        ) -> StateFunction:
            return StateFunction(name, value, shaper, x, inflow, scalar=given.ndim == 0)

        conservative = self.flux is not None
        shaper = shapes.vector if callable(self.source) else shapes.number_or_vector
        source = function("source", self.source, shaper)
        if conservative:
            carrier = function("flux", self.flux, shapes.vector)
        else:
            carrier = function("speed", self.speed, shapes.speeds)
        layout = features((source, carrier), inflow, edges)
        equations = Equations(
            edges=segment_edges([*edges, *layout.jumps], length),
            breaks=np.append(breakpoints, layout.jumps),
            stops=layout.function.space.edges,
            inflow=inflow,
            source=source,
            carrier=carrier,
            conservative=conservative,
            actuators=actuators,
            directions=tuple(
                function(
                    f"actuators[{j}].direction",
                    direction_of(j, actuator, n, f"inflow has shape {given.shape}"),
                    shapes.vector,
                    float(np.mean(places(actuator) or 0)),
                )
                for j, actuator in enumerate(actuators)
            ),
            components=checks.labels("components", self.components, n, "z"),
        )
        sizes = np.abs(inflow) + (inflow == 0)
        speeds = equations.speeds(np.array([start]), inflow[None], sizes)[0]
        if not np.all(speeds > 0):
            raise ProblemError(
                f"{equations.carrier.name} gives the speeds {np.array2string(speeds, precision=4)} "
                "at the inflow. A Plant is one-way: every speed must be positive. For two-way or "
                "congested flow, linearize by hand and use gl.Problem."
            )
        outputs = dict(
            checks.instance(
                "outputs", {} if self.outputs is None else self.outputs, dict, "a dict of functions"
            )
        )
        for label, output in outputs.items():
            checks.takes(f"outputs[{label!r}]", output, "state")
            checks.number(
                f"outputs[{label!r}] at the inflow", output(inflow.reshape(given.shape)[()].copy())
            )
        settled = {"inflow": given, "length": length, "actuators": actuators, "outputs": outputs}
        for name, value in {**settled, "_equations": equations}.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "controls", self._checked_controls(self.controls))

    def operating_point(self, controls: ArrayLike | None = None) -> "OperatingPoint":
        """The steady state under constant `controls`: a number or m numbers.

        Raises
        ------
        SolveError
            If there is none. The message says where it ends and why.
        """
        values = self._checked_controls(self.controls if controls is None else controls)
        equations = self._equations
        return OperatingPoint(
            self, SteadyState(equations, values, *steady_state(equations, values))
        )

    def __repr__(self) -> str:
        n, m = len(self._equations.inflow), len(self.actuators)
        return f"<Plant: {n} component(s), {m} control(s), length {self.length:g}>"

    def _checked_controls(self, controls: ArrayLike) -> Array:
        given = Given("controls", controls, shapes.number_or_vector, len(self.actuators))
        return checks.read_only(given.constant())


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint:
    """A plant's steady state. ``point(x)`` is the profile, with shape ``x.shape + (n,)``."""

    plant: Plant
    _steady: SteadyState

    @property
    def controls(self) -> Array:
        return self._steady.controls

    def __call__(self, x: ArrayLike) -> Array:
        return self._steady.profile(checks.positions("x", x, self.plant.length))

    def linearize(
        self,
        Q: Coefficient | None = None,
        R: ArrayLike = 1,
        Q_kernel: Callable[[float, float], ArrayLike] | None = None,
    ) -> Problem:
        """The `Problem` for the deviations from this state and these controls."""
        return self._steady.linearize(Q=Q, R=R, Q_kernel=Q_kernel)

    def plot(self, *, axes: Any = None) -> "Figure":
        """Draw the steady profile: the plant's `outputs`, or else its components."""
        from .._plots.plant import steady_profile

        return steady_profile(self, axes)

    def __repr__(self) -> str:
        return f"<OperatingPoint of {self.plant!r}, controls {self.controls}>"
