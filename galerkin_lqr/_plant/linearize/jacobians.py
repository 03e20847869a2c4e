"""Derivatives at a steady state, checked to exist."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError, warn
from ..._functions.derivatives import bulk, jacobian
from ..._problem.readings.reading import LinearReading, Reading
from ..conditions import of_reading
from ..steady.state import SteadyState
from ..terms import Values

#: A kink matters if the steady state stays on it for this share of the length. Where it only passes
#: through one, as through a row of a table, the slope jumps and the linear model holds.
_STRETCH = 0.01


@dataclass(frozen=True, eq=False)
class Differentiator:
    """It remembers the kinks that it meets, to warn of each function once."""

    steady: SteadyState
    kinked_readings: set[str] = field(default_factory=set)
    #: For each function and the term that was varied, or None for the state: has x a kink?
    visited: dict[tuple[str, int | None], dict[float, bool]] = field(default_factory=dict)

    def along(
        self,
        name: str,
        x: Array,
        function: Callable[[Array], Array],
        at: Array,
        scales: Array,
        hidden: Array | float = 0.0,
        term: int | None = None,
    ) -> Array:
        """The slopes at each position, of a function that takes and gives a row for each."""
        slopes, _, kinks = jacobian(function, at, scales, hidden)
        found = zip(x.tolist(), np.ravel(kinks.any(axis=(1, 2))).tolist(), strict=True)
        self.visited.setdefault((name, term), {}).update(found)
        if not np.isfinite(slopes).all():
            raise _no_derivative(name, f" at x = {x[np.argwhere(~np.isfinite(slopes))[0, 0]]:.6g}")
        return slopes

    def by_term(
        self, name: str, x: Array, function: Callable[[Array, Values], Array], j: int
    ) -> Array:
        """The slope of ``function(states, values)`` by term j, which is the same at all x."""
        steady = self.steady
        states, values = steady.states(x), steady.values
        hidden = bulk(lambda y: function(y, values), states, steady.scales)
        at, size = np.full((len(x), 1), values.array[j]), steady.sizes[[j]]
        slopes = self.along(
            name, x, lambda t: function(states, values.changed([j], t[0])), at, size, hidden, j
        )
        return slopes[..., 0]

    def by_terms(self, name: str, function: Callable[[Values], Array]) -> Array:
        """The slopes of a vector by all terms."""
        values = self.steady.values
        here = function(watched := values.watched())
        matrix, read = np.zeros((len(here), len(values.array))), watched.asked()
        if read:
            slopes, _, kinks = jacobian(
                lambda t: function(values.changed(read, t[0]))[None],
                values.array[None, read],
                self.steady.sizes[read],
            )
            matrix[:, read] = slopes[0]
            if kinks.any():
                self.kinked_readings.add(name)
        if not np.isfinite(matrix).all():
            raise _no_derivative(name, "")
        return matrix

    def reading(self, reading: Reading, size: int = 1) -> LinearReading:
        return self.as_reading(self.by_terms(reading.label, of_reading(reading, size).residual))

    def as_reading(self, matrix: Array) -> LinearReading:
        used, items = np.flatnonzero(matrix.any(axis=0)), self.steady.equations.terms.items
        return LinearReading(tuple(items[j] for j in used), matrix[:, used])

    def warn_of_kinks(self) -> None:
        places = dict.fromkeys(sorted(self.kinked_readings), "")
        for (name, _), visited in self.visited.items():
            for kinked, group in groupby(sorted(visited), visited.__getitem__):
                run = list(group)
                if kinked and run[-1] - run[0] > _STRETCH * self.steady.equations.length:
                    places.setdefault(name, f" from x = {run[0]:.4g}")
        for name, place in places.items():
            warn(
                f"{name} has a kink at the steady state{place}, so no one linear model holds. The "
                "slope for a state that grows in size is used. Smooth the kink."
            )


def _no_derivative(name: str, place: str) -> ProblemError:
    return ProblemError(
        f"{name} has no derivative at the steady state{place}. Make it smooth and finite near "
        "that state."
    )
