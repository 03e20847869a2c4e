"""The PDE in the Laplace domain, as a small linear system at each s.

Its unknowns are what enters each moving channel, the lumped states, the links' amplitudes and, in
a closed loop, the controls. Each equals a reading of the plant, which the cells give in terms of
the unknowns again. The determinant of that system is zero at the poles, and nowhere else.
"""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise, side_by_side
from ..._functions.space import Side, Space
from ..._system.readings import Readings
from ..._system.system import System
from .cells import Cell, Medium, Scattering, eliminated, log_determinant, solved
from .modes import DEGREE, FEW

_ENTRIES = 2_000_000  # of the largest array for one batch of s
_HALVINGS = 2000  # of one cell for one batch of s: enough for a coupling that acts 10⁴ times on it
_MOMENTS = 4000  # floating-point operations for one integral over one channel


class Transfer:
    """The plant `system` with the readings `outputs`; or, if `closed`, under ``u = −outputs``."""

    def __init__(
        self,
        system: System,
        outputs: Readings | None = None,
        closed: bool = False,
        halvings: int = _HALVINGS,
    ) -> None:
        layout = system.layout
        self.system, self.closed, self.halvings = system, closed, halvings
        self.outputs = Readings.of(layout, 0) if outputs is None else outputs
        parts = [system.entering[layout.moving], system.rates, system.links, self.outputs]
        ends = np.cumsum([0, *map(len, parts)])
        self.waves, self.lumped, self.links, self.rest = map(slice, ends[:-1], ends[1:])
        #: The number of unknowns. The columns after those of the links are the inputs.
        self.size = int(ends[3]) + closed * system.m
        self.controls = slice(ends[3], ends[3] + system.m)
        self._shape = (int(ends[4]), int(ends[3]) + layout.inputs)

        # The unknowns are scaled, so that pivots and tolerances do not depend on the units.
        self.units = np.ones(max(self._shape))
        self.units[self.waves] = np.tile(system.scales, system.segments)[layout.moving]
        self.units[self.lumped] = system.lumped_scales / np.sqrt(system.length)
        self._direct = np.zeros(self._shape)
        self._direct[:, self.lumped] = np.vstack([part.lumped for part in parts])
        self._direct[:, ends[3] :] = np.vstack([part.inputs for part in parts])
        integrates = [part.density.coefficients.any(axis=(0, 2)) for part in parts]
        pairs = zip(parts, integrates, strict=True)
        self.density = Readings.stack(layout, [part[rows] for part, rows in pairs]).density
        self.forcing = side_by_side(system.F, system.G)
        self._integrals = np.flatnonzero(np.concatenate(integrates))
        self._entering = np.vstack([part.entering for part in parts])
        self._leaving = np.vstack([part.leaving for part in parts])

    def readings(self, s: Array) -> tuple[Array, Array]:
        """All readings as matrices on the unknowns and inputs; the log of their denominator."""
        total = np.tile(self._direct.astype(complex), (len(s), 1, 1))
        log = np.zeros(len(s), complex)
        for segment in self._segments:
            log += segment.add_to(total, s)
        return total * (self.units[: self._shape[0], None] / self.units[: self._shape[1]]), log

    def equations(self, s: Array, readings: Array) -> Array:
        """The matrices that take the unknowns to the residuals of their equations."""
        matrix = -readings[:, : self.size, : self.size]
        matrix[:, self.rest] *= -1
        own = np.ones((len(s), self.size), complex)
        own[:, self.lumped] = s[:, None]
        np.einsum("sii->si", matrix)[...] += own
        return matrix

    def loop_equations(self, s: Array) -> tuple[Array, Array]:
        """`equations` with only the entries that lie on a loop; and the log of their denominator.

        The others do not change the determinant, but far to the left they would overflow it.
        """
        readings, log = self.readings(s)
        looped = np.where(self.on_loop, readings[:, : self.size, : self.size], 0)
        return self.equations(s, looped), log

    def log_characteristic(self, s: Array) -> Array:
        """The log of the function whose zeros are the poles. Its phase is known up to 2π."""

        def batch(s: Array) -> Array:
            equations, log = self.loop_equations(s)
            return np.asarray(log + log_determinant(equations))

        return self.in_batches(batch, s)

    def response(self, s: Array) -> Array:
        """The open loop's transfer function, with the shape (s, outputs, inputs)."""

        def batch(s: Array) -> Array:
            readings, size = self.readings(s)[0], self.size
            unknowns = solved(self.equations(s, readings), readings[:, :size, size:])
            return np.asarray(readings[:, size:, size:] + readings[:, size:, :size] @ unknowns)

        return self.in_batches(batch, s)

    def complementary(self, s: Array) -> Array:
        """``L (1 + L)⁻¹`` of the closed loop, for the loop's gain L at the controls."""

        def batch(s: Array) -> Array:
            pushes = np.eye(self.size)[:, self.controls]
            sensitivity = solved(self.equations(s, self.readings(s)[0]), pushes)[:, self.controls]
            return np.asarray(np.eye(self.system.m) - sensitivity)

        return self.in_batches(batch, s)

    def in_batches(self, function: Callable[[Array], Array], s: Array) -> Array:
        """`function` on a few s at a time. At a pole, or on overflow, its values are not finite."""
        s, n = np.asarray(s, complex), self.system.n
        collocated = (DEGREE + 1) * n * ((DEGREE + 1) * n if n <= FEW else 4 * (n + DEGREE))
        series = n * (self.density.space.size + (DEGREE + 1) * len(self._integrals))
        step = max(_ENTRIES // max(collocated, series, self._shape[0] * self._shape[1]), 1)
        with np.errstate(all="ignore"):
            return np.concatenate([function(s[i : i + step]) for i in range(0, len(s), step)])

    @cached_property
    def work(self) -> float:
        """About how many floating-point operations one s takes."""
        # The cells' tables grow with the integrals, so their share also bounds the memory.
        moments = _MOMENTS * len(self._integrals) * self.system.layout.channels
        cells = (cell for segment in self._segments for cell in segment.cells)
        return 3.0 * self.size**3 + moments + sum(cell.work for cell in cells)

    @cached_property
    def on_loop(self) -> Array:
        """Whether unknown j acts on the equation of unknown i, and i acts back on j."""
        labels, size = self._strong_components, self.size
        is_alone = (np.bincount(labels)[labels[:size]] == 1) & (self._direct.diagonal()[:size] == 0)
        return np.asarray((labels[:size, None] == labels[:size]) & ~is_alone)

    @cached_property
    def has_delays(self) -> bool:
        """Whether a loop runs through the domain. If none does, the determinant is a polynomial."""
        layout, labels = self.system.layout, self._strong_components
        unknowns, channels = labels[: self.size], labels[self.size :]
        signs = np.tile(layout.signs, self.system.segments)
        echoes = np.isin(channels[signs > 0], channels[signs < 0])
        return bool(echoes.any() or np.isin(channels, unknowns).any())

    @cached_property
    def _strong_components(self) -> Array:
        """Labels for the unknowns and then the channels; equal where each acts on the other."""
        size, count = self.size, self.size + self.system.layout.channels
        acts = np.zeros((count, count), bool)
        acts[:size, :size] = self._direct[:size, :size] != 0
        reads = (self._entering != 0) | (self._leaving != 0)
        for segment in self._segments:
            medium, own, n = segment.medium, size + segment.channels, segment.medium.moving
            reads[segment.integrals[:, None], segment.channels] |= _pattern(medium.density)
            acts[own[:, None], own] = _pattern(medium.coupling)
            drives = np.hstack([np.eye(len(own), n, dtype=bool), _pattern(medium.forcing)])
            is_unknown = segment.columns < size
            acts[own[:, None], segment.columns[is_unknown]] = drives[:, is_unknown]
        acts[:size, size:] = reads[:size]
        return np.asarray(connected_components(sparse.csr_array(acts), connection="strong")[1])

    @cached_property
    def _segments(self) -> list["_ScatteringSegment"]:
        standing = self.system.layout.standing
        groups = np.zeros(len(standing), int)
        if (~standing).sum() > FEW:
            # The pipes of a network meet only at their ends, and are far cheaper one by one.
            groups = connected_components(_pattern(self.system.E))[1]
            groups[~np.isin(groups, groups[~standing])] = groups[~standing][0]
        numbers = range(self.system.segments)
        return [
            _ScatteringSegment(self, k, groups == group)
            for k in numbers
            for group in np.unique(groups)
        ]


def _pattern(f: Piecewise) -> Array:
    """Which entries are not zero everywhere."""
    return np.asarray(f.coefficients.any(axis=0))


class _ScatteringSegment:
    """The cells of one segment for some `waves`, and where they belong in a `Transfer`."""

    def __init__(self, whole: Transfer, k: int, waves: Array) -> None:
        system, layout = whole.system, whole.system.layout
        self.span = start, end = system.edges[k], system.edges[k + 1]
        order = np.concatenate([np.flatnonzero(layout.signs == sign) for sign in (1, -1, 0)])
        order = order[waves[order]]
        moving, scales = int((~layout.standing[order]).sum()), system.scales[order]
        leaders = system.same_speed[k].argmax(axis=1)[order[:moving]]
        bundles = [np.flatnonzero(leaders == leader) for leader in np.unique(leaders)]
        density = self._cut_out(whole.density[:, order])
        forcing = self._cut_out(whole.forcing)[order]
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
            halvings=whole.halvings,
        )
        edges = np.unique(np.concatenate([f.space.edges for f in (system.speed, system.E)]))
        edges = np.union1d(edges, whole.forcing.space.edges if pushes.size else system.edges)
        edges = edges[(start <= edges) & (edges <= end)]
        self.cells = [Cell(self.medium, *span) for span in zip(edges[:-1], edges[1:], strict=True)]

        self.channels = channels = k * layout.n + order
        unknowns = (np.cumsum(layout.moving) - 1)[channels[:moving]]
        self.columns = np.concatenate([unknowns, whole.links.start + pushes])
        self.column_scales = np.concatenate([scales[:moving], np.ones(len(pushes))])
        self.integrals = whole._integrals[integrals]
        entering, leaving = (
            ends[:, channels] / scales for ends in (whole._entering, whole._leaving)
        )
        self.readers = np.flatnonzero(entering.any(axis=1) | leaving.any(axis=1))
        self.entering, self.leaving = entering[self.readers], leaving[self.readers]

    def add_to(self, total: Array, s: Array) -> Array:
        """Add what the readings see of this segment, and return the log of its denominator."""
        n, forward = self.medium.moving, self.medium.forward
        parts = (cell.scatter(s, iter(range(self.medium.halvings))) for cell in self.cells)
        whole: Scattering = reduce(lambda left, right: left.then(right, self.medium), parts)
        leaving = whole.matrix[:, :n]
        seen = self.leaving[:, :n] @ leaving
        sides: tuple[tuple[Side, Array], ...] = (("right", self.entering), ("left", self.leaving))
        for x, (side, weights) in zip(self.span, sides, strict=True):
            if weights[:, n:].any():
                entered = (np.arange(n) < forward) == (side == "right")
                moving = np.where(entered[:, None], np.eye(*leaving.shape[1:]), leaving)
                seen += weights[:, n:] @ self._standing(s, np.array([x]), side, moving)
        total[:, self.readers[:, None], self.columns] += seen * self.column_scales
        total[:, self.integrals[:, None], self.columns] += whole.matrix[:, n:] * self.column_scales
        return whole.log_denominator

    def _standing(self, s: Array, x: Array, side: Side, moving: Array) -> Array:
        medium = self.medium
        there = eliminated(medium, s, np.ones(1), medium.coupling(x, side), medium.forcing(x, side))
        values = there.standing[:, 0] @ moving
        values[..., medium.moving :] += there.standing_forced[:, 0]
        return np.asarray(values)

    def _cut_out(self, f: Piecewise) -> Piecewise:
        """The pieces of `f` that reach into the segment."""
        space = f.space
        first, end = space.cell(self.span[0]), space.cell(self.span[1], "left") + 1
        own = Space(space.edges[first : end + 1], space.degrees[first:end])
        return Piecewise(own, f.coefficients[space.offsets[first] : space.offsets[end]])
