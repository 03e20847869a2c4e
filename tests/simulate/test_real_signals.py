"""Tables, recorded times, absolute values, rate limits, late sensors and a function as feedback."""

from dataclasses import replace

import control
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._control.controller import DesignRecord, controller_of, law_of
from galerkin_lqr._problem.problem import system_of
from galerkin_lqr._simulate.draws import DrawnPath, Seed

both_schemes = pytest.mark.parametrize("cells", [None, 4])
UNEVEN = np.array([0.013, 0.4, 0.40001, 1.0, 1.77])


def store(delay=0, period=None):
    """level' = valve + load, beside a line that stays at rest."""
    return gl.Problem(
        speed=1,
        actuators=[gl.Input("valve")],
        lumped={"level": lambda s: s.valve + s.load},
        disturbances=[gl.Disturbance(gl.Input("load"), 2, 1, period)],
        targets={"level": lambda s: s.level},
        sensors=[gl.Sensor("gauge", lambda s: s.level, 0.1, delay)],
    )


def gain(k, dt):
    return gl.Controller(control.ss([], [], [], k, dt), dt)


@both_schemes
def test_a_table_of_controls_is_limited_and_recorded_at_uneven_times(cells):
    options = {"controls": {"valve": ([0, 2], [0, 2])}, "limits": (None, 1), "times": UNEVEN}
    run = gl.simulate(store(), None, None, 2, cells=cells, **options)
    assert ("spectral" in repr(run)) == (cells is None)
    assert np.array_equal(run.t, UNEVEN) and np.array_equal(run.sample_times, UNEVEN)
    assert run.u[:, 0] == approx(np.minimum(UNEVEN, 1))
    exact = np.where(UNEVEN < 1, UNEVEN**2 / 2, UNEVEN - 0.5)
    assert run.samples["gauge"] == approx(exact, abs=1e-8)
    early = UNEVEN[:4]
    assert run.cost_history[:4] == approx(early**3 / 3 + early**5 / 20, abs=1e-7)
    assert run.cost == approx(1 / 3 + 1 / 20 + 1 + (1.5**3 - 0.5**3) / 3)


@both_schemes
@pytest.mark.parametrize("ripple", [0, 1e-9])
def test_one_row_in_a_million_is_not_stepped_over(cells, ripple):
    times, values = np.linspace(0, 1, 10**6 + 1), ripple * (-1.0) ** np.arange(10**6 + 1)
    values[371_234] = 1e6
    run = gl.simulate(store(), None, 0, 1, cells=cells, disturbances={"load": (times, values)})
    assert run.lumped["level"][-1] == approx(1, rel=1e-6)


@pytest.mark.parametrize("linear", [False, True])
def test_absolute_values_only_shift_the_run(linear):
    point = gl.Plant(
        speed=1,
        source=lambda x, c: -c,
        inflow=2.0,
        actuators=[gl.Input("valve")],
        lumped={"level": lambda s: s.valve + s.z1(0) - s.level},
        targets={"square": lambda s: s.level**2},
        sensors=[gl.Sensor("gauge", lambda s: s.level + 10, 0.1)],
    ).operating_point(controls=1)
    model, pi = point.linearize() if linear else point, gain(0.5, 0.25)

    def run(c, z0):
        return gl.simulate(
            model, pi, z0, 1, cells=4, absolute=c, lumped={"level": 3 * c + 1}, inflow=2 * c - 2,
            limits=(c - 0.1, None), controls={"valve": c + 0.2}, setpoint={"gauge": 13 * c + 0.3},
        )  # fmt: skip

    plain, absolute = run(0, 1), run(1, lambda x: 2 * np.exp(-x) + 1)
    assert absolute.z[..., 0] == approx(plain.z[..., 0] + 2 * np.exp(-plain.x), abs=1e-6)
    assert absolute.u == approx(plain.u + 1) and absolute.cost == approx(plain.cost)
    assert absolute.lumped["level"] == approx(plain.lumped["level"] + 3)
    assert absolute.targets["square"] == approx(plain.targets["square"] + 9)
    assert absolute.samples["gauge"] == approx(plain.samples["gauge"] + 13)
    options = {"absolute": True, "dt": 0.5, "cells": 4}
    at_rest = gl.simulate(model, lambda t, y: y["gauge"] - 12, None, 1, **options)
    assert at_rest.u == approx(1) and "valve 1 to 1" in repr(at_rest)
    with pytest.raises(gl.ProblemError, match="differs from this run in absolute"):
        absolute.plot(beside=plain)


def test_rate_limits_act_in_open_loop_and_on_a_state_feedback():
    run = gl.simulate(store(), None, 0, 1, controls={"valve": 1}, rate_limits=2)
    assert run.u[:, 0] == approx(np.minimum(2 * run.t, 1))
    solution = gl.solve(store(), gl.Legendre(2))  # u = -level
    run = gl.simulate(store(), solution, 0, 1, cells=4, lumped=5, rate_limits=2)
    assert run.lumped["level"] == approx(5 - run.t**2)


@both_schemes
def test_a_rate_limit_does_not_wind_up_a_pi_controller(cells):
    pi = gl.Controller(control.ss(1, 0.1, 1, 1, 0.25), 0.25)
    options = {"lumped": 1, "rate_limits": 1, "controls": {"valve": 0.1}}
    run = gl.simulate(store(), pi, 0, 4, cells=cells, times=np.arange(17) / 4, **options)
    x, u, level, sample = 0, 0, 1, 1
    for found in run.u[:, 0]:
        wanted = 0.1 - x - sample
        u = np.clip(wanted, u - 0.25, u + 0.25)
        x += 0.1 * sample + 0.1 * (wanted - u)  # The tracking gain is B / D.
        level, sample = level + u / 4, level + u / 8
        assert found == approx(u, abs=1e-4)


@both_schemes
@pytest.mark.parametrize("delay", [0.25, 0.6137])
def test_a_late_sensor_reads_the_past(cells, delay):
    options = {"cells": cells, "lumped": 3, "disturbances": {"load": ([0, 2], [0, 4])}}
    run = gl.simulate(store(delay), None, 0, 2, times=UNEVEN, **options)
    assert run.samples["gauge"] == approx(3 + np.maximum(UNEVEN - delay, 0) ** 2)
    run = gl.simulate(store(delay), gain(0, 0.25), 0, 2, **options)
    end, start = (np.maximum(run.sample_times - delay - back, 0) for back in (0, 0.25))
    assert run.samples["gauge"] == approx(3 + (end**3 - start**3) / 0.75)


@pytest.mark.parametrize("form", [float, lambda u: [u], lambda u: {"valve": u}])
def test_a_function_is_called_once_a_period_and_runs_as_a_controller(form):
    calls = []

    def feedback(t, samples):
        calls.append(t)
        return form(-2 * samples["gauge"])

    run = gl.simulate(store(), feedback, 0, 1, dt=0.25, lumped=1, seed=1, tol=0.01)
    assert run.error < 0.01 and calls == [0, 0.25, 0.5, 0.75, 1]
    same = gl.simulate(store(), gain(2, 0.25), 0, 1, lumped=1, seed=1, cells=len(run.x))
    assert run.u == approx(same.u, abs=1e-12)


def test_an_error_in_the_function_passes_with_a_note():
    with pytest.raises(KeyError, match="as the feedback, at t = 0"):
        gl.simulate(store(), lambda t, samples: samples["gage"], 0, 1, dt=0.5)


def test_a_drawn_disturbance_swings():
    problem, lags = store(period=2), np.array([0, 0.5, 1, 2])
    path = DrawnPath.of(Seed(1), system_of(problem, signals=True).signals, 0, 8000, 1)
    t = np.arange(0, 7990, 0.125)
    found = [np.mean(path(t) * path(t + lag)) for lag in lags]
    assert found == approx(4 * np.exp(-lags) * np.cos(np.pi * lags), abs=0.15)
    load = gl.simulate(problem, None, 0, 2, cells=4, seed=1, times=lags).disturbances["load"]
    assert load == approx(path(lags))


@both_schemes
def test_the_cost_includes_the_weight_on_rates(cells):
    plain, record = gain(0, 0.25), DesignRecord(1, 1, 0, system_of(store()))
    weighed = controller_of(law_of(plain), replace(record, R_rate=np.array([[5.0]])))
    ramp = {"controls": {"valve": lambda t: 3 * t}, "cells": cells}
    costs = [gl.simulate(store(), c, 0, 1, **ramp).cost for c in (plain, weighed)]
    assert costs[1] - costs[0] == approx(5 * 3**2 * 0.75)


@pytest.mark.parametrize(
    "feedback, options, message",
    [
        (None, {"controls": {"valv": 1}}, "no control.*valve"),
        (None, {"controls": {"valve": ([0, 2, 1], [1, 2, 3])}}, "1 at index 2 follows 2"),
        (None, {"controls": {"valve": ([0, 1], [1, 2, 3])}}, "one value for each time"),
        (None, {"controls": {"valve": ([0, 1], [1, np.nan])}}, "values holds NaN"),
        (None, {"times": [0, 2]}, "beyond the run"),
        (None, {"times": np.linspace(0, 1, 10**5), "cells": 10**4}, "Give at most 20000"),
        (None, {"rate_limits": 0}, "above 0"),
        (None, {"dt": 1}, "dt is only for"),
        (lambda t, y: 0, {}, "dt is missing"),
        (lambda t: 0, {"dt": 1}, r"f\(t, samples\)"),
        (lambda t, y: [1, 2], {"dt": 1}, "Return 1 number"),
        (lambda t, y: np.nan, {"dt": 1}, "at t = 0 holds NaN"),
        (lambda t, y: {"load": 1}, {"dt": 1}, "no control"),
    ],
)
def test_bad_arguments_are_named(feedback, options, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.simulate(store(), feedback, 0, 1, **options)
