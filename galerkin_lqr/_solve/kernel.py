"""The kernel's regular part with its jumps sharp, and its error. Both wait until they are used."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from .._base.errors import SolveError
from .._base.log import logged
from .._base.progress import progress
from .._base.threads import blas_threads
from .._delta.weight import Delta, delta_weight
from .._discretization.jumps.diagonal_kinks import fitted_kinks
from .._discretization.jumps.kernel_steps import ridges_left_out, with_steps
from .._discretization.jumps.subtraction import gain_needs_jumps, has_jumps
from .._discretization.methods import Legendre, at_resolution, basis_of, count_dofs, resolution_of
from .._discretization.projection import Projection
from .._functions.piecewise import Piecewise
from .._functions.space import Space
from .._functions.steps import SteppedSurface
from .._solution.design import Design
from .._system.system import System
from .estimate import ERROR_FLOOR
from .level import solve_level

#: Up to this many unknowns, a level is held against a finer one, which can show what it lacks.
_CHEAP = 250
#: Factors on the distance to the other level. At order ½, the slowest there is, the error of a
#: Legendre series is as large as its distance to the coarser one; at order 1.5 it is 0.38 of it.
_FROM_COARSER_LEGENDRE, _FROM_COARSER, _FROM_FINER = 0.7, 1.0, 1.5
_LEAST_POINTS = 100  # along each side of the rule for the norms
_MOST_VALUES = 4_000_000  # that the rule takes at once


def sharp_kernel(design: Design) -> SteppedSurface:
    """It stays a polynomial where it has no jumps, or where no pointwise kernel exists."""
    system = design.system
    if design.cost.has_lines or not design.method.subtract_delta:
        return SteppedSurface(design.cost.regular)
    with progress("Kernel"):
        delta, kinks = _delta_weight(system), _kinks(design)
        is_subtracted = gain_needs_jumps(system) or not has_jumps(system, delta)
        if not (is_subtracted and kinks.is_zero()):
            design = solve_level(system, delta, design.method, near=design, kinks=kinks)
        return _with_steps(design, delta, kinks)


def kernel_error(design: Design) -> float:
    """The estimated relative L² error of `design.kernel`; infinite if that has no limit."""
    if design.cost.has_lines:
        return math.inf
    delta = _delta_weight(design.system)
    if delta.has_lines or not (design.method.subtract_delta or delta.p.is_zero()):
        return math.inf
    with progress("Kernel's error"), logged("Estimate of the kernel's error") as entry:
        kinks = _kinks(design)
        other, factor = _other_level(design, delta, kinks)
        distance, size = _norms(design, _with_steps(other, delta, kinks))
        error = math.hypot(factor * distance, _unseen_ridges(design, delta))
        error = max(error / (design.kernel_scale(size) or 1.0), ERROR_FLOOR)
        entry.outcome = f"{error:.1e}, against {other.method}"
    return error


@lru_cache(maxsize=1)  # The kernel and its error, and all levels of a study, share it and its rays.
def _delta_weight(system: System) -> Delta:
    return delta_weight(system)


def _kinks(design: Design) -> Piecewise:
    system = design.system
    if isinstance(design.method, Legendre) and design.method.subtract_delta:
        return fitted_kinks(system, design.cost.regular)
    return Piecewise.zero(system.length, (system.n, system.n))


def _with_steps(design: Design, delta: Delta, kinks: Piecewise) -> SteppedSurface:
    """For a design whose jumps and `kinks` were subtracted."""
    system = design.system
    if kinks.is_zero() and not has_jumps(system, delta):
        return SteppedSurface(design.cost.regular)
    with blas_threads(0):
        model = Projection(system, basis_of(design.method, system))
        return with_steps(model, delta, kinks, design.cost.regular)


def _other_level(design: Design, delta: Delta, kinks: Piecewise) -> tuple[Design, float]:
    """A design at another resolution, and the error as a multiple of the distance to it."""
    system, method, resolution = design.system, design.method, resolution_of(design.method)

    coarser = at_resolution(method, max(resolution // 2, 1))
    if design.dofs > _CHEAP and count_dofs(system, coarser) < design.dofs:
        factor = _FROM_COARSER_LEGENDRE if isinstance(method, Legendre) else _FROM_COARSER
        with suppress(SolveError):  # A coarse model can have unstable modes that the PDE does not.
            return solve_level(system, delta, coarser, near=design, kinks=kinks), factor
    least = 1 if isinstance(method, Legendre) else system.segments
    finer = at_resolution(method, 2 * max(resolution, least) + 1)
    return solve_level(system, delta, finer, near=design, kinks=kinks), _FROM_FINER


def _norms(design: Design, other: SteppedSurface) -> tuple[float, float]:
    """The L² distance of the design's kernel from `other`, and its norm, on the user's components.

    The two have nearly the same steps, so a rule that ignores the jumps will do.
    """
    layout, space = design.system.layout, design.cost.regular.space
    extra = 1 + _LEAST_POINTS // len(space.degrees)
    x, w = Space(space.edges, space.degrees + extra).nodes()
    squares = np.zeros(2)
    for rows in np.array_split(np.arange(len(x)), 1 + (len(x) * layout.n) ** 2 // _MOST_VALUES):
        x1 = x[rows, None]
        ours, theirs = design.kernel(x1, x), layout.kernel_on_components(other(x1, x), x1, x)
        squares += [w[rows] @ (f**2).sum(axis=(2, 3)) @ w for f in (ours - theirs, ours)]
    return math.sqrt(squares[0]), math.sqrt(squares[1])


def _unseen_ridges(design: Design, delta: Delta) -> float:
    """The L² norm of the ridges along the diagonal that are too thin to show in any level."""
    system = design.system
    if delta.local.is_zero():
        return 0.0
    x, w = delta.local.space.nodes()
    ridges = ridges_left_out(system, delta.local, x, system.segments * system.n / design.dofs)
    return math.sqrt(w @ (system.layout.kernel_on_components(ridges, x, x) ** 2).sum(axis=(1, 2)))
