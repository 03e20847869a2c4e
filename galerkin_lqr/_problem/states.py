"""A state as the user gives it: a profile, and the lumped states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.piecewise import Piecewise
from .._functions.user import Given, profile
from .._system.layout import Layout
from .readings.terms import suggestion

LumpedStates = ArrayLike | Mapping[str, float]


def waves(name: str, value: Any, layout: Layout) -> Piecewise:
    """The argument `name`, a profile in the user's components, as waves."""
    return layout.profile_in_waves(profile(name, value, layout.n, layout.edges))


def lumped_states(value: LumpedStates, names: Sequence[str]) -> Array:
    """From a number for all, a number for each, or a dict in which those left out are zero."""
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise ProblemError(f"lumped has no state {key!r}. {suggestion(key, names)}")
        return np.array([checks.number(f"lumped[{key!r}]", value.get(key, 0)) for key in names])
    if not names and checks.numbers("lumped", value).size <= 1:
        return np.zeros(0)
    return Given("lumped", value, shapes.number_or_vector, len(names)).constant()
