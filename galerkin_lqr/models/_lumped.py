"""Linear plants with lumped states, standing components or integrals, in their own variables."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from .._base.checks import number, positive
from .._base.errors import ProblemError
from .._problem.actuators import Input, Patch
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def tank(
    *, growth: float = 0.5, delay: float = 1.0, Q_targets: ArrayLike = 1.0, R: ArrayLike = 1.0
) -> Problem:
    """A pipe that delays the control on its way to an unstable vessel::

        heat_t + heat_x / delay = 0,   heat(0) = inlet,   tank' = growth tank + heat(1) + load

    The optimal feedback is a predictor, known in closed form.

    Parameters
    ----------
    growth, delay : float
    Q_targets, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> round(gl.solve(gl.models.tank(), tol=1e-3).poles()[0].real.item(), 4)
    -1.118
    """
    growth = number("growth", growth)
    return Problem(
        components=["heat"],
        speed=1 / positive("delay", delay),
        boundary=lambda s: [s.heat(0) - s.inlet],
        lumped={"tank": lambda s: growth * s.tank + s.heat(1) + s.load},
        actuators=[Input("inlet")],
        disturbances=[Disturbance(Input("load"), size=1, time=2)],
        sensors=[Sensor("tank", lambda s: s.tank, noise=0.05)],
        targets={"tank": lambda s: s.tank},
        Q_targets=Q_targets,
        R=R,
    )


def drill(
    *,
    length: float = 2500.0,
    collars: float = 230.0,
    damping: float = 0.1,
    inertia: float = 2900.0,
    Q_targets: ArrayLike = 1.0,
    R: ArrayLike = 1e-8,
) -> Problem:
    """A drill string in torsion, with heavy collars at its foot and a motor on top (SI units)::

        spin_t + torque_x / (7850 J) = -damping spin        torque_t + G J spin_x = 0
        spin(0) = top,   inertia top' = motor - torque(0),   torque(length) = rock

    The target is the mean spin of the collars. J and G are those of well B in the torsional model
    of Aarsnes and Shor.

    Parameters
    ----------
    length, collars : float
        Of the whole string, and of the collars at its foot.
    damping, inertia : float
        The string's rate of decay, and the top drive's moment of inertia.
    Q_targets, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.drill()
    <Problem: 2 component(s), 1 lumped state(s), 1 control(s), 2 segment(s), length 2500>
    """
    length, collars = positive("length", length), positive("collars", collars)
    damping, inertia = number("damping", damping), positive("inertia", inertia)
    if collars >= length:
        raise ProblemError(f"collars is {collars:g}, the whole length. Give less than {length:g}.")

    def speed(x: float) -> Any:
        J, G = (2.277e-5, 61e9) if x < length - collars else (1.498e-4, 67e9)
        return [[0, 1 / (7850 * J)], [G * J, 0]]

    return Problem(
        components=["spin", "torque"],
        length=length,
        speed=speed,
        coupling=[[-damping, 0.0], [0.0, 0.0]],
        boundary=lambda s: [s.spin(0) - s.top, s.torque(length) - s.rock],
        lumped={"top": lambda s: (s.motor - s.torque(0)) / inertia},
        actuators=[Input("motor")],
        disturbances=[Disturbance(Input("rock"), size=500, time=5)],
        sensors=[
            Sensor("top", lambda s: s.top, noise=0.002),
            Sensor("torque", lambda s: s.torque(0), noise=20),
        ],
        targets={"collars": lambda s: s.spin.integral(length - collars, length) / collars},
        Q_targets=Q_targets,
        R=R,
    )


def exchanger(
    *,
    length: float = 10.0,
    speed: float = 20.0,
    Q: Coefficient = 0.1,
    Q_targets: ArrayLike = 1.0,
    R: ArrayLike = 0.1,
) -> Problem:
    """A counter-flow heat exchanger with a wall, after the ScalableTestSuite's (m, s, K)::

        cold_t + speed cold_x = (400 / 210) (wall - cold),     cold(0) = feed
        wall_t                = 2 (cold - wall) + 5 (hot - wall)
        hot_t  - speed hot_x  = (1000 / 210) (wall - hot),     hot(length) = heater

    Parameters
    ----------
    length, speed : float
    Q, Q_targets, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.exchanger().components
    ('cold', 'wall', 'hot')
    """
    length, speed = positive("length", length), positive("speed", speed)
    cold, hot = 400 / 210, 1000 / 210
    return Problem(
        components=["cold", "wall", "hot"],
        length=length,
        speed=[speed, 0, -speed],
        coupling=[[-cold, cold, 0.0], [2.0, -7.0, 5.0], [0.0, hot, -hot]],
        boundary=lambda s: [s.cold(0) - s.feed, s.hot(length) - s.heater],
        actuators=[Input("heater")],
        disturbances=[Disturbance(Input("feed"), size=1, time=5)],
        sensors=[Sensor("wall", lambda s: s.wall(length / 4), noise=0.01)],
        targets={"outlet": lambda s: s.cold(length)},
        Q=Q,
        Q_targets=Q_targets,
        R=R,
    )


def chemostat(*, loss: float = 1.1, Q: Coefficient = 1.0, R: ArrayLike = 1.0) -> Problem:
    """A population by age x, in which births are an integral over all ages::

        cells_t + cells_x = -loss cells - exp(-loss x) dilution
        cells(0) = integral of 2 x (2 - x) cells dx,   on 0 < x < 2

    Parameters
    ----------
    loss : float
        The rate of death and steady dilution.
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> round(gl.solve(gl.models.chemostat()).poles()[0].real.item(), 4)
    -0.67
    """
    loss = number("loss", loss)
    return Problem(
        components=["cells"],
        length=2,
        speed=1,
        coupling=-loss,
        boundary=lambda s: [s.cells(0) - s.cells.integral(weight=lambda x: 2 * x * (2 - x))],
        actuators=[Patch(0, 2, lambda x: -math.exp(-loss * x), name="dilution")],
        Q=Q,
        R=R,
    )
