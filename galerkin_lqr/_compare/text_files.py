"""A table of numbers from a text file, as spreadsheets, MATLAB and people save them.

Whatever could be a value, or a factor on the values, is read or refused. The rest is left out,
and if it has a digit in it, it is listed in `Table.passed_over`.
"""

import re
from typing import NamedTuple

from .._base.arrays import Array
from .._base.errors import ProblemError
from . import text_cells as text
from .text_cells import Row

Line = tuple[int, str]  # its number and its text

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A)|>>)")
# MATLAB and Octave print a common factor first, and a wide matrix in blocks of columns.
_FACTOR = re.compile(r"\s*(\d+(?:\.\d*)?e[-+]?\d+)\s*\*\s*", re.I)
_BLOCK = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) (\d+))?:?\s*")
# Any other way to say that the values are scaled: 1e-3, 10^3, (x 1000), "divided by 20".
_SCALED = re.compile(
    r"\b1(\.0*)?e[-+]?\d|10\s*(\^|\*\*|[−²³⁴-⁹])|(?<!\d)(?<!\d )([×*]|\bx |[(\[]x)\s*(10|0[.,]0*1)"
    r"|\b(scale|factor|multipl|divid|times\b|units of)\D{0,15}\d",
    re.I,
)
_SENTENCE = 3  # words, from which a line is a title and not a value with a remark
# Two cells that are the halves of one number, such as 0,2667.
_CUT_AT_COMMA = re.compile(r"(^|,)-?\d{1,2},\d{3,}(e[-+]?\d+)?(,|$)", re.I)


class Table(NamedTuple):
    values: Array
    header: list[str] | None
    passed_over: list[str]


def read_table(data: bytes) -> Table:
    content = text.decoded(data)
    if content.count("# name:") > 1 or re.search(r"^# type: (?!(float )?matrix)", content, re.M):
        raise ProblemError("it is in Octave's text format. Save it with save('-v7', ...).")
    # A line of "" alone is not blank: it is how CSV writes a column's missing value.
    numbered = enumerate(content.splitlines(), 1)
    lines = [(i, line) for i, line in numbered if line.strip(' \t,;|"') or line == '""']
    delimiter = text.find_delimiter([line for _, line in lines if not _COMMENT.match(line)])
    titles, body, factor = _parts(lines, delimiter)
    # The header is the last line above the numbers, unless a row of units lies between.
    above = [text.split(line.lstrip("#% "), delimiter) for _, line in titles[-2:]]
    has_units = len(above) == 2 and _is_units_row(*above)
    header = above[0 if has_units else -1] if above else []
    _check_titles([x for x in titles if not _COMMENT.match(x[1])], delimiter, has_units)
    rows = _rows(body, delimiter)
    if len(rows) == 1 and len(header) != len(rows[0][1]):
        _check_lone_row(*body[-1], delimiter)
    header, rows, passed_over = _without_labels(header, rows)
    if delimiter == "," and not header and all(_CUT_AT_COMMA.search(line) for _, line in body):
        raise ProblemError(
            f"line {rows[0][0]} seems to have commas both in and between its numbers. "
            "Write them with decimal points."
        )
    values = text.to_numbers(rows)
    left_out = {*titles[: -1 if header else None], *(x for x in lines if _COMMENT.match(x[1]))}
    passed_over += [f"line {i}" for i, line in sorted(left_out) if re.search(r"\d", line)]
    if values.shape[1] == 1:  # Here a blank line may be a missing value.
        filled = {i for i, _ in lines}
        passed_over += [f"blank line {i + 1}" for i, _ in rows[:-1] if i + 1 not in filled]
    return Table(factor * values, header or None, passed_over)


def _parts(lines: list[Line], delimiter: str) -> tuple[list[Line], list[Line], float]:
    """The lines above the numbers, those from there on without comments, and the common factor."""
    for start, (_, line) in enumerate(lines):
        factor = _FACTOR.fullmatch(line)
        begins = factor or _BLOCK.fullmatch(line) or text.is_data(text.split(line, delimiter))
        if begins and not _COMMENT.match(line):
            body = [x for x in lines[start + bool(factor) :] if not _COMMENT.match(x[1])]
            cells = [text.split(line, delimiter) for _, line in lines[start - 1 : start + 1]]
            if body and not (start and _is_units_row(*cells)):
                return lines[:start], body, float(factor[1]) if factor else 1.0
    raise ProblemError("it holds no rows of numbers. Give a table of numbers.")


def _is_units_row(header: list[str], cells: list[str]) -> bool:
    """Such as "m, 1/s" or "-, -" under "x, gain"."""
    others = [cell for cell in cells if cell != "-" and not re.match(r"1/\D", cell)]
    is_plain = not any(text.is_value(cell) or text.holds_number(cell) for cell in others)
    is_under_x = len(header) == len(cells) > 1 and any(map(text.names_position, header))
    return is_under_x and is_plain and not any(map(text.names_position, cells))


def _check_titles(titles: list[Line], delimiter: str, has_units: bool) -> None:
    """Refuse a line above the numbers that may be a damaged row of them, or may scale them."""
    for number, line in titles:
        cells = text.split(line, delimiter)
        words = len(re.findall(r"[^\W\d_]{2,}", line))
        if has_units or (number != titles[-1][0] and not re.search(r"\d", titles[-1][1])):
            doubtful = False  # A header stands between it and the numbers.
        elif not any(cells):
            raise ProblemError(f"line {number} is an empty cell. Fill it in or remove the line.")
        elif delimiter != " " and any(map(text.is_value, cells)):
            doubtful = True
        elif words >= _SENTENCE or any(map(text.names_position, cells)):
            doubtful = False
        else:  # "N = 20" and "20 cells" are titles; "K = 0.25" and "25x" are not.
            fraction = text.FRACTION.search(line)
            doubtful = bool(fraction) or (not words and text.holds_number(line))
        if doubtful or _SCALED.search(line):
            raise ProblemError(
                f"line {number}, {line.strip()[:40]!r}, mixes text and numbers, and may be a value "
                "or a factor. Correct it or apply it; if it is only a title, put # in front."
            )


def _rows(body: list[Line], delimiter: str) -> list[Row]:
    """Rows of one length. MATLAB's blocks of columns are put side by side."""
    blocks: list[list[Row]] = []
    done = columns = 0  # the columns that the blocks have announced: in all, and in the last
    for number, line in body:
        block, cells = _BLOCK.fullmatch(line), text.split(line, delimiter)
        if block and int(block[1]) == done + 1 and (done or not blocks):
            columns = int(block[2] or block[1]) - done
            done += columns
            blocks.append([])
        elif block or not any(map(text.is_value, cells)):
            raise ProblemError(
                f"line {number}, {line.strip()[:40]!r}, is text among the numbers. "
                "Correct it or remove it."
            )
        elif done and len(cells) != columns:
            raise ProblemError(f"line {number} has {len(cells)} value(s) for {columns} columns.")
        else:
            blocks = blocks or [[]]
            blocks[-1].append((number, cells))
    if not blocks[0] or any(len(block) != len(blocks[0]) for block in blocks):
        raise ProblemError("its blocks of columns differ in their rows. Copy the whole matrix.")
    return [
        (parts[0][0], [cell for _, cells in parts for cell in cells])
        for parts in zip(*blocks, strict=True)
    ]


def _check_lone_row(number: int, line: str, delimiter: str) -> None:
    """No other row tells its length, and one value less would just be read as another grid."""
    padded = delimiter == "\t" and line.startswith(" ")  # by MATLAB's save -ascii -tabs
    if delimiter != " " and not padded and line.rstrip(' "').endswith(delimiter):
        raise ProblemError(
            f"line {number} ends in {delimiter!r}, so its last value may be missing. "
            f"Fill it in, or remove the {delimiter!r}."
        )


def _without_labels(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row], list[str]]:
    """Drop margins, columns of text, and the row and column numbers that pandas adds."""
    passed_over = []
    line, top = rows[0]
    if len(rows) > 1 and len(header) != len(top) and _counts(top if top[0] else top[1:]):
        if top[0] and len(top) <= 2 and all(len(cells[0]) > 2 for _, cells in rows[2:]):
            raise ProblemError(
                f"line {line} is a lone {', '.join(top)}, which may be how pandas names columns. "
                f"Remove it, or write {top[0]}.0 if it is a value."
            )
        if not top[0] or len(top) > 2:
            header, rows, passed_over = top, rows[1:], [f"the column numbers on line {line}"]
    last, width = rows[-1][0], len(rows[-1][1])
    for line, cells in rows:
        if len(cells) != width:
            raise ProblemError(
                f"line {line} has {len(cells)} value(s), but line {last} has {width}. "
                "Keep one table in the file, with no cell left empty."
            )
    if len(header) > width > 0 and any(map(text.names_position, header)):
        raise ProblemError(f"the column {header[-1]!r} has no values. Fill it in or remove it.")
    header = header if len(header) == width else []

    kept: list[int] = []
    for j, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        name = header[j].lower() if header else None
        is_index = not kept and name in ("", "index", "unnamed: 0") and _counts(list(column))
        is_margin = not any(column) and (name == "" or (not kept and len(rows) > 1))
        # In a lone row, only a word in front can be told from a damaged number.
        is_text = (len(rows) > 1 or not kept) and _is_text(column)
        if is_index or is_text:
            passed_over.append(f"column {j + 1} ({column[0][:20]!r})")
        elif not is_margin:
            kept.append(j)
    header = [header[j] for j in kept] if header else []
    return header, [(line, [cells[j] for j in kept]) for line, cells in rows], passed_over


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _is_text(column: tuple[str, ...]) -> bool:
    has_words = (cell and not text.is_value(cell) for cell in column)
    return not any(map(text.holds_number, column)) and any(has_words)
