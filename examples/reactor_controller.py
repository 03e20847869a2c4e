"""Three thermocouples and a small controller hold the reactor against a wandering feed."""

import galerkin_lqr as gl

problem = gl.models.reactor()
controller = gl.lqg(problem, dt=0.2)
print(controller)
controller.export("reactor_controller.json")

# The same random feed on the nonlinear reactor, without the controller and with it.
point = gl.models.reactor_plant().operating_point()
open_loop, closed_loop = (
    gl.simulate(point, controller, 0, 20, cells=40, seed=1, feedback_scale=scale)
    for scale in (0, 1)
)
print(f"Cost of this run: {open_loop.cost:.2g} with no control, {closed_loop.cost:.2g} with it")
closed_loop.plot(beside=open_loop).savefig("reactor_controller.png", dpi=90)
print("Wrote reactor_controller.json and reactor_controller.png")
