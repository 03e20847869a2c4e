"""What drives a run from outside the loop, at an instant and over a step."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._functions import shapes
from .._functions.user import Given
from .draws import DrawnPath, Seed
from .scheme import ModelSignature
from .signals import ZERO, Constant, Polyline, Signal

#: Steps in a drawn disturbance's correlation time, and in a radian of its swing. Fewer would make
#: it seem to last longer.
_STEPS_TO_FOLLOW = 4
#: A long step reads each signal on this many parts, and halves one with a jump so many times.
_PARTS, _BISECTIONS = 16, 12
#: A signal that is this close to a line, as a share of its value, is that line.
_STRAIGHT = 1e-12


class ExogenousInputs:
    """A function of time: the m `controls`, the disturbances, then the n values of `inflow`."""

    def __init__(
        self,
        signature: ModelSignature,
        controls: list[Signal],
        disturbances: Mapping[str, Signal],
        inflow: Any,
        steady_inflow: Array,
        seed: Seed | None,
    ) -> None:
        self._signals, self._seed, self._m = signature.signals, seed, len(controls)
        names = signature.disturbances
        self._functions = controls + [disturbances.get(name, ZERO) for name in names]
        left_out = [j for j, name in enumerate(names) if name not in disturbances]
        self._drawn = left_out if seed is not None else []
        rates = np.maximum(1 / self._signals.times, self._signals.frequencies)
        #: One over the longest step that follows the drawn disturbances.
        self.cfl_rate = _STEPS_TO_FOLLOW * float(rates[self._drawn].max(initial=0))
        self._tables = {j: f for j, f in enumerate(self._functions) if isinstance(f, Polyline)}

        inflow, self._steady_inflow = steady_inflow if inflow is None else inflow, steady_inflow
        given = Given("inflow", inflow, shapes.number_or_vector, len(signature.components), ("t",))
        self._remembered: dict[bytes, tuple[Array, Array]] = {}
        self._inflow = given if callable(inflow) else None
        if self._inflow is None:
            self._functions += map(Constant, (given.constant() - steady_inflow).tolist())

    def draw(self, t_end: float, crossing_time: float) -> None:
        for j in self._drawn:
            assert self._seed is not None
            path = DrawnPath.of(self._seed, self._signals, j, t_end, crossing_time)
            self._functions[self._m + j] = path

    def __call__(self, t: float) -> Array:
        inflow = [] if self._inflow is None else self._inflow_at(np.array([t]))[0].tolist()
        return np.array([function(t) for function in self._functions] + inflow)

    def kinks(self, t_end: float) -> Array:
        """Those of all tables within the run, in order."""
        times = np.unique(np.concatenate([[], *(table.kinks for table in self._tables.values())]))
        return np.asarray(times[(times > 0) & (times < t_end)])

    def with_means(self, rows: list[Array], start: float, end: float) -> Array:
        """These `rows` of values, with each table's mean from `start` to `end` in its place."""
        changed, knots = np.array(rows), np.array([start, end])
        for j, table in self._tables.items():
            changed[:, j] = table.means(knots)
        return changed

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
        if self._inflow is not None:
            for i, values in enumerate(self._inflow_at(knots).T):
                columns.append(_with_jumps(partial(self._one_inflow, i), knots, values))
        parts = np.array(columns).reshape(len(columns), -1, _PARTS)
        offsets = (np.arange(_PARTS) + 0.5) / _PARTS - 0.5
        means, rises = parts.mean(axis=2), parts @ offsets / (offsets @ offsets)
        missed = parts - means[..., None] - rises[..., None] * offsets
        missed[np.abs(missed) <= _STRAIGHT * np.abs(parts)] = 0
        lines = np.hstack([(means - rises / 2).T, rises.T / lengths])
        return lines, np.sqrt((missed**2).mean(axis=2)).T

    def _inflow_at(self, times: Array) -> Array:
        assert self._inflow is not None
        return np.asarray(self._inflow(times) - self._steady_inflow)

    def _one_inflow(self, i: int, t: float) -> float:
        return float(self._inflow_at(np.array([t]))[0, i])


def _means(signal: Signal, knots: Array) -> Array:
    """Between each two knots."""
    if isinstance(signal, Constant):
        return np.full(len(knots) - 1, signal.value)
    if isinstance(signal, Polyline):
        return signal.means(knots)
    if isinstance(signal, DrawnPath):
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
