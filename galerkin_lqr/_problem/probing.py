"""Probe a linear reading into its terms and their coefficients, or refuse it."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from .._base.checks import Array
from .._base.errors import ProblemError
from .reading import LinearReading, Reading, Term

#: Sizes of the trial states. A square shows in large ones, a dead band in small ones.
_TRIAL_SIZES = (1e-8, 1e-3, 1.0, 1e4, 1e9)
_LINEAR = 1e-9  # relative to the terms; far above the round-off of any sum that a user writes


@dataclass(frozen=True, eq=False)
class Probed:
    """``matrix @ terms``: the reading that was given as the argument `label`."""

    label: str
    terms: tuple[Term, ...]
    matrix: Array


def probed(reading: Reading) -> Probed:
    if isinstance(reading.function, LinearReading):
        reading(lambda _: 0.0)  # for the check of its size
        return Probed(reading.label, reading.function.terms, np.atleast_2d(reading.function.matrix))
    terms = _terms(reading)

    def at(values: Array) -> Array:
        known = dict(zip(terms, values.tolist(), strict=True))
        try:
            with np.errstate(all="ignore"):
                return reading(known.__getitem__)
        except (ArithmeticError, ValueError, KeyError) as error:
            if isinstance(error, ProblemError):
                raise
            _refuse(reading, "it has no value for some states, or reads other things for them")

    constant = at(np.zeros(len(terms)))
    if not np.isfinite(constant).all():
        _refuse(reading, "it is not finite when the state is zero")
    if constant.any():
        _refuse(reading, f"it is {constant[constant != 0][0]:g}, not 0, when the state is zero")
    matrix = np.reshape([at(unit) for unit in np.eye(len(terms))], (len(terms), len(constant))).T
    # Each term is tried alone too, since a large coefficient on another could hide its bend.
    mixed = np.cos(1 + 2.4 * np.arange(len(terms)))
    trials = [size * sign * mixed for size in _TRIAL_SIZES for sign in (1, -1)]
    for state in [*trials, *(-2.7 * np.eye(len(terms)))]:
        misfit = np.abs(at(state) - matrix @ state)
        if not np.all(misfit <= _LINEAR * (np.abs(matrix) @ np.abs(state))):
            _refuse(reading, "it is not a sum of constants times what it reads")
    return Probed(reading.label, tuple(terms), matrix)


def _terms(reading: Reading) -> list[Term]:
    """What it reads. The values are unequal and positive, so that most functions can be called."""
    values: dict[Term, float] = {}
    with np.errstate(all="ignore"):
        return reading.terms(lambda term: values.setdefault(term, 0.6 + 0.3 / (1 + len(values))))


def _refuse(reading: Reading, cause: str) -> NoReturn:
    raise ProblemError(
        f"{reading.label} is not linear: {cause}. A Problem is in deviations from a steady state. "
        "Linearize the reading, or state the plant in absolute values as a gl.Plant."
    ) from None
