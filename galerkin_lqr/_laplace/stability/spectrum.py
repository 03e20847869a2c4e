"""The poles of a loop on the PDE. A Galerkin model proposes them; the PDE has the last word."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import warn
from ..._discretization.eigenvalues import come_back
from ..._discretization.methods import Legendre, basis_of
from ..._discretization.projection import Projection
from ..response.transfer import Transfer
from . import roots
from .boxes import Box, PoleSearch
from .completeness import without_gaps
from .contour import frequencies
from .loop import PdeLoop

_DOFS, _DEGREES = 240, (6, 40)  # what the model that proposes poles aims at, and its range
_MOST_DOFS = 2500  # Beyond this the degree gives way, since eigenvalues take the cube of it.
_COARSER = 0.75  # the second model's degree, as a share of the first's
_STAYS_PUT = 3e-3  # the share of its size by which a proposal may differ between the two
_LOWEST = 24  # proposals that are kept for being near the origin, besides the rightmost
_TOO_DENSE = 2e-3  # Within this share of a standing rate, the poles are too dense to tell apart.
_NEAR_AXIS = 12  # resonances of a stable loop that are followed to their poles
_SCAN = 400  # steps along the axis, where infinitely many poles are unstable


def poles(loop: PdeLoop) -> Array:
    """Every unstable pole, the lowest few and the least damped, rightmost first."""
    transfer, function, rate = loop.transfer, loop.transfer.log_characteristic, loop.rate
    loop.refuse_too_large()
    if transfer.has_delays or transfer.closed:
        lowest = roots.confirmed(function, proposals(loop), rate, loop.accumulation_points)
        found = without_gaps(loop, completed(loop, lowest), lowest)
    else:  # The poles are those of the lumped states. Only multiple ones need the polish.
        plain = np.linalg.eigvals(loop.system.rates.lumped).astype(complex)
        found = roots.confirmed(function, plain, rate, loop.accumulation_points[:0])
        found = completed(loop, found if len(found) == len(plain) else plain)
    return roots.rightmost_first(found, rate)


def completed(loop: PdeLoop, found: Array) -> Array:
    """With the unstable poles that `found` lacks; for a closed loop, the least damped ones too.

    It takes no Galerkin model.
    """
    verdict, function, rate = loop.verdict, loop.transfer.log_characteristic, loop.rate
    if verdict.cause == "standing part":
        rates = loop.accumulation_points
        return np.append(found, rates[rates.real == rates.real.max()])

    def with_those_from(starts: Array, leftmost: float) -> Array:
        new = roots.searched(function, starts, loop.step, found[:0])
        new = new[_is_apart(loop, new) & (new.real >= leftmost)]
        return np.append(
            found, roots.confirmed(function, new, rate, loop.accumulation_points, found)
        )

    if verdict.cause:
        if (found.real >= loop.edge).any():
            return found
        # The gain may hold down the lower resonances, so the scan goes on past its band.
        top = max(_SCAN * loop.step, 2 * loop.band.fastest)
        line = 1j * frequencies(loop.step / 2, loop.step, top, 4 * _SCAN)
        return with_those_from(roots.dips(line, function(line), _SCAN), loop.edge)
    trace, count = loop.counted[0], int(verdict.unstable)
    if loop.transfer.closed or (found.real >= loop.edge).sum() < count:
        on_axis = trace.points.real == loop.edge
        starts = roots.dips(trace.points[on_axis], trace.logs[on_axis], _NEAR_AXIS + 2 * count)
        found = with_those_from(starts, -rate if loop.transfer.closed else loop.edge)
    box = Box(loop.edge, trace.points.real.max(), 0.0, trace.points.imag.max())
    found = PoleSearch(loop).located(box, count, found)
    if (missing := count - (found.real >= loop.edge).sum()) > 0:
        warn(f"{missing} of the {count} unstable poles could not be located.")
    return found


def proposals(loop: PdeLoop) -> Array:
    """The lowest and the rightmost of the eigenvalues on which two Galerkin models agree."""
    channels = loop.system.layout.channels
    degree = int(np.clip(_DOFS // channels, *_DEGREES))
    degree = max(min(degree, _MOST_DOFS // channels - 1), 1)
    fine, coarse = (model_eigenvalues(loop.transfer, d) for d in (degree, int(_COARSER * degree)))
    allowed = _STAYS_PUT * (np.abs(fine) + loop.rate)
    kept = fine[come_back(fine, coarse, allowed) & _is_apart(loop, fine)]
    if len(kept) <= _LOWEST:
        return kept
    sizes = np.abs(kept)
    # Poles that accumulate at a standing rate must not crowd out the others.
    count = _LOWEST * (1 + bool(loop.accumulation_points.size)) + loop.system.k
    count += min(3 * (loop.system.segments - 1), 2 * _LOWEST)  # Each may be a pool of its own.
    limit = np.sort(sizes)[:count][-1] * (1 + _STAYS_PUT) + _STAYS_PUT * loop.rate
    return kept[(sizes <= limit) | (kept.real >= kept.real[sizes <= limit].max() + loop.rate / 100)]


def _is_apart(loop: PdeLoop, s: Array) -> Array:
    """Whether each s is clear of the standing rates, which fill a curve if they vary along x."""
    return np.asarray(
        (np.abs(s[:, None] - loop.accumulation_points) > loop.accumulation_radii(_TOO_DENSE)).all(
            axis=1
        )
    )


def model_eigenvalues(transfer: Transfer, degree: int) -> Array:
    """Those of the loop on a Legendre model."""
    system, m = transfer.system, transfer.system.m
    model = Projection(system, basis_of(Legendre(max(degree, 1)), system))
    A, B = model.explicit()
    if transfer.closed:
        feedback = transfer.outputs
        A = A - B[:, :m] @ np.linalg.solve(np.eye(m) + feedback.inputs[:, :m], model.rows(feedback))
    return np.linalg.eigvals(A).astype(complex)
