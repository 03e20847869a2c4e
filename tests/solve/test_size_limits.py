"""Sizes past the limits are refused at once, and estimates and hints say only what is so."""

import re
import zipfile

import cases
import joblib
import numpy as np
import pytest
from numpy.lib import format as npy
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._base.errors import quietly
from galerkin_lqr._functions.space import gauss


def patches(count):
    return [gl.Patch(j / count, (j + 1) / count) for j in range(count)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gl.Problem(speed=np.ones(500), actuators=[gl.Boundary(np.ones(500))]),
         "500 components, over the limit of 128"),
        (lambda: cases.simple(actuators=[gl.Patch(0, 1)] * 10**5), "100000 entries.*limit of 1000"),
        (lambda: cases.simple(actuators=patches(4000)), "4000 entries.*limit of 1000"),
        (lambda: cases.simple(breakpoints=np.linspace(0, 1, 10**5)), "segments.*limit of 1000"),
        (lambda: gl.Problem(speed=np.ones(100), actuators=[gl.Boundary(np.ones(100))],
                            breakpoints=np.linspace(0, 1, 41)), "40 segments.*limit of 30 for 100"),
        (lambda: gl.Upwind(10**200), "cells is over the limit"),
        (lambda: gl.Legendre(10**400), "degree is over the limit"),
        (lambda: gl.SUPG(10**30), "elements is over the limit"),
    ],
)  # fmt: skip
def test_too_large_a_problem(call, message):
    with pytest.raises(gl.ProblemError, match=message):
        call()


def test_an_export_recommends_a_size_that_it_takes(tmp_path, monkeypatch):
    solution = cases.solution("reactor", gl.Legendre(4))
    with pytest.raises(gl.ProblemError, match="Give up to 1000"):
        solution.export(tmp_path / "a.csv", 7071)
    monkeypatch.setattr("galerkin_lqr._files.export._MAX_KERNEL_VALUES", {".csv": 1400})
    with pytest.raises(gl.ProblemError, match="Give up to") as caught:
        solution.export(tmp_path / "a.csv", 10**30)
    most = int(re.search(r"up to (\d+)", str(caught.value))[1])
    assert len(solution.export(tmp_path / "a.csv", most)) == 4


@pytest.mark.parametrize("member", ["kernel_coefficients", "edges", "description", "eigenvalues"])
def test_a_huge_member_is_refused_from_its_header(member, tmp_path):
    path, forged = tmp_path / "a.npz", tmp_path / "b.npz"
    cases.solution("single_patch", gl.Legendre(4)).save(path)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(forged, "w") as archive:
        for name in source.namelist():
            with archive.open(name, "w") as file:
                if name == f"{member}.npy":
                    header = {"descr": "<f8", "fortran_order": False, "shape": (200_000_000,)}
                    npy.write_array_header_1_0(file, header)
                else:
                    file.write(source.read(name))
    with pytest.raises(gl.ProblemError, match=f"{member} (has shape|takes 1,600,000,000 bytes)"):
        gl.load(forged)


@pytest.mark.parametrize("method", [gl.Upwind(20), gl.Legendre(4)])
def test_poles_keep_to_the_limit_of_the_solve(method, monkeypatch):
    from galerkin_lqr._discretization.projection import Projection

    sizes, project = [], Projection.__init__

    def counted(model, *arguments):
        project(model, *arguments)
        sizes.append(model.dofs)

    monkeypatch.setattr(Projection, "__init__", counted)
    gl.solve(cases.problem("reactor"), method, max_dofs=50).poles()
    assert sizes and max(sizes) <= 50


@pytest.mark.parametrize("wrap", [lambda Q: {"Q": Q}, lambda Q: {"Q": lambda x: Q * np.float32(1)}])
def test_round_off_is_judged_by_the_precision_of_the_input(wrap):
    c = np.array([0.3, 0.7, 1.1], np.float32)
    common = {"speed": [1, 1, 1], "actuators": [gl.Patch(0, 1, [1, 1, 0])]}
    single, double = np.outer(c, c), np.outer(c.astype(float), c)
    assert np.linalg.eigvalsh(single.astype(float))[0] < -1e-10
    ours, theirs = (
        gl.solve(gl.Problem(**wrap(Q), **common), gl.Legendre(6)) for Q in (single, double)
    )
    assert ours.cost(1) == approx(theirs.cost(1), rel=1e-6)
    with pytest.raises(gl.ProblemError, match="negative eigenvalue"):
        gl.Problem(**wrap(single - np.float32(1e-3) * np.eye(3, dtype=np.float32)), **common)


@pytest.mark.parametrize(
    ("arguments", "thickness"),
    [
        ({"speed": [1, 1e-6], "coupling": [[-2, 2], [1, -1]],
          "actuators": [gl.Patch(0, 0.5, [0, 1])]}, 1e-6),
        ({"coupling": -1e5, "Q": 1e10, "R": 1, "actuators": [gl.Patch(0, 0.5)]}, 1e-5),
        ({"actuators": [gl.Patch(0, 1, lambda x: 1 + 1e4 * np.exp(-(1 - x) * 1e4))]}, 1e-4),
    ],
)  # fmt: skip
def test_the_error_bar_allows_for_thin_layers(arguments, thickness):
    """The reference has a mesh that is graded into the layers."""
    depths = thickness * 4.0 ** np.arange(-1, np.log(0.3 / thickness) / np.log(4))
    graded = np.sort(np.concatenate([[0, 0.5, 1], 0.5 - depths, 1 - depths]))
    reference = gl.solve(cases.simple(**arguments, breakpoints=graded), gl.Legendre(10))
    solution = gl.solve(cases.simple(**arguments), tol=1e-3)
    s, w = gauss(40)
    x = (graded[:-1, None] + np.diff(graded)[:, None] * s).ravel()
    root = np.sqrt(np.outer(np.diff(graded), w)).reshape(-1, 1, 1)
    true = cases.distance(solution.gain(x) * root, reference.gain(x) * root)
    assert 1e-4 < true < 2 * solution.error


@pytest.mark.parametrize(
    ("arguments", "is_blamed"),
    [
        ({"speed": [-1, 1], "reflection": np.full((2, 2), 0.3)}, False),
        ({"speed": [1, 1.05]}, False),
        ({"speed": [1, 1.05], "coupling": [[0, 1], [1, 0]]}, True),
    ],
)
def test_close_speeds_are_blamed_only_where_they_are_the_cause(arguments, is_blamed):
    problem = gl.Problem(**arguments, actuators=[gl.Patch(0, 0.5, [1, 1])])
    with pytest.warns(gl.AccuracyWarning, match="short of tol") as caught:
        gl.solve(problem, tol=1e-9, max_dofs=60)
    assert ("close but not equal" in str(caught[0].message)) == is_blamed


def test_a_negative_cost_is_not_given_in_silence():
    problem = gl.Problem(
        speed=[1, 0.4], coupling=[[3, 0.8], [-0.5, 3]], Q=[[1, 0.5], [0.5, 1]], R=0.1,
        actuators=[gl.Boundary([1, 0])],
    )  # fmt: skip
    with quietly():
        solution = gl.solve(problem, gl.SUPG(10))
    with pytest.warns(gl.AccuracyWarning, match="cannot be.*too coarse"):
        solution.cost(1)


def test_a_reference_with_no_coarser_level_has_an_unknown_accuracy():
    result = gl.study(cases.problem("single_patch"), [gl.Upwind(4)], gl.Legendre(1))
    assert all(np.isnan(value) for value in result.reference_accuracy.values())
    assert "Its own accuracy: unknown" in str(result)


def test_a_study_under_the_multiprocessing_backend():
    arguments = cases.problem("single_patch"), [gl.Legendre(4), gl.SUPG(6)], gl.Legendre(12)
    with joblib.parallel_config(backend="multiprocessing"):
        parallel = gl.study(*arguments, n_jobs=2)
    for ours, alone in zip(parallel.levels, gl.study(*arguments).levels, strict=True):
        assert ours.errors == approx(alone.errors)
