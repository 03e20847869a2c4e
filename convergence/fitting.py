"""How good are gl.fit's constants and standard errors?

On made-up logs it counts how often the truth lies within two standard errors. With --liege it also
fits the heating pipe to measurements, and predicts three more experiments.

Those were taken on a 39 m steel pipe at the University of Liege. They are published under the
licence of github.com/ibpsa/modelica-ibpsa (commit bad7edb9), as PipeDataULg*.mos in
IBPSA/Resources/Data/Fluid/FixedResistances/Validation/PlugFlowPipes. Save PipeDataULg151202.mos as
ulg_151202.csv, and so on, with this line in place of its two header lines:
time_s,mass_flow_kg_s,outlet_wall_C,outlet_water_C,inlet_wall_C,inlet_water_C
"""

import argparse
import time
from pathlib import Path

import control
import numpy as np
from measuring import upwind_matrices
from scipy.signal import lfilter

import galerkin_lqr as gl

TRUTH, NOISE = {"delay": 2.0, "loss": 0.3}, 0.01
TIMES = np.linspace(0, 20, 201)


def pipe(delay, loss):
    feed, outlet = gl.Boundary(name="feed"), {"outlet": lambda s: s.z1(1)}
    return gl.Problem(speed=1 / delay, coupling=-loss, actuators=feed, targets=outlet)


def feed(t):
    return np.sin(t.clip(0) / 2) ** 3


def made_up_log(seed, memory):
    """The closed form, with noise of which neighbouring rows have the correlation `memory`."""
    white = np.random.default_rng(seed).standard_normal(len(TIMES) + 200)
    noise = NOISE * lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[200:]
    outlet = np.exp(-TRUTH["loss"] * TRUTH["delay"]) * np.interp(
        TIMES - TRUTH["delay"], TIMES, feed(TIMES)
    )
    return {"t": TIMES, "u": feed(TIMES), "y": outlet + noise}


def coverage(count):
    family = gl.Family(pipe, delay=(1.5, 2.5), loss=(0.2, 0.45))
    columns = {"time": "t", "inputs": {"feed": "u"}, "outputs": {"outlet": "y"}}
    print(
        f"| Correlation | Constant | Within two errors, of {count} | Mean error | True rms error |"
    )
    print("| --- | --- | --- | --- | --- |")
    for memory in (0.0, 0.9):
        fits = [gl.fit(family, made_up_log(seed, memory), **columns) for seed in range(count)]
        for name, truth in TRUTH.items():
            misses = np.array([fit.values[name] - truth for fit in fits])
            errors = np.array([fit.errors[name] for fit in fits])
            print(
                f"| {memory} | {name} | {np.sum(abs(misses) <= 2 * errors)} "
                f"| {errors.mean():.4f} | {np.sqrt(np.mean(misses**2)):.4f} |",
                flush=True,
            )


def rig(film=1.0, steel=1.0, flow=0.589, start=18.2):
    plant = gl.models.heating_pipe_plant(flow=flow, film=film, steel=steel, supply=start)
    return plant.operating_point()


def predicted_rms(path, constants):
    log = np.genfromtxt(path, delimiter=",", names=True)
    t, outlet = log["time_s"], log["outlet_water_C"]
    point = rig(**constants, flow=log["mass_flow_kg_s"][0], start=outlet[0])
    boiler = {"boiler": (t, log["inlet_water_C"])}
    run = gl.simulate(point, None, None, t[-1], controls=boiler, times=t, absolute=True, tol=2e-3)
    return np.sqrt(np.mean((run.samples["probe"] - outlet) ** 2))


def liege(folder):
    start = time.process_time()
    fit = gl.fit(
        gl.Family(rig, film=(0.3, 3), steel=(0.5, 2)),
        folder / "ulg_151202.csv",
        time="time_s",
        inputs={"boiler": "inlet_water_C"},
        outputs={"probe": "outlet_water_C"},
    )
    print(f"{fit}\n{time.process_time() - start:.1f} s of CPU time")
    matrices, start = upwind_matrices(gl.models.reactor(), 400), time.process_time()
    control.lqr(*matrices)
    print(f"control.lqr on the reactor at 400 cells: {time.process_time() - start:.1f} s\n")
    print("| Experiment | rms with the published constants | rms with the fitted ones |")
    print("| --- | --- | --- |")
    for name in ("151202", "150801", "151204_1", "160118_1"):
        before, after = (predicted_rms(folder / f"ulg_{name}.csv", c) for c in ({}, fit.values))
        print(f"| {name} | {before:.3f} K | {after:.3f} K |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one log of each kind, not 100")
    parser.add_argument("--liege", type=Path, metavar="FOLDER", help="your copy of the data")
    arguments = parser.parse_args()
    if arguments.liege:
        liege(arguments.liege)
    coverage(1 if arguments.quick else 100)
