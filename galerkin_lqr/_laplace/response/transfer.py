"""The PDE in the Laplace domain, as a small linear system at each s.

Its unknowns are what enters each moving channel, the lumped states, the links' amplitudes and, in
a closed loop, the controls. Each equals a reading of the plant, which the cells give in terms of
the unknowns again. The determinant of that system is zero at the poles, and nowhere else.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise, side_by_side
from ..._system.readings import Readings
from ..._system.system import System
from .matrices import MatrixStack
from .modes import FEW
from .segments import ENTRIES, ScatteringSegment

_HALVINGS = 2000  # of one cell for one batch of s: enough for a coupling that acts 10⁴ times on it
_MOMENTS = 4000  # floating-point operations for one integral over one channel
_TABLE_ENTRIES = 5_000_000  # of all segments' tables together: 80 MB, before any panel is halved


class _Placement(NamedTuple):
    """Where a segment belongs in a `Transfer`."""

    segment: ScatteringSegment
    #: The unknowns and inputs that drive it, and the factors that take them to its own units.
    columns: Array
    scales: Array
    #: The readings of its integrals, those of its ends, and the weights of the latter.
    integrals: Array
    readers: Array
    entering: Array
    leaving: Array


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
        self._line = np.nan
        #: The usual size of each unknown's own term in its equation.
        self._own = np.ones(self.size)
        self._own[self.lumped] = 1 / system.crossing_time

    def tabulate(self, line: float) -> None:
        """Many s are to come with Re s = `line`. The segments may then interpolate along it."""
        self._line = line
        for placement in self._placements:
            placement.segment.tabulate(line, _TABLE_ENTRIES // len(self._placements))

    def loop_equations(self, s: Array, tabulated: bool = False) -> tuple[MatrixStack, Array]:
        """The equations with only the entries that lie on a loop; and the log of their denominator.

        The others do not change the determinant, but far to the left they would overflow it.
        """
        readings, log = self._readings(s, tabulated)
        return self._equations(s, readings, self.on_loop), log

    def log_characteristic(self, s: Array) -> Array:
        """The log of the function whose zeros are the poles. Its phase is known up to 2π."""

        def batch(s: Array, tabulated: bool) -> tuple[Array, Array]:
            equations, log = self.loop_equations(s, tabulated)
            nothing = np.zeros((self.size, 0))
            is_good = (
                equations.solve_with_check(nothing, self._own)[1]
                if tabulated
                else np.ones(len(s), bool)
            )
            return log + equations.log_determinant(), is_good

        return self._evaluated(batch, s)

    def response(self, s: Array) -> Array:
        """The open loop's transfer function, with the shape (s, outputs, inputs)."""
        own, other = slice(self.size), slice(self.size, None)

        def batch(s: Array, tabulated: bool) -> tuple[Array, Array]:
            readings = self._readings(s, tabulated)[0]
            pushes = readings[own, other].dense
            unknowns, is_good = self._equations(s, readings).solve_with_check(pushes, self._own)
            return readings[other, other].dense + readings[other, own].dense @ unknowns, is_good

        return self._evaluated(batch, s)

    def complementary(self, s: Array) -> Array:
        """``L (1 + L)⁻¹`` of the closed loop, for the loop's gain L at the controls."""

        def batch(s: Array, tabulated: bool) -> tuple[Array, Array]:
            equations = self._equations(s, self._readings(s, tabulated)[0])
            unknowns, is_good = equations.solve_with_check(
                np.eye(self.size)[:, self.controls], self._own
            )
            return np.eye(self.system.m) - unknowns[:, self.controls], is_good

        return self._evaluated(batch, s)

    def in_batches(self, function: Callable[[Array], Array], s: Array) -> Array:
        """`function` on a few s at a time. At a pole, or on overflow, its values are not finite."""
        s, step = np.asarray(s, complex), max(ENTRIES // self._direct.size, 1)
        with np.errstate(all="ignore"):
            return np.concatenate([function(s[i : i + step]) for i in range(0, len(s), step)])

    def _evaluated(self, function: Callable[[Array, bool], tuple[Array, Array]], s: Array) -> Array:
        """From the tables, except where `function` says that its equations are ill conditioned."""

        def batch(s: Array) -> Array:
            on_line = np.flatnonzero(s.real == self._line)
            if not on_line.size:
                return function(s, False)[0]
            found, is_good = function(s[on_line], True)
            values, left = np.empty((len(s), *found.shape[1:]), complex), np.ones(len(s), bool)
            values[on_line], left[on_line] = found, ~is_good
            if left.any():
                values[left] = function(s[left], False)[0]
            return values

        return self.in_batches(batch, s)

    def _readings(self, s: Array, tabulated: bool) -> tuple[MatrixStack, Array]:
        """All readings as matrices on the unknowns and inputs; the log of their denominator."""
        pattern, slots = self._slots >= 0, self._slots
        entries = np.repeat(self._direct[pattern].astype(complex)[:, None], len(s), axis=1)
        log = np.zeros(len(s), complex)
        for segment, columns, scales, integrals, readers, entering, leaving in self._placements:
            whole = segment.scatter(s, tabulated)
            at_ends = segment.read(s, whole, entering, leaving)
            for rows, seen in (
                (readers, at_ends),
                (integrals, whole.matrix[:, segment.medium.moving :]),
            ):
                entries[slots[rows[:, None], columns]] += seen.transpose(1, 2, 0) * scales[:, None]
            log += whole.log_denominator
        readings = MatrixStack(pattern, entries)
        entries *= (self.units[readings.rows] / self.units[readings.columns])[:, None]
        return readings, log

    def _equations(self, s: Array, readings: MatrixStack, kept: Array | None = None) -> MatrixStack:
        """The matrices that take the unknowns to their residuals, from the readings `kept`."""
        matrix = readings[: self.size, : self.size]
        rows, columns, entries = matrix.rows, matrix.columns, matrix.entries
        entries *= np.where(rows < self.rest.start, -1, 1)[:, None]
        if kept is not None:
            entries[~kept[rows, columns]] = 0
        own = np.ones((self.size, len(s)), complex)
        own[self.lumped] = s
        entries[rows == columns] += own
        return matrix

    @cached_property
    def _slots(self) -> Array:
        """The number of each entry of the readings, row by row; −1 for those that are always 0."""
        pattern = self._direct != 0
        np.fill_diagonal(pattern[: self.size, : self.size], True)
        for placement in self._placements:
            pattern[
                np.append(placement.readers, placement.integrals)[:, None], placement.columns
            ] = True
        return np.where(pattern, pattern.cumsum().reshape(pattern.shape) - 1, -1)

    @cached_property
    def work(self) -> float:
        """About how many floating-point operations one s takes."""
        # The cells' tables grow with the integrals, so their share also bounds the memory.
        moments = _MOMENTS * len(self._integrals) * self.system.layout.channels
        cells = (cell for placement in self._placements for cell in placement.segment.cells)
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
        for segment, columns, _, integrals, *_ in self._placements:
            medium, own, n = segment.medium, size + segment.channels, segment.medium.moving
            reads[integrals[:, None], segment.channels] |= _pattern(medium.density)
            acts[own[:, None], own] = _pattern(medium.coupling)
            drives = np.hstack([np.eye(len(own), n, dtype=bool), _pattern(medium.forcing)])
            is_unknown = columns < size
            acts[own[:, None], columns[is_unknown]] = drives[:, is_unknown]
        acts[:size, size:] = reads[:size]
        return np.asarray(connected_components(sparse.csr_array(acts), connection="strong")[1])

    @cached_property
    def _placements(self) -> list[_Placement]:
        standing = self.system.layout.standing
        groups = np.zeros(len(standing), int)
        if (~standing).sum() > FEW:
            # The pipes of a network meet only at their ends, and are far cheaper one by one.
            groups = connected_components(_pattern(self.system.E))[1]
            groups[~np.isin(groups, groups[~standing])] = groups[~standing][0]
        numbers = range(self.system.segments)
        return [
            self._placed(
                ScatteringSegment(
                    self.system, k, groups == group, self.density, self.forcing, self.halvings
                )
            )
            for k in numbers
            for group in np.unique(groups)
        ]

    def _placed(self, segment: ScatteringSegment) -> _Placement:
        channels, moving = segment.channels, segment.medium.moving
        unknowns = (np.cumsum(self.system.layout.moving) - 1)[channels[:moving]]
        entering, leaving = (
            ends[:, channels] / segment.scales for ends in (self._entering, self._leaving)
        )
        readers = np.flatnonzero(entering.any(axis=1) | leaving.any(axis=1))
        return _Placement(
            segment,
            columns=np.append(unknowns, self.links.start + segment.pushes),
            scales=np.append(segment.scales[:moving], np.ones(len(segment.pushes))),
            integrals=self._integrals[segment.integrals],
            readers=readers,
            entering=entering[readers],
            leaving=leaving[readers],
        )


def _pattern(f: Piecewise) -> Array:
    """Which entries are not zero everywhere."""
    return np.asarray(f.coefficients.any(axis=0))
