"""From a controller to its source files."""

import re
from pathlib import Path

from ..._base.errors import ProblemError
from ..._control.controller import Controller, design_record_of, running_law, steady_of
from ..._control.limits import Limits
from . import text
from .c_source import c_files
from .rounding import checked_rounding
from .structured_text import function_block
from .tables import Tables

#: What both languages take. Structured Text allows no underscore at the end, or beside another.
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


def source_files(
    controller: Controller, target: Path, limits: Limits, precision: str
) -> dict[Path, bytes]:
    name, record = target.stem, design_record_of(controller)
    if not _IDENTIFIER.fullmatch(name):
        words = re.findall("[A-Za-z0-9]+", name)
        better = "_".join(words if words and words[0][0].isalpha() else ["plant", *words])
        raise ProblemError(
            f"path is {target.name!r}, but the file's name also names the code in it. Start it "
            "with a letter, and use ASCII letters, digits and single underscores, as in "
            f"{better}{target.suffix}."
        )
    tables = Tables.of(running_law(controller), steady_of(controller), limits, precision)
    rounding = checked_rounding(tables, record) if precision == "single" else ""
    head = text.head(name, tables, record, rounding)
    if target.suffix.lower() == ".st":
        return {target: function_block(name, tables, head).encode()}
    files = c_files(name, tables, head).items()
    return {
        target if end == ".c" else target.with_name(name + end): code.encode()
        for end, code in files
    }
