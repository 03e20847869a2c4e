"""The type of all numerical data."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
