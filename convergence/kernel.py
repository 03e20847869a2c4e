"""The kernel where speeds differ, against the direct solver: its error, order and own estimate."""

from common import co_current, options
from measuring import Stopwatch, table

import galerkin_lqr as gl

arguments = options(__doc__)
#: Each problem, and the direct solver's cells for its slowest component.
PROBLEMS = {
    "Co-current, boundary": (co_current(gl.Boundary([1, 0])), 1200),
    "Co-current, patch": (co_current(gl.Patch(0.1, 0.5, [1, 0])), 1200),
    "`unstable_pair()`": (gl.models.unstable_pair(), 400),
    "`heat_exchanger()`": (gl.models.heat_exchanger(), 600),
}
methods = [*map(gl.Legendre, (8, 16, 32, 64)), *map(gl.SUPG, (32, 64))]
if arguments.quick:
    PROBLEMS, methods = {name: (PROBLEMS[name][0], 120) for name in list(PROBLEMS)[:1]}, methods[:2]


def with_order(level):
    order = level.orders.get("kernel")
    remark = f" ({order:.2f})" if order else "\\*" * ("kernel" in level.limited)
    return f"{level.errors['kernel']:.1e}{remark}"


rows, directs = [], []
for name, (problem, cells) in PROBLEMS.items():
    fine = gl.Legendre(32 if arguments.quick else 256)
    studies = [
        gl.study(problem, methods, against) for against in (gl.solve_direct(problem, cells), fine)
    ]
    for method, *levels in zip(methods, *(study.levels for study in studies), strict=True):
        estimate = gl.solve(problem, method).kernel.error
        rows.append((name, f"`{method}`", *map(with_order, levels), f"{estimate:.1e}"))
    if not arguments.quick:
        default = gl.solve_direct(problem)
        errors = gl.study(problem, [gl.Legendre(200)], default).levels[0].errors
        directs.append((name, *(f"{errors[key]:.1e}" for key in ("cost", "gain", "kernel"))))
table(
    "The kernel", ("Problem", "Method", "Direct solver", "`Legendre(256)`", "`kernel.error`"), rows
)

if not arguments.quick:
    heads = "Problem", "Cost", "Gain", "Kernel"
    table("The direct solver's default, against `Legendre(200)`", heads, directs)
    reactor, watch, x = gl.models.reactor(), Stopwatch(1.0), [(j + 0.5) / 200 for j in range(200)]
    solving = watch.time(gl.solve, reactor)[1]
    both = watch.time(lambda: gl.solve(reactor).kernel([[at] for at in x], x))[1]
    print(f"The reactor's first grid of 200 by 200 takes {both / solving - 1:.1f} times its solve.")
