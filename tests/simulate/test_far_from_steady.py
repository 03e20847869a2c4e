"""Nonlinear runs that leave their steady state far behind, and the limits on a run's size."""

import re

import control
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._simulate import scheme, stepping


def reaction(rate):
    """c_t + c_x = −rate c², fed at 1. A steady feed f leaves as f / (1 + rate f)."""
    return gl.Plant(
        components=["c"],
        speed=1,
        source=lambda x, y: [-rate * y[0] ** 2],
        boundary=lambda s: [s.c(0) - s.feed - s.upset],
        actuators=[gl.Input("feed")],
        disturbances=[gl.Disturbance(gl.Input("upset"), 1, 1)],
        sensors=[gl.Sensor("probe", lambda s: s.c(1), 0.01)],
        targets={"outlet": lambda s: s.c(1)},
    ).operating_point([1], guess=1)


def settled_outlet(rate, feed, **options):
    run = gl.simulate(reaction(rate), None, 0, 3, disturbances={"upset": feed - 1}, **options)
    assert run.stopped is None
    return 1 / (1 + rate) + run.targets["outlet"][-1]


@pytest.mark.parametrize(("rate", "feed"), [(50, 0.1), (20, 0), (200, 0.1)])
def test_a_cut_feed_settles_at_its_own_steady_state(rate, feed):
    assert settled_outlet(rate, feed) == approx(feed / (1 + rate * feed), rel=5e-3, abs=1e-6)


def test_a_layer_that_the_given_cells_miss_is_warned_of():
    with pytest.warns(gl.AccuracyWarning, match="do not resolve a thin layer near x = 0.0"):
        settled_outlet(200, 3, cells=10)


def test_default_cells_that_miss_a_layer_are_refined(caplog, monkeypatch):
    monkeypatch.setattr(
        scheme, "_USUAL_STEPS", 1500
    )  # A short run then has the cells of a long one.
    no_feedback = gl.Controller(control.ss([], [], [], 0, 0.1), 0.1)
    with caplog.at_level("INFO", "galerkin_lqr"):
        run = gl.simulate(reaction(5), no_feedback, 0, 3, disturbances={"upset": 19})
    cells = [int(count) for count in re.findall(r"volumes on (\d+) cells", caplog.text)]
    assert cells[0] < cells[-1] == len(run.x)
    assert 1 / 6 + run.targets["outlet"][-1] == approx(20 / 101, rel=1e-3)


def test_a_run_that_turns_too_stiff_to_end_is_stopped(monkeypatch):
    monkeypatch.setattr(stepping, "_MAX_STEPS", 1000)
    monkeypatch.setattr(stepping, "_MAX_SHORT_STEPS", 20)
    with pytest.warns(gl.AccuracyWarning, match="would pass the limit of 1e.03"):
        run = gl.simulate(reaction(1), None, 0, 20, cells=5, disturbances={"upset": 300})
    assert run.t[-1] < 20


def test_a_control_under_disturbances_is_called_a_control():
    with pytest.raises(gl.ProblemError, match="'inlet', which is a control, not a disturbance"):
        gl.simulate(gl.models.tank(), None, 0, 1, disturbances={"inlet": 1})


def test_cells_that_would_not_fit_in_memory_are_refused():
    with pytest.raises(gl.ProblemError, match="3 component.s.. Give at most 66666"):
        gl.simulate(gl.models.exchanger(), None, 0, 1, cells=90_000)


def test_the_steps_follow_a_fast_lumped_state():
    plant = gl.Plant(
        speed=1,
        inflow=1.0,
        actuators=[gl.Boundary()],
        lumped={"w": lambda s: 2000 * (s.z1(1) - s.w) * s.z1(1)},
    )
    run = gl.simulate(plant.operating_point(), None, 0, 0.4, cells=3, lumped=0.01)
    assert run.lumped["w"][1:4] == approx(0.01 * np.exp(-2000 * run.t[1:4]), rel=0.05)


def test_nonlinear_links_at_points_are_not_taken_for_affine():
    links = [(gl.Point(x), lambda s: s.z1(0) ** 2) for x in (0.3, 0.6)]
    point = gl.Plant(speed=1, inflow=1.0, actuators=[gl.Boundary()], links=links).operating_point()
    run = gl.simulate(point, None, 0, 3, cells=15, limits=(2, 2))
    assert point(1) + run.z[-1, -1] == approx(3 + 2 * 3**2)


def test_a_pump_that_speeds_up_a_lot_is_no_blow_up():
    plant = gl.Plant(
        speed=lambda x, z, s: s.pump + s.boost,
        inflow=1.0,
        actuators=[gl.Input("pump")],
        disturbances=[gl.Disturbance(gl.Input("boost"), 1, 1)],
    )
    boost = {"boost": lambda t: 2e7 * t}
    run = gl.simulate(plant.operating_point(1), None, 1, 1e-3, cells=5, disturbances=boost)
    assert run.stopped is None and np.abs(run.z[-1]).max() < 1e-3


def test_a_wave_that_reverses_inside_is_located_beside_a_standing_one():
    plant = gl.Plant(
        speed=lambda x, y: [y[0], 0],
        source=lambda x, y: [0, -y[1]],
        inflow=[1, 0],
        actuators=[gl.Patch(0.4, 0.6, [1, 0])],
    )
    with pytest.warns(gl.AccuracyWarning, match=r"negative near x = 0\.[45].*give flux="):
        gl.simulate(plant.operating_point(), None, 0, 1, cells=50, limits=(-20, -20))
