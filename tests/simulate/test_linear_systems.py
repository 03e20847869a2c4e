"""Linear simulation of plants in their own variables."""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from reference.stored import OPTIMA

import galerkin_lqr as gl
from galerkin_lqr._simulate import scheme

# The model, and a time by which the start has died away.
PLANTS = {
    "tank": (gl.models.tank, 6),
    "canal": (gl.models.canal, 2e4),
    "corning": (lambda: gl.models.canal(pools=8), 5e4),
    "gas": (gl.models.gas_pipeline, 2000),
    "drill": (gl.models.drill, 15),
    "solar": (gl.models.solar_collector, 600),
    "exchanger": (gl.models.exchanger, 1.5),
    "chemostat": (gl.models.chemostat, 8),
}


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@pytest.mark.parametrize("name", PLANTS)
def test_the_closed_loop_costs_the_optimum(name):
    """That of `optimum` in reference/recompute.py, on fewer cells than any run gets by default."""
    (make, t_end), (size, cost) = PLANTS[name], OPTIMA[name][:2]
    problem = make()

    def z0(x):
        return np.multiply(size, 1 + math.sin(math.pi * x / problem.length))

    solution = gl.solve(problem, gl.Legendre(12))
    run = gl.simulate(problem, solution, z0, t_end, lumped=1, cells=120)
    assert run.cost == approx(cost, rel=0.01)


def test_a_long_run_gets_fewer_cells_by_default(monkeypatch):
    monkeypatch.setattr(scheme, "_USUAL_STEPS", 400)
    tank = gl.models.tank(growth=-1)
    assert len(gl.simulate(tank, None, 0, 0.1).x) == 800
    run = gl.simulate(tank, None, 1, 5)
    assert len(run.x) == 200
    assert run.cost == approx(1 / math.e, rel=0.001)  # tank = 1 - exp(-t) until the pipe is empty


def line(**changes):
    return gl.Problem(**{"speed": 1, "actuators": [gl.Boundary()], **changes})


@pytest.mark.parametrize("cells", [37, 200])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"speed": -1},
        {"speed": lambda x: 1 if x < 0.5 else 0.7, "actuators": [gl.Point(0.3)]},
        {"speed": lambda x: -1 if x < 0.5 else -0.7, "actuators": [gl.Point(0.3)]},
    ],
)
def test_a_step_makes_no_new_extreme(changes, cells):
    problem = line(**changes, targets={"left": lambda s: s.z1(0), "right": lambda s: s.z1(1)})
    run = gl.simulate(problem, None, 0, 1.7, cells=cells, inflow=1.0)
    for values in (run.z, *run.targets.values()):
        assert values.min() > -1e-12
        assert values.max() == approx(1, abs=1e-3) and values.max() < 1 + 1e-12


def test_a_reflected_pulse_makes_no_new_extreme():
    problem = line(speed=[1, -1], reflection=[[0, 1], [1, 0]], actuators=[gl.Boundary([1, 0])])
    run = gl.simulate(problem, None, lambda x: [0.3 < x < 0.6, 0], 3, cells=100)
    assert run.z.min() > -1e-12 and run.z.max() < 1 + 1e-12
    assert run.z[-1, :, 1] @ run.widths == approx(0.3, abs=1e-3)


def string(impedance=1.0, **changes):
    """p_t + Z q_x = 0 and q_t + p_x / Z = 0: the waves p ± Z q travel at ±1."""
    stated = {
        "components": ["p", "q"],
        "speed": [[0, impedance], [1 / impedance, 0]],
        "boundary": lambda s: [s.p(0) - s.push, s.q(1)],
        "actuators": [gl.Input("push")],
    }
    return gl.Problem(**{**stated, **changes})


def test_a_standing_wave_in_the_users_variables():
    k, Z = math.pi / 2, 1e5
    problem = string(Z, targets={"end": lambda s: s.p(1)}, Q=[0, Z**2], Q_targets=3)
    run = gl.simulate(problem, None, lambda x: [math.sin(k * x), 0], 2, cells=150)
    t = run.t[:, None]
    assert np.abs(run.z[..., 0] - np.sin(k * run.x) * np.cos(k * t)).max() < 5e-4
    assert np.abs(Z * run.z[..., 1] + np.cos(k * run.x) * np.sin(k * t)).max() < 5e-4
    assert run.targets["end"] == approx(np.cos(k * run.t), abs=5e-4)
    assert run.cost == approx(3 + 0.5, rel=5e-4)


@pytest.mark.parametrize("limit", [None, 0.2])
def test_a_tap_on_a_plant_with_other_waves_reads_the_control(limit):
    """A tap k (p - q) / 2 sees part of the push where the impedance is 2, since q = p / 2 there."""
    solution = gl.solve(string(coupling=-0.5), gl.Legendre(16))
    (tap,) = solution.gain.taps
    on_p, on_q = tap.matrix[0]
    limits = limit and (-limit, limit)
    run = gl.simulate(string(2.0), solution, [2, -1], 0.01, cells=40, limits=limits)
    distributed = -solution.control([2, -1]).item() - (2 * on_p - on_q)
    # At x = 0, p = u and the arriving wave p - 2 q is 4.
    exact = -(distributed - 2 * on_q) / (1 + on_p + on_q / 2)
    assert abs(exact) > 0.2
    assert run.u[0].item() == approx(np.clip(exact, *limits) if limit else exact)


def test_a_standing_component_and_its_sensor():
    """wall' = fluid - wall, under a ramp that reaches x = 0.4 at t = 0.4."""
    problem = line(
        components=["fluid", "wall"],
        speed=[1, 0],
        coupling=[[0, 0], [1, -1]],
        actuators=[gl.Boundary([1, 0])],
        sensors=[gl.Sensor("wall", lambda s: s.wall(0.4), noise=1)],
    )
    run = gl.simulate(problem, None, 0, 1, cells=100, inflow=lambda t: t)
    since = np.maximum(run.sample_times - 0.4, 0)
    assert run.samples["wall"] == approx(since - 1 + np.exp(-since), abs=5e-5)


def test_a_stiff_lumped_state_and_a_link():
    """The jacket follows the heater at once, and the outlet gains the jacket's integral."""
    problem = line(
        actuators=[gl.Input("unused")],
        lumped={"jacket": lambda s: 500 * (s.heater + s.unused - s.jacket)},
        links=[(gl.Patch(0.25, 0.75), lambda s: s.jacket)],
        disturbances=[gl.Disturbance(gl.Input("heater"), 1, 1)],
        targets={"outlet": lambda s: s.z1(1)},
    )
    run = gl.simulate(problem, None, 0, 1.2, cells=40, disturbances={"heater": 2}, lumped=1)
    assert run.lumped["jacket"] == approx(2 - np.exp(-500 * run.t), abs=0.005)
    assert run.targets["outlet"][-1] == approx(1, abs=1e-4)


def test_a_joint_and_a_disturbance_in_it():
    problem = line(
        joints={0.5: lambda s: [s.z1(0.5, "right") - 0.5 * s.z1(0.5, "left") - s.leak]},
        disturbances=[gl.Disturbance(gl.Input("leak"), 1, 1)],
    )
    run = gl.simulate(problem, None, 0, 2, cells=40, inflow=2, disturbances={"leak": -0.25})
    assert run.z[-1, :, 0] == approx(np.where(run.x < 0.5, 2, 0.75))


def test_inflow_works_on_a_linearized_plant():
    plant = gl.Plant(speed=1, source=lambda x, c: -c, inflow=1.0, actuators=[gl.Point(0.5)])
    run = gl.simulate(plant.operating_point().linearize(), None, 0, 2, cells=50, inflow=1)
    assert run.z[-1, :, 0] == approx(np.exp(-run.x), abs=3e-4)


def test_a_lumped_state_that_blows_up_is_named():
    with pytest.warns(gl.AccuracyWarning, match="blew up.* in tank"):
        run = gl.simulate(gl.models.tank(growth=5), None, 0, 20, cells=10, lumped={"tank": 1})
    assert run.lumped["tank"] == approx(np.exp(5 * run.t), rel=0.01)


def test_the_figure_shows_the_signals():
    tank = gl.models.tank()
    run = gl.simulate(tank, None, 0, 1, cells=10, disturbances={"load": 1})
    labels = [ax.get_ylabel() for ax in run.plot().axes]
    assert labels == ["$x$", "targets", "lumped", "disturbances", "controls $u$"]
    other = gl.simulate(dataclasses.replace(tank, targets=None), None, 0, 1, cells=10)
    assert len(run.plot(beside=other).axes) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inflow": 1}, "inflow was given for a problem with boundary"),
        ({"lumped": {"tnak": 1}}, "Did you mean 'tank'"),
        ({"disturbances": {"lod": 1}}, "Did you mean 'load'"),
        ({"disturbances": [1]}, "Give a dict by name"),
        ({"disturbances": {"load": [1, 2]}}, r"disturbances\['load'\] has shape"),
        ({"disturbances": {"load": lambda t: math.nan if t > 0.5 else 0}}, r"'load'\] at t = 0.5"),
        ({"disturbances": {"load": lambda: 1}}, r"cannot be called as f\(t\)"),
        ({"setpoint": {"tank": 1}}, "setpoint needs a Controller"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"solution": "lqr"}, "solution is a str"),
    ],
)
def test_bad_runs_are_refused(options, message):
    defaults = {"solution": None, "z0": 1, "t_end": 1, "cells": 10}
    with pytest.raises(gl.ProblemError, match=message):
        gl.simulate(gl.models.tank(), **{**defaults, **options})
