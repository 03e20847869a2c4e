"""The waterway and the turbine of a hydropower plant."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import positive
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor

_GRAVITY, _RESERVOIR = 9.81, 495.0
_SHAFT_AT, _LENGTH = 6600.0, 7200.0
#: For the tunnel and then the penstock.
_DIAMETERS, _FRICTIONS = np.array([5.8, 3.0]), np.array([0.0095, 0.0088])
# The surge shaft: its section, the water's length in it, and its rise for each metre along it.
_SHAFT_AREA, _COLUMN, _INCLINE = math.pi * 3.4**2 / 4, 81.5, 6 / 7
_VALVE = 3.7 * math.sqrt(997 * _GRAVITY / 1.013e5)  # flow = this × vane × √head
_RATED = 19.1 * 493  # flow times head
_SERVO_TIME, _STARTING_TIME = 0.5, 8.0


def hydropower_plant(*, vane: float = 0.7493, sound: float = 1000.0) -> Plant:
    """A tunnel, a surge shaft and a penstock, with water hammer, before a turbine (SI units)::

        head_t + sound^2 / (g area) flow_x = 0
        flow_t + g area head_x = -friction flow |flow| / (2 diameter area)

    The lumped states are the shaft's "level" and flow "surge", the guide "vane", and the
    generator's relative speed "spin". The control "servo" moves the vane, against a "load" that
    varies about what the steady flow carries. The sensor "tacho" reads the speed.

    Parameters
    ----------
    vane : float
        The steady opening, as a share of the full one.
    sound : float
        The speed of pressure waves.

    Returns
    -------
    Plant

    Examples
    --------
    >>> round(gl.models.hydropower_plant().operating_point()(0)[1].item(), 1)
    19.1
    """
    vane, sound = positive("vane", vane), positive("sound", sound)
    areas = np.pi * _DIAMETERS**2 / 4
    drags = _FRICTIONS / (2 * _DIAMETERS * areas)
    resistance = np.diff([0, _SHAFT_AT, _LENGTH]) @ (drags / areas) / _GRAVITY
    head = _RESERVOIR / (1 + resistance * (_VALVE * vane) ** 2)
    flow = _VALVE * vane * math.sqrt(head)

    def speed(x: Any, y: Any) -> list[list[Any]]:
        weight = _GRAVITY * np.where(x < _SHAFT_AT, *areas)
        return [[0, sound**2 / weight], [weight, 0]]

    def at_the_shaft(s: Any) -> list[float]:
        sides = [(s.head(_SHAFT_AT, side), s.flow(_SHAFT_AT, side)) for side in ("left", "right")]
        return [sides[0][0] - sides[1][0], sides[0][1] - sides[1][1] - s.surge]

    def acceleration(s: Any) -> float:
        surplus = (s.flow(_LENGTH) * s.head(_LENGTH) - flow * head) / _RATED
        return (surplus - s.load - (s.spin - 1)) / (_STARTING_TIME * s.spin)

    return Plant(
        components=["head", "flow"],
        length=_LENGTH,
        speed=speed,
        source=lambda x, y: [0, -np.where(x < _SHAFT_AT, *drags) * y[1] * abs(y[1])],
        boundary=lambda s: [
            s.head(0) - _RESERVOIR,
            s.flow(_LENGTH) - _VALVE * s.vane * np.sqrt(s.head(_LENGTH)),
        ],
        joints={_SHAFT_AT: at_the_shaft},
        lumped={
            "level": lambda s: _INCLINE * s.surge / _SHAFT_AREA,
            "surge": lambda s: (
                _GRAVITY * _SHAFT_AREA * (s.head(_SHAFT_AT, "left") - s.level) / _COLUMN
            ),
            "vane": lambda s: (s.servo - s.vane) / _SERVO_TIME,
            "spin": acceleration,
        },
        actuators=[Input("servo")],
        disturbances=[Disturbance(Input("load"), size=0.03, time=60)],
        sensors=[Sensor("tacho", lambda s: s.spin, noise=1e-4)],
        targets={"speed": lambda s: s.spin, "height": lambda s: s.level},
        controls=vane,
        guess={"head": head, "flow": flow, "level": head, "surge": 0, "vane": vane, "spin": 1},
    )


def hydropower(
    *,
    Q: Coefficient = 0.0,
    R: ArrayLike = 100.0,
    Q_targets: ArrayLike = (1e4, 0.01),
    **constants: Any,
) -> Problem:
    """`hydropower_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights, as for a `Problem`.
    **constants
        Those of `hydropower_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.hydropower(vane=0.5).components
    ('head', 'flow')
    """
    return hydropower_plant(**constants).operating_point().linearize(Q, R, Q_targets=Q_targets)
