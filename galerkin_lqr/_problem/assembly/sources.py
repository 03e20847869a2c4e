"""The directions of actuators, disturbances and links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions import shapes
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, nearest, sum_space
from ..._functions.user import Computed, Given, accepted
from ..._system.layout import Port
from ..actuators import Boundary, Input, Patch, Point
from ..parts import Source


@dataclass(frozen=True, eq=False)
class Direction:
    """A source's direction in the user's components: n numbers, unless it varies along a patch."""

    source: Source
    given: Given

    @classmethod
    def of(cls, source: Source, n: int, reason: str) -> "Direction":
        """`reason` says what set n."""
        where, name = source.where, f"{source.label}.direction"
        value = source.direction(n, reason)
        given = Given(name, value, shapes.vector, n)
        if callable(value) and isinstance(where, Boundary) and not isinstance(value, Computed):
            raise ProblemError(f"{name} is a function. A Boundary takes {n} number(s).")
        if callable(value) and not isinstance(where, Patch):
            at = where.x if isinstance(where, Point) else 0.0
            given = Given(name, given(np.array([at]))[0], shapes.vector, n)
        return cls(source, given)

    @property
    def varies(self) -> bool:
        return callable(self.given.value)

    def span(self, edges: Array) -> tuple[float, ...]:
        """Its places, each moved onto the edge that stands for it."""
        return tuple(float(edges[nearest(edges, x)]) for x in self.source.places)

    def jumps(self, edges: Array) -> list[float]:
        return self.given.within(*self.span(edges)).fit(edges).jumps if self.varies else []

    def port(self, name: str, edges: Array) -> Port:
        kinds = {Patch: "patch", Point: "point", Boundary: "boundary", Input: "input"}
        kind = next(text for cls, text in kinds.items() if isinstance(self.source.where, cls))
        return Port(name, kind, self.span(edges))


def patch_matrix(directions: Sequence[Direction], edges: Array, n: int) -> Piecewise:
    """A column for each source: its direction on its patch, and zero elsewhere or if it is none."""
    fits = {
        j: accepted(d.given.name, d.given.within(*d.span(edges)).fit(edges))
        for j, d in enumerate(directions)
        if d.varies
    }

    def columns(x: Array) -> Array:
        values = np.zeros((len(x), n, len(directions)))
        for j, direction in enumerate(directions):
            if isinstance(direction.source.where, Patch):
                start, end = direction.span(edges)
                inside = (start < x) & (x < end)
                values[inside, :, j] = (
                    fits[j](x[inside]) if j in fits else direction.given.constant()
                )
        return values

    space = sum_space(Space.uniform(edges, 0), *(function.space for function in fits.values()))
    return Piecewise.interpolate(space, columns)
