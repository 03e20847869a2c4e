"""The frequency response of a state-space model, against a plain solve."""

import numpy as np
import pytest
from pytest import approx

from galerkin_lqr._riccati.response import SchurResponse


@pytest.mark.parametrize("count", [1, 5, 40])
def test_few_points_and_many_agree_with_a_plain_solve(count):
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.normal(size=shape) for shape in ((12, 12), (12, 2), (3, 12), (3, 2)))
    points = np.exp(1j * np.linspace(0.1, 3, count))
    exact = D + C @ np.linalg.solve(points[:, None, None] * np.eye(12) - A, B)
    assert SchurResponse(A, B, C, D)(points) == approx(exact, rel=1e-10)
