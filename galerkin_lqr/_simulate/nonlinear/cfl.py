"""The longest step that a plant's waves, sources and lumped states allow."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..._functions.derivatives import forward_slopes
from ..scheme import Breakdown, feedback_rate, transport_rate
from .monitors import ShockWatch
from .rates import PlantRates

#: The share of a quantity's size by which it is nudged for a slope of a few digits.
NUDGE = 1e-6
#: The waves and the CFL rate are kept until something has moved by this share of its steady size,
#: or for this many steps.
_MOVED, _STALE = 0.01, 50
#: A speed this small beside the fastest is zero: a differenced flux tells no more.
_STILL = 1e-6


class CflEstimate:
    def __init__(self, rates: PlantRates, signs: Array) -> None:
        self._rates, self._signs = rates, signs
        self.shocks = ShockWatch(rates, signs)
        steady, cells = rates.steady, rates.cells
        watched, terms = steady.values.watched(), steady.equations.terms
        rates.forcing(rates.states(rates.rest), watched)
        steady.equations.flux_or_speed(cells.grid.x, cells.steady, watched)
        # The terms that the speeds and the reactions may depend on.
        felt = np.array(watched.asked(), int)
        self._read_from_profile = felt[felt >= terms.scalars.stop]
        self._watched = np.append(felt, rates.sides)
        peaks, values = np.abs(cells.steady).max(axis=0), steady.values.array
        on_cells, on_sides = np.tile(peaks, len(cells.steady)), np.tile(peaks, len(rates.sides))
        sizes = np.concatenate([on_cells, values[terms.lumped], values[felt], on_sides])
        self._slack = _MOVED * np.abs(sizes)
        self._then, self._age, self._cfl_rate = 0 * sizes, _STALE, 0.0
        #: In each cell, as last found: the speeds, and the slope of each component's own source.
        self.speeds = self.growth = 0 * cells.steady

    def __call__(self, state: Array, change: Array, rate: Callable[[Array], Array]) -> float:
        """`change` holds the terms' deviations, and `rate` gives that of a state near this one."""
        now = np.concatenate([state[: self._rates.lumped.stop], change[self._watched]])
        self._age += 1
        if self._age > _STALE or not (np.abs(now - self._then) <= self._slack).all():
            self._cfl_rate = (
                self._fresh(state, change, rate) if np.isfinite(state).all() else np.nan
            )
            self._then, self._age = now, 0 if np.isfinite(self._cfl_rate) else _STALE
        return self._cfl_rate

    def _fresh(self, state: Array, change: Array, rate: Callable[[Array], Array]) -> float:
        rates = self._rates
        x, speeds = rates.follow(state, change)
        if not np.isfinite(speeds).all():
            return np.nan
        if not rates.is_free:
            self._stop_in_another_regime(x, speeds)
        states, values, widths = rates.states(state), rates.values(change), rates.cells.grid.widths
        self.shocks.look(state, values, speeds[: len(widths)])
        nudges = NUDGE * (rates.steady.scales + rates.reach)
        slopes = forward_slopes(lambda y: rates.forcing(y, values), states, nudges)[: len(widths)]
        self.speeds, self.growth = speeds[: len(widths)], np.einsum("pii->pi", slopes)
        cfl_rate = transport_rate(self._fastest(speeds)[:, None], widths, slopes)
        if len(read := self._read_from_profile):
            # A source that reads the profile through `s` acts back on what it reads.
            pushes = values.slopes(
                lambda moved: rates.forcing(states, moved).ravel(),
                read.tolist(),
                rates.steady.sizes,
            )
            on_fields = np.delete(rates.to_terms[read].toarray(), rates.lumped, axis=1)
            cfl_rate += feedback_rate(np.nan_to_num(on_fields @ pushes))
        return cfl_rate + self._of_lumped(state, rate)

    def _fastest(self, speeds: Array) -> Array:
        """In each cell and on its two faces."""
        cells = self._rates.cells
        count = len(cells.steady)
        fastest, on_faces, on_sides = np.split(np.abs(speeds).max(axis=1), [count, 2 * count - 1])
        fastest[:-1] = np.maximum(fastest[:-1], on_faces)
        fastest[1:] = np.maximum(fastest[1:], on_faces)
        fastest[cells.outer] = np.maximum(fastest[cells.outer], on_sides)
        return fastest

    def _of_lumped(self, state: Array, rate: Callable[[Array], Array]) -> float:
        """The lumped states act on themselves at once, and again by way of the cells."""
        steady, lumped = self._rates.steady, self._rates.lumped
        nudges = NUDGE * (steady.sizes[steady.equations.terms.lumped] + np.abs(state[lumped]))
        if not len(nudges):
            return 0.0
        units = np.eye(len(nudges), len(state), lumped.start)
        at_once = forward_slopes(lambda w: rate(state + w @ units), 0 * nudges, nudges)
        time = self._rates.cells.grid.crossing_time / len(self._rates.cells.steady)
        driven = time * (at_once - units.T @ at_once[lumped])
        by_cells = forward_slopes(lambda w: rate(state + driven @ w), 0 * nudges, nudges) / time
        at_once, by_cells = at_once[lumped], by_cells[lumped]
        if not np.isfinite(at_once + by_cells).all():
            return 0.0
        return feedback_rate(at_once) + float(np.sqrt(2 * feedback_rate(by_cells)))

    def _stop_in_another_regime(self, x: Array, speeds: Array) -> None:
        """A flux lets waves turn round between the junctions. Nothing does at a condition."""
        equations = self._rates.steady.equations
        watched = slice(-len(self._rates.sides) if equations.conservative else 0, None)
        margins = speeds[watched] * self._signs
        if margins.min() >= -_STILL * np.abs(speeds).max():
            return
        # A flux would not help if the wave has turned round at a junction too.
        at_sides = margins[-len(self._rates.sides) :]
        inside = at_sides.min() >= -_STILL * np.abs(speeds).max()
        if not inside:
            margins[: -len(at_sides)] = 0
        point, wave = np.unravel_index(margins.argmin(), margins.shape)
        place = round(x[watched][point] / equations.length, 6) * equations.length
        reason = (
            f"a speed turned {'negative' if self._signs[wave] > 0 else 'positive'} near x = "
            f"{place:.6g}: the flow has changed its regime, and the conditions no longer fit it"
        )
        if not inside and equations.flux_or_speed.takes_s:
            reason += ". If a control sets that speed, give limits"
        elif not equations.conservative:
            reason += ". To follow waves that turn round inside, give flux= in place of speed="
        raise Breakdown(reason)
