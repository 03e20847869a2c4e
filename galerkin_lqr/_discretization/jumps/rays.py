"""The characteristics across which the kernel S jumps, followed back in time.

For x in one family and y in another, let ``σ = |v(x)| |v(y)| S(x, y)``, in scaled waves. A
characteristic keeps its *lag*: the time from x to its exit, less the time from y to its exit. A
*ray* is one across which σ jumps. Its *height* is σ at a larger lag, less σ at a smaller one.

- Along a ray, the height changes as ``Φ(x)ᵀ height Φ(y)``, with each family's own coupling.
- Where x reaches its entry, the ray goes on from each exit that feeds it, with the height
  ``(Γ − H taps)ᵀ height``. Likewise for y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, with_places
from ..._system.system import System
from .characteristics import CharacteristicFamily

#: A ray that has fallen to this share of its strength is let go. The error that it leaves in the
#: gain is below that of the kernel's kinks at any degree that can be solved.
FAINT = 1e-4
SAME_TIME = 1e-9  # of the crossing time
#: A ray passes two junctions in a corner, and two more at a sliver of a segment. One that passes
#: more in no time is going round a loop too quick for any mesh.
_MOST_AT_ONCE = 4
_PATH_DEGREE = 23  # The height is a product of two transitions, and so needs more than they have.


class RayPoints(NamedTuple):
    x: Array
    y: Array
    speeds: Array  # |v(x)| and |v(y)|
    height: Array


@dataclass(frozen=True, eq=False)
class Ray:
    """A ray within one pair of families. S is symmetric, so it stands for its mirror image."""

    first: CharacteristicFamily
    second: CharacteristicFamily
    #: The times to the two exits where it starts, and its height there.
    starts: tuple[float, float]
    height: Array
    #: The relative gap between the speeds at its source.
    gap: float = 1.0
    #: The largest strength among the rays that it came from.
    origin: float = 0.0
    #: What sources on the way have added to the height, as a function of x.
    fed: Piecewise | None = None

    @property
    def lag(self) -> float:
        return self.starts[0] - self.starts[1]

    @property
    def ahead(self) -> tuple[float, float]:
        """The times from its start back to the two entries."""
        return self.first.duration - self.starts[0], self.second.duration - self.starts[1]

    @property
    def duration(self) -> float:
        return min(self.ahead)

    @cached_property
    def strength(self) -> float:
        return float(np.linalg.norm(self.height))

    @cached_property
    def peak(self) -> float:
        """The larger of its strengths at the two ends."""
        return max(self.strength, float(np.linalg.norm(self.end.height)))

    @cached_property
    def end(self) -> "RayPoints":
        """Where it reaches an entry."""
        return RayPoints(*(part[0] for part in self.at(np.array([self.duration]))))

    def at(self, t: Array) -> "RayPoints":
        """Where it is at times t back from its start."""
        x, y, speeds, height = np.split(self.path(t), [1, 2, 4], axis=1)
        return RayPoints(x[:, 0], y[:, 0], speeds, height.reshape(-1, *self.height.shape))

    @cached_property
    def path(self) -> Piecewise:
        """The entries of `RayPoints` side by side, as functions of time."""
        sides = list(zip((self.first, self.second), self.starts, strict=True))
        left, right = (family.transition(start) for family, start in sides)
        cuts = [
            family.cuts(self.fed or family.transition(start)) - start for family, start in sides
        ]

        def points(t: Array) -> Array:
            x, y = (family.place(start + t) for family, start in sides)
            height = left(x) @ self.height @ right(y).mT + (self.fed(x) if self.fed else 0)
            speeds = self.first.speed(x), self.second.speed(y)
            return np.column_stack([x, y, *speeds, height.reshape(len(t), -1)])

        edges = with_places(np.array([0, self.duration]), np.concatenate(cuts))
        return Piecewise.interpolate(Space.uniform(edges, _PATH_DEGREE), points)

    def mirrored(self) -> "Ray":
        starts, height = self.starts[::-1], -self.height.T
        return replace(self, first=self.second, second=self.first, starts=starts, height=height)


def resolved(width: Array | float, blur: float) -> Array:
    """The share that a mesh sees of a feature, for their relative widths: none of a thin one."""
    return np.square(width) / (np.square(width) + blur**2)


_Rays = dict[tuple[CharacteristicFamily, CharacteristicFamily, float], Ray]


class RayTracer:
    """Follows the strongest ray first. Rays that coincide are added up before they go on."""

    def __init__(self, system: System, families: list[CharacteristicFamily], passes: Array) -> None:
        """`passes` is ``Γ − H taps``."""
        scales = np.tile(system.scales, system.segments)
        self._passes = scales[:, None] * passes / scales
        self._families = families
        self._family_of = np.zeros(len(scales), int)
        for number, family in enumerate(families):
            self._family_of[family.channels] = number
        self._instant = SAME_TIME * system.crossing_time
        self._lags: dict[tuple[CharacteristicFamily, CharacteristicFamily], list[float]] = {}
        self._waiting: _Rays = {}

    def start(self, ray: Ray, passed: int = 0) -> None:
        """Take in a ray. One that only touches a corner goes on at once, to meet its like."""
        if ray.duration > self._instant:
            _add(self._waiting, self._in_order(ray))
        elif passed < _MOST_AT_ONCE:
            self._pass_on(ray, passed)

    def follow(self, crossings: int) -> list[Ray]:
        """The rays, as far as they get by crossing that many pairs of families in all."""
        found: _Rays = {}
        while crossings and self._waiting:
            ray = self._waiting.pop(max(self._waiting, key=lambda key: self._waiting[key].strength))
            if ray.strength > FAINT * ray.origin:
                crossings -= 1
                _add(found, ray)
                origin = max(ray.origin, ray.strength)
                self._pass_on(replace(ray, height=ray.end.height, origin=origin))
        return list(found.values())

    def _pass_on(self, ray: Ray, passed: int = 0) -> None:
        """Through the junction at the end of a ray, which is given with the height it has there."""
        if ray.ahead[0] > ray.ahead[1]:
            ray = ray.mirrored()  # so that it is x that has reached its entry
        rows, starts = self._passes[ray.first.channels], (0.0, ray.starts[1] + ray.duration)
        for number in np.unique(self._family_of[rows.any(axis=0)]):
            family = self._families[number]
            height = rows[:, family.channels].T @ ray.height
            self.start(replace(ray, first=family, starts=starts, height=height), passed + 1)

    def _in_order(self, ray: Ray) -> Ray:
        """The ray or its mirror image, with the very lag of any other that it coincides with."""
        if (ray.first.channels[0], -ray.lag) > (ray.second.channels[0], ray.lag):
            ray = ray.mirrored()
        known = self._lags.setdefault((ray.first, ray.second), [0.0])
        lag = next((lag for lag in known if abs(lag - ray.lag) <= self._instant), ray.lag)
        if lag not in known:
            known.append(lag)
        if ray.first is ray.second and not lag:
            # The diagonal is its own mirror image, which cancels the symmetric part.
            ray = replace(ray, height=(ray.height - ray.height.T) / 2)
        return replace(ray, starts=(max(lag, 0.0), max(-lag, 0.0)))


def _add(rays: _Rays, ray: Ray) -> None:
    key = ray.first, ray.second, ray.lag
    if other := rays.get(key):
        gap = ray.gap if ray.strength > other.strength else other.gap
        origin = max(ray.origin, other.origin)
        ray = replace(ray, height=ray.height + other.height, gap=gap, origin=origin)
    rays[key] = ray
