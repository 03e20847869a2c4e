"""The two-level Riccati solve, on transport models that are assembled here and solved by SciPy."""

import warnings

import numpy as np
import pytest
from cases import distance
from scipy import linalg

import galerkin_lqr as gl
from galerkin_lqr._riccati import solver, two_level
from galerkin_lqr._riccati.solver import solve_riccati
from galerkin_lqr._riccati.triangular import SchurForm, irreducible_blocks
from galerkin_lqr._riccati.two_level import Anderson
from galerkin_lqr._solution.solution import design_of

ORDERS, CELLS = 24, 4


def line(reflection=0.0, tank=None):
    """A, B, Q and the fineness of z_t + z_x = 0.3 z on unit cells, in a shuffled order."""
    k = np.arange(ORDERS)
    right = np.sqrt(2 * k + 1)
    left = right * (-1) ** k
    slope = 2 * np.outer(right, right) * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1))
    links = np.eye(CELLS, k=-1) + reflection * np.eye(CELLS, k=CELLS - 1)
    A = np.kron(np.eye(CELLS), 0.3 * np.eye(ORDERS) - slope - np.outer(left, left))
    A += np.kron(links, np.outer(left, right))
    B = np.kron(np.eye(CELLS)[:, :2], np.eye(ORDERS, 1))
    fineness = np.tile(k, CELLS)
    if tank is not None:
        A = linalg.block_diag(A, tank)
        A[-1, -ORDERS - 1 : -1] = right
        B, fineness = np.vstack([B, [0, 0]]), np.append(fineness, 0)
    order = np.random.default_rng(0).permutation(len(A))
    return (
        A[np.ix_(order, order)],
        B[order],
        np.diag(0.3**fineness)[np.ix_(order, order)],
        fineness[order],
    )


@pytest.fixture
def direct_sizes(monkeypatch):
    """Opens the route for small models, and lists the sizes that are left to the other routes."""
    sizes, direct = [], solver._first_sound_answer
    monkeypatch.setattr(solver, "_TWO_LEVELS_FROM", 60)
    monkeypatch.setattr(
        solver, "_first_sound_answer", lambda e, names: sizes.append(len(e.A)) or direct(e, names)
    )
    return sizes


@pytest.mark.parametrize(
    "options", [{}, {"tank": 0.2}, {"tank": -1.0}, {"tank": 0.0}, {"reflection": 0.2}], ids=str
)
def test_it_agrees_with_scipy_and_needs_no_large_direct_solve(direct_sizes, options):
    A, B, Q, fineness = line(**options)
    R, L, scales = np.array([[2, 0.5], [0.5, 1]]), 0.1 * B[:, ::-1], 1 + fineness / 10
    Y, BY = solve_riccati(A, B, Q, R, L, scales=scales, fineness=fineness)
    expected = linalg.solve_continuous_are(A, B, Q, R, s=L)
    assert distance(Y, expected) < 1e-9
    assert distance(BY, B.T @ expected) < 1e-9
    assert max(direct_sizes) < len(A) / 2
    direct_sizes.clear()
    start = np.linalg.solve(R, BY + L.T) * (fineness < 8)
    again = solve_riccati(A, B, Q, R, L, scales=scales, fineness=fineness, start=start)[0]
    assert distance(again, expected) < 1e-9
    assert not direct_sizes


def test_a_fixed_point_that_does_not_stabilize_is_not_returned(direct_sizes):
    # The tank carries no weight, so the gain that ignores it solves the equation too.
    A, B, Q, fineness = line(tank=0.2)
    tank = np.flatnonzero(np.diag(A) == 0.2)
    Q[tank, tank] = 0
    rest = np.setdiff1d(np.arange(len(A)), tank)
    start = np.zeros(B.T.shape)
    square = np.ix_(rest, rest)
    start[:, rest] = B[rest].T @ linalg.solve_continuous_are(
        A[square], B[rest], Q[square], np.eye(2)
    )
    Y, BY = solve_riccati(A, B, Q, np.eye(2), fineness=fineness, start=start)
    assert np.linalg.eigvals(A - B @ BY).real.max() == pytest.approx(-0.2)
    assert distance(Y, linalg.solve_continuous_are(A, B, Q, np.eye(2))) < 1e-8


def test_an_unstable_mode_that_only_the_fine_level_has_is_refused(direct_sizes):
    A, B, Q, fineness = line()
    A, Q, B = linalg.block_diag(A, 0.1), linalg.block_diag(Q, 1), np.vstack([B, [0, 0]])
    with pytest.raises(gl.SolveError, match="not stabilizable"):
        solve_riccati(A, B, Q, np.eye(2), fineness=np.append(fineness, ORDERS))


@pytest.mark.parametrize("size", [1e3, np.nan])
def test_a_useless_start_costs_only_time(direct_sizes, size):
    A, B, Q, fineness = line()
    Y = solve_riccati(A, B, Q, np.eye(2), fineness=fineness, start=-size * B.T)[0]
    assert distance(Y, linalg.solve_continuous_are(A, B, Q, np.eye(2))) < 1e-9


@pytest.mark.parametrize("alpha", [0.0, 3.0])
def test_the_proof_never_contradicts_the_eigenvalues(alpha):
    rng, verdicts = np.random.default_rng(2), set()
    for _ in range(150):
        A, B, K = rng.normal(size=(4, 4)) - 1.5 * np.eye(4), *0.6 * rng.normal(size=(2, 1, 4))
        form = SchurForm(A)
        try:
            rows = form.rotated(B), form.rotated(K)
            proven = two_level._proves_stable(form, *rows, 0 * K, alpha, Anderson(30))
            verdict = "stable" if proven else None
        except np.linalg.LinAlgError:
            verdict = "unstable"
        truth = "stable" if np.linalg.eigvals(A - B.T @ K).real.max() < 0 else "unstable"
        assert verdict in (None, truth)
        verdicts.add(verdict)
    assert verdicts >= {"stable", "unstable"}


@pytest.mark.parametrize(
    ("options", "sizes"), [({"tank": 1.0}, [1, 24, 24, 24, 24]), ({"reflection": 0.1}, [96])]
)
def test_blocks_are_found_and_solve_a_lyapunov_equation(options, sizes):
    A, _, Q, _ = line(**options)
    blocks = irreducible_blocks(A)
    assert [len(block) for block in blocks] == sizes
    form = SchurForm(A, blocks)
    Y = form.restored_form(form.lyapunov(form.rotated_form(Q)))
    assert distance(A.T @ Y + Y @ A, Q) < 1e-10


@pytest.mark.parametrize("name", ["sb02md", "sg02ad"])
def test_slicot_neither_warns_nor_touches_the_warning_filters(monkeypatch, recwarn, name):

    A, B = np.array([[-1e-9, 1], [-1, -1e-9]]), np.array([[0], [1e-6]])
    solve_riccati(A, B, np.eye(2), np.eye(1), solver=name)
    with monkeypatch.context() as patch:
        for changer in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, changer)
        Y = solve_riccati(A, B, np.eye(2), np.eye(1), solver=name)[0]
    assert distance(Y, linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1))) < 1e-3
    assert not recwarn


@pytest.mark.parametrize("name", ["reactor", "unstable_pair", "exchanger"])
def test_a_plant_gets_the_gain_of_doubling(direct_sizes, name):
    problem, x = getattr(gl.models, name)(), np.linspace(0, 1, 50)
    method = gl.Legendre(19 if name == "reactor" else 49)
    solution = gl.solve(problem, method)
    assert max(direct_sizes) < solution.dofs / 2
    assert distance(solution.gain(x), gl.solve(problem, method, solver="doubling").gain(x)) < 1e-9


def test_a_near_miss_is_followed_by_a_short_step():
    problem = gl.models.tank()
    first = gl.solve(problem, tol=1e-3)
    second = gl.solve(problem, tol=0.95 * first.error)
    assert first.dofs < second.dofs < 1.35 * first.dofs
    x, k = (np.arange(2000) + 0.5) / 2000, 0.5 + 1.25**0.5
    assert distance(second.gain(x), k * np.exp(x / 2)) < second.error


def test_a_lack_of_memory_is_told_at_once_and_keeps_the_last_level(monkeypatch):
    def reserve(matrices, size):
        if size > 250:
            raise MemoryError

    monkeypatch.setattr(solver, "reserve", reserve)
    with pytest.raises(gl.ProblemError, match="300 unknowns .* GB of memory"):
        gl.solve(gl.models.reactor(), gl.Legendre(29))
    with pytest.warns(gl.AccuracyWarning, match="not enough memory"):
        assert 100 < gl.solve(gl.models.reactor()).dofs <= 250


def test_a_large_solution_prints_and_saves_without_its_eigenvalues(monkeypatch, tmp_path):
    monkeypatch.setattr("galerkin_lqr._solution.design._QUICK_SPECTRUM", 100)
    solution = gl.solve(gl.models.reactor(), gl.Legendre(19))
    assert "slow to compute" in str(solution)
    solution.save(tmp_path / "large.npz")
    assert "eigenvalues" not in np.load(tmp_path / "large.npz")
    assert "eigenvalues" not in vars(design_of(solution))
    poles = gl.load(tmp_path / "large.npz").poles()
    assert poles[np.abs(poles).argmin()] == pytest.approx(-0.7934091 + 0.8638125j, abs=1e-6)
