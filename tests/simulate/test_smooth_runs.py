"""Runs on the spectral model, their error estimates, and the way back to finite volumes."""

import math
import pickle

import control
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import galerkin_lqr as gl
from galerkin_lqr._simulate.grid import Grid

LINE = {
    "speed": 1,
    "actuators": [gl.Boundary()],
    "targets": {"outlet": lambda s: s.z1(1)},
}
INLET = [gl.Boundary([1, 0])]


def is_spectral(run):
    assert ("spectral" in repr(run)) != ("finite volumes" in repr(run))
    return "spectral" in repr(run)


def error_of(values, exact):
    return np.abs(values - exact).max() / np.abs(exact).max()


def swell(t):
    return np.sin(2 * np.maximum(t, 0)) ** 4


@pytest.mark.parametrize("tol", [None, 1e-5])
def test_a_linear_delay_meets_its_tolerance(tol, caplog):
    with caplog.at_level("INFO", "galerkin_lqr"):
        run = gl.simulate(gl.Problem(**LINE, coupling=-1), None, 0, 3, inflow=swell, tol=tol)
    assert is_spectral(run) and "by a spectral model" in caplog.text
    assert error_of(run.targets["outlet"], swell(run.t - 1) / math.e) < run.error < (tol or 0.02)
    assert error_of(run.z[..., 0], np.exp(-run.x) * swell(run.t[:, None] - run.x)) < 2e-3
    costs = np.cumsum(swell(np.arange(0.5, 2000) / 1000) ** 2) / 1000 / math.e**2
    assert run.cost == approx(costs[-1], rel=1e-4)


@pytest.mark.parametrize("form", [{"speed": 1}, {"flux": lambda x, c: c}])
def test_a_reaction_follows_its_characteristics(form):
    """c_t + c_x = −c², so a feed f leaves as f / (1 + f) one unit of time later."""
    plant = gl.Plant(**{**LINE, "speed": None, **form}, source=lambda x, c: -c * c, inflow=1.0)
    run = gl.simulate(plant.operating_point(), None, 0, 3, inflow=swell, tol=1e-3)
    feed = 1 + swell(run.t - 1)
    assert is_spectral(run)
    assert error_of(run.targets["outlet"], feed / (1 + feed) - 0.5) < 2 * run.error < 2e-3


def test_a_controller_with_limits_a_set_point_and_a_seed_runs_as_on_cells():
    point = gl.models.solar_collector_plant().operating_point()
    pi = gl.Controller(control.ss(1, 30, -1e-4, -0.01, 30), 30)
    options = {"limits": (-0.1, 0.1), "setpoint": {"outlet": lambda t: 5 * (t > 100)}, "seed": 3}
    run, check = (gl.simulate(point, pi, 0, 450, cells=cells, **options) for cells in (None, 40))
    assert is_spectral(run) and not is_spectral(check) and check.error is None
    assert np.abs(run.u).max() == 0.1 and np.array_equal(run.t, check.t)
    assert run.disturbances["sun"] == approx(check.disturbances["sun"], rel=1e-12)
    assert error_of(run.samples["outlet"], check.samples["outlet"]) < 2e-3
    assert run.cost_history == approx(check.cost_history, abs=3e-3 * check.cost)


def test_two_way_flow_with_a_joint_runs_as_on_cells():
    point = gl.models.canal_plant(pools=2).operating_point()
    offtake = {"offtake 1": lambda t: 3 * math.sin(t / 1500) ** 2}
    run, check = (
        gl.simulate(point, None, 0, 4000, cells=cells, disturbances=offtake) for cells in (None, 80)
    )
    assert is_spectral(run)
    assert error_of(run.targets["depth 1"], check.targets["depth 1"]) < 1e-3


def vessel(rate):
    return gl.Plant(
        speed=0.01,
        inflow=1.0,
        actuators=[gl.Boundary()],
        lumped={"level": lambda s: s.load - rate(s.level)},
        disturbances=[gl.Disturbance(gl.Input("load"), 1, 1)],
        targets={"level": lambda s: s.level},
    ).operating_point()


def test_a_jump_of_a_signal_between_two_frames_is_placed():
    load = {"load": lambda t: t > 50.0371}
    run = gl.simulate(vessel(lambda w: 3 * w), None, 0, 100, disturbances=load)
    exact = -np.expm1(-3 * np.maximum(run.t - 50.0371, 0)) / 3
    assert is_spectral(run) and error_of(run.targets["level"], exact) < min(2 * run.error, 1e-3)


def test_a_rate_that_saturates_is_not_frozen_by_its_steep_jacobian():
    def rate(w):
        return np.tanh(3 * w) / 10

    run = gl.simulate(vessel(rate), None, 0, 400, lumped=50)
    exact = solve_ivp(lambda t, w: -rate(w), (0, 400), [50], t_eval=run.t, rtol=1e-8).y[0]
    assert is_spectral(run) and error_of(run.targets["level"], exact) < min(2 * run.error, 5e-3)


def test_a_front_goes_to_finite_volumes_with_an_honest_estimate():
    run = gl.simulate(gl.Problem(**LINE), None, 0, 1.1, inflow=1)
    assert not is_spectral(run) and run.z.max() < 1 + 1e-12
    assert pickle.loads(pickle.dumps(run)).error == run.error
    assert error_of(run.targets["outlet"], 1.0 * (run.t > 1)) < 2 * run.error


@pytest.fixture
def few_cells(monkeypatch):
    """The finite volumes' default cells would take seconds."""
    grid = Grid.__init__
    monkeypatch.setattr(
        Grid,
        "__init__",
        lambda self, cuts, cells, speed: grid(self, cuts, 40 if cells > 400 else cells, speed),
    )


def rippled(frequency):
    return lambda t: np.sin(np.maximum(t, 0) / 2) ** 2 * (1 + np.sin(frequency * t) / 20)


@pytest.mark.parametrize(("frequency", "is_resolved"), [(70, True), (100, True), (1000, False)])
def test_a_ripple_that_two_meshes_damp_out_is_resolved_or_counted(
    frequency, is_resolved, few_cells
):
    feed = rippled(frequency)
    run = gl.simulate(gl.Problem(**LINE), None, 0, 4, inflow=feed)
    error = error_of(run.targets["outlet"], feed(run.t - 1))
    assert is_spectral(run) == is_resolved == (error < 1e-3) and error < 2 * run.error


def test_a_ripple_in_a_slow_wave_is_resolved():
    problem = gl.Problem(speed=[0.05, 1], actuators=INLET, targets={"slow": lambda s: s.z1(1)})
    feed = rippled(100)
    run = gl.simulate(problem, None, 0, 60, inflow=lambda t: [feed(t / 20)] * 2)
    assert error_of(run.targets["slow"], feed(run.t / 20 - 1)) < min(run.error, 1e-3)


def test_a_ripple_from_a_lumped_oscillator_is_resolved():
    problem = gl.Problem(
        **{**LINE, "actuators": [gl.Input("u")]},
        lumped={"a": lambda s: 80 * s.b, "b": lambda s: -80 * s.a},
        boundary=lambda s: [s.z1(0) - s.u - s.a],
    )
    run = gl.simulate(problem, None, 0, 3, controls={"u": swell}, lumped={"b": 0.05})
    exact = swell(run.t - 1) + 0.05 * np.sin(80 * np.maximum(run.t - 1, 0))
    assert error_of(run.targets["outlet"], exact) < min(run.error, 0.01)


def test_a_ripple_in_the_initial_profile_is_not_lost():
    def start(x):
        return np.sin(np.pi * x) ** 4 * (1 + np.sin(120 * x) / 20)

    run = gl.simulate(gl.Problem(**LINE), None, start, 1)
    assert error_of(run.targets["outlet"], start(1 - run.t)) < min(run.error, 0.01)


def test_a_ripple_that_the_plant_damps_costs_no_elements():
    """A wall takes all but e⁻¹⁰ of a short wave, and gives a long one back."""
    pipe = gl.Problem(
        **{**LINE, "speed": [1, 0], "actuators": INLET}, coupling=[[-10, 10], [10, -10]]
    )
    smooth, rippling = (
        gl.simulate(pipe, None, 0, 4, inflow=lambda t, f=f: [rippled(f)(t), 0]) for f in (0, 100)
    )
    assert "6 elements" in repr(rippling)
    assert error_of(rippling.targets["outlet"], smooth.targets["outlet"]) < 1e-3


def test_a_shock_goes_to_finite_volumes(few_cells, caplog):
    road = gl.Plant(flux=lambda x, z: z * z / 2, inflow=1.0, actuators=[gl.Boundary()])
    with caplog.at_level("INFO", "galerkin_lqr"):
        run = gl.simulate(road.operating_point(), None, 0, 0.8, inflow=lambda t: min(10 * t, 1))
    assert not is_spectral(run) and "shock" in caplog.text


def test_a_speed_that_turns_is_left_to_finite_volumes(few_cells):
    point = gl.models.solar_collector_plant().operating_point()
    with pytest.warns(gl.AccuracyWarning, match="speed turned negative"):
        assert not is_spectral(gl.simulate(point, None, 0, 10, limits=(-2, -2)))


def test_state_feedback_is_refined_to_its_tolerance(few_cells):
    problem = gl.Problem(**LINE, coupling=-1)
    solution = gl.solve(gl.Problem(speed=1, actuators=[gl.Patch(0, 1)]), gl.Legendre(4))
    options = {"inflow": swell, "limits": (0, 0), "tol": 5e-3}
    run = gl.simulate(problem, solution, 0, 2, **options)
    assert not is_spectral(run) and len(run.x) > 40
    assert error_of(run.targets["outlet"], swell(run.t - 1) / math.e) < run.error < 5e-3


def test_a_tolerance_that_is_not_met_or_not_checked_is_warned_of(few_cells):
    problem = gl.Problem(**LINE)
    with pytest.warns(gl.AccuracyWarning, match="over tol = 0.001"):
        gl.simulate(problem, None, 0, 1.1, inflow=1, tol=1e-3)
    with pytest.warns(gl.AccuracyWarning, match="tol was not checked"):
        gl.simulate(problem, None, 0, 0.1, cells=5, tol=1e-3)
    with pytest.raises(gl.ProblemError, match="tol is 0"):
        gl.simulate(problem, None, 0, 1, tol=0)
