"""Comparison with finite-difference results, from arrays and from files."""

import io

import cases
import control
import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.io import savemat

import galerkin_lqr as gl

K, P = cases.recipe()
X = cases.centres(100)
TRUE_ERROR = cases.distance(100 * K, cases.closed_form().gain(X))


def compare(source, **options):
    return gl.compare(cases.solution("single_patch"), source, **options)


def text(array, delimiter=",", header="", fmt="%.10e"):
    buffer = io.StringIO()
    np.savetxt(buffer, array, fmt, delimiter, header=header, comments="")
    return buffer.getvalue()


TABLE = np.column_stack([X, 100 * K[0]])
TEXTS = {
    "row": text(K).encode(),
    "column": text(K.T).encode(),
    "matrix": text(P).encode(),
    "decimal commas": text(K, ";").replace(".", ",").encode(),
    "column of decimal commas": text(K.T, fmt="%.10f").replace(".", ",").encode(),
    "spaces and decimal commas": text(K, " ").replace(".", ",").encode(),
    "quoted decimal commas": text(K, "|", fmt='"%.10f"')
    .replace(".", ",")
    .replace("|", ",")
    .encode(),
    "tabs": text(P, "\t").replace("\n", "\t\r\n").encode(),
    "save -ascii": text(P, "", fmt="%16.7e").encode(),
    "octave": f"# name: K\n# type: matrix\n# rows: 1\n {text(K, ' ')}\n\n".encode(),
    "byte-order mark": text(TABLE, header="x,gain").encode("utf-8-sig"),
    "utf-16": text(TABLE, "\t", "x\tgain").encode("utf-16"),
    "utf-16 unmarked": text(K).encode("utf-16-be"),
    "titles": f"Verstärkung, Lauf 3\n;\n{text(TABLE, ';', 'x (m);K')}\n;\n".encode("cp1252"),
    "blank rows": text(K.T).replace("\n", "\n\n").encode(),
    "table without header": text(TABLE[::-1]).encode(),
    "x last": text(TABLE[:, ::-1], header="gain,x").encode(),
    "units": text(TABLE[:, ::-1], header="gain,x\n1/m,m").encode(),
    "no units": text(TABLE[:, ::-1], header="gain,x\n-,-").encode(),
    "pandas": ("," + ",".join(map(str, range(100))) + "\n0," + text(K)).encode(),
    "column of remarks": ("x,gain,remark\n" + text(TABLE).replace("\n", ",checked\n")).encode(),
    "row label": ("u1," + text(K)).encode(),
}


def test_the_recipe_is_26_percent_off():
    result = compare(K)
    assert result.gain_error == approx(TRUE_ERROR, rel=1e-5) == approx(0.26, abs=0.005)
    assert (result.cost_error, result.slips) == (None, ())
    assert "25.9% off" in str(result) and "100 uniform cell centres" in str(result)
    z = 1 + np.sin(np.pi * X)
    assert compare(P).cost_error == approx(1 - z @ P @ z / 0.864478619715, rel=1e-5)


@pytest.mark.parametrize("source", [K[0], K.T, K.tolist(), P, sparse.csr_array(P), TABLE, TABLE.T])
def test_every_array_gives_the_same(source):
    assert compare(source).gain_error == approx(TRUE_ERROR, rel=1e-5)


@pytest.mark.parametrize("name", TEXTS)
def test_every_text_file_gives_the_same(name, tmp_path):
    (tmp_path / "K.csv").write_bytes(TEXTS[name])
    assert compare(tmp_path / "K.csv").gain_error == approx(TRUE_ERROR, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda path: np.save(path, K)),
        ("a.npz", lambda path: np.savez_compressed(path, mine=K, h=0.01)),
        ("a.npz", lambda path: sparse.save_npz(path, sparse.csr_array(P))),
        ("a.mat", lambda path: savemat(path, {"A": cases.upwind(100), "B": K.T, "K": K, "S": P})),
        ("a.mat", lambda path: savemat(path, {"P": sparse.csc_matrix(P)}, do_compression=True)),
        ("a.mat", lambda path: savemat(path, {"K": K}, format="4")),
        ("a.mat", lambda path: np.savetxt(path, K)),
    ],
)
def test_every_binary_file_gives_the_same(name, write, tmp_path):
    write(tmp_path / name)
    assert compare(str(tmp_path / name)).gain_error == approx(TRUE_ERROR, rel=1e-5)


def test_choosing_a_variable(tmp_path):
    savemat(tmp_path / "a.mat", {"first": K, "second": 2 * K})
    with pytest.raises(gl.ProblemError, match="variable=.*first.*second"):
        compare(tmp_path / "a.mat")
    with pytest.raises(gl.ProblemError, match="no numeric variable 'third'"):
        compare(tmp_path / "a.mat", variable="third")
    assert compare(tmp_path / "a.mat", variable="first").gain_error == approx(TRUE_ERROR, rel=1e-5)


def npy_header(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def saved(write, content):
    buffer = io.BytesIO()
    write(buffer, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of numbers"),
        (b"1.5,2.5,3.5\n1.5,2.5\n", "line 1 has 3 value"),
        (b"NaN\n0.5\n0.25\n", "line 1 has 'NaN'"),
        (b"#DIV/0!\n0.5\n0.25\n", "line 1 has '#DIV/0!'"),
        (b"0.5\noops\n0.25\n", "line 2.*text among"),
        (b"x,gain\nabout 0.1,0.5\n0.5,0.2\n0.9,0.1\n", "mixes text and numbers"),
        (b"x,gain\n0.1,\n0.5,\n0.9,\n", "'gain' has no values"),
        (b"about 0.1,0.5,0.2\n", "'about 0.1'"),
        (b"0\n0.5\n0.25\n", "lone 0"),
        (b"x,gain\n0,1\n0.1,1\n0.2,1\n0.3,1\n0.4,1\n0.55,1\n", "covers only"),
        (b"0.5;0,25;0.75\n", "one decimal mark"),
        (b"x,gain\n0,1\n50,2\n", "x = 50 is outside"),
        (b"x,a,b\n0,1,1\n1,2,2\n", "2 column.*expected 1"),
        (text(np.ones((7, 5))).encode(), r"shape \(7, 5\).*expected K of shape"),
        (text(cases.upwind(5)).encode(), "not symmetric"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "damaged"),
        (npy_header((10**6, 10**6)), "over the limit"),
        (saved(savemat, {"P": sparse.csc_matrix((10**5, 10**5))}), "over the limit"),
        (saved(np.save, np.array([{}], dtype=object)), "never loaded"),
        (saved(np.save, P)[:500], "damaged"),
        (saved(savemat, {"K": K * 1j}), "complex"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(255)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_get_a_message(content, message, tmp_path):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(gl.ProblemError, match=message):
        compare(tmp_path / "data")


@pytest.mark.parametrize(
    ("grid", "x", "weights"),
    [
        ("centres", X, 0.01),
        ("right", X + 0.005, 0.01),
        ("nodes", np.linspace(0, 1, 5), np.array([1, 2, 2, 2, 1]) / 8),
        (X + 0.005, X + 0.005, 0.01),
        ([0.1, 0.3, 0.9], np.array([0.1, 0.3, 0.9]), np.array([0.2, 0.4, 0.4])),
    ],
)
def test_grids(grid, x, weights):
    assert compare(cases.closed_form().gain(x) * weights, grid=grid).gain_error < 1e-6


def freeway_lqr(cells, entry=None):
    h, speed = 10 / cells, np.repeat([0.2, 0.16, 0.12, 0.08, 0.04], cells // 5)
    B = (entry or 1 / h) * (np.arange(cells)[:, None] == cells // 5 * np.arange(1, 5))
    return control.lqr(cases.upwind(cells) / 10 * speed, B, h * np.eye(cells), np.eye(4))[:2]


def test_with_taps_a_consistent_gain_is_seen_to_converge():
    results = [gl.compare(cases.solution("traffic"), freeway_lqr(N)[0]) for N in (50, 200)]
    assert results[1].gain_error < 0.6 * results[0].gain_error < 0.2
    assert "smooth profiles" in str(results[0]) and not results[0].slips


def test_the_exact_taps_on_a_grid_are_nearly_right():
    K = np.zeros((4, 200))
    K[range(4), [39, 79, 119, 159]] = [weight for _, weight in cases.VALUES["traffic"]["taps"]]
    assert gl.compare(cases.solution("traffic"), K, grid="right").gain_error < 1e-6


def interleaved_reactor():
    K = cases.solution("reactor", gl.Upwind(50)).gain(cases.centres(50)) / 50
    return K.transpose(1, 0, 2).reshape(5, -1)


@pytest.mark.parametrize(
    ("name", "source", "expected"),
    [
        ("single_patch", lambda: -K, ["sign"]),
        ("single_patch", lambda: cases.recipe(weight=1)[0], ["Q was not"]),
        ("single_patch", lambda: cases.recipe(weight=1)[1], ["Q was not"]),
        ("single_patch", lambda: -cases.recipe(weight=1)[0], ["sign", "Q was not"]),
        ("single_patch", lambda: 100 * K, ["too large by a factor of h"]),
        ("single_patch", lambda: TABLE * [1, 0.01], ["too small by a factor of h"]),
        ("single_patch", lambda: 2.5 * K, []),
        ("single_patch", lambda: cases.recipe(10)[0], []),
        ("traffic", lambda: freeway_lqr(100, entry=1)[0], ["not divided"]),
        ("traffic", lambda: freeway_lqr(100, entry=1)[1], ["not divided"]),
        ("traffic", lambda: freeway_lqr(100)[1], []),
        ("reactor", interleaved_reactor, ["look interleaved"]),
    ],
)
def test_slips_are_named(name, source, expected):
    slips = gl.compare(cases.solution(name), source()).slips
    assert len(slips) == len(expected)
    assert all(words in slip for words, slip in zip(expected, slips, strict=True))


@pytest.mark.parametrize("order", ["interleaved", "stacked"])
def test_P_is_read_in_the_order_given(order):
    """The matrices of a plain upwind lqr, against z^T P z and K in their own order."""
    N, speed, coupling = 20, [1, 0.5], [[-1, 2], [0.5, 0]]
    problem = gl.Problem(speed=speed, coupling=coupling, actuators=[gl.Patch(0, 1, [1, 0])])
    solution = gl.solve(problem, gl.Legendre(8))
    A = np.kron(cases.upwind(N), np.diag(speed)) + np.kron(np.eye(N), coupling)
    K, P, _ = control.lqr(A, np.tile([[1], [0]], (N, 1)), np.eye(2 * N) / N, 1)
    z = np.tile([1, -3], N)
    stacked = P.reshape(N, 2, N, 2).transpose(1, 0, 3, 2).reshape(P.shape)
    result = gl.compare(solution, stacked if order == "stacked" else P, order=order, z0=[1, -3])
    assert result.cost_error == approx(abs(z @ P @ z / solution.cost([1, -3]) - 1))
    assert result.gain == approx(N * K.reshape(N, 1, 2))


def test_a_zero_feedback_gives_no_relative_error():
    solution = gl.solve(cases.simple(actuators=[gl.Boundary()]))
    assert gl.compare(solution, K).gain_error is None


def test_the_order_option():
    result = gl.compare(cases.solution("reactor"), interleaved_reactor(), order="interleaved")
    assert result.gain_error == approx(0.34, abs=0.01)
    assert not result.slips


@pytest.mark.parametrize("name", ["reactor", "patch_and_point", "traffic", "unstable_pair"])
@pytest.mark.parametrize("file", ["own.csv", "own.mat", "own.npz"])
def test_our_own_export_is_right(name, file, tmp_path):
    solution = cases.solution(name, gl.Legendre(16))
    if file.endswith("npz"):
        solution.save(tmp_path / file)
    else:
        solution.export(tmp_path / file, points=30)
    result = gl.compare(solution, tmp_path / file)
    assert result.gain_error < 1e-7
    assert "right" in str(result)
