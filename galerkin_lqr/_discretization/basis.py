"""What a basis has to provide, and the discontinuous one behind Legendre and Upwind."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._functions.piecewise import Piecewise
from .._functions.space import Space, dense, quadrature


class Basis(Protocol):
    """Trial functions φ for one component, and test functions ψ for each direction of flow.

    `sign` is the sign of the speed; 0 asks for ψ = φ. Rows belong to test functions.
    """

    space: Space
    #: The coefficients in `space` of each trial function, one to a column.
    embedding: Any
    #: Whether φ is orthonormal and ψ = φ, so that both mass matrices are the identity.
    orthonormal: bool
    #: If the basis holds coarser ones: for each φ, the share of the resolution at which it joins.
    fineness: Array | None

    def mass(self, c: Piecewise, sign: float) -> Array:
        """∫ ψ c φ"""

    def transport(self, v: Piecewise, sign: float) -> Array:
        """∫ ψ v φ' within the segments"""

    def load(self, f: Piecewise, sign: float) -> Array:
        """∫ ψ f, for a vector-valued f"""


class DiscontinuousBasis:
    """The orthonormal basis of `space`, with upwind fluxes between the cells of a segment.

    One cell to a segment is the Legendre method. Degree 0 is upwind differences.
    """

    orthonormal = True

    def __init__(self, space: Space, segment_edges: Array) -> None:
        self.space = space
        self.embedding = sparse.eye_array(space.size, format="csr")
        self._faces = np.setdiff1d(space.edges, segment_edges)
        self.fineness = None
        if not len(self._faces):
            counts = space.degrees + 1
            orders = np.arange(space.size) - space.offsets[:-1].repeat(counts)
            self.fineness = orders / counts.repeat(counts)

    def mass(self, c: Piecewise, sign: float) -> Array:
        x, w = quadrature(self.space, self.space, c.space)
        phi = self.space.values(x)
        return dense((phi * (w * c(x))[:, None]).T @ phi)

    def transport(self, v: Piecewise, sign: float) -> Array:
        matrix = self.mass(v, sign) @ self.space.derivative()
        if len(self._faces):
            left, right = (self.space.values(self._faces, side) for side in ("left", "right"))
            downstream = right if sign > 0 else left
            matrix += dense((downstream * v(self._faces)[:, None]).T @ (right - left))
        return matrix

    def load(self, f: Piecewise, sign: float) -> Array:
        return f.moments(self.space)
