"""Gain, phase and delay margins, for a change in all controls together.

With the loop's gain L times a factor f, the loop has a pole at iω where an eigenvalue λ of L(iω)
is −1 / f. L is unbounded at the plant's own poles, so the work is done on ``t = λ / (1 + λ)``, the
eigenvalues of the stable closed loop. There |λ| = 1 is the line Re t = 1/2, and f is 1 − 1 / t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array
from .contour import frequencies, traced
from .loop import PdeLoop

#: Gives ``L (1 + L)⁻¹`` at each frequency.
Complementary = Callable[[Array], Array]

_ASSURED = 100.0  # the factor on the gain up to which the sweep is made wide enough
_HIGHEST, _LOWEST = 1e4, 1e-6  # Factors beyond these come from round-off, and count as none.
_WITHIN = 0.97  # At a margin itself no band would do, so the band is for this share of the way.
#: The sweep goes on past the verdict's with this many points: what the work allows, within a range.
_WORK, _POINTS = 4e9, (300, 4000)
#: Every sweep has these frequencies, over the crossing time, so that its figure is smooth.
_SHOWN = np.union1d(np.geomspace(0.01, 2, 40), np.linspace(2, 30, 90))
_STRIDE, _SMALL, _ROUNDS = 0.2, 0.05, 4  # a locus's step, as a share of its size above _SMALL
_CLOSEST, _HALVINGS = 4, 7  # the crossings of each kind that are located exactly, and how
_ZOOMS, _ZOOM_POINTS = 2, 8  # round the peak of the sensitivity
_REAL = 1e-7  # the imaginary part, as a share, of an eigenvalue that is real but for round-off
#: A limit on the gain is found to this share of its distance from 1.
_BISECTED = 1e-3


@dataclass(frozen=True, eq=False)
class Margins:
    gain: tuple[float, float]
    phase: float  # in degrees
    delay: float
    #: The eigenvalues of L at each of `omega`, with each branch in a column.
    omega: Array
    loci: Array
    #: The frequencies that set the margins; infinite where short waves do, or nothing does.
    gain_frequencies: tuple[float, float] = (np.inf, np.inf)
    phase_frequency: float = np.inf
    delay_frequency: float = np.inf
    #: The largest singular value of ``(1 + L)⁻¹`` over the sweep.
    sensitivity_peak: float = np.inf

    @classmethod
    def none(cls, response: Complementary, omega: Array) -> "Margins":
        """Those of an unstable loop."""
        t = _branches(_eigenvalues(response, omega))
        return cls((1.0, 1.0), 0.0, 0.0, omega, _open(t))


def of_loop(loop: PdeLoop) -> Margins:
    """The margins of a closed loop without sampling."""

    def response(omega: Array) -> Array:
        return loop.transfer.complementary(1j * omega)

    def up_to(top: float) -> Margins:
        omega = loop.counted[0].points.imag[loop.counted[0].points.real == loop.edge]
        if top > omega[-1]:
            most = int(np.clip(_WORK / loop.transfer.work, *_POINTS))
            axis = loop.axis(min(top, _HIGHEST * loop.band.fastest), most)
            axis = np.append(loop.edge + 1j * omega[-1], axis[axis.imag > omega[-1]])
            more = traced(loop.logarithm, axis, most)
            omega = np.append(omega, more.points.imag[1:])
        return from_response(response, np.union1d(omega, _SHOWN * loop.rate), limits)

    if not loop.verdict.stable:
        top = max(4 * loop.band.fastest, _SHOWN[-1] * loop.rate)
        omega = frequencies(loop.step / _ASSURED, loop.step / 4, top, _POINTS[0])
        return Margins.none(response, np.union1d(omega[1:], _SHOWN * loop.rate))
    fragile = loop.verdict.fragile
    # Short waves that bear any phase of the controls also bear any smaller gain.
    limits = _short_wave_limit(loop, 0.0) if fragile else 0.0, _short_wave_limit(loop, _ASSURED)
    top = max(loop.band.top(delayed=not fragile), _SHOWN[-1] * loop.rate)
    margins = up_to(top)
    low, high = margins.gain
    gains = [1 + _WITHIN * (min(high, _ASSURED) - 1), 1 + _WITHIN * (low - 1)]
    if (wider := max(loop.band.top(gain) for gain in gains)) > top:
        margins = up_to(wider)
    return replace(margins, phase=0.0, delay=0.0) if fragile else margins


def _short_wave_limit(loop: PdeLoop, furthest: float) -> float:
    """The first factor on the way from 1 to `furthest` at which the short waves stop decaying."""
    good, way = 1.0, np.geomspace(1, furthest, 16) if furthest else np.linspace(1, 0, 11)
    for bad in way[1:]:
        if not loop.short.decay(bad):
            while abs(bad - good) > max(_BISECTED * abs(good - 1), _LOWEST):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if loop.short.decay(middle) else (good, middle)
            return float(good)
        good = bad
    return np.inf if furthest else 0.0


def from_response(response: Complementary, omega: Array, limits: tuple[float, float]) -> Margins:
    """From a sweep `omega` that starts at 0, and the `limits` on the gain that lie beyond it."""
    response = sensitivity = _Sensitivity(response)
    omega, t = _followed(response, omega)
    at, real = _crossings(response, omega, t, np.imag, lambda t, _: -np.abs(t - 0.5))
    # At the ends of the sweep a locus can start on the real axis, without crossing it.
    for end in (0, -1):
        on_axis = t[end][np.abs(t[end].imag) <= _REAL * np.abs(t[end])]
        at, real = np.append(at, np.full(len(on_axis), omega[end])), np.append(real, on_axis)
    counts = (real.real > 1 / (1 - _LOWEST)) | (real.real < 1 / (1 - _HIGHEST))
    factors = list(zip(1 - 1 / real.real[counts], at[counts], strict=True))
    low = max([(limits[0], np.inf), *(pair for pair in factors if pair[0] < 1)])
    high = min([(limits[1], np.inf), *(pair for pair in factors if pair[0] > 1)])

    def beyond_unity(t: Array) -> Array:
        return np.asarray(t.real - 0.5)

    at, unit = _crossings(response, omega, t, beyond_unity, lambda t, _: _room(t))
    phase = min([(np.inf, np.inf), *zip(np.degrees(_room(unit)), at, strict=True)])
    at, unit = _crossings(response, omega, t, beyond_unity, lambda t, omega: _lag(t) / omega)
    delay = min([(np.inf, np.inf), *zip(_lag(unit) / at, at, strict=True)])
    margins = (float(low[0]), float(high[0])), float(phase[0]), float(delay[0])
    return Margins(
        *margins, omega[1:], _open(t[1:]), (low[1], high[1]), phase[1], delay[1], sensitivity.peak()
    )


class _Sensitivity:
    """It stands in for a response, and notes the size of the sensitivity wherever that is asked."""

    def __init__(self, response: Complementary) -> None:
        self._response, self._sizes = response, dict[float, float]()

    def __call__(self, omega: Array) -> Array:
        values = self._response(omega)
        sensitivities = np.eye(values.shape[-1]) - np.nan_to_num(values, posinf=0, neginf=0)
        self._sizes.update(zip(omega, np.linalg.svdvals(sensitivities)[:, 0], strict=True))
        return values

    def peak(self) -> float:
        for _ in range(_ZOOMS):
            omega, sizes = np.transpose(sorted(self._sizes.items()))
            beside = np.clip(sizes.argmax() + np.array([-1, 1]), 0, len(omega) - 1)
            low, high = omega[beside]
            self(np.linspace(low, high, _ZOOM_POINTS)[1:-1])
        return float(max(self._sizes.values()))


def _room(t: Array) -> Array:
    """The angle between λ and the negative real axis."""
    return np.asarray(np.pi - np.abs(_lag(t) - np.pi))


def _open(t: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(t / (1 - t))


def _lag(t: Array) -> Array:
    """The further lag, between 0 and 2π, that turns λ onto the negative real axis."""
    return np.asarray(np.angle(_open(t)) + np.pi)


def _eigenvalues(response: Complementary, omega: Array) -> Array:
    return np.linalg.eigvals(np.nan_to_num(response(omega), posinf=0, neginf=0))


def _branches(values: Array) -> Array:
    """With each row in the order that continues the one before."""
    if values.shape[1] > 1:
        from scipy.optimize import linear_sum_assignment

        for before, row in zip(values[:-1], values[1:], strict=True):
            row[:] = row[linear_sum_assignment(np.abs(before[:, None] - row) ** 2)[1]]
    return values


def _followed(response: Complementary, omega: Array) -> tuple[Array, Array]:
    """The loci, with more frequencies where they take long steps."""
    t = _branches(_eigenvalues(response, omega))
    for _ in range(_ROUNDS):
        strides = (np.abs(np.diff(t, axis=0)) / np.maximum(np.abs(t[1:]), _SMALL)).max(axis=1)
        long = np.flatnonzero(strides > _STRIDE)[: len(omega) // 3 + _POINTS[0] // 3]
        if not long.size:
            break
        new = (omega[long] + omega[long + 1]) / 2
        t = _branches(np.insert(t, long + 1, _eigenvalues(response, new), axis=0))
        omega = np.insert(omega, long + 1, new)
    return omega, t


def _crossings(
    response: Complementary,
    omega: Array,
    t: Array,
    side: Callable[[Array], Array],
    margin: Callable[[Array, Array], Array],
) -> tuple[Array, Array]:
    """The frequencies and values at which `side` changes sign, for those of the least `margin`."""
    step, branch = np.nonzero(side(t[:-1]) * side(t[1:]) < 0)
    at, ends = np.array([omega[step], omega[step + 1]]), t[[step, step + 1], branch]

    def between() -> tuple[Array, Array]:
        share = side(ends[0]) / (side(ends[0]) - side(ends[1]))
        return at[0] + share * (at[1] - at[0]), ends[0] + share * (ends[1] - ends[0])

    frequency, value = between()
    scores = margin(value, frequency)
    # The gain has a margin on either side, and neither must crowd out the other.
    groups = (np.flatnonzero(chosen) for chosen in (value.real > 1, value.real <= 1))
    kept = np.concatenate([group[np.argsort(scores[group])[:_CLOSEST]] for group in groups])
    at, ends, each = at[:, kept], ends[:, kept], np.arange(len(kept))
    for _ in range(_HALVINGS if kept.size else 0):
        middle = at.mean(axis=0)
        values = _eigenvalues(response, middle)
        value = values[each, np.abs(values - ends.mean(axis=0)[:, None]).argmin(axis=1)]
        end = (side(value) * side(ends[0]) <= 0).astype(int)
        at[end, each], ends[end, each] = middle, value
    return between()
