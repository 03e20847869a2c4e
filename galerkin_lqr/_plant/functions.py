"""The functions of a nonlinear plant, checked and bound to its names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE
from .._functions.derivatives import FORWARD, forward_slopes
from .._problem.actuators import AnyActuator
from .._problem.parts import Parts
from .._problem.readings.terms import Lookup
from .state_function import StateFunction


@dataclass(frozen=True, eq=False)
class Functions:
    """``y_t + flux(x, y)_x = forcing`` if conservative, else ``y_t + speed y_x = forcing``.

    Positions are vectors, and states have a row for each position. The *sources* are the
    actuators, the disturbances and the links; each pushes by its amplitude times its direction.
    """

    parts: Parts
    #: The ends, the breakpoints, the joints, and where the sources act.
    declared: Array
    breakpoints: Array
    #: None where `parts.boundary` stands in its place.
    inflow: Array | None
    source: StateFunction
    flux_or_speed: StateFunction
    conservative: bool
    directions: tuple[StateFunction, ...]
    #: Whether the user sees the state as a float.
    scalar: bool

    @property
    def length(self) -> float:
        return self.parts.names.length

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.parts.names.by_kind["component"])

    @cached_property
    def wheres(self) -> list[AnyActuator]:
        return [source.where for source in self.parts.sources]

    def beside(self, x: Array) -> tuple[Array, Array]:
        """Positions in the domain just left and right of x, clear of any jump there."""
        margin = 2 * SAME_PLACE * self.length
        inside = margin, self.length - margin
        return np.clip(x - margin, *inside), np.clip(x + margin, *inside)

    def matrices(self, x: Array, states: Array, lookup: Lookup, scales: Array) -> Array:
        """The matrices of speeds; from a flux, to about seven digits."""
        if not self.conservative:
            here = self.flux_or_speed(x, states, lookup)
            return here if here.ndim == 3 else here[..., None] * np.eye(len(scales))
        return forward_slopes(lambda y: self.flux_or_speed(x, y, lookup), states, FORWARD * scales)
