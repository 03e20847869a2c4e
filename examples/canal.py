"""Eight pools of an irrigation canal, with one depth gauge in each, after a lasting offtake.

From the second hour on, 1 m³/s more is drawn from pool 5. Integral action restores every depth.
"""

import galerkin_lqr as gl

point = gl.models.canal_plant(pools=8).operating_point()
problem = point.linearize(Q_targets=100, R=1)
controller = gl.lqg(problem, dt=300, integral_action=dict.fromkeys(point.sensors, 1e-6))
print(controller)

run = gl.simulate(point, controller, 0, 2 * 86400, disturbances={"offtake 5": lambda t: t > 7200})
deepest = max(abs(depth).max() for depth in run.targets.values())
offset = max(abs(depth[-1]) for depth in run.targets.values())
print(f"The depths stray by {100 * deepest:.0f} cm, and after two days by {1000 * offset:.1f} mm")
print("The gates then pass, in m³/s:", (point.controls + run.u[-1]).round(1))

run.plot().savefig("canal.png")
print("Wrote canal.png")
