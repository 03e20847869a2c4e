"""Nonlinear runs under `lqg`'s controller, beside `solve_ivp` on 50 upwind cells of first order.

Times are of the CPU. An error is the samples' largest, as a share of their range, against finite
volumes on many cells, which share no discretization with the spectral model.
"""

import time
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from common import options
from measuring import table
from scipy.integrate import solve_ivp

import galerkin_lqr as gl

CELLS = 50  # of the hand-written runs
HEADS = ("Plant", "Seconds", "`solve_ivp`", "Share", "Error, %", "Estimate, %", "Its error, %")
SCALING_HEADS = ("Plant", "Periods", "Seconds", "MB", "Estimate, %")


@dataclass(frozen=True)
class Case:
    model: str
    dt: float
    disturbance: str
    size: float
    reference_cells: int
    pools: int | None = None

    def steps(self, periods):
        """Up, down below the start and nearly back, each between two samples."""
        up, down, back = ((periods * part // 30 + 0.37) * self.dt for part in (1, 11, 20))
        return lambda t: self.size * ((t > up) - 1.6 * (t > down) + 0.9 * (t > back))

    def simulate(self, periods, **options):
        point, controller = design(self)
        upset = {self.disturbance: self.steps(periods)}
        return gl.simulate(point, controller, 0, periods * self.dt, disturbances=upset, **options)


CASES = {
    "gas_pipeline": Case("gas_pipeline", 60, "demand", 5, 300),
    "solar_collector": Case("solar_collector", 30, "sun", -250, 300),
    "canal(pools=8)": Case("canal", 300, "offtake 5", 1, 480, pools=8),
    "hydropower": Case("hydropower", 0.2, "load", 0.03, 300),
}


@cache
def design(case):
    constants = {"pools": case.pools} if case.pools else {}
    with warnings.catch_warnings(action="ignore", category=gl.RobustnessWarning):
        controller = gl.lqg(getattr(gl.models, case.model)(**constants), case.dt)
    return getattr(gl.models, f"{case.model}_plant")(**constants).operating_point(), controller


def pipeline_by_hand(point):
    """The start and the rate of the waves p ± Z q. The rate ends with the sensor's reading."""
    sound, area, width = np.sqrt(530 * 283.15), np.pi * 0.5**2 / 4, 1e5 / CELLS
    Z, drag = sound / area, 0.009 * sound**2 / (2 * 0.5 * area)

    def rate(y, u, demand):
        forth, back = y[:CELLS], y[CELLS:-1]
        p, q = (forth + back) / 2, (forth - back) / (2 * Z)
        friction = -Z * drag * q * np.abs(q) / p
        fed, returned = 2 * (50e5 + u) - back[0], forth[-1] - 2 * Z * (21 + demand)
        rates = np.empty(len(y))
        rates[0], rates[1:CELLS] = fed - forth[0], forth[:-1] - forth[1:]
        rates[CELLS:-2], rates[-2] = back[1:] - back[:-1], returned - back[-1]
        rates[:-1] *= sound / width
        rates[:CELLS] += friction
        rates[CELLS:-1] -= friction
        rates[-1] = (forth[-1] + returned) / 2
        return rates

    p, q = point((np.arange(CELLS) + 0.5) * width).T
    return np.concatenate([p + Z * q, p - Z * q]), rate


def collector_by_hand(point):
    """The same for the oil and the wall."""
    width = 148 / CELLS

    def rate(y, u, sun):
        oil, wall = y[:CELLS], y[CELLS:-1]
        passed = 90 * (wall - oil)
        carried = (1.34 + u) / width * (np.concatenate([[126], oil[:-1]]) - oil)
        kept = 900 + sun - 0.4 * (wall - 30) - passed
        return np.concatenate([carried + passed / 950, kept / 1070, oil[-1:]])

    return point((np.arange(CELLS) + 1) * width).T.ravel(), rate


BY_HAND = {"gas_pipeline": pipeline_by_hand, "solar_collector": collector_by_hand}


def by_solve_ivp(case, periods):
    """The samples, with a call of `solve_ivp` for each period. The rate at rest is taken off."""
    point, controller = design(case)
    (state, rate), upset = BY_HAND[case.model](point), case.steps(periods)
    law, at_rest = controller.system, rate(np.append(state, 0), 0, 0)
    x, samples = np.zeros(law.nstates), [0.0]
    for k in range(periods):
        u = -(law.C @ x + law.D[:, 0] * samples[-1]).item()
        x = law.A @ x + law.B[:, 0] * samples[-1]
        span = k * case.dt, (k + 1) * case.dt
        end = solve_ivp(
            lambda t, y, u=u: rate(y, u, upset(t)) - at_rest, span, np.append(state, 0), rtol=1e-5
        ).y[:, -1]
        state = end[:-1]
        samples.append(end[-1] / case.dt)
    return np.array([samples])


def timed(work, *arguments, repeats=1):
    """The result, and the best time."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - started)
    return result, min(times)


def samples_of(run):
    return np.array(list(run.samples.values()))


def percent_error(samples, reference):
    return 100 * (np.abs(samples - reference).max(axis=1) / np.ptp(reference, axis=1)).max()


def row(name, periods=300, repeats=3, reference_cells=None):
    """Under `HEADS`. The reference takes most of the time: up to a minute."""
    case = CASES[name]
    reference = samples_of(case.simulate(periods, cells=reference_cells or case.reference_cells))
    run, seconds = timed(case.simulate, periods, repeats=repeats)
    rival, its_error = ("", ""), ""
    if name in BY_HAND:
        samples, theirs = timed(by_solve_ivp, case, periods, repeats=repeats)
        rival = f"{theirs:.2f}", f"{seconds / theirs:.2f}"
        its_error = f"{percent_error(samples, reference):.1f}"
    errors = f"{percent_error(samples_of(run), reference):.2f}", f"{100 * run.error:.1f}"
    return f"`{name}`", f"{seconds:.2f}", *rival, *errors, its_error


def scaling_row(name, periods=3000):
    """Under `SCALING_HEADS`. The memory is the peak of a second run, since tracing slows it."""
    case = CASES[name]
    design(case)
    run, seconds = timed(case.simulate, periods)
    tracemalloc.start()
    case.simulate(periods)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"`{name}`", periods, f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{100 * run.error:.1f}"


if __name__ == "__main__":
    if options(__doc__).quick:
        table("10 periods", HEADS, [row(name, 10, 2, reference_cells=30) for name in BY_HAND])
    else:
        table("300 periods", HEADS, [row(name) for name in CASES])
        rows = [scaling_row(name, periods) for name in CASES for periods in (300, 3000)]
        table("Longer runs", SCALING_HEADS, rows)
