"""The problem as the user states it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, read_only
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.pickling import Picklable
from .._functions.piecewise import Piecewise
from .._functions.user import Given, in_own_precision, profile
from .._system.layout import Layout
from .._system.system import System
from .actuators import AnyActuator
from .assembly.builder import resolve
from .origin import Origin, SteadySignals
from .parts import Parts, settle_parts
from .readings.terms import suggestion
from .signals import Disturbance, Sensor

Coefficient = ArrayLike | Callable[..., ArrayLike]
#: A function of `s`, the plant at an instant.
ReadingFunction = Callable[[Any], Any]
LumpedStates = ArrayLike | Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Picklable):
    """A linear transport process and its cost, on ``0 < x < length``::

        y_t + speed(x) y_x = coupling(x) y + actuators + disturbances + links
        running cost = integral y' Q y + double integral y(x1)' Q_kernel y(x2)
                       + v' Q_targets v + u' R u

    It is immutable and checked when it is made; `dataclasses.replace` gives a changed copy. It
    pickles, lambdas included. Functions of x are called with one float at a time. A *reading* is a
    linear function of `s`, which offers ``s.name(x)`` and ``s.name.integral(start, end, weight)``
    for a component, and ``s.name`` for a lumped state, a control or a disturbance.

    Parameters
    ----------
    speed : number, n numbers, n x n array, or ``f(x)`` giving any of them
        Each wave keeps one sign. With a positive speed it enters at 0; with none it stands.
    actuators : list of `Patch`, `Point`, `Boundary` and `Input`
        One control each, numbered in this order.
    coupling : number, n x n array, or ``f(x)`` giving either
        A number means that multiple of the identity, here and below.
    length : number
    Q : number, n numbers (the diagonal), n x n array, or ``f(x)`` giving any of them
        The identity by default, or zero when `Q_kernel` or `targets` is given.
    Q_kernel : ``f(x1, x2)`` giving a number or an n x n array
    R : number, m numbers (the diagonal) or m x m array
    breakpoints : numbers
        Where coefficients jump. Actuator positions and the jumps that are found are added.
    conservative : bool
        Use ``(speed y)_x`` in place of ``speed y_x``.
    reflection : number or n x n array
        ``entering values = reflection @ leaving values``, for a diagonal speed.
    components : n strings
        The names for readings, figures and reports; z1, z2, ... by default.
    boundary : reading
        The residuals of the boundary conditions, one for each wave that enters. It replaces
        `reflection` and `Boundary`, and a matrix `speed` needs it.
    joints : dict of position and reading
        Residuals that replace continuity there.
    lumped : dict of name and reading
        ODE states, and the rate of each.
    links : list of pairs of a `Patch` and a reading
        Source terms whose amplitude is the reading. A `Point` or `Boundary` may stand in too.
    targets : dict of name and reading
        The values v in the cost.
    Q_targets : as `R`, but nonnegative
    disturbances : list of `Disturbance`
    sensors : list of `Sensor`

    Raises
    ------
    ProblemError
        If an argument makes no sense, or the equations have no unique solution.

    Examples
    --------
    A delay before an unstable vessel:

    >>> gl.Problem(
    ...     components=["heat"],
    ...     speed=1,
    ...     actuators=[gl.Input("inlet")],
    ...     boundary=lambda s: [s.heat(0) - s.inlet],
    ...     lumped={"tank": lambda s: 0.5 * s.tank + s.heat(1)},
    ...     targets={"tank": lambda s: s.tank},
    ... )
    <Problem: 1 component(s), 1 lumped state(s), 1 control(s), 1 segment(s), length 1>
    """

    speed: Coefficient
    actuators: Sequence[AnyActuator]
    coupling: Coefficient = 0
    length: float = 1
    Q: Coefficient | None = None
    Q_kernel: Callable[[float, float], ArrayLike] | None = None
    R: ArrayLike = 1
    breakpoints: ArrayLike = ()
    conservative: bool = False
    reflection: ArrayLike = 0
    components: Sequence[str] | None = None
    boundary: ReadingFunction | None = None
    joints: Mapping[float, ReadingFunction] | None = None
    lumped: Mapping[str, ReadingFunction] | None = None
    links: Sequence[tuple[AnyActuator, ReadingFunction]] = ()
    targets: Mapping[str, ReadingFunction] | None = None
    Q_targets: ArrayLike = 1
    disturbances: Sequence[Disturbance] = ()
    sensors: Sequence[Sensor] = ()
    _origin: Origin | None = None
    _systems: tuple[System, System] = field(init=False)
    _steady: SteadySignals = field(init=False)
    _needs_functions = False

    def __post_init__(self) -> None:
        def settle(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        settle_parts(self)
        settle("conservative", checks.flag("conservative", self.conservative))
        for name in ("speed", "coupling", "Q", "R", "reflection", "Q_targets"):
            value = getattr(self, name)
            varies = callable(value) and name in ("speed", "coupling", "Q")
            if not varies and not (name == "Q" and value is None):
                settle(name, read_only(in_own_precision(name, value)))
        settle("_systems", resolve(self))
        if self.components is not None:
            settle("components", system_of(self).components)
        system = system_of(self, signals=True)
        steady = SteadySignals(np.zeros(system.m), np.zeros(len(system.sensors)))
        if self._origin is not None:
            steady = self._origin.signals(Parts.of(self, system.components))
        settle("_steady", steady)

    def __repr__(self) -> str:
        system = system_of(self)
        lumped = f"{system.k} lumped state(s), " if system.k else ""
        return (
            f"<Problem: {system.n} component(s), {lumped}{system.m} control(s), "
            f"{system.segments} segment(s), length {system.length:g}>"
        )


def system_of(problem: object, *, signals: bool = False, name: str = "problem") -> System:
    """The system behind the argument `name`; with `signals`, its disturbances and sensors too."""
    wanted = "a gl.Problem; for a Plant, that is plant.operating_point().linearize()"
    return checks.instance(name, problem, Problem, wanted)._systems[signals]


def steady_signals_of(problem: Problem) -> SteadySignals:
    """Zeros, unless it comes from `linearize`."""
    return problem._steady


def origin_of(problem: Problem) -> Origin | None:
    return problem._origin


def waves(name: str, value: Any, layout: Layout) -> Piecewise:
    """The argument `name`, a profile in the user's components, as waves."""
    return layout.profile_in_waves(profile(name, value, layout.n, layout.edges))


def lumped_states(value: LumpedStates, names: Sequence[str]) -> Array:
    """From a number for all, a number for each, or a dict in which those left out are zero."""
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise ProblemError(f"lumped has no state {key!r}. {suggestion(key, names)}")
        return np.array([checks.number(f"lumped[{key!r}]", value.get(key, 0)) for key in names])
    if not names and checks.numbers("lumped", value).size <= 1:
        return np.zeros(0)
    return Given("lumped", value, shapes.number_or_vector, len(names)).constant()
