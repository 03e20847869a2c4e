"""Tell the PDE's closed-loop poles from the eigenvalues that belong to the mesh."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._delta.weight import delta_weight
from .._discretization.eigenvalues import come_back, counterparts, separations
from .._discretization.methods import Legendre, count_dofs
from .._laplace.stability import roots, spectrum
from .._laplace.stability.loop import Stability
from .._solution.design import Design
from .level import MAX_DOFS, solve_level
from .stability_check import closed_loop, finer_eigenvalues

#: How far a pole may move, as a share of the distance to the next eigenvalue. Low-order methods
#: place even the true poles less well.
_SETTLED, _SETTLED_AT_LOW_ORDER = 1e-3, 1e-2
_REPEATED = 1e-5  # eigenvalues closer than this share of their size are one


def closed_loop_poles(design: Design, verdict: Stability, max_dofs: int | None) -> Array:
    """The discrete loop is always stable, so the PDE's unstable poles are sought on the PDE."""
    poles = design.eigenvalues[_settled(design, max_dofs)]
    if verdict.stable and not (design.cost.has_lines and np.isinf(verdict.checked_to)):
        return poles
    # A gain that imitates a tap has poles that no model of its own degree shows. And eigenvalues
    # of a fast wave can stay put while both models damp the slow one, so each is put to the PDE.
    loop = closed_loop(design)
    if not loop.can_be_checked:
        finer = finer_eigenvalues(loop, design)[0]
        return roots.rightmost_first(np.append(finer[finer.real >= loop.edge], poles), loop.rate)
    poles = roots.confirmed(
        loop.transfer.log_characteristic, poles, loop.rate, loop.accumulation_points
    )
    return roots.rightmost_first(spectrum.completed(loop, poles), loop.rate)


def _settled(design: Design, max_dofs: int | None) -> Array:
    """Which of the eigenvalues come back on another Legendre model."""
    method = _other_method(design, max_dofs or max(MAX_DOFS, design.dofs))
    if isinstance(design.method, Legendre):
        return _come_back(design, method, _SETTLED)
    keep = _come_back(design, method, _SETTLED_AT_LOW_ORDER)
    if keep.any() and method.degree > 1:  # So wide a tolerance is met by chance, but hardly twice.
        keep &= _come_back(design, Legendre(method.degree - 1), _SETTLED_AT_LOW_ORDER)
    return keep


def _come_back(design: Design, method: Legendre, tolerance: float) -> Array:
    """Whether each eigenvalue is one of `method`'s too."""
    system, ours = design.system, design.eigenvalues
    if isinstance(design.method, Legendre) and design.method.subtract_delta:
        others = replace(design, method=method).eigenvalues  # the same gain, on the other model
    else:
        others = solve_level(system, delta_weight(system), method, near=design).eigenvalues
    pairs = (ours, ours), (counterparts(ours, others), others)
    gaps = [separations(values, among, _REPEATED * np.abs(values)) for values, among in pairs]
    return come_back(ours, others, tolerance * np.minimum(*gaps))


def _other_method(design: Design, limit: int) -> Legendre:
    """A finer one if that is quick and fits in `limit`; else the finest that is clearly another."""
    system, method = design.system, design.method
    if isinstance(method, Legendre):
        degrees = [int(1.3 * method.degree) + 5, int(0.75 * method.degree)]
        if not design.has_quick_spectrum:
            degrees.reverse()
        candidates = [Legendre(d, by_length=method.by_length) for d in degrees if d > 0]
    else:
        wanted = min(max(design.dofs // system.layout.channels, 12), 40)
        candidates = [Legendre(degree) for degree in range(wanted, 0, -1)]
    for candidate in candidates:
        if count_dofs(system, candidate) <= limit:
            return candidate
    raise ProblemError(
        f"max_dofs is {limit}, which leaves no room for the second solve that tells the poles from "
        "the mesh's eigenvalues. Solve with a larger max_dofs."
    )
