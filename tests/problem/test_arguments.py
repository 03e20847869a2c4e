"""Awkward input that must work, bad input that must be refused, and what must be noticed."""

import dataclasses
import math
import pickle

import cases
import numpy as np
import pytest
from cases import simple
from pytest import approx
from scipy.integrate import quad

import galerkin_lqr as gl

PAIR = {"speed": [1, 2], "actuators": [gl.Patch(0, 1, [1, 0])]}
GAIN_AT_A_QUARTER = 4.26657518


@pytest.mark.parametrize(
    "changes",
    [
        {"speed": [[1]], "R": np.array([[0.1]]), "Q": [[1]], "coupling": [[0]], "length": [[1]]},
        {"speed": np.int64(1), "actuators": (gl.Patch(np.float32(0), [1], [[1]]),), "R": (0.1,)},
        {"speed": lambda x: math.cos(0 * x), "Q": lambda x: [[1]] if x < 0.5 else 1},
        {"Q": lambda x: math.sin(x) ** 2 + math.cos(x) ** 2, "breakpoints": [0, 0.1 * 3, 0.3, 1]},
        {"actuators": gl.Patch(-1e-17, 1 + 2e-16)},
        {"speed": np.eye(2), "Q": [[1, 0], [0, 0]], "actuators": [gl.Patch(0, 1, [[1], [0]])]},
        {"Q": [[1, 4e-16], [0, 1]], "actuators": [gl.Patch(0, 1, [1, 0])]},
        {"Q": 1e12, "R": [[1e11, 4e-5], [0, 1e40]],
         "actuators": [gl.Patch(0, 1), gl.Patch(0.2, 0.6)]},
    ],
)  # fmt: skip
def test_other_ways_to_write_the_single_patch(changes):
    solution = gl.solve(simple(**changes), gl.Legendre(16))
    assert solution.gain(0.25)[0, 0] == approx(GAIN_AT_A_QUARTER, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "sg02ad", "sb02md"])
@pytest.mark.parametrize("length", [1e-3, 5000, 1e4])
@pytest.mark.parametrize("speed", [1e-3, 60, 1e4])
def test_units_do_not_matter(solver, length, speed):
    patch = gl.Patch(0, length, speed / length)
    problem = gl.Problem(speed=speed, length=length, actuators=[patch], Q=1e-6, R=1e-7 * length)
    gain = gl.solve(problem, gl.Legendre(16), solver=solver).gain(length / 4)
    assert gain.item() * length == approx(GAIN_AT_A_QUARTER, rel=1e-6)


def test_dear_control_has_the_open_loop_gain():
    """To first order in 1/R, R · gain = ∫ P dx1 with the open loop's P = (1 − x) δ."""
    x = np.linspace(0, 1, 9)
    assert 1e8 * gl.solve(simple(R=1e8)).gain(x).ravel() == approx(1 - x, abs=1e-7)


def test_cheap_control_has_the_pole_of_the_characteristic_equation():
    solution = gl.solve(simple(R=1e-8))
    pole = solution.poles()[0]
    assert solution.error < 1e-4
    assert abs(1e-8 + 2 * (np.sinh(pole) - pole) / pole**3) < 1e-6


def test_no_weight_no_feedback():
    solution = gl.solve(simple(Q=0))
    assert solution.cost(1) == 0
    assert not solution.gain([0, 0.5, 1]).any()


def test_edges_that_differ_by_round_off_leave_no_sliver():
    actuators = [gl.Patch(0, 0.1 * 3), gl.Patch(0.3, 1), gl.Point(0.7 - 0.4)]
    problem = simple(actuators=actuators, speed=lambda x: 1 if x < 0.1 * 3 else 2)
    solution = gl.solve(problem, gl.Legendre(9))
    assert solution.dofs == 20
    assert solution.gain.taps[0].x == 0.3
    assert solution.gain(0.3) == approx(solution.gain(0.3 + 1e-12))


def test_two_coinciding_patches_share_the_work():
    twice = gl.solve(simple(actuators=[gl.Patch(0, 1)] * 2, R=0.2))
    assert twice.gain(0.25).ravel() == approx([GAIN_AT_A_QUARTER / 2] * 2)


def test_a_thin_patch_is_nearly_a_point():
    thin = gl.solve(simple(actuators=[gl.Patch(0.5, 0.501, 1000)]), gl.Legendre(40))
    assert thin.cost(1) == approx(gl.solve(simple(actuators=[gl.Point(0.5)])).cost(1), rel=5e-3)


def test_a_point_at_the_inlet_is_a_boundary_actuator():
    common = {"speed": 2, "Q_kernel": lambda x1, x2: 1, "Q": 1}
    point = gl.solve(simple(actuators=[gl.Point(0)], **common), gl.Legendre(12))
    boundary = gl.solve(simple(actuators=[gl.Boundary(0.5)], **common), gl.Legendre(12))
    assert np.abs(point.gain(0.3)) > 0.1
    assert point.gain(0.3) == approx(boundary.gain(0.3))


def test_stiff_coupling():
    x = np.array([0, 0.5, 0.9999, 1])
    delta = gl.solve(simple(coupling=-1e4)).kernel.delta(x).ravel()
    assert delta == approx(-np.expm1(-2e4 * (1 - x)) / 2e4, rel=1e-9, abs=1e-15)


def test_a_problem_neither_changes_nor_follows_its_arguments():
    given = {key: np.asfortranarray([[1.0, 0.2], [0.2, 2.0]]) for key in ("Q", "coupling", "R")}
    problem = gl.Problem(speed=[1, 2], actuators=[gl.Patch(0, 1, d) for d in np.eye(2)], **given)
    before = gl.solve(problem, gl.Legendre(6), solver="sg02ad").cost(1)
    for matrix in given.values():
        assert np.array_equal(matrix, [[1.0, 0.2], [0.2, 2.0]])
        matrix *= 3
    assert gl.solve(dataclasses.replace(problem), gl.Legendre(6)).cost(1) == approx(before)
    assert gl.solve(pickle.loads(pickle.dumps(problem)), gl.Legendre(6)).cost(1) == approx(before)
    with pytest.raises(AttributeError):
        problem.R = 2
    with pytest.raises(ValueError, match="read-only"):
        problem.Q[0, 0] = 2


def test_a_function_may_reuse_its_buffer():
    buffer = np.zeros(1)

    def speed(x):
        buffer[0] = 1 + x
        return buffer

    assert gl.solve(simple(speed=speed), gl.Legendre(4)).kernel.delta(0.5) == approx(1 / 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": -1}, "Q has the negative eigenvalue -1"),
        ({**PAIR, "Q": [[1, 2], [2, 1]]}, "Q has the negative eigenvalue"),
        ({**PAIR, "Q": [1, -1e-12]}, "Q has the negative eigenvalue"),
        ({**PAIR, "Q": [[1, 0.1], [0, 1]]}, "Q is not symmetric"),
        ({"Q": lambda x: 0.9 - x}, r"Q has the negative eigenvalue .* at x = 0\.9"),
        ({"Q_kernel": lambda a, b: abs(a - b)}, "Q_kernel is indefinite"),
        ({"Q_kernel": lambda a, b: a}, "Q_kernel is not symmetric"),
        ({**PAIR, "Q_kernel": lambda a, b: [[1, 0.1], [0, 1]]}, "Q_kernel is not symmetric"),
        ({"Q_kernel": 1}, "Q_kernel is not a function"),
        ({"Q_kernel": lambda x: 1}, r"Q_kernel cannot be called as f\(x1, x2\)"),
        ({"Q_kernel": lambda a, b: math.nan if a + b > 1.9 else 1}, "Q_kernel at x1 = 0.9"),
        ({"R": 0}, "R is singular"),
        ({"R": -1}, "R has the negative eigenvalue"),
        ({"R": np.ones((2, 2)), "actuators": [gl.Patch(0, 1)] * 2}, "R is singular"),
        ({"R": [1, 2]}, r"R has shape \(2,\). Expected .*\(1, 1\)"),
        ({"R": lambda x: 1}, "R is"),
        ({"speed": math.nan}, "speed holds NaN"),
        ({"coupling": math.inf}, "coupling holds NaN or an infinite"),
        ({"coupling": 1j}, "coupling is complex"),
        ({"coupling": "1"}, "coupling is '1'"),
        ({"coupling": lambda x: math.nan if x > 0.6 else 0}, "coupling at x = 0.6"),
        ({"coupling": lambda x: (0.5 - x) ** 0.5}, "coupling at x = 0.5.* complex"),
        ({"coupling": lambda x: None}, "coupling at x = .* is None"),
        ({"coupling": lambda x: 1 / (x - 0.51)}, "coupling is unbounded.* 0.51"),
        ({**PAIR, "coupling": np.eye(3)}, r"coupling has shape \(3, 3\). Expected .*\(2, 2\)"),
        ({**PAIR, "coupling": [[1, 2], [3]]}, "coupling is .*rectangular"),
        ({**PAIR, "reflection": [1, 2]}, r"reflection has shape \(2,\)"),
        ({"speed": []}, "speed is empty"),
        ({"speed": 0}, "speed of component 1 is zero"),
        ({"speed": lambda x: x - 0.3}, "changes sign near x = 0.3"),
        ({"speed": lambda x: (x - 0.5) ** 2}, "zero or changes sign near x = 0.5"),
        ({**PAIR, "speed": [[1, 1], [0, 2]]}, "not diagonal.*boundary="),
        ({"speed": [1, 2]}, r"actuators\[0\] has no direction.*2 components"),
        ({**PAIR, "actuators": [gl.Point(0.5, [1, 2, 3])]}, r"direction has shape \(3,\).*\(2,\)"),
        ({"actuators": [gl.Patch(0.5, 1.5)]}, r"actuators\[0\].*1.5 is outside"),
        ({"actuators": [gl.Point(-0.1)]}, r"actuators\[0\].*outside"),
        ({"actuators": []}, "actuators is empty"),
        ({"actuators": [(0, 1)]}, r"actuators\[0\] is a tuple"),
        ({"length": 0}, "length is 0"),
        ({"breakpoints": [2]}, "breakpoints = 2 is outside"),
        ({"conservative": "no"}, "conservative is 'no'"),
        ({"components": ["a", "b"]}, "components is"),
    ],
)
def test_bad_problems_are_refused(changes, message):
    with pytest.raises(gl.ProblemError, match=message):
        simple(**changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: gl.Patch(0.6, 0.2), "reversed"),
        (lambda s: gl.Point(math.nan), "Point x holds NaN"),
        (lambda s: gl.Legendre(0), "degree is 0"),
        (lambda s: gl.Legendre(2.5), "degree is 2.5"),
        (lambda s: gl.SUPG(True), "elements is True"),
        (lambda s: gl.SUPG(8, degree=3), "Give 1 or 2"),
        (lambda s: gl.Upwind("9"), "cells is '9'"),
        (lambda s: gl.solve(gl.models.reactor), "problem is reactor itself, not called"),
        (lambda s: gl.solve(simple(), gl.Legendre), "method is Legendre itself"),
        (lambda s: gl.solve(simple(), gl.Legendre(4), tol=1e-3), "tol was given with a fixed"),
        (lambda s: gl.solve(simple(), tol=0), "tol is 0"),
        (lambda s: gl.solve(simple(), solver="qz"), "solver is 'qz'"),
        (lambda s: gl.models.reactor(v1=-1), "v1 is -1"),
        (lambda s: gl.models.traffic(step=0.05), "inflow and step"),
        (lambda s: gl.models.congested_traffic(density=0.05), "not congested"),
        (lambda s: s.gain(1.01), "x = 1.01 is outside"),
        (lambda s: s.gain(math.nan), "x holds NaN"),
        (lambda s: s.kernel(0.5, [0.2, -1]), "x2 = -1 is outside"),
        (lambda s: s.kernel([0, 1], [0, 0.5, 1]), "do not broadcast"),
        (lambda s: s.kernel.delta(2), "outside"),
        (lambda s: s.cost([1, 2]), r"z0 has shape \(2,\)"),
        (lambda s: s.control(lambda x: math.inf), "z at x ="),
        (lambda s: s.plot("bode"), "what is 'bode'"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(gl.ProblemError, match=message):
        call(cases.solution("single_patch"))


def test_a_functions_own_exception_passes_with_its_place():
    with pytest.raises(ValueError, match="math domain|expected a") as caught:
        simple(Q=lambda x: math.sqrt(0.7 - x))
    assert "given as Q, at x = 0.7" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("changes", "jumps"),
    [
        ({"speed": lambda x: 1.0 if x < 0.45 else 0.3, "conservative": True}, [0.45]),
        ({"coupling": lambda x: math.sin(9 * x) + 1e-3 * (x > 0.5)}, [0.5]),
        ({"Q": lambda x: 1 + 50 * (0.4 < x < 0.402)}, [0.4, 0.402]),
        ({"Q": lambda x: x > 0.9999}, [0.9999]),
        ({"Q_kernel": lambda a, b: float(min(a, b) > 0.3)}, [0.3]),
    ],
)
def test_an_undeclared_jump_is_found(changes, jumps):
    found, declared = (
        gl.solve(simple(**changes, breakpoints=b), gl.Legendre(8)) for b in ([], jumps)
    )
    assert found.dofs == declared.dofs
    assert found.cost(1) == approx(declared.cost(1), rel=1e-10)


def test_an_entry_in_tiny_units_is_resolved_too():
    def Q(x):
        return [1, 1e-20 * (1 + 20 * math.exp(-(((x - 0.37) / 0.02) ** 2)) + (x > 0.9))]

    delta = gl.solve(simple(**PAIR, Q=Q), gl.Legendre(2)).kernel.delta(0)
    assert 1e20 * delta[1, 1] == approx((1.1 + 0.4 * math.pi**0.5) / 2, rel=1e-9)


def test_a_narrow_feature_of_the_nonlocal_weight_counts():
    """It reads z at one point, which z0 = 1 passes for the time 0.63."""

    def bump(x, width=1e-3):
        return math.exp(-(((x - 0.63) / width) ** 2)) / (width * math.pi**0.5)

    problem = simple(Q_kernel=lambda a, b: bump(a) * bump(b), R=1e8)
    assert gl.solve(problem, gl.Legendre(60)).cost(1) == approx(0.63, rel=0.02)


def test_twin_actuators_whose_R_is_lost_in_round_off_are_refused():
    with pytest.raises(gl.SolveError, match="act alike"):
        gl.solve(simple(speed=1e-4, R=1e-8, actuators=[gl.Point(0.5)] * 2))


def test_strong_growth_is_not_called_unstabilizable():
    problem = simple(coupling=14, actuators=[gl.Point(0.5)], R=1)
    with pytest.raises(gl.SolveError, match="although one exists"):
        gl.solve(problem, gl.Legendre(8))
    downstream = math.expm1(14) / 28
    assert gl.solve(problem).gain.taps[0].matrix.item() == approx(downstream / (1 + downstream))


def test_a_kink_needs_no_breakpoint():
    solution = gl.solve(simple(Q=lambda x: abs(x - 0.37)), gl.Legendre(8))
    assert solution.dofs == 9
    assert solution.kernel.delta(0).item() == approx((0.37**2 + 0.63**2) / 2, rel=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"actuators": [gl.Patch(0, 1, 0)]},
        {"actuators": [gl.Point(1)]},
        {"actuators": [gl.Point(0)], "speed": -1},
        {"actuators": [gl.Patch(0.6, 1)], "Q": lambda x: x < 0.5},
        {**PAIR, "Q": [0, 1]},
    ],
)
def test_an_actuator_without_effect_is_noticed(changes):
    with pytest.warns(gl.AccuracyWarning, match=r"actuators\[0\].*no effect"):
        simple(**changes)


def test_the_cost_of_a_step_is_exact():
    exact, end = cases.closed_form(), 0.3712
    regular = quad(lambda x1: quad(lambda x2: exact.kernel(x1, x2), 0, x1)[0], 0, end)[0]
    cost = cases.solution("single_patch", gl.Legendre(60)).cost(lambda x: x < end)
    assert cost == approx(end - end**2 / 2 + 2 * regular, rel=1e-8)


def test_a_profile_too_rough_to_integrate_is_noticed():
    with pytest.warns(gl.AccuracyWarning, match="z0 is too rough.*x = 0.000"):
        cases.solution("single_patch").cost(lambda x: math.sin(1 / x))
