"""The observable subspace of a state-space model."""

import numpy as np

from .._base.arrays import Array


def observable_subspace(A: Array, C: Array, tolerance: float) -> Array:
    """An orthonormal basis, by the staircase algorithm. A and C have norms of about 1."""
    basis, fresh = np.zeros((len(A), 0)), C.T
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):  # Once leaves round-off along the basis.
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        added = directions[:, sizes > tolerance]
        basis, fresh = np.hstack([basis, added]), A.T @ added
    return basis
