"""Nonlinear runs of systems, against exact solutions and their own linearizations."""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import galerkin_lqr as gl

G = 9.81


def shallow_water(**changes):
    stated = {
        "components": ["h", "q"],
        "length": 100,
        "flux": lambda x, y: [y[1], y[1] ** 2 / y[0] + G * y[0] ** 2 / 2],
        "boundary": lambda s: [s.q(0) - s.feed, s.q(100) - s.drain],
        "actuators": [gl.Input("feed")],
        "disturbances": [gl.Disturbance(gl.Input("drain"), 1, 1)],
        "targets": {"level": lambda s: s.h(100)},
        "hold": {"level": 1},
        "guess": [1, 0],
    }
    return gl.Plant(**{**stated, **changes})


@pytest.fixture(scope="module")
def basin():
    return shallow_water().operating_point()


def stoker(high, ray):
    """The depth after a dam break onto still water of depth 1, and the bore's speed."""
    c = math.sqrt(G * high)

    def behind_bore(h):
        return (h - 1) * math.sqrt(G * (h + 1) / (2 * h))

    h = brentq(lambda h: 2 * (c - math.sqrt(G * h)) - behind_bore(h), 1, high)
    bore = h * behind_bore(h) / (h - 1)
    return np.where(ray > bore, 1, ((2 * c - ray).clip(0) ** 2 / (9 * G)).clip(h, high)), h


def test_a_dam_break_follows_its_riemann_solution(basin):
    """The fan holds a sonic point, and the flow behind the bore is supercritical."""
    high = 20
    t_end = 40 / math.sqrt(G * high)
    run = gl.simulate(basin, None, lambda x: [(high - 1) * (x < 50), 0], t_end, cells=300)
    depth, (exact, plateau) = 1 + run.z[-1, :, 0], stoker(high, (run.x - 50) / t_end)
    assert np.abs(depth - exact).mean() < 2e-3 * (high - 1)
    assert np.median(depth[exact == plateau]) == approx(plateau, rel=1e-3)
    assert run.z[..., 0].min() > -1e-3 * (high - 1) and run.z[..., 0].max() < 1.001 * (high - 1)
    assert run.z[..., 0] @ run.widths == approx(50 * (high - 1), rel=1e-12)


def test_water_is_conserved_through_the_ends(basin):
    run = gl.simulate(basin, None, 0, 80, cells=40, limits=(0.5, 0.5), disturbances={"drain": 0.2})
    assert run.z[..., 0] @ run.widths == approx(0.3 * run.t, abs=1e-10)


def test_a_valve_slam_gives_the_joukowsky_rise_and_no_more():
    """Stopping 2 m/s in water raises the pressure by ρ c v = 24 bar, for 2 L / c."""
    pipe = gl.Plant(
        speed=[[0, 1000 * 1200**2], [1 / 1000, 0]],
        components=["p", "v"],
        length=600,
        boundary=lambda s: [s.p(0) - 36e5, s.v(600) - s.valve * math.sqrt(s.p(600) / 9e5)],
        actuators=gl.Input("valve"),
        targets={"p": lambda s: s.p(600)},
    )
    point = pipe.operating_point(1, guess=[30e5, 1])
    run = gl.simulate(point, None, 0, 2.5, cells=60, limits=(-1, -1))
    assert np.interp([0.1, 0.9, 1.5, 2.3], run.t, run.targets["p"]) == approx(
        24e5 * np.array([1, 1, -1, 1]), rel=1e-4
    )
    assert max(np.abs(run.targets["p"]).max(), np.abs(run.z[..., 0]).max()) < 24e5 * (1 + 1e-4)


def test_a_bore_from_a_closed_gate_has_the_height_of_rankine_and_hugoniot():
    plant = shallow_water(boundary=lambda s: [s.q(0) - s.feed, s.q(100) - 1 - s.drain])
    run = gl.simulate(plant.operating_point(), None, 0, 20, cells=100, disturbances={"drain": -1})
    h = brentq(lambda h: (h - 1) * math.sqrt(G * (h + 1) / (2 * h)) - 1, 1, 2)
    assert run.targets["level"][-1] == approx(h - 1, rel=1e-3)
    assert run.z[..., 0].max() < 1.01 * (h - 1)


def test_an_inflow_far_along_a_curved_wave():
    """Cars that enter take the speed of those ahead, 10 m/s, so a flow of 1.5 has ρ = 0.15."""
    point = gl.models.congested_freeway_plant(relaxation=1e9).operating_point()
    run = gl.simulate(point, None, 0, 20, cells=100, disturbances={"inflow": 0.3})
    assert point(0)[0] + run.z[-1, 0, 0] == approx(0.15, rel=1e-2)
    assert run.z[..., 0] @ run.widths == approx(0.3 * run.t, abs=1e-5)


def test_a_steady_state_does_not_drift():
    run = gl.simulate(gl.models.canal_plant(pools=2).operating_point(), None, 0, 1e4, cells=12)
    assert not run.z.any() and not any(target.any() for target in run.targets.values())


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@pytest.mark.parametrize(
    ("name", "size", "t_end", "cells"),
    [
        ("canal", [0.3, 1], 2e4, 25),
        ("gas_pipeline", [3e5, 1], 3000, 25),
        ("solar_collector", [20, 20], 600, 50),
        ("congested_freeway", [0.008, 0.32], 120, 50),
    ],
)
def test_the_cost_of_a_small_upset_tends_to_the_linear_one(name, size, t_end, cells):
    point, problem = (
        getattr(gl.models, f"{name}_plant")().operating_point(),
        getattr(gl.models, name)(),
    )
    solution = gl.solve(problem, gl.Legendre(16))

    def gap(share):
        def z0(x):
            return np.multiply(size, share * math.sin(math.pi * x / problem.length) ** 2)

        return abs(
            gl.simulate(point, solution, z0, t_end, cells=cells).cost / solution.cost(z0) - 1
        )

    assert gap(1e-3) < 5e-3
    assert name != "solar_collector" or gap(1) > 0.05


def test_a_longer_cloud_over_the_collector_winds_nothing_up():
    """The pump sits at its limit under either cloud, so only a wound-up state tells them apart."""
    point = gl.models.solar_collector_plant().operating_point()
    controller = gl.lqg(point.linearize(R=100), dt=30, integral_action={"outlet": 1e-5})
    overshoots = []
    for end in (600, 1800):
        cloud = {"sun": lambda t, end=end: -450 * (t < end)}
        run = gl.simulate(
            point, controller, 0, end + 1500, cells=12, disturbances=cloud, limits=(-0.44, 0.46)
        )
        assert run.u[(run.t > 100) & (run.t < end)] == approx(-0.44)
        assert abs(run.targets["outlet"][-1]) < 0.1
        overshoots.append(run.targets["outlet"].max())
    assert overshoots[1] == approx(overshoots[0], rel=0.05)


def test_a_choked_outlet_stops_the_run(basin):
    """Still water of depth 1 can give no more than 8 √g / 27 = 0.93 m²/s."""
    with pytest.warns(gl.AccuracyWarning, match="regime.*no longer fit"):
        run = gl.simulate(basin, None, 0, 10, cells=200, disturbances={"drain": lambda t: t / 5})
    assert run.t[-1] / 5 == approx(8 * math.sqrt(G) / 27, rel=0.05)


def test_a_condition_that_cannot_be_met_stops_the_run():
    road = gl.Plant(
        flux=lambda x, z: z * (1 - z),
        boundary=lambda s: [s.z1(0) * (1 - s.z1(0)) - 0.2 - s.more],
        actuators=gl.Patch(0, 1),
        disturbances=gl.Disturbance(gl.Input("more"), 1, 1),
    )
    point = road.operating_point(guess=0.1)
    with pytest.warns(gl.AccuracyWarning, match="no state meets boundary"):
        run = gl.simulate(point, None, 0, 1, cells=20, disturbances={"more": lambda t: t / 10})
    assert run.t[-1] == approx(0.5, abs=0.02)


def test_a_pump_that_reverses_stops_the_run():
    point = gl.models.solar_collector_plant().operating_point()
    with pytest.warns(gl.AccuracyWarning, match="speed turned negative"):
        gl.simulate(point, None, 0, 10, cells=20, limits=(-2, -2))


@pytest.mark.parametrize("form", [{"speed": 1}, {"flux": lambda x, z: z}])
def test_a_step_makes_no_new_extreme_at_an_end_or_a_point(form):
    plant = gl.Plant(**form, inflow=1, actuators=gl.Point(0.5), targets={"out": lambda s: s.z1(1)})
    run = gl.simulate(plant.operating_point(), None, 0, 1.5, cells=60, inflow=1.0)
    for values in (run.z, run.targets["out"]):
        assert (values.min(), values.max()) == approx((0, 1), abs=1e-4)


def test_a_point_at_the_inlet_beside_a_boundary():
    """∫ (1 + z) dz = 0.5 from z = 1 gives 1 + z = √5."""
    plant = gl.Plant(speed=lambda x, z: 1 + z, inflow=0, actuators=[gl.Point(0), gl.Boundary()])
    point, pushed = plant.operating_point([0.3, 0]), [0.2, 1]
    run = gl.simulate(point, None, 0, 2, cells=20, limits=(pushed, pushed))
    assert point(run.x) + run.z[-1] == approx(math.sqrt(5) - 1, rel=1e-5)


def test_a_fast_lumped_state_behind_a_delay():
    rate = 400
    plant = gl.Plant(
        speed=2,
        inflow=1,
        actuators=gl.Boundary(),
        lumped={"level": lambda s: rate * (s.z1(1) - math.sqrt(s.level))},
        sensors=gl.Sensor("outflow", lambda s: math.sqrt(s.level), 0),
    )

    def feed(t):
        return math.sin(max(t, 0)) ** 2

    run = gl.simulate(plant.operating_point(), None, 0, 1.5, cells=40, inflow=feed, lumped=3)
    level = solve_ivp(
        lambda t, w: rate * (1 + feed(t - 0.5) - np.sqrt(w)), (0, 1.5), [4], "LSODA", rtol=1e-8
    ).y[0, -1]
    assert run.lumped["level"][-1] == approx(level - 1, rel=1e-3)
    assert run.samples["outflow"][-1] == approx(math.sqrt(level) - 1, rel=1e-3)


def test_a_stiff_link_that_reads_an_integral():
    """On a ring, a uniform z obeys z' = 1000 (1 − z²), so z = coth(1000 t + acoth 2)."""
    ring = gl.Plant(
        speed=1,
        boundary=lambda s: [s.z1(0) - s.z1(1)],
        links=[(gl.Patch(0, 1), lambda s: 1000 * (1 - s.z1.integral() ** 2))],
        actuators=gl.Patch(0, 1),
    )
    run = gl.simulate(ring.operating_point(guess=2), None, 1, 0.2, cells=10)
    exact = 1 / np.tanh(1000 * run.t + math.atanh(0.5))
    assert 1 + run.z[:, 5, 0] == approx(exact, abs=0.01)


def test_a_reading_that_saturates_far_away_is_not_taken_for_linear():
    plant = gl.Plant(speed=1, boundary=lambda s: [s.z1(0) - min(s.u, 1e6)], actuators=gl.Input("u"))
    run = gl.simulate(plant.operating_point(), None, 0, 2, cells=20, limits=(3e6, 3e6))
    assert run.z[-1] == approx(1e6)


def test_a_flux_that_a_pump_sets_settles_at_its_new_steady_state():
    plant = gl.Plant(
        flux=lambda x, z, s: s.pump * z,
        source=lambda x, z: -z,
        inflow=1,
        actuators=gl.Input("pump"),
    )
    point = plant.operating_point(1)
    run = gl.simulate(point, None, 0, 1, cells=40, limits=(4, 4))
    assert (point(run.x) + run.z[-1]).ravel() == approx(np.exp(-run.x / 5), abs=2e-4)


def test_second_order_in_two_way_flow_with_a_joint():
    plant = dataclasses.replace(gl.models.canal_plant(pools=2), sensors=())
    point, offtake = plant.operating_point(), {"offtake 1": lambda t: 3 * math.sin(t / 1500) ** 2}
    coarse, middle, fine = (
        gl.simulate(point, None, 0, 4000, cells=cells, disturbances=offtake).targets["depth 1"]
        for cells in (20, 40, 120)
    )
    assert np.abs(middle - fine).max() < np.abs(coarse - fine).max() / 3 < 1e-3


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"inflow": 1}, "inflow was given for a plant with boundary"),
        ({}, {"z0": [-2, 0]}, "z0 leads to a state"),
        ({"boundary": lambda s: [s.q(0) - s.feed, s.h(0) - 1], "hold": None}, {}, "do not fix"),
    ],
)
def test_bad_runs_are_refused(changes, options, message):
    point = shallow_water(**changes).operating_point()
    with pytest.raises(gl.ProblemError, match=message):
        gl.simulate(point, None, **{"z0": 0, "t_end": 1, "cells": 20, **options})
