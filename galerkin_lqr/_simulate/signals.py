"""What comes from outside the loop: disturbances, set points and noise, given or drawn."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.user import Given
from .._problem.readings.terms import suggestion
from .scheme import ModelSignature

Signal = Callable[[float], float]

#: A drawn path has about this many knots in its correlation time and in the plant's crossing time,
#: which is finer than the steps of a long run; but in all no more than the second number.
_KNOTS, _MOST_KNOTS = 512, 2**21
#: Steps in a drawn disturbance's correlation time. Fewer would make it seem to last longer.
_STEPS_TO_FOLLOW = 4
#: A long step reads each signal on this many parts, and halves one with a jump so many times.
_PARTS, _BISECTIONS = 16, 12
#: A signal that is this close to a line, as a share of its value, is that line.
_STRAIGHT = 1e-12
_PATHS, _NOISE = 0, 1  # the families of random streams
#: For each kind of name, how a run is given such a thing.
_HOW_TO_GIVE = {
    "control": "The feedback sets it; limits=(value, value) holds the controls fixed",
    "disturbance": "Give its course under disturbances",
    "lumped state": "Give its start under lumped",
    "component": "Give its start in z0",
    "sensor": "Give its set point under setpoint",
    "target": "It is only weighed in the cost, and reported in run.targets",
}


class Seed:
    """Independent random streams, each of which depends on the seed and on its own key alone."""

    def __init__(self, seed: Any) -> None:
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(2**63)
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ProblemError(
                f"seed is {reprlib.repr(seed)}. Give an integer of 0 or more, or None for no noise."
            )
        self._entropy = int(seed)

    def path(self, disturbance: int, level: int) -> np.random.Generator:
        return self._stream(_PATHS, disturbance, level)

    def noise(self) -> np.random.Generator:
        return self._stream(_NOISE)

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))


@dataclass(frozen=True, eq=False)
class Polyline:
    """A signal whose `values` at rising `times` are joined by straight lines."""

    times: Array
    values: Array

    def __call__(self, t: Any) -> Any:
        return np.interp(t, self.times, self.values)


class ExogenousInputs:
    """A function of time that gives the disturbances, then the n values of `inflow`."""

    def __init__(
        self, signature: ModelSignature, disturbances: Any, inflow: Any, seed: Seed | None
    ) -> None:
        self._signals, self._seed = signature.signals, seed
        named = by_name("disturbances", disturbances, signature, "disturbance")
        self._functions = [named.get(name, zero) for name in signature.disturbances]
        left_out = [j for j, name in enumerate(signature.disturbances) if name not in named]
        self._drawn = left_out if seed is not None else []
        #: One over the longest step that follows the drawn disturbances.
        self.cfl_rate = _STEPS_TO_FOLLOW / self._signals.times[self._drawn].min(initial=np.inf)

        given = Given("inflow", inflow, shapes.number_or_vector, len(signature.components), ("t",))
        self._remembered: dict[bytes, tuple[Array, Array]] = {}
        self._inflow = given if callable(inflow) else None
        self._constant = [] if callable(inflow) else given.constant().tolist()

    def draw(self, t_end: float, crossing_time: float) -> None:
        for j in self._drawn:
            assert self._seed is not None
            size, time = float(self._signals.sizes[j]), float(self._signals.times[j])
            spacing = max(min(time, crossing_time) / _KNOTS, 2 * t_end / _MOST_KNOTS)
            self._functions[j] = ornstein_uhlenbeck_path(self._seed, j, size, time, t_end, spacing)

    def __call__(self, t: float) -> Array:
        inflow = self._constant if self._inflow is None else self._inflow(np.array([t]))[0].tolist()
        return np.array([function(t) for function in self._functions] + inflow)

    def remembered_lines(self, edges: Array) -> tuple[Array, Array]:
        """`lines`, for steps that the run takes at every resolution."""
        if (key := edges.tobytes()) not in self._remembered:
            self._remembered[key] = self.lines(edges)
        return self._remembered[key]

    def lines(self, edges: Array) -> tuple[Array, Array]:
        """The closest straight lines on each step between two `edges`, and the rms distances.

        A row of the lines holds their starts, and then their slopes.
        """
        lengths = np.diff(edges)[:, None]
        knots = np.append(edges[:-1, None] + lengths * np.arange(_PARTS) / _PARTS, edges[-1])
        columns = [_means(function, knots) for function in self._functions]
        if (inflow := self._inflow) is None:
            columns += [np.full(len(knots) - 1, value) for value in self._constant]
        else:
            for i, values in enumerate(inflow(knots).T):
                one = partial(_entry, inflow, i)
                columns.append(_with_jumps(one, knots, values))
        parts = np.array(columns).reshape(len(columns), -1, _PARTS)
        offsets = (np.arange(_PARTS) + 0.5) / _PARTS - 0.5
        means, rises = parts.mean(axis=2), parts @ offsets / (offsets @ offsets)
        missed = parts - means[..., None] - rises[..., None] * offsets
        missed[np.abs(missed) <= _STRAIGHT * np.abs(parts)] = 0
        lines = np.hstack([(means - rises / 2).T, rises.T / lengths])
        return lines, np.sqrt((missed**2).mean(axis=2)).T


def _entry(inflow: Given, i: int, t: float) -> float:
    return float(inflow(np.array([t]))[0, i])


def _means(signal: Signal, knots: Array) -> Array:
    """Between each two knots."""
    if signal is zero:
        return np.zeros(len(knots) - 1)
    if isinstance(signal, Polyline):
        return np.asarray(signal((knots[:-1] + knots[1:]) / 2))
    return _with_jumps(signal, knots, np.array(list(map(signal, knots.tolist()))))


def _with_jumps(signal: Signal, knots: Array, values: Array) -> Array:
    """The means by the trapezoidal rule, but for changes that stand out: bisection places those."""
    means, changes = (values[:-1] + values[1:]) / 2, np.abs(values[1:] - values[:-1])
    beside = np.concatenate([changes[1:2], changes, changes[-2:-1]])
    for j in np.flatnonzero(changes > 2 * (beside[:-2] + beside[2:])).tolist():
        (start, end), (before, after) = knots[j : j + 2].tolist(), values[j : j + 2].tolist()
        share = 0.5
        for halving in range(2, _BISECTIONS + 2):
            value = signal(start + share * (end - start))
            share += 0.5**halving * (1 if abs(value - before) < abs(value - after) else -1)
        means[j] = share * before + (1 - share) * after
    return means


def zero(t: float) -> float:
    return 0.0


def by_name(argument: str, values: Any, signature: ModelSignature, kind: str) -> dict[str, Signal]:
    """The `argument`, a dict of numbers or functions of time, as functions that give floats."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        example = next(map(repr, signature.names[kind]), "name")
        raise ProblemError(
            f"{argument} is {reprlib.repr(values)}. Give a dict by name, such as "
            f"{{{example}: 1.0}}, of numbers or functions of t."
        )
    refuse_other_kinds(argument, values, signature, kind)
    for name in values:
        if name not in (names := signature.names[kind]):
            raise ProblemError(
                f"{argument} names {name!r}, which is no {kind}. {suggestion(name, names)}"
            )
    return {name: _signal(f"{argument}[{name!r}]", value) for name, value in values.items()}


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


def _signal(label: str, value: Any) -> Signal:
    if not callable(value):
        constant = checks.number(label, value)
        return lambda t: constant
    checks.takes(label, value, "t")

    def checked(t: float) -> float:
        try:
            result = value(t)
        except Exception as error:
            error.add_note(f"This arose in the function given as {label}, at t = {t:.6g}.")
            raise
        # The full check would cost as much as a step.
        if isinstance(result, (float, int)) and math.isfinite(result):
            return float(result)
        return checks.number(f"{label} at t = {t:.6g}", result)

    return checked


def ornstein_uhlenbeck_path(
    seed: Seed, j: int, size: float, time: float, t_end: float, spacing: float
) -> Signal:
    """A stationary Ornstein-Uhlenbeck path: exact at knots about `spacing` apart, else straight.

    The first knots lie one correlation time apart. Each further level puts one midway between
    every two, drawn from its law given them (Levy's construction). So a longer run extends the
    same path, and closer knots only add detail to it.
    """

    def knots_needed(gap: float) -> int:
        return math.floor(t_end / gap) + 2

    gap, kept = time, math.exp(-1)
    knots = size * seed.path(j, 0).standard_normal(knots_needed(gap))
    for i in range(1, len(knots)):
        knots[i] = kept * knots[i - 1] + math.sqrt(1 - kept**2) * knots[i]

    for level in range(1, round(math.log2(time / spacing)) + 1):
        gap /= 2
        mean = (knots[:-1] + knots[1:]) / (2 * math.cosh(gap / time))
        spread = size * math.sqrt(math.tanh(gap / time))
        finer = np.empty(2 * len(knots) - 1)
        finer[::2], finer[1::2] = knots, seed.path(j, level).normal(mean, spread)
        knots = finer[: knots_needed(gap)]

    return Polyline(gap * np.arange(len(knots)), knots)
