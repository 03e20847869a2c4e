"""A population by age that is too large, and would stay so. The dilution rate brings it back."""

import galerkin_lqr as gl

problem = gl.models.chemostat()
solution = gl.solve(problem)
print(f"Slowest pole: {gl.poles(problem)[0].real:.7f} open, {solution.poles()[0].real:.5f} closed")

open_loop = gl.simulate(problem, None, z0=1, t_end=8, cells=100)
closed_loop = gl.simulate(problem, solution, z0=1, t_end=8, cells=100)
closed_loop.plot(beside=open_loop).savefig("chemostat.png")
print("Wrote chemostat.png")
