"""Readings: the user's functions of `s`, the plant at an instant.

A reading asks `s` for *terms*: values at points, integrals, lumped states and inputs. Whoever
evaluates it supplies a *lookup* that gives each term's number. So the same reading can be probed
into a matrix, differentiated at a steady state, or run inside a simulation.
"""

import re
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.space import Side
from .terms import Lookup, Names, Scalar, Term


class Instant:
    """The `s` of a reading. Its own attributes are mangled, to leave every name to the user.

    `integrals` counts those of one evaluation. Whoever uses an instant again must clear it.
    """

    def __init__(
        self, names: Names, lookup: Lookup, label: str, integrals: dict[int, int] | None = None
    ) -> None:
        self.__state = _State(names, lookup, label, {} if integrals is None else integrals)

    def __getitem__(self, name: Any) -> Any:
        state = self.__state
        if isinstance(name, Term):  # A `LinearReading` asks for its terms as they are.
            return state.lookup(name)
        kind, index = state.names.find(name)
        return _Component(state, index) if kind == "component" else state.lookup(Scalar(name))

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Instant__")):
            raise AttributeError(name)
        # Kept as an attribute, since a source may ask again in each of a thousand cells.
        found = self.__dict__[name] = self[name]
        return found


@dataclass
class _State:
    names: Names
    lookup: Lookup
    label: str
    integrals: dict[int, int]


class _Component:
    def __init__(self, state: _State, index: int) -> None:
        self._state, self._index = state, index

    def __call__(self, x: float, side: Side | None = None) -> Any:
        return self._state.lookup(self._state.names.value(self._index, x, side))

    def integral(self, start: float = 0, end: float | None = None, weight: Any = None) -> Any:
        state = self._state
        state.integrals[self._index] = state.integrals.get(self._index, 0) + 1
        call = state.label, state.integrals[self._index]
        return state.lookup(state.names.integral(self._index, start, end, weight, call))

    def _refuse_as_number(self, *_: Any) -> Any:
        name = self._state.names.by_kind["component"][self._index]
        raise ProblemError(
            f"s.{name} is a profile, not a number. Write s.{name}(x) or s.{name}.integral()."
        )

    __float__ = __neg__ = __abs__ = __pow__ = __getitem__ = _refuse_as_number
    __add__ = __sub__ = __mul__ = __truediv__ = _refuse_as_number
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _refuse_as_number


@dataclass(frozen=True, eq=False)
class Reading:
    """The user's `function`, given as the argument `label`. `single` demands one number."""

    label: str
    function: Callable[[Any], Any]
    names: Names
    single: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(
                f"{self.label} is {reprlib.repr(self.function)}. Give a function of s, such as "
                f"lambda s: s[{self.names.by_kind['component'][0]!r}](0)."
            )
        checks.takes(self.label, self.function, "s")

    def __call__(self, lookup: Lookup) -> Array:
        """Its values as a vector, finite or not. The function's own exceptions pass."""
        try:
            result = self.function(Instant(self.names, lookup, self.label))
            values = _as_floats(result)
        except ProblemError as error:
            raise ProblemError(f"In {self.label}, {error}") from None
        except Exception as error:
            if isinstance(error, TypeError) and re.search(
                r"float\d*' object is not call", str(error)
            ):
                raise ProblemError(
                    f"In {self.label}, a number is called with a position. A lumped state, a "
                    "control or a disturbance is read as s.name, and a component as s.name(x)."
                ) from error
            error.add_note(f"This arose in the function given as {self.label}.")
            raise
        if self.single and len(values) != 1:
            raise ProblemError(f"{self.label} gives {len(values)} numbers. Return one.")
        return values

    def terms(self, lookup: Lookup) -> list[Term]:
        """The terms that it reads when they have the values of `lookup`, each once."""
        seen: dict[Term, Any] = {}
        self(lambda term: seen.setdefault(term, lookup(term)))
        return list(seen)


def _as_floats(result: Any) -> Array:
    if isinstance(result, _Component):
        float(result)
    if isinstance(result, float):
        return np.array([result])
    items = result if isinstance(result, list | tuple) else np.ravel(result)
    if all(isinstance(item, float) for item in items):
        return np.array(items)
    if any(isinstance(item, bool | np.bool_) for item in items):
        raise ProblemError("the result is True or False. For a == b, return the residual a - b.")
    if any(isinstance(item, complex) for item in items):  # A negative number to a power, say.
        return np.full(len(items), np.nan)
    try:
        if not any(isinstance(item, str) for item in items):
            return np.array([float(item) for item in items])
    except TypeError:
        pass
    raise ProblemError(f"the result is {reprlib.repr(result)}. Return a number, or a list of them.")


@dataclass(frozen=True, eq=False)
class LinearReading:
    """``matrix @ terms``, as a function of `s`: what a plant's reading is linearized to."""

    terms: tuple[Term, ...]
    matrix: Array
    #: For a sensor: what the plant's own reading gives at the steady state.
    steady: float | None = None

    def __call__(self, s: Any) -> Array:
        return self.matrix @ np.array([s[term] for term in self.terms], dtype=float)
