"""A plant from one sampling instant to the next, and what it has to remember in between."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._system.sampling import Sampling
from ..._system.system import Signals

#: The periods by which one sensor may be late, and all together. Each is a state of every model.
_MOST_LATE, _MOST_REGISTERS = 200, 500


@dataclass(frozen=True, eq=False)
class DiscreteModel:
    """From one instant to the next, for the states c, the held controls u and the samples y::

        (c, y) ← A c + B u + noise
        mean running cost over the period = (c, u, integrals)ᵀ weight (c, u, integrals) + floor

    u and y are in the user's units. There are integrals only under integral action. Ahead of
    the plant's own states, c has the last u if its rate is weighed, and the late samples.
    """

    A: Array
    B: Array
    noise: Array  # its covariance, the sensors' own included
    weight: Array
    floor: float
    dt: float
    #: Whatever outlasts ``2**doublings`` periods is not stable.
    doublings: int
    #: How many of the states, the last ones, are disturbances.
    disturbances: int

    @property
    def size(self) -> int:
        return self.A.shape[1]

    def weighing_integrals(self, weights: tuple[float, ...]) -> "DiscreteModel":
        return replace(self, weight=block_diag(self.weight, np.diag(weights)))

    def weighing_rates(self, R_rate: Array, units: Array) -> "DiscreteModel":
        """With the last controls, in these `units`, as states, and the cost of their change."""
        n, m = self.size, len(R_rate)
        rates = np.hstack([-np.diag(units), np.zeros((m, n)), np.eye(m)]) / self.dt
        A, noise, weight = (np.pad(matrix, (m, 0)) for matrix in (self.A, self.noise, self.weight))
        B = np.vstack([np.diag(1 / units), self.B])
        return replace(self, A=A, B=B, noise=noise, weight=weight + rates.T @ R_rate @ rates)

    def delayed(self, sampling: Sampling, units: Array) -> "DiscreteModel":
        """With a shift register, in its `units`, between each late sensor and its sample.

        Our outputs are the readings' means over the period, and then the part of each mean that
        has built up by the sensor's split, if that is inside the period. This part completes one
        sample, and the rest begins the next.
        """
        n, lengths = self.size, sampling.register_lengths
        p, count = len(lengths), int(lengths.sum())
        parts = n + p + np.cumsum(sampling.splits < 1) - 1
        shift, feed = (
            np.zeros((count + n + p, count)),
            sparse.lil_array((count + n + p, len(self.A))),
        )
        feed[count + np.arange(n), np.arange(n)] = 1
        for j, end in enumerate(np.cumsum(lengths)):
            slots = np.r_[count + n + j, end - lengths[j] : end]  # the sample, then ever later ones
            shift[slots[:-1], slots[1:]] = 1
            feed[slots[-1], n + j] = 1
            if sampling.splits[j] < 1:
                feed[slots[-2], parts[j]], feed[slots[-1], parts[j]] = 1, -1
        scales = np.append(units.repeat(lengths), np.ones(n + p))
        shift, feed = (
            shift * scales[:count] / scales[:, None],
            sparse.diags_array(1 / scales) @ feed,
        )
        return replace(
            self,
            A=np.hstack([shift, feed @ self.A]),
            B=feed @ self.B,
            noise=feed @ (feed @ self.noise).T,
            weight=np.pad(self.weight, (count, 0)),
        )


def refuse_long_delays(signals: Signals, dt: float) -> None:
    if not signals.delays.any():
        return
    with np.errstate(over="ignore"):
        periods = Sampling(dt, signals.noise, signals.delays).periods_late
    if periods[j := int(periods.argmax())] > _MOST_LATE:
        raise ProblemError(
            f"problem: the sensor {signals.sensor_names[j]!r} has the delay {signals.delays[j]:g}, "
            f"which is {signals.delays[j] / dt:.4g} periods of dt = {dt:g} and over the limit of "
            f"{_MOST_LATE}. Check the delay's unit, or give a longer dt."
        )
    if (total := np.ceil(periods).sum()) > _MOST_REGISTERS:
        raise ProblemError(
            f"problem: the sensors' delays come to {total:.0f} periods of dt = {dt:g} in all, over "
            f"the limit of {_MOST_REGISTERS}. Give a longer dt, or fewer late sensors."
        )
