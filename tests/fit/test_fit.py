"""Fits to logs that closed forms make."""

import json

import joblib
import numpy as np
import pytest
from scipy.signal import lfilter

import galerkin_lqr as gl
from galerkin_lqr._cli.main import main
from galerkin_lqr._fit.uncertainty import standard_errors

T = np.linspace(0, 10, 101)
COLUMNS = {"time": "t", "inputs": {"feed": "u"}, "outputs": {"outlet": "y"}}


def pipe(delay=2.0, loss=0.3, factor=1.0, unused=0.0):
    feed, outlet = gl.Boundary(factor, name="feed"), {"outlet": lambda s: s.z1(1)}
    return gl.Problem(speed=1 / delay, coupling=-loss, actuators=feed, targets=outlet)


def log(delay=2.0, noise=0.006, u=None, t=T):
    u = np.exp(-((t - 3) ** 2)) if u is None else u
    y = np.exp(-0.3 * delay) * np.interp(t - delay, t, u, left=0)
    return {"t": t, "u": u, "y": y + noise * np.random.default_rng(0).standard_normal(len(t))}


def test_a_dead_time_is_found_by_a_scan_if_the_middle_has_no_steady_state():
    def partial(delay):
        if delay < 3:
            raise gl.SolveError("There is no steady state.")
        return pipe(delay)

    fit = gl.fit(gl.Family(partial, delay=(0.5, 9)), log(8, t=np.linspace(0, 16, 161)), **COLUMNS)
    assert "no steady state" in str(fit)
    assert fit.values["delay"] == pytest.approx(8, abs=0.03)


def test_constants_that_act_only_together_or_not_at_all_are_not_fixed():
    family = gl.Family(pipe, delay=(1.8, 2.3), loss=(0.2, 0.5), factor=(0.8, 1.3), unused=(0, 1))
    fit = gl.fit(family, log(), **COLUMNS)
    assert [fit.errors[name] for name in ("loss", "factor", "unused")] == [np.inf] * 3
    assert abs(fit.values["delay"] - 2) < 3 * fit.errors["delay"] < 0.02
    assert "loss is not fixed by the data" in str(fit)
    assert "loss from 0.2 to 0.5" in repr(fit.family)


def test_a_bound_is_reported_and_a_held_constant_stays():
    fit = gl.fit(gl.Family(pipe, loss=(0.2, 0.29), delay=(2, 2)), log(), **COLUMNS)
    assert fit.values == pytest.approx({"loss": 0.29, "delay": 2}, 1e-3)
    assert "at its upper bound" in str(fit)
    assert fit.family.centre["loss"] == pytest.approx(0.29 - 1.5 * fit.errors["loss"], 1e-3)


def reactor(rate):
    """The outlet is at c / (1 + rate c), for the c that entered one unit of time before."""
    return gl.Plant(
        speed=1,
        source=lambda x, c: -rate * c * c,
        inflow=0,
        actuators=[gl.Boundary(name="feed")],
        disturbances=[gl.Disturbance(gl.Boundary(name="load"), 0.1, 1)],
        sensors=[gl.Sensor("probe", lambda s: 1000 * s.z1(0.5), 10)],
        targets={"outlet": lambda s: s.z1(1)},
    )


def test_a_plant_in_two_experiments_with_gaps():
    t, random, logs = np.linspace(0, 3, 31), np.random.default_rng(1), []
    for level in (1, 2):
        u = level + 0.1 * np.sin(t) ** 2
        y, half = (1 / (1 / np.interp(t - x, t, u + 0.5) + 0.4 * x) for x in (1, 0.5))
        y, half = y + random.normal(0, 1e-3, 31), 1000 * half + random.normal(0, 2, 31)
        y[5:9] = np.nan
        logs.append({"t": t + 100, "u": u, "d": 0 * t + 0.5, "y": y, "half": half})
    signals = {"inputs": {"feed": "u", "load": "d"}, "outputs": {"outlet": "y", "probe": "half"}}
    fit = gl.fit(gl.Family(reactor, rate=(0.39, 0.41)), logs, time="t", **signals)
    assert abs(fit.values["rate"] - 0.4) < 3 * fit.errors["rate"] < 1e-3
    assert fit.rms == pytest.approx({"outlet": 1e-3, "probe": 2}, 0.25)
    assert "8 in outlet" in str(fit)
    assert len(fit.plot().axes) == 8


def test_a_family_of_plants_or_points_is_linearized_for_a_design():
    def point(rate):
        return reactor(rate).operating_point(1)

    controller = gl.lqg(point(0.4).linearize(), 0.5)
    expected = gl.assess(point(0.4).linearize(), controller).cost
    assert gl.assess(gl.Family(point, rate=(0.4, 0.4)), controller).cost == pytest.approx(expected)
    plants = gl.Family(reactor, rate=(0.4, 0.4))
    expected = gl.lqg([reactor(0.4).operating_point().linearize()], 0.5).cost
    assert gl.lqg(plants, 0.5).cost == pytest.approx(expected)


def test_the_command_reads_a_file_and_writes_the_constants(tmp_path, capsys):
    rows = np.transpose(list(log().values()))
    np.savetxt(tmp_path / "log.csv", rows, delimiter=";", header="t;u;y")
    line = ["fit", f"{__file__}:pipe", str(tmp_path / "log.csv"), "--out", str(tmp_path)]
    line += ["--time", "t", "--input", "feed=u", "--output", "outlet=y"]
    line += ["--range", "loss", "0", "1"]
    with joblib.parallel_config("threading", n_jobs=2):
        assert main(line) == 0
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert abs(saved["values"]["loss"] - 0.3) < 3 * saved["errors"]["loss"] < 0.01
    assert "fit.png" in capsys.readouterr().out


@pytest.mark.parametrize(("memory", "copies"), [(0, 1), (0.9, 1), (0.5, 2)])
def test_the_error_of_a_mean_is_that_of_its_noise(memory, copies):
    """Its variance is 1 / (n (1 - memory)^2) for unit innovations. A copy tells no more."""
    n = 4000
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(n))
    residuals, jacobian = np.tile(noise - noise.mean(), copies), np.ones((copies * n, 1))
    output, row = np.divmod(np.arange(copies * n), n)
    error = standard_errors(residuals, jacobian, jacobian.T / len(row), output, 0 * row, row)
    assert error == pytest.approx(1 / np.sqrt(n) / (1 - memory), 0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": pipe}, "Give a gl.Family"),
        ({"family": gl.Family(lambda a: a, a=(0, 1))}, "gives a float"),
        ({"family": gl.Family(pipe, delay=(2, 2))}, "holds every constant"),
        ({"inputs": {"fed": "u"}}, "no control or disturbance.*Did you mean 'feed'"),
        ({"outputs": {"y": "y"}}, "no sensor or target"),
        ({"outputs": ["y"]}, "Give a dict"),
        ({"data": []}, "empty list"),
        ({"data": [log(), {"t": T}]}, r"data\[1\]: there is no column 'u'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"family": gl.Family(pipe, loss=(0, 1)), "data": log(), **COLUMNS}
    with pytest.raises(gl.ProblemError, match=message):
        gl.fit(**arguments | change)


def test_a_plant_that_always_fails_gives_its_reason():
    with pytest.raises(gl.SolveError, match="fails at all .* flow is -"):
        gl.fit(gl.Family(gl.models.heating_pipe_plant, flow=(-2, -1)), log(), **COLUMNS)
