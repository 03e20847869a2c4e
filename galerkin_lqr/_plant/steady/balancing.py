"""Another start, for when the search fails from the ones and zeros that stand in for a guess.

In SI units a pressure may be 1e7 and a number density 1e13. The conditions tell such sizes, even
for a constant profile.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._problem.readings.reading import Reading
from ..functions import Functions
from ..start import Start
from ..terms import numbers_of

#: A step changes no quantity by more than e to this power. So many steps span a factor of 1e40.
_LONGEST, _MAX_STEPS = 1.5, 70
#: A relative change for a slope of a few digits, and a step after which a start is close enough.
_NUDGE, _CLOSE = 1e-3, 1e-2
#: A slope under this share of the residual may be round-off, and is taken over a far longer step.
_UNFELT, _LEAP = 1e-9, 1e9


def balanced_start(functions: Functions, start: Start) -> Start | None:
    """What the user did not guess is set so as to balance the lumped states, then the boundary.

    None if that leaves the start as it is.
    """
    n, parts = len(functions.components), functions.parts
    loose = start.unguessed

    def with_sizes(sizes: Array) -> Start:
        def profile(x: Array) -> Array:
            return np.where(loose[:n], sizes[:n], start.profile(x))

        return replace(start, profile=profile, scalars=sizes[n:])

    def balanced(sizes: Array, moved: Array, readings: list[Reading]) -> Array:
        def residual(own: Array) -> Array:
            trial = sizes.copy()
            trial[moved] = own
            lookup = with_sizes(trial).lookup(functions)
            return np.concatenate([numbers_of(reading, lookup) for reading in readings])

        result = sizes.copy()
        if len(moved) and readings:
            result[moved] = _positive_root(residual, sizes[moved])
        return result

    before = np.append(np.ones(n), start.scalars)
    rates = list(parts.lumped.values())
    lumped = np.flatnonzero(loose[n : n + len(rates)])
    sizes = balanced(np.where(loose, 1.0, before), n + lumped, [rates[j] for j in lumped])
    if parts.boundary is not None:
        sizes = balanced(sizes, np.flatnonzero(loose[:n]), [parts.boundary])
    return None if np.array_equal(sizes, before) else with_sizes(sizes)


def _positive_root(residual: Callable[[Array], Array], sizes: Array) -> Array:
    """A rough root, or least-squares fit, by the Gauss-Newton method in the logarithms."""
    usable = sizes
    for _ in range(_MAX_STEPS):
        here = residual(sizes)
        if not np.isfinite(here).all():
            break
        usable, slopes = sizes, np.zeros((len(here), len(sizes)))
        for j, unit in enumerate(np.eye(len(sizes))):
            near, far = ((residual(sizes * (1 + h * unit)) - here) / h for h in (_NUDGE, _LEAP))
            slopes[:, j] = np.where(np.abs(near) > _UNFELT * np.abs(here), near, far)
        slopes = np.where(np.isfinite(slopes), slopes, 0)
        rows = np.abs(slopes).max(axis=1)
        rows[rows == 0] = np.inf
        step = np.linalg.lstsq(slopes / rows[:, None], -here / rows, rcond=_NUDGE**2)[0]
        if np.abs(step).max() < _CLOSE:
            return sizes
        sizes = sizes * np.exp(step.clip(-_LONGEST, _LONGEST))
    # What only ever shrank has its root at zero or below, which tells nothing of its size.
    return np.where(usable < np.exp(-_LONGEST * _MAX_STEPS / 2), 1.0, usable)
