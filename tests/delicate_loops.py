"""Plants whose loops are delicate, and a check of them that shares no code with the package."""

import warnings
from functools import cache

import numpy as np

import galerkin_lqr as gl

Z = 7.227
SPEEDS = np.array([1.212, -1.212, -12.12, 12.12])
REFLECTION = np.array(
    [
        [0, -1, 0, 0],
        [(1 - Z) / (1 + Z), 0, 0, 2 * Z / (1 + Z)],
        [2 / (1 + Z), 0, 0, (Z - 1) / (1 + Z)],
        [0, 0, 1.2, 0],
    ]
)


@cache
def shaft():
    """A stepped shaft whose tip feeds energy in. Its optimal feedback has taps inside."""
    Q = np.kron(np.diag([2300, 230 * Z]) / 2530, np.ones((2, 2)) / 4)
    return gl.Problem(
        speed=SPEEDS, reflection=REFLECTION, actuators=[gl.Boundary([2, 0, 0, 0])], Q=Q
    )


@cache
def hammer():
    return gl.Problem(
        length=5500,
        speed=[950, -950],
        coupling=0.01416 * np.array([[-1, 1], [1, -1]]),
        reflection=[[0, -1], [1, 0]],
        actuators=[gl.Boundary([0, -96.84])],
        Q=np.ones((2, 2)) / 550000,
        R=100,
    )


@cache
def shaft_solution(degree=None):
    """With the text of each warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = gl.solve(shaft(), degree and gl.Legendre(degree))
    return solution, [str(warning.message) for warning in caught]


def shaft_growth(solution, gain=1.0, cells=1200, seconds=40):
    """The rate at which a pulse grows. Each wave moves by exactly one of its cells in a step."""
    counts, dt = [cells, cells, cells // 10, cells // 10], 1 / (1.212 * cells)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    # The rows hold the gain's integral over each cell, for the oldest entry first.
    rows = np.zeros((cells, 4))
    for i, count in enumerate(counts):
        x = (np.arange(count)[:, None] + (nodes + 1) / 2) / count
        integrals = solution.gain(x)[..., 0, i] @ weights / (2 * count)
        rows[cells - count :, i] = integrals[::-1] if SPEEDS[i] > 0 else integrals
    taps = sum(tap.matrix[0] for tap in solution.gain.taps)
    steps, ages, waves = round(seconds / dt), np.array(counts), np.arange(4)
    entered = np.zeros((cells + steps, 4))
    entered[cells // 2 : cells // 2 + 10, 0] = 1
    for now in range(cells, cells + steps):
        leaving = entered[now - ages, waves]
        u = -gain * (np.vdot(rows, entered[now - cells : now]) + taps @ leaving)
        entered[now] = REFLECTION @ leaving
        entered[now, 0] += 2 * u
    third, last = (np.linalg.norm(part) for part in np.array_split(entered[cells:], 4)[2:])
    return np.log(last / third) / (seconds / 4)
