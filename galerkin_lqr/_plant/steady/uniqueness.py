"""Whether a steady state with a singular Jacobian has others next to it."""

from dataclasses import replace

import numpy as np

from . import diagnosis
from .collocation import Homotopy
from .first_iterate import natural_sizes
from .newton import EXACT, TOLERANCE, Iterate, Linearized, newton, unguarded

#: A steady state is displaced by this share of its size, and has to return to within the second.
_DISPLACEMENT, _RETURNED = 0.1, 1e-4
#: Newton's method leaves a double root at zero with about the square root of its tolerance.
_NEARLY_ZERO = 1e-5


def isolated(found: Iterate) -> Iterate:
    """`found`, if it is the only steady state in its neighbourhood.

    A singular Jacobian leaves that open: under the friction ``Q |Q|`` a pipe between equal heads
    has one steady state, at a double root. So Newton's method is asked to find its way back.
    """
    found = _exact_zeros(found)
    linear = Linearized(found, Homotopy())
    if not linear.singular:
        return found
    found = replace(found, floors=np.maximum(found.floors, natural_sizes(found)))
    linear, peaks = Linearized(found, Homotopy()), found.mesh.peaks
    push = linear.null_vector * _DISPLACEMENT / (peaks(linear.null_vector) / found.scales).max()
    back = newton(replace(found, u=found.u + push), Homotopy(), TOLERANCE, unguarded)
    if back.solved and (peaks(back.u - found.u) / found.scales).max() < _RETURNED:
        return found
    raise diagnosis.not_unique(found, back.u - found.u if back.solved else push)


def _exact_zeros(found: Iterate) -> Iterate:
    """Without the remains of a double root at zero, which would pass for friction."""
    mesh = found.mesh
    faint = mesh.peaks(found.u) < _NEARLY_ZERO * found.start_sizes
    if not np.any(faint & (mesh.peaks(found.u) > 0)):
        return found
    zeroed = replace(found, u=np.where(mesh.unknown & (mesh.spread(faint) > 0), 0.0, found.u))
    rows = Linearized(found, Homotopy()).rows
    before, after = (
        np.abs(mesh.residual(other.u, found.scales, Homotopy()) / rows).max()
        for other in (found, zeroed)
    )
    return zeroed if after <= max(before, EXACT) else found
