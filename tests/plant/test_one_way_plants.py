"""Steady states and linearization."""

import dataclasses
import math
import warnings

import cases
import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl

X = np.linspace(0.01, 0.99, 15)


def plant(**changes):
    return gl.Plant(**{"speed": 1, "inflow": 1, "actuators": [gl.Patch(0, 1)], **changes})


def test_the_reactors_steady_state():
    expected = [[0.02872508, 0.13796147], [0.07785392, 0.51122272], [0.08042049, 0.78994274]]
    point = gl.models.reactor_plant().operating_point()
    assert point([0.2, 0.6, 1]) == approx(np.array(expected), abs=6e-9)
    assert cases.solution("reactor").cost(cases.z0("reactor")) == approx(99.13642, rel=1e-6)


def test_the_freeways_steady_state():
    point = gl.models.traffic_plant().operating_point()
    assert point([0, 2, 5, 7, 10]).ravel() == approx(72 + 1.6 * np.arange(5), rel=1e-11)
    assert point.controls == approx([0.288, 0.224, 0.16, 0.096])


@pytest.mark.parametrize(
    ("changes", "controls", "expected"),
    [
        ({"source": lambda x, z: -math.pow(z, 2)}, 0, 1 / (1 + X)),
        ({"source": lambda x, z: -1e6 * (z - math.cos(x))}, 0,
         (1e12 * np.cos(X) + 1e6 * np.sin(X)) / (1e12 + 1)),
        ({"speed": lambda x, z: z}, 1.5, np.sqrt(1 + 3 * X)),
        ({"speed": None, "flux": lambda x, z: z**2 / 2}, 1.5, np.sqrt(1 + 3 * X)),
        ({"speed": None, "flux": lambda x, z: z * (2 if x < 0.4 else 1)}, 0, 1.0 + (X > 0.4)),
        ({"source": lambda x, z: 100.0 * (0.3 < x < 0.303)}, 0, 1 + 0.3 * (X > 0.31)),
        ({"source": lambda x, z: 100 * math.exp(-(((x - 0.4037) / 5e-4) ** 2))}, 0,
         1 + 0.05 * math.pi**0.5 * (X > 0.4)),
        ({"inflow": 1e-9, "actuators": [gl.Patch(0.5, 1, lambda x, z: z)]}, 2,
         1e-9 * np.exp(2 * (X - 0.5).clip(0))),
        ({"speed": 2, "actuators": [gl.Point(0.45), gl.Boundary(3)]}, [1, 1], 4 + 0.5 * (X > 0.45)),
    ],
)  # fmt: skip
def test_steady_states_in_closed_form(changes, controls, expected):
    assert plant(**changes).operating_point(controls)(X).ravel() == approx(
        expected, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gl.models.traffic_plant().operating_point([0.288, 0.224, 0.16, 0.2]),
         "x = 8.*capacity"),
        (lambda: plant(speed=lambda x, z: z).operating_point(-1),
         r"x = (0\.5|0\.4999).*falls to zero"),
        (lambda: plant(speed=lambda x, z: 0.6 - x).operating_point(), r"x = 0\.6.*falls to zero"),
        (lambda: plant(source=lambda x, z: 4 * z**2).operating_point(), r"x = 0\.2[45].*blows up"),
        (lambda: plant(speed=None, flux=lambda x, z: z * (1 - z), inflow=0).operating_point(0.5),
         r"x = (0\.5|0\.4999).*capacity"),
        (lambda: plant(source=lambda x, z: -2 + 0 * math.log(z)).operating_point(),
         r"0\.5.*ValueError"),
    ],
)  # fmt: skip
def test_a_missing_steady_state_is_explained(make, message):
    with pytest.raises(gl.SolveError, match=message):
        make()


def test_a_boundary_control_beyond_the_critical_state_is_refused():
    road = plant(speed=None, flux=lambda x, z: z * (1 - z), inflow=0.4, actuators=[gl.Boundary()])
    with pytest.raises(gl.SolveError, match="x = 0.*not positive"):
        road.operating_point(0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"pair": lambda z: [z, z]}}, "outputs.*one number"),
        ({"speed": None}, "speed or flux"),
        ({"speed": -1}, "one-way"),
        ({"speed": None, "flux": lambda x, z: z * (1 - z)}, "one-way"),
        ({"source": lambda z: z}, r"f\(x, state\)"),
        ({"source": lambda x, z: [1, 2]}, r"source has shape \(2,\)"),
        ({"inflow": math.nan}, "inflow holds NaN"),
        ({"controls": [1, 2]}, r"controls has shape \(2,\)"),
    ],
)
def test_bad_plants_are_refused(changes, message):
    with pytest.raises(gl.ProblemError, match=message):
        plant(**changes)


def test_a_one_way_flux_that_mixes_components():
    """In the waves a = z1 + z2 and b = z1 − z2, the speeds are 3 and 1."""
    mixing = plant(
        speed=None, flux=lambda x, z: [2 * z[0] + z[1], z[0] + 2 * z[1]], inflow=[1, 0],
        source=lambda x, z: -z, actuators=[gl.Patch(0, 1, [1, 0]), gl.Boundary([0, 1])],
    )  # fmt: skip
    point, a, b = mixing.operating_point(), np.exp(-X / 3), np.exp(-X)
    assert point(X) == approx(np.transpose([a + b, a - b]) / 2, abs=1e-10)
    waves = gl.Problem(
        speed=[3, 1], coupling=-1, Q=0.5, actuators=[gl.Patch(0, 1, [1, 1]), gl.Boundary([1, -1])]
    )
    ours, theirs = (gl.solve(p, gl.Legendre(16)) for p in (point.linearize(), waves))
    assert ours.cost([1, 0]) == approx(theirs.cost([1, 1]), rel=1e-7)


def test_a_copy_with_fewer_actuators():
    reactor = gl.models.reactor_plant()
    fewer = dataclasses.replace(reactor, actuators=reactor.actuators[:2])
    assert fewer.controls.tolist() == [0, 0]
    assert fewer.operating_point()(1) == approx(reactor.operating_point()(1))


def test_a_third_parameter_with_a_default_is_not_given_s():
    assert plant(source=lambda x, z, k=2: -k * z).operating_point()(1) == approx(math.exp(-2))


def test_a_failing_integration_leaves_the_warning_filters_alone(monkeypatch, recwarn):
    monkeypatch.delattr(warnings, "catch_warnings")
    with pytest.raises(gl.SolveError, match="steady state"):
        plant(source=lambda x, z: -2.0 * (z > 0) + 1e-3).operating_point()
    monkeypatch.undo()
    assert not recwarn.list


def test_the_full_jacobian():
    """For ζ_t + ζ ζ_x = ν ζ², the steady state is exp(νx), and E = 2νζ − ζ' = νζ."""
    nonlinear = plant(speed=lambda x, z: z, actuators=[gl.Patch(0, 1, lambda x, z: z**2)])
    problem, steady = nonlinear.operating_point(0.5).linearize(), np.exp(X / 2)
    assert problem.speed(X).ravel() == approx(steady, rel=1e-9)
    assert problem.coupling(X).ravel() == approx(steady / 2, rel=1e-9)
    assert problem.actuators[0].direction(X).ravel() == approx(steady**2, rel=1e-9)


def test_derivatives_on_a_fine_scale_and_at_the_edge_of_the_domain():
    def source(x, z):
        return [-1e-3 * math.tanh(1e3 * (z[0] - 1)), -(math.sqrt(z[1]) ** 2)]

    problem = plant(source=source, inflow=[1, 0], actuators=[gl.Patch(0, 1, [1, 1])])
    assert problem.operating_point().linearize().coupling(0.5) == approx(-np.eye(2), abs=1e-7)


@pytest.mark.parametrize(
    ("source", "inflow", "expected"),
    [
        (lambda x, c: -3e-6 * c / (1e-6 + c), 0, -3),
        (lambda x, c: -3e-9 * c / (1e-9 + c), 0, -3),
        (lambda x, c: -40 * c**1.5 - 40 * c, 1, -40),
    ],
)
def test_slopes_where_a_concentration_is_zero(source, inflow, expected):
    problem = plant(source=source, inflow=inflow).operating_point().linearize()
    assert problem.coupling(0.95).item() == approx(expected, rel=1e-5)


@pytest.mark.parametrize("inflow", [0, 1])
def test_a_clipped_rate_has_its_whole_slope_and_a_warning(inflow):
    point = plant(source=lambda x, c: -30 * max(c, 0), inflow=inflow).operating_point()
    with pytest.warns(gl.AccuracyWarning, match="source has a kink"):
        assert point.linearize().coupling(X) == approx(-30)


def test_a_saturation_that_the_steady_state_passes_through():
    point = plant(source=lambda x, c: -min(c, 0.6)).operating_point()
    assert point.linearize().coupling([0.66, 0.67]).ravel() == approx([0, -1])


def test_a_trace_component():
    trace = plant(
        inflow=[350, 1e-8],
        source=lambda x, z: [5 * z[1] + 300 - z[0], -z[1]],
        actuators=[gl.Patch(0, 1, [1, 0])],
    )
    assert trace.operating_point().linearize().coupling(0.5) == approx(np.array([[-1, 5], [0, -1]]))


def test_an_off_ramp_that_takes_a_share():
    """A share ν leaves at x = ½, so that z⁺ = (1 − ν) z⁻ − ζ⁻ u."""
    nonlinear = plant(inflow=2, actuators=[gl.Point(0.5, lambda x, z: -z)])
    solution = gl.solve(nonlinear.operating_point(0.25).linearize(R=1))
    assert solution.gain.taps[0].matrix.item() == approx(-2 * 0.5 * 0.75 / (1 + 4 * 0.5))


def test_a_function_that_would_mix_points_on_arrays_is_called_point_by_point():
    nonlinear = plant(source=lambda x, z: -np.max(z) * z, inflow=[1])
    assert nonlinear.operating_point().linearize().coupling(X).ravel() == approx(-2 / (1 + X))
