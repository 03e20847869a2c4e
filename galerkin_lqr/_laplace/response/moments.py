"""Integrals of a density against a polynomial times an exponential, however fast that oscillates.

This is Filon's idea: expand all that is smooth, and integrate the exponential exactly.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import gauss, legendre_values

#: The forward recurrence loses about e to this power, at most, where it is used.
_FORWARD_LOSS = 6
_SPARE = 20  # orders, by which a series is carried past the point where it starts to die out
_ROUNDED = 16  # Rules come in multiples of this many points, so that few have to be computed.


def exponential_series(rate: Array, degree: int) -> Array:
    """The Legendre coefficients on [0, 1] of ``exp(rate t)``, along a further, last axis.

    Where the exponential grows, it is divided by its value at t = 1.
    """
    grows = rate.real > 0
    z = np.where(grows, rate, -rate).ravel() / 2
    size = np.abs(z)
    forward = (size > degree + 1) & (degree**2 * z.real < _FORWARD_LOSS * size**2)
    series = np.empty((degree + 1, len(z)), complex)
    for chosen, recurrence in ((forward, _forwards), (~forward, _backwards)):
        if chosen.any():
            series[:, chosen] = recurrence(z[chosen], max(degree, 1))[: degree + 1]
    series[1::2] *= np.where(grows.ravel(), 1, -1)
    return (series.T * np.sqrt(2 * np.arange(degree + 1) + 1)).reshape(*rate.shape, degree + 1)


def _forwards(z: Array, degree: int) -> Array:
    """``exp(−z) i_k(z)`` for the modified spherical Bessel functions, at large arguments."""
    values, inverse = np.empty((degree + 1, len(z)), complex), 1 / z
    values[0] = -np.expm1(-2 * z) * inverse / 2
    values[1] = (1 + np.exp(-2 * z)) * inverse / 2 - values[0] * inverse
    for k in range(1, degree):
        values[k + 1] = values[k - 1] - (2 * k + 1) * inverse * values[k]
    return values


def _backwards(z: Array, degree: int) -> Array:
    """The same by Miller's method: ratios from far above, scaled so the series is 1 at its end."""
    size = np.abs(z).max()
    top = _SPARE + math.ceil(min(1.3 * size + _SPARE, 3 * degree + 2 * _SPARE))
    values = np.zeros((max(top, degree) + 1, len(z)), complex)
    ratio = np.zeros(len(z), complex)
    for k in range(top, 0, -1):
        values[k] = ratio = z / (2 * k + 1 + z * ratio)
    values[0] = 1
    values = np.cumprod(values, axis=0)
    return values[: degree + 1] / ((2 * np.arange(len(values)) + 1) @ values)


class Moments:
    """``∫ density(x) P_q(t) exp(rate · phase(t)) dx`` on a cell, for q up to `degree`.

    t is the position as a share of the cell. The `phase` rises from 0 to 1, and its slope varies
    by no more than the factor `stretch`. A growing exponential is divided by its last value.
    """

    def __init__(
        self,
        density: Piecewise,
        span: tuple[float, float],
        degree: int,
        phase: Callable[[Array], Array] = np.asarray,
        stretch: float = 1.0,
    ) -> None:
        (start, end), space = span, density.space
        inner = space.edges[(start < space.edges) & (space.edges < end)]
        self.edges = np.concatenate([[start], inner, [end]])
        own = space.degrees[space.cell((self.edges[:-1] + self.edges[1:]) / 2)].max()
        #: The degree of what multiplies the exponential, as a function of the phase.
        self.smooth = math.ceil((own + degree) * stretch) + _SPARE * (stretch > 1)
        self.density, self.degree, self.phase, self.stretch = density, degree, phase, stretch
        self.phases = phase((self.edges - start) / (end - start))
        self._table = np.zeros((len(inner) + 1, 0))

    def __call__(self, rate: Array) -> Array:
        """With the shape ``(len(rate), degree + 1, *density.shape)``."""
        local = rate[:, None] * np.diff(self.phases)
        half = np.abs(local).max() / 2
        orders = min(self.smooth, math.ceil(half + 8 * half ** (1 / 3)) + _SPARE // 2)
        if self._table.shape[1] <= orders:
            self._table = self._expanded(min(self.smooth, 2 * orders))
        anchors = np.where(rate.real[:, None] > 0, self.phases[1:] - 1, self.phases[:-1])
        series = exponential_series(local, orders) * np.exp(rate[:, None] * anchors)[..., None]
        series = series.reshape(len(rate), -1)
        table = self._table[:, : orders + 1].reshape(series.shape[1], -1)
        total = series.real @ table + 1j * (series.imag @ table)
        return total.reshape(len(rate), self.degree + 1, *self.density.shape)

    def _expanded(self, orders: int) -> Array:
        """For each piece, the integrals against the Legendre polynomials of its own phase."""
        points = (self.smooth + orders * self.stretch) / 2 + 1
        nodes, weights = gauss(_ROUNDED * math.ceil(points / _ROUNDED))
        widths = np.diff(self.edges)[:, None]
        x = self.edges[:-1, None] + widths * nodes
        t = (x - self.edges[0]) / (self.edges[-1] - self.edges[0])
        own = (self.phase(t) - self.phases[:-1, None]) / np.diff(self.phases)[:, None]
        weighted = legendre_values(t, self.degree) * (widths * weights)[..., None]
        smooth = weighted[..., None] * self.density(x).reshape(*x.shape, 1, -1)
        return legendre_values(own, orders).mT @ smooth.reshape(*x.shape, -1)
