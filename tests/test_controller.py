"""A user's own controller: its conversion, and its wiring to a plant."""

import pickle

import control
import numpy as np
import pytest

import galerkin_lqr as gl
from galerkin_lqr._control.controller import wired
from galerkin_lqr._problem.problem import system_of

Z = np.exp(0.4j)


def test_a_continuous_pi_controller_follows_the_trapezoid_rule():
    pi = gl.Controller(control.tf([2, 0.5], [1, 0]), 0.1)
    assert pi.system(Z) == pytest.approx(2 + 0.5 * 0.05 * (Z + 1) / (Z - 1))
    assert (pi.order, pi.system.dt, pi.system.A[0, 0], pi.best_cost) == (1, 0.1, 1, None)
    assert pickle.loads(pickle.dumps(pi)).system(Z) == pi.system(Z)


def test_a_transfer_matrix_keeps_every_entry_whatever_its_units():
    tops = [[[1e-14, 1e-18], [3e-6]], [[2.0], [1e9, 1e5]]]
    bottoms = [[[1, 0], [500, 1]], [[3000, 1], [1, 0]]]
    system = control.tf(tops, bottoms)
    found = gl.Controller(system, 60).system
    np.testing.assert_allclose(found(Z), system((Z - 1) / (Z + 1) / 30), rtol=1e-9)
    assert found.nstates == 4


@pytest.mark.parametrize("period", [0.3, 0.1 * 3, True])
def test_a_discrete_system_is_kept(period):
    system = control.tf([1, -0.5], [1, -0.9], period)
    assert gl.Controller(system, 0.3).system(Z) == pytest.approx(system(Z))


@pytest.mark.parametrize("gain", [control.tf(3, 1), control.ss([], [], [], [[3]])])
def test_a_static_gain_has_no_states(gain):
    controller = gl.Controller(gain, 1)
    assert (controller.order, controller.system.D.tolist()) == (0, [[3]])


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (2.0, 1, "system is a float"),
        (control.tf([1, 1], 1), 1, "more zeros than poles"),
        (control.tf(1, [1, 1], 0.5), 1, "period 0.5"),
        (control.ss(1, 1, 1, 0, None), 1, "continuous or discrete"),
        (control.ss(np.nan, 1, 1, 0), 1, "NaN"),
        (control.ss(2, 1, 1, 0), 1, "pole at 2 / dt"),
        (control.tf(1, 1), 0, "dt is 0"),
    ],
)
def test_refusals(system, dt, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.Controller(system, dt)


def test_signals_are_wired_by_name_or_else_in_order():
    system = system_of(gl.models.drill(), signals=True)
    first, second = system.signals.sensor_names

    def gains(row, **names):
        return wired(gl.Controller(control.ss([], [], [], [row], **names), 1), system).D.tolist()

    assert gains([1, 2]) == [[1, 2, -1, -2]]
    assert gains([1, 2], inputs=[second, first]) == [[2, 1, -1, -2]]
    assert gains([5], inputs=[second]) == [[0, 5, -5]]
    assert gains([5, 7], inputs=[second, f"{second} set point"]) == [[0, 5, 7]]
    for row, names in (([1], None), ([1, 2, 3], None), ([1, 2], [second, "other"])):
        with pytest.raises(gl.ProblemError, match=f"the plant has 2: '{first}'"):
            gains(row, inputs=names)
