"""Derivatives at a steady state, checked to exist."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError, warn
from .._problem.reading import LinearReading, Reading
from .conditions import of_reading
from .derivatives import bulk, jacobian
from .steady import SteadyState
from .terms import Values


@dataclass(frozen=True, eq=False)
class Differentiator:
    """It remembers the kinks that it meets, to warn of each function once."""

    steady: SteadyState
    kinks: dict[str, str] = field(default_factory=dict)

    def along(
        self,
        name: str,
        x: Array,
        function: Callable[[Array], Array],
        at: Array,
        scales: Array,
        hidden: Array | float = 0.0,
    ) -> Array:
        """The slopes at each position, of a function that takes and gives a row for each."""
        slopes, _, kinks = jacobian(function, at, scales, hidden)
        kinked = x[kinks.any(axis=(1, 2))]
        if len(kinked) > 2 and np.ptp(kinked) > 0.01 * self.steady.equations.length:
            self.kinks.setdefault(name, f" from x = {kinked.min():.4g}")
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
            name, x, lambda t: function(states, values.changed([j], t[0])), at, size, hidden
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
                self.kinks.setdefault(name, "")
        if not np.isfinite(matrix).all():
            raise _no_derivative(name, "")
        return matrix

    def reading(self, reading: Reading, size: int = 1) -> LinearReading:
        return self.as_reading(self.by_terms(reading.label, of_reading(reading, size).residual))

    def as_reading(self, matrix: Array) -> LinearReading:
        used, items = np.flatnonzero(matrix.any(axis=0)), self.steady.equations.terms.items
        return LinearReading(tuple(items[j] for j in used), matrix[:, used])

    def warn_of_kinks(self) -> None:
        for name, place in self.kinks.items():
            warn(
                f"{name} has a kink at the steady state{place}, so no one linear model holds. The "
                "slope for a state that grows in size is used. Smooth the kink."
            )


def _no_derivative(name: str, place: str) -> ProblemError:
    return ProblemError(
        f"{name} has no derivative at the steady state{place}. Make it smooth and finite near "
        "that state."
    )
