"""Linear problems with constant coefficients."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._base.checks import number, positive
from .._problem.actuators import Boundary, Patch
from .._problem.problem import Coefficient, Problem


def single_patch(
    *, speed: float = 1.0, length: float = 1.0, Q: Coefficient = 1.0, R: ArrayLike = 0.1
) -> Problem:
    """``z_t + speed z_x = u`` on the whole length. Its kernel is known in closed form.

    Parameters
    ----------
    speed, length : float
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.solve(gl.models.single_patch()).gain(0.25).round(4)
    array([[4.2666]])
    """
    patch = Patch(0, positive("length", length))
    return Problem(speed=speed, length=length, actuators=[patch], Q=Q, R=R)


def recycle(
    *,
    reflection: float = 1.5,
    speed: float = 1.0,
    length: float = 1.0,
    Q: Coefficient = 1.0,
    R: ArrayLike = 1.0,
) -> Problem:
    """``z_t + speed z_x = 0`` with ``z(0) = reflection * z(length) + u``.

    Parameters
    ----------
    reflection, speed, length : float
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.solve(gl.models.recycle()).gain.taps[0].matrix.round(4)
    array([[1.0868]])
    """
    return Problem(
        speed=speed, length=length, reflection=reflection, actuators=[Boundary()], Q=Q, R=R
    )


def unstable_pair(
    *,
    speed: float = 1.0,
    coupling: float = 1.0,
    reflection: float = 1.0,
    length: float = 1.0,
    Q: Coefficient = 1.0,
    R: ArrayLike = 1.0,
) -> Problem:
    """Two opposed waves that feed each other, after a tutorial on the DyCon blog::

        z1_t + speed z1_x = coupling z2,   z1(0) = reflection * z2(0)
        z2_t - speed z2_x = coupling z1,   z2(length) = u

    Parameters
    ----------
    speed, coupling, reflection, length : float
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.poles(gl.models.unstable_pair())[0].real.round(4).item()
    0.319
    """
    v, c = positive("speed", speed), number("coupling", coupling)
    return Problem(
        speed=[v, -v],
        coupling=[[0, c], [c, 0]],
        reflection=[[0.0, number("reflection", reflection)], [0.0, 0.0]],
        length=length,
        actuators=[Boundary([0, 1])],
        Q=Q,
        R=R,
        components=["forward wave", "backward wave"],
    )


def heat_exchanger(
    *,
    length: float = 5.0,
    hot_speed: float = 0.5,
    cold_speed: float = 0.25,
    hot_rate: float = 0.2,
    cold_rate: float = 0.15,
    Q: Coefficient = 1.0,
    R: ArrayLike = 0.5,
) -> Problem:
    """Counter-flow, with the cold stream's inlet temperature as the control (m, s, K)::

        hot_t  + hot_speed  hot_x  = hot_rate  (cold - hot),   hot(0) = 0
        cold_t - cold_speed cold_x = cold_rate (hot - cold),   cold(length) = u

    Parameters
    ----------
    length, hot_speed, cold_speed, hot_rate, cold_rate : float
    Q, R
        The weights, as for a `Problem`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> gl.models.heat_exchanger().components
    ('hot stream', 'cold stream')
    """
    a, b = number("hot_rate", hot_rate), number("cold_rate", cold_rate)
    return Problem(
        speed=[positive("hot_speed", hot_speed), -positive("cold_speed", cold_speed)],
        coupling=[[-a, a], [b, -b]],
        length=length,
        actuators=[Boundary([0, 1], name="cold inlet")],
        Q=Q,
        R=R,
        components=["hot stream", "cold stream"],
    )
