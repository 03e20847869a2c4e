"""The best controller for one sampled model: a Kalman filter, and a regulator on its estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._base.arrays import Array
from ..._riccati.balancing import Matrices, minimal
from ..._riccati.doubling import discrete_lyapunov, optimal_gain, vanishing_powers
from ..sampled.discrete import DiscreteModel
from ..sampled.loop import ClosedLoop
from ..state_space import StateSpaceController

#: A mode that does not decay must be held even if the cost does not weigh it or no disturbance
#: excites it. If the plain equation fails, every state is given these shares of weight or noise.
_EVERY_STATE = (0.0, 1e-8, 1e-5)
#: Hankel singular values below this share of the largest change no cost that can be measured.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class ControllerSignals:
    """The names of a controller's signals, and the sensors whose integral is weighed."""

    sensors: tuple[str, ...]
    controls: tuple[str, ...]
    held: tuple[str, ...]
    weights: tuple[float, ...]

    @property
    def picks(self) -> Array:
        """Takes the samples to the held ones."""
        return np.eye(len(self.sensors))[[self.sensors.index(name) for name in self.held]]

    def core_inputs(self, angles: Array, dt: float) -> Array:
        """At each angle ``ω dt``, the matrix from the samples to themselves and their integrals."""
        p = len(self.sensors)
        integrals = -dt * self.picks / np.expm1(-1j * angles)[:, None, None]
        return np.hstack([np.broadcast_to(np.eye(p), (len(angles), p, p)), integrals])

    def law(self, core: Matrices, dt: float) -> StateSpaceController:
        """Exact integrators ahead of `core`, which reads the samples and then the integrals."""
        p, h = len(self.sensors), len(self.held)
        A, B, C, D = core
        integrated = dt * np.hstack([self.picks, -np.eye(h)])
        inputs = np.vstack([np.eye(p, p + h), integrated])
        A = np.block([[A, B[:, p:]], [np.zeros((h, len(A))), np.eye(h)]])
        B, C = np.vstack([B @ inputs, integrated]), np.hstack([C, D[:, p:]])
        return StateSpaceController(
            A, B, C, D @ inputs, dt, self.sensors, self.controls, self.held, self.weights
        )


@dataclass(frozen=True, eq=False)
class LqgOptimum:
    """With ``(c, y) = A estimate + B u`` predicted from the instant before::

    estimate = c + L (sample − y),   u = −K (estimate, integrals)
    """

    model: DiscreteModel
    wiring: ControllerSignals
    K: Array
    L: Array
    control_hessian: Array  # R + Bᵀ S B: the cost of a deviation from that u
    innovation_covariance: Array  # the covariance of sample − y
    cost: float

    @property
    def core(self) -> Matrices:
        """From the samples and the integrals to −u. Its state is the estimate less ``L sample``."""
        n = self.model.size
        kept, pushed = self._observer()
        C, D = self.K[:, :n], np.hstack([self.K[:, :n] @ self.L, self.K[:, n:]])
        B = np.pad(kept @ self.L, ((0, 0), (0, len(self.wiring.held)))) - pushed @ D
        return kept - pushed @ C, B, C, D

    @property
    def law(self) -> StateSpaceController:
        return self.wiring.law(self.core, self.model.dt)

    def cost_of(self, law: StateSpaceController) -> float:
        """Ours, plus that of the law's deviations from our control; inf for an unstable loop."""
        n, (m, p) = self.model.size, (len(self.K), self.L.shape[1])
        deviation = np.hstack([self.K[:, :n], np.eye(m), self.K[:, n:]])
        return self.cost + ClosedLoop(self.model, law).mean_square(
            np.linalg.cholesky(self.control_hessian).T @ deviation,
            np.vstack([self.L, np.eye(p)]) @ np.linalg.cholesky(self.innovation_covariance),
        )

    def cost_of_false_samples(self) -> Array:
        """The matrix of all the cost that follows from an error in one instant's samples."""
        K = self.K[:, : self.model.size]
        powers = vanishing_powers(self._observer()[0].T, self.model.doublings) or []
        return self.L.T @ discrete_lyapunov(powers, K.T @ self.control_hessian @ K) @ self.L

    @cached_property
    def condensed(self) -> "LqgOptimum":
        """The same on a small model, which gives every controller the cost that it has on ours.

        A controller meets only the estimate, driven by the innovations, and its cost is the
        optimum's plus that of its deviations. So no more states are needed than the filter has
        between the controls and samples on one side, and the best control and predicted samples on
        the other.
        """
        n, m = self.model.size, len(self.K)
        C, D = self.model.A[n:], self.model.B[n:]
        u_unit, y_unit = self.units()
        y_unit = y_unit[: len(C)]
        kept, pushed = self._observer()
        inputs = np.hstack([pushed * u_unit, self.L * y_unit])
        outputs = np.vstack([self.K[:, :n] / u_unit[:, None], C / y_unit[:, None]])
        kept, inputs, outputs = minimal(kept, inputs, outputs, _NEGLIGIBLE)

        pushed, L = inputs[:, :m] / u_unit, inputs[:, m:] / y_unit
        K, C = outputs[:m] * u_unit[:, None], outputs[m:] * y_unit[:, None]
        by_innovation = np.vstack([L, np.eye(len(C))])
        off_optimum = np.hstack([K, np.eye(m), self.K[:, n:]])
        model = replace(
            self.model,
            A=np.vstack([kept + L @ C, C]),
            B=np.vstack([pushed + L @ D, D]),
            noise=by_innovation @ self.innovation_covariance @ by_innovation.T,
            weight=off_optimum.T @ self.control_hessian @ off_optimum,
            floor=self.cost,
            disturbances=0,
        )
        return replace(self, model=model, K=np.hstack([K, self.K[:, n:]]), L=L)

    def units(self) -> tuple[Array, Array]:
        """Natural sizes of the core's outputs and inputs.

        A deviation or an integral of that size would double the cost. A sample's is its innovation.
        """
        cost = self.cost or 1.0
        inputs = np.append(
            np.diag(self.innovation_covariance), cost / np.array(self.wiring.weights)
        )
        return np.sqrt(cost / np.diag(self.control_hessian)), np.sqrt(inputs)

    def _observer(self) -> tuple[Array, Array]:
        """The matrices of ``estimate ← kept estimate + pushed u + L sample``."""
        n, A, B = self.model.size, self.model.A, self.model.B
        return A[:n] - self.L @ A[n:], B[:n] - self.L @ B[n:]


def optimum_of(model: DiscreteModel, wiring: ControllerSignals) -> LqgOptimum:
    """Raises LinAlgError if either Riccati equation has no stabilizing solution."""
    if len(model.weight) == model.size + model.B.shape[1]:
        model = model.weighing_integrals(wiring.weights)
    n, m, h = model.size, model.B.shape[1], len(wiring.held)
    L, error, innovation_covariance = kalman_filter(model)

    # The regulator's states are c and the integrals, each in the unit that its weight gives it.
    units = np.append(np.ones(n), np.sqrt(wiring.weights))
    advance = block_diag(np.eye(n), units[n:, None] * model.dt * wiring.picks)
    A = np.hstack([advance @ model.A, np.eye(n + h)[:, n:]])
    order, scales = np.r_[:n, n + m : n + m + h, n : n + m], np.append(units, np.ones(m))
    weight = model.weight[np.ix_(order, order)] / np.outer(scales, scales)
    K, to_go, control_hessian = _gain(A, advance @ model.B, weight, model.doublings)

    # The cost with the state known, plus that of the deviations that the estimate's error causes.
    informed = model.floor + np.vdot(to_go, advance @ model.noise @ advance.T)
    cost = informed + np.vdot(control_hessian, K[:, :n] @ error @ K[:, :n].T)
    return LqgOptimum(
        model, wiring, K * units, L, control_hessian, innovation_covariance, max(float(cost), 0.0)
    )


def kalman_filter(model: DiscreteModel) -> tuple[Array, Array, Array]:
    """Its gain, and the covariances of its error and of its innovation."""
    n = model.size
    gain, error, innovation = _gain(model.A[:n].T, model.A[n:].T, model.noise, model.doublings)
    return gain.T, error, innovation


def _gain(A: Array, B: Array, weight: Array, doublings: int) -> tuple[Array, Array, Array]:
    n = len(A)
    # The weight that a state would need for the inputs to be worth using on it.
    reach = np.linalg.norm(B / np.sqrt(np.diag(weight)[n:])) ** 2
    typical = np.abs(np.diag(weight)[:n]).max() or 1 / (reach or 1)
    for share in _EVERY_STATE:
        extra = np.diag(share * typical * (np.arange(len(weight)) < n))
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return optimal_gain(A, B, weight + extra, doublings)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("no stabilizing solution")
