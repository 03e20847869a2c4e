"""A user's ``f(x, state)``, called on whole arrays where that gives the same as one at a time."""

import inspect
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.user import Given, on_arrays_if_same
from .._problem.readings.reading import Instant
from .._problem.readings.terms import Lookup, Names

_FIRST_CHECKS = 16
#: After so many calls that agreed, one call in so many is checked: a check doubles a call's cost.
_PROBATION, _CHECK_EVERY = 200, 3
_STRIDE = 7919  # a prime, so that the checks visit every point in turn


def takes_s(function: Any) -> bool:
    """Whether it needs a third argument. One with a default, as in ``k=k``, is not `s`."""

    def binds(count: int) -> bool:
        try:
            inspect.signature(function).bind(*range(count))
        except (TypeError, ValueError):
            return False
        return True

    return binds(3) and not binds(2)


def speed_shape(name: str, stack: Array, size: int) -> Array:
    """A matrix stays one; anything else is a speed for each component."""
    if size > 1 and stack.shape[1:] == (size, size):
        return stack
    return shapes.number_or_vector(name, stack, size)


class StateFunction:
    """n numbers, or a matrix of speeds, for each position and state; `value` may be a constant.

    It is probed at states that it may not be made for, so a failure comes back as NaN. `scalar`
    says whether the state is passed as a float; None leaves that to `try_at`.
    """

    def __init__(
        self, name: str, value: Any, shaper: shapes.Shaper, names: Names, scalar: bool | None
    ) -> None:
        self.name, self._function, self._names = name, value, names
        self._n = n = len(names.by_kind["component"])
        self._scalar, self._shaper = scalar, shaper
        self._takes_arrays, self._calls, self._checks = True, 0, 0
        self.shape: tuple[int, ...] = (n,)
        self.constant: Array | None = None
        self.last_failure = ""
        self.takes_s = callable(value) and takes_s(value)
        if not callable(value):
            self.constant = Given(name, value, shaper, n).constant()
            self.shape = self.constant.shape
        elif not self.takes_s:
            checks.takes(name, value, "x", "state")

    def try_at(self, x: float, state: Array, lookup: Lookup, strict: bool) -> None:
        """Check one call. The function's own exceptions pass; numerical ones only if `strict`."""
        if self.constant is not None:
            return

        def call(x: float) -> Any:
            value = self._call(x, self._argument(state), lookup)
            return value if strict else _finite(value)

        try:
            given = Given(self.name, call, self._shaper, self._n)
            self.shape = given(np.array([x])).shape[1:]
        except (IndexError, TypeError):
            if self._scalar is not None:
                raise
            self._scalar = False  # It may index its one component.
            self.try_at(x, state, lookup, strict)
        except (ArithmeticError, ValueError) as error:
            if strict or isinstance(error, ProblemError):
                raise

    @np.errstate(all="ignore")
    def __call__(self, x: Array, states: Array, lookup: Lookup) -> Array:
        """Values of shape ``(points, *shape)``, for `states` of shape (points, n)."""
        if self.constant is not None:
            return np.broadcast_to(self.constant, (len(states), *self.shape))
        if self._takes_arrays and len(x) > 4:
            values = self._on_arrays(x, states, lookup)
            if values is not None:
                return values
            self._takes_arrays = False
        return self._point_by_point(x, states, lookup)

    def _call(self, x: Any, state: Any, lookup: Lookup) -> Any:
        if not self.takes_s:
            return self._function(x, state)
        try:
            return self._function(x, state, Instant(self._names, lookup, self.name))
        except ProblemError as error:
            raise ProblemError(f"In {self.name}, {error}") from None

    def _argument(self, state: Array) -> Any:
        return state.copy() if self._scalar is False else state[0].copy()

    def _point_by_point(self, x: Array, states: Array, lookup: Lookup) -> Array:
        arguments = states.copy() if self._scalar is False else states[:, 0]
        shape = (len(x), *self.shape)
        # Most functions give plain floats, and then need no care for each value.
        try:
            values = np.array(self._each(x.tolist(), arguments, lookup))
            if values.dtype.kind == "f" and values.size == len(x) * self._n ** len(self.shape):
                return values.reshape(shape)
        except (ArithmeticError, ValueError):
            pass
        pairs = zip(x.tolist(), states, strict=True)
        return np.array([self._one(*pair, lookup) for pair in pairs]).reshape(shape)

    def _each(self, places: list[float], arguments: Array, lookup: Lookup) -> list[Any]:
        """One `s` serves all places. Results are copied, since a function may reuse its list."""
        integrals: dict[int, int] = {}
        s = (Instant(self._names, lookup, self.name, integrals),) if self.takes_s else ()
        function, results = self._function, []
        for x, state in zip(places, arguments, strict=True):
            integrals.clear()
            result = function(x, state, *s)
            results.append(result.copy() if isinstance(result, (list, np.ndarray)) else result)
        return results

    def _one(self, x: float, state: Array, lookup: Lookup) -> Array:
        try:
            value = np.array(self._call(x, self._argument(state), lookup))
        except ProblemError:
            raise
        except (ArithmeticError, ValueError) as error:
            self.last_failure = f" ({type(error).__name__}: {error})"
            return np.full(self.shape, np.nan)
        if value.dtype.kind == "c":
            value = np.where(value.imag == 0, value.real, np.nan)
        if value.shape == self.shape and value.dtype.kind == "f":
            return value
        value = self._shaper(self.name, value.astype(float)[None], self._n)[0]
        if value.shape == self.shape:
            return value
        if value.ndim == 2 and np.nan_to_num(value - np.diag(np.diag(value))).any():
            raise ProblemError(f"{self.name} is a matrix only in places. Return one everywhere.")
        return np.diag(value)

    def _on_arrays(self, x: Array, states: Array, lookup: Lookup) -> Array | None:
        def at_once() -> Array:
            values = np.empty((*self.shape, len(x)))
            _fill(values, self._call(x.copy(), self._argument(states.T), lookup))
            return values.T if values.ndim == 2 else values.transpose(2, 0, 1)

        # A call is checked at one point, a different one each time, and the first at many.
        is_due = self._calls < _PROBATION or self._calls % _CHECK_EVERY == 0
        turns = range(int(is_due) if self._calls else _FIRST_CHECKS)
        checked = [_STRIDE * (self._checks + turn) % len(x) for turn in turns]
        self._calls, self._checks = self._calls + 1, self._checks + is_due
        return on_arrays_if_same(
            at_once, lambda j: self._one(float(x[j]), states[j], lookup), checked
        )


def _fill(values: Array, result: Any) -> None:
    """Copy nested lists of numbers and of vectors over the points into `values`."""
    nested = isinstance(result, (list, tuple)) or np.ndim(result) > 1
    rows = result if nested or np.shape(result) == (len(values),) else [result]
    if len(rows) not in (1, len(values)):
        raise ValueError
    for i in range(len(values)):
        if values.ndim > 2:
            _fill(values[i], rows[i % len(rows)])
        else:
            np.copyto(values[i], rows[i % len(rows)])  # It refuses complex numbers.


def _finite(value: Any) -> Any:
    """`value` with its shape, where only the shape is to be checked."""
    try:
        array = np.array(value)
    except ValueError:
        return value
    return np.ones(array.shape) if array.dtype.kind in "fc" else value
