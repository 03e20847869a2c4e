"""`lqg` and `assess` on plants that are hard for them, as shares of `control.lqr`."""

import dataclasses
import warnings

import control
import networks
from common import options
from measuring import Stopwatch, table, upwind_matrices

import galerkin_lqr as gl

quick = options(__doc__).quick
watch = Stopwatch(0)


def with_fibre(count):
    """The reactor with so many temperature sensors, evenly spread."""
    sensors = [
        gl.Sensor(f"T{j}", lambda s, x=j / count: s.temperature(x), noise=3e-4)
        for j in range(1, count + 1)
    ]
    return dataclasses.replace(gl.models.reactor(), sensors=sensors)


def design(problem, dt, and_assess=False):
    with warnings.catch_warnings(action="ignore"):
        controller = gl.lqg(problem, dt)
        assert not and_assess or gl.assess(problem, controller).stable
    return controller


def row(label, *arguments):
    controller, seconds = watch.time(design, *arguments)
    return (
        label,
        controller.order,
        f"{controller.best_cost:.5g}",
        f"{seconds:.1f}",
        f"{seconds / yardstick:.2f}",
    )


def scaling_rows():
    """A network's time includes its steady state and linearization."""
    works = {
        **{
            f"gas pipes: {n}, built, designed and assessed": lambda n=n: design(
                networks.gas_network(n), 300, True
            )
            for n in (16, 32, 64)
        },
        **{f"`lqg`, {n} sensors": lambda n=n: design(with_fibre(n), 0.2) for n in (100, 1000)},
        **{
            f"`lqg(traffic(), {dt})`": lambda dt=dt: design(gl.models.traffic(), dt)
            for dt in (0.5, 0.05)
        },
    }
    for label, work in works.items():
        controller, seconds = watch.time(work)
        memory = watch.time_and_memory(work)[2]  # Tracing makes this run several times as slow.
        excess = f"{100 * (controller.cost / controller.best_cost - 1):.1f}"
        yield label, controller.order, excess, f"{seconds:.1f}", memory


yardstick = watch.time(control.lqr, *upwind_matrices(gl.models.reactor(), 25 if quick else 400))[1]
rows = [row("`lqg` and `assess`, gas pipes: 2", networks.gas_network(2), 300, True)]
if not quick:
    randoms = [row(seed, networks.random_waves(seed), 0.2, True) for seed in range(50)]
    seed, *slowest = max(randoms, key=lambda row: float(row[3]))
    rows += [
        row("the same, 16 pipes", networks.gas_network(16), 300, True),
        row("the same, three coupled waves", networks.three_waves(), 0.2, True),
        (f"the same, the slowest of 50 random plants (seed {seed})", *slowest),
        row("`lqg(traffic(), 0.5)`", gl.models.traffic(), 0.5),
        row("`lqg` on the reactor with 100 sensors", with_fibre(100), 0.2),
    ]
table(
    f"`control.lqr` took {yardstick:.1f} s",
    ("Work", "Order", "Best cost", "Seconds", "Share"),
    rows,
)
if not quick:
    table("Larger problems", ("Work", "Order", "% over best", "Seconds", "MB"), scaling_rows())
