"""The four kinds of actuator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import ProblemError
from .._base.tolerances import SAME_PLACE

Direction = ArrayLike | Callable[..., ArrayLike] | None


@dataclass(frozen=True)
class Actuator:
    name: str | None = field(default=None, kw_only=True, repr=False)

    def _settle(self, direction: Direction, **places: Any) -> None:
        kind = type(self).__name__
        for key, place in places.items():
            object.__setattr__(self, key, checks.number(f"{kind} {key}", place))
        if direction is not None and not callable(direction):
            array = checks.numbers(f"{kind} direction", direction)
            if array.size != max(array.shape, default=1) or not array.size:
                raise ProblemError(
                    f"{kind} direction has shape {array.shape}; expected shape (n,): one number "
                    "for each component. Give each control an actuator of its own."
                )
            object.__setattr__(self, "direction", tuple(array.ravel().tolist()))
        if self.name is not None:
            checks.instance(f"{kind} name", self.name, str, "a string")


@dataclass(frozen=True)
class Patch(Actuator):
    """Adds ``direction * u`` to the equation on [start, end].

    Parameters
    ----------
    start, end : float
    direction : n numbers, or a function giving them
        ``f(x)`` in a `Problem`, and ``f(x, state)`` in a `Plant`. It may be left out when n = 1.
    name : str, optional
        What readings, figures and reports call it.

    Examples
    --------
    >>> gl.Patch(0.2, 0.5, [1, 0], name="heater")
    Patch(start=0.2, end=0.5, direction=(1.0, 0.0))
    """

    start: float
    end: float
    direction: Direction = None

    def __post_init__(self) -> None:
        self._settle(self.direction, start=self.start, end=self.end)
        if self.end <= self.start:
            raise ProblemError(
                f"Patch({self.start:g}, {self.end:g}) is reversed or empty. Give start < end, "
                "or use a Point to act at one position."
            )


@dataclass(frozen=True)
class Point(Actuator):
    """Adds ``direction * u`` at one position, as a Dirac delta: the flux jumps by that much.

    Parameters
    ----------
    x : float
    direction : as for `Patch`
    name : str, optional
        What readings, figures and reports call it.

    Examples
    --------
    >>> gl.Point(0.7, name="injector")
    Point(x=0.7, direction=None)
    """

    x: float
    direction: Direction = None

    def __post_init__(self) -> None:
        self._settle(self.direction, x=self.x)


@dataclass(frozen=True)
class Boundary(Actuator):
    """Adds ``direction * u`` to the values that enter the domain.

    Where `boundary` gives the conditions, use an `Input` and name it in them.

    Parameters
    ----------
    direction : n numbers, or ``f(x, state)`` in a `Plant`
        It may be left out when n = 1.
    name : str, optional
        What readings, figures and reports call it.

    Examples
    --------
    >>> gl.Boundary([0, 1], name="cold inlet")
    Boundary(direction=(0.0, 1.0))
    """

    direction: Direction = None

    def __post_init__(self) -> None:
        self._settle(self.direction)


@dataclass(frozen=True, init=False, repr=False)
class Input(Actuator):
    """An input that acts only through the readings that name it, as ``s.name`` or ``s["name"]``.

    Parameters
    ----------
    name : str

    Examples
    --------
    >>> gl.Problem(speed=1, actuators=[gl.Input("feed")], boundary=lambda s: [s.z1(0) - s.feed])
    <Problem: 1 component(s), 1 control(s), 1 segment(s), length 1>
    """

    direction = None

    def __init__(self, name: str) -> None:
        if not checks.instance("Input name", name, str, "a string"):
            raise ProblemError("Input name is empty. Give the name that the readings use.")
        object.__setattr__(self, "name", name)

    def __repr__(self) -> str:
        return f"Input({self.name!r})"


AnyActuator = Patch | Point | Boundary | Input


def places(actuator: AnyActuator) -> tuple[float, ...]:
    if isinstance(actuator, Patch):
        return actuator.start, actuator.end
    return (actuator.x,) if isinstance(actuator, Point) else ()


def checked_actuator(label: str, actuator: Any, length: float) -> None:
    checks.instance(label, actuator, Actuator, "a gl.Patch, gl.Point, gl.Boundary or gl.Input")
    checks.positions(f"{label}, a {type(actuator).__name__}: x", places(actuator), length)
    if isinstance(actuator, Patch) and actuator.end - actuator.start <= 4 * SAME_PLACE * length:
        raise ProblemError(f"{label} is a Patch of next to no width. Use a Point.")
