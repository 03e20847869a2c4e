"""The fixed methods against closed forms, and against `linear_case` in reference/recompute.py."""

import cases
import closed_forms
import control
import numpy as np
import pytest
from cases import VALUES
from pytest import approx

import galerkin_lqr as gl

SEGMENTS = {"single_patch": 1, "patch_and_point": 4, "nonlocal": 3}


def test_closed_forms_keep_their_values():
    """They pin convergence/closed_forms.py, which test_reference.py checks by another method."""
    exact = cases.closed_form()
    gains = [5.45531247, 4.26657518, 3.11025515, 1.85048149]
    assert exact.gain(np.arange(4) / 4) == approx(gains, abs=1e-8)
    assert exact.kernel(0.1, 0.8) == approx(-0.07804182, abs=1e-8)
    assert exact.cost(lambda x: np.sin(np.pi * x)) == approx(0.172868741041, abs=1e-12)
    assert closed_forms.traffic().cost(lambda x: 1) == approx(115.278511664, abs=1e-9)


def test_single_patch():
    solution, exact = cases.solution("single_patch", gl.Legendre(16)), cases.closed_form()
    x = np.linspace(0, 1, 101)
    cost = VALUES["single_patch"]["cost"]
    assert solution.cost(cases.z0("single_patch")) == approx(cost, rel=1e-7)
    assert cases.distance(solution.gain(cases.centres(500)), exact.gain(cases.centres(500))) < 2e-6
    assert solution.kernel(x[:, None], x)[..., 0, 0] == approx(
        exact.kernel(x[:, None], x), abs=1e-4
    )
    assert solution.kernel.delta(x)[:, 0, 0] == approx(1 - x, abs=1e-12)
    assert solution.gain.taps == ()
    assert (solution.dofs, solution.method, solution.error) == (17, gl.Legendre(16), None)


@pytest.mark.parametrize("name", cases.ONE_WAY)
@pytest.mark.parametrize("kind", ["legendre", "supg", "supg2"])
def test_one_way_cases(name, kind):
    elements = 32 * SEGMENTS.get(name, 5)
    method, cost, gain = {
        "legendre": (gl.Legendre(16), 3e-5, 1e-3),
        "supg": (gl.SUPG(elements), 3e-4, 5e-3),
        "supg2": (gl.SUPG(elements // 2, degree=2), 3e-4, 5e-3),
    }[kind]
    solution = cases.solution(name, method)
    if name.startswith("traffic"):
        cost = gain = 1e-9
        assert solution.poles().size == 0
    assert solution.cost(cases.z0(name)) == approx(VALUES[name]["cost"], rel=cost)
    assert cases.gain_error(name, solution.gain) < gain
    taps = [[tap.x, tap.matrix.sum()] for tap in solution.gain.taps]
    assert np.array(taps) == approx(np.array(VALUES[name]["taps"]), rel=1e-9)


@pytest.mark.parametrize("name", [name for name in VALUES if VALUES[name]["pole"]])
def test_rightmost_pole(name):
    solution = cases.solution(name, gl.Legendre(16))
    assert solution.poles()[0] == approx(complex(*VALUES[name]["pole"]), rel=1e-5)
    assert solution.eigenvalues.dtype == np.complex128
    assert np.all(np.diff(solution.eigenvalues.real) <= 0)


@pytest.mark.parametrize("method", [gl.Legendre(16), gl.Legendre(60), gl.SUPG(64)])
def test_every_pole_solves_the_characteristic_equation(method):
    poles = cases.solution("single_patch", method).poles()
    assert len(poles) >= 4
    assert np.abs(0.1 + 2 * (np.sinh(poles) - poles) / poles**3).max() < 0.01


@pytest.mark.parametrize(
    "method", [gl.Legendre(3), gl.Legendre(35), gl.SUPG(68, 2), gl.Upwind(100)]
)
def test_a_loop_that_empties_in_finite_time_has_no_pole(method):
    assert cases.solution("traffic", method).poles().size == 0


@pytest.mark.parametrize("name", list(VALUES))
@pytest.mark.filterwarnings("ignore:The loop is unstable on the PDE")  # Plain gains have no taps.
def test_the_plain_cost_tends_to_the_same_limit(name):
    coarse, fine = (
        cases.solution(name, gl.Legendre(degree, subtract_delta=False)).cost(cases.z0(name))
        / VALUES[name]["cost"]
        - 1
        for degree in (15, 31)
    )
    assert abs(fine) < 0.6 * abs(coarse)
    assert abs(2 * fine - coarse) < 5e-3  # extrapolated, as the order is 1


def test_upwind_is_python_controls_lqr():
    K, P = cases.recipe()
    solution, x = cases.solution("single_patch", gl.Upwind(100)), cases.centres(100)
    assert solution.gain(x)[:, 0, 0] == approx(100 * K[0], rel=1e-8)
    assert solution.kernel(x[:, None], x)[..., 0, 0] == approx(1e4 * P, abs=1e-8)
    assert not solution.kernel.delta(x).any()


def test_upwind_two_way_with_every_kind_of_actuator():
    N, coupling, R = 40, np.array([[0.3, 1.0], [-0.5, 0.2]]), [[1, 0.2, 0], [0.2, 2, 0], [0, 0, 3]]
    A = np.kron(coupling, np.eye(N))
    A[:N, :N] += cases.upwind(N)
    A[N:, N:] += 2 * cases.upwind(N).T
    A[0, N] += 0.5 * N
    B = np.zeros((2 * N, 3))
    B[10:20, 0], B[N + 29, 1], B[-1, 2] = 1, N, 2 * N
    K = control.lqr(A, B, np.eye(2 * N) / N, R)[0]
    problem = gl.Problem(
        speed=[1, -2],
        coupling=coupling,
        reflection=[[0, 0.5], [0, 0]],
        actuators=[gl.Patch(0.25, 0.5, [1, 0]), gl.Point(0.75, [0, 1]), gl.Boundary([0, 1])],
        R=R,
    )
    gain = gl.solve(problem, gl.Upwind(N)).gain(cases.centres(N))
    assert gain.transpose(1, 2, 0).reshape(3, -1) == approx(N * K, abs=1e-8)


def test_conservative_form_with_a_varying_speed():
    """The flux y = v z obeys the advective form, with the weight Q / v² and the direction v."""

    def v(x):
        return 1 + x**2 if x < 0.6 else 0.5 + x / 4

    ours = gl.solve(cases.simple(speed=v, conservative=True), gl.Legendre(24))
    flux = cases.simple(speed=v, Q=lambda x: v(x) ** -2, actuators=[gl.Patch(0, 1, v)])
    assert ours.cost(1) == approx(gl.solve(flux, gl.Legendre(24)).cost(v), rel=1e-6)


def test_shapes_and_control():
    solution = cases.solution("reactor", gl.Legendre(16))
    x = np.linspace(0, 1, 12).reshape(3, 4)
    assert solution.gain(0.2).shape == (5, 2)
    assert solution.gain(x).shape == (3, 4, 5, 2)
    assert solution.kernel(x, x[0]).shape == solution.kernel.delta(x).shape == (3, 4, 2, 2)
    scattered = np.random.default_rng(0).random((2, 50))
    assert solution.kernel(*scattered)[7] == approx(solution.kernel(*scattered[:, 7]))
    fine = cases.centres(20_000)
    expected = -np.einsum("xji,xi->j", solution.gain(fine), np.column_stack([fine, 1 + 0 * fine]))
    assert solution.control(lambda x: [x, 1]) == approx(expected / 20_000, rel=1e-6)


def test_a_tap_reads_the_arriving_value():
    solution, taps = cases.solution("traffic"), np.array(VALUES["traffic"]["taps"])[:, 1]
    assert solution.control(lambda x: 1.0 if x < 4 else 7.0) == approx(-taps * [1, 1, 7, 7])


@pytest.mark.parametrize(
    "changes",
    [
        {"speed": [1, 0.5], "actuators": [gl.Point(0.5, [1, 1])]},
        {"actuators": [gl.Point(0.4), gl.Point(0.7)], "R": [[1, 0.5], [0.5, 1]]},
        {"speed": lambda x: [1, 1 if x > 0.5 else 2], "Q": [[1, 0.5], [0.5, 1]],
         "actuators": [gl.Patch(0, 1, [1, 0])]},
    ],
)  # fmt: skip
def test_delta_lines_off_the_diagonal_are_told_and_the_cost_converges(changes):
    problem = cases.simple(**changes)
    with pytest.warns(gl.AccuracyWarning, match="off its diagonal"):
        solution = gl.solve(problem, gl.Legendre(60))
    with pytest.warns(gl.AccuracyWarning, match="no pointwise kernel"):
        solution.kernel(0.2, 0.3)
    coarse, fine = (gl.solve(problem, gl.Legendre(d, False)).cost(1) for d in (39, 79))
    assert solution.cost(1) == approx(2 * fine - coarse, rel=5e-3)
