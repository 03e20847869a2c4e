"""A drill string whose bit meets harder rock. The motor calms it from two sensors at the top."""

import galerkin_lqr as gl

problem = gl.models.drill()
print("Lowest poles:", gl.poles(problem)[:3].round(5))

controller = gl.lqg(problem, dt=0.1)
print(controller)

options = {"z0": 0, "t_end": 15, "disturbances": {"rock": 500}, "cells": 100}
open_loop = gl.simulate(problem, None, **options)
closed_loop = gl.simulate(problem, controller, **options)
closed_loop.plot(beside=open_loop).savefig("drill.png")
print("Wrote drill.png")
