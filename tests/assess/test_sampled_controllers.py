"""Sampled controllers on the PDE, against plants whose sampled loops are finite and exact."""

import math
from functools import cache

import control
import numpy as np
import pytest
from pytest import approx
from reference.tank_register import Register
from scipy.linalg import expm
from scipy.optimize import brentq

import galerkin_lqr as gl

DT = 0.15


@cache
def tank_controller():
    return gl.lqg(gl.models.tank(), DT)


def tank_eigenvalues(controller, gain=1.0, delay=1.0, growth=0.5):
    """The loop's z. The state is the vessel, its mean, the controls in the pipe, the controller."""
    whole, part = int(delay // DT), delay % DT
    dynamics = np.array([[growth, 0, 1], [1 / DT, 0, 0], [0, 0, 0]])
    early, late = expm(dynamics * part), expm(dynamics * (DT - part))
    A, B, C, D = control.ssdata(controller.system)
    size = 3 + whole
    u = -gain * np.concatenate([[0, D[0, 0]], np.zeros(whole + 1), C[0]])
    unit = np.eye(len(u))
    sent = np.vstack([u, unit[2:size]])  # now, a period ago, and so on
    halfway = early @ np.array([unit[0], 0 * u, sent[whole + 1]])
    vessel = late[:2] @ np.array([halfway[0], halfway[1], sent[whole]])
    return np.linalg.eigvals(np.vstack([vessel, sent[:-1], A @ unit[size:] + B[:, :1] * unit[1]]))


def excess(controller, **changes):
    return np.abs(tank_eigenvalues(controller, **changes)).max() - 1


def pipe(**changes):
    """The outlet repeats the inlet two seconds later."""
    arguments = {
        "speed": 0.5,
        "actuators": [gl.Boundary()],
        "sensors": [gl.Sensor("outlet", lambda s: s.z1(1), noise=0.1)],
    }
    return gl.Problem(**arguments | changes)


def test_the_tanks_margins_are_where_the_exact_loop_turns_unstable():
    controller = tank_controller()
    assessment = gl.assess(gl.models.tank(), controller)
    low, high = (brentq(lambda g: excess(controller, gain=g), *span) for span in ((0.1, 1), (1, 3)))
    delay = brentq(lambda d: excess(controller, delay=1 + d), 0, 0.3)
    assert assessment.stable
    assert assessment.gain_margin == approx((low, high), rel=1e-3)
    assert assessment.delay_margin == approx(delay, rel=1e-3)
    assert assessment.poles[0].real == approx(math.log1p(excess(controller)) / DT, rel=1e-3)


def test_the_tanks_cost_is_that_of_a_shift_register():
    controller = gl.lqg(gl.models.tank(), 0.25)
    tank, inlet, _ = Register().mean_squares(controller)
    assessment = gl.assess(gl.models.tank(), controller)
    assert assessment.cost == approx(tank + inlet, rel=1e-3)
    assert assessment.rms == approx({"tank": tank**0.5, "inlet": inlet**0.5}, rel=1e-3)


def test_the_report_compares_the_cost_and_points_out_a_poor_margin():
    assessment = gl.assess(gl.models.tank(), tank_controller())
    report = " ".join(str(assessment).split())
    assert "with no control unbounded" in report and "best possible 5.5697" in report
    assert "A poor margin" in report and "phase_margin=30" in report and report.isascii()
    assert "closed loop stable" in assessment.plot().axes[1].get_title()


@pytest.mark.parametrize("changes", [{"delay": 1.05}, {"delay": 1.2}, {"growth": 0.9}])
def test_a_controller_on_another_plant(changes):
    assessment = gl.assess(gl.models.tank(**changes), tank_controller())
    z = tank_eigenvalues(tank_controller(), **changes)
    assert assessment.stable == (np.abs(z).max() < 1) == math.isfinite(assessment.cost)
    assert (assessment.poles.real > 0).sum() == (np.abs(z) > 1).sum()
    assert assessment.poles[0].real == approx(np.log(np.abs(z).max()) / DT, rel=1e-3)


@pytest.mark.parametrize("integral, stable", [(0.3, True), (1.2, False)])
def test_a_users_own_pi_controller(integral, stable):
    controller = gl.Controller(control.tf([0.2, integral], [1, 0]), dt=0.5)
    # The mean over a period is the control of five periods before.
    loop = control.tf(controller.system) * control.tf([1], [1, 0, 0, 0, 0, 0], 0.5)
    assessment = gl.assess(pipe(), controller)
    growth = np.log(np.abs(control.feedback(loop).poles()).max()) / 0.5
    assert assessment.stable is stable
    assert assessment.poles[0].real == approx(growth, rel=1e-3)
    if stable:
        gain, phase = control.stability_margins(loop, method="poly")[:2]
        assert assessment.gain_margin == approx((0, gain), rel=2e-3)
        assert assessment.phase_margin == approx(phase, rel=2e-3)
    else:
        assert assessment.cost == math.inf and "UNSTABLE" in str(assessment)
        assert len(assessment.plot().axes) == 3


@pytest.mark.parametrize("reflection", [1.0, 1.5])
def test_no_sampled_controller_holds_short_waves_that_do_not_decay(reflection):
    controller = gl.Controller(control.tf([reflection], [1]), dt=0.01)
    assessment = gl.assess(pipe(reflection=reflection), controller)
    assert not assessment.stable and assessment.cost == math.inf
    assert assessment.poles[0].real == approx(math.log(reflection) / 2, abs=1e-8)
    assert "damping of its own" in " ".join(str(assessment).split())
    assert len(assessment.plot().axes) == 3


def test_a_gain_margin_at_half_the_sampling_frequency():
    # A period of 20 puts nine tenths of a control into the next sample, and a tenth into the one
    # after. At z = −1 that is −0.8.
    assessment = gl.assess(pipe(), gl.Controller(control.tf([0.5], [1]), dt=20))
    assert assessment.gain_margin == approx((0, 1 / (0.5 * 0.8)), rel=5e-3)


def test_an_unstable_mode_that_the_loop_never_meets():
    problem = pipe(lumped={"aside": lambda s: 0.3 * s.aside + s.z1(1)})
    assessment = gl.assess(problem, gl.Controller(control.tf([0.2], [1]), dt=0.5))
    assert not assessment.stable and assessment.poles[0] == approx(0.3)


@pytest.mark.parametrize("gain", [0.004, -0.004])
def test_a_sharp_resonance_above_the_sampling_frequency(gain):
    # The loop's gain is tiny but at the resonance, whose alias it can push across the axis.
    damping, pitch, dt = 1e-5, 17.0, 0.5
    problem = pipe(
        lumped={
            "a": lambda s: -damping * s.a + pitch * s.b,
            "b": lambda s: -pitch * s.a - damping * s.b + s.z1(1),
        },
        sensors=[gl.Sensor("a", lambda s: s.a, noise=0.1)],
    )
    dynamics = [[-damping, pitch, 0, 0], [-pitch, -damping, 0, 1], [1 / dt, 0, 0, 0], [0] * 4]
    step, A = expm(np.array(dynamics) * dt), np.eye(7, k=-1)
    A[:3] = 0
    A[:3, :2], A[:3, 6], A[3, 2] = step[:3, :2], step[:3, 3], -gain
    growth = np.log(np.abs(np.linalg.eigvals(A)).max()) / dt
    assessment = gl.assess(problem, gl.Controller(control.tf([gain], [1]), dt))
    assert assessment.stable == (growth < 0)
    assert assessment.poles[0].real == approx(growth, rel=0.02)


def test_the_usual_recipe_destabilizes_the_drill_string():
    cells, dt = 100, 0.1
    inertia = 7850 * np.where(np.arange(cells) < 91, 2.277e-5, 1.498e-4)
    speed = np.sqrt(np.where(np.arange(cells) < 91, 61e9, 67e9) / 7850)
    impedance, h = inertia * speed, np.where(np.arange(cells) < 91, 2270 / 91, 230 / 9)
    # Upwind fluxes, on (spin, torque, top, rock, the sensors' means, motor).
    unit = np.eye(2 * cells + 5)
    spin, torque, (top, rock, _, _, motor) = unit[:cells], unit[cells:-5], unit[-5:]
    Z = impedance[:, None]
    down, up = torque + Z * spin, torque - Z * spin
    inner = (down[:-1] - up[1:]) / (Z[:-1] + Z[1:])
    face_spin = np.vstack([top, inner, (down[-1] - rock) / Z[-1]])
    face_torque = np.vstack([up + Z * face_spin[:-1], rock])
    F = np.vstack(
        [
            -np.diff(face_torque, axis=0) / (inertia * h)[:, None] - 0.1 * spin,
            -np.diff(face_spin, axis=0) * (impedance * speed / h)[:, None],
            [(motor - face_torque[0]) / 2900, -rock / 5, top / dt, face_torque[0] / dt, 0 * top],
        ]
    )
    scale = np.concatenate([np.ones(cells), impedance, [1, 500, 1, 500, 500]])
    step, n = expm(F * scale / scale[:, None] * dt), 2 * cells + 4
    A, B, C = step[:n, :n] * (np.arange(n) < n - 2), step[:n, n:], np.eye(n)[-2:]
    target = spin[91:, :n].mean(axis=0)
    K = control.dlqr(A, B, np.outer(target, target), 1e-8 * 500**2)[0]
    noise, kick = np.diag([0.002, 20 / 500]) ** 2, step[:n, [n - 3]]
    P = control.dare(A.T, C.T, kick @ kick.T * 2 * dt / 5, noise)[0]
    M = P @ C.T @ np.linalg.inv(C @ P @ C.T + noise)
    closed, rest, read = A - B @ K, np.eye(n) - M @ C, M / [1, 500]
    assert np.abs(np.linalg.eigvals(closed)).max() < 1
    law = control.ss(closed @ rest, closed @ read, 500 * K @ rest, 500 * K @ read, dt)
    assessment = gl.assess(gl.models.drill(), gl.Controller(law, dt))
    assert not assessment.stable and assessment.poles[0].real > 0
