"""The jacketed reactor of Krener's paper, with the kinetics of Logist and Van Impe."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import count, number, positive
from .._base.errors import ProblemError
from .._plant.plant import Plant
from .._problem.actuators import Boundary, Patch
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def reactor_plant(
    *,
    v1: float = 0.1,
    v2: float = 1.0,
    beta: float = 0.2,
    mu: float | None = None,
    k: float | None = None,
    k1: float | None = None,
    k2: float | None = None,
    T_in: float = 340.0,
    C_in: float = 0.02,
    patches: int = 5,
    jacket: ArrayLike = 0.0,
) -> Plant:
    """A reactor with temperature ``y1 = T / T_in - 1`` and conversion ``y2 = 1 - C / C_in``::

        y1_t + v1 y1_x = k1 r + beta (u_j - y1)      y2_t + v2 y2_x = k2 r
        r = (1 - y2) exp(mu y1 / (1 + y1))

    The controls u_j are the temperatures of equal jacket patches, scaled like y1; `jacket` is
    their steady value. By default ``mu = 11250 / (1.986 T_in)``, ``k = 1e6 exp(-mu)``,
    ``k1 = 4250 k C_in / T_in`` (a quarter of k) and ``k2 = k v2 / v1``. ``v2=0.1`` gives the
    tubular reactor, in which heat and species move together.

    The inlet's temperature and conversion are disturbed, and thermocouples read y1 at 0.2, 0.4 and
    0.6. The weights belong to `reactor`.

    Parameters
    ----------
    v1, v2, beta, mu, k, k1, k2 : float
        As in the equations.
    T_in, C_in : float
        The feed's temperature in K and concentration in mol/L.
    patches : int
    jacket : number, or one for each patch

    Returns
    -------
    Plant

    Examples
    --------
    >>> gl.models.reactor_plant().operating_point()(1).round(4)
    array([0.0804, 0.7899])
    """
    v1, v2, beta = positive("v1", v1), positive("v2", v2), number("beta", beta)
    T_in, C_in = positive("T_in", T_in), positive("C_in", C_in)
    activation = 11250 / (1.986 * T_in) if mu is None else number("mu", mu)
    if activation < 0:
        raise ProblemError(f"mu is {activation:g}. Give an activation energy of 0 or more.")
    rate = 1e6 * math.exp(-activation) if k is None else number("k", k)
    heating = 4250 * rate * C_in / T_in if k1 is None else number("k1", k1)
    converting = rate * v2 / v1 if k2 is None else number("k2", k2)

    def source(x: float, theta: Array) -> list[Any]:
        r = (1 - theta[1]) * np.exp(activation * theta[0] / (1 + theta[0]))
        return [heating * r - beta * theta[0], converting * r]

    def thermocouple(x: float) -> Any:
        return lambda s: s.temperature(x, "left")

    return Plant(
        speed=[v1, v2],
        source=source,
        inflow=[0, 0],
        actuators=[
            Patch(j / patches, (j + 1) / patches, [beta, 0], name=f"jacket {j + 1}")
            for j in range(count("patches", patches))
        ],
        controls=jacket,
        disturbances=[
            Disturbance(Boundary([1, 0], name="inlet temperature"), size=0.01, time=5),
            Disturbance(Boundary([0, 1], name="inlet conversion"), size=0.02, time=5),
        ],
        sensors=[
            Sensor(f"thermocouple {j + 1}", thermocouple(x), noise=3e-4)
            for j, x in enumerate((0.2, 0.4, 0.6))
        ],
        components=["temperature", "conversion"],
        outputs={
            "temperature (K)": lambda theta: T_in * (1 + theta[0]),
            "concentration (mol/L)": lambda theta: C_in * (1 - theta[1]),
        },
    )


def reactor(*, Q: Coefficient = 1.0, R: ArrayLike = 1.0, **constants: Any) -> Problem:
    """`reactor_plant`, with its `constants`, linearized at its steady state.

    Parameters
    ----------
    Q, R
        The weights, as for a `Problem`.
    **constants
        Those of `reactor_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.reactor(patches=3)
    <Problem: 2 component(s), 3 control(s), 3 segment(s), length 1>
    """
    return reactor_plant(**constants).operating_point().linearize(Q=Q, R=R)
