"""A cloud over a solar collector, whose pump holds the outlet temperature as far as it can.

For 15 minutes the cloud takes half the sun. The pump may not go below 0.9 m/s, so it sits at that
limit and the outlet cools. The integrator does not wind up meanwhile.
"""

import galerkin_lqr as gl

point = gl.models.solar_collector_plant().operating_point()
problem = point.linearize(R=100)
controller = gl.lqg(problem, dt=30, integral_action={"outlet": 1e-5})
print(controller)

pump = point.controls[0]
cloud = {"sun": lambda t: -450 * (300 < t < 1200)}
run = gl.simulate(point, controller, 0, 3600, disturbances=cloud, limits=(0.9 - pump, 1.8 - pump))

outlet = run.targets["outlet"]
print(f"The outlet falls by {-outlet.min():.0f} K, then overshoots by {outlet.max():.0f} K")
print(f"After an hour it is within {abs(outlet[-1]):.1f} K of {point.targets['outlet']:.1f} °C")

run.plot().savefig("solar_collector.png")
print("Wrote solar_collector.png")
