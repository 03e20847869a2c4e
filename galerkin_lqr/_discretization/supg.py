"""SUPG finite elements, assembled with scikit-fem.

Every term is tested with ``ψ = φ + τ v φ'``, where ``τ = h / (2 · degree · |v|)``.
"""

from typing import Any

import numpy as np
import skfem
from scipy import sparse

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .._functions.space import Space, gauss, legendre_values, subdivide

# ElementLinePp is avoided: it caches its values by the number of points, and returns stale ones.
_ELEMENTS = {1: skfem.ElementLineP1, 2: skfem.ElementLineP2}


def _psi(phi: Any, w: Any) -> Any:
    return phi + w.lean * w.h * phi.grad[0]


_MASS = skfem.BilinearForm(lambda z, phi, w: _psi(phi, w) * w.c * z)
_TRANSPORT = skfem.BilinearForm(lambda z, phi, w: _psi(phi, w) * w.c * z.grad[0])
_LOAD = skfem.LinearForm(lambda phi, w: _psi(phi, w) * w.c)


class SUPGBasis:
    """Continuous elements on each segment. Neighbouring segments share no node."""

    orthonormal = False
    fineness: Array | None = None

    def __init__(self, edges: Array, counts: Array, degree: int) -> None:
        self.space = Space.uniform(subdivide(edges, counts), degree)
        self._degree = degree
        first = np.arange(counts.sum()) + np.repeat(np.arange(len(counts)), counts)
        nodes = np.empty(first[-1] + 2)
        nodes[first], nodes[first + 1] = self.space.edges[:-1], self.space.edges[1:]
        mesh = skfem.MeshLine1(nodes[None], np.array([first, first + 1]))
        self._smooth = Space.uniform(self.space.edges, 2 * degree)
        self._basis = skfem.Basis(mesh, _ELEMENTS[degree](), intorder=4 * degree)
        self._x = np.asarray(self._basis.global_coordinates())[0]
        self.embedding = self._embedding()

    def mass(self, c: Piecewise, sign: float) -> Array:
        return self._assemble(_MASS, self._sampled(c), sign).toarray()

    def transport(self, v: Piecewise, sign: float) -> Array:
        return self._assemble(_TRANSPORT, self._sampled(v), sign).toarray()

    def load(self, f: Piecewise, sign: float) -> Array:
        columns = np.moveaxis(self._sampled(f), -1, 0)
        return np.array([self._assemble(_LOAD, column, sign) for column in columns]).T

    def _sampled(self, c: Piecewise) -> Array:
        # The forms see only this projection of c, so the quadrature is exact however rough c is.
        return Piecewise(self._smooth, c.moments(self._smooth))(self._x)

    def _assemble(self, form: Any, c: Array, sign: float) -> Any:
        return form.assemble(self._basis, c=c, lean=float(sign) / (2 * self._degree))

    def _embedding(self) -> Any:
        s, w = gauss(self._degree + 1)
        shapes = np.array([self._basis.elem.lbasis(s[None], j)[0] for j in range(len(s))])
        local = (legendre_values(s, self._degree).T * w) @ shapes.T
        values = np.sqrt(self.space.widths)[:, None, None] * local
        rows = np.arange(self.space.size).repeat(len(s))
        columns = np.broadcast_to(self._basis.element_dofs.T[:, None], values.shape)
        return sparse.csr_array((values.ravel(), (rows, columns.ravel())))
