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
    period : float, optional
        Makes it swing, as waves or a daily load do. Its autocorrelation at the lag t is then
        ``size**2 exp(-abs(t) / time) cos(2 pi t / period)``.

    Examples
    --------
    >>> gl.Disturbance(gl.Input("demand"), size=2, time=7200)
    Disturbance(where=Input('demand'), size=2.0, time=7200.0)
    """

    where: AnyActuator
    size: float
    time: float
    period: float | None = None

    def __post_init__(self) -> None:
        wanted = "a gl.Input, gl.Patch, gl.Point or gl.Boundary"
        checks.instance("Disturbance where", self.where, Actuator, wanted)
        for key in ("size", "time", *["period"] * (self.period is not None)):
            object.__setattr__(self, key, checks.positive(f"Disturbance {key}", getattr(self, key)))

    def __repr__(self) -> str:
        swing = "" if self.period is None else f", period={self.period}"
        return f"Disturbance(where={self.where!r}, size={self.size}, time={self.time}{swing})"


@dataclass(frozen=True)
class Sensor:
    """A measurement. A sample is the reading's mean over a period, plus white noise.

    Parameters
    ----------
    name : str
    reading : ``f(s)``
        What it measures.
    noise : float
        The standard deviation of each sample's noise. `lqg` needs it above 0.
    delay : float
        A dead time: the sample is the mean over the period that ended so long ago.

    Examples
    --------
    >>> gl.Sensor("gauge", lambda s: s.pressure(1e5), noise=1000).name
    'gauge'
    """

    name: str
    reading: Callable[[Any], float]
    noise: float
    delay: float = 0

    def __post_init__(self) -> None:
        checks.instance("Sensor name", self.name, str, "a string")
        for key, kind in (("noise", "a standard deviation"), ("delay", "a dead time")):
            value = checks.number(f"Sensor {self.name!r}: {key}", getattr(self, key))
            if value < 0:
                raise ProblemError(
                    f"Sensor {self.name!r}: {key} is {value:g}. Give {kind}, 0 or more."
                )
            object.__setattr__(self, key, value)
