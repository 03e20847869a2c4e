"""The PDE residual, the direct solver and convergence studies."""

import csv
import dataclasses
import math

import cases
import closed_forms
import joblib
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._study import norms

SERIES = [
    [gl.Legendre(degree) for degree in (4, 8, 16)],
    [gl.SUPG(elements) for elements in (20, 40, 80)],
    [gl.Legendre(degree, subtract_delta=False) for degree in (4, 8, 16)],
    [gl.Upwind(cells) for cells in (20, 50, 100)],
]


@pytest.mark.parametrize("name", ["reactor", "patch_and_point", "nonlocal", "unstable_pair"])
@pytest.mark.parametrize("methods", SERIES, ids=lambda methods: str(methods[0]))
def test_the_residual_falls_under_refinement(name, methods):
    first, second, third = (gl.riccati_residual(cases.solution(name, method)) for method in methods)
    assert first > second > third
    assert third < 5e-3 or not methods[0].subtract_delta


@pytest.mark.parametrize("name", list(cases.VALUES))
def test_the_residual_tells_a_slightly_different_problem(name):
    problem = cases.problem(name)
    other = dataclasses.replace(problem, R=1.05 * problem.R)
    coarse, fine = (gl.riccati_residual(gl.solve(other, gl.Legendre(d)), problem) for d in (12, 24))
    assert fine > 0.9 * coarse
    assert fine > 20 * gl.riccati_residual(cases.solution(name, gl.Legendre(24)))


def test_the_upwind_residual_falls_where_taps_are_the_whole_feedback():
    sizes = [gl.riccati_residual(cases.solution("traffic", gl.Upwind(N))) for N in (100, 200, 400)]
    assert sizes[0] > sizes[1] > sizes[2]


def test_the_residual_refuses_a_problem_of_another_layout():
    with pytest.raises(gl.ProblemError, match="problem is for .*4 control"):
        gl.riccati_residual(cases.solution("single_patch"), cases.problem("traffic"))


def test_the_direct_solver_matches_the_closed_form():
    direct, exact = gl.solve_direct(cases.problem("single_patch")), cases.closed_form()
    x = np.linspace(0, 1, 37)
    assert direct.gain(x).ravel() == approx(exact.gain(x), abs=1e-8)
    assert direct.kernel(x[:, None], x)[..., 0, 0] == approx(exact.kernel(x[:, None], x), abs=1e-8)
    assert direct.cost(cases.z0("single_patch")) == approx(0.864478619715, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "cells"), [("reactor", None), ("tubular", 200), ("nonlocal", 200)]
)
def test_the_direct_solver_matches_the_reference_values(name, cells):
    direct = gl.solve_direct(cases.problem(name), cells)
    assert cases.gain_error(name, direct.gain) < 1e-3
    assert direct.cost(cases.z0(name)) == approx(cases.VALUES[name]["cost"], rel=1e-4)


@pytest.mark.parametrize("conservative", [False, True])
def test_the_two_solvers_agree_on_an_irregular_system(conservative):
    problem = gl.Problem(
        speed=lambda x: [1 + x, 0.7 if x < 0.43 else 0.4],
        coupling=lambda x: [[0.3, -x], [1, -0.5]],
        Q=[[1, 0.4], [0.4, 2]],
        Q_kernel=lambda x1, x2: x1 * x2,
        actuators=[gl.Patch(0.11, 0.6, [1, 0.3]), gl.Patch(0.5, 0.93, [0, 1])],
        R=[[0.2, 0.1], [0.1, 0.3]],
        conservative=conservative,
    )
    (level,) = gl.study(problem, [gl.Legendre(20)], gl.solve_direct(problem, 200)).levels
    assert level.errors["cost"] < 2e-4
    assert level.errors["gain"] < 3e-3


@pytest.mark.parametrize(
    ("name", "cells"), [("traffic", None), ("recycle", 40), ("unstable_pair", 60)]
)
def test_the_direct_solver_takes_points_boundaries_and_reflections(name, cells):
    direct = gl.solve_direct(cases.problem(name), cells)
    assert cases.gain_error(name, direct.gain) < 5e-4
    assert direct.cost(cases.z0(name)) == approx(cases.VALUES[name]["cost"], rel=1e-5)


def test_a_study_of_the_freeway_against_the_direct_solver():
    (level,) = gl.study(cases.problem("traffic"), [gl.Legendre(2)], "direct").levels
    assert max(level.errors.values()) < 1e-10


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (gl.models.tank(), "lumped states.*takes a diagonal speed"),
        (
            cases.simple(actuators=[gl.Point(0.3), gl.Point(0.6)], R=[[1, 0.5], [0.5, 1]]),
            "delta lines",
        ),
        (cases.simple(actuators=[gl.Point(0.3), gl.Point(0.3001)]), "junctions too close"),
    ],
)
def test_the_direct_solver_says_what_it_takes(problem, cause):
    with pytest.raises(gl.ProblemError, match=cause):
        gl.solve_direct(problem)


def test_the_kernel_norm_is_exact_for_a_jump_across_the_diagonal():
    def step(x1, x2):
        x1, x2 = np.broadcast_arrays(x1, x2)
        return np.einsum("...,ik->...ik", x1 > x2, [[0, 1], [0, 0]]) + np.einsum(
            "...,ik->...ik", x1 < x2, [[0, 0], [1, 0]]
        )

    assert norms.kernel_norms(lambda *x: 0 * step(*x), step, np.array([0, 0.3, 1])) == approx(
        (1, 1)
    )


@pytest.fixture(scope="module")
def single_patch():
    methods = [gl.SUPG(32), gl.Upwind(100), gl.SUPG(64), gl.Upwind(200), gl.Legendre(64)]
    return gl.study(cases.problem("single_patch"), methods, cases.closed_form())


def test_orders_and_errors_on_the_single_patch(single_patch):
    _, _, supg, upwind, legendre = single_patch.levels
    assert supg.orders["cost"] > 2.5
    assert min(supg.orders["gain"], supg.orders["kernel"]) > 1.4
    assert supg.errors["gain"] < 4e-4
    assert upwind.orders["gain"] == approx(0.25, abs=0.06)
    assert "kernel" in upwind.diverging and "kernel" not in upwind.errors | upwind.orders
    assert legendre.errors["gain"] < 1e-8


def test_the_report(single_patch, tmp_path):
    assert "against closed form" in str(single_patch)
    assert "kernel does not converge" in str(single_patch)
    hostile = dataclasses.replace(single_patch, reference="=1+1")
    hostile.to_csv(tmp_path / "study.csv")
    with open(tmp_path / "study.csv") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[1]["gain_error"]) == approx(0.26, abs=0.005)
    assert (rows[1]["kernel_error"], rows[1]["reference"]) == ("", "'=1+1")


def test_a_plain_gain_against_taps_has_no_order():
    methods = [gl.Upwind(20), gl.Upwind(40), gl.Legendre(2)]
    study = gl.study(cases.problem("traffic"), methods, closed_forms.traffic())
    assert set(study.levels[1].diverging) == {"gain", "kernel"}
    assert set(study.levels[1].orders) == {"cost", "residual"}
    assert max(study.levels[2].errors.values()) < 1e-10


def test_errors_at_the_references_accuracy_are_marked():
    methods = [gl.Legendre(4), gl.Legendre(40)]
    study = gl.study(cases.problem("single_patch"), methods, reference=gl.Legendre(20))
    coarse, fine = study.levels
    assert not coarse.limited and fine.limited >= {"cost", "gain", "kernel"}
    assert "gain" not in fine.orders
    assert "the given solve, Legendre(20)" in str(study)


def test_the_default_reference_gives_the_true_errors():
    (level,) = gl.study(cases.problem("unstable_pair"), [gl.SUPG(16)]).levels
    cost = cases.solution("unstable_pair", gl.SUPG(16)).cost(cases.z0("unstable_pair"))
    assert level.errors["cost"] == approx(abs(cost / 22.68664342 - 1), rel=0.01)


def test_a_reference_may_take_floats_only():
    reference = gl.Reference(gain=lambda x: math.fsum([1e-8, -1e-8 * x]))
    (level,) = gl.study(cases.simple(R=1e8), [gl.Legendre(4)], reference).levels
    assert set(level.errors) == {"gain", "residual"}
    assert level.errors["gain"] < 1e-7


def test_one_failed_level_loses_no_other():
    with pytest.warns(gl.AccuracyWarning, match=r"Legendre\(10000\) failed"):
        study = gl.study(cases.simple(), [gl.Legendre(d) for d in (4, 10_000, 8)])
    assert [level.failure is None for level in study.levels] == [True, False, True]
    assert study.levels[2].orders["gain"] > 3


def gain_errors(n_jobs):
    problem = cases.simple(Q=lambda x: 1 + x)
    study = gl.study(problem, [gl.Legendre(4), gl.SUPG(8)], gl.Legendre(20), n_jobs)
    return [level.errors["gain"] for level in study.levels]


def test_levels_run_in_other_processes():
    assert gain_errors(2) == approx(gain_errors(1))


def test_levels_run_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        errors = gain_errors(2)
        assert cluster.scheduler.n_tasks > 0
    assert errors == approx(gain_errors(1))
