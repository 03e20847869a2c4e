"""Readings: the user's functions of `s`, the plant at an instant.

A reading asks `s` for *terms*: values at points, integrals, lumped states and inputs. Whoever
evaluates it supplies a *lookup* that gives each term's number. So the same reading can be probed
into a matrix, differentiated at a steady state, or run inside a simulation.
"""

import difflib
import re
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.piecewise import Piecewise
from .._functions.space import Side, segment_edges
from .._functions.user import Given, accepted

Kind = Literal["component", "lumped state", "control", "disturbance"]

#: Shares of an integral's range at which its weight is sampled, to tell it from other weights.
_FINGERPRINT = (0.2113, 0.6180)


@dataclass(frozen=True)
class Value:
    """A component at x. `side` is None where the user gave none, and always at the two ends."""

    component: int
    x: float
    side: Side | None


@dataclass(frozen=True, eq=False)
class Integral:
    """``∫ weight(x) component(x) dx``. `weight` is zero outside the range and jumps at `places`."""

    component: int
    weight: Piecewise
    places: tuple[float, ...]


@dataclass(frozen=True)
class Scalar:
    """A lumped state, a control or a disturbance. `Names.find` gives its kind and index."""

    name: str


Term = Value | Integral | Scalar
Lookup = Callable[[Term], Any]


class Names:
    """What a reading may ask for. Equal requests give equal terms, so terms can key a dict."""

    def __init__(self, length: float, by_kind: dict[Kind, Sequence[str]]) -> None:
        self.length, self.by_kind = length, by_kind
        self._homes: dict[str, list[tuple[Kind, int]]] = {}
        for kind, names in by_kind.items():
            for index, name in enumerate(names):
                self._homes.setdefault(name, []).append((kind, index))
        self._terms: dict[Any, Any] = {}

    def find(self, name: Any) -> tuple[Kind, int]:
        homes = self._homes.get(name, []) if isinstance(name, str) else []
        if len(homes) > 1:
            raise ProblemError(
                f"{name!r} names a {homes[0][0]} and also a {homes[1][0]}. Rename one of them."
            )
        if not homes:
            raise ProblemError(f"there is nothing named {name!r}. {suggestion(name, self._homes)}")
        return homes[0]

    def value(self, component: int, x: Any, side: Any) -> Value:
        plain = isinstance(x, float | int) and isinstance(side, str | None)
        if plain and (component, x, side) in self._terms:
            return self._terms[component, x, side]
        name = f"s.{self.by_kind['component'][component]}(x)"
        place = self._position(f"{name}: x", x)
        inner = {0: "right", self.length: "left"}.get(place)
        if side is not None:
            checks.choice(f"{name}: the side", side, (inner,) if inner else ("left", "right"))
        term = Value(component, place, None if inner else side)
        if plain:
            self._terms[component, x, side] = term
        return term

    def integral(self, component: int, start: Any, end: Any, weight: Any, call: Any) -> Integral:
        """`call` tells apart the weighted integrals of one evaluation, whose lambdas are new."""
        numbers = start, end, weight
        if not all(isinstance(number, float | int | None) for number in numbers):
            return self._integral(component, start, end, weight, call)
        if (component, numbers) not in self._terms:
            self._terms[component, numbers] = self._integral(component, start, end, weight, call)
        return self._terms[component, numbers]

    def _integral(self, component: int, start: Any, end: Any, weight: Any, call: Any) -> Integral:
        name = f"s.{self.by_kind['component'][component]}.integral"
        start = self._position(f"{name}: start", start)
        end = self.length if end is None else self._position(f"{name}: end", end)
        if end - start <= 4 * checks.SAME_PLACE * self.length:
            raise ProblemError(f"{name} runs from {start:g} to {end:g}. Give start < end.")
        given = Given(f"{name}: weight", 1.0 if weight is None else weight, shapes.vector, 1)
        if callable(weight):
            samples = given(start + (end - start) * np.array(_FINGERPRINT))
            key = (component, start, end, call, *samples.ravel().tolist())
        else:
            key = (component, start, end, given.constant().item())
        if key not in self._terms:
            # Sampled at once, since a lambda's variables may have changed by a later time.
            result = given.within(start, end).fit(segment_edges([start, end], self.length))
            function = accepted(given.name, result)[0]
            self._terms[key] = Integral(component, function, (start, end, *result.jumps))
        return self._terms[key]

    def _position(self, name: str, x: Any) -> float:
        place = checks.positions(name, checks.number(name, x), self.length).item()
        margin = checks.SAME_PLACE * self.length
        return 0.0 if place <= margin else self.length if place >= self.length - margin else place


def suggestion(name: Any, known: Any) -> str:
    """The nearest of the `known` names, and the list of them."""
    known = list(known)
    by_lower_case = {text.lower(): text for text in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    shown = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    return f"{guess}The names are {shown or 'none'}."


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

    def __call__(self, s: Any) -> Array:
        return self.matrix @ np.array([s[term] for term in self.terms], dtype=float)


def places_of(terms: Sequence[Term]) -> list[float]:
    """The positions that have to be edges for these terms to be read."""
    values = [term.x for term in terms if isinstance(term, Value)]
    return values + [x for term in terms if isinstance(term, Integral) for x in term.places]
