"""`poles` leaves none out to the right of its last, against characteristic equations."""

import cases
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import galerkin_lqr as gl
from galerkin_lqr._laplace.stability import boxes


def test_a_double_pole_at_zero_and_the_branches_of_lamberts_function():
    # w' = w − w(t − 1) has the roots 1 + W(−1 / e), where two branches meet at 0.
    problem = cases.simple(
        boundary=lambda s: [s.z1(0) - s.w], lumped={"w": lambda s: s.w - s.z1(1)}
    )
    poles = gl.poles(problem)
    branches = 1 + lambertw(-1 / np.e, np.arange(1, 200))
    expected = branches[branches.real >= poles.real.min() - 1e-6]
    assert poles[:2] == approx([0, 0], abs=1e-6)
    assert poles[2::2] == approx(expected) and poles[3::2] == approx(expected.conj())
    assert len(expected) >= 3


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("_BUDGET", 0, "could not be counted"),
        ("PoleSearch.located", lambda self, box, count, known: known, "of the .* were not found"),
    ],
)
def test_a_search_that_falls_short_says_so(monkeypatch, name, value, message):
    monkeypatch.setattr(f"{boxes.__name__}.{name}", value)
    with pytest.warns(gl.AccuracyWarning, match=f"may have gaps: .*{message}"):
        gl.poles(dispersion())


def test_a_quadruple_pole():
    # s² − 2s + 3 = (2s + 8) exp(−s − 1) holds at −1, and so do its first three derivatives.
    problem = gl.Problem(
        speed=[1, 1],
        actuators=[gl.Patch(0, 1, direction=[1, 0])],
        boundary=lambda s: [s.z1(0) - s.p, s.z2(0) - s.v],
        lumped={
            "p": lambda s: s.v - s.p,
            "v": lambda s: -6 * s.p + 3 * s.v + (6 * s.z1(1) + 2 * s.z2(1)) / np.e,
        },
    )
    poles = gl.poles(problem)
    assert poles[:4] == approx([-1] * 4, abs=1e-6)
    assert poles[4].real < -2


def dispersion():
    return gl.Problem(
        components=["c", "j"],
        speed=[[1, 1], [10, 0]],
        coupling=[[-1, 0], [0, -1000]],
        actuators=[gl.Input("u")],
        boundary=lambda s: [s.c(0) + s.j(0) - s.u, s.j(1)],
    )


def test_the_badly_conditioned_poles_of_axial_dispersion():
    def determinant(s):
        """For (c, j)' = M (c, j), less its exponential factor."""
        M = np.linalg.solve([[1, 1], [10, 0]], np.diag([-1 - s, -1000 - s]))
        mean = np.trace(M) / 2
        k = np.sqrt(complex(np.linalg.det(M) - mean**2))
        across = np.cos(k) * np.eye(2) + np.sin(k) / k * (M - mean * np.eye(2))
        return (across @ [1, -1])[1].real

    brackets = [(-25.6, -25.4), (-25.9, -25.6), (-26.4, -25.9)]
    expected = [brentq(determinant, *bracket) for bracket in brackets]
    assert gl.poles(dispersion())[:3] == approx(expected, rel=1e-6)


def test_opposed_waves_whose_coupling_has_a_kink():
    def coupling(x):
        return np.array([[0, 3 * (1 + abs(x - 0.4))], [3, 0]])

    def entering_on_the_right(s):
        def slope(x, z):
            return [1, -1] * (coupling(x) @ z - s * z)

        return solve_ivp(slope, (0, 1), [0, 1], rtol=1e-11, atol=1e-13).y[1, -1]

    problem = gl.Problem(
        speed=[1, -1], coupling=coupling, actuators=[gl.Patch(0, 1, direction=[1, 0])]
    )
    poles = gl.poles(problem)
    assert poles[poles.real > 0] == approx([brentq(entering_on_the_right, 2, 2.5)], rel=1e-6)
