"""The margins of a design, by default and on demand, judged by tests/reference."""

import warnings
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from pytest import approx
from random_plants import plant
from reference import plants
from reference.sampled import SampledLoop, bears
from reference.tank_register import Register

import galerkin_lqr as gl

TANK, DRILL = gl.models.tank(), gl.models.drill()
WIDE = {"gain_margin": 2, "phase_margin": 45, "speed_margin": 0.1}


def designed(*arguments, **keywords):
    """The controller, its matrices, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gl.RobustnessWarning)
        controller = gl.lqg(*arguments, **keywords)
    return controller, control.ssdata(controller.system), [str(each.message) for each in caught]


@cache
def on_the_tank():
    return designed(TANK, 0.25)


def test_the_default_on_the_drill_is_safe_within_its_tolerance():
    controller, law, notes = designed(DRILL, 0.1)
    assert notes == []
    assert bears(plants.drill(), 0.1, law, 1.5, 30, 0.05)
    assert SampledLoop(plants.drill(), 0.1).cost_ratio(law) < 1.01
    assert all(f"{kind} margin" in str(controller) for kind in ("gain", "phase", "speed"))


def test_a_fragile_default_gives_one_warning_with_the_figure_and_the_keyword():
    _, law, (note,) = on_the_tank()
    assert "gain_margin=1.5" in note and "phase_margin=30" in note
    lag = np.radians(float(note.split("phase margin is ")[1].split()[0]))
    loop = SampledLoop(plants.tank(), 0.25)
    inside, outside = (loop.spectral_radius(law, np.exp(-1j * lag * f)) for f in (0.99, 1.01))
    assert inside < 1 < outside


def test_a_controller_that_is_unstable_by_itself_is_mended_or_told():
    """With cheap control, the optimum for a dead time before a stable vessel is unstable."""
    problem = gl.models.tank(growth=-0.05, R=1e-3)
    _, law, notes = designed(problem, 0.25, order=5)
    assert abs(np.linalg.eigvals(law[0])).max() > 1
    assert "unstable by itself" in notes[0] and "gain_margin=(0, 1.5)" in notes[0]
    controller, law, notes = designed(problem, 0.25, order=5, gain_margin=(0, 1.5))
    assert abs(np.linalg.eigvals(law[0])).max() < 1 and "by itself" not in " ".join(notes)
    for gain in np.linspace(0.01, 1.5, 12):
        scaled = gl.Controller(gain * controller.system, 0.25)
        assert abs(Register(-0.05).mean_squares(scaled)[2]).max() < 1


def test_margins_on_demand_are_met_at_a_small_price():
    """convergence/robustness.py does the same for the drill string and the hydropower plant."""
    reference, dt = plants.heating_pipe(), 5
    controller, law, notes = designed(gl.models.heating_pipe(), dt, **WIDE)
    assert notes == [] and bears(reference, dt, law, 2, 45, 0.1)
    found = SampledLoop(reference, dt).cost_ratio(law)
    assert found < 1.02
    price = float(str(controller).split("price")[1].split("%")[0])
    assert price == approx(100 * (found - 1), abs=0.1)


def test_margins_with_integral_action_survive_saving_and_hold_a_set_point(tmp_path):
    controller = gl.lqg(
        TANK, 0.25, integral_action={"tank": 0.01}, order=5, gain_margin=(0.8, 1.45)
    )
    controller.save(tmp_path / "safe.npz")
    loaded = gl.load(tmp_path / "safe.npz")
    assert str(loaded) == str(controller) and "gain_margin=(0.8, 1.45)" in str(loaded)
    assert loaded.order == 5
    for gain in (0.8, 1.45):
        scaled = gl.Controller(gain * loaded.system, 0.25)
        assert abs(Register().mean_squares(scaled)[2]).max() < 1
    run = gl.simulate(TANK, loaded, 0, 300, cells=12, setpoint={"tank": 1})
    assert run.samples["tank"][-1] == approx(1, abs=1e-3)


def test_margins_out_of_reach_give_the_best_that_was_found():
    """No controller has a phase margin of 80 degrees on an unstable pole behind this delay."""
    with pytest.raises(gl.SolveError, match=r"phase_margin=80\. At best, .* \d+\.?\d* degrees"):
        gl.lqg(TANK, 0.25, phase_margin=80, order=4)


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("gain_margin", 0.5),
        ("gain_margin", (2, 3)),
        ("gain_margin", np.inf),
        ("gain_margin", "6 dB"),
        ("phase_margin", -1),
        ("phase_margin", 120),
        ("speed_margin", 10),
        ("speed_margin", -0.1),
        ("speed_margin", (0.1, 0.2)),
    ],
)
def test_a_margin_that_makes_no_sense_is_refused(keyword, value):
    with pytest.raises(gl.ProblemError, match=keyword):
        gl.lqg(TANK, 0.25, **{keyword: value})


def test_the_loop_turns_unstable_at_its_speed_margin():
    controller, law, _ = on_the_tank()
    assessment = gl.assess(TANK, controller)
    low, high = assessment.speed_margin

    def radius(factor):
        return SampledLoop(plants.tank(), 0.25, speed_factor=factor).spectral_radius(law)

    assert max(radius(low * 1.005), radius(high / 1.005)) < 1
    assert min(radius(low / 1.005), radius(high * 1.005)) > 1
    assert assessment.worst is None


def test_a_default_whose_gain_margin_the_first_models_overrate():
    problem, reference = plant(8)
    _, law, notes = designed(problem, 0.25)
    assert notes == [] and bears(reference, 0.25, law, 1.5, 30, 0.05, degree=32)


def test_a_narrow_unstable_range_of_speeds_ends_the_margin():
    """At some delays, this gain feeds a resonance by just more than its damping."""
    lumped = {
        "tank": lambda s: -0.05 * s.tank + 2 * s.rate + s.load,
        "rate": lambda s: -0.05 * s.rate - 2 * s.tank + s.heat(1),
    }
    reference = replace(
        plants.tank(2.4),
        lumped=2,
        rates=lambda s: [
            -0.05 * s.w[0] + 2 * s.w[1] + s.d[0],
            -0.05 * s.w[1] - 2 * s.w[0] + s.at(1)[0],
        ],
        targets=lambda s: s.w[0],
        sensors=lambda s: s.w[0],
    )
    controller = gl.Controller(control.tf(0.1026, 1), 0.25)
    law, factors = control.ssdata(controller.system), np.linspace(0.75, 0.6, 76)
    unstable = [f for f in factors if SampledLoop(reference, 0.25, 12, f).spectral_radius(law) > 1]
    assert 0 < unstable[0] - unstable[-1] < 0.03
    assessment = gl.assess(replace(TANK, speed=1 / 2.4, lumped=lumped), controller)
    assert assessment.speed_margin[0] == approx(unstable[0], abs=0.003)


def test_the_margins_of_a_state_feedback_against_its_loop_gain():
    """The predictor's loop is k exp(−s) / (s − 0.5) plus the part in the pipe: k / (s − 0.5)."""
    assessment, k = gl.assess(TANK, gl.solve(TANK)), 0.5 + 1.25**0.5
    assert assessment.crossover == approx((k**2 - 0.25) ** 0.5, rel=1e-3)
    assert assessment.sensitivity_peak == approx(1, abs=1e-2)


def test_the_sensitivity_peak_and_crossover_of_a_gain_against_a_shift_register():
    register, gain = Register(), 0.7
    assessment = gl.assess(TANK, gl.Controller(control.tf(gain, 1), 0.25))
    plant = control.ss(register.A[:7, :7], register.B[:7], np.eye(7)[[6]], 0, 0.25)
    omega = np.linspace(1e-3, 2, 4000)
    loop = gain * plant(np.exp(0.25j * omega))
    assert assessment.sensitivity_peak == approx(abs(1 / (1 + loop)).max(), rel=1e-3)
    assert assessment.crossover == approx(omega[abs(abs(loop) - 1).argmin()], rel=2e-3)


def test_a_controller_that_is_worse_than_none_is_called_so():
    problem, register = gl.models.tank(growth=-1), Register(-1)
    wrong_sign, none = (gl.Controller(control.tf(gain, 1), 0.25) for gain in (-0.3, 0))
    excess = sum(register.mean_squares(wrong_sign)[:2]) / register.mean_squares(none)[0] - 1
    report = " ".join(str(gl.assess(problem, wrong_sign)).split())
    stated = float(report.split("worse than none: it raises the cost by ")[1].split("%")[0])
    assert stated == approx(100 * excess, rel=5e-3)
