"""The plants from the literature, against the values of a separate solver.

Cost and control are for ``size · (1 + sin(πx / length))``, with every lumped state at 1.
"""

import warnings
from functools import cache

import numpy as np
import pytest
from pytest import approx

import galerkin_lqr as gl

#: The model, the sizes, the cost, the first control and the lowest closed-loop pole.
PLANTS = {
    "tank": (gl.models.tank, 1, 28.80356, -6.0975, -1.118034),
    "canal": (gl.models.canal, [0.1, 1], 51359.11, -2.8581, -0.0001884742),
    "corning": (lambda: gl.models.canal(pools=8), [0.1, 1], 632238.5, -5.2666, -6.848316e-5),
    "gas": (gl.models.gas_pipeline, [1e4, 1], 20.52377, -40952, -0.002338881),
    "drill": (gl.models.drill, [1, 1000], 15.42567, -33476, -1.263193),
    "solar": (gl.models.solar_collector, 1, 60.78105, 0.13739, -0.006622153 + 0.0253306j),
    "exchanger": (gl.models.exchanger, 1, 3.554208, -2.8650, -5.737137),
    "chemostat": (gl.models.chemostat, 1, 8.052941, 2.1973, -0.6700361),
    "reactor": (gl.models.reactor, 1, 99.13642, -3.1765, -0.7934091 + 0.8638125j),
}


@cache
def stated(name):
    make, size = PLANTS[name][:2]
    problem = make()
    return problem, lambda x: np.multiply(size, 1 + np.sin(np.pi * x / problem.length))


@cache
def solved(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return gl.solve(stated(name)[0], tol=1e-3), [str(w.message) for w in caught]


@pytest.mark.parametrize("name", PLANTS)
def test_cost_control_and_pole(name):
    (solution, messages), start = solved(name), stated(name)[1]
    cost, control, pole = PLANTS[name][2:]
    assert solution.cost(start, 1) == approx(cost, rel=1e-4)
    assert solution.control(start, 1)[0] == approx(control, rel=2e-3)
    poles = solution.eigenvalues if name == "gas" else solution.poles()  # to spare a slow solve
    assert poles[np.abs(poles - pole).argmin()] == approx(pole, rel=1e-4)
    assert np.abs(poles).min() == approx(abs(pole), rel=1e-4)
    assert len(messages) == (name == "corning")


def test_a_gain_with_no_limit_stops_early_and_gives_both_errors():
    solution, (message,) = solved("corning")
    assert solution.dofs < 1000
    assert f"estimated error is {solution.error:.1e}" in message
    assert "controls for smooth profiles" in message
    assert "controls for smooth profiles" in str(solution)


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@pytest.mark.parametrize("name", PLANTS)
def test_other_methods_tend_to_the_same_cost(name):
    (problem, start), cost = stated(name), PLANTS[name][2]
    segments = 2 if name in ("corning", "reactor") else 1
    for methods, fall, bound in (
        ([gl.SUPG(12 * segments), gl.SUPG(48 * segments)], 3, 1e-3),
        ([gl.Legendre(d // segments, subtract_delta=False) for d in (16, 64)], 2.5, 1e-2),
    ):
        coarse, fine = (abs(gl.solve(problem, m).cost(start, 1) / cost - 1) for m in methods)
        assert fine < max(min(coarse / fall, bound), 2e-6)  # The table has seven digits.
