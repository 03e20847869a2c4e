"""Warn of actuators that can have no effect."""

import numpy as np
from scipy.linalg import block_diag

from ..._base.arrays import Array
from ..._base.errors import warn
from ..._system.system import System


def warn_of_ineffective_actuators(system: System) -> None:
    pushed = (system.G.peaks(system.edges).reshape(-1, system.m) != 0) | (system.H != 0)
    read: Array = np.asarray(system.rates.inputs.any(axis=0) | system.targets.inputs.any(axis=0))
    matters = _channels_that_matter(system)
    for j, control in enumerate(system.controls):
        if read[j] or (pushed[:, j] & matters).any():
            continue
        cause = "nothing that it pushes reaches a weighted part of the state"
        fix = "Move it, change its direction or leave it out."
        if control.kind == "input" and not pushed[:, j].any():
            cause, fix = "no reading names it", f"Use s[{control.name!r}] in one, or leave it out."
        elif not pushed[:, j].any():
            cause = "its direction is zero, or it sits where the flow leaves"
        kind = "an Input" if control.kind == "input" else f"a {control.kind} actuator"
        warn(f"actuators[{j}], {kind}, can have no effect: {cause}. {fix}")


def _channels_that_matter(system: System) -> Array:
    """Where nothing can be unstable, only those that reach a weight do."""
    integrated = system.targets.density.peaks(system.edges).any(axis=1)
    weighted = ((system.weighted > 0) | integrated).ravel() | system.targets.leaving.any(axis=0)
    if not system.empties or not weighted.any():
        return np.ones(len(weighted), bool)
    drives = (system.Gamma != 0) | block_diag(*(system.coupling.peaks(system.edges) != 0))
    found = weighted
    while found.any():
        found = drives[found].any(axis=0) & ~weighted
        weighted = weighted | found
    return weighted
