"""The open loop's poles and frequency response, against closed forms and plain integration."""

import math

import cases
import control
import delicate_loops
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from reference.stored import OPEN_LOOP_POLES
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import lambertw

import galerkin_lqr as gl

OMEGA = np.array([0.0, 1e-3, 0.7, 6.9, 7.1, 45.0, 1e3, 1e5, 1e7])
CANAL = OPEN_LOOP_POLES["canal"][1]
#: From `open_loop` in reference/recompute.py. The last two plants have no loop, and so no pole.
POLES = {
    **{name: OPEN_LOOP_POLES[name] for name in ("tank", "canal", "drill", "exchanger")},
    "gas_pipeline": OPEN_LOOP_POLES["gas"],
    "chemostat": OPEN_LOOP_POLES["chemostat"],
    "solar_collector": [],
    "reactor": [],
}


def response(problem, omega=OMEGA):
    return gl.frequency_response(problem, omega).frdata


def closely(expected):
    return approx(np.asarray(expected), rel=1e-7, abs=0)


@pytest.mark.parametrize("name", POLES)
def test_the_lowest_poles_of_real_plants(name):
    poles, expected = gl.poles(cases.problem(name)), POLES[name]
    upper = poles[poles.imag >= 0]
    assert upper[np.argsort(np.abs(upper))][:2] == approx(expected, rel=1e-5, abs=0)
    assert poles[:1] == approx(expected[:1], rel=1e-5, abs=0)
    assert np.sort_complex(poles) == approx(np.sort_complex(poles.conj()))


def test_eight_pools_have_eight_poles_at_zero():
    poles = gl.poles(gl.models.canal(pools=8))
    assert not poles[:8].any() and poles[8].real < -1e-3
    assert np.abs(poles / CANAL - 1).min() < 1e-5


@pytest.mark.parametrize("reflection", [1e-3, 0.5, 1.0, 1.5])
def test_poles_on_a_vertical_line_come_lowest_first(reflection):
    problem = cases.simple(reflection=reflection)  # A patch cannot stabilize the last two.
    expected = math.log(reflection) + 2j * np.pi * np.array([0, 1, -1, 2, -2])
    assert gl.poles(problem)[:5] == approx(expected, abs=1e-8)


def test_a_triple_pole_with_one_eigenvector():
    chain = {"a": lambda s: s.b + s.a, "b": lambda s: s.c + s.b, "c": lambda s: s.c + s.z1(1)}
    assert gl.poles(cases.simple(lumped=chain)) == approx([1, 1, 1], abs=1e-7)


def test_an_unstable_pole_far_above_the_lowest_is_found():
    k = 150 * np.pi
    problem = cases.simple(
        boundary=lambda s: [s.z1(0) - s.z1.integral(weight=lambda x: 3 * np.cos(k * x))]
    )
    poles = gl.poles(problem)
    s = poles[0]
    assert (poles.real > 0).sum() == 2 and s.imag == approx(k, rel=1e-3)
    assert 3 * s * (1 - np.exp(-s)) / (s**2 + k**2) == approx(1)


def test_many_unstable_poles_are_all_found():
    # z(0) = 200 w, w' = −w − z(1) has the roots of s + 1 + 200 exp(−s): Lambert's function.
    problem = cases.simple(
        boundary=lambda s: [s.z1(0) - 200 * s.w], lumped={"w": lambda s: -s.w - s.z1(1)}
    )
    roots, poles = lambertw(-200 * np.e, np.arange(-60, 60)) - 1, gl.poles(problem)
    expected = np.sort(roots[roots.real > 0].imag)
    assert np.sort(poles[poles.real > 0].imag) == approx(expected) and len(expected) == 64


def test_the_water_hammers_period():
    pole = gl.poles(delicate_loops.hammer())[0]
    assert pole == approx(-0.01416 + 1j * math.sqrt((np.pi * 950 / 11000) ** 2 - 0.01416**2))


def test_a_delay_and_a_vessel_keep_their_names():
    data = gl.frequency_response(gl.models.tank(), OMEGA)
    s = 1j * OMEGA
    assert data.frdata == closely([[np.exp(-s) / (s - 0.5), 1 / (s - 0.5)]] * 2)
    assert (data.input_labels, data.output_labels) == (["inlet", "load"], ["tank", "tank (2)"])


def test_a_varying_speed_with_a_patch_and_an_integral():
    problem = gl.Problem(
        speed=lambda x: 1 + 9 * x,
        coupling=2,
        conservative=False,
        actuators=[gl.Boundary(), gl.Patch(0, 1)],
        targets={"end": lambda s: s.z1(1), "sum": lambda s: s.z1.integral()},
    )
    p = (2 - 1j * OMEGA) / 9  # z = (1 + 9x)^p
    end, total = 10**p, (10 ** (p + 1) - 1) / (9 * (p + 1))
    assert response(problem) == closely(
        [[end, (end - 1) / (9 * p)], [total, (total - 1) / (9 * p)]]
    )


def test_a_standing_wall_between_opposed_streams():
    omega, expected = OMEGA[:-1], []
    for s in 1j * omega:
        wall = np.array([2, 5]) / (s + 7)
        rates = np.array([[400 / 210], [1000 / 210]])
        A = (rates * (wall - np.eye(2)) - s * np.eye(2)) / [[20], [-20]]
        start = np.linalg.solve([expm(10 * A)[1], [1, 0]], np.eye(2))  # for heater and feed
        expected.append([wall @ expm(2.5 * A) @ start, (expm(10 * A) @ start)[0]])
    assert response(gl.models.exchanger(), omega) == approx(np.moveaxis(expected, 0, 2), rel=1e-6)


def test_a_stiff_exchange_that_would_overflow_a_transfer_matrix():
    k, s = 1e5, 1j * OMEGA[2:]
    problem = gl.Problem(
        speed=[1, -1],
        coupling=[[-k, k], [k, -k]],
        actuators=[gl.Boundary([1, 0])],
        targets={"echo": lambda s: s.z2(0), "through": lambda s: s.z1(1)},
    )
    root = np.sqrt(s) * np.sqrt(s + 2 * k)
    fade = np.exp(-root)
    below = (s + k) * (1 - fade**2) + root * (1 + fade**2)
    expected = [k * (1 - fade**2) / below, 2 * root * fade / below]
    assert response(problem, OMEGA[2:])[:, 0] == approx(np.array(expected), rel=1e-6, abs=0)
    assert response(problem, [0])[:, 0, 0] == approx([k / (1 + k), 1 / (1 + k)], rel=1e-6)


def test_varying_couplings_crossing_speeds_and_a_link_against_plain_integration():
    def speed(x):
        return np.array([1 + x, 1.5, -1 - x * x])

    def coupling(x):
        return np.array([[0, 1 + x, 0.5], [-1, 0.2, 1], [1, x, -1]])

    problem = gl.Problem(
        speed=speed,
        coupling=coupling,
        conservative=False,
        actuators=[gl.Patch(0, 1, lambda x: [1, x, math.sin(3 * x)])],
        links=[(gl.Patch(0, 1, [0, 1, 0]), lambda s: s.z1(1))],
        targets={"sum": lambda s: s.z3.integral(weight=math.exp), "end": lambda s: s.z2(1)},
    )
    for omega in (3.0, 40.0, 250.0):

        def slope(x, y, s=1j * omega):
            # The columns are the solutions for z3(0) = 1, for the link, and for the control.
            z = y.reshape(4, 3)[:3]
            pushes = np.array([[0, 0, 1], [0, 1, x], [0, 0, math.sin(3 * x)]])
            change = (coupling(x) @ z - s * z + pushes) / speed(x)[:, None]
            return np.append(change, math.exp(x) * z[2])

        start = np.outer([0, 0, 1, 0], [1, 0, 0]).astype(complex).ravel()
        end = solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        end = end.reshape(4, 3)
        mix = np.linalg.solve([end[2], end[0] - [0, 1, 0], [0, 0, 1]], [0, 0, 1])
        assert response(problem, omega).ravel() == approx(end[[3, 1]] @ mix, rel=1e-6, abs=0)


def test_a_chain_of_equal_species_has_no_eigenvectors():
    problem = gl.Problem(
        speed=[2, 2],
        coupling=[[-1, 0], [1, -1]],
        actuators=[gl.Boundary([1, 0])],
        targets={"product": lambda s: s.z2(1)},
    )
    assert response(problem)[0, 0] == closely(np.exp(-(1 + 1j * OMEGA) / 2) / 2)


def test_a_frequency_that_is_a_pole_is_said_to_be():
    with pytest.warns(gl.AccuracyWarning, match="omega = 0 is a pole"):
        values = response(gl.models.canal(), [0, 1e-4])
    assert np.isinf(values[..., 0]).all() and np.isfinite(values[..., 1]).all()


@pytest.mark.filterwarnings("ignore:number of encirclements")
def test_python_control_plots_the_default_range(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", 0.1)
    data = gl.frequency_response(gl.models.tank())
    assert data.isctime(strict=True) and data.omega[0] < 0.05 and data.omega[-1] > 50
    assert np.abs(np.diff(np.unwrap(np.angle(data.frdata[0, 0])))).max() < 1
    assert control.bode_plot(data).lines.shape == (4, 2)
    lines = control.nyquist_plot(data["tank", "inlet"], ax=plt.subplots()[1]).lines[0, 0]
    assert lines[0].get_xdata()[0] == approx(-2, rel=0.01)


@pytest.mark.parametrize("omega", [[2, 1], [1, 3, 1, -2], [[3], [2]], 2])
def test_frequencies_are_stored_in_order_and_read_in_any(omega):
    def tank(omega):
        return np.exp(-1j * omega) / (1j * omega - 0.5)

    data, given = gl.frequency_response(gl.models.tank(), omega), np.ravel(omega)
    assert data.omega.tolist() == sorted(given)
    assert data["tank", "inlet"].frdata.ravel() == closely(tank(data.omega))
    for asked in (given, np.unique(given), given[:1]):
        assert data.eval(asked)[0, 0] == closely(tank(asked))
        assert data(1j * asked)[0, 0] == closely(tank(asked))
    assert data.eval(given[0]).shape == (2, 2)
    with pytest.raises(ValueError, match="not all frequencies"):
        data.eval([0.5])


def test_a_response_needs_outputs_and_a_list_of_frequencies():
    with pytest.raises(gl.ProblemError, match="no sensors and no targets"):
        gl.frequency_response(cases.simple())
    for omega in ([], [[1, 2], [3, 4]], [1j], [np.inf], "high"):
        with pytest.raises(gl.ProblemError, match="omega"):
            gl.frequency_response(gl.models.tank(), omega)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_long_chain_of_species(spread):
    n, speeds = 10, 1 + spread * np.arange(10) / 10
    chain = np.eye(n, k=-1) - np.eye(n)
    problem = gl.Problem(
        speed=lambda x: speeds / (1 + x),
        coupling=lambda x: 3 * chain / (1 + x),
        conservative=False,
        actuators=[gl.Boundary(np.eye(n)[0])],
        targets={"third": lambda s: s.z3(1), "last": lambda s: s.z10(1)},
    )
    for omega in (0.5, 20.0, 300.0):

        def slope(x, z, s=1j * omega):
            return (3 * chain @ z - s * (1 + x) * z) / speeds

        end = solve_ivp(slope, (0, 1), np.eye(n)[0] + 0j, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        assert response(problem, omega).ravel() == approx(end[[2, 9]], rel=1e-6, abs=1e-11)
