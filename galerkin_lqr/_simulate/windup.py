"""Anti-windup for any sampled controller, from its matrices alone.

It is back-calculation: with ``output = C x + D inputs``, and u the controls after their limits::

    x <- A x + B inputs - L (output + u)

L acts only on the modes that do not decay, such as integrators, and only while a limit is met.
It is the gain of the Kalman filter that would estimate those modes from the output, if the samples
were white noise and the other modes had settled. For a PI controller this is the conditioning of
Hanus, Kinnaert and Henrotte (1987): the tracking time is the integral time, so that the integral
part alone tends to the limit, and the control leaves it as soon as the error changes sign.
"""

import numpy as np
from scipy import linalg

from .._base.checks import Array

#: A mode that loses less than this in a period is an integrator, up to the round-off in a
#: repeated eigenvalue.
_LASTING = 1e-5
#: A share below this of the largest effect of its kind is round-off.
_NO_EFFECT = 1e-9
#: Noise of this variance on every scaled state and output keeps the filter's equation regular.
_FLOOR = 1e-10


def tracking_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """L, for the controller from the samples alone."""
    L = np.zeros(C.T.shape)
    if not len(A):
        return L
    modes, A_lasting, B_lasting, settled = _split(A, B, C, D)
    seen = _seen(A_lasting, C @ modes)
    if seen.size:
        modes = modes @ seen
        L = modes @ _filter_gain(seen.T @ A_lasting @ seen, seen.T @ B_lasting, C @ modes, settled)
    return L


def _split(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The lasting modes, their A and B, and the steady gain of the rest of the controller."""
    A, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    S, U, count = linalg.schur(A, sort=lambda re, im: np.hypot(re, im) > 1 - _LASTING)
    lasting, rest = slice(count), slice(count, None)
    B, U = U.T @ (B / units[:, None]), units[:, None] * U
    # With this shear of the coordinates, neither part drives the other.
    shear = np.zeros(S[lasting, rest].shape)
    if shear.size:
        shear = linalg.solve_sylvester(S[lasting, lasting], -S[rest, rest], -S[lasting, rest])
    steady = np.linalg.solve(np.eye(len(A) - count) - S[rest, rest], B[rest])
    settled = D + C @ (U[:, rest] + U[:, lasting] @ shear) @ steady
    return U[:, lasting], S[lasting, lasting], B[lasting] - shear @ B[rest], settled


def _seen(A: Array, C: Array) -> Array:
    """An orthonormal basis of the states that reach the output. The others do no harm."""
    basis, fresh = np.zeros((len(A), 0)), _unit_rows(C).T
    while fresh.size:
        directions, sizes, _ = np.linalg.svd(fresh - basis @ (basis.T @ fresh), full_matrices=False)
        added = directions[:, sizes > _NO_EFFECT]
        basis, fresh = np.hstack([basis, added]), A.T @ added
    return basis


def _filter_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The predicting filter's gain, with the outputs and inputs scaled so that units drop out."""
    output_sizes = np.linalg.norm(C, axis=1)
    per_output = np.divide(1, output_sizes, out=0 * output_sizes, where=output_sizes > 0)
    C, D = per_output[:, None] * C, per_output[:, None] * D
    # A sample that does not drive these modes has no say in how fast they are brought back.
    columns = _unit_rows(np.vstack([B, D]).T).T
    columns = columns[:, np.linalg.norm(columns[: len(A)], axis=0) > _NO_EFFECT]
    noise = columns @ columns.T + _FLOOR * np.eye(len(columns))
    states, outputs = slice(len(A)), slice(len(A), None)
    Q, cross, R = noise[states, states], noise[states, outputs], noise[outputs, outputs]
    P = linalg.solve_discrete_are(A.T, C.T, Q, R, s=cross)
    return np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + cross).T).T * per_output


def _unit_rows(matrix: Array) -> Array:
    """The rows that are not zero, each with the length 1."""
    lengths = np.linalg.norm(matrix, axis=1)
    return matrix[lengths > 0] / lengths[lengths > 0, None]
