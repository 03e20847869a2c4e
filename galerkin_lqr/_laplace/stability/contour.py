"""Follow the phase of an analytic function along a path, to count the zeros on one side of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.tolerances import GOLDEN

#: A function is given by its logarithm, since a determinant can be beyond floating point.
Logarithm = Callable[[Array], Array]

_STEP = 0.9  # the most that the logarithm may change between two points: far from a false turn
_MOST_PARTS = 6  # into which one round cuts a step
_FINEST = 1e-13  # the shortest step, as a share of its distance from the origin
_PER_OCTAVE = 24  # points, where even steps would be too many


class Trace(NamedTuple):
    points: Array
    logs: Array
    #: False if the points ran out, or the function could not be evaluated.
    is_resolved: bool

    @property
    def is_smooth(self) -> bool:
        """Resolved, and with no jump left either, as round-off or a zero on the path makes."""
        return self.is_resolved and bool(np.abs(changes(self.logs)).max() < 2 * _STEP)

    @property
    def half_turns(self) -> int:
        """Counterclockwise, between two points at which the function is real."""
        return round(changes(self.logs).imag.sum() / np.pi)


def changes(logs: Array) -> Array:
    """From each logarithm to the next, along the last axis, with the least change of phase."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(logs)
        return np.asarray(steps.real + 1j * ((steps.imag + np.pi) % (2 * np.pi) - np.pi))


def traced(function: Logarithm, points: Array, most: int) -> Trace:
    """Put points into the polygon `points`, up to `most` in all, until every step is small."""
    logs = function(points)
    while np.isfinite(logs).all():
        widths = np.abs(np.diff(points))
        slopes = np.pad(np.abs(changes(logs)) / widths, 1)
        # A double zero beside a step turns the phase by 2π unseen, but steepens its neighbours.
        slopes = np.max([slopes[:-2], slopes[1:-1], slopes[2:]], axis=0)
        parts = np.ceil(slopes * widths / _STEP).clip(1, _MOST_PARTS).astype(int)
        parts[widths < _FINEST * np.abs(points[1:])] = 1
        if parts.max() == 1:
            return Trace(points, logs, True)
        if parts.sum() > most:
            break
        step = np.repeat(np.arange(len(parts)), parts - 1)
        number = np.arange(len(step)) - np.searchsorted(step, step) + 1
        new = points[step] + np.diff(points)[step] * number / parts[step]
        points, logs = np.insert(points, step + 1, new), np.insert(logs, step + 1, function(new))
    return Trace(points, logs, False)


def frequencies(first: float, step: float, top: float, most_even: int) -> Array:
    """From 0 to `top`: doubling from `first` up to `step`, in such steps, and then by ratios.

    They are uneven on purpose. Steps of a whole period would hide an oscillation.
    """
    low = octaves(first, min(step, top))[:-1]
    even = np.arange(1, min(top / step, most_even))
    last = step * (len(even) + 1)
    count = np.arange(max(_PER_OCTAVE * np.log2(top / last), 0))
    parts = [
        step * (even + even * GOLDEN % 1 / 2),
        last * 2 ** ((count + count * GOLDEN % 1 / 2) / _PER_OCTAVE),
    ]
    inner = np.concatenate([low, *parts])
    return np.concatenate([[0], inner[inner < top], [top]])


def octaves(first: float, last: float) -> Array:
    return np.geomspace(first, last, max(int(np.log2(last / first)), 0) + 2)
