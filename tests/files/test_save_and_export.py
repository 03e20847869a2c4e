"""Saving, loading, exporting and sensor weights."""

import struct

import cases
import control
import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from pytest import approx
from scipy.io import loadmat

import galerkin_lqr as gl

VERSION_1 = cases.ROOT / "tests/data/format_version_1.npz"


@pytest.mark.parametrize("name", ["patch_and_point", "nonlocal", "recycle", "reactor"])
@pytest.mark.parametrize("method", [None, gl.SUPG(12, 2), gl.Upwind(20)])
@pytest.mark.filterwarnings("ignore:The loop is unstable on the PDE")  # Plain gains have no taps.
def test_what_is_loaded_is_what_was_saved(name, method, tmp_path):
    saved, x, z = cases.solution(name, method), np.linspace(0, 1, 21), cases.z0(name)
    saved.save(tmp_path / "solution")
    loaded = gl.load(tmp_path / "solution")
    for read in (
        lambda s: s.gain(x),
        lambda s: [(tap.x, *tap.matrix.ravel()) for tap in s.gain.taps],
        lambda s: s.kernel(x[:, None], x),
        lambda s: s.kernel.delta(x),
        lambda s: (s.cost(z), *s.control(z), s.dofs, s.error or 0, gl.riccati_residual(s)),
        lambda s: s.eigenvalues,
    ):
        assert np.array(read(loaded)) == approx(np.array(read(saved)), rel=1e-12, abs=1e-13)
    assert (loaded.method, str(loaded)) == (saved.method, str(saved))
    with np.load(tmp_path / "solution", allow_pickle=False) as archive:
        assert all(archive[key].dtype.kind in "ifcU" for key in archive)


@pytest.mark.parametrize("name", ["drill", "exchanger", "chemostat", "solar_collector"])
@pytest.mark.parametrize("method", [gl.Legendre(8), gl.SUPG(8)])
def test_a_plant_in_its_own_variables_is_saved_whole(name, method, tmp_path):
    saved = cases.solution(name, method)
    saved.save(tmp_path / "solution.npz")
    loaded, x = gl.load(tmp_path / "solution.npz"), cases.centres(7, cases.problem(name).length)
    for read in (
        lambda s: np.append(s.gain(x), s.gain.lumped),
        lambda s: np.append(s.kernel(x[:, None], x), s.kernel.mixed(x)),
        lambda s: (s.cost(1, 2), *s.control(1, 2), gl.riccati_residual(s)),
        lambda s: s.to_statespace().A,
        lambda s: s.poles(),
    ):
        assert read(loaded) == approx(read(saved), rel=1e-9, abs=1e-300)
    assert str(loaded) == str(saved)


def test_exports_are_in_the_users_variables_and_names(tmp_path):
    solution = cases.solution("drill", gl.Legendre(16))
    solution.export(tmp_path / "drill.mat", 400)
    file = loadmat(tmp_path / "drill.mat", squeeze_me=True)
    assert (list(file["components"]), file["lumped"]) == (["spin", "torque"], "top")
    y = np.outer(file["dx"], [1, 1000])
    control = -np.vdot(file["gain"], y) - 2 * file["gain_lumped"]
    assert control == approx(solution.control([1, 1000], 2).item(), rel=1e-4)
    cost = np.einsum("ai,abik,bk", y, file["kernel"], y) + 4 * np.vdot(file["kernel_mixed"], y)
    assert cost + 4 * file["kernel_lumped"] == approx(solution.cost([1, 1000], 2), rel=1e-3)
    written = {path.name for path in solution.export(tmp_path / "drill.csv", 10)}
    assert {"drill_lumped.csv", "drill_kernel_mixed.csv", "drill_kernel_lumped.csv"} < written
    assert "z2,torque" in (tmp_path / "drill_names.csv").read_text()
    table = f"state,gain_u1\ntop,{solution.gain.lumped.item()}\n"
    assert (tmp_path / "drill_lumped.csv").read_text() == table


@pytest.mark.parametrize(
    ("name", "kind", "encoding"),
    [("Füllstand", 17, "utf-16"), ("θ₁ 水位", 17, "utf-16"), ("a🌊b", 18, "utf-32")],
)
def test_a_name_in_a_mat_file_has_one_unit_for_each_letter(name, kind, encoding, tmp_path):
    """Octave reads as many units as the name has letters. 17 and 18 are miUTF16 and miUTF32."""
    solution = gl.solve(cases.simple(components=name), gl.Legendre(2))
    controller = gl.Controller(control.ss(-1, 1, 1, 0, inputs=[name]), 0.1)
    units = name.encode(encoding).removeprefix("".encode(encoding))
    for result, key in ((solution, "components"), (controller, "sensors")):
        [path] = result.export(tmp_path / "a.mat")
        assert loadmat(path)[key][0, 0].tolist() == [name]
        assert struct.pack("=II", kind, len(units)) + units in path.read_bytes()


def test_a_version_1_file_opens():
    """The file is kept for good, and never made again. It holds patch_and_point."""
    solution = gl.load(VERSION_1)
    assert solution.method == gl.Legendre(10)
    assert solution.cost(cases.z0("patch_and_point")) == approx(1.29248969, rel=1e-5)
    assert cases.gain_error("patch_and_point", solution.gain) < 2e-4
    assert solution.gain.taps[0].matrix.ravel() == approx([0, 0.380642017277])
    assert solution.poles()[0] == approx(-17.77192 + 19.04097j, rel=1e-4)
    assert "injector" in str(solution)


def test_a_version_2_file_opens():
    """The file is kept for good, and never made again. It holds the drill string."""
    solution = gl.load(cases.ROOT / "tests/data/format_version_2.npz")

    def start(x):
        return np.array([1, 1000]) * (1 + np.sin(np.pi * x / 2500))

    assert solution.method == gl.Legendre(16)
    assert solution.cost(start, {"top": 1}) == approx(15.42567, rel=1e-4)
    assert solution.control(start, 1).item() == approx(-33476, rel=2e-3)
    assert np.abs(solution.poles() + 1.263193).min() < 1e-4
    assert "from top to motor" in str(solution)


@pytest.mark.parametrize("version", [1, 2])
def test_the_kernel_of_an_old_file_is_the_series_that_it_holds(version):
    path = cases.ROOT / f"tests/data/format_version_{version}.npz"
    with np.load(path) as file:
        width, degree = file["kernel_edges"][1], file["kernel_degrees"][0]
        series = file["kernel_coefficients"][:, :, : degree + 1, : degree + 1]
    basis = np.sqrt((2 * np.arange(degree + 1) + 1) / width) * legvander([-0.2, 0.5], degree)
    solution = gl.load(path)
    on_waves = solution._design.sharp_kernel(np.array(0.4 * width), np.array(0.75 * width))
    assert on_waves == approx(basis[0] @ series @ basis[1], rel=1e-12)
    assert 1e-4 < solution.kernel.error < 0.1


def test_a_version_3_file_opens():
    """The file is kept for good, and never made again. It holds the co-current pair."""
    solution = gl.load(cases.ROOT / "tests/data/format_version_3.npz")
    assert solution.method == gl.Legendre(16)
    # Across the diagonal at the outlet, where p is zero: Q12 over the gap between the speeds.
    jump = solution.kernel(1 - 2e-6, 1 - 1e-6) - solution.kernel(1 - 1e-6, 1 - 2e-6)
    assert jump[0, 1] == approx(0.5 / 0.6, rel=1e-3)
    assert solution.kernel.error == approx(0.02, abs=0.005)


def test_damage_anywhere_is_reported_or_harmless(tmp_path):
    good, path = VERSION_1.read_bytes(), tmp_path / "damaged.npz"
    expected, refused = gl.load(VERSION_1).cost(1), 0
    for at in range(0, len(good), 401):
        for content in (good[:at], good[:at] + bytes([good[at] ^ 0x10]) + good[at + 1 :]):
            path.write_bytes(content)
            try:
                assert gl.load(path).cost(1) == expected
            except gl.ProblemError as error:
                refused += "damaged" in str(error)
    assert refused > len(good) / 401


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "format version 99.*Upgrade"),
        ({"R": np.eye(3)}, "R has shape"),
        ({"edges": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(changes, message, tmp_path):
    np.savez(tmp_path / "file.npz", **{**np.load(VERSION_1), **changes})
    with pytest.raises(gl.ProblemError, match=message):
        gl.load(tmp_path / "file.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "old.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        cases.solution("single_patch").save(tmp_path / "old.npz")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("old.npz", b"old")]


def test_exports_hold_the_closed_form(tmp_path):
    solution, exact = cases.solution("single_patch"), cases.closed_form()
    solution.export(tmp_path / "a.mat", points=10)
    gain, _, delta, kernel = solution.export(tmp_path / "a.csv", points=10)
    x, values = np.loadtxt(gain, delimiter=",", skiprows=1).T
    assert values == approx(exact.gain(x), rel=1e-6)
    assert np.loadtxt(delta, delimiter=",", skiprows=1)[:, 1] == approx(1 - x)
    x1, x2, values = np.loadtxt(kernel, delimiter=",", skiprows=1).T
    assert values == approx(exact.kernel(x1, x2), abs=1e-4)
    mat = loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert mat["gain"] == approx(exact.gain(mat["x"]), rel=1e-6)
    assert mat["kernel"].ravel() == approx(values)
    with pytest.raises(gl.ProblemError, match=".mat or .csv"):
        solution.export(tmp_path / "a.xlsx")


def test_taps_are_exported(tmp_path):
    taps = np.loadtxt(
        cases.solution("traffic").export(tmp_path / "a.csv", 5)[1], delimiter=",", skiprows=1
    )
    expected = np.array(cases.VALUES["traffic"]["taps"])
    assert taps == approx(np.column_stack([expected[:, 0], np.diag(expected[:, 1])]))


@pytest.mark.parametrize("method", [gl.Legendre(16), gl.SUPG(64, 2)])
def test_the_state_space_model_closes_to_the_optimal_loop(method):
    model = cases.solution("patch_and_point", method).to_statespace()
    poles = control.feedback(model, np.eye(2)).poles()
    assert np.abs(poles - (-17.77192 + 19.04097j)).min() < 1e-3


def test_the_state_space_model_can_have_numbered_signals():
    model = cases.solution("patch_and_point", gl.Legendre(16)).to_statespace()
    numbered = control.ss(*control.ssdata(model))
    assert numbered["y[1]", "u[0]"](2j) == approx(model(2j)[1, 0])


def test_sensor_weights_converge_to_the_feedback():
    solution = cases.solution("unstable_pair")

    def error(count):
        x = np.linspace(0, 1, count)[::-1]
        u = -solution.sensor_weights(x) @ np.column_stack([np.sin(3 * x), x**2]).ravel()
        return cases.distance(u, solution.control(lambda x: [np.sin(3 * x), x**2]))

    assert error(21) < 0.3 * error(11) < 2e-3


def test_sensors_do_not_read_across_a_jump():
    solution, x = cases.solution("patch_and_point"), np.array([0, 0.35, 0.7, 0.8, 1])

    def z(x):
        return x if x <= 0.7 else 5.0

    assert -solution.sensor_weights(x) @ [z(at) for at in x] == approx(solution.control(z))


@pytest.mark.parametrize("last", [7.0, 8.01])
def test_a_tap_without_a_sensor_is_told(last):
    with pytest.warns(gl.AccuracyWarning, match="tap on density at x = 8"):
        cases.solution("traffic").sensor_weights([2, 3.9, 6, last])
