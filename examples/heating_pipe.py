"""A heating pipe whose dead time changes ninefold with its flow, under one controller."""

import galerkin_lqr as gl

flows = gl.Family(gl.models.heating_pipe, flow=(0.25, 2.3))

for_one_flow = gl.lqg(gl.models.heating_pipe(), dt=5)
print("Is the design for 0.589 kg/s stable at every flow?", gl.assess(flows, for_one_flow).stable)

controller = gl.lqg(flows, dt=5, order=2)
print(controller)
gl.assess(flows, controller).plot().savefig("heating_pipe.png")
print("Wrote heating_pipe.png")
