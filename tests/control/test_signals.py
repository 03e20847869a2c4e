"""Late sensors, swinging disturbances and a weight on the controls' rates."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from pytest import approx
from reference.tank_register import LateRegister
from scipy.integrate import quad

import galerkin_lqr as gl
from galerkin_lqr._control.controller import design_record_of, law_of
from galerkin_lqr._control.lqg.combination import SensorCombination
from galerkin_lqr._control.lqg.refinement import best_cost, stages
from galerkin_lqr._control.lqg.refusals import controller_signals
from galerkin_lqr._control.sampled.evaluation import evaluate
from galerkin_lqr._control.sampled.loop import ClosedLoop
from galerkin_lqr._control.sampled.model import SampledPlant
from galerkin_lqr._problem.problem import system_of

pytestmark = pytest.mark.filterwarnings("ignore::galerkin_lqr.RobustnessWarning")
DT = LateRegister.dt


def tank(*delays, noise=0.05, period=None, **constants):
    pairs = enumerate(zip(delays, np.broadcast_to(noise, len(delays)), strict=True))
    return replace(
        gl.models.tank(**constants),
        sensors=[gl.Sensor(f"gauge {j}", lambda s: s.tank, *pair[::-1]) for j, pair in pairs],
        disturbances=[gl.Disturbance(gl.Input("load"), 1, 2, period)],
    )


def pipe(*disturbances, delay=0):
    """A dead time of 1 from the inlet to the sensor and the target."""
    return gl.Problem(
        speed=1,
        components=["z"],
        actuators=[gl.Boundary()],
        disturbances=disturbances,
        sensors=[gl.Sensor("outlet", lambda s: s.z(1), 0.1, delay)],
        targets={"end": lambda s: s.z(1)},
    )


def sampled(problem, dt, R_rate=None):
    return SampledPlant(system_of(problem, signals=True), dt, R_rate)


@cache
def late_design():
    return gl.lqg(tank(2.5 * DT), DT, order=7)


def test_the_best_cost_of_a_tank_whose_sensor_is_three_samples_late():
    assert best_cost(sampled(tank(0.45), 0.15), (), ()) == approx(10.0987, rel=1e-3)


def test_the_best_cost_of_a_well_under_a_swinging_heave():
    well = gl.Problem(
        components=["p", "q"],
        length=3000,
        speed=[[0, 7.3e8 / 0.024], [0.024 / 1250, 0]],
        coupling=np.diag([0, -0.008]),
        actuators=[gl.Input("choke")],
        lumped={"valve": lambda s: s.choke - s.valve},
        boundary=lambda s: [s.q(0) + s.heave / 50, s.p(3000) / 2.4e8 + s.valve / 18 - s.q(3000)],
        disturbances=[gl.Disturbance(gl.Input("heave"), size=0.15, time=60, period=12)],
        sensors=[gl.Sensor("top", lambda s: s.p(3000), noise=1e4)],
        targets={"bottom": lambda s: s.p(0) / 1e5},
        R=100,
    )
    assert best_cost(sampled(well, 0.25), (), ()) == approx(0.46564, rel=1e-3)


def test_a_weight_on_the_rates_is_designed_for_and_assessed():
    problem = gl.models.gas_pipeline()
    controller = gl.lqg(problem, 60, R_rate=1e-6)
    assessment, record = gl.assess(problem, controller), design_record_of(controller)
    assert controller.best_cost == approx(0.047617, rel=1e-3)
    assert assessment.cost == approx(controller.cost, rel=1e-3)
    assert "best possible     0.04761" in str(assessment)
    assert record.R_rate.tolist() == [[1e-6]]
    assert ClosedLoop(record.models[0], law_of(controller)).cost == approx(controller.cost, 1e-3)


def test_a_delay_of_two_and_a_half_periods_against_a_shift_register():
    controller, register = late_design(), LateRegister([2.5])
    assessment = gl.assess(tank(2.5 * DT), controller)
    cost, *squares = register.mean_squares(controller)
    assert controller.best_cost == approx(register.best_cost(), rel=1e-3)
    assert (controller.cost, assessment.cost) == approx((cost, cost), rel=1e-3)
    assert list(assessment.rms.values()) == approx(np.sqrt(squares), rel=1e-3)
    assert assessment.gain_margin == approx(register.gain_margin(controller), rel=1e-3)
    slowest = np.log(np.abs(register.eigenvalues(controller)).max()) / DT
    assert assessment.poles[0].real == approx(slowest, rel=3e-3)


def test_in_one_loop_a_late_sensor_is_a_longer_pipe():
    controller = late_design()
    late, longer = (gl.assess(p, controller) for p in (tank(2.5 * DT), tank(0, delay=1 + 2.5 * DT)))
    for name in ("phase_margin", "delay_margin", "sensitivity_peak", "crossover"):
        assert getattr(late, name) == approx(getattr(longer, name), rel=1e-4)
    # The speeds change the pipe's dead time, and not the sensor's.
    dead_times = 1 / np.array(late.speed_margin) + 2.5 * DT
    assert dead_times == approx((1 + 2.5 * DT) / np.array(longer.speed_margin), rel=2e-3)


def test_a_controller_that_does_not_know_the_delay_is_called_unstable():
    controller = gl.lqg(tank(0), 0.15, order=8)
    assert gl.assess(tank(0), controller).stable
    assert not gl.assess(tank(0.45), controller).stable
    assert gl.assess([tank(0), tank(0.45)], controller).worst == 1


@pytest.mark.parametrize("periods", [0.25, 1.75, 9.5, 60.25])
def test_the_unstable_poles_are_counted_at_any_delay(periods):
    controller = gl.Controller(control.tf([1.3], [1]), DT)
    moduli = np.abs(LateRegister([periods], growth=-0.5).eigenvalues(controller))
    assessment = gl.assess(tank(periods * DT, growth=-0.5), controller)
    assert assessment._findings.verdict.unstable == (moduli > 1).sum()
    assert assessment.poles[0].real == approx(np.log(moduli.max()) / DT, abs=1e-3)


def test_all_three_together_with_integral_action():
    delays, noise = np.array([0.25, 2, 1.75]), [0.5, 0.05, 0.1]
    problem = tank(*delays * DT, noise=noise, period=3)
    register = LateRegister(delays, noise, period=3, R_rate=0.1)
    best = best_cost(sampled(problem, DT, np.array([[0.1]])), (), ())
    assert best == approx(register.best_cost(), rel=1e-3)
    controller = gl.lqg(problem, DT, R_rate=0.1, integral_action={"gauge 2": 0.01}, order=4)
    assessment = gl.assess(problem, controller)
    assert assessment.cost == approx(controller.cost, rel=1e-3)
    own = assessment.cost - assessment._findings.performance.integral_cost
    assert own == approx(register.mean_squares(controller)[0], rel=1e-3)


def test_only_sensors_of_one_delay_are_summed():
    plant = sampled(tank(*[0.25 * DT, 2 * DT] * 8, noise=[2, 0.1] * 8), DT)
    wiring = controller_signals(plant.system, None)
    combination = SensorCombination.of(next(stages(plant, wiring)), 1e-4)
    summed = plant.combining(combination.weights, combination.wiring.sensors)
    assert sorted(summed.sampling.delays) == [0.25 * DT, 2 * DT]
    expected = LateRegister([0.25, 2], np.array([2, 0.1]) / np.sqrt(8)).best_cost()
    assert best_cost(summed, (), ()) == approx(expected, rel=1e-3)


def test_a_list_is_charged_its_rates_and_its_delays():
    problems = [tank(periods * DT) for periods in (0.25, 0.5)]
    controller = gl.lqg(problems, DT, R_rate=0.1, order=2)
    assessment = gl.assess(problems, controller)
    register = LateRegister([(0.25, 0.5)[assessment.worst]], R_rate=0.1)
    assert assessment.cost == approx(register.mean_squares(controller)[0], rel=1e-3)


def test_the_weight_on_the_rates_follows_the_controls_names():
    actuators = [gl.Patch(0, 0.5, name="first"), gl.Patch(0.5, 1, name="second")]
    problem = replace(pipe(gl.Disturbance(gl.Boundary(), 1, 2)), actuators=actuators, R=0.1)
    controller = gl.lqg(problem, 0.5, R_rate=[0, 3], order=1)
    swapped = replace(problem, actuators=actuators[::-1])
    assert gl.assess(swapped, controller).cost == approx(controller.cost, rel=2e-3)


def test_a_swing_beyond_the_first_models_is_not_lost():
    period, rate = 0.08, 2 * np.pi / 0.08
    swing = gl.Disturbance(gl.Boundary(name="swing"), 1, 20, period)
    problem = replace(
        pipe(gl.Disturbance(gl.Boundary(name="drift"), 1, 20), swing),
        lumped={"w": lambda s: rate * (s.z(1) - s.w)},
        targets={"w": lambda s: s.w},
    )

    def lagged(turn):
        return quad(lambda t: np.exp(-t - t / rate / 20) * np.cos(turn * t), 0, 40)[0]

    assert evaluate(sampled(problem, 0.5), None).cost == approx(lagged(0) + lagged(1), rel=1e-3)


def test_the_response_of_a_late_sensor_has_its_delay():
    omega = np.array([0.3, 7, 1e3])
    response = gl.frequency_response(pipe(delay=0.37), omega).frdata[:, 0]
    assert response == approx(np.exp(-1j * np.outer([1.37, 1], omega)), rel=1e-6)


@pytest.mark.parametrize(
    "problem, R_rate, message",
    [
        (tank(1e9), 0, "'gauge 0' has the delay 1e.09, which is 4e.09 periods.*limit of 200"),
        (tank(*[40] * 7), 0, "1120 periods of dt = 0.25 in all"),
        (tank(20), 0, "delay of 20 or more, too long to stabilize"),
        (tank(0, period=1e-5), 0, "'load' has the period 1e-05"),
        (tank(0), -1, "R_rate has the negative eigenvalue"),
        (tank(0), [1, 2], "R_rate has shape"),
        (tank(0), np.nan, "R_rate"),
    ],
)
def test_refusals(problem, R_rate, message):
    with pytest.raises((gl.ProblemError, gl.SolveError), match=message):
        gl.lqg(problem, DT, R_rate=R_rate)


def test_assess_refuses_a_very_long_delay_and_does_not_call_it_unstable():
    for problem in (tank(1e300), [tank(1e300)]):
        with pytest.raises(gl.ProblemError, match="over the limit of 200"):
            gl.assess(problem, gl.Controller(control.tf([1], [1]), DT))
