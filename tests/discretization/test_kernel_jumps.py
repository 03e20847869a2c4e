"""Point and boundary control with several speeds: the kernel's jumps, and the gain's steps."""

from functools import cache

import cases
import numpy as np
import pytest
from pytest import approx
from reference import shift_registers
from reference.stored import WEDGE_GAIN
from scipy.linalg import solve_discrete_are

import galerkin_lqr as gl

pytestmark = pytest.mark.filterwarnings("ignore:The kernel has delta lines")
PAIR = cases.CO_CURRENT
TRIPLE = {
    "coupling": [[0, 0.8, 0.6], [-0.5, 0.2, -0.7], [0.9, 0.4, -0.3]],
    "Q": [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]],
    "R": 0.1,
    "actuators": [gl.Boundary([1, 0, 0])],
}
X = cases.centres(1000)


@cache
def pair(method=None):
    return gl.solve(gl.Problem(**PAIR), method)


def test_the_co_current_pair_converges():
    """The three values are those of `wedge` in reference/recompute.py, by shift registers."""
    solution = pair()
    assert solution.error < 1e-4
    positions, expected = zip(*WEDGE_GAIN.items(), strict=True)
    assert solution.gain(positions)[:, 0, 1] == approx(expected, abs=1e-4)
    # From beyond 0.6, a pulse in z2 leaves before a push in z1 can catch it.
    assert solution.gain(X[X > 0.6])[:, 0, 1] == approx(0, abs=1e-3)
    assert cases.distance(pair(gl.Legendre(100)).gain(X), solution.gain(X)) < 5e-4
    assert cases.distance(pair(gl.SUPG(64)).gain(X), solution.gain(X)) < 6e-3


@pytest.mark.parametrize("tol", [3e-2, 3e-3])
def test_its_estimate_is_honest(tol):
    solution = gl.solve(gl.Problem(**PAIR), tol=tol)
    assert solution.error / 10 < cases.distance(solution.gain(X), pair().gain(X)) < solution.error


@pytest.mark.parametrize(("method", "bound"), [(gl.Legendre(48), 1e-3), (gl.SUPG(64), 1e-2)])
@pytest.mark.parametrize("backward", [False, True])
def test_the_gain_of_uncoupled_waves_with_varying_speeds(method, bound, backward):
    """A pulse in z2 at y is caught at x*, where 1 + x* = (1 + y)^(1 / 0.6), if x* < 1."""

    def along(x):
        return 1 - x if backward else x

    speeds = np.array([1, 0.4]) * (-1 if backward else 1)
    changes = {"speed": lambda x: speeds * (1 + along(x)), "coupling": 0}
    gain = gl.solve(gl.Problem(**{**PAIR, **changes}), method).gain(along(X))
    caught = (1 + X) ** (1 / 0.6)
    on_z2 = 0.5 / 0.6 * caught / (1 + X) / (0.1 + 1) * (caught < 2)
    assert cases.distance(gain, np.column_stack([0 * X, on_z2])) < bound


def register_gains(arguments, step):
    """The faces of each wave's cells, and the gain's integral over each cell, from three steps."""
    levels = []
    for k in (1, 2, 4):
        chain = shift_registers.ShiftRegisters(step / k, **arguments)
        A, B, W, y, u = chain.A, chain.B, chain.W, slice(chain.size), slice(chain.size, None)
        P = solve_discrete_are(A, B, W[y, y], W[u, u], s=W[y, u], balanced=False)
        K = np.linalg.solve(W[u, u] + B.T @ P @ B, B.T @ P @ A + W[u, y])
        levels.append(K.reshape(len(K), -1, k).sum(axis=2))
    return [faces[::4] for faces in chain.faces], (levels[0] - 6 * levels[1] + 8 * levels[2]) / 3


HALF = {**PAIR, "speed": [1, 0.5]}
CHAINS = {
    "a needless breakpoint": {**HALF, "breakpoints": [0.25]},
    "speeds that swap": {
        **HALF,
        "speed": lambda x: [1, 0.5] if x < 0.75 else [0.5, 1],
        "breakpoints": [0.75],
    },
    "a point on the slow wave": {
        **HALF,
        "actuators": [gl.Boundary([1, 0]), gl.Point(0.25, [0, 1])],
    },
    "a recycle": {**HALF, "reflection": [[0, 0], [0.5, 0]]},
    "two waves of one speed": {**TRIPLE, "speed": [1, 1, 0.5]},
    "a tap that moves a patch": {
        "speed": 0.5,
        "coupling": 0.3,
        "actuators": [gl.Boundary(), gl.Patch(0.25, 0.5), gl.Point(0.875)],
        "R": [[0.1, 0, 0], [0, 0.1, 0.08], [0, 0.08, 0.1]],
    },
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_gain_meets_the_shift_registers_cell_by_cell(name):
    faces, expected = register_gains(CHAINS[name], 1 / 8)
    solution = gl.solve(gl.Problem(**CHAINS[name]), gl.Legendre(20))
    integrals, plain = [], []
    for i, own in enumerate(faces):
        widths = np.diff(own)
        x = own[:-1, None] + widths[:, None] * cases.centres(40)
        integrals.append(solution.gain(x)[..., i].mean(axis=1).T * widths)
        # A register holds a tap in the cell next to it.
        taps = np.array([tap.x for tap in solution.gain.taps])
        plain.append(~(np.abs(x.mean(axis=1)[:, None] - taps) < widths[:, None]).any(axis=1))
    plain = np.concatenate(plain)
    assert cases.distance(np.hstack(integrals)[:, plain], expected[:, plain]) < 5e-3


def fed(s):
    return [s.z1(0) - s.u, s.z2(0)]


OWN = {**PAIR, "actuators": [gl.Input("u")], "boundary": fed}
NO_CHAIN_FITS = {
    "a lumped state": {
        **OWN,
        "lumped": {"w": lambda s: -s.w + s.z1(1) + s.z2.integral() + 0.3 * s.u},
        "boundary": lambda s: [s.z1(0) - s.u - 0.5 * s.w, s.z2(0) - s.w],
    },
    "a link": {**OWN, "links": [(gl.Patch(0, 0.5, [0.3, 1]), lambda s: s.z1(1))]},
    "a target": {**OWN, "targets": {"t": lambda s: s.z2(1) + s.z1.integral(0.3, 1)}},
    "an integral in a condition": {
        **OWN,
        "boundary": lambda s: [s.z1(0) - s.u, s.z2(0) - s.z1(1) / 2 - s.z2.integral(0, 0.45)],
    },
    "a matrix speed": {**OWN, "speed": lambda x: [[1, -0.3 * x], [0, 0.4]]},
    "two-way flow": {**TRIPLE, "speed": [1, 0.5, -1], "reflection": np.eye(3, k=-2) * 0.6},
    "a loop": {**PAIR, "speed": [1, 0.43], "reflection": [[0, 0.6], [0, 0.3]]},
    "a standing wave": {**TRIPLE, "speed": [1, 0.4, 0]},
}


def plain_cost(problem):
    """With nothing subtracted, less the error's first two powers of 1 / (degree + 1)."""
    plain = [gl.solve(problem, gl.Legendre(d, subtract_delta=False)) for d in (9, 19, 39)]
    return np.dot([1, -6, 8], [solution.cost(1) for solution in plain]) / 3


@pytest.mark.parametrize("name", NO_CHAIN_FITS)
def test_the_order_is_high_and_the_limit_is_that_of_the_plain_method(name):
    problem = gl.Problem(**NO_CHAIN_FITS[name])
    coarse, middle, fine = (gl.solve(problem, gl.Legendre(degree)) for degree in (8, 24, 48))
    errors = [cases.distance(solution.gain(X), fine.gain(X)) for solution in (coarse, middle)]
    assert errors[1] < min(errors[0] / 3, 5e-3)
    assert fine.cost(1) == approx(plain_cost(problem), rel=3e-4)


@pytest.mark.parametrize("speed", [[1, 1 - 1e-6], lambda x: [1, 0.5 + x], lambda x: [1, 1 - x / 2]])
def test_speeds_that_are_close_or_meet_keep_the_cost_right(speed):
    problem = gl.Problem(**{**PAIR, "speed": speed})
    assert gl.solve(problem, gl.Legendre(48)).cost(1) == approx(plain_cost(problem), rel=5e-3)


def test_a_loop_that_takes_no_time_ends_the_rays():
    """The quick wave is gone at once, which leaves ∫ (1 − x) dx from the other."""
    changes = {"speed": [1, 1e10], "coupling": 0, "reflection": [[0, 0], [0, 0.5]]}
    assert gl.solve(gl.Problem(**{**PAIR, **changes}), gl.Legendre(4)).cost(1) == approx(0.5)


def test_the_kernel_and_the_cost_are_the_whole_of_them():
    expected = shift_registers.optimum(HALF, 1, 1 / 8)
    solution, x = gl.solve(gl.Problem(**HALF), gl.Legendre(40)), cases.centres(400)
    from_kernel = (
        solution.kernel.delta(x).sum() / 400 + solution.kernel(x[:, None], x).sum() / 400**2
    )
    assert solution.cost(1) == approx(expected.cost, abs=2 * expected.cost_error)
    assert from_kernel == approx(expected.cost, rel=1e-3)
    assert gl.riccati_residual(solution) < 1e-3


def test_a_saved_gain_keeps_its_step(tmp_path):
    solution = pair(gl.Legendre(16))
    solution.save(tmp_path / "pair.npz")
    loaded = gl.load(tmp_path / "pair.npz")
    assert loaded.gain(X) == approx(solution.gain(X), abs=1e-13)
    # W12 at the outlet, grown by E11 + E22 for one unit of time, over the gap and R̃.
    step = 0.5 * np.exp(0.2) / 0.6 / (0.1 + 1)
    assert -np.diff(loaded.gain([0.6 - 1e-9, 0.6 + 1e-9])[:, 0, 1]) == approx(step, rel=2e-2)
