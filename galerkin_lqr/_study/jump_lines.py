"""Where the direct solver's kernel may jump or kink: on which characteristics, but not by how much.

In a pair of runs, a characteristic keeps its *lag*: the first one's time to its exit, less the
second one's. A jump starts where the diagonal or a tap meets an edge, and runs back in time.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .flow import Flow

_FAINT = 1e-4  # the share of a jump that is left of it when it is let go
_MOST_LINES = 2000  # A loop has lines without end.
_SAME_LAG = 1e-7  # of the longest run's time
_INSIDE = 1e-12  # of a segment: where its ends are read
_STEP = 1e-7  # the least relative change across an edge that starts a jump

#: The two runs, the times to their exits where it starts, and the entries passed on its way.
_Line = tuple[int, int, float, float, tuple[int, ...]]
JumpLines = dict[tuple[int, int], list[tuple[float, tuple[int, ...]]]]


def jump_lines(flow: Flow) -> JumpLines:
    """For each pair of runs, the lags and the entries passed, with the least attenuated first."""
    times, stretches, n = flow.times.ravel(), flow.stretches, flow.system.n
    together = stretches.patterns.reshape(-1, n)
    scales, instant = np.tile(stretches.scales, len(flow.times)), _SAME_LAG * times.max()
    passes = np.minimum(np.abs(scales[:, None] * flow.junctions.passes / scales), 1)
    waiting = sorted((-1.0, 0, line) for line in _sources(flow))
    found: JumpLines = defaultdict(list)
    seen: set[tuple[int, ...]] = set()
    while waiting and len(seen) < _MOST_LINES:
        strength, _, (a, b, first, second, passed) = heapq.heappop(waiting)
        if times[a] - first > times[b] - second:
            a, b, first, second = b, a, second, first  # so that a's entry is reached first
        lag = first - second
        key = a, b, round(first / instant), round(second / instant)
        if key in seen:
            continue
        seen.add(key)
        is_diagonal = abs(lag) < instant and a // n == b // n and together[a, b % n]
        if first < times[a] - instant and not is_diagonal:
            found[a, b].append((lag, passed))
            found[b, a].append((-lag, passed))
        for c in np.flatnonzero(-strength * passes[a] > _FAINT).tolist():
            onward = c, b, 0.0, times[a] - lag, (*passed, a)
            heapq.heappush(waiting, (strength * passes[a, c], len(passed) + 1, onward))
    return found


def _sources(flow: Flow) -> Iterator[_Line]:
    system, n = flow.system, flow.system.n
    inset = _INSIDE * np.diff(system.edges)
    x = np.column_stack([system.edges[:-1] + inset, system.edges[1:] - inset]).ravel()
    stretch = np.searchsorted(flow.stretches.cuts, x) - 1
    left, v, p = flow.time_left(x), np.abs(system.speed(x)), flow.p(x)
    pE, z = p @ system.coupling(x), flow.density(x) / v
    meetings = (system.Q(x) + pE + pE.mT) * ~flow.stretches.patterns[stretch]
    # A jump in either speed changes the cost of a meeting too.
    meetings *= (z * (v + v.mean()))[..., None] * z[:, None]
    for j, i, k in np.argwhere(_changes(meetings, stretch)).tolist():
        yield stretch[j] * n + i, stretch[j] * n + k, left[j, i], left[j, k], ()
    pushed = np.argwhere(_changes(z[..., None] * (p @ system.G(x)), stretch).any(axis=2))
    for tapped in np.flatnonzero(flow.junctions.taps.any(axis=0)).tolist():
        for j, k in pushed.tolist():
            yield tapped, stretch[j] * n + k, 0.0, left[j, k], ()


def _changes(values: Array, stretch: Array) -> Array:
    """For values at both ends of each segment: whether they differ from those across the edge."""
    across = np.zeros(values.shape)
    inner = 2 * np.flatnonzero(stretch[1:-1:2] == stretch[2::2]) + 1
    across[inner], across[inner + 1] = values[inner + 1], values[inner]
    return np.abs(values - across) > _STEP * np.abs(values).max(axis=0)
