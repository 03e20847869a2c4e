"""From the bytes of a text file to cells, and from cells to numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError

Row = tuple[int, list[str]]  # the line's number and its cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Windows' western, central European, Cyrillic, Japanese and Chinese pages; DOS; old Macs.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp850", "mac_roman")
# What stands where a number should: one that may have letters for 0 and 1, or a failed one.
_FIGURE = re.compile(r"[-+(]?([.,]?\d|[OolI][.,]\d)[\dOolI.,]*([eEdD][-+]?\d+)?[-)%ij]?")
_FAILED = re.compile(r"[-+]?(nan|inf|infinity)|#\S+[!?A]|n/?a", re.I)
DECIMAL = re.compile(r"[-+]?(?<![\d.,])\d*[.,]\d+(?:[eE][-+]?\d+)?(?![.,]?\d)")
# With this decimal mark: thousands that are grouped by the other.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or a thousand


def decoded(data: bytes, names: Collection[str] = ()) -> str:
    """The `names` that the text should hold tell a legacy code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding == "utf-8-sig" and (special := [name for name in names if not name.isascii()]):
        pages = ("utf-8", *_CODE_PAGES)
        encoding = max(pages, key=lambda p: sum(x.encode(p, "replace") in data for x in special))
    # In another legacy code page only titles come out wrong; a damaged number is caught later.
    text = data.decode(encoding, "replace").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ProblemError("it is not text, .mat, .npy or .npz. Save it as one of those.")
    return plain_text(text)


def plain_text(text: str) -> str:
    if text.isascii():
        return text
    # Wide digits and odd spaces become plain ones. Superscripts stay, or 10² would be 102.
    odd = (c for c in set(text) if unicodedata.category(c) != "No")
    plain = {c: unicodedata.normalize("NFKC", c) for c in odd}
    return text.translate(str.maketrans({**plain, "\u2212": "-", "\ufeff": "", "\u200b": ""}))


def split(line: str, delimiter: str, trim: bool = True) -> list[str]:
    """The cells; with `trim`, without empty ones at the end."""
    if delimiter == " ":
        return [cell.strip("\"'") for cell in line.split()]
    parts = line.split(delimiter)
    if '"' in line:
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().lstrip("'") for cell in parts]
    while trim and cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(lines: list[str], axis: re.Pattern[str]) -> str:
    sample = [line[:2000] for line in lines[-20:]]
    for delimiter in ";\t|,":
        rows = [split(line, delimiter) for line in sample if delimiter in line]
        rows = [row for row in rows if is_data(row)]
        if not rows or any(re.search(r"\d\s+[-+]?\d", cell) for row in rows for cell in row):
            continue
        # Lines such as 0,25 are one column with decimal commas, unless a header names two.
        pairs = all(re.fullmatch(r"-?\d+,\d[-+\deE]*", ",".join(row)) for row in rows)
        headers = (split(line, ",") for line in lines[:20])
        named = any(len(cells) == 2 and axis.match(cells[0]) for cells in headers)
        if delimiter != "," or not pairs or named:
            return delimiter
    return " "


def is_value(cell: str) -> bool:
    """Whether the cell stands for a number, usable or not."""
    return bool(_FIGURE.fullmatch(cell) or _FAILED.fullmatch(cell))


def is_blank(cell: str) -> bool:
    return bool(re.fullmatch(r"[-?.*]?|null|none|missing", cell, re.I))


def is_damaged(cell: str) -> bool:
    """Whether this is a mark for no value, or a whole number with a slip, such as 25x or l2."""
    return is_blank(cell) or bool(re.fullmatch(r"[~\[]?-?([\dO]|l(?=\d))[\dOol]*[a-z²³]?", cell))


def is_name(cell: str) -> bool:
    """True of "u1" and "gain (1/m)", but not of "=" or "R=0.1"."""
    return bool(re.search(r"[^\W\d]", cell)) and not re.search(r"\b\d(?!/)|=", cell)


def is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:20] if cell]
    return 2 * sum(map(is_value, filled)) > len(filled)


def holds_number(cell: str) -> bool:
    """True of "3" and "about 0.5", but not of a label such as "u1", "run 3" or "[1,]"."""
    return bool(_FIGURE.fullmatch(cell) or re.search(r"\d,\d|\.\d", cell))


def to_numbers(rows: list[Row]) -> Array:
    """The rows, which have one length, read with one decimal mark."""
    with_comma = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    mark, groups = ".", False
    if with_comma:
        marked = [cell for _, cells in rows for cell in cells if "," in cell or "." in cell]
        telling = [cell for cell in marked if not _EITHER_WAY.fullmatch(cell)]
        if not telling:
            line, cell = with_comma[0]
            raise ProblemError(
                f"line {line} has {cell!r}, whose comma may mark decimals or thousands. "
                "Save the numbers with a decimal point, and without grouping."
            )
        mark = "," if telling[0].rfind(",") > telling[0].rfind(".") else "."
        # Unless another cell shows that thousands are grouped, 1,234 among points is a slip.
        groups = any(map(_GROUPED[mark].fullmatch, telling))
    table = np.empty((len(rows), len(rows[0][1])))
    for row, (line, cells) in zip(table, rows, strict=True):
        row[:] = [_number(cell, mark, groups, line) for cell in cells]
    return table


def _number(cell: str, mark: str, groups: bool, line: int) -> float:
    text, other = cell, "." if mark == "," else ","
    if other in text:
        text = text.replace(other, "") if groups and _GROUPED[mark].fullmatch(text) else "?"
    try:
        value = float(text.replace(",", ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        value = np.nan
    if not -np.inf < value < np.inf or "_" in cell:
        raise ProblemError(
            f"line {line} has {cell[:30]!r} where a finite real number should be. Correct it, and "
            "use one decimal mark throughout."
        )
    return value
