"""A user's constant or function, sampled and checked."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, warn
from . import shapes
from .fitting import FULL_ACCURACY, Approximation, Sampler, fit
from .pickling import Picklable
from .piecewise import Piecewise

#: Relative errors of a fit. A coefficient past the first is refused, since nothing computed from
#: it could meet the default tolerance. Past the second it is worth a warning.
_UNUSABLE, _ROUGH_COEFFICIENT = 1e-4, 1e-7
#: A profile goes straight into a cost, which is otherwise good to about this.
_ROUGH_PROFILE = 1e-8
#: NumPy's functions and those of `math` differ by round-off, which stays below this share.
_SAME = 1e-11


def in_own_precision(name: str, value: Any) -> Array:
    """As `checks.numbers`, but single precision stays so, for round-off to be judged by it."""
    array = checks.numbers(name, value)
    first = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    is_single = getattr(first, "dtype", None) in (np.float32, np.float16)
    return (
        array.astype(first.dtype)
        if is_single and np.all(array.astype(first.dtype) == array)
        else array
    )


@dataclass(frozen=True, eq=False)
class Computed:
    """A coefficient that the package works out itself, on whole arrays and to `tolerance`."""

    sample: Sampler
    tolerance: float
    #: With these, it is pickled as plain data: its fit between them.
    edges: Array | None = None

    def __call__(self, x: Any) -> Array:
        values = self.sample(np.ravel(x).astype(float))
        return values.reshape(np.shape(x) + values.shape[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        return Computed, (self._as_data, self.tolerance)

    def __deepcopy__(self, _: Any) -> "Computed":
        return self

    @cached_property
    def _as_data(self) -> Sampler:
        if self.edges is None:
            return self.sample
        return fit(self.sample, self.edges, self.tolerance).function


@dataclass(frozen=True, eq=False)
class Given(Picklable):
    """The argument `name`, whose values `shaper` brings to the full shape for `size`."""

    name: str
    value: Any
    shaper: shapes.Shaper
    size: int
    variables: tuple[str, ...] = ("x",)

    def __post_init__(self) -> None:
        if callable(self.value):
            checks.takes(self.name, self.value, *self.variables)

    def constant(self) -> Array:
        try:
            return self._shaped([in_own_precision(self.name, self.value)])[0]
        except shapes.BadValue as bad:
            raise ProblemError(str(bad)) from None

    def __call__(self, *coordinates: Array) -> Array:
        """The values at the points whose coordinates are given, one vector for each variable."""
        points = list(zip(*(c.tolist() for c in coordinates), strict=True))
        if isinstance(self.value, Computed):
            values: Any = self.value(*coordinates)
        else:
            values = self._call_each(points)
        try:
            return self._shaped(in_own_precision(self.name, values))
        except shapes.BadValue as bad:
            where = self._place(points[bad.index])
            raise ProblemError(f"{bad.fault} at {where}. {bad.fix}") from None
        except ProblemError:
            # Either one value is bad, or the function mixes forms, say 0 here and a matrix there.
            return np.array([self._one(*pair) for pair in zip(values, points, strict=True)])

    def round_off(self, *point: float) -> float:
        """The relative round-off of a matrix-valued function, by the precision that it returns."""
        value = self._call_each([point])[0]
        return shapes.round_off_of(np.atleast_1d(in_own_precision(self.name, value)))

    def fit(self, edges: Array) -> Approximation:
        if isinstance(self.value, Computed):
            return fit(self, edges, self.value.tolerance)
        if callable(self.value):
            return fit(self, edges)
        return Approximation(Piecewise.constant(edges, self.constant()), [], 0.0, 0.0)

    def within(self, start: float, end: float) -> "Given":
        """The same between `start` and `end`, and zero outside, where it need not be defined."""

        def sample(x: Array) -> Array:
            values, inside = np.zeros((len(x), self.size)), (start < x) & (x < end)
            if inside.any():
                values[inside] = self(x[inside]) if callable(self.value) else self.constant()
            return values

        tolerance = self.value.tolerance if isinstance(self.value, Computed) else FULL_ACCURACY
        return replace(self, value=Computed(sample, tolerance))

    def _shaped(self, stack: Any) -> Array:
        return np.asarray(self.shaper(self.name, np.asarray(stack), self.size), float)

    def _one(self, value: Any, point: tuple[float, ...]) -> Array:
        return Given(
            f"{self.name} at {self._place(point)}", value, self.shaper, self.size
        ).constant()

    def _place(self, point: Sequence[float]) -> str:
        return ", ".join(f"{v} = {p:.6g}" for v, p in zip(self.variables, point, strict=True))

    def _call_each(self, points: list[tuple[float, ...]]) -> list[Any]:
        """The function's own exceptions pass, with a note of where they arose."""
        values = []
        try:
            with np.errstate(all="ignore"):
                for point in points:
                    value = self.value(*point)
                    # A function may hand out the same buffer each time.
                    values.append(value.copy() if isinstance(value, np.ndarray | list) else value)
        except Exception as error:
            error.add_note(
                f"This arose in the function given as {self.name}, at {self._place(point)}."
            )
            raise
        return values


def accepted(name: str, result: Approximation) -> Piecewise:
    """The fitted function, unless it is too rough."""
    place = f"near x = {result.worst_place:.6g}"
    if result.error > _UNUSABLE:
        raise ProblemError(
            f"{name} is unbounded, noisy or too rough to resolve, most of all {place}. Give a "
            "bounded function that is smooth between the positions listed in breakpoints."
        )
    if result.error > _ROUGH_COEFFICIENT:
        warn(
            f"{name} could be resolved only to about {result.error:.0e}, worst {place}. The error "
            "estimate leaves that out. List its jumps and kinks in breakpoints, or smooth it."
        )
    return result.function


def profile(name: str, value: Any, n: int, edges: Array) -> Piecewise:
    """A state profile: a number, n numbers or a function giving either. Steps are located."""
    result = Given(name, value, shapes.number_or_vector, n).fit(edges)
    if result.error > _ROUGH_PROFILE:
        warn(
            f"{name} is too rough to integrate accurately, most of all near x = "
            f"{result.worst_place:.6g}: expect a relative error of about {result.error:.0e} or "
            "more. Smooth it there."
        )
    return result.function


def on_arrays_if_same(
    at_once: Callable[[], Array], alone: Callable[[Any], Array], checked: Iterable[Any]
) -> Array | None:
    """The values `at_once`, or None if that fails or differs from single calls.

    Running on arrays is no proof: a sum or a maximum would run too, and mix the points. So the
    result must agree with ``alone(index)`` at each `checked` index of its leading axes.
    """
    try:
        values = at_once()
    except Exception:  # Whatever fails on arrays gets its chance one float at a time.
        return None
    for index in checked:
        single = alone(index)
        if single.tolist() == values[index].tolist():
            continue
        largest = np.abs(values).reshape(-1, *single.shape).max(axis=0)
        if np.any(np.abs(single - values[index]) > _SAME * largest):
            return None
    return values
