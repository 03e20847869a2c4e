"""Many sensors and long delays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import galerkin_lqr as gl
from galerkin_lqr._control.controller import wired
from galerkin_lqr._control.lqg import order_selection, refinement
from galerkin_lqr._control.lqg.refusals import controller_signals
from galerkin_lqr._control.sampled import mesh
from galerkin_lqr._control.sampled.evaluation import evaluate
from galerkin_lqr._control.sampled.model import SampledPlant
from galerkin_lqr._problem.problem import system_of
from galerkin_lqr._riccati.doubling import squared_h2_norm, vanishing_powers

PIPE = gl.models.gas_pipeline()


def with_gauges(places, noises):
    pressure = PIPE.components[0]
    gauges = [
        gl.Sensor(f"gauge {j}", lambda s, x=x: s[pressure](x * PIPE.length), noise)
        for j, (x, noise) in enumerate(zip(places, noises, strict=True))
    ]
    return replace(PIPE, sensors=gauges)


def first_stage(problem, dt, is_alone=True):
    system = system_of(problem, signals=True)
    plant, wiring = SampledPlant(system, dt), controller_signals(system, None)
    return next(refinement.stages(plant, wiring, is_alone))


def test_sensors_at_one_place_are_worth_one_with_their_summed_precision():
    noises, held = np.linspace(2e4, 6e4, 20), {"gauge 0": 1e-16}
    many = with_gauges([0.5] * 19 + [1], noises)
    many = replace(many, sensors=many.sensors[::-1])
    few = with_gauges([1, 0.5], [noises[-1], (noises[:-1] ** -2).sum() ** -0.5])
    controller = gl.lqg(many, 60, integral_action={"gauge 19": 1e-16}, order=2)
    expected = gl.lqg(few, 60, integral_action=held, order=2).best_cost
    assert controller.best_cost == pytest.approx(expected, rel=3e-4)
    assert controller.system.input_labels[-2:] == ["gauge 0", "gauge 19 set point"]
    system = system_of(many, signals=True)
    verdict = evaluate(SampledPlant(system, 60), wired(controller, system))
    assert verdict.cost == pytest.approx(controller.cost, rel=1e-3)


def test_sensors_inside_a_cell_read_what_they_would_at_its_ends(monkeypatch):
    problem = with_gauges(np.arange(1, 16) / 15, [2e3] * 15)
    inside = first_stage(problem, 60)
    monkeypatch.setattr(mesh, "_MOST_SENSOR_EDGES", 100)
    at_ends = first_stage(problem, 60)
    assert inside.finer.model.size < at_ends.finer.model.size / 4
    assert inside.best_cost == pytest.approx(at_ends.best_cost, rel=1e-4)


def test_a_list_with_too_many_sensors_is_refused():
    with pytest.raises(gl.ProblemError, match="121 sensors in a family or a list.*limit of 120"):
        gl.lqg([with_gauges([1] * 121, [2e3] * 121)], 60)


def test_the_road_past_the_last_ramp_is_ignored_at_no_cost(monkeypatch):
    monkeypatch.setattr(refinement, "_WORTH_IGNORING", 40)
    alone, whole = (first_stage(gl.models.traffic(), 8, flag) for flag in (True, False))
    assert alone.plant.ignored.tolist() == [False] * 4 + [True]
    assert not whole.plant.ignored.any()
    assert alone.best_cost == pytest.approx(whole.best_cost, rel=2e-3)
    law = alone.optimum.law
    assert not law.B[:, 4].any() and not law.D[:, 4].any()


def test_a_delay_beyond_the_finest_model_is_named(monkeypatch):
    monkeypatch.setattr(mesh, "USUAL_LIMIT", 80)
    monkeypatch.setattr(order_selection, "_MANY_STATES", 20)
    monkeypatch.setattr(order_selection, "_HIGHEST_OPTIMIZED", 0)
    with pytest.warns(Warning) as caught:
        gl.lqg(gl.models.traffic(), 0.5)
    assert any("Waves take 228 periods" in str(each.message) for each in caught)


@pytest.mark.parametrize("inputs, outputs", [(1, 2), (9, 3)])
def test_the_h2_norm_against_a_lyapunov_equation(inputs, outputs):
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=shape) for shape in ((7, 7), (7, inputs), (outputs, 7)))
    A *= 0.999 / np.abs(np.linalg.eigvals(A)).max()
    expected = np.trace(C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T)
    assert squared_h2_norm(vanishing_powers(A, 30), B, C) == pytest.approx(expected, rel=1e-6)
