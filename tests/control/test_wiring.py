"""A user's own controller: its conversion, and its wiring to a plant."""

import json
import pickle
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.io import loadmat

import galerkin_lqr as gl
from galerkin_lqr._control.controller import wired
from galerkin_lqr._problem.problem import system_of

Z = np.exp(0.4j)


def test_a_continuous_pi_controller_follows_the_trapezoid_rule():
    pi = gl.Controller(control.tf([2, 0.5], [1, 0]), 0.1)
    assert pi.system(Z) == pytest.approx(2 + 0.5 * 0.05 * (Z + 1) / (Z - 1))
    assert (pi.order, pi.system.dt, pi.system.A[0, 0], pi.best_cost) == (1, 0.1, 1, None)
    assert pickle.loads(pickle.dumps(pi)).system(Z) == pi.system(Z)


def test_a_transfer_matrix_keeps_every_entry_whatever_its_units():
    tops = [[[1e-14, 1e-18], [3e-6]], [[2.0], [1e9, 1e5]]]
    bottoms = [[[1, 0], [500, 1]], [[3000, 1], [1, 0]]]
    system = control.tf(tops, bottoms)
    found = gl.Controller(system, 60).system
    np.testing.assert_allclose(found(Z), system((Z - 1) / (Z + 1) / 30), rtol=1e-9)
    assert found.nstates == 4


@pytest.mark.parametrize("period", [0.3, 0.1 * 3, True])
def test_a_discrete_system_is_kept(period):
    system = control.tf([1, -0.5], [1, -0.9], period)
    assert gl.Controller(system, 0.3).system(Z) == pytest.approx(system(Z))


@pytest.mark.parametrize("gain", [control.tf(3, 1), control.ss([], [], [], [[3]])])
def test_a_static_gain_has_no_states(gain):
    controller = gl.Controller(gain, 1)
    assert (controller.order, controller.system.D.tolist()) == (0, [[3]])


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (2.0, 1, "system is a float"),
        (control.tf([1, 1], 1), 1, "more zeros than poles"),
        (control.tf(1, [1, 1], 0.5), 1, "period 0.5"),
        (control.ss(1, 1, 1, 0, None), 1, "continuous or discrete"),
        (control.ss(np.nan, 1, 1, 0), 1, "NaN"),
        (control.ss(2, 1, 1, 0), 1, "pole at 2 / dt"),
        (control.tf(1, 1), 0, "dt is 0"),
    ],
)
def test_refusals(system, dt, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.Controller(system, dt)


def test_signals_are_wired_by_name_or_else_in_order():
    system = system_of(gl.models.drill(), signals=True)
    first, second = system.signals.sensor_names

    def gains(row, **names):
        return wired(gl.Controller(control.ss([], [], [], [row], **names), 1), system).D.tolist()

    assert gains([1, 2]) == [[1, 2, -1, -2]]
    assert gains([1, 2], inputs=[second, first]) == [[2, 1, -1, -2]]
    assert gains([5], inputs=[second]) == [[0, 5, -5]]
    assert gains([5, 7], inputs=[second, f"{second} set point"]) == [[0, 5, 7]]
    for row, names in (([1], None), ([1, 2, 3], None), ([1, 2], [second, "other"])):
        with pytest.raises(gl.ProblemError, match=f"the plant has 2: '{first}'"):
            gains(row, inputs=names)


@pytest.fixture(scope="module")
def designed():
    return gl.lqg(gl.models.tank(), 0.25, integral_action={"tank": 0.3})


def matrices(controller):
    return [getattr(controller.system, key).tolist() for key in "ABCD"]


def test_a_saved_controller_comes_back_whole(designed, tmp_path):
    own = gl.Controller(control.ss([], [], [], [[3, 4]], inputs=["θ $a$", "=b"]), 2)
    for controller in (designed, own):
        controller.save(tmp_path / "controller.npz")
        for copy in (gl.load(tmp_path / "controller.npz"), pickle.loads(pickle.dumps(controller))):
            assert (str(copy), matrices(copy)) == (str(controller), matrices(controller))
            assert (copy.cost, copy.best_cost) == (controller.cost, controller.best_cost)
            assert copy.system.input_labels == controller.system.input_labels


def test_a_file_of_format_version_2_still_opens():
    """It holds lqg(tank(), 0.25, integral_action={"tank": 0.3})."""
    controller = gl.load(Path(__file__).parents[1] / "data" / "format_version_2_controller.npz")
    assert (controller.dt, controller.system.input_labels) == (0.25, ["tank", "tank set point"])
    run = gl.simulate(gl.models.tank(), controller, 0, 30, cells=12, setpoint={"tank": 1})
    assert run.samples["tank"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("change", [{"A": np.zeros((2, 2))}, {"D": np.full((1, 2), np.nan)}])
def test_a_damaged_file_is_refused(designed, change, tmp_path):
    designed.save(tmp_path / "good.npz")
    with np.load(tmp_path / "good.npz") as members:
        np.savez(tmp_path / "bad.npz", **{**members, **change})
    with pytest.raises(gl.ProblemError, match="damaged"):
        gl.load(tmp_path / "bad.npz")


def test_exports_hold_the_matrices_and_names(designed, tmp_path):
    (text,), (binary,) = (designed.export(tmp_path / name) for name in ("c.json", "c.MAT"))
    plain, matlab = json.loads(text.read_text()), loadmat(binary)
    assert [plain[key] for key in "ABCD"] == matrices(designed)
    assert [matlab[key].tolist() for key in "ABCD"] == matrices(designed)
    assert plain["dt"] == matlab["dt"].item() == 0.25
    for key, name in (("sensors", "tank"), ("setpoints", "tank"), ("controls", "inlet")):
        assert plain[key] == matlab[key].item().tolist() == [name]
    with pytest.raises(gl.ProblemError, match="ends in .mat or .json"):
        designed.export(tmp_path / "c.csv")
    assert not (tmp_path / "c.csv").exists()


@pytest.mark.parametrize("static", [False, True])
def test_the_docs_lines_run_an_export_as_simulate_does(designed, static, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text("utf-8")
    (code,) = (b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "def running" in b)
    assert "gl." not in code
    controller = gl.Controller(control.tf(0.7, 1), 0.25) if static else designed
    controller.export(tmp_path / "controller.json")
    names, limits = {}, (-2.2, 2.2)
    exec(code, names)
    step, wanted = names["running"](tmp_path / "controller.json", *limits), [] if static else [0.5]
    setpoint = dict(zip(["tank"], wanted, strict=False))
    run = gl.simulate(
        gl.models.tank(), controller, 0, 10, cells=12, seed=1, setpoint=setpoint, limits=limits
    )
    controls = [step([sample], wanted) for sample in run.samples["tank"]]
    held = run.u[np.abs(run.t - run.sample_times[:, None]).argmin(axis=1)]
    assert np.abs(held).max() == 2.2 > np.abs(held).min()
    np.testing.assert_allclose(controls, held, atol=1e-10)


def test_the_figure_shows_the_response_of_each_path(designed):
    gain, phase = designed.plot().axes
    omega, sizes = gain.lines[0].get_data()
    expected = designed.system(np.exp(0.25j * omega))[0, 0]
    drawn = sizes * np.exp(1j * np.radians(phase.lines[0].get_ydata()))
    np.testing.assert_allclose(drawn, expected, rtol=1e-7)
    names = [f"$_{j}" for j in range(5)]
    wide = gl.Controller(control.ss([], [], [], [[0, 1, 2, 3, 4]], inputs=names), 1).plot()
    wide.draw_without_rendering()
    assert sum(ax.axison for ax in wide.axes) == 10


def test_python_controls_defaults_change_nothing(designed, monkeypatch):
    pi = control.tf([2, 0.5], [1, 0])
    expected = matrices(gl.Controller(pi, 0.1)), matrices(designed)
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    monkeypatch.setitem(control.config.defaults, "statesp.remove_useless_states", True)
    assert (matrices(gl.Controller(pi, 0.1)), matrices(designed)) == expected
