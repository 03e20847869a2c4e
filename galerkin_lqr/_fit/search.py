"""The least squares: descents from the middle and from a scan of the ranges, and finer runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import OptimizeResult, least_squares

from .._base.arrays import Array
from .._base.errors import SolveError, warn
from .._base.log import LOG
from .misfit import FIRST_ORDER, SECOND_ORDER, Misfit, Stencil
from .replay import Replayed
from .uncertainty import pseudo_inverse, standard_errors

#: A scan has so many points for each constant, and descents start from so many of the best.
_SCAN, _STARTS = 24, 3
#: Two of them lie this far inside opposite corners of the box.
_INSET = 0.005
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
_UNRESOLVED = 0.005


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
            _replayed(misfit, point)
            misfit.reweigh(point)
            result = _descend(misfit, point, _FINE_GAIN / len(misfit.row), SECOND_ORDER)
            point = result.x
        inverse, is_fixed = _inverse(misfit, point, result.jac)
        errors = standard_errors(
            result.fun, result.jac, inverse, misfit.output, misfit.log, misfit.row
        )
        errors[~is_fixed] = np.inf
        misfit.resolutions = _replayed(misfit, point).finer
        finer = _replayed(misfit, point, warns=True)
        residuals = misfit(point)
        if refinement > 1 and np.array_equal(residuals, result.fun):
            break  # No run is finer, so the last differences stand for the error.
        shift = inverse @ (residuals - result.fun)
        change, rms = misfit.rms(residuals - result.fun), misfit.rms(residuals)
        LOG.info("Fit %d: rms %s; finer runs differ by %s", refinement, rms, change)
        is_negligible = change <= np.maximum(_NEGLIGIBLE * rms, _EXACT * misfit.swings)
        is_exact = np.all(change <= _EXACT * misfit.swings)
        if is_exact or is_negligible.all() and np.all(np.abs(shift) <= _NEGLIGIBLE * errors):
            break
        if refinement < _MOST_REFINEMENTS:
            misfit.resolutions = finer.kept
    if (share := (change / misfit.swings * ~is_negligible).max()) > _UNRESOLVED:
        warn(
            f"The fit's runs are resolved only to about {share:.1%} of an output's swing, which "
            "adds to its rms and errors. Cut the log into shorter ones, or smooth its inputs."
        )
    if not result.success:
        warn("The fit had not settled when it ended. Narrow the ranges, or fit fewer constants.")
    return Estimate(point, np.hypot(errors, shift), point - inverse @ result.fun)


def _best_basin(misfit: Misfit) -> Array:
    """A point near the least misfit. If the middle of the ranges leads to none, they are scanned.

    A wrong dead time that misses the measured features has no slope towards them. Smoothed
    residuals keep that slope, so one descent after the scan is on those.
    """
    size, found = len(misfit.box.names), list[Array]()
    if np.isfinite(misfit(middle := np.full(size, 0.5))).all():
        misfit.resolutions = _replayed(misfit, middle).kept
        found.append(_descend(misfit, middle).x)
        if not _is_poor(misfit, misfit(found[0])):
            return found[0]
    from scipy.stats import qmc  # Its import takes as long as several runs.

    points = qmc.Halton(size, scramble=False).random(_SCAN * size)
    points[0], points[-1] = _INSET, 1 - _INSET  # A plant may have a steady state only near an end.
    # In batches, since a long log's residuals are large.
    batches = (misfit.at_each(list(batch)) for batch in np.split(points, 3 * size))
    costs = np.array([_costs(misfit, residuals) for batch in batches for residuals in batch])
    starts = [points[j] for j in np.argsort(costs[:, 0])[:_STARTS] if np.isfinite(costs[j, 0])]
    if starts:
        misfit.resolutions = _replayed(misfit, starts[0]).kept
        start = points[np.nanargmin(costs[:, 1])]
        starts.append(_descend(misfit, start, view=lambda values: _smoothed(misfit, values)).x)
    elif not found:
        raise SolveError(
            f"The plant fails at all {len(misfit.failures)} sets of constants that were tried. "
            f"{misfit.failures[0]}"
        ) from misfit.failures[0]
    found += [_descend(misfit, start).x for start in starts]
    return found[np.nanargmin([residuals @ residuals for residuals in misfit.at_each(found)])]


def _replayed(misfit: Misfit, point: Array, warns: bool = False) -> Replayed:
    if (replayed := misfit.replayed([point], warns)[0]) is None:
        raise SolveError(f"A finer run of the best fit fails. {misfit.failures[-1]}")
    return replayed


def _descend(
    misfit: Misfit,
    start: Array,
    gain: float = _ROUGH_GAIN,
    stencils: list[Stencil] = FIRST_ORDER,
    view: Callable[[Array], Array] = np.asarray,
) -> OptimizeResult:
    """On a linear `view` of the residuals. A step to where the plant fails is shortened."""
    if not np.isfinite(misfit(start)).all():
        return OptimizeResult(x=start)
    jacobian = np.zeros(0)

    def slopes(point: Array) -> Array:
        """Zeros end the descent, by SciPy's test on the gradient."""
        nonlocal jacobian
        residuals, jacobian = view(misfit(point)), view(misfit.jacobian(point, stencils))
        return 0 * jacobian if _is_settled(residuals, jacobian) else jacobian

    result = least_squares(
        lambda point: view(misfit(point)),
        start,
        slopes,
        bounds=(0, 1),
        ftol=gain,
        xtol=_LEAST_STEP,
        max_nfev=_MOST_STEPS,
    )
    result.jac = jacobian
    LOG.info("Descent to %s in %d steps", misfit.box.constants(result.x), result.nfev)
    return result


def _is_settled(residuals: Array, jacobian: Array) -> bool:
    """Whether a Gauss-Newton step promises too little to be worth its runs."""
    explained = jacobian @ np.linalg.lstsq(jacobian, residuals)[0]
    return bool(explained @ explained <= _FINE_GAIN * np.mean(residuals**2))


def _inverse(misfit: Misfit, point: Array, jacobian: Array) -> tuple[Array, Array]:
    """Forward differences overstate the Jacobian's error, but mostly take no new runs."""
    for stencils, stretch in ((FIRST_ORDER, 1), (SECOND_ORDER, 2)):
        error = jacobian - misfit.differences(point, stencils, stretch)
        inverse, is_fixed = pseudo_inverse(jacobian, error, is_rough=stencils is FIRST_ORDER)
        if is_fixed.all():
            break
    return inverse, is_fixed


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
