"""The four commands."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import galerkin_lqr as gl

from .._base import checks
from .._base.errors import ProblemError
from .._base.files import csv_bytes
from .._base.text import table
from .._compare.grids import NAMES
from .._compare.text_files import read_table
from .._discretization.methods import Method
from .._files import export
from .._problem.problem import system_of
from .._solution.solution import design_of
from .loading import Model, load_model
from .output import Output


def solve(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    solution = _solution(model, arguments)
    print(solution, flush=True)
    design = design_of(solution)
    solution.save(output.path("solution.npz"))
    for name, content in export.feedback_tables(
        design, export.sample_cells(design).centres
    ).items():
        output.write(f"{name or 'gain'}.csv", content)
    for what in ("gain", "kernel", "spectrum"):
        output.figure(what, solution.plot(what))
    if model.point is not None:
        output.figure("steady_state", model.point.plot())
    output.report()


def study(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    system = system_of(model.problem)
    methods = []
    for name in arguments.method or ("legendre", "supg", "upwind"):
        first = _default_resolution(name, system.segments) // 4
        resolutions = arguments.resolution or [first * 2**level for level in range(4)]
        methods += [_method(name, resolution, arguments.plain) for resolution in resolutions]
    reference = "direct" if arguments.reference == "direct" else None
    result = gl.study(model.problem, methods, reference, arguments.jobs)
    print(result, flush=True)
    result.to_csv(output.path("study.csv"))
    output.figure("study", result.plot())
    output.report()
    if all(level.failure for level in result.levels):
        raise gl.SolveError("Every level failed.")


def compare(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    if arguments.file is not None and not Path(arguments.file).is_file():
        raise ProblemError(f"FILE: there is no file {arguments.file}. Check its name and folder.")
    grid: Any = arguments.grid
    if arguments.file is None and (grid, arguments.order, arguments.variable) != (
        "centres",
        "stacked",
        None,
    ):
        raise ProblemError("--grid, --order and --variable describe a FILE. Give one.")
    if grid not in NAMES and Path(grid).is_file():
        try:
            grid = read_table(Path(grid).read_bytes())[0]
        except ProblemError as error:
            raise ProblemError(f"--grid {grid}: {error}") from None
    solution = _solution(model, arguments)
    if arguments.file is not None:
        options = {"grid": grid, "order": arguments.order, "variable": arguments.variable}
        result = gl.compare(solution, arguments.file, **options)
        print(result)
    else:
        rows = [["method", "gain error", "cost error"]]
        for cells in (25, 50, 100, 200):
            result = gl.compare(solution, gl.solve(model.problem, gl.Upwind(cells)))
            errors = (
                "none" if e is None else f"{e:.1%}" for e in (result.gain_error, result.cost_error)
            )
            rows.append([f"Upwind({cells})", *errors])
        print(f"{table(rows)}\n\nThe last of them in full:\n{result}")
    if result.gain is not None:
        output.figure("compare", result.plot())
        output.report()


def simulate(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    output = Output(arguments, model.name)
    system = system_of(model.problem)
    heights = np.eye(system.n)[0] * (
        1.0 if model.point is None else 0.02 * model.point._steady.scales[0]
    )
    if arguments.upset is not None:
        heights = checks.numbers("--upset", arguments.upset)
        if len(heights) != system.n:
            raise ProblemError(
                f"--upset has {len(heights)} number(s); expected {system.n}: one a component."
            )
    crossing = system.travel_times.sum(axis=0).max()
    t_end = (
        crossing * (1.2 if system.empties else 5) if arguments.t_end is None else arguments.t_end
    )
    limit = None if arguments.limit is None else checks.positive("--limit", arguments.limit)

    def z0(x: float) -> Any:
        return heights * math.sin(math.pi * min(2.5 * x / system.length, 1)) ** 2

    solution = _solution(model, arguments)
    print(repr(solution))
    print(f"Upset: a bump of height {heights.round(10).tolist()} on the first 40% of the length")
    print(f"Predicted optimal cost: {solution.cost(z0):.6g}", flush=True)
    plant = model.problem if model.point is None or arguments.linear else model.point
    options: dict[str, Any] = {"cells": arguments.cells, "limits": limit and (-limit, limit)}
    open_loop, closed = (gl.simulate(plant, law, z0, t_end, **options) for law in (None, solution))
    print(f"\n{open_loop}\n\n{closed}")
    header = ["t", *(f"u{j + 1}" for j in range(system.m)), "cost"]
    rows = np.column_stack([closed.t, closed.u, closed.cost_history]).tolist()
    output.write("controls.csv", csv_bytes(header, rows))
    output.figure("simulation", closed.plot(beside=open_loop))
    output.report()


def _solution(model: Model, arguments: Namespace) -> "gl.Solution":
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


def _method(name: str, resolution: int, plain: bool) -> Method:
    checks.count("--resolution", resolution)
    if name == "upwind":
        return gl.Upwind(resolution)
    if name == "legendre":
        return gl.Legendre(resolution, not plain)
    return gl.SUPG(resolution, 2 if name == "supg2" else 1, not plain)
