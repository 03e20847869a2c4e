"""Simulation with sampled controllers, noise and drawn disturbances."""

import math
from functools import partial

import control
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._control.anti_windup import tracking_gain
from galerkin_lqr._simulate import recording
from galerkin_lqr._simulate.draws import Seed, ornstein_uhlenbeck_path


def vessel(rate=0.0, noise=0.1, time=1.0):
    """level' = valve + load - rate * level, beside a pipe that plays no part."""
    return gl.Problem(
        speed=0.1,
        actuators=[gl.Input("valve")],
        lumped={"level": lambda s: s.valve + s.load - rate * s.level},
        disturbances=[gl.Disturbance(gl.Input("load"), size=2, time=time)],
        sensors=[gl.Sensor("gauge", lambda s: s.level, noise)],
        targets={"level": lambda s: s.level},
    )


def pi(kp=2.0, ki=1.0, dt=0.1):
    return gl.Controller(control.ss(1, dt, ki, kp, dt), dt)


@pytest.mark.parametrize(("t_end", "samples"), [(0.3, 4), (2.05, 21), (45, 451)])
def test_sample_and_hold_is_the_exact_recursion(t_end, samples):
    """Under a held valve the level is a straight line, whose mean is its value midway."""
    run = gl.simulate(
        vessel(), pi(), 0, t_end, cells=3, lumped=1, disturbances={"load": 0.5},
        setpoint={"gauge": lambda t: 2 * (t > 1.05)},
    )  # fmt: skip
    level, sample, integral, expected = 1.0, 1.0, 0.0, []
    for k in range(samples):
        error = sample - 2 * (k > 10)
        u, integral = -(2 * error + integral), integral + 0.1 * error
        expected.append((level, sample, u))
        sample, level = level + 0.05 * (u + 0.5), level + 0.1 * (u + 0.5)
    levels, means, controls = np.transpose(expected)
    assert run.sample_times == approx(0.1 * np.arange(samples))
    assert run.samples["gauge"] == approx(means)
    assert run.lumped["level"][np.isin(run.t, run.sample_times)] == approx(levels)
    period = np.searchsorted(run.sample_times, run.t, "right") - 1
    assert run.u[:, 0] == approx(controls[period], abs=1e-9)
    assert run.t[-1] == t_end and len(run.t) > 400


def test_noise_has_its_size_and_reaches_the_controller():
    options = {"cells": 3, "disturbances": {"load": 0}, "seed": 0}
    run = gl.simulate(vessel(), pi(kp=1e-9, ki=0), 0, 200, **options)
    noise = run.samples["gauge"]
    assert noise.std() == approx(0.1, rel=0.05)  # three standard errors
    assert abs(noise[1:] @ noise[:-1]) < 0.07 * noise @ noise
    assert run.u[:, 0] == approx(-1e-9 * noise, rel=1e-9, abs=0)
    assert not gl.simulate(vessel(), pi(), 0, 1, cells=3).samples["gauge"].any()


def test_a_drawn_disturbance_has_its_size_and_its_time():
    run = gl.simulate(vessel(rate=1, time=0.5), pi(0, 0, dt=0.25), 0, 1000, cells=3, seed=1)
    load = run.disturbances["load"]
    assert load.std() == approx(2, rel=0.05)
    assert load[1:] @ load[:-1] / (load @ load) == approx(math.exp(-0.5), abs=0.04)
    assert run.cost / 1000 == approx(4 / (1 + 1 / 0.5), rel=0.15)  # size² / (1 + 1 / time)


def test_a_drawn_disturbance_is_stationary_and_rough_from_the_start():
    paths = [
        ornstein_uhlenbeck_path(partial(Seed(seed).path, 0), 2, 1, t_end=0.5, spacing=1 / 16)
        for seed in range(500)
    ]
    values = np.array([[path(k / 16) for k in range(9)] for path in paths])
    assert values.std(axis=0) == approx(2, rel=0.1)
    assert np.diff(values).var() == approx(2 * 4 * (1 - math.exp(-1 / 16)), rel=0.07)


def test_a_seed_gives_the_same_disturbance_under_any_feedback():
    problem = vessel()
    runs = [
        gl.simulate(problem, None, 0, 4, cells=5, seed=7),
        gl.simulate(problem, gl.solve(problem, gl.Legendre(2)), 0, 4, cells=9, seed=7),
        gl.simulate(problem, pi(), 0, 8, cells=3, seed=7),
        gl.simulate(problem, None, 0, 4, cells=5, seed=8),
    ]
    first, *same, other = (np.interp(range(5), r.t, r.disturbances["load"]) for r in runs)
    assert same == [approx(first, abs=1e-9)] * 2
    assert np.abs(other - first).min() > 1e-3


@pytest.mark.parametrize(
    ("make", "dt", "t_end", "cells", "weights"),
    [(gl.models.tank, 0.15, 15, 25, {"tank": 0.5}), (gl.models.gas_pipeline, 60, 2.4e4, 16, None)],
)
def test_a_controllers_mean_cost_is_that_of_an_impulse_response(make, dt, t_end, cells, weights):
    """White noise is many impulses, whose costs add. Only the sensor's small share is drawn."""
    problem = make()
    (disturbance,) = problem.disturbances
    controller = gl.lqg(problem, dt, integral_action=weights)

    def cost(**options):
        return gl.simulate(problem, controller, 0, t_end, cells=cells, **options).cost

    def kick(t):  # midway through a period
        return math.exp(-(t - dt / 2) / disturbance.time) * np.heaviside(t - dt / 2, 0.5)

    intensity = 2 * disturbance.size**2 / disturbance.time
    mean = intensity * cost(disturbances={disturbance.where.name: kick})
    mean += cost(disturbances={disturbance.where.name: 0}, seed=0) / t_end
    assert mean == approx(controller.cost, rel=0.01)


def test_a_pi_controller_leaves_its_limit_as_the_error_changes_sign():
    def load(t):
        return -3.0 * (t < 30)

    run = gl.simulate(
        vessel(rate=1), pi(), 0, 50, cells=3, limits=(-1, 1), disturbances={"load": load}
    )
    error, u = run.samples["gauge"], run.u[:, 0]
    assert u.max() == 1
    assert run.t[u == 1][-1] == approx(run.t[(error < 0) & (run.t < 33)][-1], abs=0.11)
    assert abs(error[-1]) < 1e-3


@pytest.mark.parametrize("weight", [1e-5, 1e-3])
def test_the_collector_recovers_from_a_cloud_without_wind_up(weight):
    """With the pump stuck at its limit, the outlet would stay 21 K too hot."""
    problem = gl.models.solar_collector()
    name = problem.sensors[0].name
    controller = gl.lqg(problem, 30, integral_action={name: weight})
    cloud = {"sun": lambda t: -600.0 * (t < 2000)}
    run = gl.simulate(
        problem, controller, 0, 4000, cells=15, limits=(-0.3, 0.3), disturbances=cloud
    )
    outlet = run.samples[name]
    assert run.u.min() == -0.3 and outlet.min() < -40
    assert outlet.max() < 12
    assert np.abs(outlet[-10:]).max() < 0.5


def test_limits_that_are_never_met_change_nothing():
    free, limited = (
        gl.simulate(vessel(), pi(), 0, 2, cells=3, seed=0, limits=limits)
        for limits in (None, (-99, 99))
    )
    assert np.array_equal(free.u, limited.u)


def test_the_tracking_gain_steadies_any_controller_in_any_units():
    random = np.random.default_rng(0)
    for _ in range(30):
        n, m, p = random.integers(1, [9, 4, 4])
        A, B, C, D = (random.normal(size=shape) for shape in [(n, n), (n, p), (m, n), (m, p)])
        A, D = np.vstack([A[:-1] / n**0.5, np.eye(n)[-1]]), D * random.integers(2)
        x, u, y = (10 ** random.uniform(-5, 5, (size, 1)) for size in (n, m, p))
        L = tracking_gain(A * x.T / x, B * y.T / x, u * C * x.T, u * D * y.T)
        assert np.abs(np.linalg.eigvals(A - x * L * u.T @ C)).max() < 1


def test_the_tracking_gain_of_a_redundant_controller():
    """Two integrators of one error act as one, whose integral time is 2.5 / 0.1 periods."""
    C = np.ones((1, 2))
    L = tracking_gain(np.eye(2), np.full((2, 1), 0.05), C, np.array([[2.5]]))
    assert approx(0.04, rel=1e-3) == C @ L


def test_a_very_long_run_keeps_every_sample_and_fewer_frames(monkeypatch):
    monkeypatch.setattr(recording, "_MOST_NUMBERS", 55_000)
    run = gl.simulate(vessel(), pi(), 0, 100, cells=3, seed=0)
    assert len(run.sample_times) == 1001
    assert run.t == approx(np.linspace(0, 100, 501))


def test_an_unstable_loop_is_stopped():
    with pytest.warns(gl.AccuracyWarning, match="blew up"):
        run = gl.simulate(vessel(), pi(kp=50), 0, 1000, cells=3, setpoint={"gauge": 1})
    assert run.t[-1] < 20 and np.isfinite(run.cost)


def test_a_nonlinear_run_is_charged_the_controllers_weights():
    point = gl.models.solar_collector_plant().operating_point()
    problem = point.linearize(Q_targets=2, R=50)
    name = problem.sensors[0].name
    controller = gl.lqg(problem, 30, integral_action={name: 1e-5})
    options = {"cells": 30, "disturbances": {"sun": 0.5}, "setpoint": {name: 0.02}}
    true, linear = (gl.simulate(p, controller, 0, 600, **options) for p in (point, problem))
    assert true.cost == approx(linear.cost, rel=0.01)
    assert true.samples[name] == approx(linear.samples[name], abs=5e-4)


def test_the_figure_shows_samples_and_set_points():
    run = gl.simulate(vessel(), pi(), 0, 1, cells=3, setpoint={"gauge": 2})
    (ax,) = (ax for ax in run.plot().axes if ax.get_ylabel() == "samples")
    samples, set_point = ax.lines
    assert samples.get_ydata() == approx(run.samples["gauge"])
    assert set(set_point.get_ydata()) == {2}


def test_bad_sampled_runs_are_refused():
    tank = gl.models.tank()
    for problem, controller, options, message in [
        (vessel(), pi(), {"setpoint": {"gage": 1}}, "Did you mean 'gauge'"),
        (tank, gl.lqg(tank, 0.15), {"setpoint": {"tank": 1}}, "integral_action={'tank'"),
        (gl.models.single_patch(), pi(), {}, "no sensors"),
        (vessel(), pi(dt=1e-9), {}, "steps"),
        (vessel(time=1e-9), None, {"seed": 0}, "steps"),
    ]:
        with pytest.raises(gl.ProblemError, match=message):
            gl.simulate(problem, controller, 0, 1, cells=3, **options)
