"""The monitors that tell when a nonlinear run is not to be trusted."""

import math

import numpy as np

from ..._base.arrays import Array
from ..._functions.space import Space, cell_of
from ..._plant.terms import Values
from .characteristics import Waves
from .rates import PlantRates

#: The steps from one look to the next.
_STRIDE = 13
#: A component counts as upset by at least this share of the most upset one, in their own sizes.
_LEAST_UPSET = 1e-3
#: The cells over which the scheme spreads a shock.
_SPREAD = 3
#: A wave that is this many times faster behind a shock than ahead of it. The conservation laws
#: that share its speeds then differ by about 1% in the shock's.
_STRONG = 1.4
#: A speed that is linear in the state to this share has a quadratic flux, which the scheme follows.
_LINEAR = 1e-6


class DefectWatch:
    """Estimates the error that the cells make, which shows thin layers and narrow features.

    The scheme takes the source at each cell's centre. The *defect* is what a finer quadrature adds
    to that. It makes an error until the flow flushes the cell, or the source damps it.
    """

    def __init__(self, rates: PlantRates, signs: Array) -> None:
        self._rates, cells, steady = rates, rates.cells, rates.steady
        grid, equations = cells.grid, steady.equations
        x, weights = Space.uniform(np.union1d(grid.faces, equations.stops), 1).nodes()
        self._cell = cell = cell_of(grid.faces, x)
        self._x, self._weights = np.append(grid.x, x), (weights / grid.widths[cell])[:, None]
        offsets = 2 * (x - grid.x[cell]) / grid.widths[cell]
        self._side, self._offsets = (offsets > 0).astype(int), np.abs(offsets)[:, None]
        self._coverage = np.vstack([rates.coverage, rates.coverage[cell]])
        self._steady_defect = self._of_source(0 * cells.steady, 0, steady.values)[1]

        # The same quadrature shows what the centres miss of each wave's travel time.
        waves = Waves.at(equations, self._x, steady.states(self._x), steady.values, steady.scales)
        slowness, missed = self._defect(1 / np.abs(waves.speeds[:, signs != 0]))
        self._late = np.abs(missed) * grid.widths[:, None] / (grid.widths @ (slowness + missed))

        # Errors are averaged over a crossing time, since one that passes with a front does little.
        self._window, self._steps, self._then = grid.crossing_time, 0, 0.0
        self._recent, self._worst = np.zeros((2, 2, *cells.steady.shape))

    def look(self, t: float, state: Array, change: Array, speeds: Array, growth: Array) -> None:
        """After each step. `growth` is the slope of each component's source by that component."""
        self._steps += 1
        if self._steps % _STRIDE != 1:
            return
        rates, equations = self._rates, self._rates.steady.equations
        z, sides = rates.averages(state), change[rates.sides]
        forcing, defect = self._of_source(z, sides, rates.values(change))
        defect -= rates.kept(forcing, rates.cells.fading(z, sides)) * self._steady_defect

        has_own_speed = equations.moving & (not equations.coupled)
        speeds = np.where(has_own_speed, np.abs(speeds), np.abs(speeds).max(axis=1, keepdims=True))
        flushing = speeds / rates.cells.grid.widths[:, None] + 1 / self._window
        local = np.abs(defect) / (flushing + np.maximum(-growth, 0))
        # Growth by exp(g) in a cell has a relative error of the order of g³, however small it is.
        compounded = (np.maximum(growth, 0) / flushing) ** 3 / 24

        newest = -math.expm1((self._then - t) / self._window)
        self._recent += newest * (np.nan_to_num([local, compounded], posinf=0) - self._recent)
        self._worst, self._then = np.maximum(self._worst, self._recent), t

    def error(self) -> tuple[float, float]:
        """The largest so far, as a share of the deviations, and its place."""
        rates = self._rates
        if not (rates.has_moved and self._then):
            return 0.0, 0.0
        weight = -math.expm1(-self._then / self._window)  # of all the looks: small in a short run
        scales, (local, compounded) = rates.steady.scales, self._worst / weight
        upsets = np.maximum(rates.reach, _LEAST_UPSET * scales * (rates.reach / scales).max())
        local = local / upsets
        # Errors in growth and in travel time add up along the flow.
        totals = local.max(), compounded.sum(axis=0).max(), self._late.sum(axis=0).max()
        worst = (local, compounded, self._late)[int(np.argmax(totals))]
        return float(max(totals)), float(rates.cells.grid.x[worst.max(axis=1).argmax()])

    def _of_source(self, z: Array, sides: Array | float, values: Values) -> tuple[Array, Array]:
        cells, cell = self._rates.cells, self._cell
        states, ends = cells.steady + z, np.empty((2, *z.shape))
        ends[0, cells.first], ends[1, cells.last] = np.split(cells.steady_outer + sides, 2)
        faces = np.array(cells.difference((states[:-1] + states[1:]) / 2, *ends))
        inside = states[cell] + self._offsets * (faces[self._side, cell] - states[cell])
        both = np.vstack([states, inside])
        return self._defect(self._rates.forcing_at(self._x, both, self._coverage, values))

    def _defect(self, values: Array) -> tuple[Array, Array]:
        """From values at the centres and then the nodes: the former, and what they miss."""
        centres, nodes = np.split(values, [len(self._rates.cells.steady)])
        defect = np.zeros(centres.shape)
        np.add.at(defect, self._cell, self._weights * (nodes - centres[self._cell]))
        return centres, defect


class ShockWatch:
    """Notices a strong shock in the speed form, which does not say how fast one travels."""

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
