"""A signal: a number, a function of time or a table, checked and as a deviation."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._problem.readings.terms import suggestion
from .scheme import ModelSignature

Signal = Callable[[float], float]

#: For each kind of name, how a run is given such a thing.
_HOW_TO_GIVE = {
    "control": "Give its course under controls",
    "disturbance": "Give its course under disturbances",
    "lumped state": "Give its start under lumped",
    "component": "Give its start in z0",
    "sensor": "Give its set point under setpoint",
    "target": "It is only weighed in the cost, and reported in run.targets",
}


@dataclass(frozen=True)
class Constant:
    value: float

    def __call__(self, t: float) -> float:
        return self.value


ZERO = Constant(0.0)


@dataclass(frozen=True, eq=False)
class Polyline:
    """`values` at rising `times`, joined by straight lines and held beyond the ends."""

    times: Array
    values: Array

    def __call__(self, t: Any) -> Any:
        return np.interp(t, self.times, self.values)

    @property
    def kinks(self) -> Array:
        """The times at which the slope changes."""
        slopes = np.pad(np.diff(self.values) / np.diff(self.times), 1)
        return np.asarray(self.times[slopes[1:] != slopes[:-1]])

    def means(self, knots: Array) -> Array:
        """Between each two knots, exactly, however many rows lie there."""
        passed, values = self.times.searchsorted(knots), self(knots)
        row = np.maximum(passed - 1, 0)
        areas = self._areas[row] + (knots - self.times[row]) * (self.values[row] + values) / 2
        means = (values[:-1] + values[1:]) / 2
        has_rows = passed[1:] > passed[:-1]
        np.divide(areas[1:] - areas[:-1], knots[1:] - knots[:-1], out=means, where=has_rows)
        return np.asarray(means)

    def with_row_where(self, level: float) -> "Polyline":
        """The same signal, with a row wherever it crosses `level`."""
        above = self.values - level
        j = np.flatnonzero(np.sign(above[:-1]) * np.sign(above[1:]) < 0)
        crossings = self.times[j] + np.diff(self.times)[j] * above[j] / (above[j] - above[j + 1])
        times = np.union1d(self.times, crossings)
        return Polyline(times, self(times))

    @cached_property
    def _areas(self) -> Array:
        """The integral from the first row to each."""
        strips = np.diff(self.times) * (self.values[:-1] + self.values[1:]) / 2
        return np.append(0, np.cumsum(strips))


def clipped(signal: Signal, low: float, high: float) -> Signal:
    if isinstance(signal, Constant):
        return Constant(min(max(signal.value, low), high))
    if isinstance(signal, Polyline):
        table = signal.with_row_where(low).with_row_where(high)
        return Polyline(table.times, table.values.clip(low, high))
    return lambda t: min(max(signal(t), low), high)


def by_name(
    argument: str, values: Any, signature: ModelSignature, kind: str, steady: Array
) -> dict[str, Signal]:
    """The `argument`, a dict of signals, less the `steady` value of each name of that `kind`."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        example = next(map(repr, signature.names[kind]), "name")
        raise ProblemError(
            f"{argument} is {reprlib.repr(values)}. Give a dict by name, such as "
            f"{{{example}: 1.0}}, of numbers, functions of t or tables (times, values)."
        )
    refuse_other_kinds(argument, values, signature, kind)
    places = {name: place_among(argument, name, signature.names[kind], kind) for name in values}
    return {
        name: _signal(f"{argument}[{name!r}]", value, float(steady[places[name]]))
        for name, value in values.items()
    }


def place_among(argument: str, name: Any, names: tuple[str, ...], kind: str) -> int:
    if name not in names:
        raise ProblemError(
            f"{argument} names {name!r}, which is no {kind}. {suggestion(name, names)}"
        )
    if names.count(name) > 1:
        raise ProblemError(
            f"{argument} names {name!r}, but {names.count(name)} {kind}s have that name. Give "
            "each its own."
        )
    return names.index(name)


def refuse_other_kinds(argument: str, values: Any, signature: ModelSignature, kind: str) -> None:
    """Refuse a key of `values` that names something in the model, but nothing of this `kind`."""
    for name in values if isinstance(values, Mapping) else ():
        kinds = [other for other, names in signature.names.items() if name in names]
        if kinds and kind not in kinds:
            raise ProblemError(
                f"{argument} names {name!r}, which is a {' and a '.join(kinds)}, not a {kind}. "
                f"{_HOW_TO_GIVE[kinds[0]]}. The {kind}s are "
                f"{', '.join(map(repr, signature.names[kind])) or 'none'}."
            )


def rising_times(label: str, value: Any) -> Array:
    times = checks.numbers(label, value)
    if times.ndim != 1 or not len(times):
        raise ProblemError(f"{label} has shape {times.shape}. Give a list of one time or more.")
    if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
        j = stalls[0] + 1
        raise ProblemError(
            f"{label} must rise, but {times[j]:.10g} at index {j} follows {times[j - 1]:.10g}. "
            "Sort them, and give each time once."
        )
    return times


def _table(label: str, times: Any, values: Any, steady: float) -> Polyline:
    times = rising_times(f"{label}: times", times)
    values = checks.numbers(f"{label}: values", values)
    if values.shape != times.shape:
        raise ProblemError(
            f"{label} has {len(times)} times, but values of shape {values.shape}. Give a pair "
            "(times, values), with one value for each time."
        )
    return Polyline(times, values - steady)


def _signal(label: str, value: Any, steady: float) -> Signal:
    is_sequence = isinstance(value, tuple | list) or isinstance(value, np.ndarray) and value.ndim
    if is_sequence and len(value) == 2 and not np.isscalar(value[0]):
        return _table(label, value[0], value[1], steady)
    if not callable(value):
        if (numbers := checks.numbers(label, value)).size != 1:
            raise ProblemError(
                f"{label} has shape {numbers.shape}; expected one number, a function of t, or a "
                "pair of lists (times, values)."
            )
        return Constant(numbers.item() - steady)
    checks.takes(label, value, "t")

    def checked(t: float) -> float:
        try:
            result = value(t)
        except Exception as error:
            error.add_note(f"This arose in the function given as {label}, at t = {t:.6g}.")
            raise
        # The full check would cost as much as a step.
        if isinstance(result, (float, int)) and math.isfinite(result):
            return float(result) - steady
        return checks.number(f"{label} at t = {t:.6g}", result) - steady

    return checked
