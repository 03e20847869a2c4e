"""A surge into 500 m of congested freeway, by the nonlinear Aw-Rascle-Zhang equations.

For 30 s, 10% more cars enter. The controller reads the speed at both ends every 2 s, and meters the
outflow. Without it, the extra cars stay and stop-and-go waves run up and down the road.
"""

import galerkin_lqr as gl

point = gl.models.congested_freeway_plant().operating_point()
controller = gl.lqg(gl.models.congested_freeway(), dt=2)
print(controller)

surge = {"t_end": 200, "cells": 40, "disturbances": {"inflow": lambda t: 0.12 * (10 < t < 40)}}
open_loop = gl.simulate(point, controller, 0, feedback_scale=0, **surge)
closed_loop = gl.simulate(point, controller, 0, **surge)

for name, run in (("Open loop", open_loop), ("Closed loop", closed_loop)):
    print(f"{name}: {abs(run.targets['cars'][-1]):.1f} extra cars are left; cost {run.cost:.2f}")

closed_loop.plot(beside=open_loop).savefig("congested_freeway.png")
print("Wrote congested_freeway.png")
