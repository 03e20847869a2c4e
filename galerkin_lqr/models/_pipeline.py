"""A gas pipeline."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from .._base.checks import number, positive
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def gas_pipeline_plant(
    *,
    length: float = 1e5,
    diameter: float = 0.5,
    friction: float = 0.009,
    gas_constant: float = 530.0,
    temperature: float = 283.15,
    supply: float = 50e5,
    demand: float = 21.0,
) -> Plant:
    """Isothermal flow in a level pipe, for the pressure p and the mass flow q (SI units)::

        p_t + (c^2 / area) q_x = 0,      c^2 = gas_constant * temperature
        q_t + area p_x = -friction c^2 q |q| / (2 diameter area p)

    The control "supply" is the pressure at the inlet, and the disturbance "demand" adds to the
    flow at the outlet. The target "delivery" and the sensor "gauge" read the pressure there.

    Parameters
    ----------
    length, diameter, friction, gas_constant, temperature : float
        `friction` is Darcy's factor.
    supply, demand : float
        Their steady values.

    Returns
    -------
    Plant

    Examples
    --------
    >>> round(gl.models.gas_pipeline_plant().operating_point().targets["delivery"])
    4680823
    """
    length, diameter = positive("length", length), positive("diameter", diameter)
    supply, demand = positive("supply", supply), number("demand", demand)
    c2 = positive("gas_constant", gas_constant) * positive("temperature", temperature)
    area = math.pi * diameter**2 / 4
    drag = positive("friction", friction) * c2 / (2 * diameter * area)
    return Plant(
        components=["pressure", "flow"],
        length=length,
        flux=lambda x, y: [c2 / area * y[1], area * y[0]],
        source=lambda x, y: [0, -drag * y[1] * abs(y[1]) / y[0]],
        boundary=lambda s: [s.pressure(0) - s.supply, s.flow(length) - demand - s.demand],
        actuators=[Input("supply")],
        disturbances=[Disturbance(Input("demand"), size=2, time=7200)],
        sensors=[Sensor("gauge", lambda s: s.pressure(length), noise=1000)],
        targets={"delivery": lambda s: s.pressure(length)},
        controls=supply,
        guess=[supply, demand],
        outputs={"pressure (bar)": lambda y: y[0] / 1e5, "flow (kg/s)": lambda y: y[1]},
    )


def gas_pipeline(
    *, Q: Coefficient = 0.0, R: ArrayLike = 1e-11, Q_targets: ArrayLike = 1e-10, **constants: Any
) -> Problem:
    """`gas_pipeline_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights, as for a `Problem`.
    **constants
        Those of `gas_pipeline_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.gas_pipeline().components
    ('pressure', 'flow')
    """
    return gas_pipeline_plant(**constants).operating_point().linearize(Q, R, Q_targets=Q_targets)
