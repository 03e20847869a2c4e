"""A recycle that returns more than it takes. One tap tames it, but only if it acts at once."""

import galerkin_lqr as gl

problem = gl.models.recycle()
solution = gl.solve(problem)
print(f"Tap at the outlet: {solution.gain.taps[0].matrix.item():.4f}")
assessment = gl.assess(problem, solution)
print(assessment)

assessment.plot().savefig("recycle.png")
print("Wrote recycle.png")
