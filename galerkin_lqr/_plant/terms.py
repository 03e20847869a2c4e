"""Every number that the plant's functions can ask `s` for, kept in one vector."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.derivatives import quick_jacobian
from .._functions.space import Side, Space, dense, nearest
from .._problem.readings.reading import Reading
from .._problem.readings.terms import Integral, Lookup, Names, Scalar, Term, Value


class Terms:
    """The lumped states, controls and disturbances; what is `read`; the state beside each edge.

    At an end, readings see the *outer* value. A `Point` there acts between it and the inner one.
    """

    def __init__(self, names: Names, read: Iterable[Term], edges: Array) -> None:
        self.names, self.edges = names, edges
        self.n = n = len(names.by_kind["component"])
        groups = [names.by_kind[kind] for kind in ("lumped state", "control", "disturbance")]
        ends = np.cumsum([0, *map(len, groups)])
        self.lumped, self.controls, self.disturbances = map(slice, ends[:-1], ends[1:])
        self.inputs, self.scalars = slice(ends[1], ends[3]), slice(0, ends[3])
        self.items: list[Term] = [Scalar(name) for group in groups for name in group]
        self.index = {term: j for j, term in enumerate(self.items)}
        #: The terms that the user's functions read.
        self.read = [self._add(term) for term in read]

        def state(x: float, side: Side | None) -> list[int]:
            return [self._add(Value(i, x, side)) for i in range(n)]

        length = float(edges[-1])
        #: The terms of the state on each side of each edge, with shape (edges, n).
        self.left = np.array([state(x, "left" if x > 0 else None) for x in edges.tolist()])
        self.right = np.array([state(x, "right" if x < length else None) for x in edges.tolist()])

    def __len__(self) -> int:
        return len(self.items)

    def _add(self, term: Term) -> int:
        if term not in self.index:
            self.index[term] = len(self.items)
            self.items.append(term)
        return self.index[term]

    def of_profile(self, space: Space) -> sparse.csr_array:
        """The matrix from a profile's coefficients to the terms. Outer values come out as inner."""
        rows, columns, entries = [], [], []
        for j, term in enumerate(self.items):
            if isinstance(term, Scalar):
                continue
            if isinstance(term, Value):
                x = self.edges[[nearest(self.edges, term.x)]]
                row = dense(space.values(x, term.side or "left"))[0]
            else:
                row = term.weight.moments(space).ravel()
            used = np.flatnonzero(row)
            rows.append(np.full(len(used), j))
            columns.append(used * self.n + term.component)
            entries.append(row[used])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), places), (len(self), space.size * self.n))

    def sizes(self, components: Array, scalars: Array) -> Array:
        """The size of each term, from those of the components and of the scalars."""
        sizes = list(scalars)
        for term in self.items[len(scalars) :]:
            assert not isinstance(term, Scalar)
            reach = 1.0
            if isinstance(term, Integral):
                reach = term.weight.norm() * (term.places[1] - term.places[0]) ** 0.5 or 1.0
            sizes.append(reach * components[term.component])
        return np.array(sizes)


@dataclass(eq=False)
class Values:
    """A number for each term: the lookup behind `s`. It notes in `seen` what it is asked for."""

    terms: Terms
    array: Array
    seen: set[int] | None = None

    def __call__(self, term: Term) -> float:
        j = self.terms.index.get(term)
        if j is None:
            raise ProblemError(
                "what a function reads from s changes with the state or with x. Read each value "
                "and integral on every call, at fixed positions, and choose among them afterwards."
            )
        return self.at(j)

    def at(self, j: int) -> float:
        if self.seen is not None:
            self.seen.add(j)
        return self.array[j]

    def take(self, indices: Array) -> Array:
        if self.seen is not None:
            self.seen.update(indices.tolist())
        return self.array[indices]

    def watched(self) -> "Values":
        return Values(self.terms, self.array, set())

    def asked(self) -> list[int]:
        return sorted(self.seen or ())

    def changed(self, indices: list[int] | Array | slice, numbers: Array) -> "Values":
        array = self.array.copy()
        array[indices] = numbers
        return Values(self.terms, array)

    def slopes(self, function: Callable[["Values"], Array], by: list[int], sizes: Array) -> Array:
        """The Jacobian of `function` by some of the terms. `sizes` are those of all terms."""
        if not by:
            return np.zeros((len(function(self)), 0))
        at = self.array[None, by]
        return quick_jacobian(lambda y: function(self.changed(by, y[0]))[None], at, sizes[by])[0]


def numbers_of(reading: Reading, lookup: Lookup, size: int = 1) -> Array:
    """A reading is also tried where it may have no value. It then gives `size` NaNs."""
    try:
        with np.errstate(all="ignore"):
            return reading(lookup)
    except ProblemError:
        raise
    except (ArithmeticError, ValueError):
        return np.full(size, np.nan)


def evaluate(reading: Reading, lookup: Lookup, size: int) -> Array:
    """As `numbers_of`, and there have to be `size` of them."""
    result = numbers_of(reading, lookup, size)
    if len(result) != size:
        raise ProblemError(
            f"{reading.label} gives {len(result)} residual(s), but {size} wave(s) enter: one for "
            f"each component that does not stand. Return {size}."
        )
    return result
