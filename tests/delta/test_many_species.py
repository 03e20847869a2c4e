"""Many components of one speed: the delta weight against matrix exponentials, and its memory."""

import tracemalloc

import numpy as np
import pytest
from cases import distance
from scipy import linalg
from scipy.integrate import solve_ivp

import galerkin_lqr as gl
from galerkin_lqr._delta import round_trip
from galerkin_lqr._delta.weight import delta_weight
from galerkin_lqr._problem.problem import system_of


def chain(n, fast=1.0):
    """Each species turns into the next. The second and third are in a balance of rate `fast`."""
    rates = np.linspace(1, 2, n)
    E = np.diag(-rates) + np.diag(rates[:-1], -1)
    E[1:3, 1:3] += fast * np.array([[-1, 0.5], [1, -0.5]])
    return E


def weight(n, x, actuators=(), **options):
    actuators = [gl.Patch(0, 1, np.eye(n)[0]), *actuators]
    problem = gl.Problem(**{"speed": [1.0] * n, "actuators": actuators, **options})
    return delta_weight(system_of(problem)).p(np.asarray(x))


def accrued(E, way):
    """∫ exp(Eᵀ t) exp(E t) dt from 0 to `way`."""
    forever, decay = linalg.solve_continuous_lyapunov(E.T, -np.eye(len(E))), linalg.expm(E * way)
    total = forever - decay.T @ forever @ decay
    return (total + total.T) / 2


@pytest.mark.parametrize("n", [4, 7])
@pytest.mark.parametrize("fast", [1, 1e4, 1e5])
def test_a_fast_reaction_keeps_its_accuracy(n, fast):
    E, ways = chain(n, fast), np.array([1e-5, 1e-3, 0.9])
    for way, p in zip(ways, weight(n, 1 - ways, coupling=E), strict=True):
        assert p == pytest.approx(accrued(E, way), abs=1e-10 * np.abs(accrued(E, 1)).max())


def test_a_stiff_chain_is_checked_on_a_finer_model_in_place_of_a_long_sweep():
    patch = gl.Patch(0, 1, np.eye(7)[0])
    problem = gl.Problem(speed=[1.0] * 7, coupling=chain(7, 1e4), actuators=[patch])
    assert "stable up to" in " ".join(str(gl.solve(problem, gl.Legendre(2))).split())


def test_a_coupling_that_varies_and_does_not_commute():
    def E(x):
        return chain(6, 30) * (1 - x / 2) + np.sin(3 * x) * chain(6).T

    def slope(x, p):
        pE = p.reshape(6, 6) @ E(x)
        return -(np.eye(6) + pE + pE.T).ravel()

    expected = solve_ivp(slope, (1, 0.1), np.zeros(36), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert distance(weight(6, 0.1, coupling=E), expected) < 1e-10


def test_a_recycle_of_forty_species_that_only_the_control_stabilizes():
    n, rng = 40, np.random.default_rng(0)
    E, H = chain(n) / 100, rng.normal(size=(n, 1))
    reflection = 0.99 * linalg.qr(rng.normal(size=(n, n)))[0]
    reflection[:, 0] *= 1.6
    F = linalg.expm(E)
    assert np.abs(np.linalg.eigvals(F @ reflection)).max() > 1
    # A wave at the inlet is back there after one unit of time: a discrete LQR problem.
    S_in = linalg.solve_discrete_are(reflection @ F, H, accrued(E, 1), np.eye(1))
    ours = weight(n, 0.0, [gl.Boundary(H[:, 0])], coupling=E, reflection=reflection)
    assert distance(ours, S_in) < 1e-8


@pytest.mark.parametrize("dense", [0, 600])
def test_loops_that_branch(monkeypatch, dense):
    monkeypatch.setattr(round_trip, "_DENSE", dense)
    speed = np.array([1.0, 1, 1, 2, 2])
    together, reflection = speed == speed[:, None], np.random.default_rng(0).normal(size=(5, 5)) / 4
    s_out = np.zeros((5, 5))
    for _ in range(300):
        s_out = together * (reflection.T @ (s_out + np.eye(5)) @ reflection)
    ours = weight(5, 0.0, speed=speed, reflection=reflection)
    assert distance(ours, (s_out + np.eye(5)) / speed) < 1e-11


def test_thirty_species_need_little_memory():
    problem = gl.Problem(
        speed=[1.0] * 30, coupling=chain(30), actuators=[gl.Patch(0, 1, np.eye(30)[0])]
    )
    tracemalloc.start()
    gl.solve(problem, gl.Legendre(8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6
