"""A gas pipeline of 100 km, whose delivery pressure is held from one gauge as the demand rises."""

import galerkin_lqr as gl

point = gl.models.gas_pipeline_plant().operating_point()
problem = point.linearize(Q_targets=1e-10, R=1e-11)
controller = gl.lqg(problem, dt=60)
print(controller)

# From the tenth minute on, 26 kg/s are drawn in place of 21.
morning = {"t_end": 3600, "cells": 20, "disturbances": {"demand": lambda t: 5 * (t > 600)}}
open_loop = gl.simulate(point, controller, 0, feedback_scale=0, **morning)
closed_loop = gl.simulate(point, controller, 0, **morning)

print(f"Steady delivery: {point.targets['delivery'] / 1e5:.2f} bar")
for name, run in (("Open loop", open_loop), ("Closed loop", closed_loop)):
    print(f"{name}: the delivery falls by {-run.targets['delivery'].min() / 1e5:.2f} bar")

closed_loop.plot(beside=open_loop).savefig("gas_pipeline.png")
print("Wrote gas_pipeline.png")
