"""The course of a run: when it stops for a sample or a frame, and what it keeps."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.arrays import Array
from .._base.progress import progress
from .._base.tolerances import SAME_TIME
from .loops import RunningController
from .run import Run, RunLabels
from .scheme import Breakdown, Setup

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


class Stepper(Protocol):
    """A model on its way through a run, by any scheme."""

    t: float
    steps: int
    #: The numbers that a frame takes up.
    frame_size: int

    @property
    def state(self) -> Array:
        """At the time `t`. Later steps leave the array as it is."""

    @property
    def given(self) -> Array:
        """The disturbances and the inflow at `t`."""

    @property
    def outputs(self) -> Array:
        """The controls, the targets and the sensors' readings at `t`."""

    def prepare(self, schedule: Schedule) -> None:
        """Get ready for the first step."""

    def advance(self, goal: float, upset: Callable[[], float]) -> None:
        """Step to the time `goal`. `upset` gives the size of what else has driven the loop."""

    def means(self) -> Array:
        """The outputs' means since the last call; at the start, their values."""

    def renew(self, surcharge: float) -> None:
        """Take note that the law has changed. `surcharge` is a running cost from now on."""

    def mark(self) -> None:
        """Have `costs` report the cost so far."""

    def costs(self) -> Array:
        """The cost up to each mark."""

    def on_cells(self, states: Array) -> tuple[Array, Array]:
        """For each of the `states`, the cells' flat averages; and the lumped states, first."""


class Record:
    """Runs the `stepper` to the end, and keeps what `Run` holds."""

    def __init__(
        self, setup: Setup, stepper: Stepper, loop: RunningController | None, t_end: float
    ) -> None:
        self._setup, self._stepper, self._loop = setup, stepper, loop
        self._frames: list[tuple[float, Array, Array, Array]] = []
        self._samples = array("d")  # a row after the other: the time, then each sensor
        self._sensors = slice(len(setup.signature.controls) + len(setup.signature.targets), None)
        #: Why the run ended early, if it did.
        self.breakdown: str | None = None
        schedule = Schedule.of(
            t_end, loop.dt if loop else None, stepper.frame_size + _FRAME_OVERHEAD
        )
        layout = "{desc} {percentage:3.0f}% |{bar}| [{elapsed}<{remaining}]"
        try:
            self._stop(is_sample=True, is_frame=True)
            stepper.prepare(schedule)
            with progress("Simulating", len(schedule), layout) as bar:
                for t, is_sample, is_frame in schedule:
                    stepper.advance(t, lambda: loop.upset if loop else 0.0)
                    self._stop(is_sample, is_frame)
                    bar.update()
        except Breakdown as reason:
            if not self._frames or stepper.t > self._frames[-1][0]:
                self._stop(is_sample=False, is_frame=True)
            self.breakdown = str(reason)

    def _stop(self, is_sample: bool, is_frame: bool) -> None:
        now = self._stepper
        if is_sample and self._loop is not None:
            samples = self._loop.sample(now.t, now.means()[self._sensors])
            self._samples.extend([now.t, *samples.tolist()])
            now.renew(self._loop.integral_cost())
        if is_frame:
            now.mark()
            self._frames.append((now.t, now.state, now.outputs, now.given))

    def run(self, title: str, scheme: str) -> Run:
        signature, grid, T = self._setup.signature, self._setup.grid, self._setup.T
        n, m = len(signature.components), len(signature.controls)
        t, states, outputs, given = map(np.array, zip(*self._frames, strict=True))
        averages, lumped = self._stepper.on_cells(states)
        z = averages.reshape(len(t), -1, n)
        sample_times, samples = t, outputs[:, self._sensors]
        if self._samples:
            table = np.array(self._samples).reshape(-1, 1 + samples.shape[1])
            sample_times, samples = table[:, 0].copy(), table[:, 1:]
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
            disturbances=_by_name(signature.disturbances, given),
            sample_times=sample_times,
            samples=_by_name(signature.signals.sensor_names, samples),
            _labels=RunLabels(title, signature.components, signature.controls, set_points, scheme),
        )


def _by_name(names: tuple[str, ...], columns: Array) -> dict[str, Array]:
    """The first columns, one for each name."""
    return {name: columns[:, j].copy() for j, name in enumerate(names)}
