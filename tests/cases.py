"""The reference problems, and what several test files share.

VALUES is data/reference_values.json, which `linear_case` in reference/recompute.py gives again: the
cost of 1 + sin(πx / length), the rightmost pole, the taps, and the gain at the centres of 40 equal
cells.
"""

import math
from functools import cache
from pathlib import Path

import control
import numpy as np
from reference import stored

import galerkin_lqr as gl

ROOT = Path(__file__).parents[1]
VALUES = stored.CASES
TWO_WAY = ["recycle", "unstable_pair"]
ONE_WAY = [name for name in VALUES if name not in TWO_WAY]

_OTHERS = {
    "traffic_advective": lambda: gl.models.traffic(conservative=False),
    "tubular": lambda: gl.models.reactor(v2=0.1),
    "patch_and_point": lambda: gl.Problem(
        speed=lambda x: 1 + x / 2,
        coupling=0.8,
        actuators=[gl.Patch(0.2, 0.5), gl.Point(0.7)],
        R=[0.1, 0.5],
    ),
    "nonlocal": lambda: gl.Problem(
        speed=1,
        coupling=0.5,
        actuators=[gl.Patch(0.1, 0.4)],
        Q_kernel=lambda x1, x2: math.exp(-10 * (x1 - x2) ** 2),
        R=0.01,
    ),
}


@cache
def problem(name):
    return (_OTHERS.get(name) or getattr(gl.models, name))()


@cache
def solution(name, method=None):
    return gl.solve(problem(name), method)


@cache
def closed_form():
    import closed_forms

    return closed_forms.single_patch()


def z0(name):
    length = problem(name).length
    return lambda x: 1 + math.sin(math.pi * x / length)


def centres(cells, length=1.0):
    return (np.arange(cells) + 0.5) / cells * length


def distance(ours, theirs):
    return np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)


def gain_error(name, gain):
    """Relative; or absolute, where the reference gain is zero."""
    x = centres(40, problem(name).length)
    expected = closed_form().gain(x) if name == "single_patch" else VALUES[name]["gain"]
    return np.abs(gain(x)).max() if expected is None else distance(gain(x), expected)


def upwind(cells):
    """−d/dx on [0, 1] by backward differences, with nothing entering."""
    return (np.eye(cells, k=-1) - np.eye(cells)) * cells


@cache
def recipe(cells=100, weight=None):
    """K and P for single_patch from python-control, as users get them."""
    Q = np.eye(cells) * (weight or 1 / cells)
    return control.lqr(upwind(cells), np.ones((cells, 1)), Q, 0.1)[:2]


def simple(**changes):
    return gl.Problem(**{"speed": 1, "actuators": [gl.Patch(0, 1)], "R": 0.1, **changes})


CO_CURRENT = {
    "speed": [1, 0.4],
    "coupling": [[0, 0.8], [-0.5, 0.2]],
    "Q": [[1, 0.5], [0.5, 1]],
    "R": 0.1,
    "actuators": [gl.Boundary([1, 0])],
}


def co_current(**changes):
    return gl.Problem(**{**CO_CURRENT, **changes})
