"""The Riccati PDE, integrated along its characteristics.

It shares no discretization with the Galerkin path, so that each can check the other.

Each run has cells that it crosses in one time step Δ, counted from its exit. For y (see flow.py),
and with the time τ to the exit as the coordinate, the kernel's regular part solves::

    (∂τ1 + ∂τ2) S = F,    F = Eᵀ S + S E + Q_kernel + W δ − k R̃⁻¹ kᵀ
    k = p G + ∫ S G + S(·, entries) H
    S(exits, ·) = passesᵀ S(entries, ·) − tapsᵀ (p G + ∫ S G)ᵀ

The characteristics run from cell (j, l) to cell (j − 1, l − 1), and the trapezoidal rule along
them has an error in even powers of Δ where the breakpoints fall on cell edges.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.errors import SolveError
from .._functions.space import cell_of
from .flow import Flow, rule

SLIVER = 1e-6  # of a cell: less than this left over at an entry is round-off, and gets no cell
#: The relative change in a sweep at which it has settled: round-off; or, for a kernel with jumps,
#: far below the lattice's own error.
_SETTLED, _SETTLED_WITH_JUMPS = 1e-12, 1e-8
#: Which cells meet at a quadrature point changes within its share of the rule, so that is cut into
#: this many slices. Otherwise the kernel would show the pattern of the cells.
_SLICES = 8
_CHECK_EVERY = 20  # sweeps; a check costs about as much as a sweep
_MAX_PASSAGES = 200  # through the whole length; a slow closed loop takes about twenty
_STALLED_PASSAGES = 4  # a stable sweep reaches a smaller change within this many
_KERNEL_ENTRIES = 10**7  # of Q_kernel sampled at once, which keeps it under 100 MB


class Unsettled(Exception):
    """The sweeps are explicit, and this lattice's step is too long for them."""


class LatticeCells:
    """Run a has the cells `parts[a]`, between `faces[a]`. The last one may be cut short."""

    def __init__(self, flow: Flow, step: float) -> None:
        self.flow, self.step = flow, step
        self.counts = np.ceil(flow.times.ravel() / step - SLIVER).astype(int)
        self.last_shares = flow.times.ravel() / step - (self.counts - 1)
        self.starts = np.append(0, np.cumsum(self.counts))
        self.size = int(self.starts[-1])
        self.parts = [slice(start, end) for start, end in pairwise(self.starts)]
        stretch, backward = np.arange(len(flow.times))[:, None], flow.system.layout.backward
        self.entries = flow.stretches.cuts[stretch + backward].ravel()
        self.faces = [
            np.append(flow.positions(run, step * np.arange(count)), self.entries[run])
            for run, count in enumerate(self.counts)
        ]

    def runs(self, x: Array) -> Array:
        """The run of each component at each x."""
        n = self.flow.system.n
        return cell_of(self.flow.stretches.cuts, x)[..., None] * n + np.arange(n)

    def cell(self, runs: Array, steps_left: Array) -> Array:
        return self.starts[runs] + np.minimum(steps_left.astype(int), self.counts[runs] - 1)

    def owners(self, x: Array) -> Array:
        """The cell of each component that holds each x."""
        return self.cell(self.runs(x), self.flow.time_left(x) / self.step)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The means over the cells of S, and of ``r = ∫ Gᵀ S``."""

    cells: LatticeCells
    S: Array
    r: Array


def integrate(flow: Flow, cells: int) -> Lattice:
    """With `cells` cells for the slowest component. Raises `Unsettled` if they are too few."""
    equation = _LatticeEquation(LatticeCells(flow, flow.times.sum(axis=0).max() / cells))
    S = _settle(equation, max(cells, _CHECK_EVERY))
    return Lattice(equation.cells, S, equation.B.T @ S)


class _LatticeEquation:
    """The terms of F as means over cells. S weighs each cell's *amount*, ``∫ y dτ``."""

    def __init__(self, cells: LatticeCells) -> None:
        self.cells, flow = cells, cells.flow
        system, junctions = flow.system, flow.junctions
        self.exits = cells.starts[:-1]

        # Quadrature points, and the cell of each component that they lie in.
        self._x, self._w = x, w = rule(np.unique(np.concatenate([system.edges, *cells.faces])), 8)
        self._owner = cells.owners(x)
        v, density = np.abs(system.speed(x)), flow.density(x)
        z = density / v  # for y = 1
        zz = z[:, :, None] * z[:, None]
        # The time to cross each cell: `step`, or less for the last one of a run.
        duration = np.bincount(self._owner.ravel(), (w[:, None] / v).ravel())

        p, coupling, G = flow.p(x), system.coupling(x), system.G(x)
        E = self._on_cells(coupling * z[:, None] / density[..., None]) / duration
        self.E_T = sparse.csr_array(E.T)
        self.B = self._loads(G / density[..., None])
        self.pG = self._loads(z[..., None] * (p @ G)) / duration[:, None]
        self.R_inverse = np.linalg.inv(junctions.R)
        self.pushes = self.B + self._inside_entries(0.0) @ flow.stretches.H
        # Where an amount is, one step after it was in the cell at each exit. The taps' push on
        # the patches comes halfway through that step.
        self.onward = sparse.csr_array((self._inside_entries(0.5) @ junctions.passes).T)
        if junctions.taps.any():
            later = np.roll(self.B, -1, axis=0)
            later[cells.starts[1:] - 1] = 0
            halfway = (self.B + later + self.onward.T @ self.B[self.exits]) / 2
            self.onward = sparse.csr_array(self.onward - (halfway @ junctions.taps).T)

        pE = p @ coupling
        W = (system.Q(x) + pE + pE.mT) * ~system.same_speed[system.layout.segment_of(x)]
        self.Q_kernel = self._nonlocal_weight()
        #: What a step adds whatever S is: the pulses that meet, and the taps' push on p.
        self.sources = self._crossing(zz * W, duration)
        tapped = (self.pG + self._moved(self.pG)) @ junctions.taps / 2
        self.sources[:, self.exits] -= tapped
        self.sources[self.exits] -= tapped.T
        self.delta = self._on_cells(zz * p) / duration / duration[:, None]

    def sweep(self, S: Array) -> Array:
        """S for a horizon one step longer. In place where it can be, since S is large."""
        k = self.pG + S @ self.pushes
        one_sided = self.E_T @ S
        one_sided -= (k @ self.R_inverse / 2) @ k.T
        half = one_sided + one_sided.T
        half += self.Q_kernel
        half *= self.cells.step / 2  # ½ Δ F, which the trapezoidal rule takes at both ends
        carried = np.add(S, half, out=one_sided)
        new = np.empty(S.shape)
        new[1:, 1:] = carried[:-1, :-1]
        new[:, self.exits] = self._moved((self.onward @ carried).T)
        new[self.exits] = new[:, self.exits].T
        new += half
        new += self.sources
        return new

    def _moved(self, values: Array) -> Array:
        """For each cell, the rows of `values` where its amount is one step later."""
        moved = np.roll(values, 1, axis=0)
        moved[self.exits] = self.onward @ values
        return moved

    def _inside_entries(self, steps: float) -> Array:
        """For each run, the weights of its last two cells that give a value just past its entry."""
        cells, runs = self.cells, np.arange(len(self.exits))
        weights, share = np.zeros((cells.size, len(runs))), cells.last_shares + 0.5 - steps
        weights[cells.starts[1:] - 1, runs], weights[cells.starts[1:] - 2, runs] = share, 1 - share
        return weights

    def _on_cells(self, local: Array) -> sparse.csr_array:
        """The integral of an n×n function over each pair of cells that overlap."""
        rows, columns = np.broadcast_arrays(self._owner[:, :, None], self._owner[:, None])
        values = (self._w[:, None, None] * local).ravel()
        return sparse.csr_array((values, (rows.ravel(), columns.ravel())), (self.cells.size,) * 2)

    def _loads(self, local: Array) -> Array:
        """The integral of an n×m function over each cell."""
        total = np.zeros((self.cells.size, local.shape[-1]))
        np.add.at(total, self._owner, self._w[:, None, None] * local)
        return total

    def _nonlocal_weight(self) -> Array | float:
        """Q_kernel at the cells' centres, as a weight on y."""
        flow, size, system = self.cells.flow, self.cells.size, self.cells.flow.system
        if system.Q_kernel is None:
            return 0.0
        weight, cells = np.zeros((size, size)), np.arange(size)
        centres = np.concatenate([(faces[:-1] + faces[1:]) / 2 for faces in self.cells.faces])
        component = np.repeat(np.arange(len(self.exits)) % system.n, self.cells.counts)
        batches = min((size * system.n) ** 2 // _KERNEL_ENTRIES + 1, size)
        for rows in np.array_split(cells, batches):
            values = system.Q_kernel.expansion.grid(centres[rows], centres)
            own = np.arange(len(rows))[:, None]
            weight[rows] = values[own, cells, component[rows, None], component]
        density = flow.density(centres)[cells, component]
        return weight * np.outer(density, density)

    def _crossing(self, W: Array, duration: Array) -> Array:
        """``W δ``, integrated exactly over one step. The trapezoidal rule would hit or miss it.

        A share σ into the step, a quadrature point that lies `left` steps from its exit meets what
        started in the cell ``floor(left + σ)``, or what has come in through the entry since.
        """
        cells, flow = self.cells, self.cells.flow
        ends = np.cumsum(self._w)[:, None]
        slices = ends - self._w[:, None] * (np.arange(_SLICES) + 0.5) / _SLICES
        travel = (slices - self._x[:, None])[..., None] / flow.system.speed(self._x)[:, None]
        left = (flow.time_left(self._x)[:, None] - travel).reshape(slices.size, -1) / cells.step
        runs = cells.runs(self._x).repeat(_SLICES, axis=0)
        to_entry = flow.times.ravel()[runs] / cells.step - left
        result = np.zeros((cells.size + len(self.exits),) * 2)
        for i, k in zip(*np.nonzero(W.any(axis=0)), strict=True):
            # Each component passes one face, and perhaps its entry. That leaves five parts of the
            # step, with one pair of cells each.
            passing = [share[:, c] for share in (1 - left % 1, to_entry) for c in (i, k)]
            shares = np.sort([0 * left[:, i], *passing, 1 + 0 * left[:, i]], axis=0).clip(0, 1)
            middles = (shares[:-1] + shares[1:]) / 2
            rows, columns = (
                np.where(
                    middles > to_entry[:, c],
                    cells.size + runs[:, c],
                    cells.cell(runs[:, c], left[:, c] + middles),
                )
                for c in (i, k)
            )
            weights = np.repeat(self._w * W[:, i, k] / _SLICES, _SLICES)
            np.add.at(result, (rows, columns), np.diff(shares, axis=0) * weights)
        inflow = flow.junctions.passes @ sparse.eye_array(cells.size, format="csr")[self.exits]
        origins = sparse.vstack([sparse.diags_array(1 / duration), inflow / cells.step]).tocsr()
        return cells.step * (origins.T @ (origins.T @ result).T)


def _settle(equation: _LatticeEquation, passage: int) -> Array:
    """Lengthen the horizon until S stays put, which makes it the stabilizing solution."""
    # At a horizon of zero, S cancels the delta. From S = 0, the first sweeps would have to follow
    # the feedback Gᵀp, which is far faster than the optimal one where control is cheap. But at a
    # junction, R̃ and the taps count on the delta.
    stretches = equation.cells.flow.stretches
    has_junctions = stretches.H.any() or stretches.Gamma.any()
    S = np.zeros(equation.delta.shape) if has_junctions else -equation.delta.toarray()
    settled = _SETTLED_WITH_JUMPS if equation.sources.any() else _SETTLED
    smallest, deadline = np.inf, 0
    with np.errstate(all="ignore"):  # An overflow is one way not to settle.
        for sweep in range(_MAX_PASSAGES * passage):
            previous, S = S, equation.sweep(S)
            if sweep % _CHECK_EVERY:
                continue
            change, size = np.abs(S - previous).max(), np.abs(S).max()
            if not np.isfinite(change):
                raise Unsettled
            if change <= settled * size:
                return S
            # The first passage does not count, since S is still being built up.
            if change < smallest or sweep <= passage:
                smallest, deadline = change, sweep + _STALLED_PASSAGES * passage
            elif sweep > deadline:
                raise Unsettled
    raise SolveError(
        f"The closed loop takes over {_MAX_PASSAGES} crossing times to settle, which is too slow "
        "for the direct solver. Use a fine Legendre solve as the reference."
    )
