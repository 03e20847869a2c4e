"""The weight ``s = |V| p`` along one segment, at a cost of n³ for n waves of one speed."""

import numpy as np

from .._base.arrays import Array
from .._system.system import System
from .loops import stops
from .marching import Piece, linear_step, lyapunov_step, march
from .network import Bundle


class Sweep:
    """s on one segment, for the scaled waves of one direction: ``s = Φᵀ S_out Φ + w``.

    Φ takes a short wave from x to the exit, and w is the cost on the way. The matrix that is
    marched is ``[Φᵀ, w]``.
    """

    def __init__(self, system: System, segment: int, sign: float) -> None:
        self.system, self.sign, n = system, sign, system.n
        leaders = np.where(
            system.layout.signs == sign, system.same_speed[segment].argmax(axis=1), -1
        )
        self.groups = [np.flatnonzero(leaders == i) for i in sorted(set(leaders) - {-1})]
        against_flow = stops(system, segment)[:: -int(sign)]
        start = np.eye(n, 2 * n) * (leaders >= 0)[:, None]
        self._pieces, entry = march(self._step, against_flow, start, self._watched)
        self.bundles = [
            Bundle(segment * n + g, entry[g[:, None], g].T, entry[g[:, None], n + g])
            for g in self.groups
        ]

    def pieces(self, S_out: list[Array]) -> list[Piece]:
        """s, given the weight at the exit of each bundle."""
        n = self.system.n
        S = np.zeros((n, n))
        for group, block in zip(self.groups, S_out, strict=True):
            S[group[:, None], group] = block
        return [(a, b, y[..., :n] @ S @ y[..., :n].mT + y[..., n:]) for a, b, y in self._pieces]

    def _step(self, x: Array, width: float, start: Array) -> Array | None:
        system, scales, n = self.system, self.system.scales, self.system.n
        E = scales[:, None] * system.E(x) / scales
        speeds = np.where(system.layout.standing, np.inf, np.abs(system.speed(x)))
        A = width * E.mT / speeds[..., None]
        Q = width * system.Q(x) / np.outer(scales, scales)
        values = np.zeros((len(x), n, 2 * n))
        for group in self.groups:
            rows, own = group[:, None], A[:, group[:, None], group]
            w = lyapunov_step(own, start[rows, n + group], Q[:, rows, group])
            if w is None:
                return None
            values[:, rows, group] = linear_step(own, start[rows, group])
            values[:, rows, n + group] = w
        return values

    def _watched(self, values: Array) -> list[Array]:
        """s is quadratic in Φ. w counts as one column, since its round-off is that of the whole."""
        transition, w = values[..., : self.system.n], values[..., self.system.n :]
        return [transition, transition**2, w.reshape(len(values), -1, 1)]
