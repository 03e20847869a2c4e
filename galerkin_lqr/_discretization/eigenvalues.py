"""Whether an eigenvalue is the PDE's or spurious: one of the PDE comes back on another mesh."""

import numpy as np

from .._base.arrays import Array


def counterparts(values: Array, others: Array) -> Array:
    """For each of `values`, the nearest of `others`; infinite if there are none."""
    others = np.append(others, np.inf)
    return np.array([others[np.abs(others - value).argmin()] for value in values], complex)


def come_back(values: Array, others: Array, allowed: Array | float) -> Array:
    """Whether each of `values` has one of `others` within its `allowed` distance."""
    return np.asarray(np.abs(counterparts(values, others) - values) <= allowed)


def separations(values: Array, spectrum: Array, repeated: Array) -> Array:
    """The distance to the origin, or to the next eigenvalue beyond the distance `repeated`.

    That is the scale for `allowed` where spurious eigenvalues lie so densely that some would come
    back by chance.
    """
    gaps = []
    for value, least in zip(values, repeated, strict=True):
        distances = np.abs(spectrum - value)
        gaps.append(distances[distances > least].min(initial=abs(value)))
    return np.array(gaps)
