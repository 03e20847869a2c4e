import subprocess
import sys

import cases
import matplotlib.pyplot as plt
import numpy as np
import pytest

import galerkin_lqr as gl
from galerkin_lqr._cli import commands, scenario
from galerkin_lqr._cli.arguments import MODELS
from galerkin_lqr._cli.loading import load_model
from galerkin_lqr._cli.main import main
from galerkin_lqr._problem.problem import system_of


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command):
        code = main(command.split())
        return code, *capsys.readouterr()

    return run


def test_help_and_version_import_nothing_heavy():
    for flag, expected in (("--version", gl.__version__), ("--help", "gas_pipeline")):
        command = [sys.executable, "-X", "importtime", "-m", "galerkin_lqr", flag]
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        assert expected in result.stdout and "numpy" not in result.stderr


def test_the_help_lists_every_model():
    assert sorted(MODELS) == sorted({name.removesuffix("_plant") for name in gl.models.__all__})


@pytest.mark.parametrize("name", [name for name in gl.models.__all__ if name.endswith("_plant")])
def test_a_plant_is_linearized_as_its_linear_model_is(name):
    problems = load_model(name).problem, getattr(gl.models, name.removesuffix("_plant"))()
    ours, theirs = (
        (s.conservative, s.Q.coefficients, s.Q_targets, s.R, s.coupling.coefficients, s.Gamma)
        for s in map(system_of, problems)
    )
    assert all(map(np.array_equal, ours, theirs))


def test_solve_writes_and_names_its_files(run, tmp_path):
    code, out, _ = run("solve reactor --tol 1e-2 --out here")
    names = {path.name for path in (tmp_path / "here").iterdir()}
    assert code == 0 and "estimated" in out
    assert names >= {"gain.png", "kernel.png", "spectrum.png", "steady_state.png", "gain.csv"}
    assert all(name in out for name in names)
    assert cases.gain_error("reactor", gl.load(tmp_path / "here/solution.npz").gain) < 1e-2


def test_a_users_own_file(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import galerkin_lqr as gl\n"
        "def make(): return gl.Problem(speed=1, actuators=[gl.Patch(0, 1)], R=0.1)\n"
    )
    code, out, _ = run("solve mine.py:make --method supg2 --resolution 8 --format svg")
    assert code == 0 and "SUPG(8, degree=2), 17 unknowns" in out
    assert (tmp_path / "results/mine/gain.svg").exists()


@pytest.mark.parametrize(
    ("settings", "dpi"),
    [
        ({}, 150),
        ({"figure.dpi": 40}, 40),
        ({"savefig.dpi": 50, "savefig.transparent": True, "savefig.bbox": "tight"}, 50),
        ({"savefig.dpi": 50, "axes.titlelocation": "left", "savefig.facecolor": "red"}, 50),
    ],
)
def test_a_commands_figure_is_what_savefig_writes_under_the_users_settings(run, settings, dpi):
    problem = gl.models.single_patch()
    result = gl.compare(gl.solve(problem, gl.Legendre(4)), cases.recipe()[0])
    np.savetxt("K.txt", cases.recipe()[0])
    with plt.rc_context(settings):
        assert run("compare single_patch K.txt --resolution 4 --out .")[0] == 0
        result.plot().savefig("library.png", dpi=dpi)
    assert np.array_equal(plt.imread("compare.png"), plt.imread("library.png"))


def test_study(run):
    code, out, _ = run("study single_patch --method upwind --resolution 50 100")
    assert code == 0 and "2.6e-01" in out and "study.csv" in out


def test_a_default_study_leaves_out_levels_that_would_take_minutes():
    system = system_of(gl.Problem(speed=[1] * 15, actuators=[gl.Patch(0, 1, [1] * 15)]))
    assert commands._default_series("upwind", system) == [25, 50, 100]
    assert commands._default_series("legendre", system) == [4, 8, 16, 32]


def test_compare(run, tmp_path):
    np.savetxt(tmp_path / "K.txt", cases.recipe()[0])
    assert "25.9% off" in run("compare single_patch K.txt")[1]
    assert "Upwind(100)       25.9%" in run("compare single_patch")[1]


def test_simulate(run, tmp_path):
    code, out, _ = run("simulate traffic --cells 50 --limit 0.1 --upset -1e0")
    assert code == 0 and "Closed loop, nonlinear" in out
    controls = np.loadtxt(tmp_path / "results/traffic/controls.csv", delimiter=",", skiprows=1)
    assert controls[:, 1:5].max() == 0.1


def test_the_default_upset_of_a_gas_pipe_moves_the_flow_by_about_a_tenth():
    """Each wave from a bump p carries the flow area p / 2c, less what friction takes."""
    pressure, flow = scenario.heights(load_model("gas_pipeline"), None)
    assert flow == 0 and 0.1 < 0.196 * pressure / (2 * 387) / 21 < 0.3


def test_the_default_run_outlasts_a_slow_vessel():
    """Its closed loop decays as exp(-t / 20), so 98% of the cost takes 39 crossing times."""
    problem = gl.models.tank(growth=-0.03, R=625)
    solution = gl.solve(problem, gl.Legendre(4))
    assert 39 < scenario.duration(problem, solution, scenario.bump(np.ones(1), 1)) <= 4 * 41


def test_solve_leaves_out_a_kernel_that_is_too_large_to_draw(run, tmp_path):
    (tmp_path / "many.py").write_text(
        "import galerkin_lqr as gl\n"
        "problem = gl.Problem(speed=[1] * 9, actuators=[gl.Patch(0, 1, [1] * 9)])"
    )
    code, out, _ = run("solve many.py --resolution 2")
    assert code == 0 and "kernel is not drawn" in out
    assert {p.name for p in tmp_path.glob("results/many/*.png")} == {"gain.png", "spectrum.png"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve nothing", "not known"),
        ("solve missing.py:problem", "no file missing.py"),
        ("solve mine.py:other", "defines no 'other'"),
        ("solve mine.py:number", "is a int"),
        ("solve mine.py:bad", "R is singular"),
        ("solve mine.py:loop", "cannot be stabilized"),
        ("solve recycle --resolution 0", "--resolution is 0"),
        ("solve recycle --tol nan", "tol holds NaN"),
        ("solve recycle --out mine.py/below", "is a file"),
        ("study tank --reference direct", "direct solver"),
        ("compare recycle missing.mat", "no file missing.mat"),
        ("compare recycle mine.py", "no rows of numbers"),
        ("compare recycle --grid right", "describe a FILE"),
        ("simulate recycle --upset 1 2", "expected 1"),
        ("simulate tank --t-end 0", "--t-end is 0"),
        ("compare tank", "lumped states"),
    ],
)
def test_a_mistake_gets_one_message(run, tmp_path, command, message):
    (tmp_path / "mine.py").write_text(
        "import galerkin_lqr as gl\nnumber = int()\n"
        "def bad(): return gl.models.recycle(R=0)\n"
        "loop = gl.Problem(speed=1, reflection=1.2, actuators=[gl.Patch(0, 1)])\n"
    )
    code, _, error = run(command)
    assert code == 1 and message in error and error.count("\n") == 1
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("model", ["mine.py:problem", "mine.py"])
def test_a_fault_in_the_users_file_keeps_its_traceback(run, tmp_path, model):
    (tmp_path / "mine.py").write_text("open('absent.txt')")
    with pytest.raises(FileNotFoundError):
        run(f"solve {model}")


def test_design_writes_code_within_limits(run, tmp_path):
    flags = "--dt 60 --code c --limits 45e5 55e5 --rate-limits 100 --precision single"
    code, out, _ = run(f"design gas_pipeline {flags} --out plc")
    assert code == 0 and "controller_test.c" in out
    head = (tmp_path / "plc/controller.h").read_text()
    assert "at least 4500000, at most 5500000, rate up to 100" in head and "typedef float" in head


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--limits -1e5 1e5", "Give absolute"),
        ("--limits 1", "LOW HIGH"),
        ("--precision single", "--code"),
    ],
)
def test_design_refuses_bad_limits_before_it_writes(flags, message, run, tmp_path):
    code, _, error = run(f"design gas_pipeline --dt 60 {flags} --out plc")
    assert code == 1 and message in error and not (tmp_path / "plc").exists()
