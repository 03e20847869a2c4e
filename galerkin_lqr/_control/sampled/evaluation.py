"""A controller's loop on the PDE: the same loop on finer models, until nothing changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.log import logged
from ..._base.progress import progress
from ..._base.threads import blas_threads
from ..._base.tolerances import UNDAMPED
from ..._discretization.eigenvalues import come_back, separations
from ..._discretization.projection import Projection
from ..state_space import StateSpaceController
from .loop import ClosedLoop
from .mesh import GROWTH
from .model import EXPENSIVE_DOFS, GalerkinModel, SampledPlant

#: From so many unknowns, the relative change between two levels at which a cost has settled. A
#: level takes three times as long as the one before. At order 1, twice the change is still to come.
_SETTLED = {0: 3e-4, 300: 1e-3, EXPENSIVE_DOFS: 5e-3}
_SETTLING = 1e-2  # A larger change one level before makes a small one a matter of chance.
_SLACK_FOR_RMS = 4.0  # The least used control settles last, and its root halves the error.
_STILL_TO_COME = 1 / (GROWTH - 1)
_CANCELLED_COST = 1e-9  # of the sum of a cost's terms without their signs
_SAME_GROWTH = 0.1  # An unstable eigenvalue is the PDE's if it moves by less than this share of it.
#: A cost settles before the poles do. For a report, models under so many unknowns are refined until
#: the slowest pole moves by no more than this share of its decay.
_CHEAP_POLES, _SAME_DECAY = 150, 3e-3
_SAME_POLE = 0.03  # how far a pole may move, as a share of the way to the next eigenvalue, or to 0
_REPEATED = 1e-3  # Eigenvalues within this share of their distance from 1 are one.
_FADED = 1e-6  # An eigenvalue under this has gone within a period, and round-off places it.


@dataclass(frozen=True, eq=False)
class LoopEvaluation:
    """What the models say. Waves too fast for all of them are left to `small_gain`."""

    stable: bool
    #: The mean running cost, with the law's own weights on its integrals; inf if not stable.
    cost: float
    #: The part of it that those weights add.
    integral_cost: float
    #: Of each target and each control, by name; empty unless asked for.
    rms: dict[str, float]
    #: The cost's estimated relative error.
    error: float
    #: Whether the cost, or the growth of an unstable loop, has settled.
    certain: bool
    #: The finest level used, and the loops on the one before it and on itself.
    number: int
    loops: tuple[ClosedLoop, ClosedLoop]

    def poles(self) -> Array:
        """``log(z) / dt`` for the eigenvalues z that both levels have, rightmost first.

        Those of the disturbances are left out. Frequencies are folded below ``π / dt``.
        """
        others, ours = (loop.eigenvalues for loop in self.loops)
        z = ours[np.abs(ours) > _FADED]
        kept = come_back(z, others, _SAME_POLE * separations(z, ours, _REPEATED * np.abs(1 - z)))
        kept |= (np.abs(z) >= 1) & (not self.stable)
        poles = np.log(z[kept].astype(complex)) / self.loops[1].law.dt
        return poles[np.lexsort((poles.imag, -poles.real))]


def evaluate(
    plant: SampledPlant, law: StateSpaceController | None, *, rms: bool = False, first: int = 0
) -> LoopEvaluation:
    """`law` is wired to the plant; None is no control. Levels before `first` are skipped."""
    law = law or no_control(plant)
    loops: list[ClosedLoop] = []
    values: list[Array] = []
    with progress("Judging"):
        for number in range(first, len(plant)):
            level = plant[number]
            plant.report(f"Judging order {law.order} with {level.dofs} unknowns")
            step = logged(f"Cost of order {law.order} with {level.dofs} unknowns")
            with step as entry, blas_threads(level.dofs):
                loops = [*loops[-1:], ClosedLoop(level.model.weighing_integrals(law.weights), law)]
                values.append(_mean_squares(level, loops[-1], rms))
                entry.outcome = f"{values[-1][0]:.6g}"
                if len(loops) < 2 or number < min(2, len(plant) - 1):
                    continue
                if loops[-1].stable:
                    settled = has_settled([value[0] for value in values], level.dofs)
                    settled = settled and has_settled(values, level.dofs, _SLACK_FOR_RMS)
                    if rms and level.dofs < _CHEAP_POLES and number < len(plant) - 1:
                        settled = settled and _keeps_its_slowest(loops, _SAME_DECAY)
                else:
                    settled = not loops[0].stable and _keeps_its_slowest(loops, _SAME_GROWTH)
            if settled:
                break
    names = [*plant.system.target_names, *law.controls] if rms else []
    cost, integral_cost, *squares = values[-1].tolist()
    roots = dict(zip(names, map(math.sqrt, squares), strict=True))
    error = error_of([value[:1] for value in values])
    stable, both = loops[-1].stable, (loops[0], loops[1])
    return LoopEvaluation(stable, cost, integral_cost, roots, error, settled, number, both)


def has_settled(values: Sequence[Array | float], dofs: int, slack: float = 1.0) -> bool:
    """Whether these mean squares, one set for each level up to `dofs` unknowns, have converged."""
    if len(values) > 2 and _change(values[-3], values[-2]) > slack * _SETTLING:
        return False
    allowed = max(change for least, change in _SETTLED.items() if dofs >= least)
    return _change(values[-2], values[-1]) <= slack * allowed


def error_of(values: Sequence[Array | float]) -> float:
    return _STILL_TO_COME * _change(values[-2], values[-1])


def _change(before: Array | float, after: Array | float) -> float:
    if not (np.isfinite(before).all() and np.isfinite(after).all()):
        return 0.0 if np.array_equal(before, after) else math.inf
    larger = np.maximum(before, after)
    return float(np.max(np.abs(after - before) / np.where(larger > 0, larger, 1)))


def _mean_squares(level: GalerkinModel, loop: ClosedLoop, rms: bool) -> Array:
    """The cost, the integrals' part of it and, with `rms`, the targets' and controls' variances."""
    m, n = level.B.shape[1], loop.model.size
    if not loop.stable:
        return np.full(2 + rms * (len(level.plant.system.targets) + m), np.inf)
    covariance, model = loop.weighed_covariance, loop.model
    squares = [_weighed(model.weight, covariance, model.floor)]
    squares.append(np.diag(covariance)[n + m :] @ np.array(loop.law.weights))
    if rms:
        own = slice(n - level.dofs, n + m)  # without what the model remembers
        mean = level.mean_covariance(covariance[own, own])
        for system, delta in level.plant.target_costs:
            squares.append(_weighed(level.weight(Projection(system, level.basis), delta), mean))
        squares += np.diag(covariance)[n : n + m].clip(0).tolist()
    return np.array(squares)


def _weighed(weight: Array, covariance: Array, floor: float = 0.0) -> float:
    terms = weight * covariance
    total = float(terms.sum()) + floor
    return total if total > _CANCELLED_COST * np.abs(terms).sum() else 0.0


def _keeps_its_slowest(loops: Sequence[ClosedLoop], share: float) -> bool:
    before, after = loops
    z = after.eigenvalues[[np.abs(after.eigenvalues).argmax()]]
    return bool(come_back(z, before.eigenvalues, share * abs(abs(z) - 1) + UNDAMPED).all())


def no_control(plant: SampledPlant) -> StateSpaceController:
    sensors, controls = plant.system.signals.sensor_names, plant.system.controls
    p, m = len(sensors), len(controls)
    A, B, C, D = (np.zeros(shape) for shape in ((0, 0), (0, p), (m, 0), (m, p)))
    return StateSpaceController(
        A, B, C, D, plant.dt, sensors, tuple(port.name for port in controls)
    )
