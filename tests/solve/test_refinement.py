"""Solving to a tolerance, and the limit on the unknowns."""

import subprocess
import sys
import tracemalloc

import cases
import numpy as np
import pytest

import galerkin_lqr as gl


@pytest.mark.parametrize("name", list(cases.VALUES))
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_the_error_bar_holds(name, tol):
    solution = gl.solve(cases.problem(name), tol=tol)
    true = cases.gain_error(name, solution.gain)
    assert true < tol
    assert true / 2 <= solution.error <= tol


def test_the_error_bar_holds_for_a_kernel_with_a_kink():
    problem = cases.simple(Q_kernel=lambda x1, x2: np.exp(-3 * abs(x1 - x2)))
    solution, x = gl.solve(problem), cases.centres(400)
    assert cases.distance(solution.gain(x), gl.solve_direct(problem, 200).gain(x)) < solution.error


def test_the_error_bar_holds_for_a_layer_too_thin_to_see():
    problem, x = cases.simple(R=1e-12), (1 - np.cos(np.pi * cases.centres(4000))) / 2
    solution, weights = gl.solve(problem, tol=1e-3), (x * (1 - x))[:, None, None] ** 0.25
    finer = gl.solve(problem, gl.Legendre(500))
    assert cases.distance(solution.gain(x) * weights, finer.gain(x) * weights) < solution.error


def test_units_cannot_hide_the_error_of_a_component():
    problem = gl.Problem(
        speed=[1, 1.5], Q=[1, 1e-10], coupling=[[-1, 1e-5], [1e5, -1]], R=0.1,
        actuators=[gl.Patch(0, 1, [1, 0])],
    )  # fmt: skip
    solution, finer, x = (
        gl.solve(problem, tol=1e-3),
        gl.solve(problem, gl.Legendre(200)),
        cases.centres(999),
    )
    assert cases.distance(solution.gain(x) * [1, 1e5], finer.gain(x) * [1, 1e5]) < 1e-3


def test_a_zero_gain_ends_at_once():
    assert cases.solution("traffic").dofs < 100


def test_the_reported_method_gives_the_same_solution():
    solution, x = cases.solution("nonlocal"), cases.centres(50)
    again = gl.solve(cases.problem("nonlocal"), solution.method)
    assert again.gain(x) == pytest.approx(solution.gain(x), rel=1e-12)


def test_the_limit_gives_the_best_solution_and_a_warning():
    with pytest.warns(gl.AccuracyWarning, match="limit of 120 unknowns") as caught:
        solution = gl.solve(cases.problem("reactor"), tol=1e-6, max_dofs=120)
    assert solution.dofs == 120
    assert f"{solution.error:.1e}" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert cases.gain_error("reactor", solution.gain) < solution.error


@pytest.mark.parametrize("method", [gl.Legendre(10**9), gl.SUPG(10**9), gl.Upwind(4000)])
def test_too_many_unknowns_are_refused_with_the_memory_they_would_take(method):
    with pytest.raises(gl.ProblemError, match=r"limit of 6000.* GB.*max_dofs"):
        gl.solve(cases.problem("reactor"), method)


@pytest.mark.parametrize("method", [gl.Legendre(39), gl.SUPG(195)])
def test_memory_is_a_small_multiple_of_one_matrix(method):
    problem = cases.problem("reactor")
    gl.solve(problem, gl.SUPG(5))
    tracemalloc.start()
    gl.solve(problem, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 24 * 8 * 400**2


def test_solving_does_not_load_matplotlib():
    code = (
        "import sys, galerkin_lqr as gl; assert 'numpy' not in sys.modules;"
        "[getattr(gl, name) for name in gl.__all__]; print(gl.solve(gl.models.single_patch()));"
        "assert 'matplotlib' not in sys.modules"
    )
    assert (
        subprocess.run([sys.executable, "-X", "utf8", "-c", code], capture_output=True).returncode
        == 0
    )


def test_a_gain_that_grows_with_the_degree_ends_the_refinement_early():
    """Three pipes in a ring, with the supply pressure at one node and the delivery at another."""

    def nodes(s):
        joined = [s[f"{y}{i}"](1) - s[f"{y}{i + 1}"](0) for i in (0, 1) for y in "pq"]
        return [s.p0(0) - s.supply, s.p2(1) - s.supply, *joined]

    ring = gl.Problem(
        components=[f"{y}{i}" for i in range(3) for y in "pq"],
        speed=np.kron(np.diag([1, 0.67, 1.53]), [[0, 1], [1, 0]]),
        coupling=np.diag([0, -1, 0, -0.3, 0, -1]),
        boundary=nodes,
        actuators=[gl.Input("supply")],
        targets={"delivery": lambda s: s.p1(1)},
        R=0.1,
    )
    with pytest.warns(gl.AccuracyWarning, match="grows with the degree") as caught:
        solution = gl.solve(ring)
    assert solution.dofs < 500 and "max_dofs" not in str(caught[0].message)
