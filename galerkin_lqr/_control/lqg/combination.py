"""A few weighted sums of many sensors, which tell a controller as much as all of them do.

The work of a descent grows with the cube of the number of samples, and that of the check on the PDE
grows too. So both are given the sums, and the weights go into the controller's matrices at the end.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..._base.arrays import Array
from ..._base.log import logged
from ..._base.threads import blas_threads
from ..sampled.discrete import DiscreteModel
from ..state_space import StateSpaceController
from .optimum import ControllerSignals, optimum_of
from .refinement import Stage


@dataclass(frozen=True, eq=False)
class SensorCombination:
    """The held sensors as they are, and then the sums. Their noises are independent.

    Each sum is over sensors of one delay, so that it is itself a sensor with that delay.
    """

    sensors: tuple[str, ...]
    #: Takes the samples of the `sensors` to the signals of `wiring`.
    weights: Array
    wiring: ControllerSignals
    #: The condensed model, with the `sensors` themselves.
    model: DiscreteModel

    @classmethod
    def of(cls, stage: Stage, loss: float) -> "SensorCombination | None":
        """The fewest sums that raise the best cost by no more than the share `loss`.

        They are the directions in which the optimal controller reacts most to the sensors' noise.
        None if they are over half as many as the sensors that they would replace.
        """
        optimum, noise = stage.finer.condensed, stage.plant.sampling.noise
        model, wiring = optimum.model, optimum.wiring
        is_free = ~(wiring.picks.any(axis=0) | stage.plant.ignored)
        reactions = optimum.cost_of_false_samples() * np.outer(noise, noise)
        delays, sizes, directions = stage.plant.sampling.delays, np.zeros(len(noise)), 0 * reactions
        for delay in np.unique(delays[is_free]):
            alike = np.flatnonzero(is_free & (delays == delay))
            block = np.ix_(alike, alike)
            sizes[alike], directions[block] = np.linalg.eigh(reactions[block])
        sums = directions.T[is_free][np.argsort(sizes[is_free], kind="stable")[::-1]] / noise

        def first(count: int) -> SensorCombination:
            names = (*wiring.held, *(f"sum {j + 1}" for j in range(count)))
            weights = np.vstack([wiring.picks, sums[:count]])
            return cls(wiring.sensors, weights, replace(wiring, sensors=names), model)

        def suffices(count: int) -> bool:
            ours = first(count)
            rows = block_diag(np.eye(model.size), ours.weights)
            A, B, covariance = rows @ model.A, rows @ model.B, rows @ model.noise @ rows.T
            try:
                cost = optimum_of(replace(model, A=A, B=B, noise=covariance), ours.wiring).cost
            except np.linalg.LinAlgError:
                return False
            return cost <= (1 + loss) * optimum.cost

        with logged(f"Sums of {len(noise)} sensors") as entry, blas_threads(model.size):
            most = len(sums) // 2
            count = bisect_left(range(most + 1), True, 1, key=suffices)
            entry.outcome = f"{count} suffice" if count <= most else "too many are needed"
        return first(count) if count <= most else None

    def on_sensors(self, law: StateSpaceController) -> StateSpaceController:
        """The same law, reading the sensors themselves."""
        inputs = block_diag(self.weights, np.eye(len(law.held)))
        return replace(law, B=law.B @ inputs, D=law.D @ inputs, sensors=self.sensors)
