"""Whether a loop is stable on the PDE: its short waves, and the argument principle for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._base.log import logged
from ..._delta.standing import standing_rates
from ..response.transfer import Transfer
from . import roots
from .contour import Trace, changes, frequencies, octaves, traced
from .frequency_bound import FrequencyBound
from .high_frequency import HighFrequencyLimit

#: A pole that decays by less than this in one crossing time counts as on the imaginary axis.
MARGINAL = 1e-9
_EVEN = 1000  # even steps along the axis. Above them, the trace adds points where it needs them.
_WORK = 3e11  # floating-point operations for one trace: about half a minute
_FEWEST, _MOST = 300, 30_000  # points on a trace
_FAR = 16  # The path closes this many times to the right of any rate in the problem.
#: Round-off blurs a multiple pole. While it blurs the edge, that moves left by this factor, up to
#: this share of the rate.
_WIDER, _WIDEST = 10, 0.2
_DIPS, _NUDGES = 8, np.array([[1e-3], [2e-3]])  # where blur is sought; by shares of the edge
_NOISE_STEP = 0.2  # the change in the logarithm over such a nudge, that only round-off can make
_RETREAT = 8  # the factor by which the band is cut when the points run out


@dataclass(frozen=True)
class Stability:
    #: The number of poles that do not decay. It is infinite for either `cause`.
    unstable: float
    #: "short waves" or "standing part", where infinitely many modes do not decay.
    cause: str = ""
    #: Whether the least delay in the controls would make the short waves grow.
    fragile: bool = False
    #: The frequency above which poles were not counted, if the work allowed ran out.
    checked_to: float = np.inf

    @property
    def stable(self) -> bool:
        return self.unstable == 0


class PdeLoop:
    """A plant, open or closed as `transfer` has it, with the steps of its verdict."""

    def __init__(self, transfer: Transfer, work: float = _WORK) -> None:
        self.transfer, self.system, self.work = transfer, transfer.system, work
        self.rate = 1 / self.system.crossing_time
        #: The real part of the line to the right of which a pole is unstable. `counted` moves it
        #: left of any multiple pole that round-off does not let it tell from one on the axis.
        self.edge = -MARGINAL * self.rate
        # The longest way round a loop sets the period of the ripple along the axis. Ways through
        # very many channels carry little, and the trace finds those that do.
        self.step = np.pi / 2 / min(self.system.travel_times.sum(), 4 / self.rate)

    @cached_property
    def short(self) -> HighFrequencyLimit:
        return HighFrequencyLimit(self.transfer)

    @cached_property
    def band(self) -> FrequencyBound:
        return FrequencyBound(self.transfer, self.short)

    @cached_property
    def accumulation_points(self) -> Array:
        """The rates of the standing part, at which poles accumulate."""
        stands = self.system.layout.standing.any()
        return np.unique(standing_rates(self.system)[1]) if stands else np.zeros(0)

    def accumulation_radii(self, share: float) -> Array:
        """A radius round each of those: `share` of it, or what joins up the samples of a curve."""
        rates = self.accumulation_points
        varies = self.system.E.space.degrees.any() and len(rates) > self.system.n
        gaps = np.abs(rates[:, None] - rates) + np.diag(np.full(len(rates), np.inf))
        return np.maximum(share * np.abs(rates), 2 * gaps.min(axis=1) if varies else 0)

    @cached_property
    def most_points(self) -> int:
        self.refuse_too_large()
        return min(int(self.work / self.transfer.work), _MOST)

    def refuse_too_large(self) -> None:
        if self.work < _FEWEST * self.transfer.work:
            raise SolveError(
                "The problem is too large to be judged on the PDE: it has too many channels, or "
                "varying coefficients with too many components or too fast a coupling. Judge a "
                "smaller one, or one whose coefficients are constant on each segment."
            )

    @cached_property
    def verdict(self) -> Stability:
        if (self.accumulation_points.real >= self.edge).any():
            return Stability(np.inf, "standing part")
        if not self.short.decay():
            return Stability(np.inf, "short waves")
        with logged("Stability on the PDE by the argument principle") as entry:
            trace, is_whole = self.counted
            entry.outcome = f"{-trace.half_turns} unstable pole(s), from {len(trace.points)} points"
        checked_to = np.inf if is_whole else trace.points.imag.max()
        return Stability(-trace.half_turns, "", not self.short.survive_delay, checked_to)

    @cached_property
    def can_be_checked(self) -> bool:
        """False where `verdict` refuses, for a problem too large or too stiff."""
        try:
            return self.verdict is not None
        except SolveError:
            return False

    @cached_property
    def counted(self) -> tuple[Trace, bool]:
        """A trace round the upper half of the unstable poles, and whether that holds them all.

        It runs clockwise, and the lower half is its mirror image: so each pole is half a turn.
        """
        most = self.most_points
        self.transfer.tabulate(self.edge)
        top = wanted = self.band.top()
        if np.isinf(top):
            top = _EVEN * self.step
        while top >= self.rate:
            far = self.far(top)
            across = octaves(min(self.step, top) / 4, far) + 1j * top
            path = np.concatenate(
                [self.axis(top, most), across, far + 1j * top * np.array([0.5, 0])]
            )
            trace = traced(self.logarithm, path, most)
            if self._is_lost_in_noise(trace):
                if self.edge * _WIDER < -_WIDEST * self.rate:
                    break
                self.edge *= _WIDER
                self.transfer.tabulate(self.edge)
                continue
            if trace.is_resolved and trace.half_turns <= 0:
                return trace, top == wanted
            if not np.isfinite(trace.logs).all():
                break
            top = min(top, most * self.step) / _RETREAT
        raise SolveError(
            "The PDE's response could not be followed along the imaginary axis, so its stability "
            "is not known. Check the sizes and units of coupling and speed."
        )

    def _is_lost_in_noise(self, trace: Trace) -> bool:
        """Whether the function sinks into its own round-off somewhere on the edge."""
        on_edge = trace.points.real == self.edge
        points, logs = trace.points[on_edge], trace.logs[on_edge]
        if not np.isfinite(logs).all():
            return bool(np.isneginf(logs.real).any())
        lowest = np.append(points[0], roots.dips(points, logs, _DIPS))
        nudged = self.logarithm((lowest + self.edge * np.vstack([0, _NUDGES])).ravel())
        return not np.abs(changes(nudged.reshape(-1, len(lowest)).T)).max() < _NOISE_STEP

    def axis(self, top: float, most: int) -> Array:
        """Points up to the frequency `top` on the edge of stability, for a trace of `most`."""
        even = min(_EVEN, most // 4)
        return self.edge + 1j * frequencies(-self.edge, self.step, top, even)

    def far(self, top: float) -> float:
        """A real part beyond that of any pole below the frequency `top`."""
        return float(_FAR * max(top, self.band.fastest))

    def logarithm(self, s: Array) -> Array:
        """Of the characteristic function, divided by a stable polynomial so that it settles."""
        return self.transfer.log_characteristic(s) - self.system.k * np.log(s + self.rate)
