"""The frequency response of a state-space model."""

import numpy as np
from scipy.linalg import matrix_balance, rsf2csf, schur

from .._base.arrays import Array


class Response:
    """``D + C (point − A)⁻¹ B`` at many points, by one Schur form."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._D = D
        if len(A):
            A, (scales, _) = matrix_balance(A, permute=False, separate=True)
            A, U = rsf2csf(*schur(A))
            B, C = U.conj().T @ (B / scales[:, None]), (C * scales) @ U
        self._A, self._B, self._C = A, B, C
        self.poles = np.diag(A)

    def __call__(self, points: Array) -> Array:
        n, m = self._B.shape
        X, shifts = np.tile(self._B, len(points)).astype(complex), points.repeat(m)
        for i in reversed(range(n)):
            X[i] = (X[i] + self._A[i, i + 1 :] @ X[i + 1 :]) / (shifts - self.poles[i])
        return (self._C @ X).reshape(len(self._C), len(points), m).transpose(1, 0, 2) + self._D
