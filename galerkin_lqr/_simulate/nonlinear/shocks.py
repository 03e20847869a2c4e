"""Noticing a strong shock in the speed form, which does not say how fast one travels."""

import numpy as np

from ..._base.checks import Array
from ..._plant.terms import Values
from .characteristics import Waves
from .rates import PlantRates

#: The cells over which the scheme spreads a shock.
_SPREAD = 3
#: A wave that is this many times faster behind a shock than ahead of it. The conservation laws
#: that share its speeds then differ by about 1% in the shock's.
_STRONG = 1.4
#: A speed that is linear in the state to this share has a quadratic flux, which the scheme follows.
_LINEAR = 1e-6


class ShockWatch:
    def __init__(self, rates: PlantRates, signs: Array) -> None:
        self._rates, self._signs = rates, signs
        cells, equations = rates.cells, rates.steady.equations
        self._steady_speeds = self._speeds(cells.grid.x, cells.steady, rates.steady.values)
        cell = np.arange(len(cells.steady))
        may_steepen = not equations.conservative and equations.flux_or_speed.constant is None
        #: The cells with room for a shock on their right, before the next junction.
        self._left = cell[
            may_steepen & (cell + _SPREAD <= cells.last[cells.last.searchsorted(cell)])
        ]
        #: A warning, once there has been such a shock.
        self.warning = ""

    def look(self, state: Array, values: Values, speeds: Array) -> None:
        """`speeds` are those in the cells."""
        if self.warning or not len(self._left):
            return
        shares, moving = speeds / self._steady_speeds, self._signs != 0
        steps = (shares[self._left] / shares[self._left + _SPREAD]) ** self._signs
        steps = np.nan_to_num(steps[:, moving], posinf=0).max(axis=1)
        if steps.max() < _STRONG:
            return
        left = self._left[steps.argmax()]
        one, other = self._rates.states(state)[[left, left + _SPREAD]]
        x = self._rates.cells.grid.x[[left + 1] * 3]
        across = self._speeds(x, np.array([one, (one + other) / 2, other]), values)
        if np.abs(np.diff(across, 2, axis=0)).max() > _LINEAR * np.abs(across).max():
            self.warning = (
                f"A strong shock formed near x = {x[0]:.4g}. How fast it travels depends on what "
                "is conserved, which speed= does not tell, so the run may be off by several "
                "percent. State the plant in the conserved amounts, with flux=."
            )

    def _speeds(self, x: Array, states: Array, values: Values) -> Array:
        steady = self._rates.steady
        return Waves.at(steady.equations, x, states, values, steady.scales).speeds
