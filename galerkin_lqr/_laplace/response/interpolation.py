"""Chebyshev interpolation of a costly function of the frequency, where that saves work.

The frequencies are cut into panels. One is interpolated once it has been asked for as many values
as that takes, and only if its Chebyshev coefficients die out. Otherwise the function is called.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.arrays import Array

#: The share of a value's scale that the last coefficients may have; and how many those are.
INTERPOLATED, _TAIL = 1e-10, 3
_HALVINGS = 5  # of a panel, before it is left to the function
_PER_CALL = 8  # values that a call of the function costs, besides its own


class _Panel:
    def __init__(self, halvings: int = _HALVINGS) -> None:
        self.halvings = halvings
        #: How many values have been asked of it; -inf if it cannot be interpolated.
        self.demand = 0.0
        self.series: Array | None = None


class ChebyshevPanels:
    """It stands in for `function`, which takes frequencies to complex arrays of this `shape`.

    `edges` are those of the panels, and each has `order` nodes. `scales` takes the largest size of
    each entry on a panel to the size against which its error is measured.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        shape: tuple[int, ...],
        edges: Array,
        order: int,
        scales: Callable[[Array], Array],
    ) -> None:
        self._function, self._shape, self._edges, self._scales = function, shape, edges, scales
        self._nodes = chebyshev.chebpts1(order)
        self._to_series = chebyshev.chebvander(self._nodes, order - 1).T * (2 / order)
        self._to_series[0] /= 2
        self._panels: dict[float, _Panel] = {}  # by their lower edges

    def __call__(self, omega: Array) -> Array:
        groups = self._grouped(omega)
        for low, _, chosen in groups:
            self._panels[low].demand += len(chosen) + _PER_CALL / len(groups)
        while due := [(low, high) for low, high, _ in groups if self._is_due(low)]:
            self._fit(np.array(due), omega)
            groups = self._grouped(omega)

        values, left = np.empty((len(omega), *self._shape), complex), np.ones(len(omega), bool)
        places = np.zeros(len(omega))
        for low, high, chosen in groups:
            places[chosen] = (2 * omega[chosen] - low - high) / (high - low)
            left[chosen] = self._panels[low].series is None
        if not left.all():
            basis = chebyshev.chebvander(places, len(self._nodes) - 1)
            for low, _, chosen in groups:
                if (series := self._panels[low].series) is not None:
                    sums = (basis[chosen] @ series.view(float)).view(complex)
                    values[chosen] = sums.reshape(-1, *self._shape)
        if left.any():
            values[left] = self._function(omega[left])
        return values

    def _grouped(self, omega: Array) -> list[tuple[float, float, Array]]:
        """The edges of each panel that holds some of `omega`, and which those are."""
        order = np.argsort(omega)
        starts = np.searchsorted(omega[order], self._edges)
        groups = []
        for j in np.flatnonzero(np.diff(starts)):
            low, high = self._edges[j : j + 2].tolist()
            self._panels.setdefault(low, _Panel())
            groups.append((low, high, order[starts[j] : starts[j + 1]]))
        return groups

    def _is_due(self, low: float) -> bool:
        panel = self._panels[low]
        return panel.series is None and panel.demand > len(self._nodes)

    def _fit(self, spans: Array, omega: Array) -> None:
        """Interpolate on each span, or halve it. A half starts with its own share of `omega`."""
        points = spans.mean(axis=1)[:, None] + np.diff(spans) / 2 * self._nodes
        found = self._function(points.ravel()).reshape(*points.shape, -1)
        for (low, high), values in zip(spans.tolist(), found, strict=True):
            panel, series = self._panels[low], self._to_series @ values
            scales = self._scales(np.abs(values).max(axis=0).reshape(self._shape))
            tails = np.abs(series[-_TAIL:]).max(axis=0).reshape(self._shape)
            if not np.isfinite(values).all():
                panel.demand = -np.inf
            elif (tails <= INTERPOLATED * scales).all():
                panel.series = series
            elif not panel.halvings:
                panel.demand = -np.inf
            else:
                middle = (low + high) / 2
                self._edges = np.union1d(self._edges, [middle])
                for start, end in ((low, middle), (middle, high)):
                    self._panels[start] = half = _Panel(panel.halvings - 1)
                    half.demand = float(((start <= omega) & (omega < end)).sum())
