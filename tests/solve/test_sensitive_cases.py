"""Problems on which a small slip in the code changes the answer, though the models hide it."""

import cases
import numpy as np
import pytest
from pytest import approx
from reference import shift_registers

import galerkin_lqr as gl

pytestmark = pytest.mark.filterwarnings("ignore:The kernel has delta lines")


def waves(n):
    return lambda x: 1 + np.cos(3 * x + np.arange(n))


def assert_optimal(arguments, step, z0, method=None, cost=1e-5, control=1e-3):
    """Hold a solve against the shift registers, to the given relative errors."""
    solution = gl.solve(gl.Problem(**arguments), method or gl.Legendre(24))
    expected = shift_registers.optimum(arguments, z0, step)
    assert solution.cost(z0) == approx(expected.cost, rel=cost)
    assert cases.distance(solution.control(z0), expected.control) < control


@pytest.mark.parametrize("name", ["single_patch", "recycle"])
def test_the_shift_registers_meet_the_reference_values(name):
    problem = cases.problem(name)
    names = "speed", "coupling", "actuators", "Q", "R", "reflection", "length"
    expected = shift_registers.optimum(
        {k: getattr(problem, k) for k in names}, cases.z0(name), 1 / 20
    )
    assert expected.cost == approx(cases.VALUES[name]["cost"], rel=1e-6)


def test_one_point_on_two_components_of_equal_speed():
    """Each slice pays ``|z|²/2 + R u² + |z + (1, 1) u|²/2`` if it starts at the inlet."""
    actuators = [gl.Point(0.5, [1, 1])]
    solution = gl.solve(gl.Problem(speed=[1, 1], actuators=actuators, R=1), gl.Legendre(4))
    assert solution.gain.taps[0].matrix == approx(np.array([[0.25, 0.25]]))
    assert solution.kernel.delta(0.0) == approx(np.eye(2) - 1 / 8)


def test_entries_between_components_of_equal_speed_cross_a_junction():
    arguments = {
        "speed": [1, 1],
        "Q": [[1, 0.6], [0.6, 2]],
        "reflection": [[0.2, 0.5], [-0.4, 0.1]],
        "actuators": [gl.Point(0.5, [1, 1])],
        "R": 0.2,
    }
    assert_optimal(arguments, 1 / 8, waves(2))


@pytest.mark.parametrize("other", [gl.Point(0.5), gl.Point(0.75)])
def test_a_full_R_between_a_patch_and_a_point(other):
    arguments = {
        "speed": 1,
        "actuators": [gl.Patch(0.25, 1), other],
        "R": [[0.2, 0.15], [0.15, 0.3]],
    }
    assert_optimal(arguments, 1 / 16, waves(1))


@pytest.mark.parametrize(("speed", "arriving"), [(1, 3.0), (-1, 7.0)])
def test_a_tap_reads_the_side_that_the_flow_comes_from(speed, arriving):
    """What passes the point pays ``R u² + (z + u)²/2``, so u = −z/2 at R = 1/2."""
    problem = gl.Problem(speed=speed, actuators=[gl.Point(0.5)], R=0.5)
    control = gl.solve(problem, gl.Legendre(4)).control(lambda x: 3.0 if x < 0.5 else 7.0)
    assert control == approx([-arriving / 2])


@pytest.mark.parametrize("form", [{"speed": 1}, {"flux": lambda x, c: c}])
def test_a_plant_takes_in_the_disturbed_inflow(form):
    """With ``c' = −c²``, the profile settles at ``1 / (1 / c(0) + x)``."""
    plant = gl.Plant(**form, source=lambda x, c: -(c**2), inflow=1.0, actuators=[gl.Patch(0, 1)])
    run = gl.simulate(plant.operating_point(0), None, 0, 1.5, cells=40, inflow=0.25)
    assert run.z[-1, :, 0] == approx(1 / (0.8 + run.x) - 1 / (1 + run.x), rel=2e-3)


def test_a_study_counts_the_error_of_the_taps():
    problem = gl.Problem(speed=1, actuators=[gl.Patch(0, 1), gl.Point(0.5)], R=0.5)
    method = gl.Legendre(8)
    gain = gl.solve(problem, method).gain

    def error(tap):
        reference = gl.Reference(gain=gain, taps={0.5: [[0], [tap]]})
        return gl.study(problem, [method], reference).levels[0].errors["gain"]

    assert error(0.5) < 1e-9
    assert error(0.4) == approx(0.25)


def test_what_a_junction_ties_across_speeds_is_weighed_in_the_users_units():
    arguments = {"speed": [1, -1], "Q": [25, 4], "actuators": [gl.Point(0.5, [1, 2])], "R": 2}
    assert_optimal(arguments, 1 / 8, waves(2), cost=1e-3, control=5e-2)


def test_a_flux_that_speeds_up_thins_out_on_its_way_round_a_loop():
    """z halves at the jump, so a reflection of 1.5 returns 0.75 of each wave, and 2.5 too much."""
    arguments = {
        "speed": lambda x: 1 if x < 0.5 else 2,
        "breakpoints": [0.5],
        "conservative": True,
        "actuators": [gl.Patch(0, 0.5)],
    }
    assert_optimal({**arguments, "reflection": 1.5}, 1 / 32, waves(1), cost=1e-4, control=1e-2)
    with pytest.raises(gl.SolveError, match="1.25 times"):
        gl.solve(gl.Problem(**arguments, reflection=2.5))


def test_a_tap_beside_a_component_of_another_speed():
    """The kernel jumps across its diagonal here, and the tap changes what enters behind it."""
    arguments = {
        "speed": [1, 2],
        "coupling": [[0, 1], [-1, 0]],
        "Q": [[1, 0.8], [0.8, 1]],
        "actuators": [gl.Point(0.5, [1, 0])],
        "R": 0.1,
    }
    assert_optimal(arguments, 1 / 16, waves(2), gl.Legendre(48), control=1e-2)


@pytest.mark.parametrize("solver", ["doubling", "sb02md", "sg02ad"])
def test_each_solver_takes_a_large_cross_weight(solver):
    """The cross weight p G grows with the delta weight, and R divides it."""
    arguments = {"speed": 1, "coupling": 1, "actuators": [gl.Patch(0, 1)], "R": 0.02}
    solution = gl.solve(gl.Problem(**arguments), gl.Legendre(24), solver=solver)
    assert solution.cost(1) == approx(shift_registers.optimum(arguments, 1, 1 / 16).cost, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_at_the_outlet_pushes_at_the_speed_that_is_there(sign):
    arguments = {
        "speed": lambda x: sign * (1 if x < 0.5 else 2),
        "breakpoints": [0.5],
        "reflection": 0.5,
        "actuators": [gl.Point(max(sign, 0))],
        "R": 0.1,
    }
    assert_optimal(arguments, 1 / 16, lambda x: 1 + x)


def test_a_nonlocal_weight_that_ties_two_components():
    def mean(x):
        return np.array([1 + x, 2 - 3 * x**2])

    arguments = {
        "speed": [1, -1],
        "Q_kernel": lambda x1, x2: np.outer(mean(x1), mean(x2)),
        "actuators": [gl.Patch(0.25, 0.75, [1, 0.5])],
        "R": 0.5,
    }
    assert_optimal(arguments, 1 / 8, waves(2), gl.Legendre(8), cost=1e-4, control=1e-2)


@pytest.mark.parametrize(("speed", "upstream"), [(1, 0.48), (-1, 0.52)])
def test_a_tap_takes_its_sensor_from_upstream(speed, upstream):
    solution = gl.solve(gl.Problem(speed=speed, actuators=[gl.Point(0.5)], R=0.5), gl.Legendre(4))
    positions = np.array([0.48, 0.52])
    assert solution.sensor_weights(positions)[0] == approx(0.5 * (positions == upstream))


def test_the_gain_keeps_its_order_where_a_tap_closes_a_loop():
    """Subtracting the kernel's jump lifts the order from ½ to 1.5, if it allows for the tap."""
    arguments = {
        "speed": [1, -1],
        "Q": [[1, 0.8], [0.8, 1]],
        "reflection": [[0, 1], [0.8, 0]],
        "actuators": [gl.Boundary([1, 0])],
        "R": 0.1,
    }
    assert_optimal(arguments, 1 / 8, waves(2))
    problem, x = gl.Problem(**arguments), cases.centres(500)
    coarse, fine, finest = (gl.solve(problem, gl.Legendre(d)).gain(x) for d in (8, 16, 96))
    assert cases.distance(fine, finest) < max(cases.distance(coarse, finest) / 2**1.3, 1e-10)
