"""Arrays out of .mat, .npz, .npy and text files. The kind of file is told by its content."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.archives import member_headers, read_header, read_member
from .._base.errors import ProblemError
from .text_files import read_table

MAX_ENTRIES = 8000**2
_MAX_TEXT_BYTES = 300_000_000


@dataclass(frozen=True, eq=False)
class Contents:
    """The numeric variables of a file, which are read only when asked for."""

    shapes: dict[str, tuple[int, ...]]
    _read: Callable[[str], Any]
    header: list[str] | None = None

    @classmethod
    def of(cls, array: Any, header: list[str] | None = None) -> "Contents":
        """One array with no name."""
        return cls({"": array.shape}, lambda _: array, header)

    def read(self, name: str) -> Any:
        if math.prod(self.shapes[name]) > MAX_ENTRIES:
            raise ProblemError(
                f"{name or 'the matrix'} has shape {self.shapes[name]}, over the limit of "
                f"{MAX_ENTRIES:,} entries. Compare the gain K instead of P, or a coarser grid."
            )
        return self._read(name)


def contents(path: Path, file: IO[bytes]) -> Contents:
    start = file.read(520)
    file.seek(0)
    if start.startswith(b"MATLAB 7.3") or b"\x89HDF" in (start[:4], start[512:516]):
        raise ProblemError(
            "it is a MATLAB v7.3 (HDF5) file. Save it again with save('name.mat', 'K', '-v7')."
        )
    if start.startswith(b"\x93NUMPY"):
        shape, dtype = read_header(file)
        if dtype.kind not in "biufc":
            raise ProblemError(
                "it holds objects or text, which are never loaded. Save plain numbers."
            )
        return Contents({"": shape}, lambda _: np.load(path, allow_pickle=False))
    if start.startswith(b"PK\x03\x04"):
        return _archive(zipfile.ZipFile(file))
    if start[126:128] in (b"IM", b"MI") and b"\0" in start[124:126] or _is_mat_4(path, start):
        return _matlab(file)
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise ProblemError(
            f"it is a text file of over {_MAX_TEXT_BYTES // 10**6} MB. Save it as .mat or .npy, or "
            "compare the gain K instead of P."
        )
    return Contents.of(*read_table(file.read()))


def _is_mat_4(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".mat" and start[:4].count(0) >= 2 and b"\0\0" in start[:12]


def _archive(archive: zipfile.ZipFile) -> Contents:
    headers = member_headers(archive)
    if not headers:
        raise ProblemError("it is a spreadsheet or some other zip file. Save the table as CSV.")
    shapes = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
    if {"format", "shape", "data"} <= set(headers):  # from scipy.sparse.save_npz
        from scipy import sparse

        parts = Contents(shapes, lambda name: read_member(archive, name, shapes[name]))
        if max(map(math.prod, shapes.values())) > MAX_ENTRIES:
            parts.read(max(shapes, key=lambda name: math.prod(shapes[name])))
        return Contents(
            {"": tuple(parts.read("shape").tolist())}, lambda _: sparse.load_npz(archive.filename)
        )
    return Contents(shapes, lambda name: read_member(archive, name, shapes[name]))


def _matlab(file: IO[bytes]) -> Contents:
    from scipy.io import loadmat, whosmat

    numeric = ("double", "single", "sparse", "int", "uint")
    shapes = {name: shape for name, shape, kind in whosmat(file) if kind.startswith(numeric)}
    return Contents(shapes, lambda name: loadmat(file, variable_names=[name])[name])
