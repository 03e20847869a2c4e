"""`lqg` beside the usual recipe and beside random runs: the tables of docs/controllers.md."""

import control
import numpy as np
from common import options
from measuring import Stopwatch, table, upwind_matrices
from recipe import recipe

import galerkin_lqr as gl

quick = options(__doc__).quick
watch = Stopwatch(0 if quick else 2)
PLANTS = {
    "tank()": (gl.models.tank, 0.15),
    "canal(pools=1)": (lambda: gl.models.canal(pools=1), 300),
    "canal(pools=8)": (lambda: gl.models.canal(pools=8), 300),
    "gas_pipeline()": (gl.models.gas_pipeline, 60),
    "drill()": (gl.models.drill, 0.1),
    "solar_collector()": (gl.models.solar_collector, 30),
    "exchanger()": (gl.models.exchanger, 0.1),
    "reactor()": (gl.models.reactor, 0.2),
}
PERIODS, BATCHES = (200, 4) if quick else (10_000, 20)


def beside_the_recipe(designs):
    cells = 25 if quick else 400
    yardstick = watch.time(control.lqr, *upwind_matrices(gl.models.reactor(), cells))[1]
    rows = []
    for name, (problem, controller, seconds) in designs.items():
        theirs, their_seconds = watch.time(recipe, problem, controller.dt)
        cost, best = gl.assess(problem, theirs).cost, controller.best_cost
        ours = controller.order, f"{seconds:.2f} ({seconds / yardstick:.2f})"
        excess = f"{100 * (cost / best - 1):.2f}" if np.isfinite(cost) else "unstable"
        rows.append(
            (f"`{name}`", f"{controller.dt:g}", f"{best:.5g}", *ours)
            + (f"{100 * (controller.cost / best - 1):.2f}", theirs.order)
            + (f"{their_seconds:.2f}", excess)
        )
    heads = ("Plant", "dt", "Best cost", "Order", "Seconds (share of `lqr`)", "% over best")
    table("Beside the recipe", (*heads, "Recipe: order", "Seconds", "% over best"), rows)
    print(f"control.lqr on the reactor at {cells} cells: {yardstick:.2f} s\n")


def beside_random_runs(designs):
    """The standard error is that of the batches' means. One batch more lets the run warm up."""
    rows = []
    for name, (problem, controller, _) in designs.items():
        times = np.arange(1, BATCHES + 2) * PERIODS / BATCHES * controller.dt
        run = gl.simulate(problem, controller, 0, times[-1], seed=1)
        means = np.diff(np.interp(times, run.t, run.cost_history)) / times[0] / controller.cost
        error = means.std(ddof=1) / np.sqrt(BATCHES)
        rows.append((f"`{name}`", f"{means.mean():.3f}", f"{error:.3f}"))
    heads = ("Plant", "Simulated / stated cost", "Standard error")
    table(f"Random runs of {PERIODS} periods", heads, rows)


designs = {}
for name, (build, dt) in list(PLANTS.items())[: 1 if quick else None]:
    problem = build()
    designs[name] = problem, *watch.time(gl.lqg, problem, dt)
beside_the_recipe(designs)
beside_random_runs(designs)
