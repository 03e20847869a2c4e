"""Seeded random plants in mixed variables, with varying coupling and two-way flow."""

from functools import cache

import numpy as np
from reference.discretization import LinearPlant

import galerkin_lqr as gl


@cache
def plant(seed):
    """One plant, for the package and for the reference.

    It is drawn in characteristic variables and then mixed. Seeds 2, 3, 6, 7, ... have three waves.
    With an odd seed two opposed waves feed each other, which often makes the plant unstable.
    """
    rng, n = np.random.default_rng(seed), 2 + seed // 2 % 2
    speeds = np.array([1.2, -0.9, rng.choice([0.6, -1.6])])[:n] * rng.uniform(0.8, 1.2, n)
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    mixing = rotation @ (np.eye(n) + np.triu(rng.uniform(-0.7, 0.7, (n, n)), 1))
    to_waves = np.linalg.inv(mixing)

    mean, swing = rng.uniform(-0.5, 0.5, (2, n, n))
    np.fill_diagonal(mean, rng.uniform(-0.4, 0, n))
    mean[[0, 1], [1, 0]] += 1.8 * (seed % 2)
    wavenumber = rng.uniform(2, 5)
    reflection = rng.uniform(0.3, 1, (n, n)) * rng.choice([-1, 1], (n, n))
    reflection *= np.outer(speeds, speeds) < 0
    reflection *= rng.uniform(0.2, 0.5) / np.linalg.norm(reflection, 2)

    start, end = rng.uniform([0.1, 0.5], [0.4, 0.9])
    push, disturbed, *probes = rng.normal(size=(4, n))
    weights = {"Q": np.diag(rng.uniform(0.5, 2, n)), "R": rng.uniform(0.05, 0.5, 2)}
    size, time, noise = rng.uniform([0.5, 1, 0.02], [2, 4, 0.1])
    places = [end, 0]

    def coupling(x):
        return mixing @ (mean + swing * np.sin(wavenumber * x)) @ to_waves

    def conditions(at, u, d):
        left, right = to_waves @ at(0), to_waves @ at(1)
        entering = [left[i] if speeds[i] > 0 else right[i] for i in range(n)]
        reflected = reflection @ [right[i] if speeds[i] > 0 else left[i] for i in range(n)]
        return [entering[i] - reflected[i] - (i == 0) * u - disturbed[i] * d for i in range(n)]

    def values(s):
        return lambda x: np.array([s[f"z{i + 1}"](x) for i in range(n)])

    shared = {"speed": mixing * speeds @ to_waves, "coupling": coupling, **weights}
    problem = gl.Problem(
        **shared,
        boundary=lambda s: conditions(values(s), s.valve, s.load),
        actuators=[gl.Input("valve"), gl.Patch(start, end, push)],
        disturbances=[gl.Disturbance(gl.Input("load"), size, time)],
        sensors=[
            gl.Sensor(f"probe {j}", lambda s, j=j: probes[j] @ values(s)(places[j]), noise)
            for j in range(2)
        ],
    )
    return problem, LinearPlant(
        **shared,
        edges=[0, start, end, 1],
        conditions=lambda s: conditions(s.at, s.u[0], s.d[0]),
        source=lambda x, s: np.outer(push, (start < x < end) * s.u[1]),
        disturbances=[(size, time)],
        sensors=lambda s: [probes[j] @ s.at(places[j]) for j in range(2)],
        noise=noise,
    )
