"""One solve at one resolution: project, solve the Riccati equation, and reconstruct."""

from dataclasses import replace

import numpy as np

from .._base.errors import ProblemError, SolveError
from .._base.log import logged
from .._base.progress import progress
from .._base.threads import blas_threads
from .._delta.weight import Delta
from .._discretization.jumps.subtraction import subtract_jumps
from .._discretization.methods import Method, basis_of, count_dofs
from .._discretization.projection import Projection
from .._functions.piecewise import Piecewise
from .._riccati.solver import reserve, solve_riccati
from .._solution.design import CostForm, Design
from .._system.system import System

MAX_DOFS = 6000
#: The peak memory of a solve, in dense dofs × dofs matrices: by two levels, and by doubling.
_LEAST_MATRICES, _MATRICES = 7, 17


class OutOfMemory(ProblemError):
    """A level does not fit in the memory that there is."""


def refuse_oversize(system: System, method: Method, max_dofs: int) -> None:
    dofs = count_dofs(system, method)
    if dofs > max_dofs:
        raise ProblemError(
            f"method {method} has {dofs} unknowns on this problem, over the limit of {max_dofs}. "
            f"It would take up to {_MATRICES * 8 * dofs**2 / 1e9:.3g} GB of memory. Lower the "
            "resolution, or raise max_dofs."
        )


def solve_level(
    system: System,
    delta: Delta,
    method: Method,
    solver: str = "auto",
    near: Design | None = None,
    kinks: Piecewise | None = None,
) -> Design:
    """`near` is a design at another resolution. Starting from its gain only saves time.

    With `kinks`, those and the kernel's jumps are subtracted, even if the gain does not need that.
    """
    dofs = count_dofs(system, method)
    try:
        reserve(_LEAST_MATRICES, dofs)
        with progress("Solving"), logged(f"Solve by {method}, {dofs} unknowns"), blas_threads(dofs):
            return _design(system, delta, method, solver, near, kinks)
    except MemoryError:
        pass  # The traceback would keep the matrices alive.
    raise OutOfMemory(
        f"method {method} has {dofs} unknowns on this problem, which take up to "
        f"{_MATRICES * 8 * dofs**2 / 1e9:.3g} GB of memory, and there is not that much. Lower the "
        "resolution, or use fewer components, actuators or breakpoints."
    )


def _design(
    system: System,
    delta: Delta,
    method: Method,
    solver: str,
    near: Design | None,
    kinks: Piecewise | None,
) -> Design:
    if not method.subtract_delta:
        delta = Delta.none(system)
    model = Projection(system, basis_of(method, system))
    Q, L = model.weights(delta)
    jumps = subtract_jumps(model, delta, kinks)
    Q += jumps.Q
    if delta.taps.any():
        model.A -= model.B @ (delta.taps @ model.leaving)
    start = None if near is None else model.rows(near.feedback.bounded)
    try:
        matrices = model.A, model.B, Q, delta.R, L + jumps.L, model.mass
        Y, BY = solve_riccati(
            *matrices,
            scales=model.norms(),
            solver=solver,
            fineness=model.fineness(),
            start=start,
            overwrite=True,
        )
    except SolveError as error:
        if not system.empties:
            raise
        raise SolveError(
            f"No solution was found with {method}, although one exists, since the state leaves "
            "in finite time. Either the resolution is too low for the growth along the way, or "
            "that growth or the cheapness of control is beyond floating point. Raise the "
            "resolution or R, and check the units of coupling and speed."
        ) from error
    # R̃ gain = cross + Bᵀ Y, in which the cross term is kept exact and not projected.
    force = jumps.force(BY) + delta.cross(system)
    feedback = replace(force.combined(np.linalg.inv(delta.R)), leaving=delta.taps)
    lumped = model.readings(Y[model.distributed :])
    cost = CostForm(delta.p, model.surface(Y), lumped.density, lumped.lumped, delta.has_lines)
    return Design(system, method, feedback, cost)
