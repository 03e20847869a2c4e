"""The verb `compare`, and its result."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.text import labelled
from .._functions.user import profile
from .._problem.problem import Coefficient
from .._solution.solution import Solution, design_of
from .._study.norms import relative
from .._study.study import default_profile
from . import measures
from .grids import checked_grid
from .slips import slips
from .sources import imported_result, refuse_unsupported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Errors below the first are called right. Above the second, a slip is looked for.
_RIGHT, _OFF = 1e-3, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How far somebody's result is from a solution.

    `compare` makes it. Print it for a report.

    Attributes
    ----------
    gain_error, cost_error : float or None
        Relative; None where the data cannot give one.
    slips : tuple of str
        The usual mistakes that the data show.
    x : shape (points,)
    gain : shape (points, m, n), or None
        Their gain as a function, at `x`.

    Examples
    --------
    >>> problem = gl.models.single_patch()
    >>> result = gl.compare(gl.solve(problem), gl.solve(problem, gl.Upwind(100)))
    >>> round(result.gain_error, 2), result.gain.shape, result.slips
    (0.26, (100, 1, 1), ())
    """

    gain_error: float | None
    cost_error: float | None
    slips: tuple[str, ...]
    x: Array
    gain: Array | None
    _solution: Solution
    _assumptions: dict[str, str]

    def plot(self, *, axes: Any = None) -> Figure:
        """Draw both gains together.

        Parameters
        ----------
        axes : n Matplotlib axes, optional

        Returns
        -------
        Figure
        """
        from .._plots.gain import gains_compared

        return gains_compared(self._solution, self.x, self.gain, axes)

    def __repr__(self) -> str:
        def verdict(error: float | None, measure: str) -> str:
            if error is None:
                return "cannot be told from these data"
            size = f"{100 * error:.3g}% off" if error > _RIGHT else f"right ({error:.1e})"
            return f"{size}, {self._assumptions[measure]}"

        solution = self._solution
        own = "" if solution.error is None else f", itself within about {solution.error:.0e}"
        return labelled(
            f"Compared with {solution.method}{own}",
            {
                "read as": self._assumptions["read as"],
                "grid": self._assumptions["grid"],
                "gain": verdict(self.gain_error, "gain"),
                "cost": verdict(self.cost_error, "cost"),
                "likely slips": "\n".join(textwrap.fill(slip, 84) for slip in self.slips),
            },
        )


def compare(
    solution: Solution,
    path_or_array: Any,
    *,
    grid: str | ArrayLike = "centres",
    order: str = "stacked",
    variable: str | None = None,
    z0: Coefficient | None = None,
) -> Comparison:
    """Measure a finite-difference P or K against `solution`.

    Parameters
    ----------
    solution : Solution
    path_or_array : array, file name or Solution
        A discrete Riccati matrix P (nN by nN), a discrete gain K (m by nN, with u = -K z), or a
        table of the gain with a column x. Files may be .mat, .npz, .npy, CSV or text.
    grid : "centres", "right", "nodes" or N positions
        Cell centres, right-hand nodes as in the paper, or all nodes, of a uniform grid.
    order : "stacked" or "interleaved"
        Whether K and P run through all points of one component first, or all components.
    variable : str, optional
        Which one to take from a .mat or .npz file. Name a struct's field as "design.K".
        By default K and P, or the only one that fits. For a square array, "K" or "P" says which.
    z0 : number, n numbers, or ``f(x)`` giving either
        The profile whose cost is compared; ``1 + sin(pi x / length)`` by default.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> problem = gl.models.single_patch()
    >>> round(gl.compare(gl.solve(problem), gl.solve(problem, gl.Upwind(100))).gain_error, 2)
    0.26
    """
    design = design_of(solution)
    system = design.system
    refuse_unsupported(system)
    checks.choice("order", order, measures.ORDERS)
    if variable is not None:
        checks.instance("variable", variable, str, "a variable's name")
    start = profile(
        "z0", default_profile(system.length) if z0 is None else z0, system.n, system.edges
    )
    imported = imported_result(path_or_array, system, checked_grid(grid, system.length), variable)
    where = imported.points
    gain, P = measures.in_order(imported, system, order)
    ordered = f", components {order}" if imported.gain is None and system.n > 1 else ""
    assumptions = {
        "read as": imported.what,
        "grid": where.description + ordered,
        "gain": "in L² at the grid's points",
        "cost": "for z0 = 1 + sin(πx / length)" if z0 is None else "for the given z0",
    }

    gain_error = cost = None
    if gain is not None and measures.has_point_values(design):
        gain_error = measures.action_error(design, gain, imported.taps or (), where)
        assumptions["gain"] = "in what the feedback does to smooth profiles"
        if imported.taps is None and solution.gain.taps:
            with_ours = measures.action_error(design, gain, solution.gain.taps, where)
            if with_ours < gain_error:
                gain_error = with_ours
                assumptions["gain"] += ",\nif the solution's taps are added: the table holds none"
    elif gain is not None:
        gain_error = measures.l2_error(design, gain, where)
    if gain_error == np.inf:  # The true feedback is zero, so there is nothing to be relative to.
        gain_error = None
    if P is not None:
        values = start(where.inside)
        cost = float(np.einsum("pi,piqk,qk->", values, P, values, optimize=True))
    elif imported.solution is not None:
        cost = design_of(imported.solution).cost_of(start)
    ours = design.cost_of(start)
    cost_error = None if cost is None or ours == 0 else relative(abs(cost - ours), abs(ours))
    is_off = max(gain_error or 0, cost_error or 0) > _OFF and imported.solution is None
    found = tuple(slips(design, imported, order)) if is_off else ()
    return Comparison(gain_error, cost_error, found, where.x, gain, solution, assumptions)
