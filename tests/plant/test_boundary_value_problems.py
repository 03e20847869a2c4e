"""Steady states that need a boundary value problem: found, or explained."""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import galerkin_lqr as gl

X = np.linspace(0, 1, 11)
DRAG = 0.009 * 530 * 283.15 / (math.pi / 16) ** 2  # p p' = −DRAG q²


def gas(**changes):
    return dataclasses.replace(gl.models.gas_pipeline_plant(), **changes)


def pair(**changes):
    stated = {
        "components": ["a", "b"],
        "speed": [1, -1],
        "boundary": lambda s: [s.a(0) - 1, s.b(1) - s.feed],
        "actuators": [gl.Input("feed")],
    }
    return gl.Plant(**{**stated, **changes})


def road(**changes):
    return gl.Plant(
        flux=lambda x, z: z * (1 - z),
        boundary=lambda s: [s.z1(0) * (1 - s.z1(0)) - s.demand],
        actuators=[gl.Input("demand")],
        **changes,
    )


@pytest.mark.parametrize("guess", [[50e5, 21], [1e5, 0], [1e8, 1000], None, {"pressure": 4e6}])
def test_the_pipeline_from_any_rough_guess(guess):
    point = gas(guess=None).operating_point(guess=guess)
    assert point(1e5 * X)[:, 0] == approx(np.sqrt(25e12 - 2e5 * DRAG * 21**2 * X), rel=1e-9)
    assert point.targets["delivery"] == point.sensors["gauge"]


def test_a_flow_that_is_set_by_two_pressures_and_guessed_as_zero():
    pipe = gas(boundary=lambda s: [s.pressure(0) - s.supply, s.pressure(1e5) - 40e5])
    flow = pipe.operating_point(guess=[50e5, 0])(0)[1]
    assert flow == approx(math.sqrt(9e12 / (2e5 * DRAG)), rel=1e-9)


def test_a_pipeline_at_rest_and_one_close_to_choking():
    assert gl.models.gas_pipeline_plant(demand=0).operating_point()(1e5) == approx([50e5, 0])
    outlet = gl.models.gas_pipeline_plant(demand=59.5).operating_point().targets["delivery"]
    assert outlet == approx(math.sqrt(25e12 - 2e5 * DRAG * 59.5**2), rel=1e-8)


@pytest.mark.parametrize(("small", "large"), [(1, 1), (1e-9, 1e9)])
def test_units_do_not_matter(small, large):
    plant = pair(
        source=lambda x, y: [-(y[0] ** 2) / small, y[0] / small * large],
        boundary=lambda s: [s.a(0) - small, s.b(1) - s.feed],
    )
    expected = np.transpose([1 / (1 + X), 1 + np.log(2 / (1 + X))])
    assert plant.operating_point(large)(X) / [small, large] == approx(expected, rel=1e-9)


def test_a_stiff_layer_and_a_point_in_two_way_flow():
    plant = pair(
        source=lambda x, y: [-1e6 * (y[0] - 2), 0],
        actuators=[gl.Input("feed"), gl.Point(0.5, [0, 1])],
    )
    point, x = plant.operating_point([1, 3]), np.array([1e-6, 0.2, 0.7])
    assert point(x) == approx(np.transpose([2 - np.exp(-1e6 * x), [4, 4, 1]]), rel=1e-8)
    assert (point(0.5, "left")[1], point(0.5, "right")[1]) == approx((4, 1))


def test_a_recycle_through_an_ignition_against_shooting():
    reactor = gl.models.reactor_plant()
    plant = dataclasses.replace(
        reactor,
        inflow=None,
        disturbances=(),
        boundary=lambda s: [s.temperature(0) - 0.03 - s.temperature(1) / 2, s.conversion(0)],
    )

    def outlet(inlet):
        def slope(x, y):
            return np.array(reactor.source(x, y)) / [0.1, 1]

        return solve_ivp(slope, (0, 1), [inlet, 0], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    inlet = brentq(lambda t: t - 0.03 - outlet(t)[0] / 2, 0.03, 0.1)
    assert plant.operating_point(guess=0)(1) == approx(outlet(inlet), rel=1e-8)


def test_lumped_states_integrals_and_links():
    """The tank drains at √level, and a heater adds the mean of z: z' = m, so m = 1 + m/2."""
    plant = gl.Plant(
        speed=1,
        inflow=1.0,
        actuators=[gl.Boundary()],
        lumped={"level": lambda s: s.z1(1) - math.sqrt(s.level)},
        links=[(gl.Patch(0, 1), lambda s: s.z1.integral())],
        targets={"moment": lambda s: s.z1.integral(weight=lambda x: x)},
    )
    point = plant.operating_point()
    assert point(X).ravel() == approx(1 + 2 * X)
    assert point.lumped == approx({"level": 9})
    assert point.targets == approx({"moment": 1 / 2 + 2 / 3})


def test_a_standing_component_obeys_an_algebraic_equation():
    """With b³ = a, a' = −b gives a = (1 − 2x/3)^1.5."""
    plant = gl.Plant(
        speed=[1, 0],
        source=lambda x, y: [-y[1], y[0] - y[1] ** 3],
        inflow=[1, 0],
        actuators=[gl.Boundary([1, 0])],
    )
    assert plant.operating_point()(X) == approx((1 - 2 * X[:, None] / 3) ** [1.5, 0.5], rel=1e-9)


def test_hold_solves_for_the_controls_that_are_left_out():
    plant = gl.Plant(
        speed=lambda x, z, s: s.pump,
        source=lambda x, z: -z,
        inflow=0.0,
        actuators=[gl.Input("pump"), gl.Boundary(name="feed")],
        targets={"outlet": lambda s: s.z1(1)},
    )
    for controls in ({"feed": math.e}, [None, math.e]):
        point = plant.operating_point(controls, hold={"outlet": math.exp(0.75)})
        assert point.controls == approx([4, math.e])
    again = plant.operating_point({"pump": 2}, hold={"outlet": 1}, guess=point)
    assert again.controls == approx([2, math.exp(0.5)])


def test_hold_may_settle_what_given_controls_leave_open():
    point = gl.models.canal_plant().operating_point(13.7, hold={"depth 1": 2.1})
    assert point(0)[0] == approx(2.098019, abs=1e-6)


def test_a_gate_that_needs_a_drop_is_found_from_a_level_guess():
    """With no friction the depths are 3 − q², then q² less, and the weir passes q = h."""
    plant = gl.Plant(
        components=["h", "q"],
        flux=lambda x, y: [y[1], y[1] ** 2 / y[0] + 9.81 * y[0] ** 2 / 2],
        boundary=lambda s: [s.q(0) - s.gate * math.sqrt(3 - s.h(0)), s.q(1) - s.h(1)],
        joints={
            0.5: lambda s: [
                s.q(0.5, "left") - s.q(0.5, "right"),
                s.q(0.5, "left") - math.sqrt(s.h(0.5, "left") - s.h(0.5, "right")),
            ]
        },
        actuators=gl.Input("gate"),
    )
    point = plant.operating_point(1, guess=[1.5, 0.5])
    assert point([0, 1]) == approx(np.array([[2, 1], [1, 1]]), rel=1e-9)


@pytest.mark.parametrize("guess", [0.1, 0.9, None])
def test_of_two_states_with_one_flux_the_one_that_fits_the_conditions_is_found(guess):
    assert road().operating_point(0.21, guess=guess)(X) == approx(0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gl.models.canal_plant().operating_point(13.7), "not unique.*depth.*hold="),
        (lambda: pair(lumped={"tank": lambda s: s.a(1) - 2}).operating_point(),
         "no steady state.*balance.*tank.*hold="),
        (lambda: gl.models.gas_pipeline_plant(demand=70).operating_point(),
         "no steady state: pressure collapses.*choked"),
        (lambda: road().operating_point(0.3, guess=0.1), "no steady state.*capacity"),
        (lambda: pair(targets={"t": lambda s: s.b(0)}).operating_point(1, hold={"t": 2}),
         "both controls and hold"),
        (lambda: pair(targets={"t": lambda s: s.b(0) ** 2}).operating_point(hold={"t": -1}),
         "out of the controls' reach"),
        (lambda: pair(lumped={"tank": lambda s: s.a(1) - 1}).operating_point(), "not unique.*tank"),
    ],
)  # fmt: skip
def test_a_steady_state_that_is_missing_or_not_unique_is_explained(make, message):
    with pytest.raises(gl.SolveError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pair(inflow=[1, 1]), "inflow.*boundary.*exactly one"),
        (lambda: pair(boundary=lambda s: [s.a(0), s.b(1) - s.fed]), "In boundary.*'feed'"),
        (lambda: pair(source=lambda x, y, s: [s.fed, 0]), "In source.*'feed'"),
        (lambda: pair(boundary=lambda s: [s.a(0)]).operating_point(), "1 residual.*2 wave"),
        (lambda: pair().operating_point(hold={"a": 1}), "none of the plant's targets"),
        (lambda: pair().operating_point({"food": 1}), "Did you mean 'feed'"),
        (lambda: pair().operating_point(guess=[1, 2, 3]), r"guess has shape \(3,\)"),
        (lambda: pair(source=lambda x, y: [math.sqrt(-y[0]), 0]).operating_point(),
         "source has no finite value.*guess="),
        (lambda: pair(source=lambda x, y, s: [s.a(x), 0]).operating_point(), "fixed"),
        (lambda: pair(actuators=[gl.Input("feed"), gl.Point(0.5, [1, 0])],
                      targets={"t": lambda s: s.a(0.5)}).operating_point(1), "Give a side"),
        (lambda: gl.models.canal_plant(pools=2).operating_point(hold={"depth 1": 2}), "not unique"),
        (lambda: gl.models.canal_plant(pools=9), "pools is 9"),
    ],
)  # fmt: skip
def test_bad_requests_are_refused(make, message):
    with pytest.raises(gl.ProblemError, match=message):
        make()


@pytest.mark.parametrize("width", [0.3, 0.02, 0.004])
@pytest.mark.parametrize("height", [1.0, 1e-12])
def test_a_one_way_profile_is_right_for_a_source_of_any_width_and_size(width, height):
    def source(x, y):
        return height * np.exp(-(((x - 0.43) / width) ** 2))

    plant = gl.Plant(speed=1.0, source=source, inflow=0.0, actuators=[gl.Patch(0, 1)])
    area = width * np.sqrt(np.pi) / 2 * (math.erf(0.57 / width) + math.erf(0.43 / width))
    assert plant.operating_point()(1.0) / height == pytest.approx(area, rel=1e-8)
