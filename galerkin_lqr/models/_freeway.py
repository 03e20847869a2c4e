"""Freeway traffic: free flow with metered ramps, and congested flow with a metered outlet."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import flag, number, numbers, positive
from .._base.errors import ProblemError
from .._plant.plant import Plant
from .._problem.actuators import Boundary, Point
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def traffic_plant(
    *,
    length: float = 10.0,
    ramps: ArrayLike = (2.0, 4.0, 6.0, 8.0),
    top_speed: float = 2.0,
    jam_density: float = 160.0,
    inflow: float = 0.9,
    step: float = 0.02,
) -> Plant:
    """The Lighthill-Whitham-Richards freeway of Krener's paper (km, minutes, cars)::

        r_t + q(r)_x = sum of u_j delta(x - ramp_j),      q(r) = top_speed r (1 - r / jam_density)

    The density enters at `inflow` times the critical density, and the steady ramp flows u_j
    raise it by `step` times the critical density at each ramp. The entering density wanders, and
    loop detectors read the density just before each ramp and at the end. The weights belong to
    `traffic`.

    Parameters
    ----------
    length, top_speed, jam_density, inflow, step : float
    ramps : numbers
        Their positions.

    Returns
    -------
    Plant

    Examples
    --------
    >>> gl.models.traffic_plant().operating_point().controls.round(3)
    array([0.288, 0.224, 0.16 , 0.096])
    """
    top_speed, critical = positive("top_speed", top_speed), positive("jam_density", jam_density) / 2
    places = np.sort(numbers("ramps", ramps), axis=None)
    shares = number("inflow", inflow) + number("step", step) * np.arange(len(places) + 1)
    if not 0 <= shares.min() <= shares.max() < 1:
        raise ProblemError(
            f"inflow and step give {shares.min():g} to {shares.max():g} times the critical "
            "density. Keep it from 0 to below 1, or use models.congested_traffic."
        )

    def flux(x: float, density: Any) -> Any:
        return top_speed * density * (1 - density / (2 * critical))

    def detector(x: float) -> Any:
        return lambda s: s.density(x, "left")

    detectors = np.union1d(places[places > 0], positive("length", length))
    return Plant(
        length=length,
        flux=flux,
        inflow=critical * shares[0],
        actuators=[Point(x, name=f"ramp {j + 1}") for j, x in enumerate(places)],
        controls=np.diff(flux(0, critical * shares)),
        disturbances=[Disturbance(Boundary(name="inflow"), size=critical / 80, time=10)],
        sensors=[
            Sensor(f"detector {j + 1}", detector(x), noise=critical / 160)
            for j, x in enumerate(detectors)
        ],
        components=["density"],
        outputs={"density (cars/km)": lambda rho: rho, "flow (cars/min)": lambda rho: flux(0, rho)},
    )


def traffic(
    *, Q: Coefficient = 1.0, R: ArrayLike = 1.0, conservative: bool = True, **constants: Any
) -> Problem:
    """`traffic_plant`, with its `constants`, linearized at its steady state.

    ``conservative=False`` is the paper's form: density, not flow, is continuous at the ramps.

    Parameters
    ----------
    Q, R
        The weights, as for a `Problem`.
    conservative : bool
    **constants
        Those of `traffic_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> len(gl.solve(gl.models.traffic()).gain.taps)
    4
    """
    problem = traffic_plant(**constants).operating_point().linearize(Q=Q, R=R)
    if flag("conservative", conservative):
        return problem
    return dataclasses.replace(problem, conservative=False)


def congested_traffic(
    *,
    length: float = 500.0,
    top_speed: float = 40.0,
    jam_density: float = 0.16,
    density: float = 0.12,
    relaxation: float = 60.0,
    gamma: float = 1.0,
    Q: Coefficient | None = None,
    R: ArrayLike | None = None,
) -> Problem:
    """Congested Aw-Rascle-Zhang traffic in the Riemann variables w = v + p(r) and v (m, s, cars)::

        w_t + v* w_x              = -w / relaxation
        v_t + (v* - gamma p*) v_x = -w / relaxation

    Here ``p* = top_speed (density / jam_density)^gamma`` and ``v* = top_speed - p*``. The inflow is
    constant, and the control is the change of the outflow. By default Q gives the mean square of
    the relative changes of density and speed, and R a tenth of that of the outflow.

    Parameters
    ----------
    length, top_speed, jam_density, relaxation, gamma : float
    density : float
        The steady density, which must be congested.
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.congested_traffic().speed
    array([ 10., -20.])
    """
    length, density = positive("length", length), positive("density", density)
    gamma, rate = positive("gamma", gamma), 1 / positive("relaxation", relaxation)
    pressure = (
        positive("top_speed", top_speed) * (density / positive("jam_density", jam_density)) ** gamma
    )
    v, stiffness = top_speed - pressure, gamma * pressure
    if not 0 < v < stiffness:
        low = jam_density * (1 + gamma) ** (-1 / gamma)
        raise ProblemError(
            f"density is {density:g}, which is not congested flow. Give a density between "
            f"{low:g} and jam_density."
        )
    back = stiffness - v
    relative = np.array([[1 / stiffness, -1 / stiffness], [0, 1 / v]])
    return Problem(
        length=length,
        speed=[v, -back],
        coupling=[[-rate, 0], [-rate, 0]],
        reflection=[[0, -back / v], [-v / back, 0]],
        actuators=[Boundary([0, stiffness / (density * back)], name="outflow")],
        Q=relative.T @ relative / length if Q is None else Q,
        R=0.1 / (density * v) ** 2 if R is None else R,
        components=["w = v + p(rho)", "speed v"],
    )
