"""A controller's frequency response, and its derivatives by the controller's matrices.

Stacks of matrices have the shape (..., angles, rows, columns).
"""

import numpy as np

from ..._base.arrays import Array
from ..._riccati.balancing import Matrices

_SMALL = 40  # multiplications in one matrix product, up to which a call to BLAS takes longer


class ControllerResponse:
    """``K = left Θ right`` to first order in ``Θ = [[A, B], [C, D]]``, at each point z.

    `inputs` takes the samples to themselves and their integrals.
    """

    def __init__(self, core: Matrices, z: Array, inputs: Array) -> None:
        A, B, C, self._D = core
        poles, self._vectors = np.linalg.eig(A)
        self._inverse, self._inputs = np.linalg.pinv(self._vectors, 0.0), inputs
        self._modes = 1 / (z - poles[:, None])
        self._B, self._C = self._inverse @ B, C @ self._vectors
        self.K = times(self._through_modes(self._C, self._B) + self._D, inputs)
        integrators = inputs.shape[1] - inputs.shape[2]
        #: Its characteristic polynomial, over the power of z that makes it 1 at infinity.
        self.characteristic = (1 - poles[:, None] * z.conj()).prod(axis=0)
        self.characteristic *= (1 - z.conj()) ** integrators

    @property
    def left(self) -> Array:
        m = len(self._D)
        identity = np.broadcast_to(np.eye(m), (len(self.K), m, m))
        return np.dstack([self._through_modes(self._C, self._inverse), identity])

    @property
    def right(self) -> Array:
        states = self._through_modes(self._vectors, self._B) @ self._inputs
        return np.hstack([states, self._inputs])

    def gradient(self, by_K: Array, by_log_characteristic: Array) -> Array:
        """From the derivatives of a real function, as ``df = Re Σ by · d(value)``."""
        modes, B, C, order = self._modes, self._B, self._C, len(self._modes)
        by_core = times(by_K, self._inputs.mT)
        # First by the matrices in the coordinates of the modes, each of which is one scalar lag.
        by_residues = (modes @ by_core.reshape(len(by_core), -1)).reshape(order, *self._D.shape)
        pushed = (by_core.transpose(1, 0, 2) @ B.T) * modes.T  # controls × angles × modes
        by_A = np.einsum("ik,ikl->kl", C, modes @ pushed) - np.diag(modes @ by_log_characteristic)
        total = np.empty((order + len(C), order + B.shape[1]))
        total[:order, :order] = (self._inverse.T @ by_A @ self._vectors.T).real
        total[:order, order:] = (self._inverse.T @ np.einsum("kij,ik->kj", by_residues, C)).real
        total[order:, :order] = (np.einsum("kij,kj->ik", by_residues, B) @ self._vectors.T).real
        total[order:, order:] = by_core.sum(axis=0).real
        return total

    def _through_modes(self, outputs: Array, inputs: Array) -> Array:
        """``outputs (z − poles)⁻¹ inputs``, as one product over all points."""
        residues = outputs[:, None] * inputs.T
        rows, columns, order = residues.shape
        values = residues.reshape(rows * columns, order) @ self._modes
        return np.asarray(values.reshape(rows, columns, self._modes.shape[1]).transpose(2, 0, 1))


def angles_fastest(stack: Array) -> Array:
    """A copy in which each entry's values lie side by side, to make NumPy's inner loops long."""
    return np.moveaxis(np.moveaxis(stack, -3, -1).copy(), -1, -3)


def times(a: Array, b: Array) -> Array:
    """``a @ b``. Small matrices are multiplied entry by entry, and come out `angles_fastest`."""
    if a.shape[-2] * a.shape[-1] * b.shape[-1] > _SMALL:
        return np.asarray(a @ b)
    a, b = a.swapaxes(-3, -1), b.swapaxes(-3, -1)  # (..., columns, rows, angles)
    total = np.multiply(a[..., :1, :, :], b[..., :1, :], order="C")
    for k in range(1, a.shape[-3]):
        total += a[..., k : k + 1, :, :] * b[..., k : k + 1, :]
    return np.asarray(total.swapaxes(-3, -1))
