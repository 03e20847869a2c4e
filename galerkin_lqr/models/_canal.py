"""An irrigation canal of up to eight pools."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import count, positive
from .._base.errors import ProblemError
from .._plant.plant import Plant
from .._problem.actuators import Input
from .._problem.problem import Coefficient, Problem
from .._problem.signals import Disturbance, Sensor

# The second test canal of the ASCE (Clemmens et al.), as the package faircanal gives it.
_LENGTHS = (7000.0, 3000.0, 3000.0, 4000.0, 4000.0, 3000.0, 2000.0, 2000.0)
_BEDS = (7.0, 7.0, 7.0, 6.0, 6.0, 5.0, 5.0, 5.0)
_DEPTHS = (2.1, 2.1, 2.1, 1.9, 1.9, 1.7, 1.7, 1.7)
_FLOWS = (13.7, 12.0, 10.2, 7.5, 7.2, 7.0, 6.2, 5.0)
_GRAVITY = 9.81


def canal_plant(
    *, pools: int = 1, slope: float = 1e-4, manning: float = 0.02, banks: float = 1.5
) -> Plant:
    """Saint-Venant's equations for the depth Y and the flow q in a trapezoid of bed width b::

        Y_t + q_x / W = 0
        q_t + (g A - W q^2 / A^2) Y_x + 2 (q / A) q_x = g A (slope - friction)
        friction = manning^2 q |q| P^(4/3) / A^(10/3)

    The area is ``A = (b + banks Y) Y``, the top width W and the wetted perimeter P (m, s). The
    control "gate j" is the flow into pool j. At the pool's end leave the next gate's flow and an
    offtake, whose deviation is the disturbance "offtake j". The target and the sensor "depth j"
    read the depth there, which the operating point holds.

    Parameters
    ----------
    pools : int
        From 1 to 8, counted from the head of the canal.
    slope, manning, banks : float
        The bed's slope, Manning's coefficient, and the banks' run for each metre of rise.

    Returns
    -------
    Plant

    Examples
    --------
    >>> gl.models.canal_plant().operating_point()(0).round(6)
    array([ 2.098019, 13.7     ])
    """
    if count("pools", pools) > len(_LENGTHS):
        raise ProblemError(f"pools is {pools}. The canal has {len(_LENGTHS)}: give that or fewer.")
    slope, banks = positive("slope", slope), positive("banks", banks)
    roughness, wetted = positive("manning", manning) ** 2, 2 * np.hypot(1, banks)
    ends, beds = np.cumsum(_LENGTHS[:pools]), np.array(_BEDS)
    offtakes = -np.diff([*_FLOWS[:pools], 0])

    def bed(x: Any) -> Any:
        return beds[ends[:-1].searchsorted(x)]

    def speed(x: float, y: Array) -> list[Any]:
        (depth, flow), b = y, bed(x)
        area, width = (b + banks * depth) * depth, b + 2 * banks * depth
        velocity = flow / area
        return [[0, 1 / width], [_GRAVITY * area - width * velocity**2, 2 * velocity]]

    def source(x: float, y: Array) -> list[Any]:
        (depth, flow), b = y, bed(x)
        area, perimeter = (b + banks * depth) * depth, b + wetted * depth
        friction = roughness * flow * abs(flow) * (perimeter / area) ** (4 / 3) / area**2
        return [0, _GRAVITY * area * (slope - friction)]

    def leaving(s: Any, j: int) -> Any:
        """The residual of the flow at the end of pool j, counted from 1."""
        onward = s[f"gate {j + 1}"] if j < pools else 0
        return s.flow(ends[j - 1], "left") - onward - offtakes[j - 1] - s[f"offtake {j}"]

    def gate(j: int) -> Any:
        return lambda s: [leaving(s, j), s.flow(ends[j - 1], "right") - s[f"gate {j + 1}"]]

    numbers = range(1, pools + 1)
    depths = {f"depth {j}": lambda s, x=ends[j - 1]: s.depth(x, "left") for j in numbers}
    return Plant(
        components=["depth", "flow"],
        length=ends[-1],
        speed=speed,
        source=source,
        boundary=lambda s: [s.flow(0) - s["gate 1"], leaving(s, pools)],
        joints={ends[j - 1]: gate(j) for j in numbers[:-1]},
        actuators=[Input(f"gate {j}") for j in numbers],
        disturbances=[Disturbance(Input(f"offtake {j}"), size=0.3, time=2e4) for j in numbers],
        targets=depths,
        sensors=[Sensor(name, reading, noise=0.005) for name, reading in depths.items()],
        controls=_FLOWS[:pools],
        hold=dict(zip(depths, _DEPTHS, strict=False)),
        guess=[2, 10],
        outputs={"depth (m)": lambda y: y[0], "flow (m³/s)": lambda y: y[1]},
    )


def canal(
    *, Q: Coefficient = 0.0, R: ArrayLike = 1.0, Q_targets: ArrayLike = 100.0, **constants: Any
) -> Problem:
    """`canal_plant`, linearized at its steady state.

    Parameters
    ----------
    Q, R, Q_targets
        The weights, as for a `Problem`.
    **constants
        Those of `canal_plant`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> list(gl.models.canal(pools=2).targets)
    ['depth 1', 'depth 2']
    """
    return canal_plant(**constants).operating_point().linearize(Q, R, Q_targets=Q_targets)
