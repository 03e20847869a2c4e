"""Plants on which the check on the PDE has most to do: their coefficients vary along x."""

import numpy as np

import galerkin_lqr as gl

# The network Guy67 of https://github.com/mpimd-csc/morgen is a trunk line of eight pipes. A branch
# leaves the end of each. Lengths are in km, diameters in m, and the branches' draws in kg/s.
TRUNK_LENGTHS = (18.5, 39.4, 20.1, 20.1, 107, 103, 18.5, 31.4)
TRUNK_DIAMETER = 0.43688
BRANCH_LENGTHS = (29.8, 78.9, 11.3, 13.7, 16.9, 16.1, 38.6, 12.9)
BRANCH_DIAMETERS = (0.33528, 0.2032, 0.2032, 0.1524, 0.33528, 0.3302, 0.33528, 0.3048)
DRAWS = (8.4, 1.4, 2.8, 0.8, 3.3, 2.5, 2.5, 2.7)
SOUND_SQUARED = 530 * 283.15  # the gas constant times the temperature
ROUGHNESS, SUPPLY = 1e-4, 81e5  # in m and Pa


def three_waves():
    """Two waves to the right and one to the left, coupled all along the way. For dt = 0.2."""
    mean = np.array([[-0.3, 0.6, 0.4], [-0.7, 0.1, 0.3], [0.5, 0.3, -0.4]])
    swing = np.array([[0.2, -0.3, 0.1], [0.3, 0.1, -0.2], [-0.1, 0.2, 0.2]])

    def reflections(s):
        return [
            s.a(0) - (0.6 * s.b(0) + s.u + s.d),
            s.b(1) - (0.5 * s.a(1) - 0.4 * s.c(1)),
            s.c(0) - (s.d - 0.4 * s.b(0)),
        ]

    return gl.Problem(
        components=["a", "b", "c"],
        speed=[1.7, -0.8, 0.5],
        coupling=lambda x: mean + swing * np.sin(3 * x),
        boundary=reflections,
        actuators=[gl.Input("u"), gl.Patch(0.2, 0.5, [0.5, 1, -1])],
        disturbances=[gl.Disturbance(gl.Input("d"), size=1, time=4)],
        sensors=[
            gl.Sensor("near", lambda s: s.a(0.7) + s.c(0.7), noise=0.01),
            gl.Sensor("far", lambda s: s.c(1), noise=0.02),
        ],
        R=0.03,
    )


def gas_network(pipes=16):
    """A tree of gas pipes, whose supply holds the pressure at its far end. For dt = 300.

    Sixteen pipes are Guy67. Any other even number repeats its pattern, with the trunk's lengths and
    the draws scaled to the same totals. Each pipe is mapped to 0 < x < 1, and has two components.
    """
    if pipes < 2 or pipes % 2:
        raise ValueError(f"pipes is {pipes}. Give an even number: each trunk pipe has a branch.")
    nodes = pipes // 2
    trunk, draws = (np.resize(values, nodes) for values in (TRUNK_LENGTHS, DRAWS))
    trunk, draws = trunk * (sum(TRUNK_LENGTHS) / sum(trunk)), draws * (sum(DRAWS) / sum(draws))
    length = 1e3 * np.append(trunk, np.resize(BRANCH_LENGTHS, nodes))
    diameter = np.append(np.full(nodes, TRUNK_DIAMETER), np.resize(BRANCH_DIAMETERS, nodes))
    area = np.pi / 4 * diameter**2
    friction = 1 / (2 * np.log10(3.71 * diameter / ROUGHNESS)) ** 2  # Nikuradse's law
    drag = friction * SOUND_SQUARED / (2 * diameter * area)

    def flux(x, y):
        rows = []
        for i in range(pipes):
            pressure, flow = y[2 * i], y[2 * i + 1]
            rows += [SOUND_SQUARED / area[i] * flow / length[i], area[i] * pressure / length[i]]
        return rows

    def source(x, y):
        rows = []
        for i in range(pipes):
            pressure, flow = y[2 * i], y[2 * i + 1]
            rows += [0 * pressure, -drag[i] * flow * abs(flow) / pressure]
        return rows

    def junctions(s):
        p, q = ([s[f"{kind}{i}"] for i in range(pipes)] for kind in "pq")
        residuals = [p[0](0) - s.supply]
        for i in range(nodes):
            fed = [i + 1, i + nodes] if i + 1 < nodes else [i + nodes]
            residuals += [p[i](1) - p[j](0) for j in fed]
            residuals.append(q[i](1) - sum(q[j](0) for j in fed))
        residuals += [q[nodes + i](1) - draws[i] for i in range(nodes - 1)]
        return [*residuals, q[-1](1) - draws[-1] - s.demand]

    def far_end(s):
        return s[f"p{pipes - 1}"](1)

    plant = gl.Plant(
        components=[f"{kind}{i}" for i in range(pipes) for kind in "pq"],
        flux=flux,
        source=source,
        boundary=junctions,
        actuators=[gl.Input("supply")],
        disturbances=[gl.Disturbance(gl.Input("demand"), size=0.5, time=4 * 3600)],
        sensors=[gl.Sensor("gauge", far_end, noise=2000)],
        targets={"delivery": far_end},
    )
    steady = plant.operating_point([SUPPLY], guess=[SUPPLY, 5] * pipes)
    return steady.linearize(Q_targets=1e-10, R=1e-11)


def random_waves(seed):
    """One to three waves with a random coupling that varies, and reflections. For dt = 0.2."""
    rng, n = np.random.default_rng(seed), 1 + seed % 3
    speeds = rng.uniform(0.5, 2, n) * np.append(1, rng.choice([-1, 1], n - 1))
    mean, swing = rng.uniform(-0.7, 0.7, (n, n)), rng.uniform(-0.3, 0.3, (n, n))
    wavenumber = rng.uniform(2, 5)
    reflection = rng.uniform(-1, 1, (n, n))
    reflection *= rng.uniform(0.2, 0.7) / np.linalg.norm(reflection, 2)
    start, end, place = rng.uniform([0.1, 0.5, 0.1], [0.4, 0.9, 0.9])
    push, disturbed, probe = rng.normal(size=(3, n))
    names, exits = [f"z{i}" for i in range(n)], (speeds > 0).astype(int).tolist()

    def leaving(s):
        return [s[name](x) for name, x in zip(names, exits, strict=True)]

    def reflections(s):
        reflected = reflection @ leaving(s)
        return [
            s[names[i]](1 - exits[i]) - reflected[i] - (i == 0) * s.u - disturbed[i] * s.d
            for i in range(n)
        ]

    return gl.Problem(
        components=names,
        speed=speeds,
        coupling=lambda x: mean + swing * np.sin(wavenumber * x),
        boundary=reflections,
        actuators=[gl.Input("u"), gl.Patch(start, end, push)],
        disturbances=[gl.Disturbance(gl.Input("d"), size=1, time=rng.uniform(1, 5))],
        sensors=[
            gl.Sensor("inner", lambda s: probe @ [s[name](place) for name in names], noise=0.02),
            gl.Sensor("outlet", lambda s: leaving(s)[-1], noise=0.02),
        ],
        R=10 ** rng.uniform(-1.5, 0),
    )
