"""The numeric arrays in a MATLAB workspace, named as in MATLAB: K, design.K, runs(2).K, gains{3}.

Objects, function handles, text and logical arrays hold no gain that can be read, and are left out.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import IO, Any, NamedTuple

import numpy as np

from .._base.errors import ProblemError

_NUMERIC = ("double", "single", "sparse", "int", "uint")  # the beginnings of the classes' names
_FILE_HEADER = 128  # bytes
_VARIABLE_HEADER = 4096  # bytes that hold a variable's name and shape, even when compressed
_COMPRESSED = 15  # miCOMPRESSED
_OBJECT = 17  # mxOPAQUE_CLASS
_MAX_STRUCT_BYTES = 600_000_000  # SciPy can only read a struct or a cell array whole.
#: Stands for the shape of one that is larger, or that SciPy fails on.
UNOPENED = (-1,)


class Variable(NamedTuple):
    """An array that is read only when asked for."""

    shape: tuple[int, ...]
    read: Callable[[], Any]


Listing = Iterator[tuple[str, Variable]]


def version_4(file: IO[bytes]) -> Listing:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    for name, shape, kind in whosmat(file):
        if kind.startswith(_NUMERIC):
            yield name, Variable(shape, partial(read, name))


def version_5(file: IO[bytes]) -> Listing:
    """Also v6 and v7. SciPy gets one variable at a time, since an object stops its listing."""
    from scipy.io import loadmat, whosmat

    header = file.read(_FILE_HEADER)

    def alone(start: int, size: int) -> io.BytesIO:
        file.seek(start)
        return io.BytesIO(header + file.read(size))

    @lru_cache(maxsize=1)
    def arrays(name: str, start: int, size: int) -> dict[str, Any]:
        found = dict(_nested(name, loadmat(alone(start, size))[name]))
        if any(array.dtype == np.uint8 and array.size > 1 for array in found.values()):
            # Only mat_dtype tells logical arrays from small numbers, but it spoils complex ones.
            with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                typed = dict(_nested(name, loadmat(alone(start, size), mat_dtype=True)[name]))
            return {key: found[key] for key in typed}
        return found

    def read(place: tuple[str, int, int], name: str) -> Any:
        return arrays(*place)[name]

    for start, size, unpacked in _extents(file, "<" if header.endswith(b"IM") else ">"):
        [(name, shape, kind)] = whosmat(alone(start, min(size, _VARIABLE_HEADER)))
        place = (name, start, size)
        if kind in ("struct", "cell"):
            try:
                if unpacked > _MAX_STRUCT_BYTES:
                    limit = _MAX_STRUCT_BYTES // 10**6
                    raise ValueError(f"over {limit} MB is too much to look into")
                shapes = {inner: array.shape for inner, array in arrays(*place).items()}
            except (TypeError, ValueError) as error:  # Text with an emoji in it is enough.
                yield name, Variable(UNOPENED, partial(_refuse_unopened, name, str(error)))
                continue
            for inner, shape in shapes.items():
                yield inner, Variable(shape, partial(read, place, inner))
        elif kind.startswith(_NUMERIC) and name != "__function_workspace__":
            yield name, Variable(shape, partial(read, place, name))


def _extents(file: IO[bytes], order: str) -> Iterator[tuple[int, int, int]]:
    """For each variable but the objects: where it starts, and its bytes, stored and unpacked."""
    tag = struct.Struct(f"{order}II")  # a type, and the length of what follows
    opening = struct.Struct(f"{order}5I")  # a variable's tag, the tag of its flags, and those
    start, end = _FILE_HEADER, file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start)
        first = file.read(_VARIABLE_HEADER)
        encoding, stored = tag.unpack_from(first)
        size = tag.size + stored
        if start + size > end:
            raise ValueError("it ends in the middle of a variable")
        if encoding == _COMPRESSED:
            first = zlib.decompressobj().decompress(first[tag.size :], opening.size)
        _, unpacked, _, _, flags = opening.unpack_from(first)
        if flags & 0xFF != _OBJECT:
            yield start, size, unpacked
        start += size


def _refuse_unopened(name: str, reason: str) -> None:
    raise ProblemError(f"{name} cannot be read ({reason}). Save K by itself, or save with -v7.3.")


def _nested(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        if value.dtype not in (bool, np.uint8):  # A sparse matrix is double or logical.
            yield name, value
    elif type(value) is not np.ndarray:  # SciPy has subclasses for objects and function handles.
        return
    elif value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.kind in "OV":
        for index, item in enumerate(value.ravel(order="F"), 1):
            if value.dtype.names is None:
                yield from _nested(f"{name}{{{index}}}", item)
            for field in value.dtype.names or ():
                element = name if value.size == 1 else f"{name}({index})"
                yield from _nested(f"{element}.{field}", item[field])


def version_7_3(file: IO[bytes]) -> Listing:
    """HDF5, in which MATLAB's arrays are stored transposed. Other HDF5 files are read too."""
    import h5py

    root = h5py.File(file, "r")
    opened = set()  # A cell or a group may be made to hold itself.

    def visit(name: str, node: Any) -> Listing:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_empty" in node.attrs or node.id in opened:
            return
        if kind == "cell":
            opened.add(node.id)
            for index, reference in enumerate(node[()].flat, 1):
                yield from visit(f"{name}{{{index}}}", root[reference])
        elif "MATLAB_sparse" in node.attrs and kind != "logical":
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            yield name, Variable(shape, partial(_sparse, node, shape))
        elif isinstance(node, h5py.Group) and kind in ("struct", ""):
            opened.add(node.id)
            for field in node:  # MATLAB's own groups start with #, and links may leave the file.
                is_here = isinstance(node.get(field, getlink=True), h5py.HardLink)
                if is_here and not field.startswith("#"):
                    yield from visit_field(name, field, node[field])
        elif isinstance(node, h5py.Dataset) and kind.startswith(_NUMERIC):
            yield name, Variable(node.shape[::-1], lambda: _values(node).T)
        elif isinstance(node, h5py.Dataset) and not kind and node.dtype.kind in "iufc":
            yield name, Variable(node.shape or (), partial(_values, node))

    def visit_field(name: str, field: str, node: Any) -> Listing:
        # A field of a struct array has no class: it is a list of references, one an element.
        is_list = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)
        if is_list and "MATLAB_class" not in node.attrs:
            for index, reference in enumerate(node[()].flat, 1):
                yield from visit(f"{name}({index}).{field}", root[reference])
        else:
            yield from visit(f"{name}.{field}" if name else field, node)

    return visit("", root)


def _values(dataset: Any) -> Any:
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if dataset.dtype.names else values


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in group:  # All zero.
        return csc_array(shape)
    return csc_array((_values(group["data"]), group["ir"][()], group["jc"][()]), shape=shape)
