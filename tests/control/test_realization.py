"""A user's transfer function keeps its poles and its response when it becomes a Controller."""

import control
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.signal import butter

import galerkin_lqr as gl

s = control.tf("s")
PI = (s + 0.1) / s


def lag(delay):
    """exp(−delay s) / (5 s + 1)"""
    return gl.Problem(
        components=["z"],
        speed=1 / delay,
        actuators=[gl.Input("u")],
        boundary=lambda s: [s.z(0) - s.u],
        lumped={"y": lambda s: (s.z(1) - s.y) / 5},
        sensors=[gl.Sensor("y", lambda s: s.y, 0.01)],
    )


def margins(loop, crossover, phase_crossover):
    """Of the closed form `loop(omega)`, from a range for each of the two frequencies."""
    unity = brentq(lambda omega: abs(loop(omega)) - 1, *crossover)
    opposite = brentq(lambda omega: loop(omega).imag, *phase_crossover)
    return 1 / abs(loop(opposite)), np.degrees(np.angle(-loop(unity)))


def filtered(order):
    return PI * control.tf(*butter(order, 1, analog=True))


@pytest.mark.parametrize("dt", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("order", [4, 12, 20])
def test_a_filter_keeps_its_states_at_any_period(order, dt):
    system = gl.Controller(filtered(order), dt).system
    assert system.nstates == order + 1
    for omega in (0.01, 0.5, 1.2):
        z = (2 + 1j * omega * dt) / (2 - 1j * omega * dt)
        found = system.D + system.C @ np.linalg.solve(z * np.eye(order + 1) - system.A, system.B)
        assert found.item() == approx(filtered(order)(1j * omega), rel=1e-6)


@pytest.mark.parametrize("dt, is_discrete", [(0.001, False), (0.01, True)])
def test_the_margins_of_a_filtered_pi_controller(dt, is_discrete):
    def loop(omega):  # The hold and the mean each add half a period of delay.
        return filtered(4)(1j * omega) * np.exp(-1j * omega * (0.2 + dt)) / (5j * omega + 1)

    given = filtered(4).sample(dt, "tustin") if is_discrete else filtered(4)
    assessment = gl.assess(lag(0.2), gl.Controller(given, dt))
    gain, phase = margins(loop, (0.01, 0.5), (0.4, 0.9))
    assert assessment.gain_margin == approx((0, gain), rel=1e-3)
    assert assessment.phase_margin == approx(phase, rel=1e-3)


def test_a_smith_predictor():
    dt, decay = 0.1, np.exp(-0.1 / 5)
    model = control.tf(1 - decay, [1, -decay], dt)
    pi = ((20 * s + 4) / (5 * s)).sample(dt, "tustin")
    smith = control.feedback(pi, model * (1 - control.tf(1, [1] + [0] * 100, dt)))

    def loop(omega):
        z, mean = np.exp(1j * omega * dt), 5 / dt * (1 - decay)
        plant = (mean * model(z) + 1 - mean) / z**101
        return pi(z) / (1 + pi(z) * model(z) * (1 - z**-100)) * plant

    controller = gl.Controller(smith, dt)
    assessment = gl.assess(lag(10), controller)
    gain, phase = margins(loop, (0.01, 0.15), (0.2, 0.35))
    assert controller.order == 102 and assessment.stable
    assert assessment.gain_margin == approx((0, gain), rel=1e-3)
    assert assessment.phase_margin == approx(phase, rel=1e-3)


@pytest.mark.parametrize(
    "system, order",
    [
        (control.tf([2, 0], [1, 0]), 0),
        (1 / s + 2 / s, 1),
        ((1 / s).sample(0.1) + (2 / s / (s + 1)).sample(0.1), 2),
        (control.tf([1, 1e-9], [1, 0]), 1),
        ((s + 1) / (s + 1), 1),
        (control.tf([[[1, 1, 0.1], [2, 3]]], [[[1, 0, 0], [5, 1, 0, 0]]]), 3),
    ],
)
def test_only_a_hidden_mode_that_does_not_decay_is_left_out(system, order):
    found, z = gl.Controller(system, 0.1).system, np.exp(0.4j)
    assert found.nstates == order
    assert found(z) == approx(system(z if system.dt else 20 * (z - 1) / (z + 1)))


@pytest.mark.parametrize("seed", range(12))
def test_a_transfer_matrix_has_as_many_integrators_as_its_integral_gain_has_rank(seed):
    rng = np.random.default_rng(seed)
    m, p = rng.integers(2, 4, 2)
    rank, dt = rng.integers(1, 3), 10 ** rng.uniform(-4, 0)
    integral = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, p))
    units = np.outer(10 ** rng.uniform(-6, 6, m), 10 ** rng.uniform(-6, 6, p))

    def entry(i, j):
        lags = (rng.uniform(0.1, 100) * s + 1) ** int(rng.integers(3))
        return units[i, j] * (rng.normal() * s + integral[i, j]) / s / lags

    system = control.combine_tf([[entry(i, j) for j in range(p)] for i in range(m)])
    found = gl.Controller(system, dt).system
    assert (np.abs(found.poles() - 1) < 1e-8).sum() == rank
    z = (2 + 0.3j * dt) / (2 - 0.3j * dt)
    response = found.D + found.C @ np.linalg.solve(z * np.eye(found.nstates) - found.A, found.B)
    np.testing.assert_allclose(response, system(0.3j), rtol=1e-6)


def test_coefficients_that_do_not_fix_the_response_are_refused():
    with pytest.raises(gl.ProblemError, match="round-off in its coefficients.*continuous system"):
        gl.Controller(filtered(4).sample(0.001, "tustin"), 0.001)


@pytest.mark.parametrize("dt", [0.02, 0.08, 0.1, 0.5])
@pytest.mark.parametrize("leak", [0.06, 0.3])
def test_a_leaky_pi_controller_does_not_wind_up_at_any_period(dt, leak):
    controller = gl.Controller((15 * s + 3) / (5 * s + leak), dt)
    setpoint = {"y": lambda t: 5 if t < 30 else 1}
    run = gl.simulate(lag(1), controller, 0, 40, cells=5, limits=(-1.5, 1.5), setpoint=setpoint)
    assert run.t[run.u[:, 0] < 1.5][0] == approx(30, abs=dt + 1e-9)


def test_a_long_moving_average_runs_with_limits():
    n = 1500
    mean = gl.Controller(control.ss(np.eye(n, k=-1), np.eye(n, 1), np.ones(n) / n, 0, 0.1), 0.1)
    run = gl.simulate(lag(2), mean, 0, 1, cells=5, limits=(-1, 1), setpoint={"y": 15})
    assert run.u[-1] == approx(10 * 15 / n)


def test_a_lead_compensator_is_only_clipped():
    lead = gl.Controller((10 * s + 1) / (s + 1), 0.1)
    run = gl.simulate(lag(1), lead, 0, 8, cells=5, limits=(-1, 1), setpoint={"y": 2})
    errors = 2 - run.samples["y"]
    wanted = control.forced_response(lead.system[0, 0], U=errors).outputs
    assert np.interp(run.sample_times, run.t, run.u[:, 0]) == approx(wanted.clip(-1, 1), abs=1e-9)
    assert wanted.min() < 1 < wanted.max()


def test_the_limits_on_the_order():
    with pytest.raises(gl.ProblemError, match="degree 3000, over the limit of 1500"):
        gl.Controller(control.tf(1, [1] + [0] * 3000, 0.1), 0.1)
    delay = control.ss(np.eye(1000, k=-1), np.eye(1000, 1), np.ones((1, 1000)), 0, 0.1)
    with pytest.raises(gl.ProblemError, match="1000 states, over the limit of 800"):
        gl.assess(lag(1), gl.Controller(delay, 0.1))
    assert gl.assess(gl.models.tank(), gl.lqg(gl.models.tank(), 0.25, order=1000)).stable
