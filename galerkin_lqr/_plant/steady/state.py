"""A steady state that has been found: its profile, its terms and their sizes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError, warn
from ..._functions.piecewise import Piecewise
from ..equations import Equations, without_undershoot
from ..start import Start
from ..terms import Values
from .marching import inlet, march
from .newton import Iterate

#: The relative error past which a steady state gets a warning.
_PROMISED = 1e-8
#: The share of its size by which the profile's fit may take a component below zero.
_FIT_UNDERSHOOT = 1e-9


@dataclass(frozen=True, eq=False)
class SteadyState:
    equations: Equations
    values: Values
    profile: Piecewise
    #: The size of each component, and of each term.
    scales: Array
    sizes: Array

    @classmethod
    def marched(cls, equations: Equations, start: Start) -> Self:
        entering, values, scales = inlet(equations, start)
        result, scales = march(equations, entering, values, scales)
        _warn_if_rough(result.error, result.worst_place)
        profile, terms = result.function, equations.terms
        array = terms.of_profile(profile.space) @ profile.coefficients.ravel()
        array[terms.scalars], array[terms.left[0]] = start.scalars, entering
        return cls._sized(equations, array, profile, np.append(scales, np.abs(start.scalars)))

    @classmethod
    def of(cls, iterate: Iterate) -> Self:
        mesh, equations = iterate.mesh, iterate.mesh.equations
        errors = iterate.errors().max(axis=1) * np.sqrt(mesh.space.widths / equations.length)
        _warn_if_rough(errors.max(), mesh.space.centres[errors.argmax()])
        backwards = ~(iterate.speeds() > 0).all(axis=1)
        if equations.inflow is not None and backwards.any():
            place = np.append(0, mesh.x)[backwards.argmax()]
            raise SolveError(
                f"There is no steady state beyond x = {place:.6g}: a speed is not positive, and "
                "inflow is for one-way flow. Change the controls, or give boundary= in its place."
            )
        array = mesh.values(iterate.u).array.copy()
        return cls._sized(equations, array, mesh.profile(iterate.u), iterate.scales)

    @classmethod
    def _sized(cls, equations: Equations, array: Array, profile: Piecewise, sizes: Array) -> Self:
        """`sizes` are those of the components, and then of the scalars."""
        terms = equations.terms
        scales, scalars = np.split(np.where(sizes > 0, sizes, 1.0), [terms.n])
        swings = [source.size for source in equations.parts.disturbances]
        scalars[terms.disturbances] = np.maximum(swings, np.abs(array[terms.disturbances]))
        return cls(equations, Values(terms, array), profile, scales, terms.sizes(scales, scalars))

    @property
    def controls(self) -> Array:
        return self.values.array[self.equations.terms.controls]

    @property
    def cells(self) -> int:
        return len(self.profile.space.widths)

    def states(self, x: Array) -> Array:
        return without_undershoot(self.profile(x), _FIT_UNDERSHOOT * self.scales)


def _warn_if_rough(error: float, place: float) -> None:
    if not error < _PROMISED:
        warn(
            f"The steady state is resolved only to about {error:.0e}, worst near x = {place:.6g}. "
            "List the jumps and kinks of the plant in breakpoints."
        )
