"""The nonlocal weight Q_kernel(x1, x2): its checks and its Legendre expansion."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.fitting import fit
from .._functions.piecewise import Surface, stacked
from .._functions.space import Space, dense, gauss, legendre_values
from .._functions.user import Given

_EXTRA_POINTS = 4  # of each Gauss rule, beyond the degree that it is to find coefficients of
_FEATURES = 1e-9  # the tolerance of the fits that only look for jumps and narrow parts
_RESOLVED = 1e-12  # the share of the last coefficients at which an expansion is exact
_ROUGHEST, _LARGEST = 1500, 200  # basis functions: for the diagonal, and for an exact expansion


class KernelFunction(Protocol):
    """Gives a `size` × `size` matrix for each pair of positions in two vectors."""

    @property
    def size(self) -> int: ...

    def __call__(self, x1: Array, x2: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class NonlocalWeight:
    """`function` is kept only where `expansion` has not captured it to round-off.

    A kernel with a kink on the diagonal is such a case. It is sampled again for a space that is
    finer than the expansion, so that its error falls with the mesh and shows in the error estimate.
    """

    expansion: Surface
    function: KernelFunction | None = None

    @classmethod
    def of(cls, function: KernelFunction, edges: Array) -> "NonlocalWeight":
        # Where a nonnegative kernel has a narrow feature, so has its diagonal.
        cells = fit(lambda x: function(x, x), edges, _FEATURES).function.space
        if cells.size > _ROUGHEST + 24 * len(edges):
            raise ProblemError("Q_kernel is too rough to resolve. Smooth it along its diagonal.")
        for level in (1, 2, 4):
            degrees = level * np.ceil(4 + 24 * cells.widths / edges[-1]).astype(int)
            expansion = _expand(function, Space(cells.edges, np.maximum(degrees, cells.degrees)))
            ends = expansion.space.offsets[1:]
            sizes = np.abs(expansion.coefficients)
            tail = sizes[:, :, np.append(ends - 1, ends - 2)].max(axis=(2, 3))
            roots = np.sqrt(np.diag(sizes.max(axis=(2, 3))))
            if np.all(tail <= _RESOLVED * np.outer(roots, roots)):
                return cls(expansion)
            if expansion.space.size > _LARGEST:
                break
        return cls(expansion, function)

    def resolving(self, space: Space) -> Surface:
        """An expansion that is at least as fine as `space`."""
        own = self.expansion.space
        if self.function is None:
            return self.expansion
        # Polynomials of higher degree add nothing for a mesh of low-order cells.
        around = space.cell(own.centres)
        shares = np.sqrt(own.widths / space.widths[around]).clip(max=1)
        needed = np.maximum(own.degrees, np.ceil(space.degrees[around] * shares).astype(int))
        if np.array_equal(needed, own.degrees):
            return self.expansion
        return _expand(self.function, Space(own.edges, needed))

    def matrix(self, space: Space) -> Array:
        """The weight in the basis of `space`, component after component."""
        return stacked(self.resolving(space).moments(space))


def jumps(function: Given, edges: Array) -> list[float]:
    """Where the kernel jumps, as seen along its diagonal and along one line across it."""
    across = 0.6180339887 * edges[-1]
    diagonal = fit(lambda x: function(x, x), edges, _FEATURES)
    return diagonal.jumps + fit(lambda x: function(x, 0 * x + across), edges, _FEATURES).jumps


def refuse_invalid(function: Given, edges: Array) -> None:
    """A valid kernel is a symmetric nonnegative matrix on any set of points."""
    x = Space(edges, np.ceil(64 * np.diff(edges) / edges[-1]).astype(int)).nodes()[0]
    x1, x2 = np.meshgrid(x, x, indexing="ij")
    values = function(x1.ravel(), x2.ravel()).reshape(len(x), len(x), function.size, -1)
    gram = stacked(values.transpose(2, 3, 0, 1))
    skew, lowest = shapes.symmetry_and_sign(gram[None], function.round_off(x[0], x[0]))
    if skew[0] > 1:
        a, b = np.unravel_index(np.abs(gram - gram.T).argmax(), gram.shape)
        raise ProblemError(
            "Q_kernel is not symmetric: Q_kernel(x1, x2) is not the transpose of Q_kernel(x2, x1) "
            f"at x1 = {x[a % len(x)]:.6g}, x2 = {x[b % len(x)]:.6g}. Give the mean of the two."
        )
    if lowest[0] < -len(gram):
        raise ProblemError(
            "Q_kernel is indefinite: some profiles would have a negative cost. Give a positive "
            "semidefinite kernel, such as exp(−a (x1 − x2)²) or f(x1) f(x2)."
        )


def _expand(function: KernelFunction, space: Space) -> Surface:
    """Integrate over x2 < x1 and add the mirror image, so that no rule crosses the diagonal."""
    n = function.size
    rule = Space(space.edges, space.degrees + _EXTRA_POINTS)
    x, w = rule.nodes()
    basis = dense(space.values(x)) * w[:, None]
    inner = np.zeros((len(x), space.size, n, n))
    for row, cell in enumerate(space.cell(x)):
        start, width, degree = space.edges[cell], space.widths[cell], int(space.degrees[cell])
        before, first = rule.offsets[cell], space.offsets[cell]
        s, ws = gauss(degree + 1 + _EXTRA_POINTS)
        reach = x[row] - start
        x2 = np.append(x[:before], start + reach * s)
        values = function(np.full(len(x2), x[row]), x2)
        own = legendre_values(s * reach / width, degree).T * ws * reach / np.sqrt(width)
        inner[row, :first] = np.tensordot(basis[:before, :first].T, values[:before], 1)
        inner[row, first : first + degree + 1] = np.tensordot(own, values[before:], 1)
    lower = np.tensordot(basis.T, inner, 1).transpose(2, 3, 0, 1)
    return Surface(space, lower + lower.transpose(1, 0, 3, 2))
