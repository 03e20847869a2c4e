"""Which level of a refinement to return: the finest whose loop is stable on the PDE."""

from dataclasses import replace

import numpy as np

from .._laplace.stability import wording
from .._solution.solution import Refinement, Solution, stability_of
from .estimate import RefinementLevel
from .refinement import Refined

_ADRIFT = 0.3  # an error at which a gain is not converging, so more of the same will not mend it
_UNSTABLE_RUN = 2  # such levels in a row that are unstable, after which refining stops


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
