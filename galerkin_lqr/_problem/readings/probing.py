"""Probe a linear reading into its terms and their coefficients, or refuse it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from .reading import LinearReading, Reading
from .terms import Term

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
        with _refusing_failures(reading):
            return reading(dict(zip(terms, values.tolist(), strict=True)).__getitem__)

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
    with _refusing_failures(reading):
        return reading.terms(lambda term: values.setdefault(term, 0.6 + 0.3 / (1 + len(values))))


@contextmanager
def _refusing_failures(reading: Reading) -> Iterator[None]:
    """A linear function has a value for every state, and reads the same terms for each."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ProblemError:
        raise
    except KeyError as error:
        if not isinstance(error.args[0], Term):
            raise
        _refuse(reading, "what it reads depends on the state")
    except (ArithmeticError, ValueError) as error:
        _refuse(reading, f"it has no value for some states ({type(error).__name__}: {error})")


def _refuse(reading: Reading, cause: str) -> NoReturn:
    raise ProblemError(
        f"{reading.label} is not linear: {cause}. A Problem is in deviations from a steady state. "
        "Linearize the reading, or state the plant in absolute values as a gl.Plant."
    ) from None
