"""The steady state from which a linearized problem's variables are deviations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .._functions.space import quadrature
from .parts import Parts
from .readings.reading import LinearReading, Reading
from .readings.terms import Integral, Scalar, Term


@dataclass(frozen=True, eq=False)
class SteadySignals:
    """The absolute values of the controls and of the samples, each in its own order."""

    controls: Array
    samples: Array


@dataclass(frozen=True, eq=False)
class Origin:
    """It is an argument of `Problem`, so that `dataclasses.replace` passes it on."""

    profile: Piecewise
    #: The lumped states, the controls and the disturbances, by name.
    scalars: Mapping[str, float]
    #: The controls' names may repeat, so they are also kept in order.
    controls: tuple[tuple[str, float], ...]
    #: The plant's `inflow`; None if it has `boundary`.
    inflow: Array | None = None

    def signals(self, parts: Parts) -> SteadySignals:
        """A control that the plant did not have is zero. A new sensor reads the steady state."""
        names = parts.names.by_kind["control"]
        controls = [self.scalars.get(name, 0.0) for name in names]
        if tuple(names) == tuple(name for name, _ in self.controls):
            controls = [value for _, value in self.controls]
        samples = [self._read(reading) for _, reading in parts.sensors]
        return SteadySignals(np.array(controls), np.array(samples))

    def targets(self, parts: Parts) -> Array:
        """A new target reads the steady state too."""
        return np.array([self._read(reading) for reading in parts.targets.values()])

    def _read(self, reading: Reading) -> float:
        if isinstance(reading.function, LinearReading) and reading.function.steady is not None:
            return reading.function.steady
        return float(reading(self._lookup).item())

    def _lookup(self, term: Term) -> float:
        if isinstance(term, Scalar):
            return self.scalars.get(term.name, 0.0)
        if term.component >= self.profile.shape[0]:
            return 0.0
        component = self.profile[term.component]
        if isinstance(term, Integral):
            x, w = quadrature(term.weight.space, component.space)
            return float(w @ (term.weight(x).ravel() * component(x)))
        return float(component(np.array(term.x), term.side or "left"))
