"""The exact flow of a model's Jacobian over a step, and over its half, its quarter and so on.

A step starts from a *row*: the point, the slopes of the exogenous inputs, and for a
nonlinear model the remainder of the response. The row obeys a linear equation, as do the outputs'
integrals. Its exponential is found by scaling and squaring, which passes through every shorter
step on the way. A library's would give only the last, and not use that most of a row is constant.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._base.arrays import Array

#: The norm up to which so many terms of Taylor's series leave an error of 1e-11.
_SMALL_NORM, _TERMS = 1 / 16, 6


@dataclass(frozen=True, eq=False)
class Propagator:
    """The matrices on a row, for one `step`."""

    step: float
    #: To the point midway.
    to_middle: Array
    #: To the point at the end, followed by the outputs' integrals.
    to_end: Array


def part_way(found: list[Propagator], row: Array, shares: Array) -> Array:
    """What `to_end` gives after each of these `shares` of the step of ``found[0]``.

    The binary digits of a share pick the halvings to take. A parabola covers the last, shortest.
    """
    points, shortest = len(found[0].to_middle), found[-1]
    rows, left = np.tile(row, (len(shares), 1)), shares.copy()
    integrals = np.zeros((len(shares), len(shortest.to_end) - points))
    for propagator in found[1:]:
        left *= 2
        if len(taken := np.flatnonzero(left >= 1)):
            ends = rows[taken] @ propagator.to_end.T
            rows[taken, :points] = ends[:, :points]
            integrals[taken] += ends[:, points:]
            left[taken] -= 1
    s, ends = left[:, None], rows @ shortest.to_end.T
    start, middle, end = rows[:, :points], rows @ shortest.to_middle.T, ends[:, :points]
    inside = start + s * (end - start) + s * (1 - s) * (4 * middle - 2 * (start + end))
    return np.hstack([inside, integrals + s * ends[:, points:]])


def propagators(
    jacobian: Array, states: int, signals: int, is_linear: bool, step: float, halvings: int
) -> list[Propagator]:
    """For `step`, and for each of so many `halvings` of it."""
    responses, points = jacobian.shape
    # Only the rows of the point and of the integrals are kept: the rest of a row is constant.
    height = points + responses - states
    generator = np.zeros((height, points + signals + (0 if is_linear else responses)))
    driven = np.r_[:states, points:height]
    generator[driven, :points] = jacobian
    generator[points - signals : points, points : points + signals] = np.eye(signals)
    if not is_linear:
        generator[driven, points + signals + np.arange(responses)] = 1

    norm = np.linalg.norm(linalg.matrix_balance(jacobian[:states, :states])[0], 1)
    squarings = max(halvings + 1, math.ceil(math.log2(1 + norm * step / _SMALL_NORM)))
    term = change = scaled = generator * (step / 2**squarings)
    for order in range(2, _TERMS + 1):
        term = scaled[:, :points] @ term[:points] / order
        change = change + term

    # `change` is the exponential less the identity, which would swamp it.
    identity = np.eye(*generator.shape)
    identity[points:] = 0
    found, half = [], change + identity
    for depth in reversed(range(squarings)):
        change = 2 * change + change[:, :points] @ change[:points]
        whole = change + identity
        if depth <= halvings:
            found.append(Propagator(step / 2**depth, half[:points], whole))
        half = whole
    return found[::-1]
