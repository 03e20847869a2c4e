"""Minimal realizations."""

import numpy as np

from galerkin_lqr._riccati.balancing import minimal


def test_the_units_of_the_states_do_not_matter():
    """Those of a network of many pipes differ this much."""
    random = np.random.default_rng(0)
    A, B, C = (random.standard_normal(shape) for shape in ((30, 30), (30, 2), (2, 30)))
    A, units = 0.1 * A, np.logspace(-12, 12, 30)
    a, b, c = minimal(A * units[:, None] / units, B * units[:, None], C / units, 1e-10)
    for z in (1, 1j, -1):
        expected = C @ np.linalg.solve(z * np.eye(30) - A, B)
        assert np.allclose(c @ np.linalg.solve(z * np.eye(len(a)) - a, b), expected, atol=1e-7)
