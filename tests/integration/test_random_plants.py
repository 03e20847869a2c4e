"""Random plants in mixed variables, through `poles`, `lqg` and `assess`.

Every expected value comes from the discontinuous Galerkin model in tests/reference.
"""

from functools import cache

import control
import numpy as np
import pytest
from pytest import approx
from reference.discretization import LinearPlant, Model
from reference.sampled import SampledLoop

import galerkin_lqr as gl

# A design may be told to be fragile. It may not be told to be inaccurate.
pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::galerkin_lqr.AccuracyWarning"
)

SEEDS = [3, 4, 9]
DT, DEGREE = 0.25, 24
#: How far inside and outside a gain margin the reference's loop is tried.
JUST = 1.005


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


@cache
def designed(seed):
    """The controller, its matrices, its assessment, and the reference's loop."""
    problem, reference = plant(seed)
    controller = gl.lqg(problem, DT)
    law = control.ssdata(controller.system)
    return controller, law, gl.assess(problem, controller), SampledLoop(reference, DT, DEGREE)


def test_the_seeds_give_stable_and_unstable_plants():
    growing = [Model(plant(seed)[1], DEGREE).eigenvalues().real.max() > 0 for seed in SEEDS]
    assert any(growing) and not all(growing)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rightmost_poles(seed):
    problem, reference = plant(seed)
    poles, expected = gl.poles(problem), Model(reference, DEGREE).eigenvalues()
    assert [expected[abs(expected - s).argmin()] for s in poles] == approx(poles, rel=1e-6)
    assert (poles.real > 0).sum() == (expected.real > 0).sum()
    as_low = expected[abs(expected.imag) < abs(poles.imag).max() + 1e-3]
    assert poles[0].real == approx(as_low.real.max(), rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stated_costs(seed):
    controller, law, assessment, loop = designed(seed)
    coarse = SampledLoop(plant(seed)[1], DT, DEGREE // 2)  # to spare SciPy's Riccati solver
    cost, best = loop.mean_cost(law), coarse.mean_cost(coarse.optimal_controller())
    assert (controller.cost, assessment.cost) == approx((cost, cost), rel=1e-3)
    assert controller.best_cost == approx(best, rel=1e-3)
    assert best < cost < 1.011 * best


@pytest.mark.parametrize("seed", SEEDS)
def test_the_loop_turns_unstable_at_its_margins(seed):
    _, law, assessment, loop = designed(seed)
    (low, high), lag = assessment.gain_margin, np.radians(assessment.phase_margin)
    inside, outside = [1, low * JUST, high / JUST], [high * JUST]
    if low > 0:
        outside.append(low / JUST)
    if np.isfinite(lag):
        inside.append(np.exp(-1j * lag / JUST))
        outside.append(np.exp(-1j * lag * JUST))
    assert assessment.stable
    assert max(loop.spectral_radius(law, gain) for gain in inside) < 1
    assert min(loop.spectral_radius(law, gain) for gain in outside) > 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gain_raised_until_the_loop_is_unstable(seed):
    controller, law, _, loop = designed(seed)
    gain = next(g for g in 1.3 ** np.arange(30) if loop.spectral_radius(law, g) > 1.1)
    A, B, C, D = law
    raised = gl.Controller(control.ss(A, B, gain * C, gain * D, DT), DT)
    assessment = gl.assess(plant(seed)[0], raised)
    assert not assessment.stable and assessment.cost == np.inf
    assert np.exp(assessment.poles[0].real * DT) == approx(
        loop.spectral_radius(law, gain), rel=1e-3
    )
