"""Solve the Riccati equation by the fastest route whose answer passes the checks."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.log import logged
from .doubling import doubling
from .equation import GOOD_RESIDUAL, WORST_RESIDUAL, Answer, RiccatiEquation
from .slicot import sb02md, sg02ad
from .stability import is_stable, refuse_unstabilizable
from .two_level import two_level_answers

RiccatiSolver = Callable[[RiccatiEquation], Answer]
ROUTES: dict[str, RiccatiSolver] = {"doubling": doubling, "sb02md": sb02md, "sg02ad": sg02ad}
SOLVERS = ("auto", *ROUTES)

_TWO_LEVELS_FROM = 320  # unknowns; below this, doubling is as fast
# At most this share is coarse. More saves a sweep or two, and costs as much in its own solve.
_COARSE_SHARE = 0.25
# The most that a route holds at once besides the equation, in matrices of the equation's size.
_TWO_LEVEL_MATRICES, _DIRECT_MATRICES = 4, 12
_CORRECTIONS = 2  # Each at best squares the residual, so a third has nothing left to win.


def solve_riccati(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    L: Array | None = None,
    mass: Array | None = None,
    *,
    scales: Array | None = None,
    solver: str = "auto",
    fineness: Array | None = None,
    start: Array | None = None,
    overwrite: bool = False,
) -> tuple[Array, Array]:
    """The stabilizing solution of ``AᵀXM + MᵀXA − (MᵀXB + L) R⁻¹ (MᵀXB + L)ᵀ + Q = 0``.

    M is `mass`, or the identity. Returns ``MᵀXM`` and ``BᵀXM``. `scales` times the unknowns should
    be of like size.

    `fineness` opens the two-level route of "auto". It has a number for each unknown, such that
    those under any bound make a coarser model of the same plant. `start` is a guess at the gain
    ``R⁻¹ (MᵀXB + L)ᵀ`` for that route. Neither changes the answer.

    `overwrite` lets it scale A and Q in place. A route that lacks memory raises `MemoryError`
    before it starts.
    """
    d = np.ones(len(A)) if scales is None else scales
    rows = (d if mass is None else d / np.diag(mass))[:, None]
    root = np.linalg.cholesky(R)
    equation = RiccatiEquation(
        A=_scaled(rows, A, 1 / d, overwrite),
        B=rows * np.linalg.solve(root, B.T).T,
        Q=_scaled(1 / d[:, None], Q, 1 / d, overwrite),
        L=np.zeros(B.shape) if L is None else np.linalg.solve(root, L.T).T / d[:, None],
        mass=None if mass is None else _scaled(rows, mass, 1 / d),
    )
    del A, Q, mass
    with np.errstate(all="ignore"):  # A route that overflows fails its checks.
        if solver != "auto":
            Y = _first_sound_answer(equation, [solver])
        else:
            Y = _fastest_answer(equation, fineness, None if start is None else root.T @ start / d)
    BY = root @ (equation.standard.B.T @ Y) * d
    return _scaled(d[:, None], Y, d, overwrite=True), BY


def reserve(matrices: int, size: int) -> None:
    """Raise `MemoryError` now, and not minutes later, if so many matrices cannot be had.

    Memory that is never written to costs no time.
    """
    np.empty((matrices, size, size))


def _scaled(rows: Array, matrix: Array, columns: Array, overwrite: bool = False) -> Array:
    result = np.multiply(rows, matrix, out=matrix if overwrite else None)
    result *= columns
    return result


def _fastest_answer(
    equation: RiccatiEquation, fineness: Array | None, start: Array | None
) -> Array:
    Y, has_cost = None, equation.Q.any() or equation.L.any()  # Without one, Y is usually zero.
    if has_cost and fineness is not None and len(fineness) >= _TWO_LEVELS_FROM:
        step = logged(f"Riccati equation of size {len(fineness)} by two levels")
        # A coarse model can have unstable modes that the fine has not.
        with suppress(SolveError), step as entry:
            Y = _by_two_levels(equation, fineness, start)
            entry.outcome = "no convergence" if Y is None else "done"
    return _first_sound_answer(equation, list(ROUTES)) if Y is None else Y


def _by_two_levels(equation: RiccatiEquation, fineness: Array, start: Array | None) -> Array | None:
    """The solution, if this route finds it to full accuracy."""
    bound = np.quantile(fineness, _COARSE_SHARE, method="higher")
    coarse = np.flatnonzero((fineness < bound) | (fineness == fineness.min()))
    if 2 * len(coarse) > len(fineness):
        return None
    reserve(_TWO_LEVEL_MATRICES, len(fineness))
    if start is None:
        small = equation.restricted(coarse)
        start = np.zeros(equation.B.T.shape)
        start[:, coarse] = small.feedback(_fastest_answer(small, fineness[coarse], None))
    for Y, proven_stable in two_level_answers(equation, coarse, start):
        if equation.residual(Y)[1] <= GOOD_RESIDUAL and (
            proven_stable or is_stable(equation.closed_loop(Y))
        ):
            return Y
    return None


def _first_sound_answer(equation: RiccatiEquation, names: list[str]) -> Array:
    if not equation.Q.any() and not equation.L.any() and is_stable(equation.standard.A):
        return np.zeros(equation.Q.shape)
    reserve(_DIRECT_MATRICES, len(equation.A))
    faults: list[str] = []
    for name in names:
        try:
            with logged(f"Riccati equation of size {len(equation.A)} by {name}"):
                return _checked(equation, ROUTES[name])
        except np.linalg.LinAlgError as fault:
            faults.append(f"{name}: {fault}")
        # Doubling also fails on a sound problem, when the cost does not see an unstable mode.
        if len(faults) == min(2, len(names)):
            refuse_unstabilizable(equation)
    raise SolveError(
        "No stabilizing solution was found. An undamped mode may carry no weight in Q, or an "
        "unstable one may be all but out of the actuators' reach: add weight or an actuator. "
        f"Otherwise try another resolution or a less extreme R. ({'; '.join(faults)}.)"
    )


def _checked(equation: RiccatiEquation, route: RiccatiSolver) -> Array:
    Y, proven_stable = route(equation)
    Y = _symmetric_part(Y)
    residual, size = equation.residual(Y)
    for _ in range(_CORRECTIONS):
        if not size > GOOD_RESIDUAL:
            break
        # Cheap control makes the equation stiff. Solving for the defect wins the digits back.
        better = _symmetric_part(Y + route(equation.correction(Y, residual)).Y)
        new_residual, new_size = equation.residual(better)
        if not new_size < size / 2:
            break
        Y, residual, size, proven_stable = better, new_residual, new_size, False
    if not size <= WORST_RESIDUAL:
        raise np.linalg.LinAlgError(f"relative residual {size:.0e}")
    del residual
    if not proven_stable and not is_stable(equation.closed_loop(Y)):
        raise np.linalg.LinAlgError("the closed loop is not stable")
    return Y


def _symmetric_part(Y: Array) -> Array:
    result = Y + Y.T
    result /= 2
    return result
