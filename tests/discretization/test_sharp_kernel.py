"""The kernel with its jumps exact, against solvers that share no code with it."""

import math
from functools import cache

import cases
import numpy as np
import pytest
from pytest import approx
from reference import plants
from reference.swept_kernel import SweptKernel

import galerkin_lqr as gl

X1, X2 = np.random.default_rng(0).random((2, 250))
X1 = X1[:, None]
PROBLEMS = {
    "boundary": lambda: cases.co_current(),
    "patch": lambda: cases.co_current(actuators=[gl.Patch(0.1, 0.5, [1, 0])]),
    "heat exchanger": gl.models.heat_exchanger,
    "a point, at speeds that fit no lattice": lambda: cases.co_current(
        speed=[1, 0.437], actuators=[gl.Point(0.31, [1, 0]), gl.Patch(0.5, 0.8, [0, 1])]
    ),
    "varying speeds, both ways, in a loop": lambda: cases.co_current(
        speed=lambda x: [-1 - x, 0.7],
        reflection=[[0, 0.5], [0.4, 0]],
        conservative=True,
        actuators=[gl.Boundary([1, 0]), gl.Patch(0.2, 0.63, [0, 1])],
    ),
}


@cache
def direct(name):
    return gl.solve_direct(PROBLEMS[name](), 200)


def kernel_error(solution, reference, length=1.0):
    at = length * X1, length * X2
    return cases.distance(solution.kernel(*at), reference(*at))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kernel_and_its_estimate_against_the_direct_solver(name):
    """The errors include the points beside the jumps, where a polynomial is 10% off in rms."""
    problem, x = PROBLEMS[name](), cases.centres(777)
    solutions = [gl.solve(problem, method) for method in (gl.Legendre(12), gl.SUPG(24))]
    for solution in solutions:
        error = kernel_error(solution, direct(name).kernel, problem.length)
        assert error / 2 < solution.kernel.error < 3 * error
    fine, x = gl.solve(problem, gl.Legendre(64 if name == "boundary" else 32)), x * problem.length
    assert kernel_error(fine, direct(name).kernel, problem.length) < 4e-3
    assert cases.distance(direct(name).gain(x), fine.gain(x)) < 5e-3
    assert direct(name).cost(1) == approx(fine.cost(1), rel=1e-4)
    for tap in fine.gain.taps:
        assert direct(name).taps[tap.x] == approx(tap.matrix, abs=1e-10)


def test_the_order_of_legendre():
    study = gl.study(PROBLEMS["boundary"](), [gl.Legendre(16), gl.Legendre(32)], direct("boundary"))
    assert study.levels[1].orders["kernel"] > 1.4


def test_the_reactors_default_kernel():
    """Its error is that of the kink along the diagonal, so half the points lie close to that."""
    random, solution = np.random.default_rng(1), cases.solution("reactor")
    x1, x2 = random.random((2, 120))
    beside = (x1 + 0.02 * random.uniform(-1, 1, len(x1))).clip(0, 1)
    swept = SweptKernel(plants.reactor(), 24)
    exact = swept(x1, x2)
    anywhere, close = (
        solution.kernel(x1, x2) - exact,
        solution.kernel(x1, beside) - swept(x1, beside),
    )
    error = math.sqrt((np.sum(anywhere**2) + 0.04 * np.sum(close**2)) / np.sum(exact**2))
    assert error / 2 < solution.kernel.error < 1e-3
    assert error < 1e-3


@pytest.mark.parametrize(("method", "bound"), [(gl.Legendre(24), 2e-4), (gl.SUPG(48), 5e-3)])
def test_the_wedge_of_uncoupled_waves_in_other_variables(method, bound):
    """With no control, only a pair that meets before it leaves has a cost: Q12 / (v1 − v2)."""
    T = np.array([[1, 0.5], [-0.3, 2]])
    to_waves = np.linalg.inv(T)
    problem = gl.Problem(
        speed=T @ np.diag([1, 0.4]) @ to_waves,
        Q=to_waves.T @ [[1, 0.5], [0.5, 1]] @ to_waves,
        boundary=lambda s: [s.z1(0), s.z2(0)],
        lumped={"idle": lambda s: s.u - s.idle},
        actuators=[gl.Input("u")],
    )

    def exact(x1, x2):
        wedges = [(a < b) & (1 - b > 0.4 * (1 - a)) for a, b in ((x1, x2), (x2, x1))]
        S = sum(w[..., None, None] * np.eye(2, k=k) for w, k in zip(wedges, (1, -1), strict=True))
        return to_waves.T @ (0.5 / 0.6 * S) @ to_waves

    solution = gl.solve(problem, method)
    assert kernel_error(solution, exact) < bound
    assert solution.kernel(0.5, 0.5) == approx(
        exact(*np.array([[0.5, 0.51], [0.51, 0.5]])).mean(0), abs=0.01
    )


@pytest.mark.parametrize("changes", [{"speed": [1, 0.995]}, {"coupling": [[-300, 1], [0, -300]]}])
def test_a_ridge_that_is_too_thin_to_see_is_in_the_estimate(changes):
    coarse, fine = (gl.solve(cases.co_current(**changes), gl.Legendre(d)) for d in (8, 128))
    assert coarse.kernel.error > kernel_error(coarse, fine.kernel) / 2 > 0.2


def test_a_kernel_with_no_limit_has_no_finite_error():
    plain = cases.solution("single_patch", gl.Upwind(20))
    assert plain.kernel.error == math.inf
    assert "kernel error" in str(plain) and "imitates a delta" in str(plain)
    assert cases.solution("traffic").kernel.error < 1e-9


def test_the_work_waits_for_the_first_use_and_is_saved(caplog, tmp_path):
    caplog.set_level("INFO", "galerkin_lqr")
    solution = gl.solve(PROBLEMS["patch"](), gl.Legendre(16))
    assert caplog.text.count("Solve by") == 1
    solution.save(tmp_path / "pair.npz")
    caplog.clear()
    loaded = gl.load(tmp_path / "pair.npz")
    assert loaded.kernel(X1, X2) == approx(solution.kernel(X1, X2), abs=1e-13)
    assert loaded.kernel.error == solution.kernel.error
    assert "Solve by" not in caplog.text


def test_the_residual_is_that_of_the_sharp_kernel():
    """The polynomial alone leaves 2e-3 here."""
    assert gl.riccati_residual(gl.solve(PROBLEMS["patch"](), gl.Legendre(16))) < 2e-4
