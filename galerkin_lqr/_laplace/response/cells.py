"""What a stretch of the domain sends out for what enters it: its scattering matrix at each s.

Unlike a transfer matrix from end to end, this stays bounded for stiff and two-way problems.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from . import modes
from .interpolation import ChebyshevPanels
from .matrices import log_determinant, solved
from .modes import DEGREE, ENDS, NODES, TO_SERIES, CellEquation, Modes
from .moments import Moments

#: In floating-point operations: the calls for one small matrix, and an eigendecomposition over n³.
_OVERHEAD, _EIGENVECTORS = 1e5, 200
_CONSTANT = 1e-13  # A coefficient that varies by less than this share varies by round-off.
_MOST_STRETCH = 2.0  # the factor by which a speed may vary on a cell, so its phase stays smooth
_THINNEST = 1e-12  # of the length. Such a cell holds a singularity, and adds nothing that counts.
#: The nodes that interpolate amplitudes over an octave, and how many octaves are so treated.
_OCTAVE_NODES, _OCTAVES = 20, 30


@dataclass(frozen=True, eq=False)
class Medium:
    """The coefficients on one segment, for waves in comparable units."""

    speed: Piecewise
    coupling: Piecewise
    forcing: Piecewise  # waves × columns
    density: Piecewise  # integrals × waves
    #: The waves are in this order: `forward` to the right, the rest of `moving`, those that stand.
    forward: int
    moving: int
    #: The moving waves, in groups of equal speed.
    bundles: list[Array]
    #: The most that one cell may be halved for one batch of s.
    halvings: int


@dataclass(frozen=True, eq=False)
class Scattering:
    """`matrix` takes (entering waves, forcing) to (leaving waves, integrals) at each s.

    Its poles are the zeros of an entire function that tends to 1 for large s: `log_denominator`.
    """

    matrix: Array
    log_denominator: Array

    def then(self, right: "Scattering", medium: Medium) -> "Scattering":
        """This stretch with another on its right: Redheffer's star product."""
        a, b, n = self.matrix, right.matrix, medium.moving
        ahead, back = slice(medium.forward), slice(medium.forward, n)
        # What each gives while nothing crosses between them, and then the waves that do cross.
        a_alone, b_alone = a.copy(), b.copy()
        a_alone[..., back], b_alone[..., ahead] = 0, 0
        rightward, log = a_alone[:, ahead], self.log_denominator + right.log_denominator
        if 0 < medium.forward < n:
            echo = np.eye(medium.forward) - a[:, ahead, back] @ b[:, back, ahead]
            rightward = solved(echo, rightward + a[:, ahead, back] @ b_alone[:, back])
            log = log + log_determinant(echo)
        total = b_alone + b[..., ahead] @ rightward
        left = a_alone + a[..., back] @ total[:, back]
        total[:, back] = left[:, back]
        total[:, n:] += left[:, n:]
        return Scattering(total, log)


class Cell:
    """A stretch on which the coefficients are smooth. It halves itself for the s that need it."""

    def __init__(self, medium: Medium, start: float, end: float) -> None:
        self.medium, self.span = medium, (start, end)
        x = start + (end - start) * NODES
        self.slowness = (end - start) / medium.speed(x)[:, : medium.moving]
        self.coupling, self.forcing = _once(medium.coupling(x)), _once(medium.forcing(x))
        self.is_uniform = len(_once(self.slowness)) == 1
        self.is_constant = self.is_uniform and len(self.coupling) == 1
        self.stretch = np.abs(self.slowness).max(axis=0) / np.abs(self.slowness).min(axis=0)
        self._moments: dict[tuple[int | None, int], Moments] = {}
        self._series_shape = (
            DEGREE + 1,
            medium.coupling.shape[0],
            medium.moving + medium.forcing.shape[1],
        )
        self._table: ChebyshevPanels | None = None

    def tabulate(self, line: float, entries: int) -> None:
        """Keep the amplitudes that are interpolated on Re s = `line`, if `entries` hold them."""
        fits = math.prod(self._series_shape) * _OCTAVE_NODES * _OCTAVES <= entries
        self._table = self._amplitudes_on(line) if fits else None

    def scatter(self, s: Array, allowance: Iterator[int], on_a_line: bool) -> Scattering:
        """Each halving takes one from `allowance`. What is unresolved when that ends is NaN.

        For s `on_a_line` of one real part, the amplitudes may be interpolated.
        """
        medium = self.medium
        shape = (medium.moving + medium.density.shape[0], medium.moving + medium.forcing.shape[1])
        matrix, log = np.full((len(s), *shape), np.nan, complex), np.full(len(s), np.nan, complex)
        left = np.ones(len(s), bool)
        slowness = _once(self.slowness) if self.is_constant else self.slowness
        whole = eliminated(medium, s, slowness, self.coupling, self.forcing)
        for method, suits in self._methods(whole, on_a_line):
            chosen = np.flatnonzero(left & suits)
            if chosen.size:
                equation = whole[chosen]
                found, good = method(equation)
                if not self._is_thin:
                    good = good & np.all([modes.is_resolved(f.amplitude) for f in found], axis=0)
                result = self._from_modes(equation, found)
                done = chosen[good]
                matrix[done], log[done] = result.matrix[good], result.log_denominator[good]
                left[done] = False
        if not self._repeats:
            left &= whole.strength < medium.halvings * modes.SLOW_TURN
        if left.any() and not self._is_thin and next(allowance, None) is not None:
            first = self._halves[0].scatter(s[left], allowance, on_a_line)
            second = (
                first if self._repeats else self._halves[1].scatter(s[left], allowance, on_a_line)
            )
            joined = first.then(second, medium)
            matrix[left], log[left] = joined.matrix, joined.log_denominator
        return Scattering(matrix, log)

    @property
    def work(self) -> float:
        """About how many floating-point operations one s takes."""
        n, nodes = self.medium.moving, DEGREE + 1
        if self.is_constant and n <= modes.FEW:
            return _OVERHEAD + _EIGENVECTORS * n**3
        strength = np.abs(np.einsum("xii->xi", self.coupling)[:, :n] * self.slowness).max()
        families = len(self.medium.bundles) + 1
        if self.is_constant or (families == 2 and n > modes.FEW):
            each = _EIGENVECTORS * n**3 + _OVERHEAD * n
        elif n > modes.FEW:
            each = families * n * (_OVERHEAD + 4 * modes.SWEEPS * nodes * n)
        else:
            each = families * (_OVERHEAD + 3 * (nodes * n) ** 3)
        return float(each * (1 if self.is_constant else max(1, strength / modes.SLOW_TURN)))

    def _methods(self, whole: CellEquation, on_a_line: bool) -> Iterator[tuple[Callable, Array]]:
        """The ways to solutions, cheapest first, each with the s for which it is worth a try."""
        finite = np.asarray(np.isfinite(whole.coupling).all(axis=(1, 2, 3)))
        if self.is_constant:
            yield modes.constant_modes, finite
        if self._has_smooth_phases or self._is_thin:
            mild = finite & (whole.strength < 2 * modes.SLOW_TURN)
            slow = np.abs(whole.s) * np.abs(self.slowness).max() <= modes.SLOW_TURN
            slow &= self.medium.moving <= modes.FEW  # Else one family at a time is the cheaper.
            yield self._collocated(modes.slow_modes), mild & slow
            yield self._collocated(partial(self._fast_modes, on_a_line=on_a_line)), mild & ~slow

    def _collocated(self, method: Callable[[CellEquation], list[Modes]]) -> Callable:
        def at_nodes(equation: CellEquation) -> tuple[list[Modes], bool]:
            return method(replace(equation, slowness=self.slowness)), True

        return at_nodes

    def _fast_modes(self, equation: CellEquation, on_a_line: bool) -> list[Modes]:
        """The delays are in the exponentials, so the amplitudes are smooth in s."""
        s, bundles = equation.s, self.medium.bundles
        if on_a_line and (self._table or len(s) > _OCTAVE_NODES):
            amplitudes = (self._table or self._amplitudes_on(s[0].real))(s.imag)
        else:
            amplitudes = modes.fast_amplitudes(equation, bundles)
        return modes.fast_modes(equation, bundles, amplitudes)

    def _amplitudes_on(self, line: float) -> ChebyshevPanels:
        def exactly(omega: Array) -> Array:
            points = line + 1j * omega
            there = eliminated(self.medium, points, self.slowness, self.coupling, self.forcing)
            return modes.fast_amplitudes(there, self.medium.bundles)

        return ChebyshevPanels(
            exactly, self._series_shape, self._octaves, _OCTAVE_NODES, modes.wave_scales
        )

    @cached_property
    def _octaves(self) -> Array:
        """Panels of frequencies. One starts wherever a wave begins to turn fast against another."""
        carriers = [np.zeros(1), *(self.slowness[:, waves[:1]] for waves in self.medium.bundles)]
        turns = np.ravel([np.abs(self.slowness - own).max(axis=0) for own in carriers])
        changes = modes.SLOW_TURN / turns[turns > 0]
        return np.union1d(changes, changes.min() * 2.0 ** np.arange(_OCTAVES))

    def _from_modes(self, equation: CellEquation, found: list[Modes]) -> Scattering:
        n, forward = self.medium.moving, self.medium.forward
        bare, factors, integrals = [], [], []
        for family in found:
            orders, count = family.amplitude.shape[1], family.amplitude.shape[3]
            bare.append(np.einsum("eq,sqij->esij", ENDS[:, :orders], family.amplitude[:, :, :n]))
            rate = np.broadcast_to(family.rate, (len(equation.s), count))
            at_start = np.where(rate.real > 0, -rate, 0)
            factors.append([at_start, np.where(rate.real > 0, 0, rate)])
            integrals.append(self._integrals(family))
        amplitudes = np.concatenate(bare, axis=-1)
        exponents: Array = np.concatenate(factors, axis=-1)
        left, right = amplitudes * np.exp(exponents)[:, :, None]
        entering = np.concatenate([left[:, :forward], right[:, forward:]], axis=1)
        outputs = [right[:, :forward], left[:, forward:], np.concatenate(integrals, axis=-1)]
        matrix = np.concatenate(outputs, axis=1)
        matrix[..., :n] = solved(entering[..., :n].mT, matrix[..., :n].mT).mT
        matrix[..., n:] -= matrix[..., :n] @ entering[..., n:]
        log = np.zeros(len(matrix), complex)
        if 0 < forward < n:
            # The determinant of the transfer matrix of the backward waves, over their own growth.
            own = np.einsum("snii->sni", equation.coupling)[..., forward:].sum(axis=2)
            own = own - equation.s[:, None] * self.slowness[:, forward:].sum(axis=1)
            log = log_determinant(entering[..., :n]) - log_determinant(amplitudes[0, ..., :n])
            log -= exponents[0, :, :n].sum(axis=1) + own @ TO_SERIES[0]
        return Scattering(matrix, log)

    def _integrals(self, family: Modes) -> Array:
        count, orders, _, solutions = family.amplitude.shape
        if not self.medium.density.shape[0]:
            return np.zeros((count, 0, solutions))
        moments = self._moments_for(None if self.is_uniform else family.wave, orders - 1)
        if family.rate.shape[1] < solutions or solutions == 1:
            tables = moments(family.rate[:, 0] if family.rate.any() else np.zeros(1)).swapaxes(1, 2)
            tables = tables.reshape(*tables.shape[:2], -1)
            return tables @ family.amplitude.reshape(count, -1, solutions)
        tables = moments(family.rate.ravel()).reshape(count, solutions, *self.medium.density.shape)
        return np.einsum("sjri,sij->srj", tables, family.amplitude[:, 0])

    def _moments_for(self, wave: int | None, degree: int) -> Moments:
        if (wave, degree) not in self._moments:
            warp: list[Any] = []
            if wave is not None:
                series = TO_SERIES @ self.slowness[:, wave] * np.sqrt(2 * np.arange(DEGREE + 1) + 1)
                time = legendre.Legendre(series / series[0], [0, 1]).integ(lbnd=0)
                warp = [time, self.stretch[wave]]
            self._moments[wave, degree] = Moments(self.medium.density, self.span, degree, *warp)
        return self._moments[wave, degree]

    @cached_property
    def _has_smooth_phases(self) -> bool:
        series = (TO_SERIES @ self.slowness)[None, :, None]
        return bool(modes.is_resolved(series)[0] and self.stretch.max() <= _MOST_STRETCH)

    @cached_property
    def _repeats(self) -> bool:
        """Whether its two halves are alike."""
        space, (start, end) = self.medium.density.space, self.span
        own = space.cell(np.array(start))
        is_even = own == space.cell(np.array(end), "left") and space.degrees[own] == 0
        is_even = is_even or not self.medium.density.shape[0]
        return bool(self.is_constant and len(self.forcing) == 1 and is_even)

    @cached_property
    def _is_thin(self) -> bool:
        return bool(self.span[1] - self.span[0] < _THINNEST * self.medium.speed.space.edges[-1])

    @cached_property
    def _halves(self) -> tuple["Cell", "Cell"]:
        start, end = self.span
        return Cell(self.medium, start, (start + end) / 2), Cell(
            self.medium, (start + end) / 2, end
        )


def eliminated(medium: Medium, s: Array, slowness: Array, E: Array, push: Array) -> CellEquation:
    """The equation of the moving waves, with ``(s − E) standing = E moving + push`` put in."""
    n, E, push = medium.moving, E[None], push[None]
    standing, forced = E[..., n:, :n], push[..., n:, :]
    coupling, forcing = E[..., :n, :n], push[..., :n, :]
    if standing.size:
        own = s[:, None, None, None] * np.eye(E.shape[-1] - n) - E[..., n:, n:]
        standing, forced = solved(own, standing), solved(own, forced)
        coupling, forcing = coupling + E[..., :n, n:] @ standing, forcing + E[..., :n, n:] @ forced
    per_length = slowness[..., None]
    return CellEquation(s, slowness, per_length * coupling, per_length * forcing, standing, forced)


def _once(values: Array) -> Array:
    """Values at the nodes; one set alone if they are all the same."""
    same = np.ptp(values, axis=0) <= _CONSTANT * np.abs(values).max(axis=0)
    return values[:1] if same.all() else values
