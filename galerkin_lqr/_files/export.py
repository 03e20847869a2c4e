"""A solution in forms that other tools read: .mat, CSV and python-control."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, warn
from .._base.files import PathLike, as_path, csv_bytes, replacing, write_together
from .._base.progress import progress
from .._base.text import signal_names
from .._functions.space import Space, apportion, subdivide
from .._solution.design import Design
from .._solution.feedback import OFF_DIAGONAL_DELTAS, Gain, Kernel
from .matlab import write_mat

#: Values of the kernel, by the file's ending. Text takes some 200 bytes of memory for each.
_MAX_KERNEL_VALUES = {".mat": 50_000_000, ".csv": 4_000_000}
_LEAST_CELLS = 4  # on each segment, if `points` allows


def export(design: Design, path: PathLike, points: int) -> list[Path]:
    target = as_path("path", path)
    ending = target.suffix.lower()
    if ending not in _MAX_KERNEL_VALUES:
        raise ProblemError(f"path is {target.name!r}. Give a name that ends in .mat or .csv.")
    _refuse_too_many(design, checks.count("points", points), ending)
    if design.cost.has_lines:
        warn(OFF_DIAGONAL_DELTAS)
    cells = sample_cells(design, points)
    with progress("Exporting"):
        if ending == ".mat":
            _write_mat(design, target, cells)
            return [target]
        contents = {**feedback_tables(design, cells.centres), **_cost_tables(design, cells.centres)}
        paths = [target.with_stem(target.stem + (name and f"_{name}")) for name in contents]
        return write_together(dict(zip(paths, contents.values(), strict=True)))


def sample_cells(design: Design, points: int = 200) -> Space:
    """Cells with an edge at every breakpoint, so that no centre falls on a jump."""
    edges = design.system.edges
    least = int(np.clip(2 * points // design.system.segments, 1, min(points, _LEAST_CELLS)))
    return Space.uniform(subdivide(edges, apportion(edges, points, least)), 0)


def feedback_tables(design: Design, x: Array) -> dict[str, bytes]:
    """The gain under "", then "taps", and "lumped" if there are lumped states."""
    layout = design.system.layout
    controls, components = _numbered("u", layout.m), _numbered("z", layout.n)
    tap_x, matrices, sides = tap_arrays(design)
    taps = {"x": tap_x, **_columns("tap", controls, components, matrices)}
    tables = {
        "": _table({"x": x, **_columns("gain", controls, components, design.gain(x))}),
        "taps": _table(taps if layout.variables is None else {**taps, "side": sides}),
    }
    if layout.k:
        gains = dict(zip(controls, design.feedback.lumped, strict=True))
        named = {f"gain_{control}": values for control, values in gains.items()}
        tables["lumped"] = _table({"state": layout.lumped, **named})
    if _has_own_names(design):
        groups = {
            "u": [c.name for c in layout.controls],
            "z": layout.components,
            "w": layout.lumped,
        }
        keys = [key for prefix, names in groups.items() for key in _numbered(prefix, len(names))]
        tables["names"] = _table({"key": keys, "name": [n for g in groups.values() for n in g]})
    return tables


def state_space(design: Design) -> Any:
    import control

    A, B, K = design.state_space()
    layout, controls = design.system.layout, [c.name for c in design.system.controls]
    waves = [layout.wave_name(i) for i in range(layout.n)]
    size = (len(A) - layout.k) // layout.n
    states = [f"{name}[{j}]" for name in waves for j in range(size)] + list(layout.lumped)
    names = {"inputs": controls, "outputs": [f"-{name}" for name in controls], "states": states}
    names = {key: signal_names(value) for key, value in names.items()}
    # Each default that a user can change in python-control is given here.
    return control.ss(A, B, K, np.zeros((len(K),) * 2), dt=0, remove_useless_states=False, **names)


def tap_arrays(design: Design) -> tuple[Array, Array, list[str]]:
    """The positions, the matrices with shape (taps, m, n), and the sides."""
    taps, system = Gain(design).taps, design.system
    matrices = np.reshape([tap.matrix for tap in taps], (-1, system.m, system.n))
    return np.array([tap.x for tap in taps]), matrices, [tap.side or "upstream" for tap in taps]


def _refuse_too_many(design: Design, points: int, ending: str) -> None:
    system = design.system
    most = int(_MAX_KERNEL_VALUES[ending] ** 0.5 / system.n)
    if points <= most and len(sample_cells(design, points).centres) <= most:
        return
    other = " A .mat file takes more." if ending == ".csv" else ""
    if system.segments > most:
        raise ProblemError(
            f"path: the kernel on {system.segments} segments has over the limit of "
            f"{_MAX_KERNEL_VALUES[ending]} values for a {ending} file. Use save.{other}"
        )
    while len(sample_cells(design, most).centres) > _MAX_KERNEL_VALUES[ending] ** 0.5 / system.n:
        most -= 1
    raise ProblemError(
        f"points is {points}, too many to sample the kernel.{other} Give up to {most}."
    )


def _has_own_names(design: Design) -> bool:
    """Whether the numbered columns need a key. The paper's class has always gone without."""
    system = design.system
    return bool(system.extensions() or any(c.kind == "input" for c in system.controls))


def _cost_tables(design: Design, x: Array) -> dict[str, bytes]:
    layout, kernel = design.system.layout, Kernel(design)
    z, w = _numbered("z", layout.n), _numbered("w", layout.k)
    pairs = {"x1": x.repeat(len(x)), "x2": np.tile(x, len(x))}
    regular = design.kernel(x[:, None], x).reshape(-1, layout.n, layout.n)
    tables = {
        "delta": _table({"x": x, **_columns("delta", z, z, kernel.delta(x))}),
        "kernel": _table({**pairs, **_columns("kernel", z, z, regular)}),
    }
    if layout.k:
        tables["kernel_mixed"] = _table({"x": x, **_columns("kernel", z, w, kernel.mixed(x))})
        tables["kernel_lumped"] = _table(_columns("kernel", w, w, kernel.lumped[None]))
    return tables


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{j + 1}" for j in range(count)]


def _columns(
    what: str, rows: Sequence[str], columns: Sequence[str], values: Array
) -> dict[str, Array]:
    names = [f"{what}_{row}_{column}" for row, column in product(rows, columns)]
    return dict(zip(names, values.reshape(len(values), len(names)).T, strict=True))


def _table(columns: dict[str, Any]) -> bytes:
    cells = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values()]
    return csv_bytes(list(columns), zip(*cells, strict=True))


def _write_mat(design: Design, path: Path, cells: Space) -> None:
    x, layout, kernel = cells.centres, design.system.layout, Kernel(design)
    tap_x, tap_matrix, sides = tap_arrays(design)
    variables = {
        "x": x,
        "dx": cells.widths,
        "gain": design.gain(x),
        "tap_x": tap_x,
        "tap_matrix": tap_matrix,
        "delta": kernel.delta(x),
        "kernel": design.kernel(x[:, None], x),
    }
    names: dict[str, Sequence[str]] = {
        "tap_side": sides,
        "components": layout.components,
        "controls": [control.name for control in layout.controls],
    }
    if layout.k:
        names["lumped"] = layout.lumped
        variables["gain_lumped"] = design.feedback.lumped
        variables["kernel_mixed"], variables["kernel_lumped"] = kernel.mixed(x), kernel.lumped
    with replacing(path) as file:
        write_mat(file, variables, names)
