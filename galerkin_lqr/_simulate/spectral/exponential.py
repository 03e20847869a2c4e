"""Steps of a spectral model, by the exponential midpoint rule.

The Jacobian at the steady state is integrated exactly, under held controls and signals that are
straight lines on each step. So no wave limits the step. The *remainder*, what the response has
beyond its Jacobian, is held at its value midway. The last step's remainder predicts that point, so
a step calls the plant once. A step whose local error is too large is halved.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..cost import RunningCost
from ..exogenous import ExogenousInputs
from ..loops import SampledLoop
from ..recording import Schedule, Snapshot
from ..scheme import Breakdown
from ..stepping import BLOW_UP
from .lines import StepLines
from .model import SpectralModel, averaging
from .propagators import LinearFlow
from .short_waves import Sources
from .step_control import LocalError

#: The steps whose cost and checks are evaluated at once.
_BATCH = 256
#: The most halvings of the longest step. The shortest is taken whatever its error.
_HALVINGS = 8
#: A step is doubled if its error is under this share of the tolerance. It grows about fourfold.
#: A longest step passes its remainder on instead, to one more step with the same inputs.
_ROOM_TO_DOUBLE = 0.25
#: Stops whose lengths differ by less than this share take the same steps.
_SAME_LENGTH = 1e-7
_SIMPSON = np.array([1, 4, 1]) / 6
#: The same weights for the first share s of a step, in the powers s, s² and s³.
_PARTIAL_SIMPSON = np.array([[6, 0, 0], [-9, 12, -3], [4, -8, 4]]) / 6


class StepLimits(NamedTuple):
    longest: float
    #: That on each step's `LocalError`.
    tolerance: float
    #: The steps after which the run is given up.
    most: float


class _Step(NamedTuple):
    length: float
    surcharge: float
    #: The points at its start and midway.
    start: Array
    middle: Array
    #: As `LinearFlow` has them.
    drive: Array
    change: Array
    #: Those of the signals from their lines.
    distances: Array


class TooManySteps(Exception):
    """No finer model would need fewer."""


class ExponentialStepper:
    """The `Stepper` of a spectral model. The controls are what `loop` holds, plus a signal."""

    def __init__(
        self,
        model: SpectralModel,
        loop: SampledLoop | None,
        exogenous: ExogenousInputs,
        cost: RunningCost,
        state: Array,
        limits: StepLimits,
    ) -> None:
        self._model, self._loop, self._exogenous, self._running_cost = model, loop, exogenous, cost
        self._longest, self._tolerance, signature = (
            limits.longest,
            limits.tolerance,
            model.setup.signature,
        )
        self._most_steps = limits.most
        self.t, self.steps, self.state, self.given = 0.0, 0, state, exogenous(0.0)
        self._n, self._m = len(signature.components), len(signature.controls)
        #: What the loop adds to the exogenous inputs.
        self._held = np.zeros(len(self.given))
        self.renew(0.0)
        self._averaging = averaging(model)
        self.frame_size = len(self._averaging) * self._n + len(state)

        responses, self._points = model.jacobian.shape
        self._signals = slice(len(state), self._points)
        #: Both are laid out as a drive is; see `LinearFlow`.
        self._remainder, self._defect = np.zeros((2, responses + len(self.given)))
        #: The inputs under which the next step may keep the remainder.
        self._kept_under: bytes | None = None
        self._local_error = LocalError(model, state)
        self._upset, self._depth, self._length = self._local_error.largest, 0, math.inf
        self._largest_error = self._error_integral = 0.0

        self._integrals, self._since = np.zeros(responses - len(state)), 0.0
        #: The steps since the cost was added up.
        self._taken: list[_Step] = []
        #: The places to report the cost at, in steps; and how far back the shown instant lies.
        self._marks, self._back, self._cost = list[float](), 0.0, 0.0
        self._costs: list[float] = []
        #: For each batch of steps.
        self.sources: list[Sources] = []

    def now(self) -> Snapshot:
        outputs = self._model.outputs(self._point())
        return Snapshot(self.t, self.state, outputs, self._integrals, self.given)

    @property
    def step_error(self) -> float:
        """The largest local error. Steps that fail the tolerance count by their share of time."""
        return max(min(self._largest_error, self._tolerance), self._error_integral / self.t)

    def prepare(self, schedule: Schedule) -> None:
        self._t_end = schedule.t_end
        if not np.isfinite(self._model.jacobian).all():
            raise Breakdown("the plant has no slope at its steady state")
        self._flow = LinearFlow(self._model.jacobian, len(self.state))
        self._model.watch(self._point()[None])
        if not self._model.is_linear:
            self._remainder = self._remainder_at(self._point())

    def advance(self, goal: float, upset: Callable[[], float], looks: Array) -> Iterator[Snapshot]:
        if abs(goal - self.t - self._length) > _SAME_LENGTH * (goal - self.t):
            self._lay_out_steps(goal - self.t)
        self._other_upset, last_tick = upset, self._tick + (self._steps_per_stop << _HALVINGS)
        if len(looks):  # Their places, in ticks.
            places = last_tick - (goal - looks) / (goal - self.t) * (last_tick - self._tick)
        shown = 0
        while self._tick < last_tick:
            start, depth, integrals = self._tick, self._depth, self._integrals
            self._try_step()
            if self._tick > start and shown < len(looks) and places[shown] <= self._tick:
                within = slice(shown, shown := int(places.searchsorted(self._tick, "right")))
                shares = (places[within] - start) / (self._tick - start)
                yield from self._within_step(looks[within], shares, depth, integrals)
            if len(self._taken) == _BATCH:
                self._add_up()
        self.t, self.given = goal, self._exogenous(goal)
        if goal == self._t_end:
            self._add_up()
            self._model.watch(self._point()[None])

    def means(self) -> Array:
        means = self._integrals / (self.t - self._since) if self.t else self.now().outputs
        self._integrals, self._since = np.zeros(len(means)), self.t
        return means

    def renew(self, surcharge: float) -> None:
        self._held[: self._m], self._surcharge = self._loop.u if self._loop else 0, surcharge

    def mark(self) -> None:
        self._marks.append(len(self._taken) - self._back)

    def costs(self) -> Array:
        return np.array(self._costs + [self._cost] * len(self._marks))

    def on_cells(self, states: Array) -> tuple[Array, Array]:
        size = self._model.space.size
        coefficients, lumped = np.split(states, [self._n * size], axis=1)
        averages = coefficients.reshape(-1, size) @ self._averaging.T
        return averages.reshape(len(states), self._n, -1).mT.reshape(len(states), -1), lumped

    def _lay_out_steps(self, length: float) -> None:
        """For stops of this `length` from now on. Time counts in *ticks*, the shortest steps."""
        self._length, self._steps_per_stop = length, math.ceil(length / self._longest)
        self._tick, step = 0, length / self._steps_per_stop
        self._propagators = self._flow.propagators(step, _HALVINGS)
        self._lines = StepLines(self._exogenous, self.t, step, self._t_end)

    def _try_step(self) -> None:
        propagator, size = self._propagators[self._depth], len(self.state)
        index = self._tick >> (_HALVINGS - self._depth)
        line, distances = self._lines(self._depth, index)
        given, slopes = line[: len(self._held)] + self._held, line[len(self._held) :]
        start = np.concatenate([self.state, given])
        linear = self._flow.generator.dot(start)
        linear[self._signals] = slopes
        drive = linear + self._remainder
        middle = start + propagator.to_middle.dot(drive)
        inputs = given.tobytes() + slopes.tobytes()
        if is_fresh := not self._model.is_linear and inputs != self._kept_under:
            remainder = self._remainder_at(middle)
            self._defect, self._remainder = remainder - self._remainder, remainder
            drive = linear + remainder
        self._defect[self._signals] = distances
        change = propagator.to_end.dot(drive)
        state, integrals = self.state + change[:size], change[self._points :]

        error = self._local_error(propagator, self._defect, self._remainder)
        if not error <= self._tolerance:  # Perhaps the deviations have grown.
            self._local_error.note(state[None], integrals[None] / propagator.step)
            error = self._local_error(propagator, self._defect, self._remainder)
        is_quiet = is_fresh and not self._depth and error < _ROOM_TO_DOUBLE * self._tolerance
        self._kept_under = inputs if is_quiet else None
        if not error <= self._tolerance and self._depth < _HALVINGS:
            self._depth += 1
            return

        self.state, self.steps = state, self.steps + 1
        self._largest_error = max(self._largest_error, error)
        self._error_integral += error * propagator.step
        self._integrals = self._integrals + integrals
        taken = _Step(propagator.step, self._surcharge, start, middle, drive, change, distances)
        self._taken.append(taken)
        self._tick += (ticks := 1 << _HALVINGS - self._depth)
        if (
            self._depth
            and error < _ROOM_TO_DOUBLE * self._tolerance
            and self._tick % (2 * ticks) == 0
        ):
            self._depth -= 1

    def _within_step(
        self, times: Array, shares: Array, depth: int, integrals: Array
    ) -> Iterator[Snapshot]:
        """The run at these `shares` of the last step, which started with these `integrals`."""
        last, size = self._taken[-1], len(self.state)
        changes = self._flow.part_way(self._propagators[depth:], last.drive, shares)
        for t, share, change in zip(times.tolist(), shares.tolist(), changes, strict=True):
            state, given = last.start[:size] + change[:size], self._exogenous(t)
            outputs = self._model.outputs(self._point_of(state, given))
            self._back = 1 - share
            yield Snapshot(t, state, outputs, integrals + change[self._points :], given)
        self._back = 0.0

    def _point(self) -> Array:
        return self._point_of(self.state, self.given)

    def _point_of(self, state: Array, given: Array) -> Array:
        return np.concatenate([state, given + self._held])

    def _remainder_at(self, point: Array) -> Array:
        remainder = -self._flow.generator.dot(point)
        remainder[self._flow.responses] += self._model.response(point)
        if not math.isfinite(remainder.dot(remainder)):
            raise Breakdown("the state leaves the range of the plant's functions")
        return remainder

    def _add_up(self) -> None:
        """Check the steps since the last call, and integrate their cost by Simpson's rule."""
        if not self._taken:
            return
        columns = map(np.array, zip(*self._taken, strict=True))
        steps, surcharges, starts, middles, drives, changes, distances = columns
        ends, means = (
            starts + changes[:, : self._points],
            changes[:, self._points :] / steps[:, None],
        )
        size = len(self.state)
        self._local_error.note(ends[:, :size], means)
        self._check(ends[:, self._signals][:, self._m if self._loop else 0 :])
        self._model.watch(middles)

        points = np.array([starts, middles, ends])
        distributed = self._n * self._model.space.size
        values = points[..., distributed:].swapaxes(0, 1).copy()
        distances = np.pad(distances, ((0, 0), (size - distributed, 0)))
        self.sources.append(Sources(steps, values, distances))

        outputs = drives[:, self._points :] + (points - starts) @ self._model.jacobian[size:].T
        # The first value is the one that gives the exact mean: the true one may be gone at once.
        outputs[0] = 6 * means - 4 * outputs[1] - outputs[2]
        states = np.concatenate(points[..., :size])
        running = self._running_cost(lambda: self.on_cells(states)[0], np.concatenate(outputs))
        stages = steps * (running.reshape(3, -1) + surcharges)
        totals = np.cumsum([self._cost, *_SIMPSON @ stages])
        shares, whole = np.modf(np.array(self._marks))
        step = whole.astype(int)
        weights = shares[:, None] ** [1, 2, 3] @ _PARTIAL_SIMPSON
        begun = (weights * stages.T[np.minimum(step, len(steps) - 1)]).sum(axis=1)
        self._costs += (totals[step] + begun).tolist()
        self._cost, self._marks, self._taken = float(totals[-1]), [], []

    def _check(self, given: Array) -> None:
        driven = max(float(np.abs(given).max()), self._other_upset())
        self._upset = max(self._upset, driven * self._model.setup.scales.max())
        largest = self._local_error.largest
        if not math.isfinite(largest) or largest > BLOW_UP * self._upset > 0:
            raise Breakdown("the state blows up")
        if self.steps > self._most_steps:
            raise TooManySteps("its steps have become too short")
