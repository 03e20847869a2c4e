"""Negative speeds, reflection and boundary control."""

import cases
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl

METHODS = [gl.Legendre(10), gl.SUPG(20), gl.SUPG(10, 2), gl.Upwind(20)]


def recycle_sigma(reflection, R=1.0, Q=1.0):
    """The larger root of σ = r² R (σ + Q) / (R + σ + Q)."""
    b = R + Q - reflection**2 * R
    return (-b + np.sqrt(b**2 + 4 * reflection**2 * R * Q)) / 2


@pytest.mark.parametrize("method", [None, gl.Legendre(4), gl.SUPG(8)])
@pytest.mark.parametrize(
    ("reflection", "R", "Q"),
    [(1.5, 1, 1), (-1.5, 1, 1), (1.5, 1, 0), (1, 1e6, 1), (0.99999, 1e6, 1), (1.0001, 1, 0)],
)
def test_recycle(method, reflection, R, Q):
    solution = gl.solve(gl.models.recycle(reflection=reflection, R=R, Q=Q), method)
    sigma, x = recycle_sigma(reflection, R, Q), np.linspace(0, 1, 5)
    (tap,) = solution.gain.taps
    assert (tap.x, tap.matrix.item()) == approx(
        (1, reflection * (sigma + Q) / (R + sigma + Q)), 1e-9
    )
    assert solution.kernel.delta(x).ravel() == approx(sigma + Q * (1 - x), rel=1e-9)
    assert solution.cost(1) == approx(sigma + Q / 2, rel=1e-9)
    assert not solution.gain(x).any()


def test_recycle_has_its_poles_on_one_line():
    poles = cases.solution("recycle").poles()
    assert len(poles) > 4
    assert poles.real == approx(np.log(1.5 - 1.08679955), abs=0.01)


def test_unstable_pair():
    solution = cases.solution("unstable_pair", gl.Legendre(16))
    assert solution.cost(cases.z0("unstable_pair")) == approx(22.68664342, rel=1e-5)
    assert cases.gain_error("unstable_pair", solution.gain) < 5e-4
    assert np.linalg.eigvals(solution.to_statespace().A).real.max() == approx(
        0.3190225241, abs=1e-9
    )


def test_without_a_weight_the_unstable_pole_is_mirrored():
    assert gl.solve(gl.models.unstable_pair(Q=0)).poles()[0] == approx(-0.3190225241, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_the_mirror_image_gives_the_mirrored_gain(method):
    def solve(flip):
        def at(x):
            return 1 - x if flip else x

        problem = gl.Problem(
            speed=lambda x: np.array([1 + at(x), -0.7]) * (-1 if flip else 1),
            coupling=lambda x: [[0.2, at(x)], [-1, 0.1]],
            Q=lambda x: [1, 1 + at(x)],
            reflection=[[0, 0.6], [0.5, 0]],
            conservative=True,
            actuators=[
                gl.Patch(*sorted([at(0.1), at(0.4)]), [1, 0.5]),
                gl.Point(at(0.7), [1, 0]),
                gl.Boundary([0, 1]),
            ],
        )
        return gl.solve(problem, method).gain

    original, mirror, x = solve(False), solve(True), cases.centres(160)
    assert mirror(1 - x) == approx(original(x), abs=1e-9)
    for tap, image in zip(original.taps, mirror.taps[::-1], strict=True):
        assert image.x == approx(1 - tap.x)
        assert image.matrix == approx(tap.matrix, abs=1e-12)


@pytest.mark.parametrize("method", [None, *METHODS, gl.Legendre(10, subtract_delta=False)])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"reflection": 1.2}, "1.2 times as large"),
        ({"reflection": -1}, "do not decay"),
        ({"reflection": 0.5, "coupling": 1}, "1.359"),
        # Stable in the mean square, but the two paths add up in phase.
        ({"speed": [1, 2], "reflection": np.full((2, 2), 0.6),
          "actuators": [gl.Patch(0, 1, [1, 0])]}, "1.2 times"),
        ({"speed": [1, 1], "reflection": 1.2, "actuators": [gl.Boundary([1, 1])]}, "1.2 times"),
        # The control cancels out of the sum of the two components.
        ({"speed": [1, -1], "reflection": np.full((2, 2), 0.6),
          "actuators": [gl.Boundary([1, -1])]}, "1.2 times"),
        ({"speed": [1, 2], "reflection": 1.5, "actuators": [gl.Boundary([1, 1])]}, "beyond this"),
        ({"reflection": 1, "Q": 0, "actuators": [gl.Boundary()]}, "no weight"),
    ],
)  # fmt: skip
def test_loops_that_cannot_be_stabilized(method, changes, cause):
    with pytest.raises(gl.SolveError, match=cause):
        gl.solve(cases.simple(**changes), method)


@pytest.mark.parametrize("method", [None, gl.Legendre(12), gl.SUPG(20)])
@pytest.mark.parametrize("direction", [[0, 1, 0, 0], [0, 1, 0, 0.7]])
def test_an_unstable_pair_that_no_actuator_reaches(method, direction):
    problem = gl.Problem(
        speed=[1, -1, 1, -1],
        coupling=np.kron(np.eye(2), [[0, 1], [1, 0]]),
        reflection=np.kron(np.eye(2), [[0, 1], [0, 0]]),
        actuators=[gl.Boundary(direction)],
    )
    with pytest.raises(gl.SolveError, match="no actuator reaches.*0.319"):
        gl.solve(problem, method)


def test_a_point_at_the_outlet_acts_through_the_reflection():
    at_outlet = gl.solve(cases.simple(speed=2, reflection=1.5, actuators=[gl.Point(1)]))
    boundary = gl.solve(cases.simple(speed=2, reflection=1.5, actuators=[gl.Boundary(0.75)]))
    assert at_outlet.cost(1) == approx(boundary.cost(1), rel=1e-12)


def test_points_that_push_both_ways_tie_the_sweeps_into_a_cycle():
    """With no reflection, one sweep along each flow would not settle the delta weight here."""
    problem = gl.Problem(speed=[1, -1], actuators=[gl.Point(x, [1, 1]) for x in (0.25, 0.75)])
    with pytest.warns(gl.AccuracyWarning, match="off its diagonal"):
        p = gl.solve(problem, gl.Legendre(4)).kernel.delta
    # By symmetry one unknown is left: s, just upstream of the second point on a wave's way.
    s = p(0.75 - 1e-12)[0, 0]
    assert s == approx(0.25 - 0.25**2 / (1 + 0.25 + (s + 0.5)), rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "order", "bound"), [(gl.Legendre, 1.4, 6e-4), (gl.SUPG, 1.0, 2e-3)]
)
def test_boundary_gain_converges_despite_the_jump_across_the_diagonal(kind, order, bound):
    problem, x = cases.problem("heat_exchanger"), cases.centres(4000, 5)
    exact = gl.solve(problem, gl.Legendre(200)).gain(x)
    coarse, fine = (
        cases.distance(gl.solve(problem, kind(size)).gain(x), exact) for size in (32, 64)
    )
    assert fine < bound
    assert np.log2(coarse / fine) > order


def test_congested_traffic_is_the_linearized_arz_model():
    """In density and speed: ρ_t + (ρ v)_x = 0 and v_t + (v − p) v_x = (V(ρ) − v) / τ."""
    problem = gl.models.congested_traffic()
    to_riemann = np.array([[250, 1], [0, 1]])  # w = v + 40 ρ / 0.16
    back = np.linalg.inv(to_riemann)
    assert back @ np.diag(problem.speed) @ to_riemann == approx(np.array([[10, 0.12], [0, -20]]))
    assert back @ problem.coupling @ to_riemann == approx(np.array([[0, 0], [-250, -1]]) / 60)
    flow = np.array([10, 0.12]) @ back
    assert flow @ [problem.reflection[0, 1], 1] == approx(0)
    assert flow @ [1, problem.reflection[1, 0]] == approx(0)
    assert flow @ problem.actuators[0].direction == approx(1)
