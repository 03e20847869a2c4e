"""Writing a .mat file whose names arrive whole.

SciPy stores text as UTF-8 under a count of characters, which Octave takes for a count of bytes.
So the lists of names are appended here in UTF-16, as MATLAB stores text that is not ASCII.
"""

import struct
import sys
from collections.abc import Mapping, Sequence
from typing import IO, Any

# The data types and array classes of the Level 5 format.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4
_ALIGNMENT = 8  # bytes


def write_mat(
    file: IO[bytes], arrays: Mapping[str, Any], names: Mapping[str, Sequence[str]]
) -> None:
    """Vectors become columns, and each list of `names` a cell array."""
    from scipy.io import savemat

    savemat(file, arrays, oned_as="column")
    for key, texts in names.items():
        shape = (len(texts), 1 if texts else 0)
        file.write(_array(_CELL, shape, key, b"".join(map(_text, texts))))


def _text(text: str) -> bytes:
    # SciPy cannot read the surrogate pairs that UTF-16 needs for emoji.
    kind, bits = (_UTF32, 32) if any(ord(letter) > 0xFFFF for letter in text) else (_UTF16, 16)
    data = text.encode(f"utf-{bits}-{sys.byteorder[0]}e")  # SciPy's header has the native order.
    return _array(_CHAR, (1, len(text)), "", _element(kind, data))


def _array(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    dimensions = _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % _ALIGNMENT)
