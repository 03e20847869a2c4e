"""Units for the components in which a speed matrix has entries of one size.

In the user's units, pascals beside kg/s would make eigenvectors look parallel, or a real entry look
like round-off.
"""

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array

#: No choice of units explains an entry below this share of the speeds: it is the user's round-off.
_NEGLIGIBLE_ENTRY = 1e-14


def balancing_units(sizes: Array) -> Array:
    """The diagonal of a D for which ``D⁻¹ sizes D`` is balanced."""
    units = _balanced(sizes)
    units = units * _for_one_way_entries(sizes * units / units[:, None])
    return units * _balanced(sizes * units / units[:, None])


def _balanced(sizes: Array) -> Array:
    return matrix_balance(sizes, permute=False, separate=True)[1][0]


def _for_one_way_entries(sizes: Array) -> Array:
    """Balancing weighs an entry against the way back. One with none is made as large as a speed."""
    count, block = connected_components(sizes > 0, connection="strong")
    within = block[:, None] == block
    speed = (sizes * within).max() or 1.0
    rows, columns = np.nonzero(~within & (sizes > _NEGLIGIBLE_ENTRY * speed))
    differences = np.eye(count)[block[rows]] - np.eye(count)[block[columns]]
    exponents = np.linalg.lstsq(differences, np.log2(sizes[rows, columns] / speed))[0]
    return np.ldexp(1.0, np.round(exponents).astype(int)[block])
