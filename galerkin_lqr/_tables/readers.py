"""Arrays out of .mat, .npz, .npy and text files. The kind of file is told by its content."""

import math
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base import checks
from .._base.archives import member_headers, read_header, read_member
from .._base.arrays import Array
from .._base.errors import ProblemError
from . import matlab
from .matlab import Variable
from .text_files import read_table

MAX_ENTRIES = 8000**2
MAX_TEXT_BYTES = 300_000_000
#: The heading of a column of positions: x, "x (m)", "Position [km]".
POSITION = re.compile(r"\s*(x|position)\s*($|[(\[/])", re.I)
_GAIN = re.compile(r"K\w*|[Gg]ain|ans")


@dataclass(frozen=True, eq=False)
class Contents:
    """The numeric variables of a file. A lone array has the name ""."""

    variables: dict[str, Variable]
    header: list[str] | None = None
    #: What the reader left out, for the report.
    passed_over: Sequence[str] = ()

    @classmethod
    def of(
        cls, array: Any, header: list[str] | None = None, passed_over: Sequence[str] = ()
    ) -> "Contents":
        return cls({"": Variable(array.shape, lambda: array)}, header, passed_over)

    def read(self, name: str) -> Array:
        shape, read = self.variables[name]
        _refuse_oversize(name or "the matrix", shape)
        values = read()
        if hasattr(values, "check_format"):  # SciPy trusts the indices of a sparse matrix.
            values.check_format()
        return checks.numbers(name or "the matrix", values)


def _refuse_oversize(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise ProblemError(
            f"{name} has shape {shape}, over the limit of {MAX_ENTRIES:,} entries. "
            "Compare the gain K instead of P, or a coarser grid."
        )


def contents(path: Path, file: IO[bytes]) -> Contents:
    start = file.read(520)
    file.seek(0)
    if start.startswith(b"MATLAB 7.3") or b"\x89HDF" in (start[:4], start[512:516]):
        return Contents(dict(matlab.version_7_3(file)))
    if start.startswith(b"\x93NUMPY"):
        shape, dtype = read_header(file)
        if dtype.kind not in "iufc":
            raise ProblemError(
                "it holds objects, text or booleans, which are never loaded. Save plain numbers."
            )
        return Contents({"": Variable(shape, partial(np.load, path, allow_pickle=False))})
    if start.startswith(b"PK\x03\x04"):
        return _archive(path, zipfile.ZipFile(file))
    if start[126:128] in (b"IM", b"MI") and b"\0" in start[124:126]:
        return Contents(dict(matlab.version_5(file)))
    # Version 4 has no mark of its own, but starts with five small 32-bit integers.
    if path.suffix.lower() == ".mat" and start[:4].count(0) >= 2 and b"\0\0" in start[:12]:
        return Contents(dict(matlab.version_4(file)))
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ProblemError(
            f"it is a text file of over {MAX_TEXT_BYTES // 10**6} MB. Save it as .mat or .npy, or "
            "compare the gain K instead of P."
        )
    return Contents.of(*read_table(file.read(), POSITION, _GAIN))


def _archive(path: Path, archive: zipfile.ZipFile) -> Contents:
    headers = member_headers(archive)
    if not headers:
        raise ProblemError("it is a spreadsheet or some other zip file. Save the table as CSV.")
    if {"format", "shape", "data"} <= set(headers):  # from scipy.sparse.save_npz
        from scipy.sparse import load_npz

        for name, (shape, _) in headers.items():
            _refuse_oversize(name, shape)
        shape = tuple(read_member(archive, "shape").tolist())
        return Contents({"": Variable(shape, partial(load_npz, path))})
    return Contents(
        {
            name: Variable(shape, partial(read_member, archive, name, shape))
            for name, (shape, dtype) in headers.items()
            if dtype.kind in "iufc"
        },
        passed_over=[name for name, (_, dtype) in headers.items() if dtype.kind in "OVb"],
    )
