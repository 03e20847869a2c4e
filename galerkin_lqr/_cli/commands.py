"""The commands on the optimal state feedback: `solve`, `study`, `compare` and `simulate`."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import galerkin_lqr as gl

from .._base import checks
from .._base.errors import ProblemError
from .._base.files import csv_bytes
from .._base.progress import progress
from .._base.text import table
from .._compare.grids import NAMES
from .._compare.sources import refuse_unsupported
from .._discretization.methods import Method, count_dofs
from .._files import export
from .._plots.solution import MOST_COMPONENTS
from .._problem.problem import system_of
from .._solution.solution import design_of
from .._solve.level import MAX_DOFS
from .._system.system import System
from .._tables.text_files import read_table
from . import scenario
from .loading import LoadedModel, load_model
from .output import Output

_UPWIND_CELLS = (25, 50, 100, 200)  # of the grids that `compare` takes without a file
_STUDIED_DOFS = 2000  # the most in a level that the user did not ask for
_SIMULATED_CELLS = 200
_EXPENSIVE_CELLS = 100  # for a nonlinear system, each of whose steps has to solve its conditions
#: A run of more crossing times than this may be left to choose its own cells.
_LONG_RUN = 10


def solve(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    solution = _solution(model, arguments)
    with progress("Checking"):
        summary = str(solution)
    print(summary, flush=True)
    design = design_of(solution)
    with progress("Saving"):
        solution.save(output.path("solution.npz"))
        tables = export.feedback_tables(design, export.sample_cells(design).centres)
        for name, content in tables.items():
            output.write(f"{name or 'gain'}.csv", content)
    drawings: dict[str, Any] = {
        what: partial(solution.plot, what) for what in ("gain", "kernel", "spectrum")
    }
    if design.system.n > MOST_COMPONENTS:
        del drawings["kernel"]
        print(f"\nThe kernel is not drawn for more than {MOST_COMPONENTS} components.")
    if model.point is not None:
        drawings["steady_state"] = model.point.plot
    output.figures(drawings)
    output.report()


def study(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    system = system_of(model.problem)
    methods = []
    for name in arguments.method or ("legendre", "supg", "upwind"):
        resolutions = arguments.resolution or _default_series(name, system)
        methods += [_method(name, resolution, arguments.plain) for resolution in resolutions]
    reference = "direct" if arguments.reference == "direct" else None
    result = gl.study(model.problem, methods, reference, arguments.jobs)
    print(result, flush=True)
    result.to_csv(output.path("study.csv"))
    output.figures({"study": result.plot})
    output.report()
    if all(level.failure for level in result.levels):
        raise gl.SolveError("Every level failed.")


def compare(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    refuse_unsupported(system_of(model.problem))
    output = Output(arguments, model.name)
    if arguments.file is not None and not Path(arguments.file).is_file():
        raise ProblemError(f"FILE: there is no file {arguments.file}. Check its name and folder.")
    grid: Any = arguments.grid
    is_described = (grid, arguments.order, arguments.variable) != ("centres", "stacked", None)
    if arguments.file is None and is_described:
        raise ProblemError("--grid, --order and --variable describe a FILE. Give one.")
    if grid not in NAMES and Path(grid).is_file():
        try:
            grid = read_table(Path(grid).read_bytes())[0]
        except ProblemError as error:
            raise ProblemError(f"--grid {grid}: {error}") from None
    solution = _solution(model, arguments)
    if arguments.file is not None:
        options = {"grid": grid, "order": arguments.order, "variable": arguments.variable}
        with progress("Comparing"):
            result = gl.compare(solution, arguments.file, **options)
        print(result)
    else:
        result = _against_upwind(model, solution)
    if result.gain is not None:
        output.figures({"compare": result.plot})
        output.report()


def _against_upwind(model: LoadedModel, solution: "gl.Solution") -> "gl.Comparison":
    """Print the errors of several grids, and return the comparison of the finest."""
    system, rows = system_of(model.problem), [["method", "gain error", "cost error"]]
    # With many components the finer grids are too large. If all are, the first says so.
    fitting = [cells for cells in _UPWIND_CELLS if count_dofs(system, gl.Upwind(cells)) <= MAX_DOFS]
    grids = fitting or _UPWIND_CELLS[:1]
    with progress("Comparing", len(grids)) as bar:
        for cells in grids:
            result = gl.compare(solution, gl.solve(model.problem, gl.Upwind(cells)))
            errors = result.gain_error, result.cost_error
            rows.append(
                [f"Upwind({cells})", *("none" if e is None else f"{e:.1%}" for e in errors)]
            )
            bar.update()
    print(f"{table(rows)}\n\nThe last of them in full:\n{result}")
    return result


def simulate(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    system = system_of(model.problem)
    heights = scenario.heights(model, arguments.upset)
    z0 = scenario.bump(heights, system.length)
    t_end = None if arguments.t_end is None else checks.positive("--t-end", arguments.t_end)
    cells = None if arguments.cells is None else checks.count("--cells", arguments.cells)
    limit = None if arguments.limit is None else checks.positive("--limit", arguments.limit)

    solution = _solution(model, arguments)
    print(repr(solution))
    shown = [float(f"{height:.6g}") for height in heights]
    print(f"Upset: a bump of height {shown} on the first {scenario.BUMP_WIDTH:.0%} of the length")
    print(f"Predicted optimal cost: {solution.cost(z0):.6g}", flush=True)
    if t_end is None:
        with progress("Finding the settling time"):
            t_end = scenario.duration(model.problem, solution, z0)
    is_long = system.has_slow_modes and t_end > _LONG_RUN * system.crossing_time
    plant = model.problem if model.point is None or arguments.linear else model.point
    if cells is None and not is_long:
        is_expensive = plant is model.point and system.has_slow_modes
        cells = _EXPENSIVE_CELLS if is_expensive else _SIMULATED_CELLS
    options: dict[str, Any] = {"cells": cells, "limits": limit and (-limit, limit)}
    closed = gl.simulate(plant, solution, z0, t_end, **options)
    # With no feedback at all, a plant would be charged other weights than the closed loop is.
    open_loop = gl.simulate(plant, solution, z0, t_end, feedback_scale=0, **options)
    print(f"\n{open_loop}\n\n{closed}")
    header = ["t", *(f"u{j + 1}" for j in range(system.m)), "cost"]
    rows = np.column_stack([closed.t, closed.u, closed.cost_history]).tolist()
    output.write("controls.csv", csv_bytes(header, rows))
    output.figures({"simulation": partial(closed.plot, beside=open_loop)})
    output.report()


def _solution(model: LoadedModel, arguments: Namespace) -> "gl.Solution":
    method = None
    if arguments.method or arguments.plain or arguments.resolution is not None:
        name, resolution = arguments.method or "legendre", arguments.resolution
        if resolution is None:
            resolution = _default_resolution(name, system_of(model.problem).segments)
        method = _method(name, resolution, arguments.plain)
    options = {"tol": arguments.tol, "solver": arguments.solver, "max_dofs": arguments.max_dofs}
    return gl.solve(model.problem, method, **options)


def _default_resolution(name: str, segments: int) -> int:
    return {"legendre": 16, "supg": 24 * segments, "supg2": 12 * segments, "upwind": 100}[name]


def _default_series(name: str, system: System) -> list[int]:
    """Four doubling resolutions, less those that would take minutes; but two, for an order."""
    series = [_default_resolution(name, system.segments) // 4 * 2**level for level in range(4)]
    quick = [r for r in series if count_dofs(system, _method(name, r, False)) <= _STUDIED_DOFS]
    return series[: max(len(quick), 2)]


def _method(name: str, resolution: int, plain: bool) -> Method:
    checks.count("--resolution", resolution)
    if name == "upwind":
        return gl.Upwind(resolution)
    if name == "legendre":
        return gl.Legendre(resolution, not plain)
    return gl.SUPG(resolution, 2 if name == "supg2" else 1, not plain)
