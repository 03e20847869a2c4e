"""The head of an exported file, and numbers and users' names as text in code."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from ... import __version__
from ..._base.arrays import Array
from ..._control.controller import DesignRecord, summary_of
from .tables import PRECISIONS, Tables

_WIDTH = 88  # of a line of prose or of numbers, without its indent
_LONGEST_NAME = 40  # characters of a user's name that go into an identifier


def head(name: str, tables: Tables, record: DesignRecord | None, rounding: str) -> list[str]:
    """What the code is for, its signals and its margins. The lines are safe inside a comment."""
    law, values, limits = tables.law, tables.values, tables.limits
    lines = prose(
        f"{name}: a sampled controller of order {law.order} in {tables.precision} precision, "
        f"written by galerkin-lqr {__version__}. Run it once every {law.dt:g} units of the model's "
        "time, and hold the controls in between. A sample is the mean of its sensor's reading over "
        "the last period. All values are absolute, in the model's units."
    )
    groups = {"samples": law.sensors, "setpoints": law.held, "controls": law.controls}
    for group, names in groups.items():
        lines += ["", group] * bool(names)
        for j, signal in enumerate(names):
            facts = [f"steady at {values[f'STEADY_{group.upper()}'][j]:.7g}"]
            if group == "controls":
                bounds = {"at least": limits.low, "at most": limits.high, "rate up to": limits.rate}
                facts += [f"{k} {v[j]:.7g}" for k, v in bounds.items() if np.isfinite(v[j])]
            lines.append(f'  [{j}] "{signal}": {", ".join(facts)}')
    entries = summary_of(record) if record else {}
    entries.setdefault("gain margin", "not known here; gl.assess gives the margins on a plant")
    entries["rounding"] = rounding
    lines += ["", *(f"{label}: {text}" for label, text in entries.items() if text)]
    return [_inert(line.replace("°", " degrees")) for line in lines]


def prose(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH)


def _inert(line: str) -> str:
    """No line break, end of a comment, trigraph or pragma is left; each is spelled as its code."""

    def spelled(character: str) -> str:
        return f"<U+{ord(character):04X}>"

    line = "".join(c if c.isprintable() else spelled(c) for c in line)
    return re.sub(r"[*\\{}]|(?<=\?)\?|(?<=/)/", lambda match: spelled(match[0]), line)


def identifiers(names: Sequence[str]) -> list[str]:
    """Distinct words of ASCII capitals, digits and underscores."""
    words: list[str] = []
    for j, name in enumerate(names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().upper()
        word = "_".join(re.findall(r"[A-Z0-9]+", plain[:_LONGEST_NAME])) or str(j)
        while word in words:
            word += f"_{j}"
        words.append(word)
    return words


def number(value: float, precision: str) -> str:
    """The shortest digits that give it back, with a decimal point, as both languages need."""
    typed = PRECISIONS[precision](value + 0.0)
    if value == 0 or 1e-4 <= abs(value) < 1e9:
        return np.format_float_positional(typed, trim="0")
    return np.format_float_scientific(typed, trim="0").upper()


def rows(table: Array, literal: Callable[[float], str], brackets: str = "") -> list[str]:
    """The entries with commas between them. A row starts a line, and may have `brackets`."""
    opening, closing = brackets[:1], brackets[1:]
    texts = [
        opening + ", ".join(map(literal, row)) + closing for row in np.atleast_2d(table).tolist()
    ]
    texts = [text + "," for text in texts[:-1]] + texts[-1:]
    indent = " " * len(opening)
    return [
        line
        for text in texts
        for line in textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    ]
