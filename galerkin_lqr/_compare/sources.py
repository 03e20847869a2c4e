"""Work out what an array or a file holds: a discrete P, a discrete K, or a table of the gain."""

import math
import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.files import as_path
from .._base.progress import progress
from .._files.export import sample_cells
from .._files.storage import load
from .._solution.feedback import Tap
from .._solution.solution import Solution, design_of
from .._system.system import System
from .._tables.readers import POSITION, Contents, contents
from .._tables.text_files import INDEX
from . import variables
from .grids import GridPoints, points
from .variables import Sizes

_EXPORTED = re.compile(r"gain_u\d+_z\d+$")
_SAME_NODE = 0.01  # of a cell: room for rounded positions, but not for another kind of grid


@dataclass(frozen=True, eq=False)
class ImportedResult:
    """Either the matrices K and P as they came, or the `gain` at the points, shape (N, m, n)."""

    what: str
    points: GridPoints
    K: Array | None = None
    P: Array | None = None
    gain: Array | None = None
    #: None if the data do not say, as a table of the distributed gain does not.
    taps: tuple[Tap, ...] | None = ()
    solution: Solution | None = None


def imported_result(source: Any, system: System, grid: Any, variable: str | None) -> ImportedResult:
    if isinstance(source, Solution):
        return _from_solution(source, system)
    sizes = Sizes(system.n, system.m, system.length)
    if not isinstance(source, str | os.PathLike):
        array = source if hasattr(source, "toarray") else checks.numbers("source", source)
        header = [str(name) for name in source.columns] if hasattr(source, "columns") else None
        try:
            return _from_contents(Contents.of(array, header), sizes, grid, variable)
        except ProblemError as error:
            raise ProblemError(f"source: {error}") from None
    path = as_path("source", source)
    with path.open("rb") as file, progress(f"Reading {path.name}"):
        try:
            found = contents(path, file)
            if "format_version" not in found.variables:
                return _from_contents(found, sizes, grid, variable)
        except ProblemError as error:
            raise ProblemError(f"source {path}: {error}") from None
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # SciPy, h5py and zipfile raise many kinds on damaged input.
            raise ProblemError(f"source {path} is damaged ({error}). Save it again.") from error
    return _from_solution(load(path), system)


def refuse_unsupported(system: System) -> None:
    if features := system.extensions():
        raise ProblemError(
            f"compare does not take a problem with {' or '.join(features)}: it cannot tell how a "
            "grid holds that. Use gl.study with gl.Upwind levels, or solution.export."
        )


def _from_solution(other: Solution, system: System) -> ImportedResult:
    design = design_of(other)
    system.refuse_unlike("the solution to compare", design.system)
    refuse_unsupported(design.system)
    cells = design.cost.regular.space
    if cells.degrees.any():
        cells = sample_cells(design, 2000)
    where = GridPoints(cells.centres, cells.edges, f"{cells.size} cell centres")
    gain, taps = other.gain(cells.centres), other.gain.taps
    return ImportedResult(
        f"the solution by {other.method}", where, gain=gain, taps=taps, solution=other
    )


def _from_contents(
    found: Contents, sizes: Sizes, grid: Any, variable: str | None
) -> ImportedResult:
    if variable in (None, "gain") and _is_export(found):
        others = ["K"] if variable is None and "K" in found.variables else []
        if others and np.array_equal(found.variables["K"].read(), found.variables["gain"].read()):
            raise variables.unclear(found, ["gain", "K"])  # gain is then no function of x.
        return _with_notes(_from_export(found, sizes), others)
    if found.header:
        found = _without_spare_columns(found, found.header, sizes)
    names, others = variables.choose(found, sizes, variable)
    imported, *partner = (_from_array(found, name, variable, sizes, grid) for name in names)
    if partner and len(partner[0].points.x) == len(imported.points.x):
        imported = replace(imported, what=f"{imported.what} and {partner[0].what}", P=partner[0].P)
    elif partner:
        others = [f"{names[1]} (on another grid)", *others]
    if "x" not in names and _has_other_grid(found, imported.points):
        others = ["x (give it as grid= if it holds the positions)", *others]
    return _with_notes(imported, [*found.passed_over, *others])


def _with_notes(imported: ImportedResult, passed_over: list[str]) -> ImportedResult:
    note = f"\npassed over: {variables.some_of(passed_over)}" if passed_over else ""
    return replace(imported, what=imported.what + note)


def _without_spare_columns(found: Contents, header: list[str], sizes: Sizes) -> Contents:
    """Drop an index, unless it holds the positions, and whatever stands beside `export`'s names."""
    array, width = found.read(""), sizes.m * sizes.n + 1
    names = [name.strip().lower() for name in header]
    spare = []
    if any(map(POSITION.match, names)):
        if set(_exported_names(sizes)) <= set(names):
            x = next(name for name in names if POSITION.match(name))
            spare = [j for j, name in enumerate(names) if name != x and not _EXPORTED.match(name)]
        elif len(names) > width or INDEX.fullmatch(names[0]):
            spare = [j for j, name in enumerate(names) if INDEX.fullmatch(name)]
    elif INDEX.fullmatch(names[0]) and len(names) > 1:
        index = array[:, 0]
        spans_domain = index.min() >= 0 and sizes.length / 2 < index.max() <= sizes.length
        if not (len(names) == width < len(index) and (spans_domain or np.any(index % 1))):
            spare = [0]
            if np.any(np.diff(index) < 0) and len(names) != width + 1:
                raise ProblemError(
                    "its first column is an index, which shows that the rows are out of order. "
                    "Sort them by it, or add a column x."
                )
    notes = [f"the column {header[j]!r}" if header[j] else "the index column" for j in spare]
    kept = [name for j, name in enumerate(header) if j not in spare]
    return Contents.of(np.delete(array, spare, 1), kept, [*found.passed_over, *notes])


def _exported_names(sizes: Sizes) -> list[str]:
    return [f"gain_u{j + 1}_z{i + 1}" for j, i in np.ndindex(sizes.m, sizes.n)]


def _is_export(found: Contents) -> bool:
    """Whether the variable gain has its values at the positions x."""
    if not {"x", "gain"} <= set(found.variables):
        return False
    return math.prod(found.variables["x"].shape) > 1 < math.prod(found.variables["gain"].shape)


def _has_other_grid(found: Contents, used: GridPoints) -> bool:
    if "x" not in found.variables or math.prod(found.variables["x"].shape) != len(used.x):
        return False
    x = found.variables["x"].read()
    offset = np.abs(np.ravel(x.toarray() if hasattr(x, "toarray") else x) - used.x)
    return bool(np.any(offset > _SAME_NODE * used.widths))


def _from_array(
    found: Contents, name: str, variable: str | None, sizes: Sizes, grid: Any
) -> ImportedResult:
    m, n = sizes.m, sizes.n
    array = np.atleast_2d(found.read(name))
    named = f" (variable {name})" if name else ""
    # R calls every lone column x.
    is_vector = found.header == ["x"] and np.any(np.diff(array[:, 0]) <= 0)
    if any(map(POSITION.match, found.header or ())) and not is_vector:
        return _from_columns(array, found.header or [], sizes)
    kinds = sizes.kinds(array.shape)
    if kinds == ["K", "P"]:
        kind = variables.kind_of_square(name or variable or "", array)
        if kind is None:
            raise ProblemError(
                f"with {m} controls, the symmetric matrix{named} could be K or P. "
                + (
                    "Name it K or P."
                    if name
                    else 'Say which with variable="K" or "P" (--variable).'
                )
            )
        kinds = [kind]
    if "table" in kinds and (table := variables.as_table(array, sizes)) is not None:
        imported = _table(table[:, 0], table[:, 1:], sizes)
        return replace(imported, what=imported.what + named)
    if "samples" in kinds:
        where = points(grid, len(array), sizes.length)
        return ImportedResult(f"samples of the gain{named}", where, gain=array, taps=None)
    if "K" in kinds:
        K = array if len(array) == m else array.T
        what = f"a {'' if K is array else 'transposed '}discrete gain K{named}"
        return ImportedResult(what, points(grid, K.shape[1] // n, sizes.length), K=K)
    if "P" in kinds:
        if not variables.is_symmetric(array):
            raise ProblemError(
                f"the square matrix{named} is not symmetric, as a Riccati matrix is. Give P or K."
            )
        where = points(grid, len(array) // n, sizes.length)
        return ImportedResult(f"a discrete Riccati matrix P{named}", where, P=array)
    raise ProblemError(
        f"the matrix{named} has shape {array.shape}. For {n} component(s), {m} control(s) and "
        f"N grid points, expected K of shape ({m}, {n}N), P of shape ({n}N, {n}N), or a table "
        f"with a column x and {m * n} more."
    )


def _from_columns(array: Array, header: list[str], sizes: Sizes) -> ImportedResult:
    """A table whose header has an x. Columns that are named as in `export` may be in any order."""
    m, n = sizes.m, sizes.n
    names = [name.strip().lower() for name in header]
    if any(name.startswith(("tap_u", "delta_z")) for name in names):
        raise ProblemError("it holds taps or the delta weight. Give the file with the gain.")
    x = next(j for j, name in enumerate(names) if POSITION.match(name))
    columns = [j for j in range(len(names)) if j != x]
    if len(columns) != m * n:
        raise ProblemError(
            f"the table has {len(columns)} column(s) beside x; expected {m * n}: each of {n} "
            f"component(s) for the first control, then for the next, for {m} control(s)."
        )
    ours = _exported_names(sizes)
    if set(ours) <= set(names):
        columns = [names.index(name) for name in ours]
    elif all(_EXPORTED.match(names[j]) for j in columns):
        raise ProblemError(
            f"its columns are named for another problem. Expected {variables.some_of(ours)}."
        )
    return _table(array[:, x], array[:, columns], sizes)


def _table(x: Array, values: Array, sizes: Sizes) -> ImportedResult:
    order = np.argsort(x)
    x = checks.positions("the table's x", x[order], sizes.length)
    if len(x) > 1 and max(x[0], sizes.length - x[-1]) > max(
        1.5 * np.diff(x).max(), 0.02 * sizes.length
    ):
        raise ProblemError(
            f"the table's x covers only {x[0]:g} to {x[-1]:g} of the length {sizes.length:g}. "
            "Give the whole gain, in the problem's units."
        )
    gain = values[order].reshape(-1, sizes.m, sizes.n)
    return ImportedResult(
        "a table of the gain", points(x, len(x), sizes.length), gain=gain, taps=None
    )


def _from_export(found: Contents, sizes: Sizes) -> ImportedResult:
    m, n = sizes.m, sizes.n
    x, gain = found.read("x"), found.read("gain")
    if gain.ndim == 2 and len(gain) != x.size:
        gain = gain.T
    if (
        gain.size != x.size * m * n
        or len(gain) != x.size
        or (gain.ndim == 3 and gain.shape[1] != m)
    ):
        raise ProblemError(f"gain has shape {gain.shape}; expected {(x.size, m, n)}, to go with x.")
    table = _table(x.ravel(), gain, sizes)
    if not {"tap_x", "tap_matrix"} <= set(found.variables):
        return table
    places = checks.positions("tap_x", found.read("tap_x"), sizes.length).ravel()
    matrices = found.read("tap_matrix").reshape(len(places), m, n)
    return replace(table, taps=tuple(map(Tap, places.tolist(), matrices)))
