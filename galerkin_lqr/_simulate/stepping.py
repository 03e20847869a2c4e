"""Steps of the finite volumes: the four-stage strong-stability-preserving Runge-Kutta of order 3.

A step is a convex combination of Euler steps of half its length. So at a Courant number of 1 it
keeps the limiter's bounds, which hold for Euler steps up to 1/2.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import SAME_TIME
from .cost import RunningCost
from .exogenous import ExogenousInputs
from .loops import Loop
from .recording import Schedule, Snapshot
from .scheme import Breakdown, Scheme

#: The most steps of a run, and the most steps times values in its state. Each takes about an hour.
_MAX_STEPS, _MAX_WORK = 5_000_000, 2e10
#: A run is stopped after this many steps that are too short for it to end within those limits.
_MAX_SHORT_STEPS = 5000
#: A state this many times its upset has blown up: the upset is lost in its round-off.
BLOW_UP = 1e15
#: A step is taken again, half as long, if it turns out this many times what its end allows.
_TOO_LONG = 1.5
#: Steps that have become this many times shorter than at the start are closing in on a blow-up.
_STALLED = 1e4
#: The stages whose cost is evaluated at once: enough to share the overhead, and still in cache.
_BATCH = 48


class RungeKuttaStepper:
    """The `Stepper` of a scheme in finite volumes.

    A step ends on each kink of a table. If that would more than double the steps, they take the
    tables' exact means instead, so that no row goes unseen either way.
    """

    def __init__(
        self,
        scheme: Scheme,
        loop: Loop,
        exogenous: ExogenousInputs,
        cost: RunningCost,
        state: Array,
    ) -> None:
        self._scheme, self._loop, self._exogenous = scheme, loop, exogenous
        self._running_cost, self._m = cost, len(scheme.setup.signature.controls)
        self.t, self.state, self.given = 0.0, state, exogenous(0.0)
        try:
            self._rate, self.outputs = self._rate_at(0.0, state, self.given)
        except Breakdown as reason:
            raise ProblemError(f"The run cannot start from this z0: {reason}.") from None
        self._stages: list[tuple[float, Array, Array]] = []
        self._cost, self._surcharge = 0.0, 0.0
        self._costs: list[float] = []
        self.frame_size = len(state)
        self.steps = self._short_steps = 0
        self._integrals, self._since = np.zeros(len(self.outputs)), 0.0

        setup, n = scheme.setup, len(scheme.setup.signature.components)
        scales = np.append(np.tile(setup.scales[:n], len(setup.grid.x)), setup.scales[n:])
        self._scales = np.pad(scales, (0, len(state) - len(scales)))
        self._upset = self._size(state)

    def prepare(self, schedule: Schedule) -> None:
        t_end, stops = schedule.t_end, len(schedule)
        self._cfl_rate = self._cfl_rate_at(self.state, self.outputs)
        if not math.isfinite(self._cfl_rate):
            raise ProblemError(
                "z0 leads to a state where the plant's functions are not finite. Lower it."
            )
        refuse_endless(self._cfl_rate, t_end, len(self.state))
        self._t_end = t_end
        self._stalling_rate = _STALLED * max(self._cfl_rate, stops / t_end)
        kinks = self._exogenous.kinks(t_end)
        self._takes_means = len(kinks) > max(self._cfl_rate * t_end, stops)
        #: Those that lie ahead, with the next one last.
        self._kinks: list[float] = [] if self._takes_means else kinks[::-1].tolist()

    def now(self) -> Snapshot:
        self._add_up()
        return Snapshot(self.t, self.state, self.outputs, self._integrals, self.given)

    def advance(self, goal: float, upset: Callable[[], float], looks: Array) -> Iterator[Snapshot]:
        for t in [*looks.tolist(), goal]:
            while self._kinks and self._kinks[-1] < t:
                self._step_to(self._kinks.pop(), upset)
            self._step_to(t, upset)
            if t < goal:
                yield self.now()

    def _step_to(self, goal: float, upset: Callable[[], float]) -> None:
        while self.t < goal:
            steps = math.ceil((goal - self.t) * self._cfl_rate - SAME_TIME)
            end = goal if steps <= 1 else self.t + (goal - self.t) / steps
            size = self._try_step(end)
            if size is None:
                self._cfl_rate = 2 / (end - self.t)
            elif size > BLOW_UP * self._upset or end == goal:
                driven = max(float(np.abs(self.given).max()), upset()) * self._scales.max()
                self._upset = max(self._upset, driven)
                if size > BLOW_UP * self._upset > 0:
                    raise Breakdown(self._blow_up())
            if self._cfl_rate > self._stalling_rate:
                raise Breakdown(self._blow_up())
            self._stop_if_endless()

    def renew(self, surcharge: float) -> None:
        self._add_up()
        self._surcharge = surcharge
        self._rate, self.outputs = self._rate_at(self.t, self.state, self.given)
        self._cfl_rate = self._cfl_rate_at(self.state, self.outputs)

    def mark(self) -> None:
        self._add_up()
        self._costs.append(self._cost)

    def costs(self) -> Array:
        return np.array(self._costs)

    def on_cells(self, states: Array) -> tuple[Array, Array]:
        setup = self._scheme.setup
        averages = len(setup.grid.x) * len(setup.signature.components)
        return states[:, :averages], states[:, averages:]

    def means(self) -> Array:
        self._add_up()
        means = self._integrals / (self.t - self._since) if self.t else self.outputs
        self._integrals, self._since = np.zeros(len(means)), self.t
        return means

    def _try_step(self, end: float) -> float | None:
        """The size of the new state, or None if the step was too long and has not been taken."""
        rate, dt = self._rate_at, end - self.t
        midway = self.t + dt / 2
        given_midway, given = self._exogenous(midway), self._exogenous(end)
        rate_1, outputs_1, given_last = self._rate, self.outputs, given
        if self._takes_means:
            rows = self._exogenous.with_means([self.given, given_midway, given], self.t, end)
            given_first, given_midway, given_last = rows
            rate_1, outputs_1 = rate(self.t, self.state, given_first)
        second = self.state + dt / 2 * rate_1
        rate_2, outputs_2 = rate(midway, second, given_midway)
        third = second + dt / 2 * rate_2
        rate_3, outputs_3 = rate(end, third, given_last)
        fourth = self.state + dt / 6 * (rate_1 + rate_2 + rate_3)
        rate_4, outputs_4 = rate(midway, fourth, given_midway)
        state = fourth + dt / 2 * rate_4

        new_rate, outputs = rate(end, state, given)
        cfl_rate, size = self._cfl_rate_at(state, outputs), self._size(state)
        if not (cfl_rate * dt < _TOO_LONG and math.isfinite(size * size + new_rate.sum())):
            return None
        self._stages += [
            (dt / 6, self.state, outputs_1),
            (dt / 6, second, outputs_2),
            (dt / 6, third, outputs_3),
            (dt / 2, fourth, outputs_4),
        ]
        self.t, self.state, self.given, self.outputs = end, state, given, outputs
        self._rate, self._cfl_rate = new_rate, cfl_rate
        self.steps += 1
        self._loop.note(end, outputs[: self._m])
        self._scheme.watch(end, state)
        if len(self._stages) >= _BATCH:
            self._add_up()
        return size

    def _rate_at(self, t: float, state: Array, given: Array) -> tuple[Array, Array]:
        return self._scheme.rate(state, self._loop.law(t, given[: self._m]), given[self._m :])

    def _stop_if_endless(self) -> None:
        limit = _most_steps(len(self.state))
        self._short_steps += self.steps + (self._t_end - self.t) * self._cfl_rate > limit
        if self._short_steps > _MAX_SHORT_STEPS:
            raise Breakdown(
                f"the plant has become so fast or stiff that its steps of {1 / self._cfl_rate:.1e} "
                f"would pass the limit of {limit:.2g}. Try a shorter t_end or a smaller upset"
            )

    def _add_up(self) -> None:
        """Integrate the cost and the outputs with the method's own weights."""
        if self._stages:
            weights, states, outputs = zip(*self._stages, strict=True)
            table = np.array(outputs)
            running = self._running_cost(lambda: np.array(states), table) + self._surcharge
            self._cost += float(np.dot(weights, running))
            self._integrals = self._integrals + np.dot(weights, table)
            self._stages = []

    def _cfl_rate_at(self, state: Array, outputs: Array) -> float:
        return max(self._scheme.cfl_rate(state, outputs), self._exogenous.cfl_rate)

    def _size(self, state: Array) -> float:
        return float(np.abs(state * self._scales).max())

    def _blow_up(self) -> str:
        signature, x = self._scheme.setup.signature, self._scheme.setup.grid.x
        n = len(signature.components)
        worst = int(np.abs(self.state * self._scales).argmax())
        if worst < len(x) * n:
            cell, T = worst // n, self._scheme.setup.T
            values = self.state[cell * n : (cell + 1) * n]
            largest = np.abs(values if T is None else T[cell] @ values).max()
            place = f"near x = {x[cell]:.4g}"
        else:
            largest, place = abs(self.state[worst]), f"in {signature.lumped[worst - len(x) * n]}"
        return (
            f"the state blew up or left the range of the plant's functions, or they turned too "
            f"stiff to follow; the largest deviation is {largest:.3g}, {place}. Try a smaller "
            "upset or wider limits"
        )


def _most_steps(size: int) -> float:
    return min(_MAX_STEPS, _MAX_WORK / size)


def refuse_endless(cfl_rate: float, t_end: float, size: int) -> None:
    """For a state of `size` values."""
    if float(cfl_rate) * t_end > (limit := _most_steps(size)):
        raise ProblemError(
            f"t_end = {t_end:g} would take {float(cfl_rate) * t_end:.1e} steps of "
            f"{1 / cfl_rate:.1e}, over the limit of {limit:.2g} on these cells. Shorten it or use "
            "fewer cells; a very small R, a fast reaction or disturbance, a short period dt or a "
            "very short stretch shortens the step."
        )
