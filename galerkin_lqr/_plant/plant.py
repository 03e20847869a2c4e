"""The nonlinear plant as the user states it, and its operating points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, read_only
from .._base.errors import ProblemError
from .._base.progress import progress
from .._functions import shapes
from .._functions.pickling import Picklable
from .._functions.user import Computed, Given
from .._problem.actuators import AnyActuator
from .._problem.parts import Parts, settle_parts
from .._problem.problem import Coefficient, Problem, ReadingFunction
from .._problem.signals import Disturbance, Sensor
from .arguments import functions_of
from .functions import Functions
from .linearize.problem import linearize
from .start import Start, start_of
from .steady.solve import steady_state
from .steady.state import SteadyState
from .structure import check_at_start
from .terms import evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Another steady state, as a guess, needs no closer a fit.
_GUESS_FIT = 1e-8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plant(Picklable):
    """A nonlinear process on ``0 < x < length``, in one of two forms::

        state_t + speed(x, state) state_x = source(x, state) + actuators
        state_t + flux(x, state)_x        = source(x, state) + actuators

    `speed`, `flux`, `source` and directions may take `s`, the plant at an instant, as a third
    argument. No derivatives are needed. Functions written with NumPy simulate faster than those
    with `math`.

    Parameters
    ----------
    actuators : list of `Patch`, `Point`, `Boundary` and `Input`
        A direction may be ``f(x, state)``; at a point it reads the arriving state.
    speed : number, n numbers, n by n matrix, or ``f(x, state)`` giving any of them
        A component whose speed is zero stands.
    flux : ``f(x, state)``
        In place of `speed`, for conservation laws.
    source : number, n numbers, or ``f(x, state)`` giving n numbers
    inflow : number or n numbers
        For one-way flow, the state that enters at x = 0. If it is a number, `state` is a float.
    boundary : ``f(s)``
        In place of `inflow`: the residuals of the boundary conditions, one for each entering wave.
    joints, lumped, links, targets, disturbances, sensors
        As for a `Problem`, but readings are any smooth functions of absolute values.
    length : number
    breakpoints : numbers
        Where the functions jump in x.
    controls, hold, guess
        The defaults for `operating_point`; `controls` is a number or m numbers.
    components : n strings
        Names for readings, figures and reports.
    outputs : dict of label and ``f(state)``
        What `OperatingPoint.plot` draws in place of the state, say in physical units.

    Examples
    --------
    A pipe whose pump sets the speed, so that the outlet is at ``exp(-1 / pump)``:

    >>> pipe = gl.Plant(
    ...     components=["heat"],
    ...     speed=lambda x, heat, s: s.pump,
    ...     source=lambda x, heat: -heat,
    ...     inflow=1.0,
    ...     actuators=[gl.Input("pump")],
    ...     targets={"outlet": lambda s: s.heat(1)},
    ... )
    >>> pipe.operating_point(hold={"outlet": np.exp(-0.5)}).controls.round(6)
    array([2.])
    """

    actuators: Sequence[AnyActuator]
    speed: Coefficient | None = None
    flux: Callable[..., ArrayLike] | None = None
    source: Coefficient = 0
    inflow: ArrayLike | None = None
    boundary: ReadingFunction | None = None
    joints: Mapping[float, ReadingFunction] | None = None
    lumped: Mapping[str, ReadingFunction] | None = None
    links: Sequence[tuple[AnyActuator, ReadingFunction]] = ()
    targets: Mapping[str, ReadingFunction] | None = None
    disturbances: Sequence[Disturbance] = ()
    sensors: Sequence[Sensor] = ()
    length: float = 1
    breakpoints: ArrayLike = ()
    controls: ArrayLike = 0
    hold: Mapping[str, float] | None = None
    guess: Any = None
    components: Sequence[str] | None = None
    outputs: Mapping[str, Callable[[Any], float]] | None = None
    _functions: Functions = field(init=False)

    def __post_init__(self) -> None:
        def settle(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        settle_parts(self)
        if self.inflow is not None:
            settle("inflow", read_only(checks.numbers("inflow", self.inflow)))
        settle("_functions", functions_of(self))
        settle("controls", _checked_controls(self.controls, len(self.actuators)))
        start = self._start(None, None, None, None)
        check_at_start(self._functions, start)
        settle("outputs", _checked_outputs(self.outputs, self._functions))

    def operating_point(
        self,
        controls: Any = None,
        *,
        hold: Mapping[str, float] | None = None,
        guess: Any = None,
        disturbances: Mapping[str, float] | None = None,
    ) -> OperatingPoint:
        """The steady state under constant controls and disturbances.

        Parameters
        ----------
        controls : number, m numbers, or a dict by name
            One that is left out, or None, is solved for under `hold`, and is otherwise the plant's.
        hold : dict of target and value
            The plant's own applies only if neither `controls` nor `hold` is given.
        guess : number, n numbers, ``f(x)``, an `OperatingPoint`, or a dict by name
            Where the search starts. A rough constant will do, if the waves travel the right way in
            it. A dict can also start the lumped states, and the controls that are solved for.
        disturbances : dict of name and value
            Those left out are zero. In `linearize` and `simulate`, a disturbance is then the
            deviation from its value here.

        Returns
        -------
        OperatingPoint

        Raises
        ------
        SolveError
            If there is none, or it is not unique. The message says which, and what to give.

        Examples
        --------
        >>> point = gl.models.canal_plant().operating_point(hold={"depth 1": 2.0})
        >>> point.controls.round(6), point(7000).round(6)
        (array([13.7]), array([ 2. , 13.7]))
        """
        start = self._start(controls, hold, guess, disturbances)
        with progress("Finding the steady state"):
            return OperatingPoint(self, steady_state(self._functions, start))

    def __repr__(self) -> str:
        n, m = len(self._functions.components), len(self.actuators)
        return f"<Plant: {n} component(s), {m} control(s), length {self.length:g}>"

    def _start(self, controls: Any, hold: Any, guess: Any, disturbances: Any) -> Start:
        hold = self.hold if controls is None and hold is None else hold
        guess = self.guess if guess is None else guess
        if isinstance(guess, OperatingPoint):
            guess = _as_guess(guess, self._functions)
        defaults = np.asarray(self.controls)
        return start_of(self._functions, defaults, controls, hold, guess, disturbances)


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint(Picklable):
    """A plant's steady state. ``point(x)`` is the profile, with shape ``x.shape + (n,)``.

    Attributes
    ----------
    plant : Plant
    controls : m numbers
    lumped, targets, sensors : dict
        The steady values, by name.

    Examples
    --------
    >>> point = gl.models.solar_collector_plant().operating_point()
    >>> round(point.targets["outlet"], 4)
    223.4537
    """

    plant: Plant
    _steady: SteadyState

    @property
    def controls(self) -> Array:
        return self._steady.controls

    @property
    def lumped(self) -> dict[str, float]:
        return self._named("lumped state", self._steady.equations.terms.lumped)

    @property
    def targets(self) -> dict[str, float]:
        readings = self._steady.equations.parts.targets.items()
        return {name: evaluate(f, self._steady.values, 1).item() for name, f in readings}

    @property
    def sensors(self) -> dict[str, float]:
        readings = self._steady.equations.parts.sensors
        return {s.name: evaluate(f, self._steady.values, 1).item() for s, f in readings}

    def __call__(self, x: ArrayLike, side: str = "right") -> Array:
        """The state at `x`; where it jumps, on that `side`."""
        left = checks.choice("side", side, ("left", "right")) == "left"
        places = checks.positions("x", x, self.plant.length)
        return self._steady.profile(places, "left" if left else "right")

    def linearize(
        self,
        Q: Coefficient | None = None,
        R: ArrayLike = 1,
        Q_kernel: Callable[[float, float], ArrayLike] | None = None,
        Q_targets: ArrayLike = 1,
    ) -> Problem:
        """The problem for the deviations from this state and these controls.

        Parameters
        ----------
        Q, R, Q_kernel, Q_targets
            The weights, as for a `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> pipe = gl.Plant(speed=1, source=lambda x, c: -c * c, inflow=1, actuators=gl.Point(0))
        >>> pipe.operating_point().linearize().coupling(1.0).round(6)
        array([[-1.]])
        """
        return linearize(self._steady, Q=Q, R=R, Q_kernel=Q_kernel, Q_targets=Q_targets)

    def plot(self, *, axes: Any = None) -> Figure:
        """Draw the steady profile: the plant's `outputs`, or else its components."""
        from .._plots.plant import steady_profile

        return steady_profile(self, axes)

    def __repr__(self) -> str:
        lumped = f", lumped {self.lumped}" if self.lumped else ""
        return f"<OperatingPoint of {self.plant!r}, controls {self.controls}{lumped}>"

    def _named(self, kind: Any, where: slice) -> dict[str, float]:
        names = self._steady.equations.parts.names.by_kind[kind]
        return dict(zip(names, self._steady.values.array[where].tolist(), strict=True))


def steady_state_of(point: OperatingPoint) -> SteadyState:
    return point._steady


def parts_of(plant: Plant) -> Parts:
    return plant._functions.parts


def as_problem(model: Any) -> Any:
    """A `Plant` or an operating point, linearized with the default weights; else `model` itself."""
    point = model.operating_point() if isinstance(model, Plant) else model
    return point.linearize() if isinstance(point, OperatingPoint) else model


def _checked_controls(controls: Any, m: int) -> Array:
    """One number is kept as a view that repeats it, and so suits a copy with other actuators."""
    if isinstance(controls, np.ndarray) and controls.strides == (0,) and controls.size:
        controls = controls[0]
    values = Given("controls", controls, shapes.number_or_vector, m).constant()
    return read_only(values) if np.ndim(controls) else np.broadcast_to(values[0], m)


def _checked_outputs(outputs: Any, functions: Functions) -> dict[str, Any]:
    wanted = "a dict of functions"
    outputs = dict(checks.instance("outputs", {} if outputs is None else outputs, dict, wanted))
    for label, output in outputs.items():
        checks.takes(f"outputs[{label!r}]", output, "state")
        if functions.inflow is not None:
            state = functions.inflow[0] if functions.scalar else functions.inflow.copy()
            checks.number(f"outputs[{label!r}] at the inflow", output(state))
    return outputs


def _as_guess(point: OperatingPoint, functions: Functions) -> dict[str, Any]:
    """By name, and stretched to this plant's length."""
    steady, by_kind = point._steady, functions.parts.names.by_kind
    if steady.equations.components != functions.components:
        raise ProblemError(
            f"guess has the components {steady.equations.components}, and the plant "
            f"{functions.components}. Give an operating point of a plant with the same ones."
        )
    stretch = point.plant.length / functions.length
    controls = point._named("control", steady.equations.terms.controls)
    guess: dict[str, Any] = {k: v for k, v in controls.items() if k in by_kind["control"]}
    guess |= {k: v for k, v in point.lumped.items() if k in by_kind["lumped state"]}
    for i, name in enumerate(functions.components):
        guess[name] = Computed(lambda x, i=i: steady.profile(x * stretch)[:, i], _GUESS_FIT)  # type: ignore[misc]
    return guess
