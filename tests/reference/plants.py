"""The models of docs/models.md and the problems of tests/cases.py, from their equations."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from reference.discretization import LinearPlant


def _jacobian(function, y):
    """By complex steps, which are exact to round-off."""
    return np.array([np.imag(function(y + 1e-30j * e)) * 1e30 for e in np.eye(len(y))]).T


def _profile(slope, span, start):
    return solve_ivp(slope, span, start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-15).sol


def single_patch():
    return LinearPlant(speed=1, conditions=lambda s: s.at(0), source=lambda x, s: s.u, Q=1, R=[0.1])


def patch_and_point():
    return LinearPlant(
        edges=[0, 0.2, 0.5, 0.7, 1],
        joints=[0.7],
        speed=lambda x: 1 + x / 2,
        coupling=0.8,
        source=lambda x, s: [(0.2 < x < 0.5) * s.u[0]],
        conditions=lambda s: [*s.at(0), *(1.35 * (s.at(0.7, "right") - s.at(0.7)) - s.u[1])],
        Q=1,
        R=[0.1, 0.5],
    )


def nonlocal_weight():
    return LinearPlant(
        edges=[0, 0.1, 0.4, 1],
        speed=1,
        coupling=0.5,
        source=lambda x, s: (0.1 < x < 0.4) * s.u,
        conditions=lambda s: s.at(0),
        Q_kernel=lambda x1, x2: np.exp(-10 * (x1 - x2) ** 2),
        R=[0.01],
    )


def recycle():
    return LinearPlant(speed=1, conditions=lambda s: s.at(0) - 1.5 * s.at(1) - s.u, Q=1, R=[1])


def unstable_pair():
    return LinearPlant(
        speed=[1, -1],
        coupling=[[0, 1], [1, 0]],
        conditions=lambda s: [s.at(0)[0] - s.at(0)[1], s.at(1)[1] - s.u[0]],
        Q=1,
        R=[1],
    )


def traffic(conservative=True):
    speeds, ramps = [0.2, 0.16, 0.12, 0.08, 0.04], [2, 4, 6, 8]

    def ramp(s, j):
        before, after = speeds[j if conservative else j + 1], speeds[j + 1]
        return after * s.at(ramps[j], "right")[0] - before * s.at(ramps[j])[0] - s.u[j]

    return LinearPlant(
        edges=[0, *ramps, 10],
        joints=ramps,
        speed=lambda x: speeds[int(x / 2)],
        conditions=lambda s: [s.at(0)[0], *(ramp(s, j) for j in range(4))],
        Q=1,
        R=[1] * 4,
    )


def reactor(v2=1.0):
    speeds, beta, mu = np.array([0.1, v2]), 0.2, 11250 / (1.986 * 340)

    def source(y):
        rate = 1e6 * np.exp(-mu) * (1 - y[1]) * np.exp(mu * y[0] / (1 + y[0]))
        return np.array([rate / 4 - beta * y[0], rate * v2 / 0.1])

    steady = _profile(lambda x, y: source(y) / speeds, (0, 1), [0, 0])
    return LinearPlant(
        edges=[0, 0.2, 0.4, 0.6, 0.8, 1],
        speed=speeds,
        coupling=lambda x: _jacobian(source, steady(x)),
        source=lambda x, s: np.outer([beta, 0], s.u[int(5 * x)]),
        conditions=lambda s: s.at(0) - s.d,
        Q=1,
        R=[1] * 5,
        disturbances=[(0.01, 5), (0.02, 5)],
        sensors=lambda s: [s.at(x)[0] for x in (0.2, 0.4, 0.6)],
        noise=3e-4,
    )


POOL_EDGES = [0, 7000, 10_000, 13_000, 17_000, 21_000, 24_000, 26_000, 28_000]
POOL_BEDS = [7, 7, 7, 6, 6, 5, 5, 5]
POOL_DEPTHS = [2.1, 2.1, 2.1, 1.9, 1.9, 1.7, 1.7, 1.7]
POOL_FLOWS = [13.7, 12, 10.2, 7.5, 7.2, 7, 6.2, 5]


def _saint_venant(y, bed):
    """The matrix of speeds, and the source."""
    depth, flow = y
    area, width, perimeter = (bed + 1.5 * depth) * depth, bed + 3 * depth, bed + 13**0.5 * depth
    speed = [[0, 1 / width], [9.81 * area - width * (flow / area) ** 2, 2 * flow / area]]
    friction = (0.02 * flow) ** 2 * perimeter ** (4 / 3) / area ** (10 / 3)
    return np.array(speed), np.array([0, 9.81 * area * (1e-4 - friction)])


@cache
def backwater(pool):
    """The steady depth and flow in a pool, integrated upstream from the depth that is held."""
    return _profile(
        lambda x, y: np.linalg.solve(*_saint_venant(y, POOL_BEDS[pool])),
        (POOL_EDGES[pool + 1], POOL_EDGES[pool]),
        [POOL_DEPTHS[pool], POOL_FLOWS[pool]],
    )


def canal(pools=1):
    edges = POOL_EDGES[: pools + 1]

    def steady(x):
        pool = np.searchsorted(edges, x) - 1
        return backwater(pool)(x), POOL_BEDS[pool]

    def coupling(x):
        y, bed = steady(x)
        slope = np.linalg.solve(*_saint_venant(y, bed))

        def rate(y):
            speed, source = _saint_venant(y, bed)
            return source - speed @ slope

        return _jacobian(rate, y)

    def gates(s):
        onward = [*s.u[1:], 0]
        heads = [s.at(x, "right")[1] - s.u[j] for j, x in enumerate(edges[:-1])]
        return heads + [s.at(x)[1] - onward[j] - s.d[j] for j, x in enumerate(edges[1:])]

    def depths(s):
        return [s.at(x)[0] for x in edges[1:]]

    return LinearPlant(
        edges=edges,
        joints=edges[1:-1],
        speed=lambda x: _saint_venant(*steady(x))[0],
        coupling=coupling,
        conditions=gates,
        targets=depths,
        Q_targets=100,
        R=[1] * pools,
        disturbances=[(0.3, 2e4)] * pools,
        sensors=depths,
        noise=0.005,
    )


GAS_C2, GAS_AREA = 530 * 283.15, np.pi * 0.5**2 / 4
GAS_DRAG = 0.009 * GAS_C2 / (2 * 0.5 * GAS_AREA)


def gas_pressure(x):
    """The solution of area p' = −drag q² / p, at q = 21."""
    return np.sqrt(50e5**2 - 2 * GAS_DRAG * 21**2 * x / GAS_AREA)


def gas_pipeline():
    def source(y):
        return [0, -GAS_DRAG * y[1] ** 2 / y[0]]

    return LinearPlant(
        edges=[0, 1e5],
        speed=[[0, GAS_C2 / GAS_AREA], [GAS_AREA, 0]],
        coupling=lambda x: _jacobian(source, [gas_pressure(x), 21]),
        conditions=lambda s: [s.at(0)[0] - s.u[0], s.at(1e5)[1] - s.d[0]],
        targets=lambda s: s.at(1e5)[0],
        Q_targets=1e-10,
        R=[1e-11],
        disturbances=[(2, 7200)],
        sensors=lambda s: s.at(1e5)[0],
        noise=1000,
    )


#: Along x the oil tends to the temperature at which all the sun's heat is lost, at this rate.
OIL_LIMIT, OIL_RATE = 30 + 900 / 0.4, 90 * 0.4 / 90.4 / 950 / 1.34


def oil_temperature(x):
    return OIL_LIMIT + (126 - OIL_LIMIT) * np.exp(-OIL_RATE * x)


def solar_collector():
    return LinearPlant(
        edges=[0, 148],
        speed=[1.34, 0],
        coupling=[[-90 / 950, 90 / 950], [90 / 1070, -90.4 / 1070]],
        source=lambda x, s: [OIL_RATE * (oil_temperature(x) - OIL_LIMIT) * s.u[0], s.d[0] / 1070],
        conditions=lambda s: [s.at(0)[0]],
        targets=lambda s: s.at(148)[0],
        R=[100],
        disturbances=[(100, 600)],
        sensors=lambda s: s.at(148)[0],
        noise=0.2,
    )


def tank(delay=1.0):
    return LinearPlant(
        speed=1 / delay,
        conditions=lambda s: s.at(0) - s.u,
        lumped=1,
        rates=lambda s: 0.5 * s.w + s.at(1) + s.d,
        targets=lambda s: s.w,
        R=[1],
        disturbances=[(1, 2)],
        sensors=lambda s: s.w,
        noise=0.05,
    )


def drill():
    def speed(x):
        J, G = (2.277e-5, 61e9) if x < 2270 else (1.498e-4, 67e9)
        return [[0, 1 / (7850 * J)], [G * J, 0]]

    return LinearPlant(
        edges=[0, 2270, 2500],
        speed=speed,
        coupling=[-0.1, 0],
        conditions=lambda s: [s.at(0)[0] - s.w[0], s.at(2500)[1] - s.d[0]],
        lumped=1,
        rates=lambda s: (s.u[0] - s.at(0)[1]) / 2900,
        targets=lambda s: s.integral(lambda x: (x > 2270) / 230)[0],
        R=[1e-8],
        disturbances=[(500, 5)],
        sensors=lambda s: [s.w[0], s.at(0)[1]],
        noise=[0.002, 20],
    )


def exchanger():
    cold, hot = 400 / 210, 1000 / 210
    return LinearPlant(
        edges=[0, 2.5, 10],
        speed=[20, 0, -20],
        coupling=[[-cold, cold, 0], [2, -7, 5], [0, hot, -hot]],
        conditions=lambda s: [s.at(0)[0] - s.d[0], s.at(10)[2] - s.u[0]],
        targets=lambda s: s.at(10)[0],
        Q=0.1,
        R=[0.1],
        disturbances=[(1, 5)],
        sensors=lambda s: s.at(2.5)[1],
        noise=0.01,
    )


def heating_pipe(flow=0.589):
    bore = 0.05248
    water, wall = 995 * 4180 * np.pi * bore**2 / 4, 7800 * 480 * np.pi * (0.0603**2 - bore**2) / 4
    film = 0.023 * (4 * flow / (np.pi * bore * 7.2e-4)) ** 0.8 * 4.8**0.4 * 0.62 * np.pi
    return LinearPlant(
        edges=[0, 39],
        speed=[flow * 4180 / water, 0],
        coupling=[[-film / water, film / water], [film / wall, -(film + 1 / 2.164) / wall]],
        conditions=lambda s: [s.at(0)[0] - s.u[0] - s.d[0]],
        targets=lambda s: s.at(39)[0],
        R=[0.1],
        disturbances=[(1, 300)],
        sensors=lambda s: s.at(39)[0],
        noise=0.1,
    )


def hydropower(vane=0.7493, sound=1000.0):
    """The lumped states are the shaft's level and flow, the vane and the generator's speed."""
    g, shaft, valve = 9.81, np.pi * 3.4**2 / 4, 3.7 * np.sqrt(997 * 9.81 / 1.013e5)
    areas = np.pi * np.array([5.8, 3]) ** 2 / 4
    drags = np.array([0.0095 / 5.8, 0.0088 / 3]) / (2 * areas)
    head = 495 / (1 + (drags / areas) @ [6600, 600] / g * (valve * vane) ** 2)
    flow = valve * vane * np.sqrt(head)

    def conditions(s):
        (h, q), jump = s.at(7200), s.at(6600, "left") - s.at(6600, "right")
        turbine = q / flow - s.w[2] / vane - h / (2 * head)
        return [s.at(0)[0], jump[0], jump[1] - s.w[1], turbine]

    def rates(s):
        power = (flow * s.at(7200)[0] + head * s.at(7200)[1]) / (19.1 * 493)
        surge = g * shaft / 81.5 * (s.at(6600, "left")[0] - s.w[0])
        return [6 / 7 * s.w[1] / shaft, surge, 2 * (s.u[0] - s.w[2]), (power - s.d[0] - s.w[3]) / 8]

    return LinearPlant(
        edges=[0, 6600, 7200],
        joints=[6600],
        speed=lambda x: [[0, sound**2 / (g * areas[int(x > 6600)])], [g * areas[int(x > 6600)], 0]],
        coupling=lambda x: [0, -2 * drags[int(x > 6600)] * flow],
        conditions=conditions,
        lumped=4,
        rates=rates,
        targets=lambda s: [s.w[3], s.w[0]],
        Q_targets=[1e4, 0.01],
        R=[100],
        disturbances=[(0.03, 60)],
        sensors=lambda s: s.w[3],
        noise=1e-4,
    )


def chemostat():
    return LinearPlant(
        edges=[0, 2],
        speed=1,
        coupling=-1.1,
        source=lambda x, s: -np.exp(-1.1 * x) * s.u,
        conditions=lambda s: s.at(0) - s.integral(lambda x: 2 * x * (2 - x)),
        Q=1,
        R=[1],
    )
