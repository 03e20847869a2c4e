"""What is left of a loop at very high frequency: junctions, taps and delays.

The least change in a speed gives a short wave any phase at all. So each bundle of waves on each
segment gets its worst phase, and the loop must still shrink what goes round it. That is strong
stability, as for a neutral delay equation.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from ..._delta.loops import crossing, stops
from ..._functions.space import Space
from ..._system.system import System
from ..response.modes import DEGREE
from ..response.transfer import Transfer

#: A loop that returns all but this share of a wave loses nothing, to the accuracy of its data.
_LOSSLESS = 1e-9
_TRIALS, _CLIMBERS, _STEPS = 96, 6, 40  # random phases; the best, that go uphill; and how far
_LARGE = 24  # channels, above which the trials are cut down in proportion
_FADED = 1e-10  # Below this share of a wave, `crossing` gives little but its own error.
_LARGEST_EXPONENT = 600  # that is safely within floating point
_FLAT = 1e-5  # a step in radians that no longer changes the radius


class HighFrequencyLimit:
    def __init__(self, transfer: Transfer) -> None:
        system, layout = transfer.system, transfer.system.layout
        moving, units, m = layout.moving, transfer.units[transfer.waves], system.m * transfer.closed
        across = block_diag(*(_crossing(system, k) for k in range(system.segments)))
        feedback = transfer.outputs[:m]
        on_waves = np.vstack([system.Gamma[moving] * units[:, None], -feedback.leaving])
        on_controls = np.vstack([system.H[moving] * units[:, None], -feedback.inputs])
        #: From the entering waves and the controls to the same again, but for the phases.
        self.matrix = np.hstack([on_waves @ across[:, moving] / units, on_controls[:, :m]])
        numbers = np.arange(transfer.size)
        #: Where that matrix lies among the unknowns of `transfer`.
        self.block = np.ix_(*[np.append(numbers[transfer.waves], numbers[transfer.controls])] * 2)
        self.matrix *= transfer.on_loop[self.block]
        self.delays = np.append(system.travel_times.ravel()[moving], np.zeros(m))
        leaders = system.same_speed.argmax(axis=2) + layout.n * np.arange(system.segments)[:, None]
        self.count = int(moving.sum())
        #: Equal for the columns that share a phase. All controls share one.
        self.bundles = np.append(leaders.ravel()[moving], np.full(m, layout.channels))

    def along(self, line: float) -> "HighFrequencyLimit":
        """The same for Re s = `line`: these decay if no chain of poles lies right of that."""
        shifted = copy(self)
        shifted.matrix = self.matrix * np.exp(np.minimum(-line * self.delays, _LARGEST_EXPONENT))
        return shifted

    def decay(self, gain: float = 1.0) -> bool:
        """Whether they die out, with the controls multiplied by `gain`."""
        return _shrinks(self._closed(gain), self.bundles[: self.count])

    @cached_property
    def survive_delay(self) -> bool:
        """Whether they still die out if the controls come late: that is one more free phase."""
        return _shrinks(self.matrix, self.bundles)

    def amplification(self, gain: float = 1.0, delayed: bool = False) -> Array:
        """For each entry of ``(1 − loop)⁻¹``, its largest size at any phase."""
        matrix = self.matrix * np.where(np.arange(len(self.matrix)) < self.count, 1, gain)
        free = matrix if delayed else self._closed(gain)
        identity, bundles = np.eye(len(matrix)), self.bundles[: len(free)]
        if not _loops(matrix):
            return np.abs(np.linalg.inv(identity - np.abs(matrix)))
        phases = _random_phases(bundles, _CLIMBERS)
        for loop in _loops(free):
            phases[0, loop] = _worst(free[np.ix_(loop, loop)], bundles[loop])[1]
        phases = np.pad(phases, ((0, 0), (0, len(matrix) - len(free))))
        return np.max(
            [np.abs(np.linalg.inv(identity - matrix * np.exp(1j * p))) for p in phases], 0
        )

    def _closed(self, gain: float) -> Array:
        """With the controls put in, which act without delay."""
        waves, controls, matrix = slice(self.count), slice(self.count, None), self.matrix
        own = np.eye(len(matrix) - self.count) - gain * matrix[controls, controls]
        taps = np.linalg.solve(own, matrix[controls, waves])
        return np.asarray(matrix[waves, waves] + gain * matrix[waves, controls] @ taps)


def _crossing(system: System, k: int) -> Array:
    """`crossing`, with a closed form for the waves that fade below its tolerance."""
    matrix = crossing(system, k)
    faded = np.flatnonzero((np.abs(matrix.diagonal()) < _FADED) & ~system.layout.standing)
    if faded.size:
        x, weights = Space.uniform(stops(system, k), DEGREE).nodes()
        rates = system.E[faded, faded](x) / np.abs(system.speed[faded](x))
        matrix[faded, faded] = np.exp(weights @ rates).clip(max=_FADED)
    return matrix


def _loops(matrix: Array) -> list[Array]:
    """The sets of channels in which each can reach every other, and itself."""
    count, labels = connected_components(matrix != 0, connection="strong")
    sets = (np.flatnonzero(labels == label) for label in range(count))
    return [own for own in sets if len(own) > 1 or matrix[own[0], own[0]]]


def _shrinks(matrix: Array, bundles: Array) -> bool:
    for loop in _loops(matrix):
        block = matrix[np.ix_(loop, loop)]
        if _radius(np.abs(block)) >= 1 - _LOSSLESS <= _worst(block, bundles[loop])[0]:
            return False
    return True


def _radius(matrices: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))


def _random_phases(bundles: Array, count: int) -> Array:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (count, bundles.max() + 1))[:, bundles]


def _worst(matrix: Array, bundles: Array) -> tuple[float, Array]:
    """The largest spectral radius over the phases of the columns, and phases that make it real."""
    ceiling, phases = _radius(np.abs(matrix)) * (1 - _LOSSLESS), np.zeros((1, len(matrix)))
    if _radius(matrix) < ceiling:
        share = min(1.0, _LARGE / len(matrix))
        trials = np.vstack([phases, _random_phases(bundles, int(_TRIALS * share**2) + 2)])
        order = np.argsort(-_radius(matrix * np.exp(1j * trials)[:, None]))
        phases = trials[order[: int(_CLIMBERS * share) + 1]]
    values, uphill = _leading(matrix, phases, bundles)
    steps = np.ones((len(phases), 1))
    for _ in range(_STEPS):
        if np.abs(steps * uphill).max() < _FLAT or np.abs(values).max() >= ceiling:
            break
        trial = phases + steps * uphill
        new, direction = _leading(matrix, trial, bundles)
        better = np.abs(new) > np.abs(values)
        phases[better], values[better], uphill[better] = (
            trial[better],
            new[better],
            direction[better],
        )
        steps *= np.where(better, 1.2, 0.4)[:, None]
    best = np.abs(values).argmax()
    return float(abs(values[best])), phases[best] - np.angle(values[best])


def _leading(matrix: Array, phases: Array, bundles: Array) -> tuple[Array, Array]:
    """The largest eigenvalue at each row of `phases`, and a change of them that makes it larger."""
    turned, each = matrix * np.exp(1j * phases)[:, None], np.arange(len(phases))
    (values, right), (again, left) = np.linalg.eig(turned), np.linalg.eig(turned.mT)
    first = np.abs(values).argmax(axis=1)
    leading = values[each, first]
    match = np.abs(again - leading[:, None]).argmin(axis=1)
    # The eigenvalue is a sum of one term for each bundle. Turn each into line with the sum.
    terms = right[each, :, first] * left[each, :, match]
    shares = terms @ (bundles[:, None] == bundles) * terms.sum(axis=1, keepdims=True).conj()
    return leading, -np.sin(np.angle(shares))
