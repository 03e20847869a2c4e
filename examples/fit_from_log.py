"""From a heating pipe's log to its constants, and to a controller for the doubt that remains."""

import numpy as np

import galerkin_lqr as gl


def pipe(film, steel):
    return gl.models.heating_pipe(film=film, steel=steel)


# A made-up test: the boiler rises by 10 K, and a noisy probe reads the outlet.
t = np.arange(0, 600, 5.0)
boiler = 55 + 5 * np.tanh((t - 100) / 25)
signals = {"controls": {"boiler": (t, boiler)}, "times": t, "absolute": True}
run = gl.simulate(pipe(film=0.8, steel=1.1), None, None, t[-1], **signals)
outlet = run.samples["probe"] + np.random.default_rng(0).normal(0, 0.05, len(t))
table = np.column_stack([t, boiler, outlet])
np.savetxt("pipe_log.csv", table, "%.2f", ",", header="time_s,inlet_C,outlet_C", comments="")

fit = gl.fit(
    gl.Family(pipe, film=(0.3, 3), steel=(0.5, 2)),
    "pipe_log.csv",
    time="time_s",
    inputs={"boiler": "inlet_C"},
    outputs={"probe": "outlet_C"},
)
print(fit)
fit.plot().savefig("fit_from_log.png")
print(gl.lqg(fit.family, dt=20, order=2))
print("Wrote pipe_log.csv and fit_from_log.png")
