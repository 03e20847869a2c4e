"""What a basis has to provide, and the discontinuous one behind Legendre and Upwind."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .._functions.space import Space, dense, legendre_derivative, quadrature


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
        # All entries of a matrix coefficient have one space, and so share a quadrature rule.
        self._rules: dict[Space, tuple[Array, Any, Array, list[int]]] = {}
        self.fineness = None
        if not len(self._faces):
            counts = space.degrees + 1
            orders = np.arange(space.size) - space.offsets[:-1].repeat(counts)
            self.fineness = orders / counts.repeat(counts)

    def mass(self, c: Piecewise, sign: float) -> Array:
        matrix = np.zeros((self.space.size,) * 2)
        for _, own, block in self._cell_masses(c):
            matrix[own, own] = block
        return matrix

    def transport(self, v: Piecewise, sign: float) -> Array:
        matrix = np.zeros((self.space.size,) * 2)
        derivative = legendre_derivative(int(self.space.degrees.max()))
        for cell, own, block in self._cell_masses(v):
            size = len(block)
            matrix[own, own] = block @ derivative[:size, :size] / self.space.widths[cell]
        if len(self._faces):
            left, right = (self.space.values(self._faces, side) for side in ("left", "right"))
            downstream = right if sign > 0 else left
            matrix += dense((downstream * v(self._faces)[:, None]).T @ (right - left))
        return matrix

    def load(self, f: Piecewise, sign: float) -> Array:
        return f.moments(self.space)

    def _cell_masses(self, c: Piecewise) -> Iterator[tuple[int, slice, Array]]:
        """Each cell, its unknowns, and its block of ∫ φ c φ."""
        if c.space not in self._rules:
            x, w = quadrature(self.space, self.space, c.space)
            cells, phi = self.space.local_values(x)
            starts = np.searchsorted(cells, np.arange(len(self.space.edges))).tolist()
            self._rules[c.space] = w, c.space.values(x), phi, starts
        w, c_basis, phi, starts = self._rules[c.space]
        weighted = phi * (w * (c_basis @ c.coefficients))[:, None]
        for cell, (first, last) in enumerate(pairwise(self.space.offsets.tolist())):
            own = slice(starts[cell], starts[cell + 1]), slice(last - first)
            yield cell, slice(first, last), weighted[own].T @ phi[own]
