"""The frequency ω₀ above which a loop has no unstable pole.

Write the loop as its high-frequency limit L plus a remainder Δ. Where the spectral radius of
``(I − L)⁻¹ Δ`` is under 1 at the worst phases in L, the loop cannot be singular. Δ falls like
1 / frequency, and is probed in each octave.

The same holds for a line left of the imaginary axis, and the poles to the right of that line.
"""

import numpy as np

from ..._base.arrays import Array
from ..._base.tolerances import GOLDEN
from ..._functions.piecewise import Piecewise
from ..._system.system import System
from ..response.matrices import solved
from ..response.transfer import Transfer
from .high_frequency import HighFrequencyLimit

_PROBES = 6  # in each octave
_SAFE = 0.8  # the radius that counts as below 1, since the probes may miss the peak
_BEYOND = 16  # Probes go this many times past the fastest rate that the problem states.
_MORE, _MOST = 8, 64  # octaves that are added while the highest is unsafe, and their limit
_SAMPLES = 4  # of a density for each coefficient, in the search for its strongest frequencies


class FrequencyBound:
    def __init__(self, transfer: Transfer, short: HighFrequencyLimit, line: float = 0.0) -> None:
        system = transfer.system
        self.transfer, self.short, self.line = transfer, short.along(line), line
        self.lowest = 1 / system.crossing_time
        modes = np.linalg.eigvals(system.rates.lumped)
        #: A remainder can peak narrowly where a lumped state rings, or where a density does.
        self.suspects = np.concatenate([np.abs(modes.imag), *_strongest(transfer)])
        coupling = np.linalg.eigvals(system.E(system.E.space.nodes()[0]))
        rates = np.concatenate([modes, coupling.ravel()])
        #: Parts that grow by themselves have poles that the imaginary axis shows only faintly.
        self.floor = max(self.lowest, 2 * np.abs(rates[rates.real >= line]).max(initial=0))
        self.fastest = max(self.lowest, *np.abs(rates), *self.suspects)
        self.remainders = np.zeros((0, transfer.size, transfer.size))
        self._probe(int(np.log2(_BEYOND * self.fastest / self.lowest)) + 1)

    def top(self, gain: float = 1.0, delayed: bool = False) -> float:
        """An octave above the last unsafe one; for controls times `gain`, and perhaps late."""
        transfer, columns = self.transfer, np.ones(self.transfer.size)
        columns[transfer.controls] = gain
        amplified = np.eye(transfer.size)
        amplified[self.short.block] = self.short.amplification(gain, delayed)

        def is_safe(octave: int) -> bool:
            with np.errstate(all="ignore"):
                worst = amplified @ self.remainders[octave:].max(axis=0) * columns
            return bool(np.isfinite(worst).all() and np.abs(np.linalg.eigvals(worst)).max() < _SAFE)

        while not is_safe(len(self.remainders) - 2):
            if len(self.remainders) >= _MOST:
                return np.inf
            self._probe(_MORE)
        # Each octave is judged with all above it, so the safe ones come last and can be bisected.
        unsafe, safe = -1, len(self.remainders) - 2
        while safe - unsafe > 1:
            middle = (safe + unsafe) // 2
            unsafe, safe = (unsafe, middle) if is_safe(middle) else (middle, safe)
        return float(max(self.floor, self.lowest * 2.0 ** (safe + 1)))

    def _probe(self, octaves: int) -> None:
        known, numbers = len(self.remainders), np.arange(octaves * _PROBES)
        places = known + (numbers + numbers * GOLDEN % 1) / _PROBES
        suspects = np.log2(self.suspects[self.suspects > self.lowest] / self.lowest)
        places = np.append(places, suspects[(known <= suspects) & (suspects < known + octaves)])
        found = np.zeros((octaves, *self.remainders.shape[1:]))

        def gather(s: Array) -> Array:
            octave = np.log2(s.imag / self.lowest).astype(int).clip(known, known + octaves - 1)
            for number, remainder in zip(octave - known, self._remainder(s), strict=True):
                np.maximum(found[number], remainder, out=found[number])
            return s

        self.transfer.in_batches(gather, self.line + 1j * self.lowest * 2**places)
        self.remainders = np.concatenate([self.remainders, found])

    def _remainder(self, s: Array) -> Array:
        transfer, short, lumped = self.transfer, self.short, self.transfer.lumped
        looped, log = transfer.loop_equations(s)
        equations = looped.dense
        equations[:, lumped] = solved(equations[:, lumped, lumped], equations[:, lumped])
        remainder = np.eye(transfer.size) - equations
        rows, columns = short.block
        phases = s.imag[:, None, None] * short.delays
        remainder[:, rows, columns] -= short.matrix * np.exp(-1j * phases)
        if self.line:  # Opposed waves that are coupled have poles of their own, even with no loop.
            remainder[~(np.abs(np.expm1(log)) < _SAFE)] = np.inf
        return np.abs(remainder)


def _strongest(transfer: Transfer) -> list[Array]:
    """For each wave and octave, the frequency at which it is read, and pushed, most strongly."""
    system, found = transfer.system, []
    for i in np.flatnonzero(~system.layout.standing):
        for weights in (transfer.density[:, i], transfer.forcing[i]):
            if not weights.is_zero():
                found.append(_peaks(system, weights, int(i)))
    # Waves of one speed give the same frequencies many times over.
    return [np.unique(np.concatenate(found).astype(np.float32)).astype(float)] if found else []


def _peaks(system: System, weights: Piecewise, wave: int) -> Array:
    count = _SAMPLES * weights.space.size
    x = (np.arange(count) + 0.5) * system.length / count
    slowness = 1 / np.abs(system.speed[wave](x))
    times = (np.cumsum(slowness) - slowness / 2) * system.length / count
    total = system.travel_times[:, wave].sum()
    values = weights(np.interp((np.arange(count) + 0.5) * total / count, times, x))
    sizes = np.abs(values).max(axis=0)
    power = np.abs(np.fft.rfft(values[:, sizes > 0] / sizes[sizes > 0], 2 * count, axis=0))
    power, starts = power.max(axis=1, initial=0), 2 ** np.arange(1, int(np.log2(count)))
    return np.array([(k + power[k : 2 * k].argmax()) * np.pi / total for k in starts])
