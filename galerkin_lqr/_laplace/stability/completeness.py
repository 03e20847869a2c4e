"""Show that a list of poles lacks none to the right of its last, or find those that it lacks.

The argument principle counts the poles right of a vertical line, up to a frequency above which
`FrequencyBound` rules them out. No count can pass two things, where there are infinitely many
poles. One is the rate of a standing wave, which is cut out. The other is the vertical chain of a
neutral plant; to its left, the count goes only as high as the list does.
"""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import warn
from ..._base.log import LOG
from ..._base.tolerances import GOLDEN
from .boxes import Box, PoleSearch
from .frequency_bound import FrequencyBound
from .loop import PdeLoop

_ENOUGH, _MOST_NEW = 12, 60  # The line is moved until it has that many poles, but no more new ones.
_MOVES = 16  # of the line, at most
_DEEPEST = 600  # the decay in a crossing time beyond which a delay's factor overflows
_CUT_OUT = 0.05  # round a standing rate, as a share of it
#: The count for all frequencies keeps right of a chain by half its decay, within this range.
_CLEARANCE = (0.1, 2.0)
_LEAP = 2  # A pole that is this many times as high as the one before is not among the lowest.

Counts = list[tuple[Box, int]]


def without_gaps(loop: PdeLoop, found: Array, lowest: Array) -> Array:
    """`found` with all poles right of a line, and none left of it; or else with a warning.

    The line lies left of `lowest`, if that leaves few enough poles.
    """
    # What a feedback adds far to the left comes from the error of its gain, and is not sought.
    enough = _ENOUGH if not loop.transfer.closed else min(len(lowest), _ENOUGH)
    enough = max(enough, not loop.system.empties)
    chains = _chains(loop)
    # The count for all frequencies keeps right of the chains.
    clearance = loop.rate * np.clip(abs(chains) / loop.rate / 2, *_CLEARANCE)
    clear = chains + clearance if loop.verdict.cause else min(chains + clearance, loop.edge)
    census = _Census(loop, chains, clear)
    line, found, gaps = census.filled(found, lowest, enough)
    too_few = (found.real >= line).sum() < min(len(found), enough)
    if too_few or not (found.size or loop.transfer.closed):
        if np.isfinite(line):
            gaps += ", and " * bool(gaps)
            gaps += f"those left of Re s = {line:.4g} could not be counted"
        # A stiff state in a loop makes a nearly vertical chain.
        if clear < line < np.inf and found.size:
            census = _Census(loop, line, max(line, loop.edge))
            last, found, below = census.filled(found, lowest, enough)
            if not below and last <= found.real.min():
                gaps += f" above the frequency {census.height:.3g}"
    else:
        found = found[found.real >= line]
    if found.size and found.real.max() < chains - clearance:
        gaps += ", and " * bool(gaps)
        gaps += f"those of high frequency can come as far right as Re s = {chains:.4g}"
    if gaps:
        warn(f"The list of poles may have gaps: {gaps}.")
    return found


class _Census:
    """Right of the line `clear` it counts at all frequencies, and left of it up to `height`."""

    def __init__(self, loop: PdeLoop, chains: float, clear: float) -> None:
        self.loop, self.rate, self.search = loop, loop.rate, PoleSearch(loop)
        self.chains, self.clear, self.height = chains, clear, 0.0

    def filled(self, found: Array, lowest: Array, enough: int) -> tuple[float, Array, str]:
        """A line; `found` with the other poles to its right; and what may be missing of those."""
        line, counts = self._settled(found, lowest, enough)
        if counts is None:
            return np.inf, found, "they could not be counted"
        above: Counts | None = []
        if line < self.clear != self.loop.edge:  # Right of the edge, the verdict has counted.
            above = self._counted(self.clear, self.height, self._top(self.clear))
        counts += above or []
        LOG.info("Poles right of Re s = %.4g: %d", line, sum(count for _, count in counts))
        for box, count in counts:
            found = self.search.located(box, count, found)
        if missing := sum(max(count - box.holds(found).sum(), 0) for box, count in counts):
            total = sum(count for _, count in counts)
            gaps = f"{missing} of the {total} right of Re s = {line:.4g} were not found"
            return line, found, gaps
        if above is None:
            return line, found, f"those above the frequency {self.height:.3g} could not be counted"
        return line, found, ""

    def _settled(self, found: Array, lowest: Array, enough: int) -> tuple[float, Counts | None]:
        """A line with `enough` poles to its right and not too many, and the counts there."""
        rate, last, height = self.rate, lowest.real.min(initial=0), self._height(lowest)
        # Half the step from the pole before most likely stops short of the next one.
        stride = (lowest.real[lowest.real > last] - last).min(initial=rate)
        line = _gap_left_of(found, last, min(stride, rate) if last > self.chains + rate else rate)
        # The line is known to be too far right at `near`, and too far left at `deep`.
        near, deep = found.real.max(initial=0) + rate, None
        few = many = None
        for _ in range(_MOVES):
            counts = self._counted(line, 0.0, self._top(line) if line >= self.clear else height)
            total, known = sum(count for _, count in counts or []), (found.real >= line).sum()
            if counts is None or total > known + _MOST_NEW:
                deep, many = line, many if counts is None else (line, height, counts)
            else:
                near, few = line, (line, height, counts)
                if max(total, known) >= enough:
                    many = None
                    break
                height *= 1 + GOLDEN * (line < self.chains)
            if deep is not None:
                line = rate * np.sinh(np.arcsinh(np.array([near, deep]) / rate) @ [0.49, 0.51])
            elif line > -_DEEPEST * rate / 2:
                line = 2 * line - rate
            else:
                break
        line, self.height, counts = many or few or (line, height, None)
        return line, counts

    def _height(self, lowest: Array) -> float:
        """Just above the last of the poles that follow each other closely from the real axis up."""
        least = _ENOUGH * self.search.step * (len(lowest) < _ENOUGH)
        heights = np.sort(np.abs(lowest.imag)).clip(least)
        leaps = np.flatnonzero(heights[_ENOUGH:] > _LEAP * heights[_ENOUGH - 1 : -1] + self.rate)
        last = heights[: _ENOUGH + leaps.min(initial=len(heights))].max(initial=least)
        return float(-_gap_left_of(-np.abs(lowest.imag), -last, self.search.step))

    def _top(self, line: float) -> float:
        return FrequencyBound(self.loop.transfer, self.loop.short, line).top()

    def _counted(self, line: float, bottom: float, top: float) -> Counts | None:
        """For each vertical strip, between and above the standing rates."""
        if np.isinf(top) or self.search.points <= 0:
            return None
        cuts, floors = [line], [bottom]
        rates, radii = self.loop.accumulation_points, self.loop.accumulation_radii(_CUT_OUT)
        radii = np.where(rates == 0, _CUT_OUT**2 * self.rate, radii)
        holes = zip(rates.real - radii, rates.real + radii, abs(rates.imag) + radii, strict=True)
        for start, end, high in sorted(holes):
            if end > cuts[-1] and high > bottom:
                if start > cuts[-1]:
                    cuts, floors = [*cuts, start], [*floors, high]
                elif len(cuts) > 1:
                    cuts, floors = cuts[:-1], floors[:-1]
                floors[-1] = max(floors[-1], high)
                cuts, floors = [*cuts, end], [*floors, bottom]
        strips = zip(cuts, [*cuts[1:], self.loop.far(top)], floors, strict=True)
        counts = []
        for box in [Box(*strip, top) for strip in strips if strip[2] < top][::-1]:
            if (count := self.search.count(box)) is None:
                return None
            counts.append((box, count))
        return counts


def _chains(loop: PdeLoop) -> float:
    """The real part that poles of ever higher frequency approach, at their worst phase."""

    def is_right_of_them(place: float) -> bool:
        return loop.short.along(loop.rate * np.sinh(place)).decay()

    low, high = np.arcsinh([-_DEEPEST, _DEEPEST])
    if is_right_of_them(low):
        return -np.inf
    while np.sinh(high) - np.sinh(low) > _CLEARANCE[0] / 10:
        middle = (low + high) / 2
        low, high = (low, middle) if is_right_of_them(middle) else (middle, high)
    return float(loop.rate * np.sinh(high))


def _gap_left_of(poles: Array, start: float, rate: float) -> float:
    """A line a little left of `start`, short of the next of the `poles`."""
    beyond = poles.real[poles.real < start - rate / 100].max(initial=-np.inf)
    return float(max(start - GOLDEN * rate / 2, (start + beyond) / 2))
