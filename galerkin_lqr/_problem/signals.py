"""Disturbances and sensors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.errors import ProblemError
from .actuators import Actuator, AnyActuator


@dataclass(frozen=True)
class Disturbance:
    """An Ornstein-Uhlenbeck process as an input: ``d' = -d / time + white noise``.

    `solve` takes it as zero. `lqg` designs against it, and `simulate` can draw it or be given it.

    Parameters
    ----------
    where : Input, Patch, Point or Boundary
        How it acts, as an actuator would. This also gives its name.
    size : float
        Its root mean square.
    time : float
        Its correlation time.

    Examples
    --------
    >>> gl.Disturbance(gl.Input("demand"), size=2, time=7200)
    Disturbance(where=Input('demand'), size=2.0, time=7200.0)
    """

    where: AnyActuator
    size: float
    time: float

    def __post_init__(self) -> None:
        wanted = "a gl.Input, gl.Patch, gl.Point or gl.Boundary"
        checks.instance("Disturbance where", self.where, Actuator, wanted)
        for key in ("size", "time"):
            object.__setattr__(self, key, checks.positive(f"Disturbance {key}", getattr(self, key)))


@dataclass(frozen=True)
class Sensor:
    """A measurement. A sample is the reading's mean over the last period, plus white noise.

    Parameters
    ----------
    name : str
    reading : ``f(s)``
        What it measures.
    noise : float
        The standard deviation of each sample's noise. `lqg` needs it above 0.

    Examples
    --------
    >>> gl.Sensor("gauge", lambda s: s.pressure(1e5), noise=1000).name
    'gauge'
    """

    name: str
    reading: Callable[[Any], float]
    noise: float

    def __post_init__(self) -> None:
        checks.instance("Sensor name", self.name, str, "a string")
        noise = checks.number(f"Sensor {self.name!r}: noise", self.noise)
        if noise < 0:
            raise ProblemError(
                f"Sensor {self.name!r}: noise is {noise:g}. Give a standard deviation, 0 or more."
            )
        object.__setattr__(self, "noise", noise)
