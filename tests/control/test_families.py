"""Families and lists of problems in `lqg` and `assess`, judged by tests/reference."""

import threading
from dataclasses import replace
from functools import cache
from itertools import product

import control
import joblib
import numpy as np
import pytest
from pytest import approx
from random_plants import plant
from reference import plants
from reference.sampled import SampledLoop
from reference.tank_register import Register

import galerkin_lqr as gl
from galerkin_lqr._cli.main import main
from galerkin_lqr._control.controller import design_record_of

TANK, DT = gl.models.tank(), 0.15
DELAYS = gl.Family(gl.models.tank, delay=(0.8, 1.2))


@cache
def for_all_delays():
    controller = gl.lqg(DELAYS, DT)
    return controller, control.ssdata(controller.system)


def loop(delay):
    return SampledLoop(plants.tank(delay), DT)


def test_a_family_fills_in_its_centre():
    family = gl.Family(lambda a, b, c=7: (a, b, c), a=(0, 2), b=(4, 8))
    assert family.centre == {"a": 1, "b": 6}
    assert (family(), family(b=5)) == ((1, 6, 7), (1, 5, 7))


def test_one_controller_for_a_range_of_delays():
    controller, law = for_all_delays()
    unseen = np.random.default_rng(0).uniform(0.8, 1.2, 30)
    assert max(loop(delay).spectral_radius(law) for delay in unseen) < 1
    worst = max(loop(delay).cost_ratio(law) for delay in (0.8, 0.9, 1, 1.1, 1.2))
    assert controller.cost / controller.best_cost == approx(worst, rel=2e-3)
    assert worst < 1.32
    assert "delay from 0.8 to 1.2" in str(controller)


def test_the_worst_case_of_a_stable_range():
    controller, law = for_all_delays()
    assessment = gl.assess(DELAYS, controller)
    assert assessment.stable
    assert assessment.cost == approx(loop(**assessment.worst).mean_cost(law), rel=1e-3)
    ratios = [loop(delay).cost_ratio(law) for delay in (assessment.worst["delay"], 0.8, 1, 1.2)]
    assert ratios[0] == approx(max(ratios), rel=1e-3)
    high = assessment.gain_margin[1]
    inside, outside = (
        max(loop(delay).spectral_radius(law, high * f) for delay in (0.8, 1, 1.2))
        for f in (0.995, 1.005)
    )
    assert inside < 1 < outside
    cost, decay = assessment.plot().axes
    assert cost.lines[0].get_ydata().max() == approx(max(ratios), rel=2e-3)
    assert decay.get_xlabel() == "delay"


def test_the_worst_case_of_a_controller_for_one_flow():
    controller = gl.lqg(gl.models.heating_pipe(), 5)
    law, flows = control.ssdata(controller.system), (0.589, 0.5, 1.0)
    radii = [SampledLoop(plants.heating_pipe(flow), 5).spectral_radius(law) for flow in flows]
    assessment = gl.assess([gl.models.heating_pipe(flow=flow) for flow in flows], controller)
    assert not assessment.stable and assessment.cost == np.inf
    assert assessment.worst == np.argmax(radii)
    assert f"of which {sum(radius > 1 for radius in radii)} unstable" in str(assessment)


def test_an_unstable_range_between_stable_members_is_found():
    """A gain on a delayed resonance damps it or feeds it, as the delay turns its phase."""

    def ringing(delay):
        lumped = {
            "tank": lambda s: -0.05 * s.tank + 2 * s.rate + s.load,
            "rate": lambda s: -0.05 * s.rate - 2 * s.tank + s.heat(1),
        }
        return replace(TANK, speed=1 / delay, lumped=lumped)

    controller, turn = gl.Controller(control.tf(0.15, 1), 0.25), np.pi
    # The first grid has nine members. Here they are a whole turn apart, and all are stable.
    ends = 2.1, 2.1 + 8 * turn
    assert gl.assess([ringing(delay) for delay in np.linspace(*ends, 9)[:2]], controller).stable
    assessment = gl.assess(gl.Family(ringing, delay=ends), controller)
    # To first order the resonance's pole moves by (0.15 / 2) sin(2 (delay + dt)) to the right.
    assert not assessment.stable
    assert 0.075 * np.sin(2 * (assessment.worst["delay"] + 0.25)) > 0.05


def test_a_list_with_several_controls_and_integral_action():
    problem, reference = plant(4)
    faster = replace(problem, speed=1.15 * problem.speed)
    controller = gl.lqg([problem, faster], 0.25, integral_action={"probe 0": 0.1}, order=3)
    law = control.ssdata(controller.system)
    assert controller.order == 3 and controller.system.noutputs == 2
    for factor in (1, 1.15):
        assert SampledLoop(reference, 0.25, speed_factor=factor).spectral_radius(law) < 1
    run = gl.simulate(faster, controller, 0, 150, cells=20, setpoint={"probe 0": 1})
    assert run.samples["probe 0"][-1] == approx(1, abs=1e-2)


def test_members_go_through_the_users_joblib_backend():
    threads, controller = set(), gl.Controller(control.tf(0.7, 1), 0.25)

    def tank(delay):
        threads.add(threading.get_ident())
        return gl.models.tank(delay=delay)

    family = gl.Family(tank, delay=(0.5, 0.9))
    with joblib.parallel_config("threading", n_jobs=2):
        assessment = gl.assess(family, controller)
    assert len(threads) > 1
    worst = SampledLoop(plants.tank(**assessment.worst), 0.25)
    expected = worst.mean_cost(control.ssdata(controller.system))
    assert assessment.cost == approx(expected, rel=1e-3)


def test_a_state_feedback_over_a_family():
    solution = gl.solve(TANK)
    assert gl.assess(gl.Family(gl.models.tank, growth=(0.4, 0.6)), solution).stable
    assessment = gl.assess(gl.Family(gl.models.tank, growth=(0.4, 3)), solution)
    assert not assessment.stable and assessment.worst == {"growth": 3}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gl.Family(TANK, delay=(1, 2)), "make is a Problem"),
        (lambda: gl.Family(gl.models.tank), "0 ranges"),
        (lambda: gl.Family(gl.models.tank, delay=1), "delay is 1. Give a range"),
        (lambda: gl.Family(gl.models.tank, delay=(2, 1)), r"delay is \(2, 1\)"),
        (lambda: gl.Family(gl.models.tank, delay=(1, np.nan)), "delay holds NaN"),
        (lambda: gl.Family(gl.models.tank, dealy=(1, 2)), "dealy"),
        (lambda: DELAYS(growth=1), "growth is none of this family's constants"),
        (lambda: gl.lqg([], DT), "empty list"),
        (lambda: gl.lqg([TANK, "tank"], DT), r"At problem\[1\]: problem is a str"),
        (lambda: gl.lqg(gl.Family(gl.models.tank, delay=(-1, 3)), DT), "At delay=-1: delay"),
        (lambda: gl.lqg(gl.Family(lambda v2: str(v2), v2=(1, 2)), DT), "v2=1.5.*is a str"),
        (
            lambda: gl.lqg(
                [TANK, replace(TANK, sensors=[gl.Sensor("t", lambda s: s.tank, 1)])], DT
            ),
            r"At problem\[1\] the sensors are \['t'\], but at problem\[0\] they are \['tank'\]",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gl.ProblemError, match=message):
        call()


def test_an_error_in_the_users_function_says_at_which_constants():
    family = gl.Family(lambda flow: gl.models.tank(delay=1 / flow), flow=(0, 2))
    with pytest.raises(ZeroDivisionError) as error:
        gl.lqg(family, DT)
    assert "flow=0" in error.value.__notes__[0]


def test_a_range_that_no_controller_of_the_order_bears():
    with pytest.raises(gl.SolveError, match="stable on every member.*Narrow the range"):
        gl.lqg([TANK, gl.models.tank(delay=2.5)], 0.25, order=0)


def test_the_design_command_takes_a_range_and_margins(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "--dt 0.25 --order 1 --range growth -0.2 0.1 --gain-margin 0.7 3 --speed-margin 0.1"
    assert main(f"design tank {flags} --phase-margin 40".split()) == 0
    assert "worst member" in capsys.readouterr().out
    controller = gl.load("results/tank/controller.npz")
    asked = design_record_of(controller).asked
    assert asked == "gain_margin=(0.7, 3), phase_margin=40, speed_margin=0.1"
    for growth, gain in product((-0.2, 0.1), (0.7, 3)):
        scaled = gl.Controller(gain * controller.system, 0.25)
        assert abs(Register(growth).mean_squares(scaled)[2]).max() < 1
