"""A user's function need only take floats. Where it also takes arrays, that is far faster."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.arrays import Array

#: NumPy's functions and those of `math` differ by round-off, which stays below this share.
_SAME = 1e-11


def on_arrays_if_same(
    at_once: Callable[[], Array], alone: Callable[[Any], Array], checked: Iterable[Any]
) -> Array | None:
    """The values `at_once`, or None if that fails or differs from single calls.

    Running on arrays is no proof: a sum or a maximum would run too, and mix the points. So the
    result must agree with ``alone(index)`` at each `checked` index of its leading axes.
    """
    try:
        values = at_once()
    except Exception:  # Whatever fails on arrays gets its chance one float at a time.
        return None
    for index in checked:
        single = alone(index)
        if single.tolist() == values[index].tolist():
            continue
        largest = np.abs(values).reshape(-1, *single.shape).max(axis=0)
        if np.any(np.abs(single - values[index]) > _SAME * largest):
            return None
    return values
