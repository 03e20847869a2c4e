"""A district heating pipe."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from .._base.checks import number, positive
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor

_BORE, _OUTER_DIAMETER = 0.05248, 0.0603
# Water: density, specific heat, viscosity, Prandtl number and conductivity.
_DENSITY, _SPECIFIC_HEAT, _VISCOSITY, _PRANDTL, _CONDUCTIVITY = 995, 4180, 7.2e-4, 4.8, 0.62
_STEEL_HEAT_CAPACITY = 7800 * 480  # J / (m³ K)
_INSULATION = 2.164  # K m / W


def heating_pipe_plant(
    *,
    flow: float = 0.589,
    length: float = 39.0,
    film: float = 1.0,
    steel: float = 1.0,
    supply: float = 50.0,
    ambient: float = 18.0,
) -> Plant:
    """Hot water in an insulated steel pipe, whose wall stores heat (SI units, degrees Celsius)::

        C_water water_t + flow c_p water_x = h (wall - water),      water(0) = boiler + inlet
        C_wall wall_t = h (water - wall) + (ambient - wall) / insulation

    The film conductance h follows the Dittus-Boelter correlation. The target "outlet" and the
    sensor "probe" read the water at the far end. The dead time goes with 1 / flow.

    Parameters
    ----------
    flow, length, supply, ambient : float
        `flow` is in kg/s, and `supply` is the boiler's steady temperature.
    film, steel : float
        Factors on h and on the wall's heat capacity.

    Returns
    -------
    Plant

    Examples
    --------
    >>> round(gl.models.heating_pipe_plant().operating_point().targets["outlet"], 2)
    49.77
    """
    flow, length = positive("flow", flow), positive("length", length)
    supply, ambient = number("supply", supply), number("ambient", ambient)
    of_water = _DENSITY * _SPECIFIC_HEAT * math.pi * _BORE**2 / 4
    ring = math.pi * (_OUTER_DIAMETER**2 - _BORE**2) / 4
    of_wall = positive("steel", steel) * _STEEL_HEAT_CAPACITY * ring
    reynolds = 4 * flow / (math.pi * _BORE * _VISCOSITY)
    h = positive("film", film) * 0.023 * reynolds**0.8 * _PRANDTL**0.4 * _CONDUCTIVITY * math.pi

    def heating(x: Any, y: Any) -> list[Any]:
        into_wall, lost = h * (y[0] - y[1]), (y[1] - ambient) / _INSULATION
        return [-into_wall / of_water, (into_wall - lost) / of_wall]

    return Plant(
        components=["water", "wall"],
        length=length,
        speed=[flow * _SPECIFIC_HEAT / of_water, 0],
        source=heating,
        boundary=lambda s: [s.water(0) - s.boiler - s.inlet],
        actuators=[Input("boiler")],
        disturbances=[Disturbance(Input("inlet"), size=1, time=300)],
        sensors=[Sensor("probe", lambda s: s.water(length), noise=0.1)],
        targets={"outlet": lambda s: s.water(length)},
        controls=supply,
        guess=supply,
    )


def heating_pipe(
    *, Q: Coefficient = 0.0, R: ArrayLike = 0.1, Q_targets: ArrayLike = 1.0, **constants: Any
) -> Problem:
    """`heating_pipe_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights, as for a `Problem`.
    **constants
        Those of `heating_pipe_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.heating_pipe(flow=1.0).components
    ('water', 'wall')
    """
    return heating_pipe_plant(**constants).operating_point().linearize(Q, R, Q_targets=Q_targets)
