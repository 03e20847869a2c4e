"""A parabolic trough collector, controlled by its flow."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import number, positive
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def solar_collector_plant(
    *,
    length: float = 148.0,
    pump: float = 1.34,
    inlet: float = 126.0,
    ambient: float = 30.0,
    sun: float = 900.0,
    transfer: float = 90.0,
    loss: float = 0.4,
    oil_capacity: float = 950.0,
    wall_capacity: float = 1070.0,
) -> Plant:
    """The temperatures of the oil and of the tube's wall, which stands (m, s, W, degrees C)::

        oil_t + pump oil_x = transfer (wall - oil) / oil_capacity,      oil(0) = inlet
        wall_t = (sun - loss (wall - ambient) - transfer (wall - oil)) / wall_capacity

    The control "pump" is the oil's speed, and the disturbance "sun" adds to the absorbed power.
    The target and the sensor "outlet" read the oil as it leaves.

    Parameters
    ----------
    length, inlet, ambient : float
    pump, sun : float
        Their steady values.
    transfer, loss, oil_capacity, wall_capacity : float
        For each metre of tube, as `sun` is.

    Returns
    -------
    Plant

    Examples
    --------
    >>> gl.models.solar_collector_plant().operating_point(hold={"outlet": 250}).controls.round(3)
    array([1.046])
    """
    length, inlet = positive("length", length), number("inlet", inlet)
    ambient, sun, loss = number("ambient", ambient), number("sun", sun), number("loss", loss)
    transfer, oil_capacity = positive("transfer", transfer), positive("oil_capacity", oil_capacity)
    wall_capacity = positive("wall_capacity", wall_capacity)

    def source(x: float, y: Array, s: Any) -> list[Any]:
        oil, wall = y
        passed = transfer * (wall - oil)
        kept = sun + s.sun - loss * (wall - ambient) - passed
        return [passed / oil_capacity, kept / wall_capacity]

    return Plant(
        components=["oil", "wall"],
        length=length,
        speed=lambda x, y, s: [s.pump, 0],
        source=source,
        boundary=lambda s: [s.oil(0) - inlet],
        actuators=[Input("pump")],
        disturbances=[Disturbance(Input("sun"), size=100, time=600)],
        sensors=[Sensor("outlet", lambda s: s.oil(length), noise=0.2)],
        targets={"outlet": lambda s: s.oil(length)},
        controls=positive("pump", pump),
        guess=inlet,
        outputs={"oil (°C)": lambda y: y[0], "wall (°C)": lambda y: y[1]},
    )


def solar_collector(
    *, Q: Coefficient = 0.0, R: ArrayLike = 100.0, Q_targets: ArrayLike = 1.0, **constants: Any
) -> Problem:
    """`solar_collector_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights, as for a `Problem`.
    **constants
        Those of `solar_collector_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.solar_collector().speed(0.0)
    array([1.34, 0.  ])
    """
    plant = solar_collector_plant(**constants)
    return plant.operating_point().linearize(Q, R, Q_targets=Q_targets)
