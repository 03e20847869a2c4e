"""A delay before an unstable vessel: from the predictor to a controller on one thermometer."""

import galerkin_lqr as gl

problem = gl.models.tank()
print(f"Gain on the vessel: {gl.solve(problem).gain.lumped.item():.4f}")

controller = gl.lqg(problem, dt=0.15)
print(gl.assess(problem, controller))

run = gl.simulate(problem, controller, z0=0, t_end=20, lumped=1, seed=1, cells=50)
run.plot().savefig("tank.png")
print("Wrote tank.png")
