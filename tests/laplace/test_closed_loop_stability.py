"""A solution's loop on the PDE: what `solve`, the summary and `assess` say about it."""

import math

import cases
import delicate_loops
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl
from galerkin_lqr._laplace.response.transfer import Transfer
from galerkin_lqr._laplace.stability.loop import PdeLoop
from galerkin_lqr._problem.problem import system_of
from galerkin_lqr._solve import stability_check

K = 0.5 + math.sqrt(1.25)  # the tank's loop is K / (s − 0.5)


@pytest.mark.parametrize("degree, stable", [(24, True), (60, False)])
def test_the_shaft_grows_along_its_characteristics_as_its_rightmost_pole_says(degree, stable):
    solution, warnings = delicate_loops.shaft_solution(degree)
    assessment = gl.assess(delicate_loops.shaft(), solution)
    assert solution.eigenvalues[0].real < -0.5
    assert assessment.stable is stable
    assert assessment.poles[0].real == approx(delicate_loops.shaft_growth(solution), abs=0.02)
    assert solution.poles()[0] == approx(assessment.poles[0])
    assert len(warnings) == 1
    assert ("The loop is unstable on the PDE" in warnings[0]) is not stable
    assert ("UNSTABLE" in str(solution)) is not stable
    assert ("UNSTABLE" in solution.plot("spectrum").axes[0].get_title()) is not stable


def test_refining_returns_the_best_level_that_is_stable():
    solution, warnings = delicate_loops.shaft_solution()
    assert delicate_loops.shaft_growth(solution) < -0.05
    assert len(warnings) == 1 and "best stable one" in warnings[0]
    x = cases.centres(2000)
    finer = delicate_loops.shaft_solution(60)[0]
    assert cases.distance(solution.gain(x), finer.gain(x)) < solution.error < math.inf


def test_the_shafts_gain_margin_is_where_it_starts_to_grow():
    solution = delicate_loops.shaft_solution(24)[0]
    low, high = gl.assess(delicate_loops.shaft(), solution).gain_margin
    for gain, grows in ((0.85 * low, True), (0.9 * high, False), (1.1 * high, True)):
        assert (delicate_loops.shaft_growth(solution, gain, seconds=24) > 0) == grows


def test_a_loaded_solution_tells_the_verdict_too(tmp_path):
    delicate_loops.shaft_solution(60)[0].save(tmp_path / "shaft.npz")
    loaded = gl.load(tmp_path / "shaft.npz")
    assert "UNSTABLE" in str(loaded)
    assert loaded.poles()[0].real == approx(0.115, abs=1e-3)


def test_refining_says_so_if_no_level_is_stable():
    # Three unknowns cannot see the resonance at 20π, which the integral drives.
    problem = gl.Problem(
        speed=1,
        boundary=lambda s: [s.z1(0) - s.z1.integral(weight=lambda x: 3 * np.cos(20 * np.pi * x))],
        actuators=[gl.Patch(0, 1)],
    )
    with pytest.warns(gl.AccuracyWarning, match="unstable on the PDE at every degree") as caught:
        solution = gl.solve(problem, max_dofs=6)
    assert len(caught) == 1
    pole = solution.poles()[0]
    assert pole.real > 0 and pole.imag == approx(20 * np.pi, rel=0.02)


def test_a_mesh_that_hides_growing_short_waves_is_called_unstable():
    # With no tap, what comes round is 1.5 times as large.
    with pytest.warns(gl.AccuracyWarning, match="unstable on the PDE.*short waves"):
        solution = gl.solve(gl.models.recycle(), gl.Upwind(20))
    assert solution.poles()[0].real == approx(math.log(1.5), abs=0.2)
    assert not gl.assess(gl.models.recycle(), solution).stable


def test_the_water_hammer_bears_no_delay():
    solution = gl.solve(delicate_loops.hammer())
    assessment = gl.assess(delicate_loops.hammer(), solution)
    assert assessment.stable and assessment.delay_margin == 0
    assert "any delay" in str(solution) and "any delay" in str(assessment)
    with pytest.warns(gl.AccuracyWarning, match="Any delay.*gl.lqg"):
        solution.sensor_weights([5500])


def test_a_tap_that_is_small_enough_bears_any_delay():
    # The tap and the reflection add up to less than 1, whatever their phases.
    problem = gl.models.recycle(reflection=0.5)
    solution = gl.solve(problem)
    assessment, tap = gl.assess(problem, solution), solution.gain.taps[0].matrix.item()
    assert 0.5 + tap < 1 and assessment.delay_margin > 0
    assert assessment.gain_margin == approx((0, 1.5 / tap), rel=2e-3)
    assert "any delay" not in str(solution)


def test_the_tanks_margins_have_closed_forms():
    assessment = gl.assess(gl.models.tank(), gl.solve(gl.models.tank()))
    crossover = math.sqrt(K**2 - 0.25)
    phase = math.atan(crossover / 0.5)
    assert assessment.gain_margin == (approx(0.5 / K, rel=1e-4), math.inf)
    assert assessment.phase_margin == approx(math.degrees(phase), rel=1e-4)
    assert assessment.delay_margin == approx(phase / crossover, rel=1e-4)
    assert assessment.poles[0] == approx(0.5 - K)
    assert assessment.cost is None and assessment.rms is None
    assert "72 degrees" in str(assessment) and str(assessment).isascii()


@pytest.mark.parametrize("growth", [0.2, 1.0, 1.3, 4.0])
def test_the_tanks_feedback_on_a_vessel_that_grows_at_another_rate(growth):
    def characteristic(s):
        pipe = K * (np.exp(0.5 - s) - 1) / (0.5 - s)
        return (s - growth) * (1 + pipe) + K * np.exp(0.5 - s)

    assessment = gl.assess(gl.models.tank(growth=growth), gl.solve(gl.models.tank()))
    assert np.abs(characteristic(assessment.poles[:2])).max() < 1e-3
    phase = np.unwrap(np.angle(characteristic(1j * np.linspace(0, 3000, 60_000))))
    unstable = round(0.5 - (phase[-1] - phase[0]) / np.pi)
    assert assessment.stable == (unstable == 0)
    assert (assessment.poles.real > 0).sum() == unstable


def test_a_feedback_on_a_plant_with_other_waves():
    def line(impedance):
        return gl.Problem(
            components=["p", "q"],
            speed=[[0, impedance], [1 / impedance, 0]],
            boundary=lambda s: [s.p(0) - s.push, s.q(1)],
            actuators=[gl.Input("push")],
        )

    solution = gl.solve(line(1.0))
    a, b = solution.gain.taps[0].matrix[0]
    # p = −(a p + b q) at the inlet reflects a wave by (r − 1) / (r + 1), with r = b / Z (1 + a).
    r = b / (3 * (1 + a))
    assessment = gl.assess(line(3.0), solution)
    assert assessment.stable
    assert assessment.poles.real[:6] == approx(math.log(abs((r - 1) / (r + 1))) / 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_every_patch_problem_has_the_margins_of_lqr(seed):
    rng = np.random.default_rng(seed)
    speed, slope = np.array([1.0, (-0.7, 0.5, -1.0)[seed % 3]]), seed % 2 / 2
    starts = rng.uniform(0, 0.6, 1 + seed % 2)
    problem = gl.Problem(
        speed=lambda x: speed * (1 + slope * x),
        coupling=2 * rng.normal(size=(2, 2)) * (np.eye(2) * -0.2 + 1 - np.eye(2)),
        reflection=[[0, 0.4], [0.3, 0]],
        actuators=[gl.Patch(start, start + 0.4, rng.normal(size=2)) for start in starts],
        R=10 ** rng.uniform(-2.5, -1, len(starts)),
    )
    assessment = gl.assess(problem, gl.solve(problem, gl.Legendre(20)))
    assert assessment.stable and assessment.phase_margin > 59.5
    assert assessment.gain_margin[0] < 0.505 and assessment.gain_margin[1] > 100


def test_the_reactor_needs_no_sweep_and_the_sweep_agrees(monkeypatch):
    problem = cases.problem("reactor")
    assert stability_check.closed_loop(cases.solution("reactor")._design).verdict.stable
    monkeypatch.setattr(stability_check, "closed_loop", None)
    assert "stable" in str(gl.solve(problem))


def test_the_figure_marks_the_margins():
    size, phase, poles = gl.assess(gl.models.tank(), gl.solve(gl.models.tank())).plot().axes[:3]
    by_label = {ax.get_ylabel(): ax for ax in (size, phase, poles)}
    omega, values = by_label["size"].lines[0].get_data()
    assert values == approx(K / np.hypot(omega, 0.5), rel=1e-3)
    assert by_label["phase (degrees)"].lines[-1].get_ydata() == approx([-180, -108], abs=0.1)


def test_assess_names_a_wrong_argument():
    solution = cases.solution("single_patch")
    with pytest.raises(gl.ProblemError, match="feedback is for .*length 1; expected .*length 2"):
        gl.assess(gl.models.single_patch(length=2), solution)
    with pytest.raises(gl.ProblemError, match="feedback is None"):
        gl.assess(gl.models.single_patch(), None)
    with pytest.raises(gl.ProblemError, match="problem is a Solution"):
        gl.assess(solution, gl.models.single_patch())


def test_reflections_that_decay_only_at_equal_phases_are_unstable():
    # The matrix has the spectral radius 0.6 √½, and 0.6 (1 + √½) once a column changes its sign.
    problem = gl.Problem(
        speed=[1, 0.5],
        reflection=0.6 * np.array([[1, -2], [0.25, -1]]),
        actuators=[gl.Patch(0, 1, [1, 0])],
        sensors=[gl.Sensor("probe", lambda s: s.z1(1), 0.1)],
    )
    verdict = PdeLoop(Transfer(system_of(problem))).verdict
    assert verdict.cause == "short waves"
