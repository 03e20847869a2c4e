"""Between waves of one speed, S has a kink ``−½ K(x) |x − y|`` along the diagonal.

Unlike a jump, it depends on the solution. But its place is known, and the middle orders of a
Legendre kernel consist of little else, so a least-squares fit to those gives K. The highest orders
will not do, since the upwind flux damps them.
"""

from functools import lru_cache

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise, Surface
from ..._functions.space import Space
from ..._functions.steps import Step
from ..._system.system import System

_BANDS = (0.25, 0.5), (0.45, 0.7)  # the orders of two fits, as shares of the degree
#: A kernel that is smoother than a kink gives less from the higher band. So the two fits must agree
#: to this share in their first terms, or else there is no kink to subtract.
_AGREEMENT, _FIRST_TERMS = 0.4, 2
_LEAST_DEGREE = 12  # of the kernel
#: K's Legendre series has this many terms for each root of the degree. More would fit only noise.
_TERMS_PER_ROOT, _MOST_TERMS = 0.6, 8


def fitted_kinks(system: System, kernel: Surface) -> Piecewise:
    """K, for a kernel with one cell to a segment. It is zero between different speeds."""
    space = kernel.space
    result = np.zeros((system.segments, _MOST_TERMS, system.n, system.n))
    for segment in np.flatnonzero(space.degrees >= _LEAST_DEGREE):
        own = slice(*space.offsets[segment : segment + 2])
        rows, columns = np.nonzero(system.same_speed[segment])
        blocks = kernel.coefficients[rows, columns, own, own]
        blocks = blocks + blocks.mT
        lower, upper = (_fit(blocks, band, _FIRST_TERMS) for band in _BANDS)
        agree = np.linalg.norm(lower - upper, axis=0) < _AGREEMENT * np.linalg.norm(lower, axis=0)
        series = _fit(blocks, _BANDS[0], _MOST_TERMS) * agree / space.widths[segment] ** 1.5
        result[segment][: len(series), rows, columns] = series
    coefficients = result.reshape(-1, system.n, system.n)
    return Piecewise(Space.uniform(system.edges, _MOST_TERMS - 1), coefficients)


def _fit(blocks: Array, band: tuple[float, float], terms: int) -> Array:
    """The series of each block's kink on a unit interval, one to a column."""
    degree = blocks.shape[-1] - 1
    orders = np.arange(round(band[0] * degree), round(band[1] * degree) + 1)
    weights = np.outer(orders, orders)  # A kink's coefficients fall like 1 / order².
    shapes, data = (
        (f[:, orders[:, None], orders] * weights).reshape(len(f), -1).T
        for f in (_shapes(degree)[:terms], blocks)
    )
    return np.linalg.lstsq(shapes, data)[0]


@lru_cache(maxsize=8)
def _shapes(degree: int) -> Array:
    """The Legendre coefficients of ``−φ_j(max(x, y)) |x − y|`` on the unit square, for each j."""
    terms, unit = min(int(_TERMS_PER_ROOT * degree**0.5), _MOST_TERMS), np.array([0.0, 1.0])
    slopes = np.zeros((terms, 2, terms, 1))
    slopes[:, 1, :, 0] = np.eye(terms)
    diagonal = Piecewise.interpolate(Space.uniform(unit, 1), lambda x: x)
    heights = Piecewise(Space.uniform(unit, terms - 1), slopes)
    step = Step(np.arange(terms), np.zeros(1, int), (0.0, 1.0), 0.0, diagonal, heights)
    below = np.array([block for *_, block in step.moments(Space.uniform(unit, degree))])
    return below + below.mT
