"""The verb `solve`, and its choice of the finest level whose loop is stable on the PDE."""

from dataclasses import replace

import numpy as np

from .._base import checks
from .._base.errors import ProblemError, warn
from .._delta.weight import Delta, delta_weight
from .._discretization.methods import Method, checked_method
from .._laplace.stability import wording
from .._problem.problem import Problem, system_of
from .._riccati.solver import SOLVERS
from .._solution.feedback import OFF_DIAGONAL_DELTAS
from .._solution.solution import Refinement, Solution, design_of, stability_of
from .._system.system import System
from .estimate import RefinementLevel
from .level import MAX_DOFS, refuse_oversize, solve_level
from .refinement import Refined, refine

_DEFAULT_TOL = 1e-4
_CLOSE = 0.1  # Speeds within this share of each other give the kernel a thin ridge.
_ADRIFT = 0.3  # an error at which a gain is not converging, so more of the same will not mend it
_UNSTABLE_RUN = 2  # such levels in a row that are unstable, after which refining stops


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    tol: float | None = None,
    solver: str = "auto",
    max_dofs: int | None = None,
) -> Solution:
    """Find the optimal feedback and the kernel of the optimal cost.

    Parameters
    ----------
    problem : Problem
    method : `Legendre`, `SUPG` or `Upwind`, optional
        A fixed discretization. Without one, the Legendre degree is raised until `tol` is met.
    tol : float, optional
        The bound on the gain's estimated relative L2 error; 1e-4 by default.
    solver : {"auto", "doubling", "sb02md", "sg02ad"}
        The Riccati solver. "auto" tries the others in this order, until an answer has a small
        residual and a stable closed loop.
    max_dofs : int, optional
        The limit on the unknowns: 6000 by default for a fixed method. Refinement stops by default
        at 2000, or at 24 for each component and segment if that is more, up to 6000.

    Returns
    -------
    Solution

    Raises
    ------
    SolveError
        If no stabilizing solution exists or none was found.

    Warns
    -----
    AccuracyWarning
        If the loop is unstable on the PDE, if `tol` is not reached, or if the kernel has delta
        lines off its diagonal. Refinement returns the best level that is stable on the PDE.

    Examples
    --------
    >>> gl.solve(gl.models.single_patch(), gl.Legendre(16)).gain(0.25).round(5)
    array([[4.26658]])
    """
    system = system_of(problem)
    checks.choice("solver", solver, SOLVERS)
    if max_dofs is not None:
        max_dofs = checks.count("max_dofs", max_dofs)
    if method is not None:
        refuse_oversize(system, checked_method("method", method), max_dofs or MAX_DOFS)
        if tol is not None:
            raise ProblemError("tol was given with a fixed method, which cannot refine. Give one.")
    tol = _DEFAULT_TOL if tol is None else checks.positive("tol", tol)
    # The plain methods need this too: it is what tells a loop that cannot be stabilized.
    delta = delta_weight(system)
    if method is None:
        choice = LevelSelection(tol, max_dofs)
        refined = refine(system, delta, tol, solver, max_dofs, choice.objection)
        solution, notes = choice.best(refined)
        if notes and stability_of(solution).stable:
            notes[-1] += _close_speeds(system, delta)
    else:
        design = solve_level(system, delta, method, solver)
        solution, notes = Solution(design, None, Refinement(None, max_dofs)), []
        if not (verdict := stability_of(solution)).stable:
            notes.append(
                f"The loop is unstable on the PDE, although it is stable on the model of {method}: "
                f"{wording.why_unstable(verdict)}. Do not use this feedback. With no method, solve "
                "returns the best level that is stable."
            )
    has_lines, verdict = design_of(solution).cost.has_lines, stability_of(solution)
    if has_lines:
        notes.append(OFF_DIAGONAL_DELTAS)
    # Above a band that was checked, only a gain that does not converge can ring.
    is_unproven = bool(notes) or not (verdict.checked_to or system.empties)
    if verdict.stable and np.isfinite(verdict.checked_to) and is_unproven:
        notes.append(f"On the PDE, the loop is {wording.stability(verdict)}.")
    if notes:
        warn(" ".join(notes))
    return solution


def _close_speeds(system: System, delta: Delta) -> str:
    """A hint, only where two waves go the same way at nearly one speed and the cost ties them."""
    speeds = system.speed.averages(system.edges)[..., None]
    close = (np.abs(speeds - speeds.mT) < _CLOSE * np.abs(speeds)) & ~system.same_speed
    if (close & (delta.local.peaks(system.edges) > 0)).any():
        return " Speeds that are close but not equal converge slowly."
    return ""


class LevelSelection:
    def __init__(self, tol: float, max_dofs: int | None) -> None:
        self.tol, self.max_dofs = tol, max_dofs
        self._solutions: dict[RefinementLevel, Solution] = {}

    def objection(self, levels: list[RefinementLevel]) -> str | None:
        """A gain that imitates a tap rings ever more as the degree rises, and may not recover."""
        run, before = levels[-_UNSTABLE_RUN:], levels[:-_UNSTABLE_RUN]
        if not all(level.design.cost.has_lines and level.error > _ADRIFT for level in run):
            return None
        if before and not any(map(self._is_stable, run)) and any(map(self._is_stable, before)):
            return "higher degrees make the loop unstable on the PDE"
        return None

    def best(self, refined: Refined) -> tuple[Solution, list[str]]:
        """The finest stable level, or else the finest; and what the user must be told."""
        last = refined.levels[-1]
        if refined.shortfall:
            finest, notes = self._solution(last), [self._shortfall(last, refined.shortfall)]
        else:
            finest, notes = Solution(last.design, last.error, Refinement(None, self.max_dofs)), []
        if stability_of(finest).stable:
            return finest, notes
        if stable := next(filter(self._is_stable, refined.levels[-2::-1]), None):
            level = replace(stable, error=_error_beside(stable, last))
            cause = (
                f"every degree tried above {level.degree} gives a loop that is unstable on the "
                "PDE, so this is the best stable one"
            )
            return self._solution(level), [self._shortfall(level, cause)]
        degrees = ", ".join(str(level.degree) for level in refined.levels)
        remedies = "R" if last.design.cost.has_lines else "R or max_dofs"
        plainly = (
            f"The loop is unstable on the PDE at every degree tried ({degrees}): in this one, "
            f"{wording.why_unstable(stability_of(finest))}. Do not use this feedback. Raise "
            f"{remedies}, or give the plant more damping."
        )
        return finest, [plainly, *notes]

    def _is_stable(self, level: RefinementLevel) -> bool:
        return stability_of(self._solution(level)).stable

    def _solution(self, level: RefinementLevel) -> Solution:
        """As a result that is short of the tolerance. It is kept, since it keeps its verdict."""
        refinement = Refinement(level.control_error, self.max_dofs)
        return self._solutions.setdefault(level, Solution(level.design, level.error, refinement))

    def _shortfall(self, level: RefinementLevel, cause: str) -> str:
        error, controls = level.error, level.control_error
        text = f"The gain's estimated error is {error:.1e}, short of tol = {self.tol:g}: {cause}."
        if np.isfinite(controls):
            text += f" The controls for smooth profiles are accurate to about {controls:.1e}."
        return text


def _error_beside(level: RefinementLevel, finest: RefinementLevel) -> float:
    """A coarser level's error. A finer one tells more about it than those before it could."""
    ours, theirs = level.design.gain, finest.design.gain
    distance = (ours - theirs).norm() / (theirs.norm() or 1.0)
    if np.isfinite(level.error):
        return max(level.error, finest.error, distance)
    return distance + finest.error
