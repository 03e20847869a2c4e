"""What a reading can ask for, and the names by which it asks."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._base import checks
from ..._base.errors import ProblemError
from ..._base.tolerances import SAME_PLACE
from ..._functions import shapes
from ..._functions.piecewise import Piecewise
from ..._functions.space import Side, segment_edges
from ..._functions.user import Given, accepted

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
        if end - start <= 4 * SAME_PLACE * self.length:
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
        margin = SAME_PLACE * self.length
        return 0.0 if place <= margin else self.length if place >= self.length - margin else place


def suggestion(name: Any, known: Any) -> str:
    """The nearest of the `known` names, and the list of them."""
    known = list(known)
    by_lower_case = {text.lower(): text for text in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    shown = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    return f"{guess}The names are {shown or 'none'}."


def places_of(terms: Sequence[Term]) -> list[float]:
    """The positions that have to be edges for these terms to be read."""
    values = [term.x for term in terms if isinstance(term, Value)]
    return values + [x for term in terms if isinstance(term, Integral) for x in term.places]
