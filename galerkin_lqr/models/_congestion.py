"""Congested freeway traffic, by the nonlinear Aw-Rascle-Zhang equations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import positive
from .._base.errors import ProblemError
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor


def congested_freeway_plant(
    *,
    length: float = 500.0,
    top_speed: float = 40.0,
    jam_density: float = 0.16,
    density: float = 0.12,
    relaxation: float = 60.0,
    gamma: float = 1.0,
) -> Plant:
    """The conservation of the density r and of the momentum ``m = r (v + p)`` (m, s, cars)::

        r_t + (r v)_x = 0,      p = top_speed (r / jam_density)^gamma
        m_t + (m v)_x = (top_speed r - m) / relaxation

    The control "outflow" is the flow that is let out, and the disturbance "inflow" adds to the
    flow that enters. The sensors "entry speed" and "exit speed" read v at the ends. The target
    "cars" counts the cars on the road, which the operating point holds; it has no weight.

    Parameters
    ----------
    length, top_speed, jam_density, relaxation, gamma : float
    density : float
        The steady density, which must be congested.

    Returns
    -------
    Plant

    Examples
    --------
    >>> gl.models.congested_freeway_plant().operating_point().controls.round(6)
    array([1.2])
    """
    length, density = positive("length", length), positive("density", density)
    top_speed, jam_density = positive("top_speed", top_speed), positive("jam_density", jam_density)
    gamma, relaxation = positive("gamma", gamma), positive("relaxation", relaxation)
    critical = jam_density * (1 + gamma) ** (-1 / gamma)
    if not critical < density < jam_density:
        raise ProblemError(
            f"density is {density:g}, which is not congested flow. Give a density between "
            f"{critical:g} and jam_density."
        )

    def speed(y: Any) -> Any:
        return y[1] / y[0] - top_speed * (y[0] / jam_density) ** gamma

    def speed_at(s: Any, x: float) -> Any:
        return speed([s.density(x), s.momentum(x)])

    def boundary(s: Any) -> list[Any]:
        entering, leaving = (s.density(x) * speed_at(s, x) for x in (0, length))
        return [entering - flow - s.inflow, leaving - s.outflow]

    def source(x: float, y: Array) -> list[Any]:
        return [0, (top_speed * y[0] - y[1]) / relaxation]

    steady = [density, top_speed * density]
    flow = density * speed(steady)
    return Plant(
        components=["density", "momentum"],
        length=length,
        flux=lambda x, y: y * speed(y),
        source=source,
        boundary=boundary,
        actuators=[Input("outflow")],
        disturbances=[Disturbance(Input("inflow"), size=0.02 * flow, time=60)],
        sensors=[
            Sensor("entry speed", lambda s: speed_at(s, 0), noise=0.1),
            Sensor("exit speed", lambda s: speed_at(s, length), noise=0.1),
        ],
        targets={"cars": lambda s: s.density.integral()},
        controls=flow,
        hold={"cars": density * length},
        guess=steady,
        outputs={"density (cars/km)": lambda y: 1000 * y[0], "speed (m/s)": speed},
    )


def congested_freeway(
    *,
    Q: Coefficient | None = None,
    R: ArrayLike | None = None,
    Q_targets: ArrayLike = 0.0,
    **constants: Any,
) -> Problem:
    """`congested_freeway_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights. By default Q gives the mean square of the relative changes of density and
        speed, and R a tenth of that of the outflow, as in `congested_traffic`.
    **constants
        Those of `congested_freeway_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> np.sort(np.linalg.eigvals(gl.models.congested_freeway().speed(100.0))).round(6)
    array([-20.,  10.])
    """
    point = congested_freeway_plant(**constants).operating_point()
    length, flow = point.plant.length, point.controls[0]
    density = point(0)[0]
    if Q is None:
        # The flux of the density is the flow, whose relative change is that of r plus that of v.
        of_flow = point.linearize().speed(length / 2)[0] / flow  # type: ignore[operator, index]
        of_density = np.array([1 / density, 0])
        relative = np.array([of_density, of_flow - of_density])
        Q = relative.T @ relative / length
    return point.linearize(Q, 0.1 / flow**2 if R is None else R, Q_targets=Q_targets)
