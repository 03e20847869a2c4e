"""A plant's waves at given states: their speeds, and the way to and from them."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._plant.equations import Equations
from ..._plant.terms import Values
from ..scheme import Breakdown

#: An imaginary part beyond this share of the speeds is more than a double root's noise.
_COMPLEX = 1e-3
#: With scaled eigenvectors, an inverse beyond this shows that two waves have merged.
_MERGED = 1e6
#: Waves that are off by this share still limit and damp as they should.
_UNCHANGED = 5e-3


@dataclass(frozen=True, eq=False)
class Waves:
    """``matrix of speeds = R diag(speeds) L`` at each point, with the fastest to the right first.

    Components that are not coupled are their own waves, and then R and L are None.
    """

    speeds: Array
    R: Array | None = None
    L: Array | None = None
    matrices: Array | None = None

    @classmethod
    def at(
        cls,
        equations: Equations,
        x: Array,
        states: Array,
        values: Values,
        scales: Array,
        last: "Waves | None" = None,
    ) -> "Waves":
        """The speeds are NaN where the plant has none. `last` serves again if it is close."""
        if not equations.coupled:
            return cls(equations.speeds(x, states, values, scales))
        matrices = equations.matrices(x, states, values, scales)
        if not np.isfinite(matrices).all():
            return cls(np.full(states.shape, np.nan))
        if last is not None and last.matrices is not None:
            sizes = np.abs(matrices) + np.abs(last.speeds).max(axis=1)[:, None, None] * np.eye(
                len(scales)
            )
            if np.all(np.abs(matrices - last.matrices) <= _UNCHANGED * sizes):
                return last
        speeds, vectors = np.linalg.eig(matrices * (scales / scales[:, None]))
        if np.iscomplexobj(speeds):
            worst = np.abs(speeds.imag).max(axis=1) / np.abs(speeds).max()
            if worst.max() > _COMPLEX:
                raise Breakdown(
                    f"the wave speeds are complex near x = {x[worst.argmax()]:.4g}, so the "
                    "equations are not hyperbolic there"
                )
            vectors = np.where(speeds.imag[:, None] < 0, vectors.imag, vectors.real)
        order = np.argsort(-speeds.real, axis=1)
        vectors = np.take_along_axis(vectors, order[:, None], axis=2)
        try:
            inverses = np.linalg.inv(vectors)
        except np.linalg.LinAlgError:
            inverses = np.linalg.pinv(vectors, 0.0)
            inverses[np.linalg.det(vectors) == 0] = np.inf
        # Units that are far apart make eigenvectors look parallel, but leave these products alone.
        merging = np.abs(vectors * inverses.mT).max(axis=(1, 2))
        if not merging.max() < _MERGED:
            raise Breakdown(f"two waves merge into one near x = {x[merging.argmax()]:.4g}")
        speeds = np.take_along_axis(speeds.real, order, axis=1)
        return cls(speeds, scales[:, None] * vectors, inverses / scales, matrices)

    def __getitem__(self, points: slice | Array) -> "Waves":
        if self.R is None or self.L is None:
            return Waves(self.speeds[points])
        return Waves(self.speeds[points], self.R[points], self.L[points])

    def weighted(self, weights: Array) -> Array:
        """What multiplies each wave by its weight: `weights` itself, or a matrix for each point."""
        if self.R is None or self.L is None:
            return weights
        return (self.R * weights[:, None]) @ self.L


def applied(weighted: Array, changes: Array) -> Array:
    """A result of `Waves.weighted`, on a change of the state at each point."""
    return weighted * changes if weighted.ndim == 2 else np.einsum("pik,pk->pi", weighted, changes)
