"""Jacobians by finite differences, with the step chosen for each point and entry."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import MACHINE_EPSILON

# Steps are 4 to these powers, times a fiftieth of the variable's size.
_USUAL, _FINE, _COARSE = np.arange(0, -11, -1), np.arange(-7, -22, -1), np.arange(14, -4, -1)
#: The cube root of round-off, which balances the two errors of a central difference.
_QUICK = 6e-6
#: About its square root, which does the same for a forward difference.
FORWARD = 1e-7
#: A function that this many steps leave as it is does not depend on the variable.
_FAR = 4.0**7
#: A slope whose steps agree to this share is real; long steps over a plateau never do.
_TRUSTED = 1e-4
#: A slope with this relative error needs no other range of steps.
_GOOD = 1e-10
#: Slopes on the two sides that differ by more than this share, and their errors, are a kink.
_KINK = 1e-5


class Slopes(NamedTuple):
    """`kinks` marks where the two sides differ. The slope is then that away from zero."""

    values: Array
    errors: Array
    kinks: Array


def jacobian(
    function: Callable[[Array], Array], at: Array, scales: Array, hidden: Array | float = 0.0
) -> Slopes:
    """``∂ function_i / ∂ at_k`` with shape (points, i, k); NaN where there is none.

    `function` takes and gives a row for each point. `scales` is the size of each variable.
    `hidden` is the `bulk` that comes from the function's other variables.
    """
    with np.errstate(all="ignore"):
        noise = MACHINE_EPSILON * (bulk(function, at, scales) + hidden)
        columns = [_partial(function, at, k, scale / 50, noise) for k, scale in enumerate(scales)]
    return Slopes(*(np.stack(part, axis=-1) for part in zip(*columns, strict=True)))


def bulk(function: Callable[[Array], Array], at: Array, scales: Array) -> Array:
    """About the size of the function's terms, which sets its round-off even where they cancel."""
    slopes = np.nan_to_num(quick_jacobian(function, at, scales), posinf=0, neginf=0)
    return np.abs(function(at)) + np.einsum("pik,pk->pi", np.abs(slopes), np.abs(at))


def quick_jacobian(function: Callable[[Array], Array], at: Array, scales: Array) -> Array:
    """As `jacobian`, by one central difference: about ten digits, for Newton's method."""
    steps = _QUICK * (np.abs(at) + scales / 100)
    columns = []
    with np.errstate(all="ignore"):
        for k, unit in enumerate(np.eye(at.shape[1])):
            h = steps[:, [k]]
            above, below = function(at + h * unit), function(at - h * unit)
            slope = (above - below) / (2 * h)
            if not np.isfinite(slope).all():  # The edge of the function's domain is near.
                here = function(at)
                one_sided = np.where(np.isfinite(above), above - here, here - below) / h
                slope = np.where(np.isfinite(slope), slope, one_sided)
            columns.append(slope)
    return np.stack(columns, axis=-1)


def forward_slopes(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """By one forward difference for each entry on the last axis of `at`, along a new last axis."""
    here = function(at)
    return np.stack([function(at + step) - here for step in np.diag(steps)], axis=-1) / steps


def _partial(
    function: Callable[[Array], Array], at: Array, k: int, unit: float, noise: Array
) -> Slopes:
    here, step = function(at), unit * np.eye(at.shape[1])[k]
    is_level = function(at + _FAR * step) == here
    if is_level.all() and all((function(at + s * step) == here).all() for s in (-1, 1 / _FAR, 1)):
        return Slopes(np.zeros(here.shape), np.zeros(here.shape), np.zeros(here.shape, bool))
    best = _differences(function, at, k, unit * 4.0**_USUAL, noise)
    unfelt = (best.values == 0) & is_level
    for powers in (_FINE, _COARSE):
        if np.all(unfelt | (best.errors <= _GOOD * np.abs(best.values).max(axis=0))):
            break
        other = _differences(function, at, k, unit * 4.0**powers, noise)
        if powers is _FINE:
            # The function may bend on a far smaller scale than the variable's: a Monod constant.
            better = other.errors * np.abs(best.values) < best.errors * np.abs(other.values)
            better &= other.errors < _TRUSTED * np.abs(other.values)
            better |= np.isnan(best.values) | (other.errors < best.errors) & (other.values != 0)
        else:
            # A trace component may move the function by little more than its round-off.
            better = (other.errors < best.errors) & ~other.kinks & ~best.kinks
            better &= np.abs(other.values - best.values) < 10 * best.errors
        best = Slopes(*(np.where(better, new, old) for new, old in zip(other, best, strict=True)))
    # The slope of q |q| at rest only shrinks with the step. Left so, it would pass for damping.
    return best._replace(values=np.where(np.abs(best.values) <= 2 * best.errors, 0.0, best.values))


def _differences(
    function: Callable[[Array], Array], at: Array, k: int, steps: Array, noise: Array
) -> Slopes:
    unit, h = np.eye(at.shape[1])[k], steps[:, None, None]
    here = function(at)
    above, below = (np.array([function(at + s * unit) for s in side]) for side in (steps, -steps))
    noise = noise / h
    central = _extrapolated((above - below) / (2 * h), noise, (2, 4))
    up, down = (_extrapolated(d / h, noise, (1, 2)) for d in (above - here, here - below))
    # One side serves at a kink, and at the edge of the function's domain.
    kinks = np.abs(up[0] - down[0]) > 30 * (up[1] + down[1]) + _KINK * np.abs(up[0])
    upwards = np.isnan(down[0]) | (at[:, [k]] >= 0) & ~np.isnan(up[0])
    values, errors = np.where(kinks | np.isnan(central[0]), np.where(upwards, up, down), central)
    return Slopes(values, errors, kinks)


def _extrapolated(slopes: Array, noise: Array, orders: tuple[int, ...]) -> Array:
    """Richardson's extrapolation and its error, at the step where its neighbour agrees best."""
    for order in orders:
        slopes = slopes[1:] + (slopes[1:] - slopes[:-1]) / (4**order - 1)
    errors = np.abs(np.diff(slopes, axis=0)) + noise[len(orders) : -1]
    errors = np.where(np.isfinite(errors), errors, np.inf)
    # Long steps over a saturating function agree on a slope near 0, but never to many digits.
    shares = np.where(slopes[:-1] != 0, errors / np.abs(slopes[:-1]), np.inf)
    shares = np.where(np.isnan(shares), np.inf, shares)
    choice = np.where(shares.min(axis=0) < _TRUSTED, shares.argmin(axis=0), errors.argmin(axis=0))
    best, error = (np.take_along_axis(a, choice[None], 0)[0] for a in (slopes, errors))
    return np.array([np.where(np.isfinite(error), best, np.nan), error])
