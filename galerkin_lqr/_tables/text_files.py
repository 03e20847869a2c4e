"""A table of numbers from a text file, as programs, spreadsheets and people save them.

What may be a row of values, or a factor on them, is read or refused. Titles and labels are left
out, and listed in `Table.passed_over`. Nothing here knows what the numbers mean.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._base.arrays import Array
from .._base.errors import ProblemError
from . import text_cells as text
from .text_cells import Row

Line = tuple[int, str]  # its number and its text

#: What pandas and R call a column of row numbers.
INDEX = re.compile(r"|index|level_0|unnamed: 0(\.\d+)?", re.I)
EMPTY = ' \t,;|"'  # all that a row of empty cells has
_NO_NAME = re.compile(r"(?!)")
COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A)|>>)")
_NOT_A_MATRIX = re.compile(r"^# name: .*\s+# type: (?!(global )?(float )?matrix)", re.M)
# MATLAB and Octave print a common factor first, and a wide matrix in blocks of columns.
_FACTOR = re.compile(r"\s*(\d+(?:\.\d*)?e[-+]?\d+)\s*\*\s*", re.I)
_BLOCK = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) (\d+))?:?\s*")
# Any other way to say that the values are scaled: (x 1000), / 1e-3, "in 10^3", "divided by 20".
_SCALED = re.compile(
    r"(^|[,;/(\[]|\bin)\s*(1(\.0*)?e[-+]?\d|10\s*(\^|\*\*|[−²³⁴-⁹]))"
    r"|(?<!\d)(?<!\d )([×*]|\bx |[(\[]x)\s*(10|0[.,]0*1|1(\.0*)?e)"
    r"|(^\W*factor|\b(scal(e|ed|ing)|multipl(y|ied|ier)|divided?|times|units of|(a|common) factor))"
    r"(\W|factor|by|of|with|all|values)*(?!1(\.0*)?(?![\w.^]|,\d))\d",
    re.I,
)
_SETTING = re.compile(r"\b(?!scal|factor|multipl|unit)\w+\s*[=:]\s*\S+", re.I)  # R = 1e-3
_SENTENCE = 3  # words, from which a line is a title and not a value with a remark
# Two cells that are the halves of one number, such as 0,2667.
_CUT_AT_COMMA = re.compile(r"(^|,)-?\d{1,2},\d{3,}(e[-+]?\d+)?(,|$)", re.I)


class Table(NamedTuple):
    values: Array
    header: list[str] | None
    passed_over: list[str]


def read_table(
    data: bytes, axis: re.Pattern[str] = _NO_NAME, quantity: re.Pattern[str] = _NO_NAME
) -> Table:
    """`axis` matches the heading of the independent variable, and so tells a header from a title.

    `quantity` matches a name of the values themselves: "name = 0.5" is then no title.
    """
    content = text.decoded(data)
    if content.count("# name:") > 1 or _NOT_A_MATRIX.search(content):
        raise ProblemError("it is in Octave's text format. Save it with save('-v7', ...).")
    numbered = list(enumerate(content.splitlines(), 1))
    lines = [(i, line) for i, line in numbered if line.strip(EMPTY)]
    delimiter = text.find_delimiter([line for _, line in lines if not COMMENT.match(line)], axis)
    titles, body, factor = _parts(lines, delimiter)
    rows = _rows(body, delimiter)
    visible = [(i, line) for i, line in titles if not COMMENT.match(line)]
    _check_titles(visible, len(rows[-1][1]), delimiter, axis, quantity)
    header_line, header = _header(titles, delimiter, axis)
    passed_over = []
    if _numbers_the_columns(rows, header):
        (line, header), *rows = rows
        header_line, passed_over = 0, [f"the column numbers on line {line}"]
    passed_over += _check_lengths(header, rows, body[-1][1], delimiter, axis)
    header, rows, labels = _without_labels(header, rows, body[-1][1], bool(visible or passed_over))
    if delimiter == "," and not header and all(_CUT_AT_COMMA.search(line) for _, line in body):
        raise ProblemError(
            f"line {rows[0][0]} seems to have commas both in and between its numbers. "
            "Write them with decimal points."
        )
    values = factor * text.to_numbers(rows)

    comments = [(i, line) for i, line in lines if COMMENT.match(line) and re.search(r"\d", line)]
    has_axis = any(map(axis.match, header))
    is_read = header and all(text.is_name(name) if name else has_axis for name in header)
    skipped = [i for i, _ in sorted(visible + comments) if i != header_line or not is_read]
    passed_over += [f"line {i}" for i in skipped] + _gaps(numbered, rows, bool(titles))
    return Table(values, header or None, labels + passed_over)


def _parts(lines: list[Line], delimiter: str) -> tuple[list[Line], list[Line], float]:
    """The lines above the numbers, those from there on without comments, and the common factor."""
    for start, (_, line) in enumerate(lines):
        factor = _FACTOR.fullmatch(line)
        begins = factor or _BLOCK.fullmatch(line) or text.is_data(text.split(line, delimiter))
        if begins and not COMMENT.match(line):
            body = [x for x in lines[start + bool(factor) :] if not COMMENT.match(x[1])]
            if body:
                return lines[:start], body, float(factor[1]) if factor else 1.0
    raise ProblemError("it holds no rows of numbers. Give a table of numbers.")


def _rows(body: list[Line], delimiter: str) -> list[Row]:
    """The cells of each row. MATLAB's blocks of columns are put side by side."""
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


def _check_titles(
    titles: list[Line], width: int, delimiter: str, axis: re.Pattern[str], quantity: re.Pattern[str]
) -> None:
    """Refuse a line above the numbers that may scale them, or be a damaged first row of them."""
    # A value with a remark: "about 0.25", "0.25 m", "K = 0.25".
    remarked = rf"\W*(about|approx|ca|(?:{quantity.pattern})\s*[=:])?\W*{text.DECIMAL.pattern}"
    for number, line in titles:
        cells = text.split(line, delimiter)
        is_sentence = len(re.findall(r"[^\W\d_]{2,}", line)) >= _SENTENCE
        is_prose = delimiter == " " and (is_sentence or "=" in line)
        is_row = len(cells) == width and not is_prose and any(map(text.DECIMAL.fullmatch, cells))
        is_row |= len(cells) == width == 1 and text.is_damaged(cells[0])
        if re.match(remarked, line) and not is_sentence:
            is_row |= len(text.DECIMAL.findall(" ".join(cells))) == width
        may_be_row = number == titles[-1][0] and not any(map(axis.match, cells))
        if (may_be_row and is_row) or _SCALED.search(_SETTING.sub("", line)):
            raise ProblemError(
                f"line {number}, {line.strip()[:40]!r}, mixes text and numbers, and may be a value "
                "or a factor. Correct it or apply it; if it is only a title, put # in front."
            )


def _header(titles: list[Line], delimiter: str, axis: re.Pattern[str]) -> Row:
    """The last line above the numbers, unless that is a row of units under the header."""
    above = [(i, text.split(line.lstrip("#% "), delimiter)) for i, line in titles[-2:]]
    with_axis = [row for row in above if any(map(axis.match, row[1]))]
    if with_axis and len(with_axis[-1][1]) == len(above[-1][1]) > 1:
        return with_axis[-1]
    return above[-1] if above else (0, [])


def _numbers_the_columns(rows: list[Row], header: list[str]) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes for columns with no names."""
    line, top = rows[0]
    if len(rows) == 1 or len(header) == len(top) or not _counts(top if top[0] else top[1:]):
        return False
    whole = {cells[0].lstrip("-").isdigit() for _, cells in rows[1:]}
    if not top[0] or len(top) > 2 or len(top) == len(rows[1][1]) - 1:
        return True
    if len(top) == 1 and True not in whole:
        raise ProblemError(
            f"line {line} is a lone {top[0]}, which may be how pandas names a column. "
            f"Remove it, or write {top[0]}.0 if it is a value."
        )
    # pandas never mixes 1 with 0.5 in a column, so under such a mix "0, 1" is a pair of values.
    return len(top) == 2 and len(whole) == 1


def _check_lengths(
    header: list[str], rows: list[Row], last_line: str, delimiter: str, axis: re.Pattern[str]
) -> list[str]:
    """Refuse rows with values missing. A delimiter at the end of each may be that, and is noted."""
    last, width = rows[-1][0], len(rows[-1][1])
    for line, cells in rows:
        if len(cells) != width:
            raise ProblemError(
                f"line {line} has {len(cells)} value(s), but line {last} has {width}. "
                "Keep one table in the file, with no cell left empty."
            )
    is_open = len(rows) < width and delimiter != " " and last_line.rstrip(' "').endswith(delimiter)
    has_axis = any(map(axis.match, header[: 1 if delimiter == " " else None]))
    if len(header) > width and (has_axis or is_open):
        raise ProblemError(f"the column {header[-1]!r} has no values. Fill it in or remove it.")
    return [f"the {delimiter!r} that ends line {last}"] if is_open else []


def _without_labels(
    header: list[str], rows: list[Row], last_line: str, has_heading: bool
) -> tuple[list[str], list[Row], list[str]]:
    """Drop margins, columns of text and row numbers. Any other index stays, with the name ""."""
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    is_whole = [all(map(str.isdigit, column)) for column in columns]
    # Row names get no heading from R or pandas. R puts them in quotes, unless told otherwise.
    is_short = has_heading and len(header) == len(columns) - 1 and "=" not in header
    is_quoted = last_line.lstrip().startswith('"') and not last_line.rstrip().endswith('"')
    is_index = is_whole[0] and not all(is_whole) and len(set(columns[0])) == len(rows)
    may_be_values = is_short and is_index and not is_quoted
    if is_short and (is_index or _is_text(columns[0])):
        header = ["", *header]
    elif len(header) != len(columns):
        header = [""] + ["V"] * (len(columns) - 1) if is_index and is_quoted else []

    kept: list[int] = []
    passed_over = []
    for j, column in enumerate(columns):
        name = header[j] if header else None
        is_index = name is not None and INDEX.fullmatch(name) is not None and _counts(column)
        is_margin = not any(column) and (name == "" or (not kept and not name and len(rows) > 1))
        is_blank = len(rows) > 2 and all(map(text.is_blank, column))
        # In a lone row, only a word in front can be told from a damaged number.
        is_text = (len(rows) > 1 or not kept) and _is_text(column)
        if is_margin or is_blank or is_text or (is_index and not kept and not may_be_values):
            passed_over.append(f"column {j + 1} ({column[0][:20]!r})")
        else:
            kept.append(j)
    header = [header[j] for j in kept] if header else []
    return header, [(line, [cells[j] for j in kept]) for line, cells in rows], passed_over


def _gaps(lines: list[Line], rows: list[Row], has_title: bool) -> list[str]:
    """The rows of empty cells, and the blank lines that may be a lone column's missing values."""
    first, last, is_column = rows[0][0], rows[-1][0], len(rows[0][1]) == 1
    gaps = []
    for number, line in lines:
        if is_column and line == '""' and (number > first or not has_title):  # as CSV writes NaN
            raise ProblemError(f"line {number} is an empty cell. Fill it in or remove the line.")
        if not line.strip(EMPTY) and (line.strip(" ") or (is_column and first < number < last)):
            gaps.append(f"blank line {number}")
    return gaps


def _counts(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _is_text(column: Sequence[str]) -> bool:
    if any(map(text.holds_number, column)) or all(map(text.is_damaged, column)):
        return False
    return any(not text.is_value(cell) and not text.is_blank(cell) for cell in column)
