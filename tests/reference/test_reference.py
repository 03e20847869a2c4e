"""The checks in tests/reference: their cheap values, and their agreement with closed forms."""

import subprocess
import sys
from dataclasses import replace

import cases
import closed_forms
import numpy as np
import pytest
from pytest import approx

from reference import plants, recompute, stored
from reference.discretization import LinearPlant, Regulator
from reference.sampled import SampledLoop

#: The outlet repeats the inlet, and the load on it, 1.5 later.
PIPE = LinearPlant(
    speed=1 / 1.5,
    conditions=lambda s: s.at(0) - s.u - s.d,
    disturbances=[(2, 3)],
    sensors=lambda s: s.at(1),
    Q=1,
    R=[1],
)


def proportional(gain):
    return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), gain


def test_the_script_gives_cheap_values_again_without_the_package():
    barred = "import runpy, sys; sys.modules['galerkin_lqr'] = None; del sys.argv[0]; "
    run = barred + "runpy.run_path(sys.argv[0], run_name='__main__')"
    names = ["single_patch", "tank", "steady", "open_loop"]
    result = subprocess.run(
        [sys.executable, "-c", run, recompute.__file__, *names], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "optimum:tank cost" in result.stdout and "lqg:tank best cost" in result.stdout


def test_the_script_tells_of_a_wrong_value_and_an_unknown_name(monkeypatch, capsys):
    monkeypatch.setitem(stored.STEADY, "gas", 4680833)
    assert recompute.main(["steady"]) == 1
    assert capsys.readouterr().out.count("NOT CONFIRMED") == 1
    with pytest.raises(SystemExit, match="Nothing is named tnak"):
        recompute.main(["tnak"])


def test_the_regulator_meets_the_closed_forms():
    patch, exact, x = Regulator(plants.single_patch(), 64), cases.closed_form(), cases.centres(8)
    assert patch.gain(x).ravel() == approx(exact.gain(x).ravel(), abs=1e-6)
    cost, _ = patch.cost_and_control(lambda x: [np.sin(np.pi * x)])
    assert cost == approx(exact.cost(lambda x: np.sin(np.pi * x)), rel=1e-10)
    cost, _ = Regulator(plants.traffic(), 4).cost_and_control(lambda x: [1])
    assert cost == approx(closed_forms.traffic().cost(lambda x: 1), rel=1e-11)


@pytest.mark.parametrize(("speed_factor", "gain"), [(1, 1), (1.1, 2), (0.9, np.exp(-0.7j))])
def test_the_sampled_loop_of_a_dead_time(speed_factor, gain):
    """With the delay 1 + f, a sample is (1 − f) u[k − 2] + f u[k − 3]."""
    f, k = 1.5 / speed_factor - 1, 0.8 * gain
    loop = SampledLoop(PIPE, 1, degree=64, speed_factor=speed_factor)
    eigenvalues, expected = (
        loop.eigenvalues(proportional(0.8), gain),
        np.roots([1, 0, k * (1 - f), k * f]),
    )
    assert [eigenvalues[abs(eigenvalues - z).argmin()] for z in expected] == approx(
        expected, abs=1e-3
    )
    assert np.isinf(loop.mean_cost(proportional(0.8), gain)) == (abs(expected).max() > 1)


def test_the_mean_cost_of_a_dead_time():
    """With no control the pipe holds the load. With no load, u[k] = −(u[k − 2] + noise) / 2.

    There each step arrives just as a sample ends, so the model converges only at order 1.
    """
    assert SampledLoop(PIPE, 1).mean_cost() == approx(2**2, rel=1e-6)
    loop = SampledLoop(replace(PIPE, speed=1, disturbances=[(0, 3)], noise=0.3), 1, degree=64)
    mean_square = (0.5 * 0.3) ** 2 / (1 - 0.5**2)  # of u, and so of the pipe's content
    assert loop.mean_cost(proportional(0.5)) == approx(2 * mean_square, rel=1e-2)


def test_short_waves_that_grow_are_refused():
    with pytest.raises(ValueError, match="short waves do not decay"):
        SampledLoop(plants.recycle(), 1)
