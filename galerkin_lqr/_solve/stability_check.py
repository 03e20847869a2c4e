"""Whether a design's loop is stable on the PDE: by a cheap argument if one holds, else by a check.

For the true optimum ``u = −K* z`` and any other feedback K, the optimal cost V obeys

    dV/dt = −zᵀ Q z − uᵀ R u + |(K − K*) z|²_R

So the loop is stable if the gain's error is under 1, from the norm of Q to that of R. A design on a
smooth problem is orders of magnitude inside that bound.
"""

import numpy as np

from .._base.arrays import Array
from .._base.log import LOG
from .._base.progress import progress
from .._base.threads import blas_threads
from .._discretization.methods import Legendre, at_resolution, basis_of, resolution_of
from .._functions.piecewise import Piecewise
from .._functions.space import quadrature
from .._laplace.response.transfer import Transfer
from .._laplace.stability import spectrum
from .._laplace.stability.loop import PdeLoop, Stability
from .._solution.design import Design

_SAFETY = 20  # on the gain's error, which is only estimated
#: What the gain has beyond this part of the resolution stands for its error: from this degree on,
#: or from so many elements to a segment.
_KEPT, _LEAST_DEGREE, _LEAST_ELEMENTS = 0.6, 3, 8
_WORK = 3e10  # floating-point operations that a solve may spend on the sweep: a few seconds
_HALVINGS = 60  # of a cell, likewise. A stiffer coupling could hold a solve up for minutes.
_FINER, _MOST_DOFS = 2, 1500  # the model that stands in for it: a factor on the unknowns, a limit
_DEFINITE = 1e-9  # the least eigenvalue of Q, as a share of the largest, that still weighs a state


def closed_loop(design: Design) -> PdeLoop:
    return PdeLoop(Transfer(design.system, design.feedback, closed=True, halvings=_HALVINGS), _WORK)


def checked_stability(design: Design, error: float | None) -> Stability:
    """`error` is the gain's estimated relative error, if there is one."""
    is_near = _is_near_the_optimum(design, error or 0.0)
    if is_near and not design.feedback.leaving.any():
        LOG.info("Stability on the PDE by the Lyapunov argument: stable")
        return Stability(0)
    with progress("Checking the loop on the PDE"), blas_threads(0):
        loop = closed_loop(design)
        if is_near and loop.short.decay():
            return Stability(0, fragile=not loop.short.survive_delay)
        if loop.can_be_checked:
            return loop.verdict
        LOG.info("Stability on the PDE: too large, so the eigenvalues of a finer model decide")
        values, band = finer_eigenvalues(loop, design)
        unstable = int((values.real >= loop.edge).sum())
        return Stability(unstable, fragile=not loop.short.survive_delay, checked_to=band)


def finer_eigenvalues(loop: PdeLoop, design: Design) -> tuple[Array, float]:
    """In place of a sweep that would take too long; with the frequency up to which they hold."""
    system, channels = design.system, design.system.layout.channels
    own = design.dofs // channels
    degree = min(_FINER * own, _MOST_DOFS // channels) - 1
    if degree < own:
        return np.zeros(0), 0.0
    # A Legendre model follows a delay up to about this frequency, and damps all beyond.
    return spectrum.model_eigenvalues(loop.transfer, degree), 2 * degree / system.travel_times.max()


def _is_near_the_optimum(design: Design, error: float) -> bool:
    system, method, gain = design.system, design.method, design.feedback.density
    # With a way back, the plant may have an unstable mode above all that the model resolves, and
    # the gain would look converged without it.
    if not system.empties or design.cost.has_lines or system.Q_kernel is not None:
        return False
    is_legendre = isinstance(method, Legendre)
    least = _LEAST_DEGREE if is_legendre else _LEAST_ELEMENTS * system.segments
    if not method.subtract_delta or resolution_of(method) < least:
        return False
    x, weights = quadrature(gain.space, gain.space, system.Q.space)
    Q = system.Q(x[:1] if system.Q.space.size == 1 else x) / np.outer(system.scales, system.scales)
    values = np.linalg.eigvalsh(Q)
    if values.min() <= _DEFINITE * values.max():
        return False
    left, right = np.linalg.cholesky(system.R).T, np.linalg.inv(np.linalg.cholesky(Q)).mT

    def size(f: Piecewise) -> float:
        return float(np.sqrt(weights @ ((left @ (f(x) / system.scales) @ right) ** 2).sum((1, 2))))

    coarse = basis_of(at_resolution(method, int(_KEPT * resolution_of(method))), system).space
    tail = gain - Piecewise(coarse, gain.moments(coarse))
    return _SAFETY * max(size(tail), error * size(gain)) < 1
