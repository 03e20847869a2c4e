"""What the check on the PDE adds to a solve, as a share of the time without it."""

import sys

from measuring import Stopwatch

import galerkin_lqr as gl
from galerkin_lqr._solution.solution import design_of
from galerkin_lqr._solve.stability_check import checked_stability

quick = "--quick" in sys.argv
watch = Stopwatch(0 if quick else 2)
cases = [("reactor", None), ("reactor", gl.Upwind(100)), ("unstable_pair", None)]
for name, method in cases[: 1 if quick else None]:
    problem = getattr(gl.models, name)()
    solution, whole = watch.time(gl.solve, problem, method)
    check = watch.time(checked_stability, design_of(solution), solution.error)[1]
    print(
        f"{name}, {method or 'default'}: cost {solution.cost(1):.3f}; "
        f"the check takes {check:.3f} s and adds {check / (whole - check):.0%}"
    )
