"""The linear map that takes a weight once round the loops, and the equations in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._riccati.doubling import discrete_lyapunov, vanishing_powers

# Up to this many unknowns, which is a bundle of 34 components, the map's matrix is built and
# factored. Past it, Krylov methods apply the map itself.
_DENSE = 600
_KRYLOV_TOLERANCE = 1e-8  # The caller solves again for the defect, which reaches round-off.
_KRYLOV_VECTORS = 400  # before a restart: 16 MB for 100 components
_KRYLOV_RESTARTS = 5  # some ten seconds
_SQUARINGS = 60  # 2⁶⁰ round trips outlast any decay that double precision can tell from none


@dataclass(frozen=True, eq=False)
class SinglePath:
    """``S → Mᵀ S M``, on the upper triangle of S: one loop without branches."""

    M: Array

    def growth(self) -> float:
        return _spectral_radius(self.M) ** 2

    def solve(self, right: Array, discount: float) -> Array:
        """The x with ``x − discount · map(x) = right``, by Smith's squaring; NaN if it grows."""
        i, k = np.triu_indices(len(self.M))
        S = np.empty(self.M.shape)
        S[i, k] = S[k, i] = right
        with np.errstate(all="ignore"):
            powers = vanishing_powers(discount**0.5 * self.M.T, _SQUARINGS)
        return np.full(len(right), np.nan) if powers is None else discrete_lyapunov(powers, S)[i, k]


@dataclass(frozen=True, eq=False)
class ManyPaths:
    """Any such map. `apply` acts on the last axis, and `identity` holds the entries of S = I."""

    apply: Callable[[Array], Array]
    identity: Array

    def growth(self) -> float:
        if len(self.identity) <= _DENSE:
            return _spectral_radius(self._matrix)
        from scipy.sparse.linalg import ArpackError, eigs

        # The map keeps weights positive, so its spectral radius is its rightmost eigenvalue, and
        # the identity has a share of that eigenvector.
        start = self.apply(self.identity)
        if not start.any() or not np.isfinite(start).all():
            return np.inf if start.any() else 0.0
        try:
            value = eigs(
                self._operator(self.apply), 1, which="LR", v0=start, maxiter=_KRYLOV_VECTORS
            )
        except ArpackError as error:
            raise self._too_slow() from error
        return float(abs(value[0][0]))

    def solve(self, right: Array, discount: float) -> Array:
        """The x with ``x − discount · map(x) = right``; NaN if there is none."""
        if len(right) <= _DENSE:
            try:
                return np.linalg.solve(np.eye(len(right)) - discount * self._matrix, right)
            except np.linalg.LinAlgError:
                return np.full(len(right), np.nan)
        from scipy.sparse.linalg import gmres

        operator = self._operator(lambda x: x - discount * self.apply(x))
        limits = {"restart": _KRYLOV_VECTORS, "maxiter": _KRYLOV_RESTARTS}
        x, failed = gmres(operator, right, rtol=_KRYLOV_TOLERANCE, **limits)
        if failed:
            raise self._too_slow()
        return x

    @cached_property
    def _matrix(self) -> Array:
        return self.apply(np.eye(len(self.identity))).T

    def _operator(self, apply: Callable[[Array], Array]) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((len(self.identity),) * 2, lambda x: apply(x.ravel()), dtype=float)

    def _too_slow(self) -> SolveError:
        return SolveError(
            f"The weight of short waves in the reflection loops has {len(self.identity)} unknowns, "
            "and those waves decay too slowly to find it. Lower the reflection, or send fewer "
            "components round the loops."
        )


def _spectral_radius(matrix: Array) -> float:
    finite = np.isfinite(matrix).all()
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if finite else np.inf
