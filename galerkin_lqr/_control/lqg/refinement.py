"""Raise the resolution until the best cost has settled, and the design holds on a finer model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._base.errors import SolveError
from ..._base.log import logged
from ..._base.progress import progress
from ..._base.threads import blas_threads
from ..sampled.evaluation import error_of, has_settled
from ..sampled.model import SampledPlant
from .optimum import ControllerSignals, LqgOptimum, optimum_of
from .refusals import (
    has_spurious_growth,
    refuse_long_period,
    refuse_runaway,
    refuse_unstabilizable_or_undetectable,
)

#: From so many unknowns, a design that fails again and again is not put down to the mesh.
_AMPLE, _FAILURES = 150, 3
_WAY_OFF = 1.0  # an excess on the next level that is a failure, and not an error to refine away
#: From so many unknowns it pays to look for cells that the best cost does not depend on. Ignoring
#: them must change it by under the first share of itself, and the second of its last change.
_WORTH_IGNORING, _IDLE, _IDLE_CHANGE = 200, 1e-4, 1e-2


@dataclass(frozen=True, eq=False)
class Stage:
    """The optimum of one level, held against that of the next."""

    #: The given one, or the same `ignoring` the cells that do not matter.
    plant: SampledPlant
    number: int
    optimum: LqgOptimum
    finer: LqgOptimum
    #: The estimated relative error of the finer one's cost.
    error: float
    #: What `optimum` costs on the next level.
    cost: float
    is_last: bool

    @property
    def best_cost(self) -> float:
        return self.finer.cost


def stages(
    plant: SampledPlant, wiring: ControllerSignals, is_alone: bool = True
) -> Iterator[Stage]:
    """Each level from which the best cost has settled, or else the last.

    Cells that do not matter are ignored, if the plant `is_alone`. A controller for several plants
    may read any sensor, so their models have to be whole.

    It ends by raising `SolveError`, and does so early if there is a reason why no level will do.
    """
    refuse_runaway(plant[0], plant[1], wiring)
    costs: list[float] = []
    previous, failures, may_ignore = None, 0, is_alone
    for number in range(len(plant)):
        level, optimum, cost = plant[number], None, math.inf
        plant.report(f"Designing with {level.dofs} unknowns")
        with blas_threads(level.dofs):
            step = logged(f"LQG design with {level.dofs} unknowns")
            with suppress(np.linalg.LinAlgError), step as entry:
                optimum = optimum_of(level.model, wiring)
                entry.outcome = f"best cost {optimum.cost:.6g}"
            if previous is not None and optimum is not None:
                cost = optimum.condensed.cost_of(previous.condensed.law)
        costs.append(math.inf if optimum is None else optimum.cost)
        last = number == len(plant) - 1
        failed = math.isinf(cost) or abs(cost - costs[-1]) > _WAY_OFF * costs[-1] > 0
        failures = failures + 1 if failed and number else 0
        if failures:
            refuse_unstabilizable_or_undetectable(plant[number - 1], level, wiring)
        settled = last or (number > 1 and has_settled(costs, level.dofs))
        if previous is not None and optimum is not None and settled:
            yield Stage(plant, number - 1, previous, optimum, error_of(costs), cost, last)
        if failures >= _FAILURES and (
            last or level.dofs >= _AMPLE and not has_spurious_growth(plant[number - 1], level)
        ):
            refuse_long_period(plant[number - 1], level)
            if np.isinf(costs[-_FAILURES:]).all():
                break
        previous = optimum
        if (
            may_ignore
            and level.dofs >= _WORTH_IGNORING
            and optimum
            and number
            and not (settled or failed)
        ):
            plant, previous = _without_idle_cells(plant, optimum, costs)
            may_ignore = False
    weak = " If a weight in integral_action is tiny, raise it." if wiring.held else ""
    raise SolveError(
        f"No controller was found that stays stable on a finer model, with up to {level.dofs} "
        "unknowns. A mode is barely detectable or stabilizable, or grows too much "
        "within the plant's dead time. Move a sensor or an actuator closer to it, or raise R and "
        f"the sensors' noise.{weak}"
    )


def _without_idle_cells(
    plant: SampledPlant, optimum: LqgOptimum, costs: list[float]
) -> tuple[SampledPlant, LqgOptimum]:
    """Ignore cells from either end inwards, for as long as the best cost stays as it is.

    That holds past the last actuator of a one-way flow, for instance, however long the delay there.
    `costs` are the best on the levels so far, and `optimum` is that of the last.
    """
    number, idle, found = len(costs) - 1, list[int](), (plant, optimum)
    allowed = min(_IDLE * costs[-1], _IDLE_CHANGE * abs(costs[-1] - costs[-2]))
    cells = range(len(plant[number].basis.space.degrees))
    with logged("Cells that the best cost does not depend on") as entry:
        for inwards in (cells[:0:-1], cells[:-1]):
            for cell in (cell for cell in inwards if cell not in idle):
                other = plant.ignoring([*idle, cell], number)
                try:
                    with blas_threads(other[number].dofs):
                        its_optimum = optimum_of(other[number].model, optimum.wiring)
                except (np.linalg.LinAlgError, SolveError):
                    break
                if not abs(its_optimum.cost - optimum.cost) < allowed:
                    break
                idle.append(cell)
                found = other, its_optimum
        entry.outcome = f"{len(idle)} of {len(cells)}"
    return found


def best_cost(plant: SampledPlant, held: tuple[str, ...], weights: tuple[float, ...]) -> float:
    """The least mean running cost of any controller, with these weights on the held sensors."""
    controls = tuple(port.name for port in plant.system.controls)
    wiring = ControllerSignals(
        plant.system.signals.sensor_names, controls, held[: len(weights)], weights
    )
    with progress("Finding the best possible cost"):
        return next(stages(plant, wiring)).best_cost
