"""Telling that a reading is affine, so that a run can use a matrix in its place.

Probing with numbers could miss a limit that lies beyond them. So the reading is given symbols that
allow only sums and constant factors, and is affine if it never asks them for more.
"""

from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .._problem.readings.reading import Instant, Reading


class _Symbol:
    __array_ufunc__ = None  # NumPy's numbers then leave the operation to this class.

    def _sum(self, other: Any) -> "_Symbol":
        return self if isinstance(other, Real | _Symbol) else self._refuse()

    def _multiple(self, other: Any = 1) -> "_Symbol":
        return self if isinstance(other, Real) else self._refuse()

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError

    __add__ = __radd__ = __sub__ = __rsub__ = _sum
    __mul__ = __rmul__ = __truediv__ = __neg__ = __pos__ = _multiple
    __eq__ = __ne__ = __bool__ = _refuse


def is_affine(reading: Reading) -> bool:
    try:
        result = reading.function(Instant(reading.names, lambda _: _Symbol(), reading.label))
        items = result if isinstance(result, list | tuple | np.ndarray) else [result]
        return all(isinstance(item, Real | _Symbol) for item in items)
    except Exception:  # Whatever the symbols cannot do, numbers will.
        return False
