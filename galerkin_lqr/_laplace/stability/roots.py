"""Zeros of an analytic function that is real on the real axis, from guesses in the upper half."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from .contour import Logarithm, changes

_TOGETHER = 1e-3  # Guesses within this share of their size count as one.
_ROOM = 0.25  # a circle's radius, as a share of the distance to the next guess
_WIDEST = 0.02  # and as a share of the guess's size
#: The radii that are tried if that circle fails, as shares of the size. Round-off calls for a wide
#: circle round a multiple zero, and a cluster for narrow ones.
_RETRIES = 3.0 ** -np.arange(1, 17)
_POINTS, _SUMS = 24, 8  # on a circle; and the power sums that they give to full accuracy
_CIRCLE = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
_NUDGE = 0.01  # radians from the first of them to one more point, which shows how fast f turns
_ACCURATE, _ROUGHEST = 1e-6, 1e-2  # the noise on a circle that gives zeros; or a better guess
_SAFETY = 300  # on that noise, as a bound on the error of a power sum
_ZOOM, _NARROWEST = 30, 1e-12  # the factor from one circle to the next on a cluster; and its limit
_ON_A_LINE = 1e-7  # the share by which real parts may differ and count as equal
_SECANT_STEPS, _CONVERGED = 50, 1e-9


def confirmed(
    function: Logarithm, guesses: Array, rate: float, avoid: Array, known: Array | None = None
) -> Array:
    """The zeros near `guesses`, other than those `known`, repeated as often as they count.

    Both of each conjugate pair are returned. Sizes are counted from `rate` upwards. No circle
    reaches `avoid`.
    """
    found = known = np.zeros(0, complex) if known is None else known
    guesses = distinct(guesses, rate)
    if not guesses.size:
        return found[:0]
    sizes, gaps = np.abs(guesses) + rate, np.abs(guesses[:, None] - guesses)
    gaps[gaps <= _TOGETHER * sizes] = np.inf
    limits = _ROOM * np.abs(guesses[:, None] - avoid).min(axis=1, initial=np.inf)
    # A circle must also suit the delays, which turn the phase at the same rate everywhere.
    radii = np.min([_ROOM * gaps.min(axis=1), _WIDEST * sizes, limits], axis=0).clip(max=rate / 2)
    upper = np.flatnonzero((guesses.imag >= 0) & (radii > 0))
    if not upper.size:
        return found[:0]
    circles = [_Circle(guesses[j], radii[j]) for j in upper]
    logs = function(np.concatenate([circle.points for circle in circles]))
    for j, circle, around in zip(upper, circles, logs.reshape(len(upper), -1), strict=True):
        zeros, guess = circle.zeros(around, found), guesses[j]
        if zeros is not None and len(zeros) == 1:
            guess = zeros[0]
        for radius in [0, *_RETRIES[_RETRIES * sizes[j] < limits[j]] * sizes[j]]:
            if radius:
                circle = _Circle(guess, radius)
                zeros = circle.zeros(function(circle.points), found)
            if zeros is not None and circle.noise <= _ACCURATE:
                zeros = _zoomed(function, circle, zeros, found, rate)
                if zeros is not None:
                    found = np.append(found, zeros)
                    break
    return found[len(known) :]


def _zoomed(
    function: Logarithm, circle: "_Circle", zeros: Array, known: Array, rate: float
) -> Array | None:
    """The `zeros` of a circle and their conjugates, from narrower circles until round-off shows.

    None if a narrower circle refutes them, as where many lie too close together for their sums.
    """
    every = zeros if circle.is_real else np.append(zeros, zeros.conj())
    if len(zeros) < 2 or circle.radius < _NARROWEST * rate:
        return every
    spread = np.abs(zeros - zeros.mean()).max() / circle.radius
    unseen = (_SAFETY * circle.noise) ** (1 / min(len(zeros), _SUMS))
    parts = [(zeros, circle.radius * np.clip(max(spread, unseen) / _ROOM, 1 / _ZOOM, 1 / 2))]
    if spread / _ROOM > 1 / 2:
        values = np.unique(zeros[zeros.imag >= 0])
        parts = [(zeros[zeros == z], _ROOM * np.abs(zeros[zeros != z] - z).min()) for z in values]
    for part, radius in parts:
        rest = every[~np.isin(every, part) & ~np.isin(every, part.conj())]
        inner, outside = _Circle(part.mean(), radius), np.append(known, rest)
        closer = inner.zeros(function(inner.points), outside)
        if inner.noise <= _ACCURATE:
            closer = None if closer is None else _zoomed(function, inner, closer, outside, rate)
            if closer is None or len(rest) + len(closer) != len(every):
                return None
            # The mean of a multiple zero that stays whole is better from the wider circle.
            if len(part) == 1 or np.ptp(part) or np.ptp(closer[closer.imag >= 0]):
                every = np.append(rest, closer)
    return every


class _Circle:
    """It is centred on the real axis, or keeps well clear of it."""

    def __init__(self, centre: complex, radius: float) -> None:
        self.is_real = abs(centre.imag) <= _ROOM * radius
        self.centre = centre.real if self.is_real else centre
        self.radius = radius if self.is_real else min(radius, abs(centre.imag) / 2)
        self.points = self.centre + self.radius * np.append(_CIRCLE, _CIRCLE[0] * 1j**_NUDGE)
        self.noise = np.inf

    def zeros(self, logs: Array, known: Array) -> Array | None:
        """Those inside, less `known`, from the logarithm at `points`; None if that does not tell.

        Their power sums are Fourier coefficients of the logarithm. The middle ones show the error,
        from round-off or a zero near the rim.
        """
        if not np.isfinite(logs).all():
            return None
        near = known[np.abs(known - self.centre) < self.radius / _ROOM]
        logs = logs - np.log((self.points[:, None] - near) / self.radius).sum(axis=1)
        # Many zeros turn the phase too fast for the points, so the expected turns come out first.
        expected = round(changes(logs[[0, -1]]).imag.item() / (_NUDGE * np.pi / 2))
        turn = 2j * np.pi / _POINTS
        steps = changes(np.append(logs[:-1], logs[0]) - expected * turn * np.arange(_POINTS + 1))
        extra = round(steps.imag.sum() / (2 * np.pi))
        count, periodic = expected + extra, np.append(0, np.cumsum(steps[:-1] - extra * turn))
        orders = np.arange(1, _POINTS - _SUMS + 1)
        series = (periodic * _CIRCLE ** orders[:, None]).mean(axis=1)
        middle = series[_POINTS // 2 - 2 : _POINTS // 2 + 1]
        self.noise = max(np.abs(middle).max(), np.finfo(float).eps)
        if self.noise > _ROUGHEST or count < 0:
            return None
        sums = -(orders * series)[:count]
        inside = _from_power_sums(sums.real if self.is_real else sums, count, _SAFETY * self.noise)
        return None if inside is None else self.centre + self.radius * inside


def _from_power_sums(sums: Array, count: int, error: float) -> Array | None:
    """`count` numbers with these sums, as few of them distinct as `error` allows.

    Round-off scatters a multiple zero far, but hardly moves the mean of the parts.
    """
    if not count:
        return np.zeros(0, complex)
    orders = np.arange(1, len(sums) + 1)

    def fits(zeros: Array) -> bool:
        return bool(np.abs((zeros ** orders[:, None]).sum(axis=1) - sums)[:_SUMS].max() <= error)

    if fits(repeated := np.full(count, sums[0] / count, complex)):
        return repeated
    if count > len(sums):
        return None
    coefficients = [1.0]
    for k in orders:  # Newton's identities
        coefficients.append(-np.dot(coefficients[::-1], sums[:k]) / k)
    zeros = np.roots(coefficients).astype(complex)
    for reach in np.unique(np.abs(zeros[:, None] - zeros))[:0:-1]:
        merged = np.concatenate([np.full(len(c), c.mean()) for c in _clusters(zeros, reach)])
        if fits(merged):
            return merged
    return zeros


def _clusters(points: Array, reach: float) -> list[Array]:
    count, labels = connected_components(np.abs(points[:, None] - points) <= reach)
    return [points[labels == label] for label in range(count)]


def searched(function: Logarithm, starts: Array, reach: float, known: Array) -> Array:
    """The distinct zeros, other than `known`, to which the secant method leads from `starts`.

    Both of each conjugate pair are returned. `reach` is the length of a safe step.
    """
    return distinct(secant(function, starts, reach, known)[0], reach)


def secant(
    function: Logarithm, starts: Array, reach: float, known: Array, steps: int = _SECANT_STEPS
) -> tuple[Array, Array]:
    """The iterates that converged; and the last of those that did not, as near a multiple zero."""
    if not starts.size:
        return starts, starts
    # Each factor tends to 1, so that dividing by it does not draw the search to infinity.
    mirrored = known - 2 * np.abs(known.real - starts.real.min()) + 2 * min(starts.real.min(), 0)

    def deflated(s: Array) -> Array:
        factors = (s[:, None] - known) / (s[:, None] - mirrored + reach)
        return np.asarray(function(s) - np.log(factors).sum(axis=1))

    zeros = []
    with np.errstate(all="ignore"):
        old, new = starts, starts + _TOGETHER * reach
        before = deflated(old)
        for _ in range(steps):
            now = deflated(new)
            step = (old - new) / -np.expm1(before - now)
            step[np.isneginf(now.real)] = 0
            size = np.abs(new) + reach
            done = (np.abs(step) <= _CONVERGED * size) & (now.real <= before.real)
            zeros.append((new + step)[done])
            going = ~done & np.isfinite(step)
            step *= np.minimum(1, (reach + np.abs(new.real) / 2) / np.abs(step))
            old, new, before = new[going], (new + step)[going], now[going]
            if not going.any():
                break
    return np.concatenate(zeros), new


def distinct(zeros: Array, rate: float) -> Array:
    """Each zero once, with its conjugate."""
    same = _CONVERGED**0.5 / 10 * (np.abs(zeros) + rate)
    upper = zeros.real + 1j * np.where(np.abs(zeros.imag) > same, np.abs(zeros.imag), 0)
    upper = upper[~np.tril(np.abs(upper[:, None] - upper) <= same, -1).any(axis=1)]
    return np.append(upper, upper[upper.imag > 0].conj())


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
    noise = _ON_A_LINE * (np.abs(poles.real) + rate / 10)
    poles = np.where(np.abs(poles) < noise / 10, 0, poles).astype(complex)
    order = np.argsort(-poles.real)
    poles, noise = poles[order], noise[order]
    line = np.cumsum(-np.diff(poles.real, prepend=poles.real[:1]) > noise)
    return poles[np.lexsort((-poles.imag, np.abs(poles.imag), line))]
