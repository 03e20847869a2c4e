"""Interpolation along the axis and sparse elimination, against closed forms and dense algebra."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import galerkin_lqr as gl
from galerkin_lqr._laplace.response.interpolation import ChebyshevPanels
from galerkin_lqr._laplace.response.matrices import MatrixStack
from galerkin_lqr._laplace.response.transfer import Transfer
from galerkin_lqr._laplace.stability.loop import PdeLoop
from galerkin_lqr._problem.problem import system_of

LINE = -1e-9


def tabulated(problem):
    system = system_of(problem, signals=True)
    transfer = Transfer(system, system.sensors)
    transfer.tabulate(LINE)
    return transfer


def pipe(reflection):
    return gl.Problem(
        speed=1,
        coupling=lambda x: x - 0.5,
        boundary=lambda s: [s.z1(0) - reflection * s.z1(1) - s.u],
        actuators=[gl.Input("u")],
        sensors=[gl.Sensor("outlet", lambda s: s.z1(1), noise=0.1)],
    )


@pytest.mark.parametrize(
    "function, most",
    [(lambda w: np.exp(-3j * w), 1000), (lambda w: np.abs(w - 7.3) + 0j, 3000)],
    ids=["smooth", "kink"],
)
def test_only_what_is_smooth_is_interpolated(function, most):
    asked, omega = [], np.linspace(0, 50, 10_000)

    def counted(w):
        asked.extend(w)
        return function(w)[:, None]

    values = ChebyshevPanels(counted, (1,), np.arange(0.0, 60, 10), 48, np.asarray)(omega)
    assert values[:, 0] == approx(function(omega), abs=1e-10) and len(asked) < most


def test_a_table_of_coupled_waves_against_plain_integration():
    speed, swing = np.array([1.5, -0.7]), np.array([[0.2, 0.9], [-0.6, -0.3]])
    problem = gl.Problem(
        speed=speed,
        coupling=lambda x: swing * np.cos(2 * x),
        boundary=lambda s: [s.z1(0) - s.u, s.z2(1) - 0.5 * s.z1(1)],
        actuators=[gl.Input("u")],
        sensors=[gl.Sensor("echo", lambda s: s.z2(0), noise=0.1)],
    )
    points = LINE + 1j * np.linspace(-120, 120, 3001)
    found = tabulated(problem).response(points)[:, 0, 0]
    for s, value in zip(points[::430], found[::430], strict=True):

        def slope(x, z, s=s):
            return ((swing * np.cos(2 * x) - s * np.eye(2)) @ z) / speed

        z = solve_ivp(slope, (1, 0), [1 + 0j, 0.5], "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        assert value == approx(z[1] / z[0], rel=1e-8)


def test_a_table_is_left_aside_next_to_a_pole():
    s = LINE + 1j * np.linspace(0, 40 * np.pi, 2001)
    problem, poles = pipe(1.0), slice(None, None, 100)
    transfer, system = tabulated(problem), system_of(problem, signals=True)
    found = transfer.response(s)[:, 0, 0]
    assert found == approx(1 / np.expm1(s), rel=1e-3)
    assert found[poles] == approx(Transfer(system, system.sensors).response(s[poles]).ravel(), 1e-7)


@pytest.mark.parametrize("is_singular", [False, True])
def test_sparse_elimination_agrees_with_dense(is_singular):
    rng, size = np.random.default_rng(0), 60
    pattern = np.eye(size, dtype=bool) | (rng.random((size, size)) < 0.05)
    entries = rng.normal(size=(pattern.sum(), 9, 2)) @ [1, 1j]
    entries[:, -1] *= not is_singular
    stack, right = MatrixStack(pattern, entries), rng.normal(size=(size, 2))
    dense = np.zeros((8, size, size), complex)
    dense[:, pattern] = entries.T[:8]
    with np.errstate(all="ignore"):
        solutions, is_good = stack.solve_with_check(right, np.ones(size))
    assert solutions[:8] == approx(np.linalg.solve(dense, right)) and is_good[-1] != is_singular
    assert np.exp(stack.log_determinant()[:8]) == approx(np.linalg.det(dense), rel=1e-9)


def test_assess_gives_a_partial_verdict_where_the_pde_is_too_much_work(monkeypatch):
    tank = gl.models.tank()
    controller = gl.lqg(tank, 0.15)
    whole = gl.assess(tank, controller)
    monkeypatch.setattr(PdeLoop.__init__, "__defaults__", (1.0,))
    with pytest.warns(gl.AccuracyWarning, match="stable up to the frequency"):
        partial = gl.assess(tank, controller)
    assert partial.stable and "not checked above it" in str(partial)
    assert partial.gain_margin == approx(whole.gain_margin, rel=0.02)
    with pytest.raises(gl.SolveError, match="too large"):
        gl.assess(gl.models.tank(delay=2), controller)
