"""From the arguments of a `Plant` to its checked functions."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.space import segment_edges
from .._functions.user import Given
from .._problem.parts import (
    Parts,
    Source,
    component_count,
    declared_places,
    refuse_too_large,
    sources_of,
)
from .functions import Functions
from .state_function import StateFunction, speed_shape

#: Where nothing else tells the number of components, states up to this size are tried.
_MOST_TRIED = 16


def functions_of(plant: Any) -> Functions:
    """`plant` is a `Plant` whose shared arguments are settled."""
    if (plant.speed is None) == (plant.flux is None):
        raise ProblemError("Plant takes speed or flux. Give exactly one of them.")
    if plant.flux is not None and not callable(plant.flux):
        raise ProblemError("flux is not a function. Give f(x, state).")
    if (plant.inflow is None) == (plant.boundary is None):
        raise ProblemError(
            "Plant takes inflow, the state that enters at x = 0, or boundary, the residuals of "
            "any boundary conditions. Give exactly one of them."
        )
    sources = sources_of(plant)
    declared = segment_edges(declared_places(plant, sources), plant.length)
    n, reason = _component_count(plant, sources, declared[1] / 2)
    refuse_too_large(n, len(declared) - 1)
    parts = Parts.of(plant, checks.labels("components", plant.components, n, "z"))
    inflow, scalar = None, (None if n == 1 else False)
    if plant.inflow is not None:
        inflow = Given("inflow", plant.inflow, shapes.vector, n).constant()
        scalar = plant.inflow.ndim == 0

    def function(name: str, value: Any, shaper: shapes.Shaper) -> StateFunction:
        return StateFunction(name, value, shaper, parts.names, scalar)

    conservative = plant.flux is not None
    source_shape = shapes.vector if callable(plant.source) else shapes.number_or_vector
    return Functions(
        parts=parts,
        declared=declared,
        breakpoints=np.array(plant.breakpoints),
        inflow=inflow,
        source=function("source", plant.source, source_shape),
        flux_or_speed=(
            function("flux", plant.flux, shapes.vector)
            if conservative
            else function("speed", plant.speed, speed_shape)
        ),
        conservative=conservative,
        directions=tuple(
            function(f"{source.label}.direction", source.direction(n, reason), shapes.vector)
            for source in sources
        ),
        scalar=scalar is not False,
    )


def _component_count(plant: Any, sources: list[Source], x: float) -> tuple[int, str]:
    """n, and the argument that tells it."""
    if plant.inflow is not None:
        return max(plant.inflow.shape, default=1) or 1, f"inflow has shape {plant.inflow.shape}"
    if plant.components is not None:
        listed = isinstance(plant.components, list | tuple | np.ndarray)
        return max(len(plant.components), 1) if listed else 1, "as named in components"
    arguments = {"speed": plant.speed, "flux": plant.flux, "source": plant.source}
    arguments |= {f"{source.label}.direction": source.where.direction for source in sources}
    if not hasattr(plant.guess, "keys"):
        arguments["guess"] = plant.guess
    return component_count(
        (name, _shape_given(value, x) if callable(value) else checks.numbers(name, value).shape)
        for name, value in sorted(arguments.items(), key=lambda item: callable(item[1]))
        if value is not None
    )


def _shape_given(function: Any, x: float) -> tuple[int, ...]:
    """The shape of the result for the shortest state that the function takes."""
    for size in range(1, _MOST_TRIED + 1):
        state: Array = np.ones(size)
        with suppress(Exception), np.errstate(all="ignore"):
            return np.array(function(x, state), dtype=object).shape[:1]
    return ()
