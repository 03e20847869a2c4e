"""Simulation, which checks the design by an independent scheme."""

import math

import cases
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl

T_END = {
    "single_patch": 2, "traffic": 120, "traffic_advective": 120, "reactor": 11, "tubular": 10,
    "patch_and_point": 1, "nonlocal": 1.5, "recycle": 5, "unstable_pair": 4,
    "heat_exchanger": 30, "congested_traffic": 100,
}  # fmt: skip
# The freeways need the default resolution to come within 1%. The others do on far fewer cells.
CELLS = {"traffic": (None, 100), "traffic_advective": (None, 100), "tubular": (400, 100)}
CELLS["reactor"] = (100, 30)


def excess(name, **options):
    solution = cases.solution(name, gl.Legendre(24))
    run = gl.simulate(cases.problem(name), solution, cases.z0(name), T_END[name], **options)
    return run.cost / solution.cost(cases.z0(name)) - 1


@pytest.mark.parametrize("name", T_END)
def test_the_simulated_cost_tends_to_the_predicted_one(name):
    cells, coarse = CELLS.get(name, (200, 50))
    fine = abs(excess(name, cells=cells))
    assert fine < 0.01
    assert fine < 0.6 * abs(excess(name, cells=coarse))


@pytest.mark.parametrize("name", ["single_patch", "traffic", "tubular", "recycle", "unstable_pair"])
def test_a_scaled_feedback_costs_more(name):
    weak, optimal, strong = (excess(name, cells=200, feedback_scale=s) for s in (0.8, 1, 1.2))
    assert optimal < min(weak, strong)


def test_second_order_with_a_disturbance_at_the_inflow():
    """z_t + z_x = −z with z(t, 0) = sin 3t has z = exp(−x) sin 3(t − x)."""

    def exact(x, t=0):
        return np.exp(-x) * np.sin(3 * (t - x))

    def error(cells):
        options = {"cells": cells, "inflow": lambda t: math.sin(3 * t)}
        run = gl.simulate(cases.simple(coupling=-1), None, exact, 1, **options)
        return np.abs(run.z[-1, :, 0] - exact(run.x, 1)).mean()

    assert error(100) < error(50) / 3.5 < 1e-4


def test_limits_and_shapes():
    run = gl.simulate(
        cases.simple(), cases.solution("single_patch"), 1, 1, cells=50, limits=(-0.5, np.inf)
    )
    assert run.u.min() == -0.5
    assert (run.z.shape, run.u.shape) == ((len(run.t), 50, 1), (len(run.t), 1))
    assert (run.t[0], run.t[-1], run.stopped) == (0, 1, None)


def test_a_feedback_with_taps_runs_on_a_problem_without_that_junction():
    other = cases.simple(actuators=[gl.Patch(0, 0.5)])
    run = gl.simulate(
        other, gl.solve(cases.simple(actuators=[gl.Point(0.5)])), lambda x: x, 0.1, cells=100
    )
    assert run.u[0].item() == approx(-0.5 * 0.5 / 0.6)
    assert run.z[-1, run.x > 0.7, 0] == approx(run.x[run.x > 0.7] - 0.1, abs=1e-4)


@pytest.fixture(scope="module")
def freeway():
    return gl.models.traffic_plant().operating_point()


def test_a_platoon_jams_the_last_ramp_only_in_open_loop(freeway):
    for solution, jams in ((None, True), (cases.solution("traffic"), False)):
        run = gl.simulate(freeway, solution, lambda x: x < 2, 90, cells=200)
        density = (freeway(run.x) + run.z)[..., 0]
        assert (density[:, (run.x > 7) & (run.x < 8)].max() > 80) == jams
        assert jams or density.max() < 80


@pytest.mark.parametrize("ramps", [0, -0.05])
def test_cars_are_conserved(freeway, ramps):
    run = gl.simulate(
        freeway, None, lambda x: 6.0 * (3 < x < 4), 15, cells=200, limits=(ramps, ramps)
    )
    assert (freeway(run.x) + run.z).max() > 80
    assert run.z[..., 0] @ run.widths == approx(6 + 4 * ramps * run.t, abs=1e-11)


@pytest.mark.parametrize(("behind", "ahead"), [(0.3, 0.9), (0.9, 0.3)])
def test_riemann_problems(behind, ahead):
    """A jam's tail that travels upstream at 1 − 0.3 − 0.9, and its head, which fans out."""
    road = gl.Plant(flux=lambda x, z: z * (1 - z), inflow=0.3, length=4, actuators=[gl.Point(0.1)])
    run = gl.simulate(
        road.operating_point(), None, lambda x: (behind if x < 2 else ahead) - 0.3, 1, cells=400
    )
    ray = run.x - 2
    exact = np.where(ray < -0.2, 0.3, 0.9) if behind < ahead else ((1 - ray) / 2).clip(0.3, 0.9)
    assert np.abs(0.3 + run.z[-1, :, 0] - exact)[np.abs(ray) < 1].mean() < 2e-3


def curved():
    return gl.Plant(
        speed=lambda x, z: 1 + z / 2,
        source=lambda x, z: -(z**2),
        inflow=1,
        actuators=[gl.Patch(0.1, 0.5, lambda x, z: z), gl.Point(0.6, lambda x, z: -z)],
        controls=[0.5, 0.3],
    )


@pytest.mark.parametrize(
    ("make", "size", "width", "t_end", "cells"),
    [
        (gl.models.reactor_plant, 0.02, 0.4, 11, 80),
        (gl.models.traffic_plant, 2, 2, 110, 600),
        (curved, 1, 0.4, 1.5, 100),
    ],
)
def test_nonlinear_and_linear_costs_agree_as_the_upset_shrinks(make, size, width, t_end, cells):
    point = make().operating_point()
    solution = gl.solve(point.linearize(R=0.5), gl.Legendre(16))

    def gap(height):
        def z0(x):
            return height * math.sin(math.pi * min(x / width, 1)) ** 2

        return abs(
            gl.simulate(point, solution, z0, t_end, cells=cells).cost / solution.cost(z0) - 1
        )

    small = gap(size / 100)
    assert small < 0.01
    assert small < gap(size) / 2


def test_an_inflow_that_starts_tiny_is_no_blow_up():
    run = gl.simulate(
        cases.simple(), None, 0, 4, cells=50, inflow=lambda t: math.exp(-25 * (t - 2) ** 2)
    )
    assert run.cost == approx(math.sqrt(math.pi / 50), rel=0.01)


def test_fractional_order_kinetics():
    """Along a characteristic z' = −z^1.5, so z = (1 + t/2)⁻²."""
    plant = gl.Plant(speed=1, source=lambda x, z: -(z**1.5), inflow=0, actuators=[gl.Patch(0, 1)])
    assert gl.simulate(plant.operating_point(), None, 1, 0.5, cells=100).z[-1, -1] == approx(0.64)


def test_a_jam_on_a_nearly_empty_road_makes_no_new_maximum():
    point = gl.models.traffic_plant(inflow=1e-5, step=0).operating_point()
    run = gl.simulate(point, None, lambda x: 150.0 * (3 < x < 4), 1, cells=200)
    assert run.z.max() < 150.1


def test_the_steady_state_stays_put():
    assert not gl.simulate(curved().operating_point(), None, 0, 0.1, cells=20).z.any()


def test_a_blow_up_returns_the_run_so_far():
    """Along a characteristic z' = z², so z = 5 lasts until t = 1/5."""
    point = gl.Plant(
        speed=1, source=lambda x, z: z**2, inflow=0, actuators=[gl.Patch(0, 1)]
    ).operating_point()
    with pytest.warns(gl.AccuracyWarning, match="blew up"):
        run = gl.simulate(point, None, 5, 1, cells=50)
    assert run.t[-1] == approx(0.2, abs=0.005)
    assert np.isfinite(run.z).all() and "stopped at t" in run.stopped


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": -1}, "t_end is -1"),
        ({"t_end": 1e9}, "steps"),
        ({"cells": 0}, "cells is 0"),
        ({"limits": ([1, [2]], 3)}, "limits is"),
        ({"limits": 3}, "limits is 3"),
        ({"limits": (1, -1)}, "low above"),
        ({"inflow": lambda t: math.nan}, "inflow at t = 0"),
        ({"solution": cases.solution("traffic")}, "solution is for"),
    ],
)
def test_bad_runs_are_refused(options, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.simulate(cases.simple(), **{"solution": None, "z0": 1, "t_end": 1, **options})
