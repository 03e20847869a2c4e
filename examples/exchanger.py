"""A counter-flow exchanger whose feed turns 1 K warmer, seen by one thermometer in its wall."""

import galerkin_lqr as gl

problem = gl.models.exchanger()
controller = gl.lqg(problem, dt=0.1)
print(gl.assess(problem, controller))

options = {"z0": 0, "t_end": 3, "disturbances": {"feed": 1}, "cells": 100}
open_loop = gl.simulate(problem, None, **options)
closed_loop = gl.simulate(problem, controller, **options)
closed_loop.plot(beside=open_loop).savefig("exchanger.png")
print("Wrote exchanger.png")
