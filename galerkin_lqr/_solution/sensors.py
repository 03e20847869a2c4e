"""The feedback as weights on a few point sensors."""

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, warn
from .._base.tolerances import SAME_PLACE
from .._functions.space import Side, Space, quadrature
from .._system.system import System
from .design import Design

_NEAR = 0.05  # of the length: a sensor this close may stand in for a tap
_MATTERS = 0.01  # the share of a gain that may go without a sensor of its own


def weights(design: Design, positions: ArrayLike) -> Array:
    system, gain = design.system, design.gain
    _refuse_unsupported(system)
    sensors = _checked(positions, system)
    knots = Space.uniform(np.unique(np.append(sensors, system.edges)), 1)
    x, w = quadrature(knots, gain.space)
    values = gain(x) * w[:, None, None]
    result = np.zeros((system.m, len(sensors), system.n))
    for i, backward in enumerate(system.layout.backward):
        # The component is continuous on each stretch between two cuts.
        cuts = system.edges[1:-1][system.jumps[:, i]]
        upstream: Side = "right" if backward else "left"
        home, stretch = (np.searchsorted(cuts, at, upstream) for at in (sensors, x))
        for k in np.unique(stretch):
            part = values[stretch == k, :, i]
            if k not in home and np.abs(part).sum() > _MATTERS * np.abs(values[..., i]).sum():
                start, end = np.concatenate([[0], cuts, [system.length]])[k : k + 2]
                warn(
                    f"No sensor lies between x = {start:g} and {end:g}, where the gain on "
                    f"{system.components[i]} matters and the state jumps at the ends. Add one."
                )
            result[:, :, i] += part.T @ _interpolation(sensors, home == k, x[stretch == k])
        for tap in design.taps:
            if tap.matrix[:, i].any():
                usable = home == np.searchsorted(cuts, tap.x, upstream)
                if np.abs(sensors[usable] - tap.x).min(initial=np.inf) > _NEAR * system.length:
                    warn(
                        f"The tap on {system.components[i]} at x = {tap.x:g} has no sensor within "
                        f"{_NEAR:.0%} of the length on its upstream side, so it acts on a value "
                        f"from elsewhere. Add a sensor at x = {tap.x:g}."
                    )
                reading = _interpolation(sensors, usable, np.array([tap.x]))
                result[:, :, i] += tap.matrix[:, [i]] * reading
    return result.reshape(system.m, -1)


def warn_if_unusable(is_stable: bool, is_fragile: bool) -> None:
    """Weights are made to be run on a plant, where every control comes a little late."""
    advice = "Give the problem sensors and use gl.lqg, which allows for sampling"
    if not is_stable:
        warn(f"These weights are those of a loop that is unstable on the PDE. {advice}.")
    elif is_fragile:
        warn(
            "Any delay in these controls, however short, makes the loop unstable: its delay margin "
            f"is 0, since the feedback has direct point gains (taps). {advice} and needs none."
        )


def _refuse_unsupported(system: System) -> None:
    lacking = None
    if system.k:
        lacking = "lumped states, which no position reads"
    elif system.layout.variables is not None and system.jumps.any():
        lacking = "a matrix speed with joints, points or jumps, where a sensor would need a side"
    if lacking:
        raise ProblemError(
            f"sensor_weights does not take {lacking}. Give the problem sensors, and use gl.lqg."
        )


def _checked(positions: ArrayLike, system: System) -> Array:
    sensors = np.atleast_1d(checks.positions("positions", positions, system.length))
    if sensors.size != max(sensors.shape) or not sensors.size:
        raise ProblemError(f"positions has shape {sensors.shape}; expected a list of positions.")
    sensors = sensors.ravel()
    nearest = system.edges[np.abs(sensors[:, None] - system.edges).argmin(axis=1)]
    sensors = np.where(np.abs(sensors - nearest) <= SAME_PLACE * system.length, nearest, sensors)
    if np.any(np.diff(np.sort(sensors)) <= SAME_PLACE * system.length):
        raise ProblemError("positions lists one position twice. Give each sensor once.")
    return sensors


def _interpolation(sensors: Array, usable: Array, x: Array) -> Array:
    """Linear between the usable sensors, or all if none is, and constant beyond the outer ones."""
    chosen = np.flatnonzero(usable | ~usable.any())
    chosen = chosen[np.argsort(sensors[chosen])]
    matrix = np.zeros((len(x), len(sensors)))
    for j in chosen:
        matrix[:, j] = np.interp(x, sensors[chosen], chosen == j)
    return matrix
