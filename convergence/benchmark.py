"""Speed and memory, with the peers in the same run: the tables of docs/performance.md.

Needs python-control.
"""

import control
import matplotlib.pyplot as plt
import numpy as np
from common import options
from measuring import Stopwatch, gain_error, table, upwind_matrices
from scipy.linalg import solve_continuous_are

import galerkin_lqr as gl

arguments = options(__doc__)
quick = arguments.quick
watch = Stopwatch(budget=0 if quick else 1.0)
reactor, cheap = gl.models.reactor(), gl.models.reactor(R=0.01)


def error_against_time():
    """Draws the figure too. Returns the recipe's time on its finest grid."""
    exact = gl.solve(reactor, gl.Legendre(24 if quick else 120))
    few = slice(2 if quick else None)
    ours = {
        "Legendre": [{"method": gl.Legendre(d)} for d in (4, 8, 16, 32, 64)][few],
        "SUPG": [{"method": gl.SUPG(e)} for e in (20, 40, 80, 160, 320)][few],
        "solve(tol=…)": [{"tol": tol} for tol in (1e-3, 1e-4, 1e-5)][few],
    }
    curves = {name: {} for name in (*ours, "upwind + lqr")}
    for name, settings in ours.items():
        for setting in settings:
            solution, seconds = watch.time(gl.solve, reactor, **setting)
            label = setting.get("method") or f"tol={setting['tol']:.0e}".replace("-0", "-")
            curves[name][f"`{label}`"] = seconds, gain_error(exact, solution)
    for cells in (25, 50, 100, 200, 400)[few]:
        (K, _, _), seconds = watch.time(control.lqr, *upwind_matrices(reactor, cells))
        curves["upwind + lqr"][f"upwind and `lqr`, {cells} cells"] = seconds, gain_error(exact, K)
    draw(curves)

    points = {label: point for curve in curves.values() for label, point in curve.items()}
    coarse, fine = (25, 50) if quick else (100, 400)
    recipe = {cells: f"upwind and `lqr`, {cells} cells" for cells in (coarse, fine)}
    against = {"`Legendre(8)`": coarse, f"`SUPG({40 if quick else 160})`": fine, "`tol=1e-4`": fine}
    rows = []
    for label in (*recipe.values(), *against):
        (seconds, error), cells = points[label], against.get(label)
        share = (
            f"{seconds / points[recipe[cells]][0]:.2f} of that on {cells} cells" if cells else ""
        )
        rows.append((label, f"{error:.1e}", f"{seconds:.3f}", share))
    table(
        "Error against time", ("Work", "Gain error", "Seconds", "Share of the recipe's time"), rows
    )
    return points[recipe[fine]][0]


def draw(curves):
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for name, curve in curves.items():
        ax.loglog(*zip(*curve.values(), strict=True), "o-", label=name)
    ax.set(xlabel="seconds", ylabel="gain error (relative, L²)", title="reactor")
    ax.legend(frameon=False)
    ax.grid(alpha=0.3)
    figure.savefig(arguments.out / "benchmark.png", dpi=90)


def tuning(recipe_seconds):
    work = {
        "`tol=1e-6`": (reactor, 1e-6),
        "R = 0.01": (cheap, None),
        "50 patches": (gl.models.reactor(patches=50), None),
    }
    if quick:
        work = {"`tol=1e-3`": (reactor, 1e-3)}
    rows = []
    for label, (problem, tol) in work.items():
        solution, seconds = watch.time(gl.solve, problem, tol=tol)
        figures = f"{solution.error:.1e}", f"{seconds:.2f}", f"{seconds / recipe_seconds:.2f}"
        rows.append((label, solution.dofs, *figures))
    heads = "Reactor with", "Unknowns", "Estimated error", "Seconds", "Share of the recipe's time"
    table("More digits, cheaper control, more actuators", heads, rows)


def riccati_solvers():
    every = ("auto", "doubling", "sb02md", "sg02ad", "SciPy")
    # The slow solvers would take minutes on the larger models.
    work = [
        ("reactor", reactor, 19, every),
        ("reactor", reactor, 39, every),
        ("reactor", reactor, 79, every[:3]),
        ("reactor, R = 0.01", cheap, 149, every[:2]),
        ("`exchanger`, two-way", gl.models.exchanger(), 299, every[:2]),
    ]
    rows = []
    for label, problem, degree, solvers in [("reactor", reactor, 4, every)] if quick else work:
        method, times = gl.Legendre(degree), {}
        for solver in solvers:
            if solver != "SciPy":
                solution, times[solver] = watch.time(gl.solve, problem, method, solver=solver)
                continue
            # SciPy gets the same model with the plain weight, and is spared the assembly.
            model = solution.to_statespace()
            weights = np.eye(model.nstates), np.eye(model.ninputs)
            times[solver] = watch.time(solve_continuous_are, model.A, model.B, *weights)[1]
        cells = [
            f"{times[name]:.2f} ({times[name] / times['auto']:.1f})" if name in times else ""
            for name in every[1:]
        ]
        rows.append((label, solution.dofs, f"{times['auto']:.2f}", *cells))
    heads = ("Plant", "Unknowns", *(f'`"{name}"`' for name in every[:-1]), "SciPy")
    table("The Riccati solvers", heads, rows)


def many_patches():
    patches, most, cells = (10, 20, 40) if quick else (50, 500, 500)
    problem = gl.models.reactor(patches=patches)
    exact = gl.solve(problem, gl.Legendre(6 if quick else 24))
    work = {
        "`Legendre(3)`": (gl.solve, problem, gl.Legendre(3)),
        "default tolerance": (gl.solve, problem, None),
        f"upwind and `lqr`, {cells} cells": (control.lqr, *upwind_matrices(problem, cells)),
    }
    rows = []
    for label, call in work.items():
        result, *costs = watch.time_and_memory(*call)
        ours = isinstance(result, gl.Solution)
        error = gain_error(exact, result if ours else result[0])
        rows.append((patches, label, result.dofs if ours else 2 * cells, f"{error:.1e}", *costs))
    call = gl.solve, gl.models.reactor(patches=most), gl.Legendre(3)
    solution, *costs = watch.time_and_memory(*call)
    rows.append((most, "`Legendre(3)`", solution.dofs, "", *costs))
    table("Many patches", ("Patches", "Work", "Unknowns", "Gain error", "Seconds", "MB"), rows)


def chain(species, fastest):
    """Each species turns into the next. A patch feeds the first."""
    rates = np.linspace(1, 2, species)
    rates[1] = fastest
    coupling = np.diag(-rates) + np.diag(rates[:-1], -1)
    feed = gl.Patch(0, 1, np.eye(species)[0])
    return gl.Problem(speed=np.ones(species), coupling=coupling, actuators=[feed], R=0.1)


def many_species():
    work = [(30, 1, 8), (30, 1e5, 8), (100, 1, 8), (100, 1, None)]
    rows = []
    for species, fastest, degree in [(6, 1, 8)] if quick else work:
        method = degree and gl.Legendre(degree)
        solution, *costs = watch.time_and_memory(gl.solve, chain(species, fastest), method)
        label = f"`{method}`" if method else "default tolerance"
        label += ", one reaction 1e5 times as fast" * (fastest > 1)
        rows.append((species, label, solution.dofs, *costs))
    table("Many species", ("Species", "Work", "Unknowns", "Seconds", "MB"), rows)


tuning(error_against_time())
riccati_solvers()
many_patches()
many_species()
