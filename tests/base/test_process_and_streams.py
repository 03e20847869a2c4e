"""The process, the streams and the files around us are left in good order."""

import ast
import errno
import io
import os
import pickle
import signal
import stat
import subprocess
import sys
import threading
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cases
import matplotlib.pyplot as plt
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import galerkin_lqr as gl
from galerkin_lqr._base import progress
from galerkin_lqr._base.archives import read_member
from galerkin_lqr._base.errors import quietly, warn
from galerkin_lqr._base.files import replacing
from galerkin_lqr._base.text import labelled, table
from galerkin_lqr._base.threads import blas_threads
from galerkin_lqr._cli import running
from galerkin_lqr._cli.main import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


def small():
    return gl.solve(cases.simple(), gl.Legendre(4))


def pools():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    small()  # Loads the libraries.
    if {pool.get("threading_layer") for pool in threadpool_info()} != {"pthreads"}:
        pytest.skip("needs pools that the whole process shares")
    before = threadpool_info()
    with ThreadPoolExecutor(1) as passing:  # A thread that set a limit would shut the others out.
        passing.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as passing:
        passing.submit(threadpool_limits, before).result()


def test_the_pools_are_restored_after_a_solve_and_after_an_error(two_threads):
    small()
    assert pools() == {2}
    with pytest.raises(ZeroDivisionError), blas_threads(0):
        assert pools() == {1}
        raise ZeroDivisionError
    assert pools() == {2}


@pytest.mark.parametrize("first", [lambda: blas_threads(0), lambda: threadpool_limits(1, "blas")])
def test_overlapping_threads_leave_the_pools_as_they_were(first, two_threads):
    """The first in is the first out, which plain saving and restoring gets wrong."""
    second = blas_threads(0)
    with ThreadPoolExecutor(1) as other:
        with first():
            other.submit(second.__enter__).result()
            assert pools() == {1}
        other.submit(second.__exit__, None, None, None).result()
    assert pools() == {2}


def test_no_pool_gains_threads(two_threads):
    with threadpool_limits(1, "blas"), blas_threads(5000):
        assert pools() == {1}


def test_quiet_holds_for_one_thread_and_leaves_the_filters_alone():
    with pytest.warns(gl.AccuracyWarning) as caught, ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        filters = list(warnings.filters)
        with quietly():
            warn("muted")
            other.submit(warn, "other thread").result()
            assert warnings.filters == filters
        warn("afterwards")
    assert [str(warning.message) for warning in caught] == ["other thread", "afterwards"]


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


def closed():
    result = stream("utf-8")
    result.close()
    return result


def test_reports_and_messages_are_ascii():
    solution = cases.solution("reactor", gl.Legendre(8))
    comparison = gl.compare(cases.solution("single_patch"), -cases.recipe(20)[1])
    assert str(solution).isascii() and "+/-" in str(solution)
    assert str(comparison).isascii() and "sin(pi x / length)" in str(comparison)
    assert str(gl.ProblemError("Give −1 or T⁻¹")) == "Give -1 or T^-1"
    with pytest.warns(gl.AccuracyWarning, match=r"^1 \+/- 2i in L2$"):
        warn("1 ± 2i in L²")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "θ₁ Wärme 水"),
        ("cp1252", r"theta1 Wärme \u6c34"),
        ("ascii", r"theta1 Warme \u6c34"),
    ],
)
def test_names_are_kept_as_far_as_the_stream_allows(encoding, name, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream(encoding))
    monkeypatch.setattr(sys, "stderr", None)
    assert labelled("−", {"θ₁ Wärme 水": "1"}) == f"-\n  {name}  1"
    assert table([["θ₁ Wärme 水", "1"], ["", "2"]]) == f"{name}  1\n{' ' * len(name)}  2"
    print(gl.solve(cases.simple(components="θ₁ Wärme 水"), gl.Legendre(4)))


@pytest.mark.parametrize("missing", [None, closed()])
def test_a_missing_stream_stops_nothing(missing, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdout", missing)
    monkeypatch.setattr(sys, "stderr", missing)
    assert gl.solve(cases.simple()).error < 1e-4
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: missing and missing.write(str(message))
        warn("nobody reads this")
    assert main(["solve", "no_such_model"]) == 1
    monkeypatch.undo()


def test_the_command_prints_in_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := stream("ascii"))
    monkeypatch.setattr(sys, "stderr", out)
    with pytest.raises(SystemExit):
        main(["simulate", "--help"])
    with pytest.raises(SystemExit):
        main(["λ"])
    assert b"--limit U" in out.buffer.getvalue() and b"'lambda'" in out.buffer.getvalue()


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_clock_runs_during_one_long_call(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    threads, deadline = threading.active_count(), time.monotonic() + 30
    with progress.progress("Outer"), progress.progress("Inner"):
        while terminal.getvalue().count("Outer [00:") < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
    assert terminal.getvalue().count("Outer [00:") >= 2 and "Inner" not in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r") and threading.active_count() <= threads


def test_a_write_protected_file_is_kept(tmp_path):
    path = tmp_path / "kept.npz"
    path.write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(gl.ProblemError, match="kept.npz is write-protected"):
        small().save(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@posix
def test_a_pipe_is_not_replaced_even_through_a_link(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    for name in ("pipe", "link"):
        with pytest.raises(gl.ProblemError, match=f"{name} is a device, pipe"):
            small().save(tmp_path / name)
    assert (tmp_path / "pipe").is_fifo()


@posix
def test_a_link_and_the_mode_outlast_a_save(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    with replacing(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600


def test_errors_name_the_users_file(tmp_path, monkeypatch):
    with pytest.raises(OSError, match="No space.*mine"), replacing(tmp_path / "mine"):
        raise OSError(errno.ENOSPC, "No space left on device")

    def refuse(path, *_):  # A read-only folder, even for root.
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(PermissionError) as caught, replacing(tmp_path / "mine"):
        pass
    assert caught.value.filename == str(tmp_path / "mine") and not list(tmp_path.iterdir())


@posix
def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small().save("~sol.npz")
    assert gl.load(tmp_path / "~sol.npz").cost(1) == gl.load("~sol.npz").cost(1)


@pytest.mark.parametrize(
    ("kind", "claimed", "expected", "message"),
    [
        ("<f8", (2 * 10**8,), (3,), r"shape \(200000000,\), not \(3,\)"),
        ("<f8", (2 * 10**8,), None, "over the limit"),
        ("<U400000000", (), (), "over the limit"),
        ("<f8", (3,), (3,), "not as long as"),
    ],
)
def test_a_member_is_refused_from_its_header(kind, claimed, expected, message):
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        with archive.open("a.npy", "w") as file:
            header = {"descr": kind, "fortran_order": False, "shape": claimed}
            np.lib.format.write_array_header_1_0(file, header)
            file.write(bytes(10**5))
        with pytest.raises(ValueError, match=message):
            read_member(archive, "a", expected)


@posix
@pytest.mark.parametrize("module", ["argparse", "numpy"])
def test_ctrl_c_during_start_up_gives_one_line(module):
    script = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module reports it") from None
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
from galerkin_lqr._cli.main import main
sys.exit(main(["solve", "single_patch"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "galerkin-lqr: interrupted\n")


def test_a_static_tool_finds_each_lazy_name_at_its_home():
    """Type checkers and PyInstaller know the public names only from these import statements."""
    tree = ast.parse(Path(gl.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert sorted(homes) == sorted(gl.__all__) and homes.pop("models") is None
    for name, home in homes.items():
        assert getattr(gl, name) is getattr(sys.modules[f"galerkin_lqr.{home}"], name)


def test_the_package_needs_no_file_but_its_modules(tmp_path):
    """A frozen program has them in an archive, with nothing beside them."""
    package = Path(gl.__file__).parent
    with zipfile.ZipFile(tmp_path / "frozen.zip", "w") as archive:
        for path in package.rglob("*.py"):
            archive.write(path, path.relative_to(package.parent))
    script = (
        "import sys; sys.path.insert(0, 'frozen.zip'); import galerkin_lqr as gl;"
        "print('frozen.zip' in gl.__file__, gl.models.single_patch().length)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"True", b"1.0"], done.stderr


def test_the_command_leaves_the_streams_and_the_signal_handler(monkeypatch):
    monkeypatch.setattr(running, "_command", lambda _: 0)
    before = sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT)
    assert main(["solve", "single_patch"]) == 0
    assert (sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT)) == before


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_notebook_shows_a_figure_once(own_axes, monkeypatch):
    """It shows the cell's value, and then whatever pyplot holds."""
    assert plt.fignum_exists(small().plot("gain").number)
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = small().plot("gain", axes=plt.subplots()[1] if own_axes else None)
    assert plt.fignum_exists(figure.number)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert not plt.fignum_exists(figure.number)
    assert pickle.loads(pickle.dumps(figure)).axes
