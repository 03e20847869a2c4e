"""The poles of a loop on the PDE. A Galerkin model proposes them; the PDE has the last word."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import warn
from .._discretization.methods import Legendre, basis_of
from .._discretization.projection import Projection
from . import roots
from .contour import frequencies, octaves
from .stability import Loop
from .transfer import Transfer

_DOFS, _DEGREES = 240, (6, 40)  # what the model that proposes poles aims at, and its range
_MOST_DOFS = 2500  # Beyond this the degree gives way, since eigenvalues take the cube of it.
_COARSER = 0.75  # the second model's degree, as a share of the first's
_STAYS_PUT = 3e-3  # the share of its size by which a proposal may differ between the two
_LOWEST = (
    24  # proposals that are kept for being near the origin, besides repeated and unstable ones
)
_GATHERED = 2e-3  # Within this share of a standing rate, the poles are too dense to tell apart.
_NEAR_AXIS = 12  # resonances of a stable loop that are followed to their poles
_SCAN = 400  # steps along the axis, where infinitely many poles are unstable
_ROUNDS = 6  # of the search for unstable poles that are still missing


def poles(loop: Loop) -> Array:
    """Every unstable pole, the lowest few and the least damped, rightmost first."""
    function, rate = loop.transfer.log_characteristic, loop.rate
    found = roots.confirmed(function, proposals(loop), rate, loop.gathering)
    if loop.transfer.closed or not loop.verdict.stable:
        found = completed(loop, found)
    return roots.rightmost_first(found, rate)


def completed(loop: Loop, found: Array) -> Array:
    """With the unstable poles that `found` lacks; for a closed loop, the least damped ones too.

    It takes no Galerkin model.
    """
    verdict, function, rate = loop.verdict, loop.transfer.log_characteristic, loop.rate
    if verdict.cause == "standing part":
        return np.append(found, loop.gathering[loop.gathering.real == loop.gathering.real.max()])

    def add(starts: Array, known: Array, stable_too: bool) -> Array:
        new = roots.others(roots.searched(function, starts, loop.step, known), found, rate)
        new = new[_is_apart(loop, new) & (new.real >= (-rate if stable_too else loop.edge))]
        more = roots.confirmed(function, new, rate, np.append(loop.gathering, found))
        return np.append(found, roots.others(more, found, rate))

    def missing() -> float:
        return verdict.unstable - (found.real >= loop.edge).sum()

    if verdict.cause:
        if (found.real >= loop.edge).any():
            return found
        # The gain may hold down the lower resonances, so the scan goes on past its band.
        top = max(_SCAN * loop.step, 2 * loop.band.fastest)
        line = 1j * frequencies(loop.step / 2, loop.step, top, 4 * _SCAN)
        return add(roots.dips(line, function(line), _SCAN), found[:0], False)
    trace = loop.counted[0]
    on_axis = trace.points.real == loop.edge
    if loop.transfer.closed or missing():
        most = _NEAR_AXIS + 2 * int(verdict.unstable)
        starts = roots.dips(trace.points[on_axis], trace.logs[on_axis], most)
        found = add(starts, found[:0], loop.transfer.closed)
    top = trace.points.imag.max()
    for attempt in range(_ROUNDS):
        if missing() <= 0:
            return found
        heights = np.linspace(0, top, _LOWEST * 2**attempt)
        depths = np.random.default_rng(attempt).choice(octaves(loop.step / 4, top), len(heights))
        starts = np.append(octaves(loop.step / 4, top), depths + 1j * heights)
        found = add(starts, found[found.real >= loop.edge], False)
    if missing() > 0:
        warn(f"{missing():g} of the {verdict.unstable:g} unstable poles could not be located.")
    return found


def proposals(loop: Loop) -> Array:
    """The lowest and the rightmost of the eigenvalues on which two Galerkin models agree."""
    channels = loop.system.layout.channels
    degree = int(np.clip(_DOFS // channels, *_DEGREES))
    degree = max(min(degree, _MOST_DOFS // channels - 1), 1)
    fine, coarse = (model_eigenvalues(loop.transfer, d) for d in (degree, int(_COARSER * degree)))
    moves = np.abs(fine[:, None] - coarse).min(axis=1)
    kept = fine[(moves <= _STAYS_PUT * (np.abs(fine) + loop.rate)) & _is_apart(loop, fine)]
    if len(kept) <= _LOWEST:
        return kept
    sizes = np.abs(kept)
    # Poles that gather at a standing rate must not crowd out the others.
    count = _LOWEST * (1 + bool(loop.gathering.size)) + loop.system.k
    count += min(3 * (loop.system.segments - 1), 2 * _LOWEST)  # Each may be a pool of its own.
    limit = np.sort(sizes)[:count][-1] * (1 + _STAYS_PUT) + _STAYS_PUT * loop.rate
    return kept[(sizes <= limit) | (kept.real >= kept.real[sizes <= limit].max() + loop.rate / 100)]


def _is_apart(loop: Loop, s: Array) -> Array:
    """Whether each s is clear of the standing rates, which fill a curve if they vary along x."""
    rates = loop.gathering
    if not rates.size:
        return np.ones(len(s), bool)
    gaps = np.abs(rates[:, None] - rates) + np.diag(np.full(len(rates), np.inf))
    varies = loop.system.E.space.degrees.any() and len(rates) > loop.system.n
    reach = np.maximum(_GATHERED * np.abs(rates), 2 * gaps.min(axis=1) if varies else 0)
    return np.asarray((np.abs(s[:, None] - rates) > reach).all(axis=1))


def model_eigenvalues(transfer: Transfer, degree: int) -> Array:
    """Those of the loop on a Legendre model."""
    system, m = transfer.system, transfer.system.m
    model = Projection(system, basis_of(Legendre(max(degree, 1)), system))
    A, B = model.explicit()
    if transfer.closed:
        feedback = transfer.outputs
        A = A - B[:, :m] @ np.linalg.solve(np.eye(m) + feedback.inputs[:, :m], model.rows(feedback))
    return np.linalg.eigvals(A).astype(complex)
