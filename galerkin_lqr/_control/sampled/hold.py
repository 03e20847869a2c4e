"""What ``ξ' = F ξ + white noise`` does over one period, and what that costs.

Each integral is summed as a series over a short step, and the step is then doubled up to the
period. Van Loan's block exponential would hold ``exp(−F dt)``, which overflows on a fine mesh.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array
from ..._riccati.doubling import compressed, flushed

#: The norm of F times the short step, and the terms that then leave 1e-8 of the fastest mode.
_SHORT, _TERMS = 0.25, 8
_NODES = 5  # of a Gauss rule that is as accurate


@dataclass(frozen=True, eq=False)
class HoldIntegrals:
    step: Array  # exp(F dt)
    noise: Array  # the covariance that the noise has built up by the end
    weight: Array  # the mean running cost over the period is ξᵀ weight ξ + floor
    floor: float


def over_period(
    F: Array, noise_input: Array, weight: Array, dt: float, rate: float
) -> HoldIntegrals:
    """For the running cost ``ξᵀ weight ξ``, and unit white noise through `noise_input`.

    `rate` is the norm of the part of F that feeds back.
    """
    h, doublings = _short_step(dt, rate)
    step = _exponential(F * h)
    noise, mean_noise = _short_noise(F * h, noise_input * math.sqrt(h))
    floor = float(np.vdot(mean_noise, weight @ mean_noise))
    weight = _mean_of(F.T * h, weight)
    for _ in range(doublings):
        floor += float(np.vdot(noise, weight @ noise)) / 2
        weight = flushed(weight + step.T @ weight @ step) / 2
        noise = compressed(np.hstack([noise, step @ noise]))
        step = flushed(step @ step)
    return HoldIntegrals(step, noise @ noise.T, (weight + weight.T) / 2, floor)


def mean_covariance(F: Array, noise_input: Array, start: Array, dt: float, rate: float) -> Array:
    """The covariance of ξ, averaged over a period that it enters with the covariance `start`."""
    h, doublings = _short_step(dt, rate)
    step = _exponential(F * h)
    noise, mean_noise = _short_noise(F * h, noise_input * math.sqrt(h))
    mean = _mean_of(F * h, start) + mean_noise @ mean_noise.T
    for _ in range(doublings):
        mean = flushed(mean + step @ mean @ step.T + noise @ noise.T) / 2
        noise = compressed(np.hstack([noise, step @ noise]))
        step = flushed(step @ step)
    return mean


def with_snapshots(
    F: Array, noise_input: Array, dt: float, rate: float, rows: Array, shares: Array
) -> tuple[Array, Array]:
    """The step and the noise's covariance over a period, for ξ and then some of its past values.

    Those are the values that its `rows` had after these `shares` of the period.
    """
    size = len(F)
    step, noise = np.eye(size + len(rows), size), np.zeros((size + len(rows), 0))
    for start, end in pairwise(np.union1d([0, 1], shares)):
        advance, added = _over_time(F, noise_input, (end - start) * dt, rate)
        step[:size], noise[:size] = advance @ step[:size], advance @ noise[:size]
        noise = compressed(np.hstack([noise, np.pad(added, ((0, len(rows)), (0, 0)))]))
        due = np.flatnonzero(shares == end)
        step[size + due], noise[size + due] = step[rows[due]], noise[rows[due]]
    return step, noise @ noise.T


def _over_time(F: Array, noise_input: Array, time: float, rate: float) -> tuple[Array, Array]:
    """``exp(F time)``, and a factor of the covariance that the noise has built up by then."""
    h, doublings = _short_step(time, rate)
    step, noise = _exponential(F * h), _short_noise(F * h, noise_input * math.sqrt(h))[0]
    for _ in range(doublings):
        noise = compressed(np.hstack([noise, step @ noise]))
        step = flushed(step @ step)
    return step, noise


def _short_step(dt: float, rate: float) -> tuple[float, int]:
    doublings = math.ceil(math.log2(max(rate * dt / _SHORT, 1)))
    return dt / 2**doublings, doublings


def _exponential(F: Array, on: Array | None = None) -> Array:
    """``exp(F) @ on``, or exp(F) itself."""
    total = start = np.eye(len(F)) if on is None else on
    for k in range(_TERMS, 0, -1):
        total = start + F @ total / k
    return total


def _mean_of(F: Array, X: Array) -> Array:
    """The mean of ``exp(F t) X exp(Fᵀ t)`` over 0 < t < 1."""
    term, total = X, X.copy()
    for k in range(2, _TERMS + 1):
        half = F @ term
        term = (half + half.T) / k
        total += term
    return total


def _short_noise(F: Array, noise_input: Array) -> tuple[Array, Array]:
    """Factors of the noise's covariance at t = 1, and of its mean until then, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    times = (nodes + 1) / 2
    pushes = [
        _exponential(F * t, noise_input) * math.sqrt(w / 2)
        for t, w in zip(times, weights, strict=True)
    ]
    return np.hstack(pushes), np.hstack(pushes) * np.sqrt(1 - times).repeat(noise_input.shape[1])
