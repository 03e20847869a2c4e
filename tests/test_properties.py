"""What holds for every problem, tried on random ones."""

import warnings

import cases
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import galerkin_lqr as gl

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
METHOD = gl.Legendre(12)


@st.composite
def recipes(draw):
    """The arguments of a problem whose open loop is stable, as plain numbers."""
    n = draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    speeds = st.sampled_from([1.0, 0.5, 2.0, -1.0, -0.7])
    root = rng.normal(size=(n, n))
    start = draw(st.integers(0, 6))
    return {
        "speed": np.array(draw(st.lists(speeds, min_size=n, max_size=n))),
        "slope": draw(st.sampled_from([0, 0.5])),
        "coupling": rng.uniform(-0.3, 0.3, (n, n)),
        "Q": root @ root.T + 0.1 * np.eye(n),
        "patch": (start / 10, (start + draw(st.integers(2, 4))) / 10),
        "directions": np.array([rng.uniform(0.5, 1.5, n), np.eye(n)[rng.integers(n)]]),
        "point": draw(st.sampled_from([None, 0.35])),
        "R": draw(st.sampled_from([0.1, 1.0])),
        "conservative": draw(st.booleans()),
        "reflection": draw(st.sampled_from([0, 0.3])) * np.eye(n),
    }


def build(r, T=None, length=1.0, time=1.0, extra=(), **changes):
    """The problem in the variables T z, with x and t stretched by `length` and `time`."""
    T = np.eye(len(r["speed"])) if T is None else T
    back, order = np.linalg.inv(T), np.abs(T).argmax(axis=1)
    actuators = [gl.Patch(*np.multiply(r["patch"], length), T @ r["directions"][0] / time)]
    if r["point"]:
        actuators += [gl.Point(r["point"] * length, T @ r["directions"][1] * length / time)]
    arguments = {
        "speed": lambda x: r["speed"][order] * (1 + r["slope"] * x / length) * length / time,
        "coupling": T @ r["coupling"] @ back / time,
        "reflection": T @ r["reflection"] @ back,
        "Q": back.T @ r["Q"] @ back / (length * time),
        "R": r["R"] / time,
        "conservative": r["conservative"],
    }
    return gl.Problem(length=length, actuators=[*actuators, *extra], **{**arguments, **changes})


def solve(problem, method=METHOD):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The kernel has delta lines")
        return gl.solve(problem, method)


def profile(r):
    return lambda x: np.cos(3 * x + np.arange(len(r["speed"])))


@pytest.mark.filterwarnings("ignore:The kernel has delta lines")
@quick
@given(recipes())
def test_the_kernel_is_symmetric_and_nonnegative(r):
    solution, n, x = solve(build(r)), len(r["speed"]), cases.centres(100)
    S, p = solution.kernel(x[:, None], x), solution.kernel.delta(x)
    P = (S / 100 + np.eye(100)[..., None, None] * p).transpose(0, 2, 1, 3).reshape(100 * n, -1)
    assert approx(P.T, abs=1e-10) == P
    smooth = np.kron(np.cos(np.outer(x, np.arange(6)) * np.pi), np.eye(n))
    assert np.linalg.eigvalsh(smooth.T @ P @ smooth)[0] > 0


@quick
@given(recipes())
def test_control_never_costs_more_than_no_control(r):
    uncontrolled = solve(build(r, R=1e12)).cost(profile(r))
    assert 0 < solve(build(r)).cost(profile(r)) < uncontrolled


@quick
@given(recipes())
def test_another_actuator_never_raises_the_cost(r):
    more = build(r, extra=[gl.Patch(0, r["patch"][1], r["directions"][1])])
    assert solve(more).cost(profile(r)) <= solve(build(r)).cost(profile(r)) * (1 + 1e-6)


@quick
@given(recipes(), st.lists(st.integers(-4, 4), min_size=5, max_size=5), st.permutations(range(3)))
def test_units_and_the_order_of_components_change_nothing(r, exponents, order):
    n = len(r["speed"])
    length, time, *units = 10.0 ** np.array(exponents)
    T = np.diag(units[:n])[[i for i in order if i < n]]
    original, changed, x = solve(build(r)), solve(build(r, T, length, time)), cases.centres(50)
    z = profile(r)
    assert changed.cost(lambda y: T @ z(y / length)) == approx(original.cost(z), rel=1e-8)
    assert cases.distance(changed.gain(x * length) @ T * length, original.gain(x)) < 1e-7


def cost_and_error(r, problem, kind, size):
    """A cost, and a bound on its error from two coarser solves."""
    coarse, middle, fine = (solve(problem, kind(size // k)).cost(profile(r)) for k in (4, 2, 1))
    return fine, abs(fine - middle) + abs(middle - coarse) / 4 + 1e-5 * fine


@quick
@given(recipes(), st.sampled_from([0.15, 0.5, 0.83]))
def test_a_needless_breakpoint_changes_nothing(r, place):
    whole, split = build(r), build(r, breakpoints=[place])
    (a, error_a), (b, error_b) = (cost_and_error(r, p, gl.Legendre, 16) for p in (whole, split))
    assert abs(a - b) < error_a + error_b < 0.05 * a
    x = cases.centres(7)
    assert solve(split, gl.Legendre(1)).kernel.delta(x) == approx(solve(whole).kernel.delta(x))


@quick
@given(recipes())
def test_supg_and_legendre_agree(r):
    a, error_a = cost_and_error(r, build(r), gl.Legendre, 16)
    b, error_b = cost_and_error(r, build(r), gl.SUPG, 80)
    assert abs(a - b) < error_a + error_b < 0.05 * a
