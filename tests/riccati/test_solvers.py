"""The algebraic Riccati solvers."""

import cases
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_continuous_are
from threadpoolctl import threadpool_info

import galerkin_lqr as gl
from galerkin_lqr._riccati import solver as module
from galerkin_lqr._riccati.equation import Answer
from galerkin_lqr._riccati.solver import SOLVERS, solve_riccati

A = np.array([[4, 3], [-4.5, -3.5]])
B = np.array([[1.0], [-1.0]])
Q = np.array([[9.0, 6.0], [6.0, 4.0]])


@pytest.mark.parametrize("solver", SOLVERS)
def test_known_answer(solver):
    assert solve_riccati(A, B, Q, np.eye(1), solver=solver)[0] == approx(
        (1 + 2**0.5) * Q, rel=1e-10
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_not_stabilizable(solver):
    with pytest.raises(gl.SolveError, match="not stabilizable"):
        solve_riccati(np.eye(2), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1), solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_generalized_equation_leaves_its_inputs_alone(solver):
    rng = np.random.default_rng(1)
    A, B, L = rng.normal(size=(6, 6)), rng.normal(size=(6, 2)), 0.1 * rng.normal(size=(6, 2))
    E, R = np.eye(6) + 0.2 * rng.normal(size=(6, 6)), np.array([[2, 0.5], [0.5, 1]])
    given = [np.asfortranarray(matrix) for matrix in (A, B, np.eye(6), R, L, E)]
    copies = [matrix.copy() for matrix in given]
    Y, BXE = solve_riccati(*given, solver=solver)
    X = solve_continuous_are(A, B, np.eye(6), R, E, L)
    assert approx(E.T @ X @ E, rel=1e-8) == Y
    assert approx(B.T @ X @ E, rel=1e-8) == BXE
    assert all(map(np.array_equal, given, copies))


@pytest.mark.parametrize("wrong", [(1.01 + 2**0.5) * Q, (1 - 2**0.5) * Q, np.nan * Q])
def test_a_wrong_or_destabilizing_answer_is_caught(monkeypatch, wrong):
    monkeypatch.setitem(module.ROUTES, "doubling", lambda equation: Answer(wrong))
    with pytest.raises(gl.SolveError, match="residual|not stable"):
        solve_riccati(A, B, Q, np.eye(1), solver="doubling")
    assert solve_riccati(A, B, Q, np.eye(1))[0] == approx((1 + 2**0.5) * Q)


@pytest.mark.parametrize("name", ["reactor", "patch_and_point", "nonlocal", "unstable_pair"])
@pytest.mark.parametrize("method", [gl.Legendre(8), gl.SUPG(30)])
def test_the_fast_solvers_agree_with_sg02ad(name, method):
    x = cases.centres(50)
    expected = gl.solve(cases.problem(name), method, solver="sg02ad").gain(x)
    for solver in ("doubling", "sb02md"):
        gain = gl.solve(cases.problem(name), method, solver=solver).gain(x)
        assert cases.distance(gain, expected) < 1e-9


def test_the_thread_pools_are_left_as_they_were():
    gl.solve(cases.simple(), gl.Legendre(4))
    before = [pool["num_threads"] for pool in threadpool_info()]
    gl.solve(cases.simple(), gl.Legendre(4))
    assert [pool["num_threads"] for pool in threadpool_info()] == before
