"""The type of all numerical data, and when two positions are one."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: Positions closer than this share of the length are the same position. It is far above the
#: round-off of 0.1 * 3, and far below anything that a user means to tell apart.
SAME_PLACE = 1e-9


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
