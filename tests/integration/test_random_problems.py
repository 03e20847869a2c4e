"""What holds for every problem, tried on random ones.

A seed fixes each problem, so a failure comes back on every machine, and tests share their solves.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import cases
import numpy as np
import pytest
from pytest import approx
from reference import shift_registers

import galerkin_lqr as gl

pytestmark = pytest.mark.filterwarnings("ignore:The kernel has delta lines")
METHOD = gl.Legendre(12)
KINDS = [("patch", "point"), ("patch", "boundary"), ("patch", "point", "boundary"), ("patch",)]
COMMENSURATE = (1.0, 1.0, -1.0, 2.0, -2.0)  # so that shift registers fit; 1 twice, for equal speeds
ANY = (1.0, 0.5, 2.0, -1.0, -0.7)


@dataclass(frozen=True, eq=False)
class Recipe:
    """A problem whose open loop is stable, as plain numbers. Speeds grow like ``1 + slope · x``."""

    speed: np.ndarray
    slope: float
    coupling: np.ndarray
    reflection: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    actuators: list  # of (class, places, direction)
    conservative: bool

    @property
    def n(self):
        return len(self.speed)

    @property
    def step(self):
        """A time step that divides each quarter of the way, and gives at most 24 cells in all."""
        times = (np.log1p(self.slope) / self.slope if self.slope else 1) / abs(self.speed)
        quarter = times.min() / 4
        return quarter / (24 // round(times.sum() / quarter))

    def profile(self, x):
        return np.cos(3 * x + np.arange(self.n))

    def arguments(self, T=None, length=1.0, time=1.0, mirrored=False):
        """The problem in the variables T z, with x and t stretched, and x perhaps reversed."""
        T = np.eye(self.n) if T is None else T
        back, order = np.linalg.inv(T), np.abs(T).argmax(axis=1)
        units = {gl.Patch: 1 / time, gl.Point: length / time, gl.Boundary: 1}

        def flip(x):
            return 1 - x if mirrored else x

        speed = self.speed[order] * length / time * (-1 if mirrored else 1)
        return {
            "speed": lambda x: speed * (1 + self.slope * flip(x / length)),
            "coupling": T @ self.coupling @ back / time,
            "reflection": T @ self.reflection @ back,
            "Q": back.T @ self.Q @ back / (length * time),
            "R": self.R / time,
            "actuators": [
                kind(*sorted(flip(x) * length for x in places), T @ direction * units[kind])
                for kind, places, direction in self.actuators
            ],
            "conservative": self.conservative,
            "length": length,
        }


def positive_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.2 * np.eye(size)


def random_recipe(seed, speeds):
    """The seeds go through the sizes and the kinds of actuator in turn; the rest is drawn."""
    rng, n, kinds = np.random.default_rng(seed), 1 + seed % 3, KINDS[seed % 4]
    speed, slope = rng.choice(speeds, n), rng.choice([0, 0.5])
    # Actuators sit at quarters of the travel time, where the shift registers have faces.
    quarters = np.linspace(0, 1, 5)
    marks = ((1 + slope) ** quarters - 1) / slope if slope else quarters
    reflection = rng.normal(size=(n, n))
    reflection *= rng.choice([0, 0.3, 0.3]) / np.linalg.norm(reflection, 2)
    place = {
        "patch": (gl.Patch, np.sort(rng.choice(marks, 2, replace=False))),
        # At an outlet, a point acts only through the reflection.
        "point": (gl.Point, [rng.choice(marks if reflection.any() else marks[1:-1])]),
        "boundary": (gl.Boundary, []),
    }
    actuators = [
        (*place[kind], rng.uniform(0.5, 1.5, n) * rng.choice([-1, 1], n)) for kind in kinds
    ]
    return Recipe(
        speed=speed,
        slope=slope,
        coupling=rng.uniform(-0.3, 0.3, (n, n)),
        reflection=reflection,
        Q=positive_definite(rng, n),
        R=positive_definite(rng, len(kinds)) * rng.choice([0.1, 1.0]),
        actuators=actuators,
        conservative=bool(rng.integers(2)),
    )


CHECKED = [random_recipe(seed, COMMENSURATE) for seed in range(24)]
# The first twelve meet each size with each kind of actuator.
RECIPES = CHECKED[:12] + [random_recipe(seed, ANY) for seed in (100, 101, 104)]
each_recipe = pytest.mark.parametrize("r", RECIPES, ids=range(len(RECIPES)))


@cache
def problem(r, **changes):
    return gl.Problem(**{**r.arguments(), **changes})


@cache
def solve(r, method=METHOD, **changes):
    return gl.solve(problem(r, **changes), method)


def has_delta_lines(solution):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution.kernel(0.1, 0.2)
    return bool(caught)


@pytest.mark.parametrize("r", CHECKED, ids=range(len(CHECKED)))
def test_cost_and_control_meet_the_shift_registers(r):
    expected = shift_registers.optimum(r.arguments(), r.profile, r.step)
    solution = solve(r, gl.Legendre(32))
    cost, coarser = solution.cost(r.profile), solve(r, gl.Legendre(16)).cost(r.profile)
    bound = 2 * (expected.cost_error + abs(cost - coarser)) + 1e-8 * cost
    assert abs(cost - expected.cost) < bound < 2e-3 * cost
    # Delta lines may call for taps inside a segment, which the gain can only imitate.
    bound = 2 * expected.control_error + (1e-2 if has_delta_lines(solution) else 5e-4)
    assert solution.control(r.profile) == approx(expected.control, abs=bound)


@each_recipe
def test_the_kernel_is_symmetric_and_nonnegative(r):
    solution, n, x = solve(r), r.n, cases.centres(100)
    S, p = solution.kernel(x[:, None], x), solution.kernel.delta(x)
    P = (S / 100 + np.eye(100)[..., None, None] * p).transpose(0, 2, 1, 3).reshape(100 * n, -1)
    assert np.abs(P - P.T).max() <= 1e-10
    smooth = np.kron(np.cos(np.outer(x, np.arange(6)) * np.pi), np.eye(n))
    assert np.linalg.eigvalsh(smooth.T @ P @ smooth)[0] > 0


@each_recipe
def test_control_never_costs_more_than_no_control(r):
    assert 0 < solve(r).cost(r.profile) < solve(r, R=1e12).cost(r.profile)


@each_recipe
def test_another_actuator_never_raises_the_cost(r):
    patch_end = r.actuators[0][1][1]
    R = np.eye(len(r.R) + 1)
    R[:-1, :-1] = r.R
    more = replace(r, actuators=[*r.actuators, (gl.Patch, [0, patch_end], np.eye(r.n)[-1])], R=R)
    assert solve(more).cost(r.profile) <= solve(r).cost(r.profile) * (1 + 1e-6)


@each_recipe
def test_units_and_the_order_of_components_change_nothing(r):
    rng, x = np.random.default_rng(RECIPES.index(r)), cases.centres(50)
    length, time, *units = 10.0 ** rng.integers(-4, 5, 2 + r.n)
    T = rng.permutation(np.diag(units))
    original, changed = solve(r), gl.solve(gl.Problem(**r.arguments(T, length, time)), METHOD)
    cost = changed.cost(lambda y: T @ r.profile(y / length))
    assert cost == approx(original.cost(r.profile), rel=1e-8)
    x += 1e-6  # off the marks, where round-off would decide the side of a jump
    assert cases.distance(changed.gain(x * length) @ T * length, original.gain(x)) < 1e-7


@pytest.mark.parametrize("method", [METHOD, gl.SUPG(20), gl.Upwind(20)], ids=str)
@pytest.mark.parametrize("r", RECIPES[:6], ids=range(6))
def test_a_mirrored_problem_has_the_mirrored_solution(r, method):
    original, mirrored = (
        solve(r, method),
        gl.solve(gl.Problem(**r.arguments(mirrored=True)), method),
    )
    x = cases.centres(50) + 1e-6
    assert mirrored.cost(lambda y: r.profile(1 - y)) == approx(original.cost(r.profile), rel=1e-8)
    assert mirrored.control(lambda y: r.profile(1 - y)) == approx(original.control(r.profile))
    assert cases.distance(mirrored.gain(1 - x), original.gain(x)) < 1e-7


def cost_and_error(r, kind, size, **changes):
    """A cost, and a bound on its error from two coarser solves."""
    coarse, middle, fine = (solve(r, kind(size // k), **changes).cost(r.profile) for k in (4, 2, 1))
    return fine, abs(fine - middle) + abs(middle - coarse) / 4 + 1e-5 * fine


@each_recipe
def test_a_needless_breakpoint_changes_nothing(r):
    split = {"breakpoints": ((0.15, 0.55, 0.83)[RECIPES.index(r) // 5],)}
    a, error_a = cost_and_error(r, gl.Legendre, 16)
    b, error_b = cost_and_error(r, gl.Legendre, 16, **split)
    assert abs(a - b) < error_a + error_b < 0.05 * a
    x = cases.centres(7)
    assert solve(r, gl.Legendre(1), **split).kernel.delta(x) == approx(solve(r).kernel.delta(x))


@each_recipe
def test_supg_and_legendre_agree(r):
    a, error_a = cost_and_error(r, gl.Legendre, 16)
    b, error_b = cost_and_error(r, gl.SUPG, 80)
    assert abs(a - b) < error_a + error_b < 0.05 * a
