"""Count the zeros in a rectangle by the argument principle, and find those that are missing."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.tolerances import GOLDEN
from . import roots
from .contour import frequencies, octaves, traced
from .loop import PdeLoop

_EVEN = 300  # even steps on a vertical side. Above them, the trace adds points where it needs them.
_LEAST = 8  # steps on any side
_BUDGET = 2  # A search may evaluate this many times the points that the loop allows one trace.
_ONE_BOX = 0.5  # and this share of such a trace for one count
_PER_CALL = 5  # points that a call costs, besides its own
_CUTS = (0.47, 0.59, 0.36)  # where a box is cut; the later ones if a zero lies on the cut
_STARTS, _STEPS, _REACH = 12, 20, 4  # of the secant method in a box; the steps that it may be off
_SMALLEST = 1e-9  # box, as a share of its distance from the origin


class Box(NamedTuple):
    """A rectangle in the upper half plane together with its mirror image."""

    left: float
    right: float
    bottom: float
    top: float

    @property
    def size(self) -> float:
        return max(self.right - self.left, self.top - self.bottom)

    def holds(self, s: Array) -> Array:
        within = (self.left <= s.real) & (s.real < self.right)
        return np.asarray(within & (self.bottom <= np.abs(s.imag)) & (np.abs(s.imag) < self.top))


class PoleSearch:
    """For the poles of a loop. When its work has run out, it counts and finds no more."""

    def __init__(self, loop: PdeLoop) -> None:
        self.loop, self.points = loop, _BUDGET * loop.most_points
        # Left of the axis the longest delay outweighs the others, so it sets the period.
        self.step = np.pi / 2 / loop.system.travel_times.sum()
        self._random = np.random.default_rng(0)

    def count(self, box: Box) -> int | None:
        """None if the phase cannot be followed round the box."""
        left, right, bottom, top = box
        across = octaves(self.step / 4, max(abs(left), abs(right), self.step))
        across = _side(left, right, np.append(-across, across))
        sides = [
            right + 1j * self._heights(box, right)[:-1],
            across[:0:-1] + 1j * top,
            left + 1j * self._heights(box, left)[::-1],
            across[1:] + 1j * bottom if bottom else across[:0],
        ]
        most = min(int(_ONE_BOX * self.loop.most_points), self.points)
        trace = traced(self._logarithm, np.concatenate(sides), most)
        return trace.half_turns if trace.is_smooth and trace.half_turns >= 0 else None

    def located(self, box: Box, count: int, known: Array) -> Array:
        """`known`, with as many as can be found of the others among the `count` poles in `box`."""
        loop, pending = self.loop, [(box, count)]
        while pending and self.points > 0:
            box, count = pending.pop()
            if (missing := count - box.holds(known).sum()) <= 0:
                continue
            # The secant method is worth a try once a pole is within a few of its steps.
            if box.size < _REACH * missing * loop.step + max(box.left, -box.right):
                known = self._tried(box, count, known)
            if count > box.holds(known).sum():
                pending += self._halves(box, count)
        return known

    def _tried(self, box: Box, count: int, known: Array) -> Array:
        """`known`, with the poles in `box` to which the secant method leads from random points."""
        loop, function = self.loop, self._logarithm
        tries = min(count - box.holds(known).sum() + 1, _STARTS)
        starts = self._at(box, self._random.random((2, tries)))
        for ends in roots.secant(function, starts, min(loop.step, box.size), known, _STEPS):
            if count > box.holds(known).sum():
                ends = ends[box.holds(ends)]
                new = roots.confirmed(function, ends, loop.rate, loop.accumulation_points, known)
                known = np.append(known, new)
        return known

    def _halves(self, box: Box, count: int) -> list[tuple[Box, int]]:
        """With their counts. The right or the lower one comes last, and so is searched first."""
        if box.size < _SMALLEST * (abs(box.left) + box.top + self.step):
            return []
        for share in _CUTS:
            cut = complex(self._at(box, np.array([share, share])))
            if box.size > box.top - box.bottom:
                rest, first = box._replace(right=cut.real), box._replace(left=cut.real)
            else:
                rest, first = box._replace(bottom=cut.imag), box._replace(top=cut.imag)
            if (part := self.count(first)) is not None and part <= count:
                return [(rest, count - part), (first, part)]
        return []

    def _at(self, box: Box, shares: Array) -> Array:
        """Points at these shares of the width and the height, by ratios far from the origin."""
        low, high = np.arcsinh(np.reshape(box, (2, 2)).T / self.loop.rate)
        x, y = np.sinh(low + (high - low) * shares.T).T * self.loop.rate
        return np.asarray(x + 1j * y)

    def _heights(self, box: Box, x: float) -> Array:
        step = self.step + max(x, 0)  # To the right of the axis, the longer delays have faded.
        heights = frequencies(step, step, box.top, _EVEN)
        return _side(box.bottom, box.top, np.append(heights, self.loop.band.suspects))

    def _logarithm(self, s: Array) -> Array:
        if self.points <= 0:
            return np.full(len(s), np.nan, complex)
        self.points -= len(s) + _PER_CALL
        return self.loop.transfer.log_characteristic(s)


def _side(start: float, end: float, points: Array) -> Array:
    """Those of `points` that lie between `start` and `end`, and a few more."""
    numbers = np.arange(1, _LEAST)
    more = start + (end - start) * (numbers + numbers * GOLDEN % 1 / 2) / _LEAST
    points = np.append(points, more)
    return np.union1d(points[(start < points) & (points < end)], [start, end])
