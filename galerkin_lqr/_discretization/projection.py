"""The plant in a finite basis: its dynamics, its weights, and the way back to functions.

The unknowns c are the coefficients of each wave in turn, and then the lumped states.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._delta.weight import Delta
from .._functions.piecewise import Piecewise, Surface, stacked
from .._system.readings import Readings
from .._system.system import System
from .basis import Basis

#: A sparse product pays for a factor with this many entries, of which at most this share is used.
_SPARSE_ENTRIES, _SPARSE_SHARE = 50_000, 0.03


class Projection:
    """``mass ċ = A c + B inputs``. `mass` is None where it is the identity."""

    def __init__(self, system: System, basis: Basis) -> None:
        self.system, self.basis, layout = system, basis, system.layout
        #: The unknowns of one wave, of all waves, and of the whole.
        self.size = basis.embedding.shape[1]
        self.distributed = system.n * self.size
        self.dofs = self.distributed + system.k
        #: Takes c to the layout's state vector in the basis's space.
        self.embedding = sparse.csr_array(
            sparse.block_diag([basis.embedding] * system.n + [sparse.eye_array(system.k)])
        )
        self.entering, self.leaving = (r @ self.embedding for r in layout.end_rows(basis.space))
        self.transports = [basis.transport(system.speed[i], s) for i, s in enumerate(layout.signs)]

        self.A = self._blocks(system.E, layout.signs)
        for i, transport in enumerate(self.transports):
            self.A[self.part(i), self.part(i)] -= transport
        # The upwind flux pulls each channel's first value towards what the junctions send in.
        flux = self.entering.T * system.entry_speeds
        _add_product(self.A, flux, self.rows(system.entering) - self.entering)
        if len(system.links):
            _add_product(self.A, self._loads(system.F, layout.signs), self.rows(system.links))
        self.B = self._loads(system.G, layout.signs)
        _add_product(self.B, flux, system.H)
        self.A[self.distributed :] = self.rows(system.rates)
        self.B[self.distributed :] = system.rates.inputs

        self.mass = None
        if not basis.orthonormal:
            masses = [basis.mass(self._one, sign) for sign in layout.signs]
            self.mass = block_diag(*masses, np.eye(system.k))

    def explicit(self) -> tuple[Array, Array]:
        """A and B of ``ċ = A c + B inputs``."""
        if self.mass is None:
            return self.A, self.B
        return np.linalg.solve(self.mass, self.A), np.linalg.solve(self.mass, self.B)

    def rows(self, readings: Readings) -> Array:
        """The matrix that takes c to `readings`, less their inputs."""
        rows = np.zeros((len(readings), self.dofs))
        _add_product(rows, readings.leaving, self.leaving)
        if readings.entering.any():
            rows += readings.entering @ self.entering
        if readings.has_bounded_part:
            rows += readings.bounded_matrix(self.basis.space) @ self.embedding
        return rows

    def weights(self, delta: Delta) -> tuple[Array, Array]:
        """Q and L in the cost ``cᵀ Q c + 2 cᵀ L v + vᵀ R̃ v``, for ``v = u + taps @ leaving``.

        This is the user's running cost plus ``d/dt ∫ zᵀ p z``, for a system without disturbances.
        Counting the control from the taps' value leaves nothing to cancel in floating point:
        where the taps are the whole feedback, both come out as exact zeros.
        """
        system, plain = self.system, np.zeros(self.system.n)
        Q = self._blocks(delta.local, plain)
        if system.Q_kernel is not None:
            to_space = self.embedding[: system.n * self.basis.space.size]
            Q += to_space.T @ system.Q_kernel.matrix(self.basis.space) @ to_space
        if delta.dropped.any():
            Q += self.leaving.T @ delta.dropped @ self.leaving
        if len(system.links):
            pF = delta.p.times("xik,xkj->xij", system.F)
            Q += 2 * self._loads(pF, plain) @ self.rows(system.links)
        # The junction equation has dealt with the point values in these squares, but not the rest.
        for readings, weight in delta.squares(system):
            if readings.has_bounded_part:
                bounded = self.rows(readings.bounded)
                Q += bounded.T @ weight @ (bounded + 2 * readings.leaving @ self.leaving)
        L = self.rows(delta.cross(system)).T
        if delta.taps.any():
            Q -= 2 * L @ (delta.taps @ self.leaving)
        Q += Q.T
        Q /= 2
        return Q, L

    def norms(self) -> Array:
        """The size of each unknown, in the system's scales."""
        squares = (self.basis.embedding**2).sum(axis=0)
        return np.append(np.outer(self.system.scales, np.sqrt(squares)), self.system.lumped_scales)

    def fineness(self) -> Array | None:
        """That of the basis, for each unknown. Lumped states are part of every level."""
        if self.basis.fineness is None:
            return None
        return np.append(np.tile(self.basis.fineness, self.system.n), np.zeros(self.system.k))

    def readings(self, rows: Array) -> Readings:
        """The integrals and lumped terms whose `rows` are these, with a density in the basis."""
        blocks = rows[:, : self.distributed].reshape(len(rows), self.system.n, self.size)
        density = Piecewise(self.basis.space, self._represent(blocks.transpose(2, 0, 1)))
        lumped = rows[:, self.distributed :].copy()
        return Readings.of(self.system.layout, len(rows), density=density, lumped=lumped)

    def surface(self, form: Array) -> Surface:
        """The kernel in the basis whose quadratic form on the waves is ``cᵀ form c``."""
        n, waves = self.system.n, slice(self.distributed)
        blocks = form[waves, waves].reshape(n, self.size, n, self.size)
        once = self._represent(blocks.transpose(3, 0, 2, 1))
        twice = self._represent(once.transpose(3, 1, 2, 0))
        return Surface(self.basis.space, np.ascontiguousarray(twice.transpose(1, 2, 0, 3)))

    def projected(self, surface: Surface) -> Surface:
        """The L² projection onto the basis, of a kernel in the basis's space."""
        if self.basis.orthonormal:
            return surface
        to_space = self.embedding[: self.system.n * self.basis.space.size]
        return self.surface(to_space.T @ stacked(surface.coefficients) @ to_space)

    def part(self, i: int) -> slice:
        """The unknowns of wave i."""
        return slice(i * self.size, (i + 1) * self.size)

    def _represent(self, loads: Array) -> Array:
        if self.basis.orthonormal:
            return loads
        if not loads.size:
            return np.zeros((self.basis.space.size, *loads.shape[1:]))
        columns = self.basis.embedding @ self._mass_factor.solve(loads.reshape(self.size, -1))
        return columns.reshape(-1, *loads.shape[1:])

    @cached_property
    def _one(self) -> Piecewise:
        return Piecewise.constant(self.system.edges, np.ones(()))

    @cached_property
    def _mass_factor(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(sparse.csc_matrix(self.basis.mass(self._one, 0)))

    def _blocks(self, c: Piecewise, signs: Array) -> Array:
        matrix = np.zeros((self.dofs, self.dofs))
        for i, k in np.argwhere(c.coefficients.any(axis=0)):
            matrix[self.part(i), self.part(k)] = self.basis.mass(c[i, k], float(signs[i]))
        return matrix

    def _loads(self, f: Piecewise, signs: Array) -> Array:
        loads = [self.basis.load(f[i], sign) for i, sign in enumerate(signs)]
        return np.vstack([*loads, np.zeros((self.system.k, f.shape[1]))])


def _add_product(total: Array, left: Array, right: Array) -> None:
    """``total += left @ right``, where `left` may have only a few entries in each row."""
    if not right.any():
        return
    if left.size > _SPARSE_ENTRIES and np.count_nonzero(left) < _SPARSE_SHARE * left.size:
        left = sparse.csr_array(left)
    total += left @ right
