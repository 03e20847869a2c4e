"""What `simulate` runs unless it is told otherwise: the upset, and for how long."""

import math
from collections.abc import Callable

import numpy as np

import galerkin_lqr as gl

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, quietly
from .._problem.problem import system_of
from .loading import LoadedModel

BUMP_WIDTH = 0.4  # as a share of the length
#: A plant's upset, as a share of its steady value: small enough for the linear design to hold.
_SMALL = 0.02
#: It is lowered until no component moves by more than this share, but only by up to this factor:
#: the steady value of one that is at rest may be mere round-off.
_STILL_SMALL, _MOST_EXCESS = 0.1, 50
_SAMPLES = 1001  # of the steady profile, to find its size
#: The run's length in crossing times, if the state leaves for good, and if it can come back.
_TO_EMPTY, _TO_ECHO = 1.2, 5
#: A loop has settled when the last half of its run adds less than this share to the cost.
_SETTLED = 0.02
_MOST_DOUBLINGS = 5  # of the run's length, which keep the command to seconds
_TRIAL_CELLS = 30  # A rough run is enough to tell a time scale.


def heights(model: LoadedModel, given: list[float] | None) -> Array:
    """Of the bump, in each component. By default only the first is upset."""
    n = system_of(model.problem).n
    if given is not None:
        if len(given) != n:
            names = ", ".join(model.problem.components or ())
            raise ProblemError(
                f"--upset has {len(given)} number(s); expected {n}: one a component ({names})."
            )
        return checks.numbers("--upset", given)
    first = np.eye(n)[0]
    if model.point is None:
        return first
    system = system_of(model.problem)
    sizes = np.abs(model.point(np.linspace(0, system.length, _SAMPLES))).max(axis=0)
    upset = _SMALL * (sizes[0] or 1.0) * first
    drives_others = system.layout.variables is not None or system.layout.standing.any()
    return upset / _excess(model.problem, upset, sizes) if drives_others else upset


def _excess(problem: "gl.Problem", upset: Array, sizes: Array) -> float:
    """By what factor the upset is too large, for the other components' steady `sizes`.

    In a gas pipe, a bump of 2% in the pressure sends out waves that double the flow.
    """
    system = system_of(problem)
    z0 = bump(upset, system.length)
    with quietly():
        run = gl.simulate(problem, None, z0, system.crossing_time, cells=_TRIAL_CELLS)
    shares = np.abs(run.z).max(axis=(0, 1)) / np.where(sizes > 0, sizes, np.inf)
    return float(np.clip(shares.max() / _STILL_SMALL, 1, _MOST_EXCESS))


def bump(heights: Array, length: float) -> Callable[[float], Array]:
    return lambda x: heights * math.sin(math.pi * min(x / (BUMP_WIDTH * length), 1)) ** 2


def duration(problem: "gl.Problem", solution: "gl.Solution", z0: Callable[[float], Array]) -> float:
    """Long enough to see the closed loop settle."""
    system = system_of(problem)
    if system.empties:
        return _TO_EMPTY * system.crossing_time
    t_end = _TO_ECHO * system.crossing_time
    if not system.has_slow_modes:
        return t_end
    for _ in range(_MOST_DOUBLINGS):
        with quietly():
            costs = gl.simulate(problem, solution, z0, t_end, cells=_TRIAL_CELLS).cost_history
        if not costs[-1] - costs[len(costs) // 2] > _SETTLED * costs[-1]:
            break
        t_end *= 2
    return t_end
