"""Zeros of an analytic function that is real on the real axis, from guesses in the upper half."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array
from .contour import Logarithm, changes

_TOGETHER = 1e-3  # Guesses within this share of their size go inside one circle.
_ROOM = 0.25  # a circle's radius, as a share of the distance to the next guess
_WIDEST = 0.02  # and as a share of the guess's size
_CIRCLE = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_REPEATED = 1e-7  # Power sums below this, in units of the radius, are those of one repeated zero.
_SECANT_STEPS, _CONVERGED = 50, 1e-9


def confirmed(function: Logarithm, guesses: Array, rate: float, avoid: Array) -> Array:
    """The zeros in a small circle round each cluster of `guesses`, repeated as often as they count.

    The power sums of the zeros inside a circle are Fourier coefficients of the logarithm on it
    (Delves and Lyness, Math. Comp. 21, 1967). `guesses` holds both of each conjugate pair, and
    so does the result. Sizes are counted from `rate` upwards. No circle reaches `avoid`.
    """
    if not guesses.size:
        return guesses
    sizes = np.abs(guesses) + rate
    near = np.abs(guesses[:, None] - guesses) <= _TOGETHER * np.minimum(sizes[:, None], sizes)
    count, labels = connected_components(near)
    clusters = [guesses[labels == label] for label in range(count)]
    centres = np.array([cluster.mean() for cluster in clusters])
    gaps = np.abs(centres[:, None] - np.append(centres, avoid))
    np.fill_diagonal(gaps, np.inf)
    radii = np.minimum(_ROOM * gaps.min(axis=1), _WIDEST * (np.abs(centres) + rate))
    # A guess's reach must also suit the delays, which turn the phase at the same pace everywhere.
    radii = np.minimum(radii, rate / 2)
    is_real = np.array([c.imag.min() <= 0 <= c.imag.max() for c in clusters])
    upper = np.flatnonzero(is_real | (centres.imag > 0))
    centres = np.where(is_real, centres.real, centres)
    logs = function((centres[upper, None] + radii[upper, None] * _CIRCLE).ravel())
    found = [np.zeros(0, complex)]
    for j, around in zip(upper, logs.reshape(len(upper), -1), strict=True):
        inside = _inside(around, (clusters[j] - centres[j]) / radii[j], is_real[j])
        zeros = centres[j] + radii[j] * inside
        found += [zeros] if is_real[j] else [zeros, zeros.conj()]
    return np.concatenate(found)


def _inside(logs: Array, guesses: Array, is_real: bool) -> Array:
    """The zeros in the unit circle, from the logarithm on it."""
    none, size = np.zeros(0, complex), len(logs)
    if not np.isfinite(logs).all():
        return none
    # Many zeros turn the phase too fast for the points, so the expected turns are taken out first.
    expected = 2j * np.pi * len(guesses) * np.arange(size + 1) / size
    steps = changes(np.append(logs, logs[0]) - expected)
    extra = round(steps.imag.sum() / (2 * np.pi))
    count, steps = len(guesses) + extra, steps - 2j * np.pi * extra / size
    if count <= 0 or np.abs(steps).max() > 1:
        return none
    orders = np.arange(1, min(count, size // 3) + 1)
    periodic = np.append(0, np.cumsum(steps[:-1]))
    sums = -orders * (periodic * _CIRCLE ** orders[:, None]).mean(axis=1)
    sums = sums.real if is_real else sums
    mean = sums[0] / count
    if np.abs(sums - count * mean**orders).max() < _REPEATED:
        return np.full(count, mean, complex)
    if count > len(orders):
        return guesses - guesses.mean() + mean if not extra else none
    coefficients = [1.0]
    for k in orders:  # Newton's identities
        coefficients.append(-np.dot(coefficients[::-1], sums[:k]) / k)
    return np.roots(coefficients).astype(complex)


def searched(function: Logarithm, starts: Array, reach: float, known: Array) -> Array:
    """The distinct zeros, other than `known`, to which the secant method leads from `starts`.

    Both of each conjugate pair are returned. `reach` is the length of a safe step.
    """

    def deflated(s: Array) -> Array:
        # Each factor tends to 1, so that dividing by it does not draw the search to infinity.
        mirrored = known - 2 * np.abs(known.real) - reach
        factors = (s[:, None] - known) / (s[:, None] - mirrored)
        return np.asarray(function(s) - np.log(factors).sum(axis=1))

    zeros = []
    if not starts.size:
        return starts
    with np.errstate(all="ignore"):
        old, new = starts, starts + _TOGETHER * reach
        before = deflated(old)
        for _ in range(_SECANT_STEPS):
            now = deflated(new)
            step = (old - new) / -np.expm1(before - now)
            step[np.isneginf(now.real)] = 0
            size = np.abs(new) + reach
            done = (np.abs(step) <= _CONVERGED * size) & (now.real <= before.real)
            zeros.append((new + step)[done])
            going = ~done & np.isfinite(step)
            if not going.any():
                break
            step *= np.minimum(1, (reach + np.abs(new.real) / 2) / np.abs(step))
            old, new, before = new[going], (new + step)[going], now[going]
    found = np.concatenate(zeros)
    return distinct(found, reach)


def distinct(zeros: Array, rate: float) -> Array:
    """Each zero once, with its conjugate."""
    same = _CONVERGED**0.5 / 10 * (np.abs(zeros) + rate)
    upper = zeros.real + 1j * np.where(np.abs(zeros.imag) > same, np.abs(zeros.imag), 0)
    upper = upper[~np.tril(np.abs(upper[:, None] - upper) <= same, -1).any(axis=1)]
    return np.append(upper, upper[upper.imag > 0].conj())


def others(zeros: Array, known: Array, rate: float) -> Array:
    """Those of `zeros` that are not `known` already."""
    distance = np.abs(zeros[:, None] - known).min(axis=1, initial=np.inf)
    return zeros[distance > _CONVERGED**0.5 * (np.abs(zeros) + rate)]


def dips(points: Array, logs: Array, most: int) -> Array:
    """The `most` points of a path at which the function's size has its sharpest minima."""
    size = logs.real
    mirrored = np.concatenate([size[1:2], size, size[-2:-1]])
    lowest = np.flatnonzero((size <= mirrored[:-2]) & (size < mirrored[2:]))
    slopes = np.abs(changes(logs)) / np.abs(np.diff(points))
    slopes = np.maximum(np.append(slopes, 0), np.append(0, slopes))
    return points[lowest[np.argsort(-slopes[lowest])[:most]]]


def rightmost_first(poles: Array, rate: float) -> Array:
    """Poles on one vertical line come lowest first, and those within round-off of 0 are 0."""
    noise = _REPEATED * (np.abs(poles.real) + rate / 10)
    poles = np.where(np.abs(poles) < noise / 10, 0, poles).astype(complex)
    order = np.argsort(-poles.real)
    poles, noise = poles[order], noise[order]
    line = np.cumsum(-np.diff(poles.real, prepend=poles.real[:1]) > noise)
    return poles[np.lexsort((-poles.imag, np.abs(poles.imag), line))]
