"""The frequency response of a state-space model."""

import numpy as np
from scipy.linalg import blas, lapack, rsf2csf, schur

from .._base.arrays import Array

_PANEL = 64  # rows of the back substitution that share one matrix product
_FEW_POINTS = 16  # Up to so many, a loop over the points is quicker than one over the rows.
_BATCH_ENTRIES = 2_000_000  # of the largest array for one batch of points


class SchurResponse:
    """``D + C (point − A)⁻¹ B`` at many points. It keeps the model in complex Schur form."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        if np.tril(A, -1).any():
            A, _, _, scales, _ = lapack.dgebal(A, scale=True)
            A, U = rsf2csf(*schur(A))
            B, C = U.conj().T @ (B / scales[:, None]), (C * scales) @ U
        self.A, self.B, self.C, self.D = A, B, C, D
        self.poles = np.diag(A).astype(complex)

    def __call__(self, points: Array) -> Array:
        if 0 < len(points) <= min(_FEW_POINTS, len(self.A) // 2) and self.B.size:
            return self._one_by_one(points) + self.D
        batches = np.array_split(points, 1 + len(points) * self.B.size // _BATCH_ENTRIES)
        return np.concatenate([self._back_substitution(batch) for batch in batches]) + self.D

    def _one_by_one(self, points: Array) -> Array:
        shifted, states = np.negative(self.A, dtype=complex, order="F"), []
        for point in points:
            np.fill_diagonal(shifted, point - self.poles)
            states.append(blas.ztrsm(1, shifted, self.B))
        return self.C @ np.array(states)

    def _back_substitution(self, points: Array) -> Array:
        A, (n, m) = self.A, self.B.shape
        X, shifts = np.tile(self.B, len(points)).astype(complex), points.repeat(m)
        for end in range(n, 0, -_PANEL):
            start = max(end - _PANEL, 0)
            for i in reversed(range(start, end)):
                X[i] = (X[i] + A[i, i + 1 : end] @ X[i + 1 : end]) / (shifts - A[i, i])
            X[:start] += A[:start, start:end] @ X[start:end]
        return (self.C @ X).reshape(len(self.C), len(points), m).transpose(1, 0, 2)
