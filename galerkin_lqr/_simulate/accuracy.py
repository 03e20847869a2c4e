"""How far two runs of one scenario lie apart, and the error that this stands for."""

import math

import numpy as np

from .._base.arrays import Array
from .run import Run

#: The error is taken as this many times the difference from a run at half the resolution. Where a
#: signal jumps, both runs round it off, and differ by only a quarter to a half of their error.
SAFETY = 2.0


def estimated_error(run: Run, coarser: Run) -> float:
    """That of `Run.error`. It is infinite if only one of the two runs stopped early."""
    if bool(run.stopped) != bool(coarser.stopped):
        return math.inf
    on_targets = _difference(run.targets, coarser.targets, *_shared(run.t, coarser.t))
    return max(SAFETY * on_targets, sample_error(run, coarser))


def sample_error(run: Run, coarser: Run) -> float:
    """That of the samples alone. Without sensors the targets stand in, or else the profile."""
    if run.samples:
        times = _shared(run.sample_times, coarser.sample_times)
        return SAFETY * _difference(run.samples, coarser.samples, *times)
    if run.targets:
        return SAFETY * _difference(run.targets, coarser.targets, *_shared(run.t, coarser.t))
    return SAFETY * profile_difference(run, coarser)


def profile_difference(run: Run, coarser: Run) -> float:
    """The largest of any component or lumped state, as a share of its largest deviation.

    That of a component is the root mean square over x, on the cells of the `coarser` run.
    """
    ours, theirs = _shared(run.t, coarser.t)
    weights, shares = coarser.widths / coarser.widths.sum(), []
    for i in range(run.z.shape[2]):
        z = run.z[ours, :, i]
        if len(run.x) != len(coarser.x):
            z = _averaged(z, run.widths, coarser.widths)
        difference = np.sqrt(((z - coarser.z[theirs, :, i]) ** 2 @ weights).max())
        shares.append(share(difference, np.abs(z).max()))
    return max(*shares, _difference(run.lumped, coarser.lumped, ours, theirs))


def cost_difference(run: Run, coarser: Run) -> float:
    return share(abs(run.cost - coarser.cost), run.cost)


def _difference(
    own: dict[str, Array], other: dict[str, Array], ours: Array, theirs: Array
) -> float:
    """The largest of any signal at the shared times, as a share of its largest deviation."""
    gaps = {name: np.abs(own[name][ours] - other[name][theirs]).max() for name in own}
    return max((share(gaps[name], np.abs(own[name]).max()) for name in own), default=0.0)


def _shared(times: Array, others: Array) -> tuple[Array, Array]:
    """The indices in each of the times that both have."""
    return np.intersect1d(times, others, return_indices=True)[1:]


def share(difference: float, size: float) -> float:
    if not math.isfinite(difference):
        return math.inf
    return float(difference / max(size, difference)) if difference else 0.0


def _averaged(z: Array, widths: Array, other_widths: Array) -> Array:
    """Rows of cell averages, on other cells."""
    faces, others = (np.append(0, np.cumsum(w)) for w in (widths, other_widths))
    integrals = [np.interp(others, faces, np.append(0, np.cumsum(row * widths))) for row in z]
    return np.asarray(np.diff(integrals) / other_widths)
