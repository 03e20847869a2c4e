"""A sampled plant in the frequency domain, by the stable coprime factors that its LQG design gives.

The Kalman filter's innovation is ``e = M y − N u``, and the control's deviation from the optimal
one is ``X u + Y y``. Under any controller ``u = −K y``::

    the loop's poles are the zeros of  det(M + N K) · det(z − A_K)
    cost = best cost + the squared H2 norm of  (Y − X K) (M + N K)⁻¹,  the Youla parameter

So the work to try a controller does not grow with the size of the model.
"""

import numpy as np

from ..._base.arrays import Array
from ..._riccati.response import SchurResponse
from ..sampled.discrete import DiscreteModel
from .optimum import LqgOptimum, kalman_filter


class CoprimeFactors:
    """Called with rising angles ``ω dt`` up to π, it gives ``[[N, M], [X, Y]]`` at each.

    X and Y are weighted as the cost has them. Without an `optimum` there are only N and M.
    """

    def __init__(self, model: DiscreteModel, optimum: LqgOptimum | None = None) -> None:
        n, self.model, self.optimum = model.size, model, optimum
        L = kalman_filter(model)[0] if optimum is None else optimum.L
        kept, pushed = model.A[:n] - L @ model.A[n:], model.B[:n] - L @ model.B[n:]
        C = model.A[n:] if optimum is None else np.vstack([model.A[n:], optimum.K[:, :n]])
        at_once = np.hstack([0 * pushed, L])
        self._estimates = SchurResponse(kept, np.hstack([pushed, kept @ L]), C, C @ at_once)
        self.poles = self._estimates.poles
        self._angles = np.zeros(1) + np.pi
        self._values = self._at(self._angles)

    def __call__(self, angles: Array) -> Array:
        places = np.searchsorted(self._angles, angles)
        if (is_new := self._angles[places] != angles).any():
            self._values = np.insert(self._values, places[is_new], self._at(angles[is_new]), axis=0)
            self._angles = np.insert(self._angles, places[is_new], angles[is_new])
            places = np.searchsorted(self._angles, angles)
        return np.asarray(self._values[places])

    def _at(self, angles: Array) -> Array:
        model, z = self.model, np.exp(1j * angles)
        values, D = self._estimates(z), model.B[model.size :]
        p, m = D.shape
        values[:, :p, :m] = (values[:, :p, :m] + D) / z[:, None, None]
        values[:, :p, m:] = np.eye(p) - values[:, :p, m:] / z[:, None, None]
        if (optimum := self.optimum) is not None:
            values[:, p:, :m] += np.eye(m)
            integrals = optimum.wiring.core_inputs(angles, model.dt)[:, p:]
            values[:, p:, m:] += optimum.K[:, model.size :] @ integrals
            values[:, p:] = np.linalg.cholesky(optimum.control_hessian).T @ values[:, p:]
        return values
