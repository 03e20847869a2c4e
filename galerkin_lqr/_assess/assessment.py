"""The verb `assess`, and its result."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import warn
from .._base.progress import progress
from .._control.controller import Controller
from .._control.family import Family
from .._laplace.stability import wording
from .._problem.problem import Problem, system_of
from .._solution.solution import Solution
from .members import findings_of, worst_case
from .report import Findings, report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """A closed loop, judged on the PDE. `assess` makes it. Print it for a report.

    The margins are for a change in all controls together. An unstable loop has none: its gain
    and speed margins are (1, 1), and the others are 0. For a family or a list, each margin is the
    least over the members, and the poles and costs are those of the `worst` one.

    Examples
    --------
    >>> problem = gl.models.recycle()
    >>> assessment = gl.assess(problem, gl.solve(problem))
    >>> assessment.stable, assessment.delay_margin
    (True, 0.0)
    """

    _findings: Findings

    @property
    def stable(self) -> bool:
        """Whether every mode of the closed loop decays."""
        return bool(self._findings.verdict.stable)

    @property
    def poles(self) -> Array:
        """Every unstable one and the lowest few, rightmost first; ``log(z) / dt`` if sampled."""
        return self._findings.poles.copy()

    @property
    def gain_margin(self) -> tuple[float, float]:
        """The factors on the controls between which the loop stays stable."""
        return self._findings.margins.gain

    @property
    def phase_margin(self) -> float:
        """The phase shift that the loop bears, in degrees; 0 if any delay destabilizes it."""
        return self._findings.margins.phase

    @property
    def delay_margin(self) -> float:
        """The delay in the controls that the loop bears; 0 if any delay destabilizes it."""
        return self._findings.margins.delay

    @property
    def speed_margin(self) -> tuple[float, float]:
        """The factors on all wave speeds between which the loop stays stable, from 1/4 to 4."""
        return self._findings.speed_margin

    @property
    def sensitivity_peak(self) -> float:
        """The largest singular value of the sensitivity at the controls; inf if unstable."""
        return self._findings.margins.sensitivity_peak

    @property
    def crossover(self) -> float:
        """The frequency at which the phase margin is read; NaN if there is none."""
        frequency = float(self._findings.margins.phase_frequency)
        return frequency if np.isfinite(frequency) else np.nan

    @property
    def worst(self) -> dict[str, float] | int | None:
        """The constants, or the index, of the member that is unstable or has the worst cost."""
        sweep = self._findings.sweep
        return None if sweep is None else copy(sweep.labels[sweep.worst])

    @property
    def cost(self) -> float | None:
        """A controller's mean running cost, inf if it is unstable; None for a `Solution`."""
        performance = self._findings.performance
        return None if performance is None else performance.cost

    @property
    def rms(self) -> dict[str, float] | None:
        """Under a controller, the rms of each target and control; None for a `Solution`."""
        performance = self._findings.performance
        return None if performance is None else dict(performance.rms)

    def plot(self, *, axes: Any = None) -> "Figure":
        """Draw the loop's gain and phase with the margins, and the poles, on three axes.

        For a family or a list, draw the cost and the stability over the members, on two axes.
        """
        from .._plots.assessment import assessment, sweep

        if self._findings.sweep is not None:
            return sweep(self._findings.sweep, axes)
        return assessment(self._findings, axes)

    def __repr__(self) -> str:
        return f"<Assessment: {wording.stability(self._findings.verdict)}>"

    def __str__(self) -> str:
        return self._report

    @cached_property
    def _report(self) -> str:
        return report(self._findings)


def assess(
    problem: Problem | Family | Sequence[Problem], feedback: Solution | Controller
) -> Assessment:
    """Judge a feedback on the PDE itself: stability, poles, margins and, if sampled, cost.

    Parameters
    ----------
    problem : Problem, Family or list of problems
        The plant. It may differ from the one that the feedback was made for, which is how to try
        a slower flow or a fouled wall. For several, the result is that of the worst case.
    feedback : Solution or Controller

    Returns
    -------
    Assessment

    Raises
    ------
    SolveError
        If the problem is too large or too stiff to be judged. A controller whose loop is stable
        on the Galerkin models gets a partial verdict instead.

    Warns
    -----
    AccuracyWarning
        If the work ran out before all frequencies that could matter were checked.

    Examples
    --------
    >>> solution = gl.solve(gl.models.tank())
    >>> assessment = gl.assess(gl.models.tank(), solution)
    >>> round(assessment.gain_margin[0], 3), round(assessment.phase_margin, 1)
    (0.309, 72.0)
    >>> gl.assess(gl.models.tank(delay=2), solution).stable
    False
    """
    is_one = not isinstance(problem, Family | list | tuple)
    if is_one:
        system_of(problem)  # If the arguments are swapped, the first is named.
    if not isinstance(feedback, Controller):
        checks.instance(
            "feedback", feedback, Solution, "the result of gl.solve, or a gl.Controller"
        )
    with progress("Assessing"):
        findings = findings_of(problem, feedback) if is_one else worst_case(problem, feedback)
    if findings.verdict.stable and np.isfinite(top := findings.verdict.checked_to):
        warn(
            f"The loop is stable up to the frequency {top:.3g}, where the limit on the work was "
            "reached. An unstable pole above that is not ruled out: the plant is very large or "
            "stiff, or its high-frequency modes barely decay. Check the loop with simulate."
        )
    return Assessment(findings)
