"""The direct solver: three lattices of characteristics, read off as functions and extrapolated."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError
from .._base.progress import progress
from .._base.threads import blas_threads
from .._functions.user import profile
from .._problem.problem import Problem, system_of
from .._system.system import System
from . import norms
from .characteristics import SLIVER, Lattice, Unsettled, integrate
from .flow import Flow, rule
from .interpolation import Interpolant
from .jump_lines import jump_lines
from .junctions import JunctionLayout
from .reference import Reference

_DEFAULT_CELLS = 400  # of the slowest component: about a second
_MIN_CELLS = 20  # on the quickest run, for a triangle of the coarsest lattice to interpolate on
_PRACTICAL_CELLS = 1600  # of all components together: 64 times the default time
_MAX_CELLS = 4000  # of all components together: 1 GB, or 2.3 GB with many components
_MAX_LOCAL_ENTRIES = 3 * 10**6  # cells × n², since n×n coefficients are sampled in every cell
_EXTRAPOLATED = np.array([1, -20, 64]) / 45  # cancels Δ² and Δ⁴ between Δ = 4, 2 and 1
_LESS_SO = np.array([1, -5, 4]) / 3  # the difference of the two that cancel Δ² alone
_BEST_ACCURACY = 1e-12  # the tolerance of the sweeps and of the delta weight
_INSTEAD = "Use a fine Legendre solve as the reference."


def solve_direct(problem: Problem, cells: int | None = None) -> Reference:
    """Solve the Riccati PDE along its characteristics, as an independent check on `solve`.

    Parameters
    ----------
    problem : Problem
        With a diagonal speed, any actuators and reflections, and no delta lines.
    cells : int, optional
        The number of cells for the slowest component; the time grows like its cube. By default
        400, more for a fast coupling or feedback, and fewer for many components. Every
        component needs 20 between any two junctions, and all together may have 4000.

    Returns
    -------
    Reference
        With ``gain(x)``, ``kernel(x1, x2)``, ``cost(z0)``, `taps` and their estimated `accuracy`.

    Raises
    ------
    SolveError
        If the coupling or the optimal feedback is faster than the cells can follow. The message
        says which, and gives a number of cells that is enough if there is a practical one.

    Examples
    --------
    >>> problem = gl.models.single_patch()
    >>> direct = gl.solve_direct(problem, cells=100)
    >>> round(direct.cost(1), 5) == round(gl.solve(problem).cost(1), 5)
    True
    """
    system = system_of(problem)
    if features := system.extensions():
        raise ProblemError(
            f"problem has {' and '.join(features)}, which is beyond the direct solver. It takes "
            f"a diagonal speed with actuators and reflections. {_INSTEAD}"
        )
    stretches = JunctionLayout(system)
    least, practical, most = _cell_limits(stretches)
    if cells is not None and not least <= checks.count("cells", cells) <= most:
        raise ProblemError(
            f"cells is {cells}. The fastest component needs at least {least}, and more than {most} "
            "do not fit in memory. Leave cells out, to have it chosen."
        )
    # Asked first, since a stiff coupling would also hold up the integration of the flow.
    if _coupling_e_folds(system) > _coarsest(most):
        raise SolveError(f"{_too_fast(system, most)} {_INSTEAD}")

    with progress("Solving along characteristics"), blas_threads(0):
        flow = Flow(stretches)
        wanted = cells or min(max(_DEFAULT_CELLS, least), practical)
        enough, coarsest = _first_to_settle(flow, wanted, practical)
        if cells is not None and enough > cells:
            raise SolveError(f"{_too_fast(system, cells)} Raise cells to {enough}.")
        try:
            finer = [integrate(flow, _coarsest(enough) * k) for k in (2, 4)]
        except Unsettled:
            raise SolveError(f"{_too_fast(system, enough)} {_INSTEAD}") from None
    lines = jump_lines(flow)
    return _extrapolated([Interpolant(lattice, lines) for lattice in (coarsest, *finer)], enough)


def _cell_limits(stretches: JunctionLayout) -> tuple[int, int, int]:
    """The fewest cells for the slowest component, the most to choose unasked, and the most."""
    system, shares = stretches.system, stretches.times / stretches.times.sum(axis=0).max()
    in_all = min(_MAX_CELLS, _MAX_LOCAL_ENTRIES // system.n**2)
    least = math.ceil(_MIN_CELLS / shares.min() - SLIVER)
    most = int(in_all / shares.sum() + SLIVER)
    if least > most:
        cause = "too many components" if _MIN_CELLS * system.n > in_all else "speeds too far apart"
        if len(shares) > 1:
            cause += ", or junctions too close together,"
        raise ProblemError(f"problem has {cause} for the direct solver's lattice. {_INSTEAD}")
    return least, int(np.clip(_PRACTICAL_CELLS / shares.sum(), least, most)), most


def _coarsest(cells: int) -> int:
    return math.ceil(cells / 4)


def _first_to_settle(flow: Flow, cells: int, limit: int) -> tuple[int, Lattice]:
    """Double `cells` until the coarsest lattice settles. It takes 1/64 of the finest one's time."""
    while True:
        try:
            return cells, integrate(flow, _coarsest(cells))
        except Unsettled:
            if cells >= limit:
                raise SolveError(f"{_too_fast(flow.system, cells)} {_INSTEAD}") from None
            cells = min(2 * cells, limit)


def _coupling_e_folds(system: System, at_peak_rate: bool = False) -> float:
    """The coupling's rate times the slowest travel time. Sweeps need a cell for each e-fold."""
    x, w = rule(system.coupling.space.edges, 16)
    rates = np.abs(np.linalg.eigvals(system.coupling(x))).max(axis=1)
    rate = rates.max() if at_peak_rate else np.average(rates, weights=w)
    return float(rate * system.travel_times.sum(axis=0).max())


def _too_fast(system: System, cells: int) -> str:
    """Why this many cells do not settle. The sweeps have two rates to follow, and no other."""
    e_folds = _coupling_e_folds(system, at_peak_rate=True)
    if e_folds > _coarsest(cells) / 2:
        return (
            f"The coupling is too fast for the direct solver on {cells} cells: it acts in "
            f"1/{e_folds:.0f} of the travel time."
        )
    return (
        f"The optimal feedback is too fast for the direct solver on {cells} cells: R is too small "
        "against the cost of a deviation, which includes what the coupling makes it grow to."
    )


def _taps(flow: Flow) -> dict[float, ArrayLike]:
    stretches, n = flow.stretches, flow.system.n
    on_z = flow.junctions.taps * stretches.y_per_z
    return {
        float(x): (on_z * (stretches.exits == x)).reshape(len(on_z), -1, n).sum(axis=1)
        for x in np.unique(stretches.exits[on_z.any(axis=0)])
    }


def _extrapolated(levels: list[Interpolant], cells: int) -> Reference:
    """Richardson's extrapolation of the three levels, with a lesser one for its accuracy."""
    system = levels[0].system

    def combined(name: str, weights: Array) -> Callable[..., Array]:
        def function(*arguments: Any) -> Array:
            values = [getattr(level, name)(*arguments) for level in levels]
            return np.tensordot(weights, values, 1)

        return function

    def accuracy(name: str, measure: Callable[..., tuple[float, float]]) -> float:
        best, rough = combined(name, _EXTRAPOLATED), combined(name, _EXTRAPOLATED + _LESS_SO)
        distance, size = measure(rough, best, norms.cells(system.edges, 40))
        return max(norms.relative(distance, size), _BEST_ACCURACY)

    def inside(x: ArrayLike, name: str = "x") -> Array:
        return checks.positions(name, x, system.length)

    def cost(z0: Any, weights: Array = _EXTRAPOLATED) -> float:
        return float(combined("cost", weights)(profile("z0", z0, system.n, system.edges)))

    cost_accuracy = max(norms.relative(abs(cost(1.0, _LESS_SO)), cost(1.0)), _BEST_ACCURACY)
    return Reference(
        gain=lambda x: combined("gain", _EXTRAPOLATED)(inside(x)),
        kernel=lambda x1, x2: combined("kernel", _EXTRAPOLATED)(inside(x1, "x1"), inside(x2, "x2")),
        cost=cost,
        taps=_taps(levels[0].flow),
        name=f"direct solver of the Riccati PDE, {cells} cells",
        accuracy={
            "cost": cost_accuracy,
            "gain": accuracy("gain", norms.gain_norms),
            "kernel": accuracy("kernel", norms.kernel_norms),
        },
    )
