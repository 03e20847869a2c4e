"""What ``ξ' = F ξ + white noise`` does over one period, and what that costs.

Each integral is summed as a series over a short step, and the step is then doubled up to the
period. Van Loan's block exponential would hold ``exp(−F dt)``, which overflows on a fine mesh.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._riccati.discrete import flushed

#: The norm of F times the short step, and the terms that then leave 1e-8 of the fastest mode.
_SHORT, _TERMS = 0.25, 8


@dataclass(frozen=True, eq=False)
class Period:
    step: Array  # exp(F dt)
    noise: Array  # the covariance that the noise has built up by the end
    weight: Array  # the mean running cost over the period is ξᵀ weight ξ + floor
    floor: float


def over_period(F: Array, intensity: Array, weight: Array, dt: float, rate: float) -> Period:
    """For the running cost ``ξᵀ weight ξ``. `rate` is the norm of the part of F that feeds back."""
    h, doublings = _short_step(dt, rate)
    step = _exponential(F * h)
    noise, mean_noise = _series(F * h, intensity * h)
    floor = float(np.vdot(weight, mean_noise))
    weight = _series(F.T * h, weight)[0]
    for _ in range(doublings):
        floor += float(np.vdot(weight, noise)) / 2
        weight = flushed(weight + step.T @ weight @ step) / 2
        noise = flushed(noise + step @ noise @ step.T)
        step = flushed(step @ step)
    return Period(step, (noise + noise.T) / 2, (weight + weight.T) / 2, floor)


def mean_covariance(F: Array, intensity: Array, start: Array, dt: float, rate: float) -> Array:
    """The covariance of ξ, averaged over a period that it enters with the covariance `start`."""
    h, doublings = _short_step(dt, rate)
    step = _exponential(F * h)
    noise, mean_noise = _series(F * h, intensity * h)
    mean = _series(F * h, start)[0] + mean_noise
    for _ in range(doublings):
        mean = flushed(mean + step @ mean @ step.T + noise) / 2
        noise = flushed(noise + step @ noise @ step.T)
        step = flushed(step @ step)
    return mean


def _short_step(dt: float, rate: float) -> tuple[float, int]:
    doublings = math.ceil(math.log2(max(rate * dt / _SHORT, 1)))
    return dt / 2**doublings, doublings


def _exponential(F: Array) -> Array:
    total = identity = np.eye(len(F))
    for k in range(_TERMS, 0, -1):
        total = identity + F @ total / k
    return total


def _series(F: Array, X: Array) -> tuple[Array, Array]:
    """The integrals over 0 < t < 1 of ``exp(F t) X exp(Fᵀ t)``, and of that times ``1 − t``."""
    term, once, twice = X, X.copy(), X / 2
    for k in range(2, _TERMS + 1):
        half = F @ term
        term = (half + half.T) / k
        once += term
        twice += term / (k + 1)
    return once, twice
