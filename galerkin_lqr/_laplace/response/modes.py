"""Solutions of ``s z + V z_x = E z + forcing`` on one cell, at a cost that is the same for any s.

Each solution is a smooth amplitude times an exponential. With constant coefficients those come from
an eigendecomposition. Otherwise the exponential is the delay of one wave, and the amplitude solves
what is left by collocation. A wave that turns fast against that delay gets no boundary condition,
which picks the solution that does not oscillate (Levin's method). One that turns
slowly gets the upwind flux of discontinuous Galerkin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._functions.space import gauss, legendre_derivative, legendre_values

DEGREE = 17
NODES, _WEIGHTS = gauss(DEGREE + 1)
_VALUES = legendre_values(NODES, DEGREE)
TO_SERIES = _VALUES.T * _WEIGHTS
#: The Legendre polynomials at the left and right end.
ENDS = legendre_values(np.array([0.0, 1.0]), DEGREE)
_SLOPE = _VALUES @ legendre_derivative(DEGREE) @ TO_SERIES
#: What a value at the left or right end adds to the slope at the nodes, and how that value is read.
_LIFTS = np.array([[1], [-1]]) * ENDS @ _VALUES.T
_FLUXES = _LIFTS[:, :, None] * (ENDS @ TO_SERIES)[:, None]

#: Radians over a cell, up to which DEGREE holds an exponential to RESOLVED. Levin's method is well
#: conditioned from about here on.
SLOW_TURN = 7.0
RESOLVED = 1e-9  # the share of an amplitude that its last two coefficients may have
#: With more waves than FEW, sweeps are cheaper than one dense solve. At most so many are made, to
#: bring the change under this share.
FEW, SWEEPS, _SWEPT = 6, 40, 1e-12
NEGLIGIBLE = 1e-5  # A wave below this share of a solution is held to the accuracy of that share.
_DEFECTIVE = 1e5  # the condition of the eigenvectors, above which they would cost too many digits


@dataclass(frozen=True, eq=False)
class CellEquation:
    """``z' = (coupling − s slowness) z + forcing`` for the moving waves, along the cell's [0, 1].

    Arrays run over s and then the nodes; either axis may have length 1.
    """

    s: Array
    slowness: Array  # nodes × waves
    coupling: Array  # s × nodes × waves × waves
    forcing: Array  # s × nodes × waves × columns
    #: The standing waves, as matrices on the moving ones and on the columns of the forcing.
    standing: Array
    standing_forced: Array

    def __getitem__(self, chosen: Array) -> "CellEquation":
        parts = (self.coupling, self.forcing, self.standing, self.standing_forced)
        some = (part if len(part) == 1 else part[chosen] for part in parts)
        return CellEquation(self.s[chosen], self.slowness, *some)

    @property
    def strength(self) -> Array:
        """For each s, the most that a wave acts on itself over the cell."""
        return np.asarray(np.abs(np.einsum("snii->sni", self.coupling)).max(axis=(1, 2)))

    def series(self, z: Array, forced: bool = False) -> Array:
        """The Legendre coefficients of the moving and then the standing waves, from nodal `z`."""
        if self.standing.size:
            z = np.concatenate([z, self.standing @ z + (self.standing_forced if forced else 0)], 2)
        if z.shape[1] == 1:
            return z
        return (TO_SERIES @ z.reshape(len(z), DEGREE + 1, -1)).reshape(z.shape)


class Modes(NamedTuple):
    """Solutions ``amplitude(t) · exp(rate · phase(t))``, scaled as `Moments` has them."""

    amplitude: Array  # s × orders × all waves × solutions
    rate: Array  # s × solutions, or s × 1 if they share it
    #: The wave whose travel time is the phase; None if the phase is t.
    wave: int | None


def is_resolved(series: Array) -> Array:
    """For each s, whether the amplitudes' last coefficients have died out."""
    sizes = np.abs(series)
    tails = sizes[:, -2:] if series.shape[1] > 1 else 0 * sizes
    return np.asarray((tails <= RESOLVED * wave_scales(sizes)).all(axis=(1, 2, 3)))


def wave_scales(sizes: Array) -> Array:
    """What an error in each wave of each solution is measured against, from its series' `sizes`."""
    largest = sizes.max(axis=-3, keepdims=True)
    return np.asarray(np.maximum(largest, NEGLIGIBLE * largest.max(axis=-2, keepdims=True)))


def constant_modes(equation: CellEquation) -> tuple[list[Modes], Array]:
    """The free solutions and then the forced ones, and for which s they can be trusted."""
    s, slowness = equation.s, equation.slowness[0]
    matrix = equation.coupling[:, 0] - s[:, None, None] * np.diag(slowness)
    rates, vectors = np.linalg.eig(matrix)
    singular = np.linalg.svd(vectors, compute_uv=False)
    # A stiff exchange has all but parallel eigenvectors at small s, where the rounding of its own
    # entries has cost as many digits already.
    trusted = singular[:, 0] < _DEFECTIVE * equation.strength.clip(1, _DEFECTIVE) * singular[:, -1]
    vectors[~trusted] = np.eye(len(slowness))
    modes = [Modes(equation.series(vectors[:, None]), rates, None)]
    if equation.forcing.size:
        pushes = (np.linalg.inv(vectors)[:, None] @ equation.forcing).swapaxes(1, 2)
        forced = vectors[:, None] @ _scalar_solutions(rates, pushes).swapaxes(1, 2)
        modes.append(Modes(equation.series(forced, forced=True), np.zeros((len(s), 1)), None))
    return modes, trusted


def _scalar_solutions(rates: Array, pushes: Array) -> Array:
    """A smooth solution of ``y' = rate y + push`` for each rate, at the nodes."""
    slow = np.abs(rates) <= SLOW_TURN
    solutions = np.empty((*rates.shape, DEGREE + 1, pushes.shape[-1]), complex)
    uniform = ~slow & (pushes.shape[2] == 1)
    solutions[uniform] = -pushes[uniform] / rates[uniform][:, None, None]
    rest = rates[~uniform]
    flux = _FLUXES[(rest.real > 0).astype(int)] * slow[~uniform][:, None, None]
    matrix = _SLOPE + flux - rest[:, None, None] * np.eye(DEGREE + 1)
    solutions[~uniform] = np.linalg.solve(matrix, pushes[~uniform] * np.ones((DEGREE + 1, 1)))
    return solutions


def slow_modes(equation: CellEquation) -> list[Modes]:
    """Where no wave turns fast, the amplitudes are the whole solutions."""
    n, none = equation.slowness.shape[1], np.zeros((len(equation.s), 1))
    z = _amplitudes(equation, 0.0, np.arange(n), forced=True)
    modes = [Modes(equation.series(z[..., :n]), none, None)]
    if equation.forcing.size:
        modes.append(Modes(equation.series(z[..., n:], forced=True), none, None))
    return modes


def fast_amplitudes(equation: CellEquation, bundles: list[Array]) -> Array:
    """The series of a family for each bundle of waves that travel together, then of the forced."""
    families = []
    for waves in bundles:
        own = equation.slowness[:, waves[:1]]
        # If all waves travel together, s is in their common delay and nowhere else.
        is_shared = len(bundles) == 1 and not equation.standing.size
        z = _amplitudes(equation[np.arange(1)] if is_shared else equation, own, waves, forced=False)
        families.append(equation.series(np.broadcast_to(z, (len(equation.s), *z.shape[1:]))))
    if equation.forcing.size:
        z = _amplitudes(equation, 0.0, np.arange(0), forced=True)
        families.append(equation.series(z, forced=True))
    return np.concatenate(families, axis=-1)


def fast_modes(equation: CellEquation, bundles: list[Array], amplitudes: Array) -> list[Modes]:
    """Those `amplitudes`, each family with the delay of its own bundle."""
    *free, forced = np.split(amplitudes, np.cumsum([len(waves) for waves in bundles]), axis=-1)
    delays, s = _WEIGHTS @ equation.slowness, equation.s[:, None]
    modes = [
        Modes(family, -s * delays[waves[0]], waves[0])
        for family, waves in zip(free, bundles, strict=True)
    ]
    return [*modes, Modes(forced, np.zeros(s.shape), None)] if forced.size else modes


def _amplitudes(
    equation: CellEquation, carrier: Array | float, waves: Array, forced: bool
) -> Array:
    """Nodal amplitudes on the slowness `carrier`: for a unit entry of `waves`, then if forced."""
    s, n = equation.s, equation.slowness.shape[1]
    turn, entry = equation.slowness - carrier, (equation.slowness[0] < 0).astype(int)
    slow = np.abs(s)[:, None] * np.abs(turn).max(axis=0) <= SLOW_TURN
    slopes = _SLOPE + slow[:, :, None, None] * _FLUXES[entry]
    local = equation.coupling - s[:, None, None, None] * (turn[:, :, None] * np.eye(n))
    columns = len(waves) + forced * equation.forcing.shape[-1]
    right = np.zeros((len(s), DEGREE + 1, n, columns), complex)
    right[:, :, waves, np.arange(len(waves))] = _LIFTS[entry[waves]].T
    if forced:
        right[..., len(waves) :] = equation.forcing
    return (_by_sweeps if n > FEW else _at_once)(slopes, local, right)


def _at_once(slopes: Array, local: Array, right: Array) -> Array:
    """Solve ``slopes z − local z = right``: `slopes` ties the nodes, and `local` the waves."""
    count, nodes, n, columns = right.shape
    matrix = np.zeros((count, nodes, n, nodes, n), complex)
    matrix[:, :, np.arange(n), :, np.arange(n)] = slopes.swapaxes(0, 1)
    matrix[:, np.arange(nodes), :, np.arange(nodes)] -= local.swapaxes(0, 1)
    z = np.linalg.solve(matrix.reshape(count, nodes * n, -1), right.reshape(count, -1, columns))
    return z.reshape(right.shape)


def _by_sweeps(slopes: Array, local: Array, right: Array) -> Array:
    """The same, wave by wave. It is NaN where that diverges, and a shorter cell has to be tried."""
    own = np.einsum("sxii->six", local)
    inverses = np.linalg.inv(slopes - own[..., None] * np.eye(DEGREE + 1))
    across, z = local * (1 - np.eye(local.shape[-1])), np.zeros_like(right)
    for _ in range(SWEEPS):
        before, z = z, (inverses @ (right + across @ z).swapaxes(1, 2)).swapaxes(1, 2)
        change, size = (np.abs(a).max(axis=(1, 2)) for a in (z - before, z))
        settled = (change <= _SWEPT * size).all(axis=1)
        if settled.all():
            break
    return np.where(settled[:, None, None, None], z, np.nan)
