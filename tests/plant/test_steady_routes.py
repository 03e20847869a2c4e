"""Each route to a steady state has a plant that needs it; and what is refused before any route."""

import logging
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import gammainc

import galerkin_lqr as gl
from galerkin_lqr._plant.steady import routes


def pair(source, boundary=lambda s: [s.a(0) - 1, s.b(1) - s.feed], **others):
    return gl.Plant(
        components=["a", "b"],
        speed=[1, -1],
        source=source,
        boundary=boundary,
        actuators=[gl.Input("feed")],
        **others,
    )


def blow_up_is_located():
    """Only a march can say where c' = 2 c² ends."""
    plant = gl.Plant(speed=1, source=lambda x, c: 2 * c * c, inflow=1, actuators=gl.Point(0))
    with pytest.raises(gl.SolveError, match=r"beyond x = 0\.(5|49999.): z1 blows up"):
        plant.operating_point()


def the_guessed_one_of_three_states():
    """A pipe in a ring keeps a constant profile wherever its source vanishes."""
    plant = gl.Plant(
        speed=1,
        source=lambda x, c: -3 * c * (c - 1) * (c + 1),
        boundary=lambda s: [s.z1(0) - s.z1(1) - s.u],
        actuators=[gl.Input("u")],
    )
    assert plant.operating_point(guess=0.1)(1) == approx(0, abs=1e-9)


def a_stiff_saturating_reaction():
    """c' = −k c / (ε + c) gives c + ε log c = 1 − k x."""
    plant = gl.Plant(
        speed=1,
        source=lambda x, c: -300 * c / (0.05 + c),
        inflow=1,
        actuators=[gl.Boundary()],
        lumped={"tank": lambda s: s.z1(0.002) - s.tank},
    )
    exact = brentq(lambda c: c + 0.05 * math.log(c) - 0.4, 0.1, 1)
    assert plant.operating_point().lumped["tank"] == approx(exact)


def an_orifice_from_rest():
    plant = pair(0, lambda s: [s.a(0) ** 2 - 4, s.b(1) - s.feed])
    assert plant.operating_point(1, guess=0)(0) == approx([2, 1])


def a_fast_counter_current_reaction():
    """Both streams lose the same, and a is used up. And only this route shows where flow chokes."""
    with pytest.raises(gl.SolveError, match="pressure collapses"):
        gl.models.gas_pipeline_plant(demand=70).operating_point()
    plant = pair(lambda x, y: [-10 * y[0] * y[1] / (0.05 + y[0])] * 2)
    assert plant.operating_point(1.2)(0) == approx([1, 0.2], abs=1e-6)


def a_congested_state_from_a_free_guess():
    plant = gl.Plant(
        flux=lambda x, z: z * (1 - z),
        boundary=lambda s: [s.z1(0) + s.z1(1) - s.u],
        actuators=[gl.Input("u")],
    )
    assert plant.operating_point(1.6, guess=0.1)(0.5) == approx(0.8)


def a_target_that_is_saturated_at_the_guess():
    targets = {"gauge": lambda s: np.tanh(5 * (s.a(1) - 3))}
    plant = pair(lambda x, y: [y[1] - y[0], 0], targets=targets, controls=4)
    feed = (3 + math.atanh(0.5) / 5 - 1 / math.e) / (1 - 1 / math.e)
    assert plant.operating_point(hold={"gauge": 0.5}, guess=0).controls == approx([feed])


def a_tank_that_ignites():
    def heating(T):
        return 0.3 * (6 - T) * np.exp(T) - T

    lumped = {"T": lambda s: s.z1(1) + heating(s.T)}
    plant = gl.Plant(speed=1, inflow=0.0, actuators=[gl.Boundary()], lumped=lumped)
    assert plant.operating_point().lumped["T"] == approx(brentq(heating, 5, 6))


NEEDED_BY = {
    "marching": blow_up_is_located,
    "Newton's method": the_guessed_one_of_three_states,
    "Newton's method after marching": a_stiff_saturating_reaction,
    "Newton's method with no unknown at zero": an_orifice_from_rest,
    "continuation in the source": a_fast_counter_current_reaction,
    "Newton's method across flow regimes": a_congested_state_from_a_free_guess,
    "fixed controls first": a_target_that_is_saturated_at_the_guess,
    "pseudo-transient continuation": a_tank_that_ignites,
}


@pytest.mark.parametrize("name", [route.name for route in routes.ROUTES])
def test_each_route_solves_its_plant_and_is_logged(name, caplog):
    with caplog.at_level(logging.INFO, "galerkin_lqr"):
        NEEDED_BY[name]()
    outcome = "SolveError" if name == "marching" else "found on"
    assert any(line.startswith(f"Steady state by {name}: {outcome}") for line in caplog.messages)


@pytest.mark.parametrize("guess", [None, [50, 0], [40, -3]])
@pytest.mark.parametrize("drop", [0, 1e-6])
def test_a_pipe_between_equal_heads_is_at_rest(guess, drop):
    plant = gl.Plant(
        components=["H", "Q"],
        length=1000,
        speed=[[0, 5e5], [2, 0]],
        source=lambda x, y: [0, -0.1 * y[1] * abs(y[1])],
        boundary=lambda s: [s.H(0) - s.head, s.H(1000) - 50],
        actuators=[gl.Input("head")],
    )
    flow = plant.operating_point(50 + drop, guess=guess)(500)[1]
    assert flow == approx(math.sqrt(drop / 50), rel=1e-5, abs=0)


def test_a_double_root_beside_a_free_level_is_still_not_unique():
    plant = gl.Plant(
        components=["H", "Q"],
        speed=[[0, 1], [1, 0]],
        source=lambda x, y: [0, -y[1] * abs(y[1])],
        boundary=lambda s: [s.H(0) - s.head, s.H(1) - 1],
        lumped={"tank": lambda s: s.Q(1)},
        actuators=[gl.Input("head")],
    )
    with pytest.raises(gl.SolveError, match="not unique: nothing fixes the level of tank,"):
        plant.operating_point(1, guess=[1, 0])


@pytest.mark.parametrize("pump", [-1, 0])
@pytest.mark.parametrize("lumped", [None, {"tank": lambda s: s.z1(1) - s.tank}])
def test_a_pump_that_does_not_pump_is_refused_before_any_route(pump, lumped, caplog):
    plant = gl.Plant(
        speed=lambda x, c, s: s.pump,
        source=lambda x, c: -c,
        inflow=1.0,
        actuators=[gl.Input("pump")],
        targets={"outlet": lambda s: s.z1(1)},
        lumped=lumped,
    )
    with caplog.at_level(logging.INFO), pytest.raises(gl.SolveError, match="beyond x = 0: under"):
        plant.operating_point(pump)
    assert "Steady state by" not in caplog.text


def crystallizer(births):
    def growth(s):
        return 5e-9 * (s.c - 980)

    def balance(s):
        return (s.feed - s.c) / 3600 - 2655 * growth(s) * s.n.integral(weight=lambda x: x * x)

    return gl.Plant(
        components=["n"],
        length=2e-3,
        speed=lambda x, n, s: growth(s),
        source=lambda x, n: -n / 3600,
        boundary=lambda s: [growth(s) * s.n(0) - births(s.c - 980)],
        lumped={"c": balance},
        actuators=[gl.Input("feed")],
    )


@pytest.mark.parametrize("births", [lambda e: 1e4 * e**2, lambda e: 1e6 * np.exp(-50 / e**2)])
def test_crystals_grow_although_they_would_shrink_at_the_start(births):
    def surplus(excess):  # The sizes are exponential, with the mean G τ.
        mean = 1.8e-5 * excess
        return 120 - excess - 5310 * 3600 * births(excess) * mean**3 * gammainc(3, 2e-3 / mean)

    point = crystallizer(births).operating_point(1100)
    assert point.lumped["c"] - 980 == approx(brentq(surplus, 1, 100), rel=1e-8)


def test_the_lumped_state_that_needs_a_guess_is_named():
    with pytest.raises(gl.SolveError, match="guess={'c': value}: the speed reads c"):
        crystallizer(lambda excess: 1e4 * excess**2).operating_point()


def test_a_march_that_chatters_is_given_up_early():
    calls = []

    def source(x, c):
        calls.append(x)
        return -2.0 if np.all(c > 0.5) else 2.0

    with pytest.raises(gl.SolveError, match="beyond x = 0.25.*stalls"):
        gl.Plant(speed=1, source=source, inflow=1, actuators=gl.Point(0)).operating_point()
    assert len(calls) < 20_000  # The limit on the steps alone would allow more than that.
