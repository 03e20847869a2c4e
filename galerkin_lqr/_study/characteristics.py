"""The Riccati PDE of a one-way patch problem, integrated along its characteristics.

It shares no discretization with the Galerkin path, so that each can check the other.

Each component has cells that it crosses in one time step Δ, counted from the outlet. With
``y = z`` (or the flux, in conservative form) and the travel time τ as the coordinate, the kernel's
regular part is continuous at breakpoints and solves::

    (∂τ1 + ∂τ2) S = −F,    F = Eᵀ S + S E + Q_kernel + W δ − kᵀ R⁻¹ k,    k = Gᵀ p + ∫ Gᵀ S

The characteristics run from cell (j, l) to cell (j − 1, l − 1), and the trapezoidal rule along
them has an error in even powers of Δ where the breakpoints fall on cell edges.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .flow import Flow, rule

SLIVER = 1e-6  # of a cell: less than this left over at the inlet is round-off, and gets no cell
_SETTLED = 1e-12  # the relative change in a sweep that is taken for round-off
_CHECK_EVERY = 20  # sweeps; a check costs about as much as a sweep
_MAX_PASSAGES = 100  # through the whole length; a slow closed loop takes about ten
_STALLED_PASSAGES = 4  # a stable sweep reaches a smaller change within this many
_KERNEL_ENTRIES = 10**7  # of Q_kernel sampled at once, which keeps it under 100 MB


class Unsettled(Exception):
    """The sweeps are explicit, and this lattice's step is too long for them."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """S and ``r = ∫ Gᵀ S`` at the cells' centres. Component i has the cells `parts[i]`."""

    step: float
    parts: list[slice]
    faces: list[Array]
    S: Array
    r: Array


def integrate(flow: Flow, cells: int) -> Lattice:
    """With `cells` cells for the slowest component. Raises `Unsettled` if they are too few."""
    equation = _LatticeEquation(flow, flow.times.max() / cells)
    S = _settle(equation)
    return Lattice(equation.step, equation.parts, equation.faces, S, equation.B.T @ S)


class _LatticeEquation:
    """The terms of F as means over cells. `faces` descend, since cells count from the outlet."""

    def __init__(self, flow: Flow, step: float) -> None:
        self.flow, self.step, system = flow, step, flow.system
        counts = np.ceil(flow.times / step - SLIVER).astype(int)
        self.starts = np.append(0, np.cumsum(counts))
        self.size = int(self.starts[-1])
        self.parts = [slice(start, end) for start, end in pairwise(self.starts)]
        self.faces = [
            np.append(flow.positions(i, step * np.arange(count)), 0.0)
            for i, count in enumerate(counts)
        ]

        # Quadrature points, and the cell of each component that they lie in.
        self._x, self._w = x, w = rule(np.unique(np.concatenate([system.edges, *self.faces])), 8)
        self._owner = self.starts[:-1] + np.transpose([cell_of(x, faces) for faces in self.faces])
        v, density = system.speed(x), flow.density(x)
        z = density / v  # for y = 1
        zz = z[:, :, None] * z[:, None]
        # The time to cross each cell: `step`, or less for the last one at the inlet.
        duration = np.bincount(self._owner.ravel(), (w[:, None] / v).ravel())

        p, coupling, G = flow.p(x), system.coupling(x), system.G(x)
        E = self._on_cells(coupling * z[:, None] / density[..., None]) / duration
        self.E_T = sparse.csr_array(E.T)
        self.B = self._loads(G / density[..., None])
        self.pG = self._loads(z[..., None] * (p @ G)) / duration[:, None]
        self.R_inverse = np.linalg.inv(system.R)
        self.Q_kernel = self._nonlocal_weight()

        pE = p @ coupling
        W = (system.Q(x) + pE + pE.mT) * ~flow.pattern
        self.crossing = self._crossing(zz * W) * step / np.outer(duration, duration)
        self.delta = self._on_cells(zz * p) / duration / duration[:, None]

    def sweep(self, S: Array) -> Array:
        """S for a horizon one step longer. In place where it can be, since S is large."""
        k = self.pG + S @ self.B
        one_sided = self.E_T @ S
        one_sided -= (k @ self.R_inverse / 2) @ k.T
        new = one_sided + one_sided.T
        new += self.Q_kernel
        new *= self.step / 2  # ½ Δ F, which the trapezoidal rule takes at both ends of the step
        carried = S + new
        inlets = self.starts[1:] - 1  # Nothing passes from one component to the next.
        carried[inlets] = carried[:, inlets] = 0
        new[1:, 1:] += carried[:-1, :-1]
        new += self.crossing
        return new

    def _on_cells(self, local: Array) -> sparse.csr_array:
        """The integral of an n×n function over each pair of cells that overlap."""
        rows, columns = np.broadcast_arrays(self._owner[:, :, None], self._owner[:, None])
        values = (self._w[:, None, None] * local).ravel()
        return sparse.csr_array((values, (rows.ravel(), columns.ravel())), (self.size, self.size))

    def _loads(self, local: Array) -> Array:
        """The integral of an n×m function over each cell."""
        total = np.zeros((self.size, local.shape[-1]))
        np.add.at(total, self._owner, self._w[:, None, None] * local)
        return total

    def _nonlocal_weight(self) -> Array:
        """Q_kernel at the cells' centres, as a weight on y."""
        weight, system = np.zeros((self.size, self.size)), self.flow.system
        if system.Q_kernel is None:
            return weight
        cells = np.arange(self.size)
        centres = np.concatenate([(faces[:-1] + faces[1:]) / 2 for faces in self.faces])
        component = np.repeat(np.arange(system.n), np.diff(self.starts))
        batches = min((self.size * system.n) ** 2 // _KERNEL_ENTRIES + 1, self.size)
        for rows in np.array_split(cells, batches):
            values = system.Q_kernel.expansion.grid(centres[rows], centres)
            own = np.arange(len(rows))[:, None]
            weight[rows] = values[own, cells, component[rows, None], component]
        density = self.flow.density(centres)[cells, component]
        return weight * np.outer(density, density)

    def _crossing(self, W: Array) -> Array:
        """``W δ``, averaged exactly over one step. The trapezoidal rule would hit or miss it.

        A share σ into the step, a quadrature point that lies `left` steps from the outlet meets
        what started in the cell ``floor(left + σ)``.
        """
        left = self.flow.time_left(self._x) / self.step
        to_inlet = self.flow.times / self.step - left
        next_face = 1 - left % 1
        result = np.zeros((self.size, self.size))
        for i, k in zip(*np.nonzero(W.any(axis=0)), strict=True):
            # Each component passes one face, so the step has three stretches with one pair of
            # cells each. It ends early where a component would have started before the inlet.
            end = np.minimum(to_inlet[:, i], to_inlet[:, k]).clip(0, 1)
            first, second = np.sort([next_face[:, i], next_face[:, k]], axis=0)
            shares = np.minimum([np.zeros_like(end), first, second, end], end)
            middles = (shares[:-1] + shares[1:]) / 2
            rows, columns = (self._cell_at(c, left[:, c] + middles) for c in (i, k))
            np.add.at(result, (rows, columns), np.diff(shares, axis=0) * self._w * W[:, i, k])
        return result

    def _cell_at(self, i: int, steps_left: Array) -> Array:
        return np.minimum(self.starts[i] + steps_left.astype(int), self.starts[i + 1] - 1)


def cell_of(x: Array, faces: Array) -> Array:
    """The cells that hold x, between descending faces."""
    return np.searchsorted(-faces[1:-1], -x)


def _settle(equation: _LatticeEquation) -> Array:
    """Lengthen the horizon until S stays put, which makes it the stabilizing solution."""
    # At a horizon of zero, S cancels the delta. From S = 0, the first sweeps would have to follow
    # the feedback Gᵀp, which is far faster than the optimal one where control is cheap.
    S = -equation.delta.toarray()
    passage = max(int(np.diff(equation.starts).max()), _CHECK_EVERY)
    smallest, deadline = np.inf, 0
    with np.errstate(all="ignore"):  # An overflow is one way not to settle.
        for sweep in range(_MAX_PASSAGES * passage):
            previous, S = S, equation.sweep(S)
            if sweep % _CHECK_EVERY:
                continue
            change, size = np.abs(S - previous).max(), np.abs(S).max()
            if not np.isfinite(change):
                break
            if change <= _SETTLED * size:
                return S
            # The first passage does not count, since S is still being built up.
            if change < smallest or sweep <= passage:
                smallest, deadline = change, sweep + _STALLED_PASSAGES * passage
            elif sweep > deadline:
                break
    raise Unsettled
