"""Chebyshev interpolation of a costly function of the frequency, where that saves work.

The frequencies are cut into panels. One is interpolated once it has been asked for as many values
as that takes, and only if its Chebyshev coefficients die out. Otherwise the function is called.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.arrays import Array

#: The share of a value's scale that the last coefficients may have; and how many those are.
INTERPOLATED, _TAIL = 1e-10, 3
_HALVINGS = 5  # of a panel, before it is left to the function
_PER_CALL = 8  # values that a call of the function costs, besides its own


class _Panel:
    def __init__(self, span: tuple[float, float], halvings: int = _HALVINGS) -> None:
        self.span, self.halvings = span, halvings
        #: How many values have been asked of it; -inf if it cannot be interpolated.
        self.demand = 0.0
        #: A row for each order, with the real and imaginary parts side by side.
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
        order = np.argsort(omega)
        values = np.empty((len(omega), math.prod(self._shape)), complex)
        values[order] = self._at_rising(omega[order])
        return values.reshape(len(omega), *self._shape)

    def _at_rising(self, omega: Array) -> Array:
        groups, nodes = self._grouped(omega), len(self._nodes)
        for panel, own in groups:
            panel.demand += own.stop - own.start + _PER_CALL / len(groups)
        while due := [p.span for p, _ in groups if p.series is None and p.demand > nodes]:
            self._fit(np.array(due), omega)
            groups = self._grouped(omega)

        values = np.empty((len(omega), math.prod(self._shape)), complex)
        left, parts = np.ones(len(omega), bool), values.view(float)
        if fitted := [(panel.series, own) for panel, own in groups if panel.series is not None]:
            after = np.searchsorted(self._edges, omega, "right").clip(1, len(self._edges) - 1)
            low, high = self._edges[after - 1], self._edges[after]
            places = ((2 * omega - low - high) / (high - low)).clip(-1, 1)
            basis = chebyshev.chebvander(places, nodes - 1)
            for series, own in fitted:
                np.matmul(basis[own], series, out=parts[own])
                left[own] = False
        if left.any():
            values[left] = self._function(omega[left]).reshape(-1, values.shape[1])
        return values

    def _grouped(self, omega: Array) -> list[tuple[_Panel, slice]]:
        """Each panel that holds some of the rising `omega`, and which those are."""
        starts = np.searchsorted(omega, self._edges)
        used = np.flatnonzero(np.diff(starts))
        ends = (a[j].tolist() for a in (self._edges, starts) for j in (used, used + 1))
        groups = []
        for low, high, start, stop in zip(*ends, strict=True):
            if low not in self._panels:
                self._panels[low] = _Panel((low, high))
            groups.append((self._panels[low], slice(start, stop)))
        return groups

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
                panel.series = series.view(float)
            elif not panel.halvings:
                panel.demand = -np.inf
            else:
                middle = (low + high) / 2
                self._edges = np.union1d(self._edges, [middle])
                for start, end in ((low, middle), (middle, high)):
                    self._panels[start] = half = _Panel((start, end), panel.halvings - 1)
                    half.demand = float(((start <= omega) & (omega < end)).sum())
