"""The scattering matrix of a whole segment: from its cells, or from a table along one line.

It turns with the frequency no faster than the segment's own delays, whereas the plant's response
has sharp resonances. So a short table of it serves any number of frequencies.
"""

from functools import reduce

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import Side
from ..._system.system import System
from .cells import Cell, Medium, Scattering, eliminated
from .interpolation import ChebyshevPanels
from .modes import DEGREE, FEW, NEGLIGIBLE

ENTRIES = 2_000_000  # of the largest array for one batch of s
#: The nodes of a table's panel, and the radians by which a round trip's delay turns over one.
_NODES, _PANEL_TURN = 48, 32.0


class ScatteringSegment:
    """The cells of segment `k` for some `waves`, which are coupled to no others there.

    `density` has the integrals that are read of all waves, and `forcing` what pushes them.
    """

    def __init__(
        self,
        system: System,
        k: int,
        waves: Array,
        density: Piecewise,
        forcing: Piecewise,
        halvings: int,
    ) -> None:
        layout, forcing_edges = system.layout, forcing.space.edges
        self.span = start, end = system.edges[k], system.edges[k + 1]
        order = np.concatenate([np.flatnonzero(layout.signs == sign) for sign in (1, -1, 0)])
        order = order[waves[order]]
        moving, scales = int((~layout.standing[order]).sum()), system.scales[order]
        leaders = system.same_speed[k].argmax(axis=1)[order[:moving]]
        bundles = [np.flatnonzero(leaders == leader) for leader in np.unique(leaders)]
        density = self._cut_out(density[:, order])
        forcing = self._cut_out(forcing)[order]
        integrals = np.flatnonzero(density.coefficients.any(axis=(0, 2)))
        pushes = np.flatnonzero(forcing.coefficients.any(axis=(0, 1)))
        ratios = scales[:, None] / scales
        self.medium = Medium(
            speed=system.speed[order],
            coupling=self._cut_out(system.E[order[:, None], order]).scaled(ratios),
            forcing=forcing[:, pushes].scaled(scales[:, None]),
            density=density[integrals].scaled(1 / scales),
            forward=int((layout.signs[order] > 0).sum()),
            moving=moving,
            bundles=bundles,
            halvings=halvings,
        )
        edges = np.unique(np.concatenate([f.space.edges for f in (system.speed, system.E)]))
        edges = np.union1d(edges, forcing_edges if pushes.size else system.edges)
        edges = edges[(start <= edges) & (edges <= end)]
        self.cells = [Cell(self.medium, *span) for span in zip(edges[:-1], edges[1:], strict=True)]

        #: Its channels, with their scales; and the integrals and pushes that reach it.
        self.channels, self.scales = k * layout.n + order, scales
        self.integrals, self.pushes = integrals, pushes
        self._shape = (moving + len(integrals), moving + len(pushes))
        times, signs = system.travel_times[k, order], layout.signs[order]
        self._round_trip = sum(times[signs == sign].max(initial=0) for sign in (1, -1))
        self._table: ChebyshevPanels | None = None
        self._line = np.nan

    def tabulate(self, line: float, entries: int) -> None:
        """Let `scatter` interpolate where Re s = `line`, in a table of about so many `entries`."""
        size = self._shape[0] * self._shape[1] + 1
        edges = np.arange(entries // (size * _NODES) + 1) * (_PANEL_TURN / self._round_trip)
        self._table = ChebyshevPanels(
            self._along_the_line, (size,), edges, _NODES, self._error_scales
        )
        self._line = line
        for cell in self.cells:
            cell.tabulate(line, entries // len(self.cells))

    def scatter(self, s: Array, tabulated: bool) -> Scattering:
        """If `tabulated`, all s must be on the table's line."""
        if not tabulated or self._table is None:
            return self._from_cells(s, on_a_line=False)
        values = self._table(np.abs(s.imag))
        np.conjugate(values, out=values, where=s.imag[:, None] < 0)
        return Scattering(values[:, :-1].reshape(-1, *self._shape), values[:, -1])

    def read(self, s: Array, whole: Scattering, entering: Array, leaving: Array) -> Array:
        """Readings with these weights on the channels' ends, on its entering waves and pushes."""
        n, forward = self.medium.moving, self.medium.forward
        sent = whole.matrix[:, :n]
        seen = np.tensordot(leaving[:, :n], sent, (1, 1)).swapaxes(0, 1)
        sides: tuple[tuple[Side, Array], ...] = (("right", entering), ("left", leaving))
        for x, (side, weights) in zip(self.span, sides, strict=True):
            if weights[:, n:].any():
                entered = (np.arange(n) < forward) == (side == "right")
                moving = np.where(entered[:, None], np.eye(*sent.shape[1:]), sent)
                seen += weights[:, n:] @ self._standing(s, np.array([x]), side, moving)
        return seen

    def _from_cells(self, s: Array, on_a_line: bool) -> Scattering:
        medium, n = self.medium, len(self.channels)
        collocated = (DEGREE + 1) * n * ((DEGREE + 1) * n if n <= FEW else 4 * (n + DEGREE))
        series = n * (medium.density.space.size + (DEGREE + 1) * len(self.integrals))
        forced = (DEGREE + 1) * n * len(self.pushes)
        step, found = max(ENTRIES // max(collocated, series, forced), 1), []
        for first in range(0, len(s), step):
            some = s[first : first + step]
            parts = (
                cell.scatter(some, iter(range(medium.halvings)), on_a_line) for cell in self.cells
            )
            found.append(reduce(lambda left, right: left.then(right, medium), parts))
        matrices, logs = zip(*((one.matrix, one.log_denominator) for one in found), strict=True)
        return Scattering(np.concatenate(matrices), np.concatenate(logs))

    def _along_the_line(self, omega: Array) -> Array:
        """The matrix's entries and then the log of its denominator, with no jumps in its phase."""
        whole = self._from_cells(self._line + 1j * omega, on_a_line=True)
        log = whole.log_denominator
        phase = np.unwrap(np.nan_to_num(log.imag))
        return np.column_stack([whole.matrix.reshape(len(omega), -1), log.real + 1j * phase])

    def _error_scales(self, sizes: Array) -> Array:
        """An entry's own size, unless it is negligible in both its row and its column."""
        matrix = sizes[:-1].reshape(self._shape)
        beside = np.minimum(matrix.max(axis=0), matrix.max(axis=1, keepdims=True))
        return np.append(np.maximum(matrix, NEGLIGIBLE * beside), 1.0)

    def _standing(self, s: Array, x: Array, side: Side, moving: Array) -> Array:
        medium = self.medium
        there = eliminated(medium, s, np.ones(1), medium.coupling(x, side), medium.forcing(x, side))
        values = there.standing[:, 0] @ moving
        values[..., medium.moving :] += there.standing_forced[:, 0]
        return np.asarray(values)

    def _cut_out(self, f: Piecewise) -> Piecewise:
        """The pieces of `f` that reach into the segment."""
        rows, own = f.space.between(*self.span)
        return Piecewise(own, f.coefficients[rows])
