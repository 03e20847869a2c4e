"""One plant of a robust design: its LQG optimum, and what a controller's loop is like on it."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._base.threads import blas_threads
from ..._laplace.stability.margins import Margins
from ..family import Member
from ..sampled import margins
from ..sampled.discrete import DiscreteModel
from ..sampled.evaluation import no_control
from ..sampled.loop import ClosedLoop
from ..sampled.margins import Robustness
from ..sampled.model import EXPENSIVE_DOFS, GalerkinModel, SampledPlant
from ..sampled.small_gain import pde_loop
from ..state_space import StateSpaceController
from .combination import SensorCombination
from .factors import CoprimeFactors
from .loop_set import Perturbation
from .refinement import Stage, stages
from .refusals import (
    controller_signals,
    rate_weight,
    refuse_lacking_signals,
    refuse_too_many_samples,
)

#: More sensors than so many are combined. That may raise the best cost by this share of `tol`, and
#: by at most this share of itself, which is under the error that it has anyway.
_MANY_SENSORS, _LOSS_SHARE, _MOST_LOSS = 12, 1e-2, 1e-4
_SPEED_HALVINGS = 3
_REMEMBERED_LAWS = 8  # A search often returns to a controller whose margins it has measured.
_JUST_PAST = 0.02  # of the way to a limit on the speeds
_WORK = 3e-9  # to test one loop, for the cube of its size
#: This gain stands for an open loop. It still lets an integrator hold its set point.
_NEARLY_OPEN = 2e-3
#: A perturbation is put this far past the gain at which a loop was found to turn unstable.
_PAST = 1.03
#: Between these, a model's gain and phase margins leave in doubt whether a loop is fragile.
_NEAR = Robustness((0.7, 1.4), 27.0), Robustness((0.6, 1.7), 33.0)
#: They are then measured on so many finer models, up to the first with over so many unknowns.
_FINER_MODELS, _LARGE_MODEL = 4, 200


@dataclass(frozen=True, eq=False)
class Measured:
    robustness: Robustness
    #: For each side, a factor on the speeds at which the loop is unstable, or else the limit.
    unstable_speeds: tuple[float, float]
    #: Those at which it is stable on the model, but barely.
    doubtful_speeds: list[float]
    #: What it took to find out, in the units of `LoopSet.work`.
    work: float


def _scanned(scan: margins.SpeedScan, limit: float, step: float) -> tuple[float, float]:
    """`SpeedScan.stable_until`, on the way to `limit`.

    A design aims a little past the limits that it reports. A scan that got there serves for both.
    """
    for past in list(scan.moduli) if limit != 1 else ():
        is_near = 1 < math.log(past) / math.log(limit) < 1 + _JUST_PAST
        if is_near and scan.stable_until(margins.steps_to(past, step), _SPEED_HALVINGS)[0] == past:
            return limit, limit
    return scan.stable_until(margins.steps_to(limit, step), _SPEED_HALVINGS)


class DesignMember:
    def __init__(
        self,
        member: Member,
        dt: float,
        integral_action: Mapping[str, float] | None,
        R_rate: ArrayLike,
        is_alone: bool,
        tol: float,
    ):
        self.member, self._is_alone = member, is_alone
        refuse_lacking_signals(member.system)
        self.wiring = controller_signals(member.system, integral_action)
        self.plant = SampledPlant(member.system, dt, rate_weight(member.system, R_rate))
        #: If there is one, the plant and the wiring have its sums for sensors.
        self.combination: SensorCombination | None = None
        if is_alone and len(self.wiring.sensors) > _MANY_SENSORS:
            loss = min(_LOSS_SHARE * tol, _MOST_LOSS)
            stage = next(stages(self.plant, self.wiring))
            self.combination = SensorCombination.of(stage, loss)
        if self.combination is not None:
            self.wiring = self.combination.wiring
            self.plant = self.plant.combining(self.combination.weights, self.wiring.sensors)
        refuse_too_many_samples(len(self.wiring.sensors), is_alone)
        self._recent: deque[tuple[StateSpaceController, Margins, margins.SpeedScan]]
        self._recent = deque(maxlen=_REMEMBERED_LAWS)
        self._at_speeds: dict[float, CoprimeFactors] = {}

    @cached_property
    def stage(self) -> Stage:
        return next(stages(self.plant, self.wiring, self._is_alone))

    @property
    def model_on_sensors(self) -> DiscreteModel:
        """A small one that gives any controller its cost. It has the sensors, not their sums."""
        return self.combination.model if self.combination else self.stage.finer.condensed.model

    @cached_property
    def factors(self) -> CoprimeFactors:
        return CoprimeFactors(self.stage.finer.condensed.model, self.stage.finer.condensed)

    @cached_property
    def is_stable(self) -> bool:
        """Whether the plant is, with no control."""
        return ClosedLoop(self.stage.plant[self.stage.number].model, no_control(self.plant)).stable

    def ratio(self, law: StateSpaceController) -> float:
        """The cost over the best; infinite for an unstable loop."""
        cost, best = self.stage.finer.condensed.cost_of(law), self.stage.best_cost
        return cost / best if best else 1.0 if math.isfinite(cost) else math.inf

    def bandwidth(self, law: StateSpaceController) -> float:
        return margins.bandwidth(ClosedLoop(self.stage.finer.condensed.model, law))

    def measure(self, law: StateSpaceController, speeds: tuple[float, float]) -> Measured:
        """The margins of a stable loop. That in the speeds is sought only as far as `speeds`."""
        level, (found, scan) = self._level_for_speeds, self._margins_and_scan(law)
        step, known = margins.speed_step(self.plant.system, found), len(scan.moduli)
        low, high = (_scanned(scan, limit, step) for limit in speeds)
        alone = margins.is_stable_alone(law) or not self.is_stable
        robustness = Robustness(found.gain, found.phase, (low[0], high[0]), alone)
        work = (len(scan.moduli) - known + 4) * _WORK * level.model.size**3
        return Measured(robustness, (low[1], high[1]), scan.doubtful, work)

    def confirmed(self, law: StateSpaceController, measured: Measured) -> Robustness:
        """The same margins, with a closer look at those that are near the least safe ones."""
        system, found = self.plant.system, measured.robustness
        if found.meets(_NEAR[0]) and not found.meets(_NEAR[1]):
            # The PDE's own margins can take a minute. These are the least of the finer models'.
            each, first = [], self.stage.number + 2
            for level in (
                self.stage.plant[n] for n in range(first, len(self.plant))[:_FINER_MODELS]
            ):
                finer = margins.loop_margins(ClosedLoop(level.model, law))
                each.append(replace(found, gain=finer.gain, phase=finer.phase))
                if level.dofs > _LARGE_MODEL:
                    break
            found = Robustness.least_of(each[-2:] or [found])
        is_stable = partial(margins.stable_on_the_pde, system, law)
        for factor in measured.doubtful_speeds:
            if found.speed[0] <= factor <= found.speed[1] and not is_stable(factor):
                end = margins.stable_until(is_stable, [factor], 2 * _SPEED_HALVINGS)[0]
                low, high = found.speed
                found = replace(found, speed=(end, high) if factor < 1 else (low, end))
        return found

    def perturbations(self, goal: Robustness, measured: Measured) -> list[Perturbation]:
        """The loops at the ends of the `goal`, and those within it that were found unstable."""
        ours, (low, high) = self.factors, measured.robustness.gain
        gains: list[complex] = [max(gain, _NEARLY_OPEN) for gain in goal.gain]
        gains += [g for g in (low / _PAST, high * _PAST) if goal.gain[0] < g < goal.gain[1]]
        gains += [np.exp(sign * 1j * math.radians(goal.phase)) for sign in (1, -1)]
        if measured.robustness.phase * _PAST < goal.phase:
            gains += [
                np.exp(s * 1j * math.radians(measured.robustness.phase * _PAST)) for s in (1, -1)
            ]
        if goal.is_stable_alone and self.is_stable:
            gains.append(_NEARLY_OPEN)
        found = [Perturbation(ours, ours, gain) for gain in dict.fromkeys(gains) if gain != 1]
        inside = [f for f in measured.unstable_speeds if goal.speed[0] < f < goal.speed[1]]
        for factor in dict.fromkeys([*goal.speed, *inside]).keys() - {1}:
            # A little more gain keeps a resonance from being left at the very edge of stability.
            found += [Perturbation(ours, self._at_speed(factor), gain) for gain in (1, _PAST)]
        return found

    def has_on_the_pde(self, law: StateSpaceController, asked: Robustness) -> bool:
        """Whether the PDE confirms these margins, which the model has."""
        system, measured = self.plant.system, self.measure(law, asked.speed)
        gain, phase = asked.gain, asked.phase
        if gain != (1, 1) or phase:
            with blas_threads(0):
                found = pde_loop(system, law).margins()
            gain, phase = found.gain, found.phase
        inside = [f for f in measured.doubtful_speeds if asked.speed[0] < f < asked.speed[1]]
        speeds = {*asked.speed, *inside} - {1}
        is_stable = (margins.stable_on_the_pde(system, law, factor) for factor in speeds)
        return replace(asked, gain=gain, phase=phase).meets(asked) and all(is_stable)

    def _margins_and_scan(self, law: StateSpaceController) -> tuple[Margins, margins.SpeedScan]:
        for known, found, scan in self._recent:
            if all(map(np.array_equal, known.on_samples(), law.on_samples())):
                return found, scan
        found = margins.loop_margins(ClosedLoop(self.stage.finer.condensed.model, law))
        scan = margins.SpeedScan(self._level_for_speeds, law)
        self._recent.append((law, found, scan))
        return found, scan

    @property
    def _level_for_speeds(self) -> GalerkinModel:
        """The stage's finer one. If that is expensive, the coarser will do if it has every wave
        up to the Nyquist frequency: a cost depends on faster ones far more than stability does.
        """
        plant, number = self.stage.plant, self.stage.number
        is_ample = self.plant.band(number) * plant.dt >= math.pi
        return plant[
            number if is_ample and plant[number + 1].dofs >= EXPENSIVE_DOFS else number + 1
        ]

    def _at_speed(self, factor: float) -> CoprimeFactors:
        if factor not in self._at_speeds:
            level = self._level_for_speeds
            self._at_speeds[factor] = CoprimeFactors(level.at_speed(factor))
        return self._at_speeds[factor]
