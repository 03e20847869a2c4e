"""The direct solver where the problem is fast or large: it works, or names the cause."""

import math
import re

import cases
import numpy as np
import pytest
import scipy.integrate
from pytest import approx

import galerkin_lqr as gl


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"coupling": -1e5}, "coupling is too fast.*1/100000 of the travel time"),
        ({"coupling": 400}, r"coupling makes deviations grow by more than 1e\+60"),
        ({"R": 1e-8}, "feedback is too fast.*R is too small"),
        (
            {
                "speed": [1, 1],
                "coupling": [[0, 1e6], [-1e6, 0]],
                "actuators": [gl.Patch(0, 1, [1, 0])],
            },
            "coupling is too fast",
        ),
    ],
)
def test_what_no_lattice_can_follow_is_named(changes, cause):
    with pytest.raises(gl.SolveError, match=cause) as error:
        gl.solve_direct(cases.simple(**changes))
    assert "Raise cells" not in str(error.value)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"coupling": -15}, "coupling"), ({"R": 1e-3}, "optimal feedback")]
)
def test_the_cells_that_a_refusal_recommends_work(changes, cause):
    problem = cases.simple(**changes)
    with pytest.raises(gl.SolveError, match=f"The {cause} is too fast") as error:
        gl.solve_direct(problem, 20)
    cells = int(re.search(r"Raise cells to (\d+)", str(error.value))[1])
    direct, fine, x = (
        gl.solve_direct(problem, cells),
        gl.solve(problem, gl.Legendre(60)),
        cases.centres(200),
    )
    assert cases.distance(direct.gain(x), fine.gain(x)) < direct.accuracy["gain"] < 1e-2


def test_a_fast_decay_meets_its_closed_form():
    """With control too dear to use, ``p(x) = (1 − exp(−2a (1 − x))) / 2a`` is the whole cost."""
    a = 20
    direct = gl.solve_direct(cases.simple(coupling=-a, R=1e12), 100)
    assert direct.cost(1) == approx((1 - (1 - math.exp(-2 * a)) / (2 * a)) / (2 * a), rel=1e-9)


@pytest.mark.parametrize("cells", [19, 4001, 10**200])
def test_cells_out_of_range_are_refused(cells):
    with pytest.raises(gl.ProblemError, match="at least 20, and more than 4000"):
        gl.solve_direct(cases.simple(), cells)


def test_a_joint_that_doubles_the_state():
    """With control too dear to use, p is ``2.5 − x`` before the joint and ``1 − x`` behind it."""
    joints = {0.5: lambda s: s.z1(0.5, "right") - 2 * s.z1(0.5, "left")}
    direct = gl.solve_direct(cases.simple(joints=joints, R=1e12), 40)
    assert direct.cost(1) == approx(2.25 / 2 + 0.25 / 2, rel=1e-9)


def test_a_loop_that_cannot_be_stabilized_is_refused():
    with pytest.raises(gl.SolveError, match="no actuator can stabilize"):
        gl.solve_direct(cases.simple(reflection=1.5))


def test_a_loop_that_settles_too_slowly_is_named():
    with pytest.raises(gl.SolveError, match="crossing times to settle"):
        gl.solve_direct(cases.simple(reflection=0.99, R=1e4), 20)


def test_speeds_too_far_apart_are_refused():
    problem = gl.Problem(speed=[1, 1e-3], actuators=[gl.Patch(0, 1, np.ones(2))])
    with pytest.raises(gl.ProblemError, match="speeds too far apart"):
        gl.solve_direct(problem)


def test_a_failure_of_the_integrator_is_reported(monkeypatch):
    monkeypatch.setattr(scipy.integrate.DOP853, "_step_impl", lambda _: (False, "Step too small."))
    with pytest.raises(gl.SolveError, match="could not follow.*Step too small"):
        gl.solve_direct(cases.simple())
