"""Linear ODEs for matrices, by adaptive spectral elements.

The scheme is discontinuous Galerkin, which damps stiff modes, so a fast reaction costs a few
graded pieces and no more. A general-purpose integrator would take longer than the whole solve.
On a piece of width h, the values y at the Gauss points solve ``SLOPE y − h y' = INFLOW y_start``.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._base.arrays import Array
from .._base.errors import SolveError
from .._functions.space import gauss, legendre_derivative, legendre_values

DEGREE = 17
_NODES, _WEIGHTS = gauss(DEGREE + 1)
_VALUES = legendre_values(_NODES, DEGREE)
_START, _END = legendre_values(np.array([0.0, 1.0]), DEGREE)
_TO_SERIES = _VALUES.T * _WEIGHTS
_SLOPE = _VALUES @ (legendre_derivative(DEGREE) + np.outer(_START, _START)) @ _TO_SERIES
_SLOPE_FORM, _SLOPE_BASIS = linalg.schur(_SLOPE, output="complex")
_INFLOW = (_VALUES @ _START)[:, None, None]

_TAIL = 1e-12  # of the last two Legendre coefficients, over the largest value so far
_NARROWEST = 1e-11  # share of the way, under which round-off in x leaves nothing to resolve
_LARGEST = 1e120  # Weights are squares of deviations, and are multiplied once more.
_MAX_STEPS = 20_000  # a few seconds
# Up to this many rows, one linear solve for all entries of a weight is quicker than iterating.
_FEW = 4
# An iteration whose steps shrink by less than this factor is dearer than halving the piece.
_SLOW = 0.25

#: Takes the Gauss points of a piece, its width and y at its start to y at those points.
#: None asks for a narrower piece.
Step = Callable[[Array, float, Array], Array | None]
Piece = tuple[float, float, Array]


def march(
    step: Step, stops: Array, y: Array, watched: Callable[[Array], list[Array]] = lambda y: [y]
) -> tuple[list[Piece], Array]:
    """Integrate from ``stops[0]`` through the other stops, in either direction.

    `watched` gives the matrices, at the Gauss points, of which each column must be resolved.
    Returns the pieces, as (left end, right end, values at the ascending Gauss points), and the
    final y.
    """
    largest = _column_peaks(watched(y[None]))
    here, ahead = float(stops[0]), list(stops[:0:-1])
    narrowest = _NARROWEST * abs(stops[-1] - stops[0])
    pieces = []
    for _ in range(_MAX_STEPS):
        there = ahead[-1]
        width = abs(there - here)
        values = step(here + (there - here) * _NODES, width, y)
        if values is not None:
            parts = watched(values)
            peaks = np.maximum(largest, _column_peaks(parts))
            tails = _column_peaks([_combined(_TO_SERIES[-2:], part) for part in parts])
        if values is None or (np.any(tails > _TAIL * peaks) and width > narrowest):
            ahead.append((here + there) / 2)
            continue
        if not peaks.max() < _LARGEST:
            raise SolveError(
                f"Deviations grow by more than 1e60 on their way past x = {there:.6g}, which is "
                "beyond floating point. Check the sign and the units of coupling and speed."
            )
        pieces.append((here, there, values) if here < there else (there, here, values[::-1]))
        here, y, largest = ahead.pop(), _combined(_END @ _TO_SERIES, values), peaks
        if not ahead:
            return pieces, y
    raise SolveError(
        f"The coupling makes the state oscillate too fast to follow near x = {here:.6g}. "
        "Check the units of coupling and speed."
    )


def linear_step(A: Array, start: Array, f: Array | float = 0.0) -> Array:
    """``y' = A y + f`` over a piece of unit width, with A and f given at its Gauss points."""
    nodes, size = A.shape[:2]
    matrix = np.zeros((nodes, size, nodes, size))
    matrix[:, np.arange(size), :, np.arange(size)] = _SLOPE
    matrix[np.arange(nodes), :, np.arange(nodes)] -= A
    right = f + _INFLOW * start
    values = np.linalg.solve(matrix.reshape(nodes * size, -1), right.reshape(nodes * size, -1))
    return values.reshape(right.shape)


def lyapunov_step(A: Array, start: Array, f: Array) -> Array | None:
    """``y' = A y + y Aᵀ + f`` likewise, for a symmetric y. None if the piece is too wide.

    All entries as one linear system would cost n⁶. With A frozen at its mean, two Schur forms
    bring that down to n³, and correcting the defect makes up for the freezing.
    """
    nodes, size = A.shape[:2]
    if size <= _FEW:
        half = A[:, :, None, :, None] * np.eye(size)[:, None]
        both = (half + half.transpose(0, 2, 1, 4, 3)).reshape(nodes, size**2, -1)
        values = linear_step(both, start.reshape(-1, 1), f.reshape(nodes, -1, 1))
        return values.reshape(A.shape)
    form, basis = linalg.schur(_combined(_WEIGHTS, A), output="complex")
    noise = np.finfo(float).eps * (np.abs(_SLOPE).max() + np.abs(A).sum(axis=-1).max())
    values, previous = np.zeros(A.shape), np.inf
    while True:
        rates = A @ values
        defect = f + _INFLOW * start + rates + rates.mT - _combined(_SLOPE, values)
        change = _frozen_step(form, basis, defect)
        values += change
        moved = np.abs(change).max()
        if moved <= noise * np.abs(values).max():
            return values
        if not moved < _SLOW * previous:
            return values if moved <= _TAIL * np.abs(values).max() else None
        previous = moved


def _frozen_step(form: Array, basis: Array, right: Array) -> Array:
    """The y with ``SLOPE y − A y − y Aᵀ = right``, for a constant A with this Schur form."""
    y = _combined(_SLOPE_BASIS.conj().T, basis.conj().T @ right @ basis)
    for j in reversed(range(len(y))):
        known = y[j] - _combined(_SLOPE_FORM[j, j + 1 :], y[j + 1 :])
        shifted = _SLOPE_FORM[j, j] * np.eye(len(form)) - form
        solved, scale, _ = lapack.ztrsyl(shifted, form, known, tranb="C", isgn=-1)
        y[j] = solved / scale
    y = (basis @ _combined(_SLOPE_BASIS, y) @ basis.conj().T).real
    return (y + y.mT) / 2


def _combined(weights: Array, values: Array) -> Array:
    """Sums over the Gauss points, which are the first axis of `values`."""
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    return (weights @ flat).reshape(weights.shape[:-1] + values.shape[1:])


def _column_peaks(parts: list[Array]) -> Array:
    return np.concatenate([np.abs(part).max(axis=(0, 1)) for part in parts])
