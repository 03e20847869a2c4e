"""Ramp metering from five loop detectors, which report every eight minutes.

The entering traffic wanders. Integral action holds the density at the last detector, where the
road is nearest to its capacity.
"""

import galerkin_lqr as gl

problem = gl.models.traffic()
controller = gl.lqg(problem, dt=8, integral_action={"detector 5": 1e-4})
print(controller)

# A lasting rise of the entering density, on the nonlinear road.
point = gl.models.traffic_plant().operating_point()
options = {"cells": 30, "disturbances": {"inflow": 0.5}}
open_loop, closed_loop = (
    gl.simulate(point, controller, 0, 848, feedback_scale=scale, **options) for scale in (0, 1)
)
for name, run in (("No control", open_loop), ("Metered", closed_loop)):
    print(f"{name}: the last detector ends {abs(run.samples['detector 5'][-1]):.2f} cars/km off")
closed_loop.plot(beside=open_loop).savefig("freeway_controller.png", dpi=90)
print("Wrote freeway_controller.png")
