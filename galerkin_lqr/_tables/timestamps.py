"""From timestamps in the usual spellings to seconds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError

_CLOCK = re.compile(
    r"T?(?<!\d)(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?![\d:.])"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?:Z|UTC|GMT)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?\b)?",
    re.I,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", re.I)
_DATE = re.compile(
    r"\d+([-/.]) ?\d+\1 ?\d+|\d.*\b(" + "|".join(_MONTHS) + r")|^[a-z]+ \d+,? \d{4}", re.I
)
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T _]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_ZONE_NAME = re.compile(r" [A-Z]{3,5}$")
_DAY = 86400
_ADVICE = "Write the times as in 2024-03-25 14:30:00, or as numbers."


def is_timestamp(cell: str) -> bool:
    return bool(_CLOCK.search(cell) or _DATE.search(cell) or _COMPACT.match(cell))


def to_seconds(cells: Sequence[str], place: Callable[[int], str]) -> Array:
    """Since the first. `place` names the line of a cell, for a message.

    The order of day, month and year is one that suits every cell. If two such orders give other
    intervals, the dates are ambiguous.
    """

    def refusal(j: int, cause: str) -> ProblemError:
        return ProblemError(f"{place(j)} has {cells[j][:40]!r}, {cause}. {_ADVICE}")

    clocks, days = np.zeros(len(cells)), np.zeros(len(cells), int)
    dates: dict[str, int] = {}  # each date's text, and the first cell that has it
    zone = "".join(_ZONE_NAME.findall(cells[0]))  # It does not count while it stays the same.
    for j, cell in enumerate(cells):
        cell = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell.removesuffix(zone))
        if clock := _CLOCK.search(cell):
            clocks[j] = _time_of_day(clock)
            cell = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,")
            if not (cell or clock["second"] or clock["half"]):
                raise refusal(j, "which may be hours and minutes, or minutes and seconds")
        days[j] = dates.setdefault(cell, j)
    if list(dates) == [""]:
        return clocks - clocks[0]

    readings = {order: np.zeros(len(cells)) for order in _orders(next(iter(dates)))}
    for text, j in dates.items():
        for order in list(readings):
            if (day := _day_number(text, order)) is None:
                del readings[order]
            else:
                readings[order][j] = day
        if not readings:
            raise refusal(j, "which is no date, or is not written as the others are")
    first, *others = (numbers[days] - numbers[0] for numbers in readings.values())
    for other in others:
        if (differs := first != other).any():
            raise refusal(
                int(differs.argmax()), "an ambiguous date: day and month may be either way"
            )
    return np.asarray(_DAY * first + (clocks - clocks[0]))


def _time_of_day(clock: re.Match[str]) -> float:
    """In seconds, and in universal time if there is a zone."""
    hour, minute, second, half, sign, zone, zone_minute = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    ahead = int(f"{sign}1") * (60 * int(zone) + int(zone_minute or 0)) if sign else 0
    return 60 * (60 * hours + int(minute) - ahead) + float((second or "0").replace(",", "."))


def _orders(text: str) -> tuple[str, ...]:
    """Those in which a date that looks like this is written anywhere."""
    if re.match(r"\d{4}", text):
        return ("ymd",)
    if re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text):
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if re.fullmatch(r"\d\d-\d\d-\d\d", text) else ("dmy", "mdy")


def _day_number(text: str, order: str) -> int | None:
    fields = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", text).lower())
    with suppress(ValueError, OverflowError):
        named = dict(zip(order, fields, strict=True))
        month = int(named["m"]) if named["m"].isdigit() else _MONTHS.index(named["m"][:3]) + 1
        year = int(named["y"]) + 2000 * (len(named["y"]) == 2)
        return date(year, month, int(named["d"])).toordinal()
    return None
