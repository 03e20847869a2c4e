"""An estimate of the error that a plant's cells make, which shows thin layers and narrow features.

The scheme takes the source at each cell's centre. The *defect* is what a finer quadrature adds to
that, on straight lines between the centres. It makes an error for as long as the flow takes to
flush the cell, or the source to damp it. A shock with no source makes none.
"""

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


class DefectWatch:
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
