"""A turbine's governor, which has to bear a speed of sound that is known only to 5%."""

import galerkin_lqr as gl

problem = gl.models.hydropower()
controller = gl.lqg(problem, dt=0.2, order=4, gain_margin=1.5, phase_margin=30, speed_margin=0.05)
print(controller)

# The load rises by 3% of the rated power, and sound is 4% faster than the design assumed.
faster = gl.models.hydropower(sound=1040)
run = gl.simulate(faster, controller, 0, 60, disturbances={"load": 0.03}, cells=60)
print(f"The speed dips by {-100 * run.targets['speed'].min():.1f}%.")
run.plot().savefig("hydropower.png")
print("Wrote hydropower.png")
