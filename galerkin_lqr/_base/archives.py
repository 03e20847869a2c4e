"""Reading NumPy files without pickles, and without trusting the sizes that they claim."""

import io
import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .arrays import Array

#: The most that is read of a member whose shape the caller does not know.
_MAX_BYTES = 64_000_000
_MAX_HEADER_BYTES = 2**14  # NumPy refuses a header of over 10,000, but only once it has read it.
_MAX_NUMBER_BYTES = 16  # a complex double


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of the .npy data in `file`."""
    start = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    version = npy.read_magic(start)
    reader = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(start)
    return shape, dtype


def member_headers(archive: zipfile.ZipFile) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    headers = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            with archive.open(name) as file:
                headers[name.removesuffix(".npy")] = read_header(file)
    return headers


def read_member(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """The array `name`. Raises ValueError from its header alone if it does not have `shape`.

    With no `shape`, or if it is not of numbers, it may take 64 MB at most.
    """
    info = archive.getinfo(f"{name}.npy")
    with archive.open(info) as file:
        found, dtype = read_header(file)
        if shape is not None and found != tuple(shape):
            raise ValueError(f"{name} has shape {found}, not {tuple(shape)}")
        size = math.prod(found) * dtype.itemsize
        limit = max(_MAX_BYTES, 0 if shape is None else math.prod(shape) * _MAX_NUMBER_BYTES)
        if size > limit:
            raise ValueError(f"{name} takes {size:,} bytes, over the limit of {limit:,}")
        if not size <= info.file_size <= size + _MAX_HEADER_BYTES:
            raise ValueError(f"{name} is not as long as its header says")
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
        file.read()  # Reaching the end makes zipfile verify the checksum.
    return array
