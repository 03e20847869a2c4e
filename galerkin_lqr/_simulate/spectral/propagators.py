"""The exact flow of a model's Jacobian over a step, and over its half, its quarter and so on.

The *change* over a step is that of the point, followed by the outputs' integrals. It obeys
``change' = G change + drive``, where G holds the Jacobian, and the *drive* is the response at the
step's start, with the signals' slopes in their places. So after a time h it is ``h φ₁(h G) drive``.

That matrix is found by scaling and squaring, which passes through every shorter step on the way. A
library's exponential would give only the last, and would need a matrix of twice the size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..._base.arrays import Array
from ..linear.scheme import quickest

#: The norm up to which so many terms of Taylor's series leave an error of 1e-11.
_SMALL_NORM, _TERMS = 1 / 16, 6


@dataclass(frozen=True, eq=False)
class Propagator:
    """The matrices on a drive, for one `step`."""

    step: float
    #: To the change of the point midway, and to the whole change at the end.
    to_middle: Array
    to_end: Array


class LinearFlow:
    def __init__(self, jacobian: Array, states: int) -> None:
        self._points = jacobian.shape[1]
        #: The size of a change or a drive, and the places that a response has in it.
        self.size = self._points + len(jacobian) - states
        self.responses = np.r_[:states, self._points : self.size]
        generator = np.zeros((self.size, self._points))
        generator[self.responses] = jacobian
        #: G, without the columns of the integrals, which are zero.
        self.generator = quickest(sparse.csr_array(generator))
        self._norm = np.linalg.norm(linalg.matrix_balance(jacobian[:states, :states])[0], 1)

    def propagators(self, step: float, halvings: int) -> list[Propagator]:
        """For `step`, and for each of so many `halvings` of it."""
        squarings = max(halvings + 1, math.ceil(math.log2(1 + self._norm * step / _SMALL_NORM)))
        shortest, points = step / 2**squarings, self._points
        term = whole = shortest * np.eye(self.size)
        for order in range(2, _TERMS + 1):
            term = self.generator @ term[:points] * (shortest / order)
            whole = whole + term

        found = []
        for depth in reversed(range(squarings)):
            half, whole = whole, 2 * whole + whole @ (self.generator @ whole[:points])
            if depth <= halvings:
                found.append(Propagator(step / 2**depth, half[:points], whole))
        return found[::-1]

    def part_way(self, found: list[Propagator], drive: Array, shares: Array) -> Array:
        """The change after each of these `shares` of the step of ``found[0]``, one to a row.

        The binary digits of a share pick the halvings to take. A parabola covers the last,
        shortest.
        """
        points, shortest = self._points, found[-1]
        s, ticks = np.modf(shares * 2 ** (len(found) - 1))
        digits = ticks.astype(int) >> np.arange(len(found))[::-1, None] & 1
        changes, drives = np.zeros((self.size, len(shares))), drive[:, None]
        for j in np.flatnonzero(digits.any(axis=1)).tolist():
            changes += found[j].to_end.dot(drives) * digits[j]
            drives = drive[:, None] + self.generator.dot(changes[:points])
        middles, ends = shortest.to_middle.dot(drives), shortest.to_end.dot(drives)
        changes += s * ends
        changes[:points] += s * (1 - s) * (4 * middles - 2 * ends[:points])
        return changes.T
