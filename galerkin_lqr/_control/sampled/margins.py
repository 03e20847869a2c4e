"""The margins that a design asks for, and those that a loop has on a Galerkin model."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._base.threads import blas_threads
from ..._base.tolerances import UNDAMPED
from ..._laplace.stability.margins import Margins, from_response
from ..._riccati.response import SchurResponse
from ..._system.system import System
from ..._system.variants import with_speeds
from ..state_space import StateSpaceController
from .loop import ClosedLoop
from .model import GalerkinModel
from .small_gain import pde_loop

_POINTS = 100  # of a sweep, by ratios and again in even steps
#: The loop's bandwidth ends where its gain last exceeds this.
_FELT_GAIN = 0.5
#: The range of a step in the logarithm of the speeds. Within it, a step turns the phase of the
#: longest delay by a radian at the bandwidth.
_SPEED_STEPS, _STEP_HALVINGS = (0.004, 0.1), 3
#: Only poles beyond this modulus are followed: the inner ones of a Galerkin model jump about.
_OUTER_POLES = 0.9
#: A model is not trusted where the loop's distance from the unit circle falls to this share.
_DOUBTFUL_GAP = 0.1


@dataclass(frozen=True)
class Robustness:
    """Ranges of the factors on the controls and on the wave speeds, and a phase in degrees.

    The defaults ask for nothing.
    """

    gain: tuple[float, float] = (1.0, 1.0)
    phase: float = 0.0
    speed: tuple[float, float] = (1.0, 1.0)
    #: Whether the controller is stable by itself, integrators aside, or else the plant is not.
    is_stable_alone: bool = False

    @classmethod
    def least_of(cls, each: Iterable["Robustness"]) -> "Robustness":
        gains, phases, speeds, alone = zip(*(vars(one).values() for one in each), strict=True)
        return cls(common_range(gains), min(phases), common_range(speeds), all(alone))

    def shares_of(self, wanted: "Robustness") -> dict[str, float]:
        """How much of each `wanted` margin these have, up to 1, by the name of its keyword."""
        return {
            "gain_margin": _share(self.gain, wanted.gain),
            "phase_margin": min(self.phase / wanted.phase, 1) if wanted.phase else 1,
            "speed_margin": _share(self.speed, wanted.speed),
            "alone": float(self.is_stable_alone or not wanted.is_stable_alone),
        }

    def widened(self, share: float) -> "Robustness":
        """With each margin larger by this share of itself."""

        def wider(factors: tuple[float, float]) -> tuple[float, float]:
            return factors[0] ** (1 + share), factors[1] ** (1 + share)

        return Robustness(
            wider(self.gain), self.phase * (1 + share), wider(self.speed), self.is_stable_alone
        )

    def meets(self, wanted: "Robustness") -> bool:
        return min(self.shares_of(wanted).values()) >= 1


#: What the default design aims at; and the least that leaves room for an ordinary model error.
AIMED_AT = Robustness((1 / 1.5, 1.5), 30.0, (0.9, 1.1), True)
LEAST_SAFE = Robustness((1 / 1.5, 1.5), 30.0, (0.95, 1.05), True)


def common_range(ranges: Iterable[tuple[float, float]]) -> tuple[float, float]:
    lows, highs = zip(*ranges, strict=True)
    return max(lows), min(highs)


def _share(ours: tuple[float, float], wanted: tuple[float, float]) -> float:
    return min([1.0, *((a - 1) / (b - 1) for a, b in zip(ours, wanted, strict=True) if b != 1)])


def range_text(factors: tuple[float, float], is_open: Sequence[bool] = (False, False)) -> str:
    """An end that `is_open` is where the search ended, and no limit."""
    low = f"{factors[0]:.3g}" + " or less" * is_open[0]
    high = f"to {factors[1]:.{4 if factors[1] < 1.1 else 3}g}" + " or more" * is_open[1]
    return f"from {low} {'up' if math.isinf(factors[1]) else high}"


def degrees_text(phase: float) -> str:
    return (
        "unlimited: the loop's gain stays under 1" if math.isinf(phase) else f"{phase:.3g} degrees"
    )


def loop_margins(loop: ClosedLoop) -> Margins:
    """The gain, phase and delay margins of a stable loop, at the controls."""
    return from_response(*_complementary(loop), (0.0, np.inf))


def bandwidth(loop: ClosedLoop) -> float:
    response, omega = _complementary(loop)
    return bandwidth_of(Margins.none(response, omega[1:]))


def bandwidth_of(margins: Margins) -> float:
    return float(margins.omega[(np.abs(margins.loci) > _FELT_GAIN).any(axis=1)].max(initial=0))


def _complementary(loop: ClosedLoop) -> tuple[Callable[[Array], Array], Array]:
    """``L (1 + L)⁻¹`` as a function of the frequency, and frequencies that resolve it."""
    dt, B = loop.model.dt, np.pad(loop.model.B, ((0, loop.law.order), (0, 0)))
    closed = SchurResponse(loop.A, B, -loop.controls, np.zeros((B.shape[1],) * 2))
    sharpest = closed.poles[np.argsort(-np.abs(closed.poles))[:_POINTS]]
    by_ratio = np.geomspace(np.abs(1 - sharpest).min(initial=1) / _POINTS, 1, _POINTS)
    even = np.linspace(0, np.pi, _POINTS + 2 * loop.law.order)
    angles = np.unique(np.concatenate([by_ratio, even, np.abs(np.angle(sharpest))]))
    return lambda omega: closed(np.exp(1j * omega * dt)), angles / dt


def speed_step(system: System, margins: Margins) -> float:
    turn = bandwidth_of(margins) * longest_delay(system)
    return float(np.clip(1 / (turn or 1), *_SPEED_STEPS))


def longest_delay(system: System) -> float:
    """Along the plant, and back if waves travel both ways."""
    times, signs = system.travel_times.sum(axis=0), system.layout.signs
    return float(sum(times[signs == sign].max(initial=0) for sign in (1, -1)))


def steps_to(limit: float, step: float) -> list[float]:
    """Factors from 1 to `limit`. The step is rounded to a power of two, so that they recur."""
    step, span = 2.0 ** round(math.log2(step)), math.log(limit)
    inner = np.arange(step, abs(span) - step / 4, step)
    return [*np.exp(np.copysign(inner, span)).tolist(), limit] if span else []


def stable_until(
    is_stable: Callable[[float], bool], factors: Iterable[float], halvings: int
) -> tuple[float, float]:
    """The last stable factor on the way from 1, and an unstable one just past it.

    Both are the last of `factors` if none is unstable.
    """
    good = 1.0
    for bad in factors:
        if not is_stable(bad):
            first = bad
            for _ in range(halvings):
                middle = math.sqrt(good * bad)
                good, bad = (middle, bad) if is_stable(middle) else (good, middle)
            return good, first
        good = bad
    return good, good


class SpeedScan:
    """A loop on a Galerkin model, with all wave speeds times a factor."""

    def __init__(self, level: GalerkinModel, law: StateSpaceController) -> None:
        self._level, self._law = level, law
        #: For each factor that was tried, the moduli of the loop's poles in falling order.
        self.moduli: dict[float, Array] = {}

    def stable_until(self, factors: list[float], halvings: int) -> tuple[float, float]:
        return stable_until(lambda f: self._at(f)[0] < 1, self._refined(factors), halvings)

    @property
    def doubtful(self) -> list[float]:
        """The factors at which a pole nearly touches the unit circle, and turns back."""
        factors = sorted(self.moduli)
        gaps = np.array([np.inf, *(1 - self.moduli[f][0] for f in factors), np.inf])
        is_least = gaps[1:-1] <= np.minimum(gaps[:-2], gaps[2:])
        is_near = (gaps[1:-1] > 0) & (gaps[1:-1] < _DOUBTFUL_GAP * (1 - self._at(1.0)[0]))
        return np.array(factors)[is_least & is_near].tolist()

    def _at(self, factor: float) -> Array:
        if factor not in self.moduli:
            model = self._level.model if factor == 1 else self._level.at_speed(factor)
            self.moduli[factor] = -np.sort(-np.abs(ClosedLoop(model, self._law).eigenvalues))
        return self.moduli[factor]

    def _refined(self, factors: list[float]) -> Iterator[float]:
        """A pole can leave the unit circle and return within one step.

        So a step is halved while some pole moves by more than its distance from the circle.
        """

        def halved(start: float, end: float, moves: Array, depth: int) -> Iterator[float]:
            before, after = self._at(start), self._at(end)
            moves = np.maximum(moves, np.abs(after - before))
            outer = np.maximum(before, after)
            if depth and after[0] < 1 and ((outer > _OUTER_POLES) & (outer + moves > 1)).any():
                middle = math.sqrt(start * end)
                yield from halved(start, middle, moves / 2, depth - 1)
                yield from halved(middle, end, moves / 2, depth - 1)
            else:
                yield end

        moves = np.zeros(1)
        for start, end in pairwise([1.0, *factors]):
            yield from halved(start, end, moves, _STEP_HALVINGS)
            moves = np.abs(self._at(end) - self._at(start))


def stable_on_the_pde(system: System, law: StateSpaceController, factor: float = 1.0) -> bool:
    """With the speeds times `factor`. A loop that is too stiff to be judged is not shown stable."""
    try:
        with blas_threads(0):
            return bool(pde_loop(with_speeds(system, factor), law).verdict.stable)
    except SolveError:
        return False


def is_stable_alone(law: StateSpaceController) -> bool:
    own = slice(law.order - law.integrators)
    poles: Array = np.linalg.eigvals(law.A[own, own])
    return bool(np.abs(poles).max(initial=0) < 1 - UNDAMPED)
