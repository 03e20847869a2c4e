"""The least squares: a scan of the ranges, descents from its best points, and finer runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from .._base.arrays import Array
from .._base.errors import SolveError, warn
from .._base.log import LOG
from .misfit import Misfit
from .uncertainty import standard_errors

#: The points for each constant of the first scan, and of a second that follows a poor fit.
_SCANS = (3, 24)
#: The second scan's best points from which a descent starts.
_STARTS = 3
#: A fit is poor if its misfit, apart from white noise, is over this share of an output's swing.
_POOR = 0.02
#: The share of a log over which a smoothed residual is averaged.
_WINDOW = 0.25
#: A descent ends when a step gains less than this share of the sum of squares; the last one, when
#: it gains less than the second share of one residual's square. Or its step is under the third.
_ROUGH_GAIN, _FINE_GAIN, _LEAST_STEP = 0.02, 0.02, 1e-5
_MOST_STEPS = 40
#: Runs are fine enough if finer ones differ by under the first share of the misfit, and move the
#: constants by under that share of their errors; or differ by under the second share of the swing.
_NEGLIGIBLE, _EXACT = 0.25, 1e-4
_MOST_REFINEMENTS = 3
#: Runs that still differ by this share of the swing, and by more than is negligible, are reported.
_UNRESOLVED = 0.002


@dataclass(frozen=True, eq=False)
class Estimate:
    point: Array
    #: The standard errors of the point.
    errors: Array
    #: Where one Gauss-Newton step would lead, were there no bounds.
    unbounded: Array


def estimate(misfit: Misfit) -> Estimate:
    point = _best_basin(misfit)
    for refinement in range(1, _MOST_REFINEMENTS + 1):
        for _ in range(min(len(misfit.scales), 2)):  # Several outputs' weights follow the fit.
            misfit.reweigh(point)
            result = _descend(misfit, point, _FINE_GAIN / len(misfit.row))
            point = result.x
        errors, inverse = standard_errors(
            result.fun,
            result.jac,
            misfit.differences(point, 2),
            misfit.output,
            misfit.log,
            misfit.row,
        )
        misfit.resolutions = [resolution.finer() for resolution in misfit.resolutions]
        if (finer := misfit.replayed(point, warns=True)) is None:
            raise SolveError(f"A finer run of the best fit fails. {misfit.failures[-1]}")
        residuals = misfit(point)
        shift = inverse @ (residuals - result.fun)
        change, rms = misfit.rms(residuals - result.fun), misfit.rms(residuals)
        LOG.info("Fit %d: rms %s; finer runs differ by %s", refinement, rms, change)
        is_negligible = change <= np.maximum(_NEGLIGIBLE * rms, _EXACT * misfit.swings)
        is_exact = np.all(change <= _EXACT * misfit.swings)
        if is_exact or is_negligible.all() and np.all(np.abs(shift) <= _NEGLIGIBLE * errors):
            break
        if refinement < _MOST_REFINEMENTS:
            misfit.resolutions = finer.resolutions
    if (share := (change / misfit.swings * ~is_negligible).max()) > _UNRESOLVED:
        warn(
            f"The fit's runs are resolved only to about {share:.1%} of an output's swing, which "
            "adds to its rms and errors. Cut the log into shorter ones, or smooth its inputs."
        )
    if not result.success:
        warn("The fit had not settled when it ended. Narrow the ranges, or fit fewer constants.")
    return Estimate(point, np.hypot(errors, shift), point - inverse @ result.fun)


def _best_basin(misfit: Misfit) -> Array:
    """A point near the least misfit.

    A wrong dead time that misses the measured features has no slope towards them. Smoothed
    residuals keep that slope, so a second scan also descends on those.
    """
    size, found = len(misfit.box.names), list[Array]()
    halton = qmc.Halton(size, scramble=False).fast_forward(1)
    for is_second, count in enumerate(_SCANS):
        points = halton.random(count * size)
        costs = np.array(
            [_costs(misfit, r) for p in np.split(points, count) for r in misfit.at_each(p)]
        )
        best = np.argsort(costs[:, 0])[: _STARTS if is_second else 1]
        starts = [points[j] for j in best if np.isfinite(costs[j, 0])]
        if starts and not found:
            _settle_resolutions(misfit, starts[0])
        if starts and is_second:
            start = points[np.nanargmin(costs[:, 1])]
            starts.append(_descend(misfit, start, _ROUGH_GAIN, lambda r: _smoothed(misfit, r)).x)
        found += [_descend(misfit, start, _ROUGH_GAIN).x for start in starts]
        if found and not is_second and not _is_poor(misfit, misfit(found[0])):
            return found[0]
    if not found:
        raise SolveError(
            f"The plant fails at all {len(misfit.failures)} sets of constants that were tried. "
            f"{misfit.failures[0]}"
        ) from misfit.failures[0]
    return found[np.nanargmin([r @ r for r in misfit.at_each(found)])]


def _settle_resolutions(misfit: Misfit, point: Array) -> None:
    replayed = misfit.replayed(point)
    assert replayed is not None
    misfit.resolutions = replayed.resolutions


def _descend(
    misfit: Misfit, start: Array, gain: float, view: Callable[[Array], Array] = np.asarray
) -> OptimizeResult:
    """On a linear `view` of the residuals. A step to where the plant fails is shortened."""
    if not np.isfinite(misfit(start)).all():
        return OptimizeResult(x=start)
    result = least_squares(
        lambda point: view(misfit(point)),
        start,
        lambda point: view(misfit.jacobian(point)),
        bounds=(0, 1),
        ftol=gain,
        xtol=_LEAST_STEP,
        max_nfev=_MOST_STEPS,
    )
    LOG.info("Descent to %s in %d steps", misfit.box.constants(result.x), result.nfev)
    return result


def _costs(misfit: Misfit, residuals: Array) -> tuple[float, float]:
    return np.sum(residuals**2), np.sum(_smoothed(misfit, residuals) ** 2)


def _smoothed(misfit: Misfit, values: Array) -> Array:
    starts = 1 + np.flatnonzero((np.diff(misfit.output) != 0) | (np.diff(misfit.log) != 0))
    return np.concatenate(
        [
            uniform_filter1d(series, 1 + int(_WINDOW * len(series)), axis=0, mode="constant")
            for series in np.split(values, starts)
        ]
    )


def _is_poor(misfit: Misfit, residuals: Array) -> bool:
    noise = misfit.rms(np.diff(residuals, prepend=residuals[0])) ** 2 / 2
    return bool(np.any(misfit.rms(residuals) ** 2 - noise > (_POOR * misfit.swings) ** 2))
