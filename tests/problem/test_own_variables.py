"""Problems in the user's own variables: matrix speeds, conditions, lumped states and targets."""

import dataclasses
import math

import cases
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_continuous_are

import galerkin_lqr as gl
from galerkin_lqr._base.errors import quietly

X = cases.centres(20)
METHODS = [gl.Legendre(12), gl.SUPG(24), gl.Upwind(40), gl.Legendre(12, subtract_delta=False)]


def bump(x):
    return 1 + math.sin(math.pi * x)


def test_the_tank_gives_its_predictor():
    solution, k = gl.solve(gl.models.tank()), 0.5 + 1.25**0.5
    assert cases.distance(solution.gain(X), k * np.exp(X / 2)) < solution.error < 1e-4
    assert solution.gain.lumped == approx(np.array([[k * math.exp(0.5)]]), rel=1e-6)
    assert not solution.gain.taps
    # With an empty pipe, the tank runs free for one delay, and is then regulated as an ODE.
    assert solution.cost(0, {"tank": 2}) == approx(4 * (math.e - 1 + k * math.e), rel=1e-7)
    assert solution.kernel.lumped.item() == approx(math.e - 1 + k * math.e, rel=1e-7)
    mixed = np.exp(0.5 * (X + 1)) * (1 + k) - np.exp(0.5 * (1 - X))
    assert solution.kernel.mixed(X).ravel() == approx(mixed, rel=1e-4)
    assert solution.control(0, [1]) == approx(-solution.gain.lumped[0])


def test_the_unstable_pair_as_sum_and_difference():
    problem = gl.Problem(
        components=["a", "b"],
        speed=[[0, 1], [1, 0]],
        coupling=[[1, 0], [0, -1]],
        boundary=lambda s: [s.b(0), (s.a(1) - s.b(1)) / 2 - s.u],
        actuators=[gl.Input("u")],
        Q=0.5,
    )
    solution, released = (
        gl.solve(p, gl.Legendre(16)) for p in (problem, gl.models.unstable_pair())
    )
    assert solution.cost(lambda x: [2 * bump(x), 0]) == approx(22.68664342, rel=1e-5)
    to_waves = np.array([[1, 1], [1, -1]]) / 2
    assert solution.gain(X) == approx(released.gain(X) @ to_waves, abs=1e-9)
    assert solution.kernel(X, 0.3) == approx(
        to_waves @ released.kernel(X, 0.3) @ to_waves, abs=1e-8
    )
    assert solution.kernel.delta(X) == approx(to_waves @ released.kernel.delta(X) @ to_waves)


def rich_problem(seed, change=None, slope=None, metres=1.0, seconds=1.0, conservative=False):
    """A random problem with every kind of term, in waves z or for ``y = change(x) z``.

    The algebra here shares nothing with the package's. `metres` and `seconds` change the units.
    """
    rng = np.random.default_rng(seed)
    speeds = [(1.0, 0.0, -0.6), (1.3, 0.7, -0.9), (0.8, 0.8, -1.1), (-1.0, 0.0, -0.5)][seed % 4]
    moving, forward = np.flatnonzero(speeds), np.array(speeds) > 0
    E, W = 0.4 * rng.normal(size=(3, 3)) - np.eye(3), rng.normal(size=(3, 3))
    patch, link, row, rate = rng.normal(size=(4, 3))
    point, back = np.eye(3)[0], 0.3 * rng.normal(size=3)
    change, slope = change or (lambda x: np.eye(3)), slope or (lambda x: np.zeros((3, 3)))

    def T(x):
        return change(x / metres)

    def V(x):
        return np.diag(speeds) * (1 + 0.3 * x / metres) * metres / seconds

    def coupling(x):
        S, dS, inverse = T(x), slope(x / metres) / metres, np.linalg.inv(T(x))
        advective = S @ E @ inverse / seconds + S @ V(x) @ inverse @ dS @ inverse
        dA = dS @ V(x) @ inverse + S @ (np.diag(speeds) * 0.3 / seconds) @ inverse
        return advective + conservative * (dA - S @ V(x) @ inverse @ dS @ inverse)

    def z(s, x, side=None):
        return np.linalg.solve(T(x * metres), [s[name](x * metres, side) for name in "abc"])

    def mean(s, weights):
        def part(i):
            return lambda x: (weights @ np.linalg.inv(T(x)))[i] * x / metres**2

        return sum(s[n].integral(0.2 * metres, weight=part(i)) for i, n in enumerate("abc"))

    def boundary(s):
        entering, leaving = np.where(forward, z(s, 0), z(s, 1)), np.where(forward, z(s, 1), z(s, 0))
        sent = back * leaving[2] + [s.feed + 0.5 * s.w, 0, 0.4 * mean(s, row)]
        return (entering - sent)[moving]

    def Q(x):
        root = W @ np.linalg.inv(T(x))
        return root.T @ root / metres / seconds

    return gl.Problem(
        components=["a", "b", "c"],
        length=metres,
        speed=lambda x: T(x) @ V(x) @ np.linalg.inv(T(x)),
        coupling=coupling,
        conservative=conservative,
        boundary=boundary,
        lumped={
            "w": lambda s: (0.3 * s.w + z(s, 0)[2] + mean(s, rate) + s.heat - s.feed) / seconds
        },
        links=[
            (gl.Patch(0, 0.6 * metres, lambda x: T(x) @ link / seconds), lambda s: s.w + s.heat)
        ],
        actuators=[
            gl.Input("feed"),
            gl.Patch(0.2 * metres, metres, lambda x: T(x) @ patch / seconds, name="heat"),
            gl.Point(0.6 * metres, T(0.6 * metres) @ point * metres / seconds),
        ],
        targets={"w": lambda s: s.w + 0.3 * s.heat, "end": lambda s: z(s, 0)[2] + mean(s, row)},
        Q_targets=np.array([[1, 0.2], [0.2, 0.5]]) / seconds,
        Q=Q,
        R=np.array([0.5, 1, 2]) / seconds,
    )


def start(x):
    return np.array([1, -0.5, 0.7]) * bump(x)


@pytest.mark.parametrize("seed", range(4))
def test_a_change_of_variables_and_units_changes_no_cost(seed):
    rng = np.random.default_rng(100 + seed)
    units = 10.0 ** rng.integers(-4, 7, (3, 1))
    base, wave = np.eye(3) + 0.3 * rng.normal(size=(3, 3)), 0.15 * rng.normal(size=(3, 3))
    metres, seconds = 10.0 ** rng.integers(-2, 5, 2)

    def change(x):
        return units * (base + wave * math.sin(2 * x))

    def slope(x):
        return units * wave * 2 * math.cos(2 * x)

    changed = rich_problem(seed, change, slope, metres, seconds, conservative=seed >= 2)
    with quietly():  # of delta lines
        ours, theirs = (gl.solve(p, gl.Legendre(14)) for p in (changed, rich_problem(seed)))

    def y(x):
        return change(x / metres) @ start(x / metres)

    assert ours.cost(y, 1) == approx(theirs.cost(start, 1), rel=1e-6)
    assert ours.control(y, 1) == approx(theirs.control(start, 1), rel=1e-3, abs=1e-4)
    assert ours.gain.lumped == approx(theirs.gain.lumped, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_every_subtracted_term_leaves_the_limit_of_the_plain_method(seed):
    problem = rich_problem(seed)
    with quietly():
        subtracted, supg = gl.solve(problem, gl.Legendre(24)), gl.solve(problem, gl.SUPG(60))
    cost = subtracted.cost(start, 1)
    coarse, fine = (gl.solve(problem, gl.Legendre(d, False)).cost(start, 1) for d in (15, 31))
    assert 2 * fine - coarse == approx(cost, rel=abs(fine / cost - 1) / 4 + 2e-4)
    assert supg.cost(start, 1) == approx(cost, rel=5e-4)
    assert gl.riccati_residual(subtracted) < 2e-3
    assert gl.riccati_residual(subtracted, dataclasses.replace(problem, Q_targets=2)) > 1e-2


@pytest.mark.parametrize("method", METHODS)
def test_readings_say_what_reflection_and_actuators_say(method):
    common = {"speed": [1, -0.7], "coupling": [[0.2, 1], [-1, 0.1]], "conservative": True}
    patch = gl.Patch(0.1, 0.4, [1, 0.5])
    released = gl.Problem(
        reflection=[[0, 0.6], [0.5, 0]],
        actuators=[patch, gl.Point(0.7, [2, 0]), gl.Boundary([0, 1]), gl.Point(1, [1, 0])],
        **common,
    )
    written = gl.Problem(
        boundary=lambda s: [s.z2(1) - 0.5 * s.z1(1) - s.end, 3 * (s.z1(0) - 0.6 * s.z2(0))],
        joints={
            0.7: lambda s: [
                s.z2(0.7, "left") - s.z2(0.7, "right"),
                s.z1(0.7, "right") - s.z1(0.7, "left") - 2 * s["a valve"],
            ]
        },
        links=[(patch, lambda s: s.heat)],
        actuators=[gl.Input("heat"), gl.Input("a valve"), gl.Input("end"), gl.Point(1, [1, 0])],
        **common,
    )
    ours, theirs = gl.solve(written, method), gl.solve(released, method)
    assert ours.gain(X) == approx(theirs.gain(X), abs=1e-10)
    assert ours.control(bump) == approx(theirs.control(bump), abs=1e-10)


def test_an_integral_as_a_target_is_a_kernel():
    target = cases.simple(targets={"moment": lambda s: s.z1.integral(weight=lambda x: x)})
    kernel = cases.simple(Q_kernel=lambda x1, x2: x1 * x2)
    assert gl.solve(target).gain(X) == approx(gl.solve(kernel).gain(X), rel=1e-8)


def test_weights_that_share_a_lambda_are_told_apart():
    def moments(s):
        return sum(s.z1.integral(weight=lambda x: x**k) for k in (1, 2))  # noqa: B023

    summed = cases.simple(targets={"v": lambda s: s.z1.integral(weight=lambda x: x + x**2)})
    ours = gl.solve(cases.simple(targets={"v": moments}), gl.Legendre(8))
    assert ours.cost(1) == approx(gl.solve(summed, gl.Legendre(8)).cost(1), rel=1e-12)


@pytest.mark.parametrize("method", [None, gl.SUPG(4)])
def test_a_target_on_point_values_and_the_control(method):
    """Along each characteristic, this is a discrete problem with a cross term."""
    problem = gl.Problem(
        speed=1,
        boundary=lambda s: s.z1(0) - 1.2 * s.z1(1) - s.u,
        targets={"v": lambda s: s.z1(1) + 0.5 * s.u},
        actuators=[gl.Input("u")],
    )
    # s = 1 + 1.44 s − (0.5 + 1.2 s)² / (1.25 + s)
    s = np.roots([1, 1.2 - 0.55 - 1, -1]).max()
    solution = gl.solve(problem, method)
    assert solution.cost(1) == approx(s, rel=1e-9)
    assert solution.gain.taps[0].matrix.item() == approx((0.5 + 1.2 * s) / (1.25 + s), rel=1e-9)


def test_a_standing_component_under_a_patch():
    """Its mean is an ODE under LQR, and the rest decays by itself."""
    problem = gl.Problem(speed=[1, 0], coupling=np.diag([0, -2]), Q=[0, 3], R=0.1,
                         actuators=[gl.Patch(0, 1, [0, 1])])  # fmt: skip
    mean = solve_continuous_are([[-2.0]], [[1.0]], [[3.0]], [[0.1]]).item()
    solution = gl.solve(problem)
    assert solution.gain(X)[:, 0, 1] == approx(mean / 0.1)
    assert solution.cost(lambda x: [0, x]) == approx(mean / 4 + 0.75 / 12)


@pytest.mark.parametrize("conservative", [False, True])
def test_a_jump_in_a_matrix_speed_reflects_by_the_impedances(conservative):
    """With next to no control, the cost is the square of what is passed on, while it lasts."""
    Z = 3.0

    def speed(x):
        impedance = 1.0 if x < 0.5 else Z
        return [[0, impedance], [1 / impedance, 0]]

    problem = gl.Problem(
        components=["p", "v"],
        speed=speed,
        conservative=conservative,
        boundary=lambda s: [s.p(0) + s.v(0) - s.u, s.p(1) - Z * s.v(1)],
        targets={"heard": lambda s: s.p(1)},
        actuators=[gl.Input("u")],
        R=1e12,
    )
    # Continuity of (p, v) and of the flux (Z v, p / Z) happen to pass the same share of p.
    passed = 2 * Z / (1 + Z)
    with quietly():  # of delta lines
        solution = gl.solve(problem, gl.Legendre(8))
    assert solution.cost(lambda x: [x < 0.5, x < 0.5]) == approx(passed**2 / 2, rel=1e-8)


def test_taps_say_their_side_and_read_only_what_arrives():
    problem = gl.Problem(
        components=["p", "v"],
        speed=[[0, 4], [1, 0]],
        boundary=lambda s: [s.p(0) + 2 * s.v(0), s.p(1) - 2 * s.v(1)],
        actuators=[gl.Point(0.5, [1, 0])],
    )
    with quietly():
        left, right = gl.solve(problem, gl.Legendre(6)).gain.taps
    assert (left.x, left.side, right.x, right.side) == (0.5, "left", 0.5, "right")
    forward, backward = [2, 1], [2, -1]
    assert left.matrix @ backward == approx(0) and right.matrix @ forward == approx(0)
    assert left.matrix @ forward == approx(right.matrix @ backward)
    assert left.matrix @ forward > 0.1


def test_speeds_that_cross_are_followed():
    S = np.array([[1, 0.5], [-0.3, 1]])

    def problem(T):
        inverse = np.linalg.inv(T)
        return gl.Problem(
            speed=lambda x: T @ np.diag([1 + x, 2 - x]) @ inverse,
            coupling=T @ [[0, 1], [-1, 0]] @ inverse,
            Q=inverse.T @ inverse,
            boundary=lambda s: [s.z1(0), s.z2(0)],
            actuators=[gl.Patch(0, 1, T[:, 0])],
        )

    ours, theirs = (gl.solve(problem(T), gl.Legendre(12)) for T in (S, np.eye(2)))
    assert ours.gain(X) @ S == approx(theirs.gain(X), abs=1e-8)


@pytest.mark.parametrize("unit", [1e-11, 1e9])
def test_units_do_not_matter_in_a_triangular_speed(unit):
    def cost(unit):
        problem = gl.Problem(
            speed=[[1, unit], [0, -2]],
            coupling=[[-1, 0.1 * unit], [1 / unit, -1]],
            Q=[unit**-2, 1],
            boundary=lambda s: [s.z1(0), s.z2(1) - s.u],
            actuators=[gl.Input("u")],
        )
        return gl.solve(problem, gl.Legendre(12)).cost([unit, 1])

    assert cost(unit) == approx(cost(1.0), rel=1e-9)


def test_an_undamped_string_is_damped_by_its_end():
    """Each characteristic is the discrete problem a → −a + u, which pays 2 a² on a round trip."""
    problem = gl.Problem(
        components=["v", "f"],
        speed=[[0, 1], [1, 0]],
        boundary=lambda s: [s.v(0), s.f(1) - s.pull],
        actuators=[gl.Input("pull")],
        Q=0.5,
    )
    s_out = np.roots([1, 2, -2]).max()  # s = (s + 2) / (1 + s + 2)
    assert gl.solve(problem).cost([1, 1]) == approx(s_out + 0.5, rel=1e-9)


def test_a_string_with_a_mass_at_its_end_needs_a_tap_alone():
    """The mass passes every wave back whole, so the cost is the waves' energy, as without it."""
    problem = gl.Problem(
        components=["v", "f"],
        speed=[[0, -1], [-1, 0]],
        boundary=lambda s: [s.f(0) - s.u, s.v(1) - s.tip],
        lumped={"tip": lambda s: -s.f(1) / 0.3},
        actuators=[gl.Input("u")],
    )
    solution = gl.solve(problem)
    assert solution.dofs < 100
    assert solution.gain(X) == approx(0, abs=1e-10)


def test_sensors_and_disturbances_leave_the_solution_as_it_is():
    sensor = gl.Sensor("probe", lambda s: s.z1(0.37), 0.1)
    extras = {"sensors": [sensor], "disturbances": [gl.Disturbance(gl.Point(0.81), 1, 1)]}
    problem = cases.simple(**extras)
    assert dataclasses.replace(problem, R=2).sensors == (sensor,)
    ours, plain = (gl.solve(p, gl.Legendre(8)) for p in (problem, cases.simple()))
    assert ours.dofs == plain.dofs
    assert np.array_equal(ours.gain(X), plain.gain(X))


def test_a_study_of_a_plant_with_a_wall_and_of_one_with_a_vessel():
    for name in ("exchanger", "tank"):
        methods = [gl.SUPG(64), gl.SUPG(128)]
        fine = gl.study(getattr(gl.models, name)(), methods, gl.Legendre(100)).levels[1]
        assert fine.orders["cost"] > 1.8
        assert fine.orders["gain"] > 0.9
        assert fine.errors["residual"] < 1e-3


@pytest.mark.parametrize("method", METHODS[:2])
def test_the_state_space_model_has_the_names_and_the_vessel(method, monkeypatch):
    import control

    monkeypatch.setitem(control.config.defaults, "control.default_dt", 0.1)
    model = gl.solve(gl.models.tank(), method).to_statespace()
    assert (model.dt, model.input_labels, model.state_labels[-1]) == (0, ["inlet"], "tank")
    assert model.poles().real.max() == approx(0.5)
    assert control.feedback(model, 1).poles().real.max() == approx(-(1.25**0.5), rel=1e-4)
