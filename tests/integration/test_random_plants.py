"""Random plants in mixed variables, through `poles`, `lqg` and `assess`.

Every expected value comes from the discontinuous Galerkin model in tests/reference.
"""

from functools import cache

import control
import numpy as np
import pytest
from pytest import approx
from random_plants import plant
from reference.discretization import Model
from reference.sampled import SampledLoop

import galerkin_lqr as gl

SEEDS = [3, 4, 9]
DT, DEGREE = 0.25, 24
#: How far inside and outside a gain margin the reference's loop is tried.
JUST = 1.005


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
