"""The error from waves that are too short for the elements.

Upwind fluxes damp such waves out on both of two levels, so the difference of the runs lacks them.
They start in the initial profile, or come from a *source*: a lumped state, a control, a disturbance
or the inflow. While a wave crosses an element, its source lays down the profile there. So what a
polynomial misses of the source over that time is lost. The plant would have passed it on about as
it does the shortest waves that the finer level has, and the coarser lacks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import gauss, legendre_values
from ..accuracy import SAFETY, share
from ..run import Run
from .model import SpectralModel, averaging

_POINTS = 16  # at which a source is read while a wave crosses an element
#: The windows of that length which are read at once, and in all. A longer run has gaps between.
_WINDOWS_AT_ONCE, _MOST_WINDOWS = 1000, 20_000
_CELLS_PER_ELEMENT = 20  # finite volumes, which carry about the same waves as one element
#: The shortest waves that a level has turn by so many radians in an element, for each unit of its
#: degree. There are two, since one may fall into a notch of the response.
_TURNS = (0.8, 1.0)


class Sources(NamedTuple):
    """Their course, with a row for each step and a column for each source."""

    lengths: Array
    #: At the start, the middle and the end: shape (steps, 3, sources).
    values: Array
    #: The rms distance of a signal from the straight line that the step took for it.
    distances: Array

    @classmethod
    def joined(cls, parts: Sequence["Sources"]) -> "Sources":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def missed(self, time: float, degree: int) -> Array:
        """The mean square of what a polynomial misses of each, in windows of about this `time`."""
        places, weights = gauss(_POINTS)
        basis = legendre_values(places, degree)
        missing = np.eye(_POINTS) - basis @ (basis.T * weights)
        ends, squares = np.cumsum(self.lengths), []
        time = min(time, ends[-1])
        starts = np.linspace(0, ends[-1] - time, min(math.ceil(ends[-1] / time), _MOST_WINDOWS))
        for some in np.array_split(starts, 1 + len(starts) // _WINDOWS_AT_ONCE):
            t = some[:, None] + time * places
            step = ends.searchsorted(t)
            s = 1 - (ends[step] - t) / self.lengths[step]
            parabolas = np.stack([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)])
            values = np.einsum("kwp,wpks->wps", parabolas, self.values[step])
            squares.append(weights @ ((missing @ values) ** 2 + self.distances[step] ** 2))
        return np.concatenate(squares)


@dataclass(frozen=True, eq=False)
class SpectralRun:
    run: Run
    model: SpectralModel
    start: Piecewise
    sources: Sources
    #: The largest local error of its steps.
    step_error: float


class LostShares(NamedTuple):
    """Each is the largest amplitude that is lost, as a share of its signal's largest deviation."""

    targets: float
    #: Without sensors the targets stand in, or else the profile.
    samples: float
    #: As the root mean square over x.
    profile: float


class ShortWaves:
    """Those of a run. The `coarser` model has half its elements."""

    def __init__(self, fine: SpectralRun, coarser: SpectralModel, period: float) -> None:
        self._fine, self._degree = fine, int(fine.model.space.degrees.max())
        #: The largest deviation of each component.
        self._sizes = [np.abs(z).max() for z in np.moveaxis(fine.run.z, 2, 0)]
        #: A crossing time of an element, and the gains from the sources to outputs and profile.
        self._gains: list[tuple[float, Array, Array]] = []
        for time, turn in product(_crossing_times(fine.model), _TURNS):
            omega = turn * self._degree / time
            ours, theirs = _response(fine.model, omega), _response(coarser, omega)
            outputs, profile = (SAFETY * np.abs(a - b) for a, b in zip(ours, theirs, strict=True))
            if period < math.inf:  # A sample is a mean.
                outputs[len(fine.run.targets) :] *= min(1, 2 / (omega * period))
            self._gains.append((time, outputs, profile))

    def lost(self, finer: float = 1) -> LostShares:
        """At the worst time, on elements that are so many times `finer` than the run's."""
        return self._shares(finer, np.max)

    def lost_on_cells(self, cells: int) -> float:
        """By finite volumes, in the mean over the run. A single jump hardly counts in that."""
        finer = cells / _CELLS_PER_ELEMENT / len(self._fine.model.space.widths)
        shares = self._shares(finer, np.mean)
        return max(shares.targets, shares.samples)

    def lost_at_start(self) -> float:
        """Of the initial profile. No gain is known for it, so it counts in full."""
        start, space = self._fine.start, self._fine.model.space
        left_out = Piecewise(space, start.moments(space)) - start
        return max(map(share, left_out.peaks(), self._sizes))

    def _shares(self, finer: float, over_time: Callable[..., Array]) -> LostShares:
        run, count = self._fine.run, len(self._fine.run.targets)
        amplitudes = {
            time: np.sqrt(2 * over_time(self._fine.sources.missed(time / finer, self._degree), 0))
            for time in {time for time, *_ in self._gains}
        }
        outputs = np.max([gain @ amplitudes[time] for time, gain, _ in self._gains], axis=0)
        profile = np.max([gain @ amplitudes[time] for time, _, gain in self._gains], axis=0)
        peaks = (np.abs(signal).max() for signal in (*run.targets.values(), *run.samples.values()))
        shares = list(map(share, outputs, peaks))
        rms = np.sqrt(profile**2 / 2 @ run.widths / run.widths.sum())
        on_profile = max(map(share, rms, self._sizes))
        on_samples = max(shares[count:] or shares or [on_profile])
        return LostShares(max(shares[:count], default=0.0), on_samples, on_profile)


def _crossing_times(model: SpectralModel) -> list[float]:
    """The time that each wave takes over its slowest element. Within an octave, one will do."""
    speeds = np.abs(model.setup.speed.averages(model.space.edges))
    moving = speeds[:, model.setup.signature.signs != 0]
    times = np.sort((model.space.widths[:, None] / moving).max(axis=0))
    return list({round(math.log2(time / times[-1])): time for time in times.tolist()}.values())


def _response(model: SpectralModel, omega: float) -> tuple[Array, Array]:
    """To each source, through the waves: of the targets and sensors, and of the cells' averages."""
    signature, jacobian, T = model.setup.signature, model.jacobian, model.setup.T
    n = len(signature.components)
    distributed = n * model.space.size
    size = distributed + len(signature.lumped)
    pushes = np.pad(jacobian[:distributed, distributed:], ((0, size - distributed), (0, 0)))
    states = np.linalg.solve(1j * omega * np.eye(size) - jacobian[:size, :size], pushes)
    outputs = jacobian[size + len(signature.controls) :, :size] @ states
    z = averaging(model) @ states[:distributed].reshape(n, model.space.size, -1)
    return outputs, z if T is None else np.einsum("cik,kcs->ics", T, z)
