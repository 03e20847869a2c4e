"""`compare` skips or reinterprets no number in silence, and picks none of equal rivals."""

import io
import struct
import zlib

import cases
import h5py
import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.io import savemat

import galerkin_lqr as gl
from galerkin_lqr._tables import matlab
from galerkin_lqr._tables.text_files import read_table

X = cases.centres(20)
K = cases.closed_form().gain(X).reshape(1, 20) / 20
P = cases.recipe(20)[1]
COLUMN = "\n".join(f"{value:.9f}" for value in K[0])
ROW = COLUMN.replace("\n", ",")
TABLE = "\n".join(f"{x},{20 * value}" for x, value in zip(X, K[0], strict=True))
BACKWARDS = "\n".join(TABLE.splitlines()[::-1])
NUMBERS = ",".join(map(str, range(20)))
V = " ".join(f'"V{j + 1}"' for j in range(20))


def indexed(lines, index):
    return "\n".join(f"{i},{line}" for i, line in zip(index, lines.splitlines(), strict=True))


def compare(source, **options):
    return gl.compare(cases.solution("single_patch"), source, **options)


def displayed(matrix, width):
    """As MATLAB's command window has it."""
    lines = [">> K", "", "K =", "", "   1.0e-04 *", ""]
    for first in range(0, matrix.shape[1], width):
        block = 1e4 * matrix[:, first : first + width]
        last = first + block.shape[1]
        if matrix.shape[1] > width:
            one = last == first + 1
            lines += [f"  Column {last}" if one else f"  Columns {first + 1} through {last}", ""]
        lines += ["".join(f"{value:12.4f}" for value in row) for row in block] + [""]
    return "\n".join([*lines, ">> "])


@pytest.mark.parametrize(("matrix", "width"), [(K.T, 8), (K, 8), (K, 19), (K, 20), (P, 7)])
def test_matlabs_display_is_read_with_its_factor(matrix, width):
    assert read_table(displayed(matrix, width).encode()).values == approx(matrix, abs=1e-8)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f"N = 20\n{COLUMN}", "line 1"),
        (f"Optimal gain for R = 0.1\n{COLUMN}", "line 1"),
        (f"R,0.1\nx,gain\n{TABLE}", "line 1"),
        (f"{COLUMN}\n% 0.5", "line 21"),
        (COLUMN.replace("\n", "\n\n", 1), "blank line 2"),
        (f"u1,{ROW}", "column 1 ('u1')"),
        (f"{NUMBERS}\n{ROW}", "the column numbers on line 1"),
        (f"0,1\n{TABLE}", "the column numbers on line 1"),
        (f"{ROW},", "the ',' that ends line 1"),
        (f"{ROW},".replace(",", "\t"), r"the '\t' that ends line 1"),
        (f'Gain\n""\n{COLUMN}', "blank line 2"),
        (f'My gain\n""\n{ROW}', "line 1, blank line 2"),
        (f"# type: upwind 1\n{COLUMN}", "line 1"),
        (f"[1,] {ROW.replace(',', ' ')}", "column 1 ('[1,]')"),
        (TABLE.replace(",", ",,"), "column 2 ('')"),
        (TABLE.replace(",", ",2024-01-05,"), "column 2 ('2024-01-05')"),
        (f"x,dx,gain_u1_z1\n{TABLE.replace(',', ',0.05,')}", "the column 'dx'"),
        # R's write.table and write.csv
        (f'{V}\n"1" {ROW.replace(",", " ")}', "column 1 ('1')"),
        (f'{V}\n"3" {ROW.replace(",", " ")}', "line 1, the index column"),
        (f"{V}\n1 {ROW.replace(',', ' ')}".replace('"', ""), "line 1, the index column"),
        (f'"1" {ROW.replace(",", " ")}', "column 1 ('1')"),
        (f'"","x"\n{indexed(COLUMN, range(1, 21))}', "column 1 ('1')"),
        # pandas, after iloc or sort_values
        (f",x,K\n{indexed(TABLE, range(0, 40, 2))}", "the index column"),
        (f",x,K\n{indexed(BACKWARDS, range(19, -1, -1))}", "the index column"),
        (f"index,x,K\n{indexed(BACKWARDS, range(19, -1, -1))}", "the column 'index'"),
        (f",{NUMBERS}\n3,{ROW}", "the column numbers on line 1, the index column"),
    ],
    ids=lambda value: value[:14],
)
def test_the_report_says_what_was_passed_over(content, said, tmp_path):
    (tmp_path / "K.txt").write_text(content)
    result = compare(tmp_path / "K.txt")
    assert result.gain_error < 1e-6 and f"passed over: {said}\n" in str(result)


@pytest.mark.parametrize("numbers", [COLUMN, ROW, TABLE], ids=["column", "row", "table"])
@pytest.mark.parametrize(
    "title",
    [
        "K for R=0.1", "R=0.1", "R = 1e-3", "tol 1e-6", "N,20", "2024-01-05 12:30:01.5", "--",
        "Version 1.2", "20 cells", "discount factor 0.9", "Divided into 20 cells", "Q = 10*I",
    ],
)  # fmt: skip
def test_a_title_is_passed_over(title, numbers, tmp_path):
    (tmp_path / "K.txt").write_text(f"{title}\n{numbers}")
    result = compare(tmp_path / "K.txt")
    assert result.gain_error < 1e-6 and "passed over: line 1\n" in str(result)


@pytest.mark.parametrize("header", [",K", "x,0", "Gain"])
def test_an_index_of_positions_is_kept(header, tmp_path):
    x, gain = np.arange(0, 21, 2), np.linspace(3, 1.5, 11)
    (tmp_path / "K.csv").write_text(f"{header}\n" + indexed("\n".join(map(str, gain)), x))
    problem = gl.Problem(length=20, speed=1, actuators=[gl.Patch(0, 20)])
    result = gl.compare(gl.solve(problem, gl.Legendre(2)), tmp_path / "K.csv")
    assert result.x == approx(x) and result.gain.ravel() == approx(gain)


@pytest.mark.parametrize(
    "first",
    [
        "O.266730894", "0.2667x", "l2", "O", "25x", "K = 0.2667", "0.2667 approx", "~0.27", "-",
        '""', "None", "0.26.7", "0.25²", "x 1e-3", "gain (x1000)", "all values times 20",
        "K × 10⁻³", "[0.2667",
    ],
)  # fmt: skip
def test_a_doubtful_first_line_is_named(first, tmp_path):
    (tmp_path / "K.txt").write_text(f"{first}\n{COLUMN}", "utf-8")
    with pytest.raises(gl.ProblemError, match="line 1[ ,]"):
        compare(tmp_path / "K.txt")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{NUMBERS},20\n{ROW},", "'20' has no values"),
        (f",K\n{indexed(COLUMN, range(19, -1, -1))}", "an index.*out of order"),
        (f"x\n{chr(10).join(map(str, X))}", "0 column"),
        (f"scale = 1e-3\n{COLUMN}", "line 1.*factor"),
        (f",{ROW}", "line 1 has ''"),
        (f"O{ROW[1:]}", "line 1 has 'O.2"),
        (ROW.replace(".", ","), "both in and between"),
        (ROW.replace(".", ",", 1), "both in and between"),
        (f"O{TABLE[1:]}", "line 1 has 'O.0"),
        (f"x,gain\nNaN,NaN\n{TABLE}", "line 2 has 'NaN'"),
        (f"x,gain\nm,1e-3/m\n{TABLE}", "line 2"),
        (f"1\n{COLUMN}", "lone 1"),
        (f"x,gain / 1e-3\n{TABLE}", "line 1.*factor"),
        (f"{COLUMN}\n1.0e-04 *\n{COLUMN}", "line 21"),
        (f'0.5\n""\n{COLUMN}', "line 2"),
        ("0.5,,0.2\n0.4,,0.1", "line 1 has ''"),
        ("0.5,3 m\n0.4,4 m\n", "holds no rows"),
        ("4.912;5,334;0.25", "'5,334'.*one decimal mark"),
        ("1,234;2,345", "decimals or thousands"),
        (displayed(K, 8).replace("Columns 9", "Columns 10"), "line 11"),
        (displayed(P, 8)[:-120], "line|blocks"),
        ("# name: K\n# type: range\n0.5 0.1 -0.1", "Octave"),
        ("x,gain_u1_z1,gain_u2_z1\n0,1,1\n1,2,2", "2 column"),
    ],
    ids=lambda value: value[:14],
)
def test_doubtful_text_is_refused(content, message, tmp_path):
    (tmp_path / "K.txt").write_text(content)
    with pytest.raises(gl.ProblemError, match=message):
        compare(tmp_path / "K.txt")


@pytest.mark.parametrize("content", ["1,234.5;2,345;0.5", "1.234,5;2.345;0,5"])
def test_thousands_are_read_where_the_file_shows_them(content):
    assert read_table(content.encode()).values.tolist() == [[1234.5, 2345, 0.5]]


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def write_v7(path, variables):
    """With an object in front, and the nameless variable that holds its data at the end."""

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(kind, storage, count, data):
        shape = element(5, struct.pack("<ii", 1, count))
        return matrix(kind, shape, element(1, b""), element(storage, data))

    names = (element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    opaque = zlib.compress(matrix(17, *names, numbers(13, 6, 6, bytes(24))))
    savemat(buffer := io.BytesIO(), variables, do_compression=True)
    header, rest = buffer.getvalue()[:128], buffer.getvalue()[128:]
    objects = struct.pack("<II", 15, len(opaque)) + opaque
    path.write_bytes(header + objects + rest + numbers(9, 2, 40, bytes(40)))


def write_v7_3(path, variables):
    """With an object and a function handle."""

    def refer(values):
        stored = [put(refs, str(next(counter)), value).ref for value in values.ravel(order="F")]
        return np.array(stored, dtype=h5py.ref_dtype).reshape(-1, 1)

    def put(group, name, value, kind="double"):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif sparse.issparse(value):
            node = group.create_group(name)
            node.update(
                data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
            )
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif (value := np.atleast_2d(value)).dtype.names:
            node, kind = group.create_group(name), "struct"
            node.update({field: refer(value[field]) for field in value.dtype.names})
        elif value.dtype == object:
            node, kind = group.create_dataset(name, data=refer(value)), "cell"
        elif value.dtype.kind == "c":
            pairs = value.T.copy().view([("real", "f8"), ("imag", "f8")])
            node = group.create_dataset(name, data=pairs)
        else:
            kind = "logical" if value.dtype == bool else kind
            node = group.create_dataset(name, data=value.T.astype(float))
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, counter = file.create_group("#refs#"), iter(range(1000))
        put(file, "sys", np.ones(6), "ss")
        put(file, "title", np.ones(20), "char")
        put(file, "f", {"workspace": K}).attrs["MATLAB_class"] = np.bytes_("function_handle")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def cells(*values):
    result = np.empty(len(values), object)
    for index, value in enumerate(values):
        result[index] = value
    return result


RUNS = np.array([(2 * K, 1), (K, 2)], dtype=[("K", object), ("number", object)])
SCRIPT = {"A": cases.upwind(20), "B": np.ones((20, 1)), "Q": np.eye(20), "R": 0.1, "x": X}


@pytest.fixture(params=[write_v7, write_v7_3])
def workspace(request, tmp_path):
    def write(variables):
        request.param(tmp_path / "work.mat", variables)
        return tmp_path / "work.mat"

    return write


@pytest.mark.parametrize(
    ("variables", "variable", "name"),
    [
        ({"K": K}, None, "K"),
        ({**SCRIPT, "K": K, "S": P, "e": K.T * 1j}, None, "K"),
        ({**SCRIPT, "F": K}, None, "F"),
        ({"design": {"K": K}, "x": X}, None, "design.K"),
        ({"a": {"b": {"mine": sparse.csc_array(K)}}, "h": 0.05}, None, "a.b.mine"),
        ({"Kopt": K, "k": np.arange(1, 21), "K": 3, "grid": X, "mask": X > 0.5}, None, "Kopt"),
        ({"all": cells(1.0, K)}, None, "all{2}"),
        ({"runs": RUNS}, "runs(2).K", "runs(2).K"),
        ({"old": {"K": 2 * K}, "design": {"K": K}}, "design", "design.K"),
        ({"K": K, "P": cases.upwind(20)}, None, "K"),
        ({"K": K, "X": P * 1j, "V": P * 1j}, None, "K"),
        ({"y": K, "h": 0.05}, None, "y"),
        ({"design": {"on": X > 0.5, "mine": K, "z": 1j}}, None, "design.mine"),
    ],
)
def test_the_one_variable_that_can_be_meant_is_found(variables, variable, name, workspace):
    result = compare(workspace(variables), variable=variable)
    assert result.gain_error < 1e-6 and f"K (variable {name})" in str(result)
    assert (result.cost_error is None) == ("S" not in variables)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({}, "no numeric arrays"),
        ({"x": X}, "not clear.*x "),
        (SCRIPT, "not clear.*B "),
        ({"B": K.T, "h": 0.05}, "not clear.*B "),
        ({"Kopt": K, "k": np.sqrt(X)}, "Kopt .*k "),
        ({"design": {"F": K}, "w": 2 * K}, r"design\.F "),
        ({"a": {"F": K}, "b": {"P": P}}, r"a\.F .*b\.P "),
        ({"design": {"on": X > 0.5}}, "no numeric arrays"),
        ({"all": cells(X > 0.5)}, "no numeric arrays"),
        ({"runs": RUNS}, r"runs\(1\)\.K .*runs\(2\)\.K "),
        ({"K": np.ones((3, 7)), "noise": K}, r"noise .*K \(3, 7\)"),
        ({"K1": K, "K2": K}, "K1 .*K2 "),
        ({"K": K, "gain": K, "x": X}, "gain .*K "),
        ({"K": K * 1j, "P": P}, "K is complex"),
    ],
)
def test_no_variable_is_picked_in_doubt(variables, message, workspace):
    with pytest.raises(gl.ProblemError, match=message):
        compare(workspace(variables))


@pytest.mark.parametrize(
    ("variables", "taken", "others"),
    [
        ({"S": P, "Qf": np.eye(20)}, "S", "Qf"),
        ({"X": P, "G": np.ones((20, 20))}, "X", "G"),
        ({"F": K, "w": 2 * K}, "F", "w"),
        ({"K1": 2 * K, "K2": 3 * K, "S": P}, "S", "K1, K2"),
        ({"K": K, "old": {"K": 2 * K}}, "K", "old.K"),
        ({"design": {"K": K}, "F": 2 * K}, "design.K", "F"),
        ({"mine": K, "noise": {"w": 2 * K}}, "mine", "noise.w"),
        ({"Kfd": K, "K": np.ones((3, 7))}, "Kfd", "K"),
    ],
)
def test_the_likeliest_variable_is_taken_and_the_others_named(variables, taken, others, workspace):
    result = compare(workspace(variables))
    assert result.gain == approx(compare(P if taken in "SX" else K).gain)
    assert f"(variable {taken})" in str(result) and f"passed over: {others}\n" in str(result)


def test_a_table_comes_before_K(workspace):
    result = compare(workspace({"x": X, "gain": 20 * K, "K": 2 * K}))
    assert result.gain_error < 1e-6 and "passed over: K\n" in str(result)


def test_in_a_struct_small_whole_numbers_are_not_taken_for_logical_ones(tmp_path):
    """MATLAB stores both in single bytes."""
    ones = (X > 0.5).astype(np.uint8)
    masks = {"mask": X > 0.5, "pattern": sparse.csc_array(P > 0)}
    savemat(tmp_path / "a.mat", {"design": {"mine": ones, **masks}})
    assert compare(tmp_path / "a.mat").gain.ravel() == approx(20 * ones)


@pytest.mark.parametrize(("save", "name"), [(np.save, "a.npy"), (np.savez, "a.npz")])
def test_a_file_of_booleans_is_no_gain(save, name, tmp_path):
    save(tmp_path / name, X > 0.5)
    with pytest.raises(gl.ProblemError, match="booleans|no numeric arrays"):
        compare(tmp_path / name)


def test_a_struct_that_scipy_fails_on_is_passed_over(tmp_path):
    """Its text is shorter than its shape says, as SciPy finds of an emoji in UTF-16."""
    savemat(buffer := io.BytesIO(), {"notes": {"title": "abcdefgh"}, "K": K})
    (tmp_path / "a.mat").write_bytes(buffer.getvalue().replace(b"abcdefgh", "äöüß".encode()))
    result = compare(tmp_path / "a.mat")
    assert result.gain_error < 1e-6 and "passed over: notes\n" in str(result)


def test_variables_that_were_passed_over_are_named(workspace):
    result = compare(workspace({"K": K, "Kold": 2 * K, "P": np.eye(10), "x": X + 0.025}))
    assert all(words in str(result) for words in ("x (give it as", "P (on another grid)", "Kold"))


def test_a_struct_too_large_to_open_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "_MAX_STRUCT_BYTES", 100)
    write_v7(tmp_path / "a.mat", {"big": {"K": K}, "other": 2 * K})
    assert "passed over: big\n" in str(compare(tmp_path / "a.mat"))
    with pytest.raises(gl.ProblemError, match="too much to look into"):
        compare(tmp_path / "a.mat", variable="big.K")


def test_a_cut_off_workspace_is_refused(workspace):
    path = workspace({"K": K, "P": P})
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(gl.ProblemError, match="damaged"):
        compare(path)


def test_with_as_many_patches_as_cells_the_name_tells_P_from_K(tmp_path):
    patches = [gl.Patch(j / 20, (j + 1) / 20) for j in range(20)]
    solution = gl.solve(cases.simple(actuators=patches), gl.Legendre(1))
    z = 1 + np.sin(np.pi * X)
    expected = abs(z @ P @ z / solution.cost(lambda x: 1 + np.sin(np.pi * x)) - 1)
    savemat(tmp_path / "a.mat", {"P": P})
    for source, variable in ((tmp_path / "a.mat", None), (tmp_path / "a.mat", "P"), (P, "P")):
        assert gl.compare(solution, source, variable=variable).cost_error == approx(expected)
    assert gl.compare(solution, P, variable="K").cost_error is None
    assert gl.compare(solution, np.triu(P)).cost_error is None
    with pytest.raises(gl.ProblemError, match="could be K or P"):
        gl.compare(solution, P)
