"""The course of a run: when it stops for a sample or a frame, and what it keeps."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array
from .._base.progress import progress
from .._base.tolerances import SAME_TIME
from .delays import DelayedMeans
from .loops import SampledLoop
from .run import Run, RunLabels, labels_of
from .scheme import Breakdown, Request, Setup

_FRAMES = 400  # the fewest: enough for a figure
_MOST_NUMBERS = 10_000_000  # in all frames together, beyond which periods are skipped: 80 MB
_FRAME_OVERHEAD = 100  # numbers that would fit in the Python objects of one frame


@dataclass(frozen=True)
class Schedule:
    """Stops at equal intervals. Every so many of them are a sample, and every so many a frame."""

    t_end: float
    period: float
    stops_per_period: int
    stops_per_frame: int

    @classmethod
    def of(cls, t_end: float, dt: float | None, frame_size: int) -> "Schedule":
        if dt is None:
            return cls(t_end, t_end, _FRAMES, 1)
        periods, most_frames = t_end / dt, max(_MOST_NUMBERS // frame_size, _FRAMES)
        if periods < _FRAMES:
            return cls(t_end, dt, math.ceil(_FRAMES / periods - SAME_TIME), 1)
        return cls(t_end, dt, 1, math.ceil(periods / most_frames - SAME_TIME))

    def thinned(self) -> "Schedule":
        """With every other stop, if that keeps the samples and a stop between each two."""
        if self.stops_per_period % 2 or self.stops_per_period == 2:
            return self
        return replace(self, stops_per_period=self.stops_per_period // 2)

    def __len__(self) -> int:
        return math.ceil(self._intervals - SAME_TIME * self._intervals)

    def __iter__(self) -> Iterator[tuple[float, bool, bool]]:
        """The time of each stop after the start, whether it is a sample, and whether a frame."""
        for stop in range(1, len(self)):
            t = stop / self.stops_per_period * self.period
            yield t, stop % self.stops_per_period == 0, stop % self.stops_per_frame == 0
        is_whole = self._intervals >= len(self) * (1 - SAME_TIME)
        yield self.t_end, is_whole and len(self) % self.stops_per_period == 0, True

    @property
    def _intervals(self) -> float:
        return self.t_end / self.period * self.stops_per_period


class Snapshot(NamedTuple):
    """Later steps leave its arrays as they are."""

    t: float
    state: Array
    #: The controls, the targets and the sensors' readings.
    outputs: Array
    #: Their integrals since the last call of `Stepper.means`.
    integrals: Array
    #: The values of the `ExogenousInputs`.
    given: Array


class Stepper(Protocol):
    """A model on its way through a run, by any scheme."""

    t: float
    steps: int
    #: The numbers that a frame takes up.
    frame_size: int

    def now(self) -> Snapshot:
        """The run at the time `t`."""

    def prepare(self, schedule: Schedule) -> None:
        """Get ready for the first step."""

    def advance(self, goal: float, upset: Callable[[], float], looks: Array) -> Iterator[Snapshot]:
        """Step to the time `goal`, and show the run at the times `looks` on the way.

        `upset` gives the size of what else has driven the loop.
        """

    def means(self) -> Array:
        """The outputs' means since the last call; at the start, their values."""

    def renew(self, surcharge: float) -> None:
        """Take note that the law has changed. `surcharge` is a running cost from now on."""

    def mark(self) -> None:
        """Have `costs` report the cost up to the instant that is being shown, or else to `t`."""

    def costs(self) -> Array:
        """The cost up to each mark."""

    def on_cells(self, states: Array) -> tuple[Array, Array]:
        """For each of the `states`, the cells' flat averages; and the lumped states, first."""


class Record:
    """Runs the `stepper` to the end, and keeps what `Run` holds.

    Between the stops it *looks* at the run: at the user's `times`, and where a late sensor reads.
    The schedule's frames are kept beside the user's, so that accuracy is judged on the whole run.
    A run that `is_for_comparison` only judges a finer one, and so has fewer frames.
    """

    def __init__(
        self,
        setup: Setup,
        stepper: Stepper,
        loop: SampledLoop | None,
        request: Request,
        is_for_comparison: bool = False,
    ) -> None:
        self._setup, self._stepper, self._loop = setup, stepper, loop
        self._frames: list[tuple[float, Array, Array, Array]] = []
        #: A row after the other: the time, then each sensor. With no loop, those of the looks.
        self._samples = array("d")
        self._sensors = slice(len(setup.signature.controls) + len(setup.signature.targets), None)
        self._delays = setup.signature.signals.delays
        self._delayed = DelayedMeans(self._delays, loop.dt) if loop else None
        #: Why the run ended early, if it did.
        self.breakdown: str | None = None
        dt, frame_size = loop.dt if loop else None, stepper.frame_size + _FRAME_OVERHEAD
        schedule, times = Schedule.of(request.t_end, dt, frame_size), request.times
        if is_for_comparison:
            schedule, times = schedule.thinned(), None
        try:
            self._follow(schedule, np.zeros(0) if times is None else times)
        except Breakdown as reason:
            if not self._frames or stepper.t > self._frames[-1][0]:
                self._keep_frame(stepper.now())
            self.breakdown = str(reason)

    def _follow(self, schedule: Schedule, times: Array) -> None:
        stepper, loop = self._stepper, self._loop
        margin = SAME_TIME * schedule.t_end / len(schedule)  # A look this near a stop is at it.
        looks = np.union1d(times, self._late_times(schedule, times))
        looks = looks[looks > margin]
        is_wanted, first, none = np.isin(looks, times), 0, looks[:0]

        def upset() -> float:
            return loop.upset if loop else 0.0

        self._stop(is_sample=True, is_frame=True)
        stepper.prepare(schedule)
        layout = "{desc} {percentage:3.0f}% |{bar}| [{elapsed}<{remaining}]"
        with progress("Simulating", len(schedule), layout) as bar:
            for t, is_sample, is_frame in schedule:
                before = last = first
                if first < len(looks):
                    before, last = looks.searchsorted([t - margin, t + margin]).tolist()
                between = looks[first:before] if before > first else none
                for j, instant in enumerate(stepper.advance(t, upset, between), first):
                    self._keep_readings(instant)
                    if is_wanted[j]:
                        self._keep_frame(instant)
                if last > before:
                    self._keep_readings(stepper.now())
                    is_frame |= bool(is_wanted[before:last].any())
                self._stop(is_sample, is_frame)
                first = last
                bar.update()

    def _late_times(self, schedule: Schedule, times: Array) -> Array:
        if self._delayed is not None:
            return self._delayed.times(schedule.t_end)
        frames = np.append(times, [t for t, _, _ in schedule])
        return np.concatenate([[], *(frames - delay for delay in set(self._delays) if delay)])

    def _stop(self, is_sample: bool, is_frame: bool) -> None:
        stepper, t = self._stepper, self._stepper.t
        if is_sample and self._loop is not None and self._delayed is not None:
            samples = self._loop.sample(t, self._delayed(t, stepper.means()[self._sensors]))
            self._samples.extend([t, *samples.tolist()])
            stepper.renew(self._loop.surcharge())
        if is_frame:
            self._keep_frame(stepper.now())

    def _keep_frame(self, now: Snapshot) -> None:
        self._stepper.mark()
        self._frames.append((now.t, now.state, now.outputs, now.given))

    def _keep_readings(self, now: Snapshot) -> None:
        if self._delayed is not None:
            self._delayed.note(now.t, now.integrals[self._sensors])
        elif self._delays.any():
            self._samples.extend([now.t, *now.outputs[self._sensors].tolist()])

    def _samples_beside(self, t: Array, readings: Array) -> tuple[Array, Array]:
        """Their times and values, for the frames' times and the sensors' readings at those."""
        table = np.array(self._samples).reshape(-1, 1 + readings.shape[1])
        if self._loop is not None and len(table):
            return table[:, 0].copy(), table[:, 1:]
        table = np.vstack([np.append(0, readings[0]), table])
        for j in np.flatnonzero(self._delays):
            readings[:, j] = np.interp(t - self._delays[j], table[:, 0], table[:, 1 + j])
        return t, readings

    def run(self, title: str, scheme: str) -> Run:
        signature, grid, T = self._setup.signature, self._setup.grid, self._setup.T
        n, m = len(signature.components), len(signature.controls)
        t, states, outputs, given = map(np.array, zip(*self._frames, strict=True))
        averages, lumped = self._stepper.on_cells(states)
        z = averages.reshape(len(t), -1, n)
        sample_times, samples = self._samples_beside(t, outputs[:, self._sensors].copy())
        set_points = self._loop.set_points if self._loop else None
        return Run(
            t=t,
            x=grid.x,
            widths=grid.widths,
            z=z if T is None else np.einsum("cik,tck->tci", T, z),
            u=outputs[:, :m],
            cost_history=self._stepper.costs(),
            stopped=self.breakdown and f"The run stopped at t = {t[-1]:.6g}: {self.breakdown}.",
            lumped=_by_name(signature.lumped, lumped),
            targets=_by_name(signature.targets, outputs[:, m:]),
            disturbances=_by_name(signature.disturbances, given[:, m:]),
            sample_times=sample_times,
            samples=_by_name(signature.signals.sensor_names, samples),
            _labels=RunLabels(title, signature.components, signature.controls, set_points, scheme),
        )


def at_times(run: Run, times: Array) -> Run:
    """The run with only the frames at `times`. One that stopped early keeps its last frame too."""
    if run.stopped:
        times = np.append(times[times < run.t[-1]], run.t[-1])
    kept = np.searchsorted((run.t[:-1] + run.t[1:]) / 2, times)

    def at_kept(signals: dict[str, Array]) -> dict[str, Array]:
        return {name: values[kept] for name, values in signals.items()}

    if labels_of(run).set_points is None:
        run = replace(run, sample_times=times, samples=at_kept(run.samples))
    return replace(
        run,
        t=times,
        z=run.z[kept],
        u=run.u[kept],
        cost_history=run.cost_history[kept],
        lumped=at_kept(run.lumped),
        targets=at_kept(run.targets),
        disturbances=at_kept(run.disturbances),
        _cost=run.cost,
    )


def _by_name(names: tuple[str, ...], columns: Array) -> dict[str, Array]:
    """The first columns, one for each name."""
    return {name: columns[:, j].copy() for j, name in enumerate(names)}
