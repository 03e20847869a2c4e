"""Where the kernel's jumps come from.

A weight that lies on a line feeds every characteristic that crosses it, so a ray starts at each
end of the line. Such lines are the diagonal, with the weight W that p leaves over, and the exits,
where the running cost multiplies a leaving value by an integral.

Between the diagonal and the ray from the outlet lies a *wedge*: the pairs of pulses that will meet
before they leave. At a plain breakpoint, the rays from the two sides cancel.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, groupby

import numpy as np

from ..._base.arrays import Array
from ..._delta.marching import lyapunov_step
from ..._delta.weight import Delta
from ..._functions.piecewise import Piecewise
from ..._functions.space import Side
from ..._system.system import System
from .characteristics import CharacteristicFamily, families_of
from .rays import Ray, RayTracer

_NEGLIGIBLE_SOURCE = 1e-9  # of the strongest source: p is no more accurate than this
#: A loop has rays without end. The strongest are followed across this many pairs of families, and
#: across a few more for each source.
_CROSSINGS, _CROSSINGS_PER_SOURCE = 60, 3
#: Delta lines that go round a loop leave a far larger error than any but the strongest rays.
_CROSSINGS_BESIDE_LINES = 30
#: No mesh tells apart speeds that differ by less than this share. It keeps the heights finite.
LEAST_BLUR = 1e-4


@lru_cache(maxsize=1)  # Every level of a refinement has the same rays.
def rays_of(system: System, delta: Delta) -> tuple[Ray, ...]:
    families = families_of(system)
    fed = list(_within_families(system, delta, families))
    sources = [*_from_diagonal(system, delta, families), *_from_exits(system, delta, families)]
    sources += [Ray(r.first, r.first, (r.duration,) * 2, r.end.height, r.gap) for r in fed]
    floor = _NEGLIGIBLE_SOURCE * max((ray.strength for ray in sources), default=0.0)
    sources = [replace(ray, origin=ray.strength) for ray in sources if ray.strength > floor]
    tracer = RayTracer(system, families, system.Gamma - system.H @ delta.taps)
    for ray in sources:
        tracer.start(ray)
    if delta.has_lines and system.has_loop:
        return *fed, *tracer.follow(_CROSSINGS_BESIDE_LINES)
    return *fed, *tracer.follow(_CROSSINGS + _CROSSINGS_PER_SOURCE * len(sources))


def relative_gaps(v: Array) -> tuple[Array, Array]:
    """For each two speeds, ``v_k − v_i`` over the faster one, and that one (1 if both stand)."""
    fastest = np.maximum(np.abs(v)[..., None], np.abs(v)[..., None, :])
    fastest = np.where(fastest > 0, fastest, 1.0)
    return (v[..., None] - v[..., None, :]) / fastest, fastest


def inverse_gaps(v: Array, blur: float = LEAST_BLUR) -> Array:
    """``1 / (v_k − v_i)``, times the share of a jump between them that is `resolved`."""
    gap, fastest = relative_gaps(v)
    return gap / (gap**2 + blur**2) / fastest


def _from_diagonal(
    system: System, delta: Delta, families: list[CharacteristicFamily]
) -> Iterator[Ray]:
    """``± v_k v_i W / (v_k − v_i)``, from the left and the right end of each segment."""
    for x, side in _segment_ends(system):
        v = system.speed(x, side)
        W = delta.local(x, side) / np.outer(system.scales, system.scales)
        heights = v[:, :, None] * v[:, None] * W * inverse_gaps(v) * (1 if side == "right" else -1)
        gaps = np.abs(relative_gaps(v)[0])
        for segment, together in groupby(families, lambda family: family.segment):
            for first, second in combinations(together, 2):
                block = np.ix_(first.waves, second.waves)
                height, gap = heights[segment][block], gaps[segment][block].min()
                starts = _time_at(first, side), _time_at(second, side)
                yield Ray(first, second, starts, height, gap)


def _from_exits(
    system: System, delta: Delta, families: list[CharacteristicFamily]
) -> Iterator[Ray]:
    """For the running cost ``2 leavingᵀ ∫ b z``: ``|v| b`` at entries, and ``−|v| b`` at exits."""
    factors = [(-delta.taps, delta.cross(system).density)]
    factors += [(weight @ r.leaving, r.density) for r, weight in delta.squares(system)]
    if len(system.links):
        factors.append((system.links.leaving, system.F.times("xij,xik->xjk", delta.p)))
    factors = [(values, density) for values, density in factors if not density.is_zero()]
    units = np.outer(np.tile(system.scales, system.segments), system.scales)
    for x, side in _segment_ends(system) if factors else ():
        b = sum(values.T @ density(x, side) for values, density in factors)
        heights = b * np.abs(system.speed(x, side))[:, None] / units
        for first in (family for family in families if heights[:, family.channels].any()):
            for second in families:
                height = heights[second.segment][np.ix_(first.channels, second.waves)]
                time = _time_at(second, side)
                yield Ray(first, second, (0.0, time), height if time else -height)


def _within_families(
    system: System, delta: Delta, families: list[CharacteristicFamily]
) -> Iterator[Ray]:
    """Between waves of one speed the diagonal is a ray, which their jumps to other waves feed."""
    coupled, weighted = (f.peaks(system.edges) > 0 for f in (system.E, delta.local))
    gaps = np.abs(relative_gaps(system.speed.averages(system.edges))[0])
    for family in families:
        own, segment = family.waves, family.segment
        feeding = coupled[segment][:, own].any(axis=1) & weighted[segment][:, own].any(axis=1)
        if len(own) > 1 and feeding.any():
            gap, nothing = gaps[segment, own[0], feeding].min(), np.zeros((len(own),) * 2)
            yield Ray(
                family, family, (0.0, 0.0), nothing, gap, fed=_fed_height(system, delta, family)
            )


def _fed_height(system: System, delta: Delta, family: CharacteristicFamily) -> Piecewise:
    """Back in time, ``h' = Eᵀh + hE + v |v| (EᵀJ + JE)`` on the family's block, from 0 at its exit.

    J is the jump across the diagonal between different speeds. A ray holds half of h, and its
    mirror image the rest. h is skew, so it is marched as a corner of a symmetric matrix.
    """
    scales, size = system.scales, len(family.waves)
    block = slice(None), family.waves[:, None], family.waves

    def step(x: Array, width: float, start: Array) -> Array | None:
        E = scales[:, None] * system.E(x) / scales
        J = delta.local(x) / np.outer(scales, scales) * inverse_gaps(system.speed(x))
        speed = family.speed(x)[:, None, None]
        A = np.kron(np.eye(2), E[block].mT / speed)
        source = np.kron([[0, 1], [-1, 0]], family.sign * speed * (E.mT @ J + J @ E)[block] / 2)
        return lyapunov_step(width * A, start, width * source)

    return family.marched(step, 0.0, np.zeros((2 * size, 2 * size)))[:size, size:]


def _segment_ends(system: System) -> list[tuple[Array, Side]]:
    """The left ends and the right ends, each with the side on which their segments lie."""
    return [(system.edges[:-1], "right"), (system.edges[1:], "left")]


def _time_at(family: CharacteristicFamily, side: Side) -> float:
    """The time to the exit, from the end that has the family on its `side`."""
    return family.duration if (side == "right") == (family.sign > 0) else 0.0
