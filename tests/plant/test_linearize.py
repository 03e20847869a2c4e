"""Linearization of everything that a plant can state, and the models that rest on it."""

import math

import numpy as np
import pytest
from pytest import approx
from reference.stored import OPTIMA, STEADY

import galerkin_lqr as gl

MODELS = {
    "canal": gl.models.canal,
    "corning": lambda: gl.models.canal(pools=8),
    "gas": gl.models.gas_pipeline,
    "solar": gl.models.solar_collector,
}


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@pytest.mark.parametrize("name", MODELS)
def test_the_models_costs_controls_and_poles(name):
    """The values are those of `optimum` in reference/recompute.py."""
    problem, (sizes, cost, control, pole) = MODELS[name](), OPTIMA[name]
    solution = gl.solve(problem, gl.Legendre(24 if name == "corning" else 48))

    def z0(x):
        return np.multiply(sizes, 1 + math.sin(math.pi * x / problem.length))

    assert solution.cost(z0) == approx(cost, rel=1e-4)
    assert solution.control(z0)[0] == approx(control, rel=2e-3)
    assert np.abs(solution.eigenvalues - pole).min() < 1e-4 * abs(pole)


def test_the_models_steady_values():
    """From `steady` in reference/recompute.py: a backwater curve, and two closed forms."""
    canal = gl.models.canal_plant(pools=8).operating_point()
    gas = gl.models.gas_pipeline_plant().operating_point()
    solar = gl.models.solar_collector_plant().operating_point()
    values = {"canal": canal(0)[0], "gas": gas(1e5)[0], "solar": solar(148)[0]}
    assert values == approx(STEADY, rel=1e-6)
    # Each gate passes its pool's steady flow, from the table in docs/models.md.
    assert canal.controls == approx([13.7, 12, 10.2, 7.5, 7.2, 7, 6.2, 5])


def test_the_true_congested_freeway_has_the_cost_of_the_one_derived_by_hand():
    """There w = m / ρ and v = w − 250 ρ, so (δρ, δm) = (0.004, 0.16) gives (δw, δv) = (0, −1)."""
    ours, by_hand = gl.models.congested_freeway(), gl.models.congested_traffic()
    cost = gl.solve(by_hand, gl.Legendre(24)).cost([0, -1])
    assert gl.solve(ours, gl.Legendre(24)).cost([0.004, 0.16]) == approx(cost, rel=1e-6)


def assert_alike(plant, by_hand, controls=None, **weights):
    problem = plant.operating_point(controls).linearize(**weights)
    ours, theirs = (gl.solve(p, gl.Legendre(20)) for p in (problem, gl.Problem(**by_hand)))
    lumped = {"lumped": 1} if plant.lumped else {}
    for z0 in (1, lambda x: x):
        assert ours.cost(z0, **lumped) == approx(theirs.cost(z0, **lumped), rel=1e-6)
        assert ours.control(z0, **lumped) == approx(theirs.control(z0, **lumped), rel=1e-5)


@pytest.mark.parametrize("form", ["speed", "flux"])
def test_a_control_that_sets_the_speed(form):
    """At pump = 2 the steady state is exp(−x/2), so u pushes by −y' = exp(−x/2) / 2."""
    carrier = {"speed": lambda x, z, s: s.pump, "flux": lambda x, z, s: s.pump * z}[form]
    plant = gl.Plant(
        **{form: carrier}, source=lambda x, z: -z, inflow=1, actuators=gl.Input("pump")
    )
    push = gl.Patch(0, 1, lambda x: math.exp(-x / 2) / 2)
    assert_alike(plant, {"speed": 2, "coupling": -1, "actuators": [push]}, 2)


def test_a_flux_whose_answer_to_a_control_jumps():
    """The flux z (1 + u) beyond ½ takes 3 u from the flow there, at z = 3."""
    plant = gl.Plant(
        flux=lambda x, z, s: z * (1 + s.u * (x > 0.5)), inflow=3, actuators=gl.Input("u")
    )
    assert_alike(plant, {"speed": 1, "actuators": [gl.Point(0.5, -3)]})


def test_a_speed_that_depends_on_the_whole_load():
    """The speed is 2 / (1 + ∫z) and the inflow's flux is u = 1. So z = 1, and the speed is 1."""
    plant = gl.Plant(
        flux=lambda x, z, s: 2 * z / (1 + s.z1.integral()),
        boundary=lambda s: [2 * s.z1(0) / (1 + s.z1.integral()) - s.u],
        actuators=gl.Input("u"),
        guess=0.7,
    )
    by_hand = {
        "speed": 1,
        "actuators": [gl.Input("u")],
        "boundary": lambda s: [s.z1(0) - s.z1.integral() / 2 - s.u],
    }
    assert_alike(plant, by_hand, 1)


def test_lumped_states_links_and_targets():
    """The steady state is z = 2 and tank = 4, where the link's amplitude is zero."""
    plant = gl.Plant(
        speed=1,
        inflow=2,
        actuators=gl.Boundary(),
        lumped={"tank": lambda s: s.z1(1) - math.sqrt(s.tank)},
        links=[(gl.Patch(0, 0.5, lambda x, z: z), lambda s: 1 - s.tank**2 / 16)],
        targets={"level": lambda s: s.tank * s.z1(1)},
        guess={"tank": 3},
    )
    by_hand = {
        "speed": 1,
        "actuators": [gl.Boundary()],
        "lumped": {"tank": lambda s: s.z1(1) - s.tank / 4},
        "links": [(gl.Patch(0, 0.5, 2), lambda s: -s.tank / 2)],
        "targets": {"level": lambda s: 2 * s.tank + 4 * s.z1(1)},
        "Q_targets": 3,
    }
    assert_alike(plant, by_hand, Q_targets=3)


def test_a_point_at_the_inlet_beside_a_boundary():
    """∫ (1 + z) dz = u1 from z = u2 gives 1 + z = √1.6, and √1.6 δz = δu1 + δu2."""
    plant = gl.Plant(speed=lambda x, z: 1 + z, inflow=0, actuators=[gl.Point(0), gl.Boundary()])
    v = math.sqrt(1.6)
    assert_alike(plant, {"speed": v, "actuators": [gl.Point(0), gl.Boundary(1 / v)]}, [0.3, 0])


def test_a_point_reads_what_arrives_against_the_flow():
    plant = gl.Plant(
        speed=-1, boundary=lambda s: [s.z1(1) - 2], actuators=gl.Point(0.5, lambda x, z: -z)
    )
    by_hand = {
        "speed": -1,
        "actuators": [gl.Input("u")],
        "joints": {0.5: lambda s: [s.z1(0.5, "left") - 0.75 * s.z1(0.5, "right") + 2 * s.u]},
    }
    assert_alike(plant, by_hand, 0.25)


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
def test_a_point_in_a_matrix_of_speeds_that_follows_the_state():
    """The matrix is the Jacobian of a quadratic flux, so ∫ speed dy is that flux's jump."""
    shared = {
        "boundary": lambda s: [s.z1(0) - 1, s.z2(1) - s.z1(1) + 3],
        "actuators": gl.Point(0.5, [0.2, 1]),
        "guess": [1, 0],
    }
    by_speed = gl.Plant(speed=lambda x, y: [[0, 1], [y[0], 0]], **shared)
    by_flux = gl.Plant(flux=lambda x, y: [y[1], y[0] ** 2 / 2], **shared)
    points = [plant.operating_point(1.5) for plant in (by_speed, by_flux)]
    assert points[0](1) == approx([2, -1]) and points[1](1) == approx([2, -1])
    costs = [gl.solve(point.linearize(), gl.Legendre(16)).cost([1, 2]) for point in points]
    assert costs[0] == approx(costs[1], rel=1e-7)


def test_slopes_of_a_balance_whose_large_terms_cancel():
    """A standing component's source is zero at the steady state, but its round-off is not."""

    def source(x, y, s):
        rate = 0.3 * y[0] * np.exp(20 * (1 - 300 / y[2]))
        return [-rate, 5 * (y[2] - y[1]), 5 * (y[1] - y[2]) + 60 * rate - (y[2] - 300 - s.u) / 2]

    bed = gl.Plant(speed=[1, 1, 0], source=source, inflow=[1, 300, 300], actuators=gl.Input("u"))
    point, x = bed.operating_point(), np.linspace(0, 1, 50)
    problem, (c, _, solid) = point.linearize(), point(x).T
    heating = 18 * c * np.exp(20 * (1 - 300 / solid)) * 6000 / solid**2
    assert "1 segment(s)" in repr(problem)
    assert problem.coupling(x)[:, 2, 2] == approx(heating - 5.5, rel=1e-9)
    assert problem.links[0][0].direction(x) == approx(np.tile([0, 0, 0.5], (50, 1)), abs=1e-10)


def test_a_kink_in_a_reading_is_pointed_out():
    plant = gl.Plant(speed=1, boundary=lambda s: [s.z1(0) - abs(s.u)], actuators=gl.Input("u"))
    with pytest.warns(gl.AccuracyWarning, match="boundary has a kink"):
        plant.operating_point().linearize()


def test_sensors_leave_the_models_segments_as_they_are():
    assert "3 segment(s)" in repr(gl.models.reactor(patches=3))
