"""The kernel's regular part, by integrating the Riccati PDE along its characteristics.

It is for patches and positive, constant, distinct speeds. The gain, and the first guess at the
terms that couple the entries, come from `Regulator`. The second sweep starts from the first.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import block_diag
from scipy.ndimage import map_coordinates

from .discretization import Regulator

_FINE, _COARSE = 20_000, 1000  # cells of the tables in one variable and in two
_NODES, _WEIGHTS = leggauss(6)


class SweptKernel:
    def __init__(self, plant, degree):
        regulator = Regulator(plant, degree)
        self.model = model = regulator.model
        self.edges, self.v = np.array(plant.edges, float), model.elements[0].speeds[0]
        n, w = len(self.v), model.weights
        E, Q = (np.vstack([getattr(e, name) for e in model.elements]) for name in ("coupling", "Q"))
        p = np.einsum("aiak->aik", model.delta.reshape(len(w), n, -1, n)) / w[:, None, None]
        k = regulator.K.reshape(-1, len(w), n).swapaxes(0, 1) / w[:, None, None]
        k = np.linalg.cholesky(np.diag(plant.R)).T @ k
        fine, coarse = self._to_cells(_FINE), self._to_cells(_COARSE)
        self.E, self.W, self.k = (np.tensordot(fine, f, 1) for f in (E, Q + p @ E + E.mT @ p, k))
        # The growth of each wave from the inlet, as an exponent.
        own = np.einsum("xii->xi", self.E) / self.v * self.edges[-1] / _FINE
        self.growth = np.cumsum(own, axis=0) - own / 2
        S = regulator.P.reshape(len(w), n, -1, n).transpose(1, 3, 0, 2) / np.outer(w, w)
        self.S = coarse @ S @ coarse.T

    def __call__(self, x1, x2):
        pairs = np.ndindex(len(self.v), len(self.v))
        entries = [self._entry(i, j, x1, x2, 2 if i == j else 1) for i, j in pairs]
        return np.stack(entries, axis=-1).reshape(*x1.shape, len(self.v), -1)

    def _entry(self, i, j, x1, x2, sweeps):
        if not sweeps:
            at = np.array([x1, x2]) / self.edges[-1] * _COARSE - 0.5
            return map_coordinates(self.S[i, j], at, order=1, mode="nearest")
        v1, v2 = self.v[[i, j]]
        end = np.minimum((self.edges[-1] - x1) / v1, (self.edges[-1] - x2) / v2)[..., None]
        meeting = (x2 - x1) / (v1 - v2) if i != j else 0 * x1
        passing = [(self.edges - x1[..., None]) / v1, (self.edges - x2[..., None]) / v2]
        cuts = np.sort(np.concatenate([*passing, meeting[..., None]], axis=-1).clip(0, end))
        halves = np.diff(cuts)[..., None] / 2
        t = cuts[..., :-1, None] + halves * (1 + _NODES)
        y1, y2 = x1[..., None, None] + v1 * t, x2[..., None, None] + v2 * t
        a, b = self._cell(y1), self._cell(y2)
        rate = -(self.k[a, :, i] * self.k[b, :, j]).sum(axis=-1)
        for c in range(len(self.v)):
            if c != i:
                rate += self.E[a, c, i] * self._entry(c, j, y1, y2, sweeps - 1)
            if c != j:
                rate += self.E[b, c, j] * self._entry(i, c, y1, y2, sweeps - 1)
        total = np.exp(self.growth[a, i] + self.growth[b, j]) * rate * halves * _WEIGHTS
        total = total.sum(axis=(-2, -1))
        if i != j:
            at = self._cell(x1 + v1 * meeting)
            met = self.W[at, i, j] * np.exp(self.growth[at, i] + self.growth[at, j]) / abs(v1 - v2)
            total += met * (meeting > 0) * (meeting < end[..., 0])
        return total * np.exp(-self.growth[self._cell(x1), i] - self.growth[self._cell(x2), j])

    def _cell(self, x):
        return (x / self.edges[-1] * _FINE).astype(int).clip(0, _FINE - 1)

    def _to_cells(self, count):
        x = (np.arange(count) + 0.5) / count * self.edges[-1]
        parts = np.split(x, np.searchsorted(x, self.edges[1:-1]))
        return block_diag(*map(lambda e, x: e.interpolation(x), self.model.elements, parts))
