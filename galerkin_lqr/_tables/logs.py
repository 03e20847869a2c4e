"""Named columns against time, from a text file, a dict of arrays or a DataFrame.

A file's bytes become cells and numbers as for any table. Here the wanted names tell the header and
the delimiter, and the other columns may hold anything.
"""

import difflib
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.files import as_path
from .._base.progress import progress
from .._problem.readings.terms import suggestion
from . import text_cells as text
from .readers import MAX_TEXT_BYTES
from .text_cells import Row
from .text_files import COMMENT, EMPTY, Line
from .timestamps import is_timestamp, to_seconds

MAX_ROWS = 2_000_000
_HEAD = 200  # lines, among which the header is
#: What loggers write for a bad value: a row of nines, or an integer's limit with any decimal point.
#: It counts as that if it lies so many times the span of the other values away from them.
_NINES = [10**digits - last for digits in range(3, 10) for last in (1, 0.1, 0.01, 0.001)]
_LIMITS = [
    limit / 10**shift for limit in (32767, 32768, 65535, 2**31 - 1, 2**31) for shift in (0, 1)
]
_MARKS, _FAR = np.round([*_NINES, *_LIMITS, 999.25], 3), 3
_OVERFLOW = 1e30
_NO_VALUE = re.compile(r"\D*|#.*|-?1[.,]#\w+")  # any word, and the errors of spreadsheets and C


@dataclass(frozen=True, eq=False)
class Log:
    #: From zero, and rising.
    times: Array
    #: NaN marks a gap.
    columns: dict[str, Array]


def read_log(
    label: str, data: Any, time: str, complete: Sequence[str], gappy: Sequence[str]
) -> Log:
    """The `complete` columns need a value in each row. `label` names `data` in a message."""
    names = list(dict.fromkeys([time, *complete, *gappy]))
    is_file = isinstance(data, str | os.PathLike)
    try:
        table, place = _from_file(label, data, names) if is_file else _from_columns(data, names)
        return _checked(dict(zip(names, table, strict=True)), place, time, complete)
    except ProblemError as error:
        raise ProblemError(f"{label}{f' {data}' if is_file else ''}: {error}") from None


Columns = tuple[list[Array], Callable[[int], str]]  # and what names a row in a message


def _checked(
    columns: dict[str, Array], place: Callable[[int], str], time: str, complete: Sequence[str]
) -> Log:
    if len(columns[time]) < 2:
        raise ProblemError("it has fewer than two rows of values. Give a longer log.")
    columns = {k: v if k == time else _without_marks(v) for k, v in columns.items()}
    for name, values in columns.items():
        if (gaps := ~np.isfinite(values)).any() and name in (time, *complete):
            raise ProblemError(
                f"{place(int(gaps.argmax()))} has a gap or a bad value in {name!r}. Only an output "
                "may have gaps. Fill it in, or remove the row to bridge it by a straight line."
            )
        if gaps.all():
            raise ProblemError(f"the column {name!r} holds no numbers. Name another.")
    table = np.nan_to_num(list(columns.values()))
    is_repeat = np.all(table[:, 1:] == table[:, :-1], axis=0)
    steps = np.diff(columns[time])
    if (is_wrong := (steps <= 0) & ~is_repeat).any() or is_repeat.all():
        j = int(is_wrong.argmax())
        raise ProblemError(
            f"at {place(j + 1)} the time {'runs backwards' if steps[j] else 'stands still'}. Give "
            "rising times. If the clock was reset or passed midnight, add the date and the zone."
        )
    kept = np.append(True, ~is_repeat)
    return Log(columns[time][kept] - columns[time][0], {k: v[kept] for k, v in columns.items()})


def _without_marks(values: Array) -> Array:
    values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
    is_mark = np.isin(np.abs(values), _MARKS)
    if len(others := values[~is_mark & ~np.isnan(values)]):
        is_mark &= np.abs(values - values.clip(others.min(), others.max())) > _FAR * np.ptp(others)
        if not np.ptp(others):  # Beside one other value, it may be the top of a step.
            is_mark &= values < 0
        values[is_mark] = np.nan
    return values


def _refuse_too_long(rows: int) -> None:
    if rows > MAX_ROWS:
        raise ProblemError(
            f"it has {rows:,} rows, over the limit of {MAX_ROWS:,}. Average them, or take a part."
        )


def _no_column(name: str, known: Any) -> ProblemError:
    return ProblemError(f"there is no column {name!r}. {suggestion(name, map(str, known))}")


def _numbers(rows: list[Row], place: Callable[[int], str], has_time: bool = True) -> list[Array]:
    """The columns, with NaN for no value. With `has_time`, the first may hold timestamps."""
    stamps = []
    if has_time and rows and is_timestamp(rows[0][1][0]):
        stamps = [to_seconds([cells.pop(0) for _, cells in rows], place)]
    gaps = np.array([[bool(_NO_VALUE.fullmatch(cell)) for cell in cells] for _, cells in rows])
    for i, j in np.argwhere(gaps).tolist():
        rows[i][1][j] = "0"
    return [*stamps, *np.where(gaps, np.nan, text.to_numbers(rows)).T]


def _from_columns(data: Any, names: list[str]) -> Columns:
    known = getattr(getattr(data, "dtype", None), "names", None) or getattr(data, "columns", None)
    if known is None and not hasattr(data, "keys"):
        raise ProblemError(
            f"it is a {type(data).__name__}. Give a file's path, a dict of arrays or a DataFrame."
        )
    known, place = list(data.keys() if known is None else known), "row {}".format
    columns: list[Array] = []
    for name in names:
        is_index = name == getattr(getattr(data, "index", None), "name", None)
        if name not in known and not is_index:
            raise _no_column(name, known)
        values = np.ma.asarray(data[name] if name in known else data.index)
        if values.ndim != 1 or not len(values) or columns and len(values) != len(columns[0]):
            raise ProblemError(
                f"the column {name!r} has shape {values.shape}. Give one value for each time."
            )
        _refuse_too_long(len(values))
        columns.append(_column(name, values, place, is_time=not columns))
    return columns, place


def _column(name: str, values: Any, place: Callable[[int], str], is_time: bool) -> Array:
    if isinstance(values[0], timedelta):
        values = values.astype("timedelta64[us]")
    if values.dtype.kind in "mM":
        return np.asarray((values.data - values.data[0]) / np.timedelta64(1, "s"))
    if values.dtype.kind in "biuf":
        return np.asarray(values.astype(float).filled(np.nan))
    try:
        return _numbers([(j, [str(x).strip()]) for j, x in enumerate(values)], place, is_time)[0]
    except ProblemError as error:
        raise ProblemError(f"in {name!r}, {str(error).replace('line', 'row', 1)}") from None


def _from_file(label: str, file: Any, names: list[str]) -> Columns:
    path = as_path(label, file)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ProblemError(
            f"it is over {MAX_TEXT_BYTES // 10**6} MB. Keep only the needed columns."
        )
    with progress(f"Reading {path.name}"):
        data = path.read_bytes()
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB")):
            raise ProblemError("it is a spreadsheet, an archive or a workspace. Save it as CSV.")
        numbered = enumerate(text.decoded(data, names).splitlines(), 1)
        lines = [(i, line) for i, line in numbered if line.strip(EMPTY)]
        start, delimiter, header = _header(lines[:_HEAD], names)
        body = [
            x for x in lines[start + 1 :] if x[1] != lines[start][1] and not COMMENT.match(x[1])
        ]
        rows = _rows(body, delimiter, header, [_find(name, header) for name in names])

        def place(j: int) -> str:
            return f"line {rows[j][0]}"

        return _numbers(rows, place), place


def _key(name: str) -> str:
    return " ".join(text.plain_text(name).casefold().split())


def _header(lines: list[Line], names: list[str]) -> tuple[int, str, list[str]]:
    """Its place in `lines`, its delimiter and its cells: those that come nearest to the `names`."""
    best, found = 0.0, None
    for start, (_, line) in enumerate(lines):
        for delimiter in [mark for mark in ";\t|," if mark in line] or " ":
            cells = text.split(line[:20_000].lstrip("#% "), delimiter)
            keys = [_key(cell) for cell in cells]
            near = sum(bool(difflib.get_close_matches(_key(name), keys, 1)) for name in names)
            exact = sum(_key(name) in keys for name in names)
            is_heading = len(cells) > 1 and delimiter != " " and not text.is_data(cells)
            if (score := exact + near + is_heading / 2) > best:
                best, found = score, (start, delimiter, cells)
        if best > 2 * len(names):
            break
    if found is None:
        raise ProblemError(f"no line names the columns. Put a header with {names} above the rows.")
    return found


def _find(name: str, header: list[str]) -> int:
    places = [j for j, cell in enumerate(header) if cell == text.plain_text(name)]
    places = places or [j for j, cell in enumerate(header) if _key(cell) == _key(name)]
    if not places:
        raise _no_column(name, header)
    if len(places) > 1:
        raise ProblemError(f"{len(places)} columns are named {name!r}. Rename all but one.")
    return places[0]


def _rows(body: list[Line], delimiter: str, header: list[str], wanted: list[int]) -> list[Row]:
    """The `wanted` cells, of which the first is the time. Units and a footer are left out."""

    def has_time(line: Line) -> bool:
        cell = "".join(text.split(line[1], delimiter)[wanted[0] : wanted[0] + 1])
        return text.holds_number(cell) or is_timestamp(cell)

    def has_values(line: Line) -> bool:
        cells = text.split(line[1], delimiter)
        return has_time(line) or all(j < len(cells) and text.is_value(cells[j]) for j in wanted[1:])

    start = next((j for j, line in enumerate(body) if has_values(line)), len(body))
    while len(body) > start and not has_time(body[-1]):
        body.pop()
    if not (body := body[start:]):
        raise ProblemError(f"no row has a time under {header[wanted[0]]!r}. Check that column.")
    _refuse_too_long(len(body))
    widths = Counter(len(text.split(line, delimiter, trim=False)) for _, line in body[:_HEAD])
    least, rows = min(widths.most_common(1)[0][0], len(header)), []
    for number, line in body:
        cells = text.split(line, delimiter, trim=False)
        if len(cells) < least and number == body[-1][0]:  # The logger was stopped as it wrote.
            break
        if len(cells) < least or any(map(text.is_value, cells[len(header) :])):
            raise ProblemError(
                f"line {number} has {len(cells)} cell(s) for {len(header)} columns. Give each a "
                "cell and a name, and do not use the separator within a value."
            )
        rows.append((number, [cells[j] if j < len(cells) else "" for j in wanted]))
    return rows
