"""The plants from the literature, against the values of `optimum` in reference/recompute.py.

Cost and control are for ``size · (1 + sin(πx / length))``, with every lumped state at 1.
"""

import warnings
from functools import cache

import numpy as np
import pytest
from pytest import approx
from reference import plants
from reference.discretization import Model
from reference.stored import OPTIMA

import galerkin_lqr as gl

PLANTS = {
    "tank": gl.models.tank,
    "canal": gl.models.canal,
    "corning": lambda: gl.models.canal(pools=8),
    "gas": gl.models.gas_pipeline,
    "drill": gl.models.drill,
    "solar": gl.models.solar_collector,
    "exchanger": gl.models.exchanger,
    "chemostat": gl.models.chemostat,
    "reactor": gl.models.reactor,
}


@cache
def stated(name):
    problem, size = PLANTS[name](), OPTIMA[name][0]
    return problem, lambda x: np.multiply(size, 1 + np.sin(np.pi * x / problem.length))


@cache
def solved(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return gl.solve(stated(name)[0], tol=1e-3), [str(w.message) for w in caught]


@pytest.mark.parametrize("name", PLANTS)
def test_cost_control_and_pole(name):
    (solution, messages), start = solved(name), stated(name)[1]
    cost, control, pole = OPTIMA[name][1:]
    assert solution.cost(start, 1) == approx(cost, rel=1e-4)
    assert solution.control(start, 1)[0] == approx(control, rel=2e-3)
    poles = solution.eigenvalues if name == "gas" else solution.poles()  # to spare a slow solve
    assert poles[np.abs(poles - pole).argmin()] == approx(pole, rel=1e-4)
    assert np.abs(poles).min() == approx(abs(pole), rel=1e-4)
    assert len(messages) == (name == "corning")


@pytest.mark.parametrize(
    ("name", "constants", "omega"),
    [
        ("heating_pipe", {"flow": 1.2}, [0.003, 0.05]),
        ("hydropower", {"vane": 0.5, "sound": 950}, [0.01, 0.9]),
    ],
)
def test_the_response_at_other_constants(name, constants, omega):
    model = Model(getattr(plants, name)(**constants), 32)
    (A, B), (C, D) = (
        np.split(rows, [model.states], axis=1) for rows in (model.dynamics, model.sensors)
    )
    expected = [C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B) + D for w in omega]
    response = gl.frequency_response(getattr(gl.models, name)(**constants), omega)
    assert np.sort(abs(response.frdata[0].T)) == approx(np.sort(np.abs(expected)[:, 0]), rel=1e-5)


def test_a_gain_with_no_limit_stops_early_and_gives_both_errors():
    solution, (message,) = solved("corning")
    assert solution.dofs < 1000
    assert f"estimated error is {solution.error:.1e}" in message
    assert "controls for smooth profiles" in message
    assert "controls for smooth profiles" in str(solution)


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@pytest.mark.parametrize("name", PLANTS)
def test_other_methods_tend_to_the_same_cost(name):
    (problem, start), cost = stated(name), OPTIMA[name][1]
    segments = 2 if name in ("corning", "reactor") else 1
    for methods, fall, bound in (
        ([gl.SUPG(12 * segments), gl.SUPG(48 * segments)], 3, 1e-3),
        ([gl.Legendre(d // segments, subtract_delta=False) for d in (16, 64)], 2.5, 1e-2),
    ):
        coarse, fine = (abs(gl.solve(problem, m).cost(start, 1) / cost - 1) for m in methods)
        assert fine < max(min(coarse / fall, bound), 2e-6)  # The table has seven digits.
