"""Tests of stability, stabilizability and observability on matrices."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.text import pole_text
from .doubling import squarings
from .equation import RiccatiEquation, cayley_shift, typical_rate

# A mode that needs more squarings is on the imaginary axis for all that can be told.
_MAX_SQUARINGS = 36
_PROOF_NORM = 0.9  # Any norm under 1 is a proof; the rest is room for round-off.
# Relative to the typical rate, what counts as zero in a growth rate or in an actuator's reach.
_NEGLIGIBLE = 1e-10
MOST_SUSPECTS = 12  # modes that get the PBH test. Each costs an SVD.


def is_stable(A: Array) -> bool:
    """Square the Cayley transform until its norm is below 1: a proof, cheaper than eigenvalues."""
    shift = cayley_shift(A)
    try:
        power = np.eye(len(A)) + 2 * shift * np.linalg.inv(A - shift * np.eye(len(A)))
    except np.linalg.LinAlgError:
        return False
    return any(size <= _PROOF_NORM for _, size in squarings(power, _MAX_SQUARINGS))


def undamped_modes(values: Array, margin: float) -> Array:
    """Those that decay by less than `margin`, one of each pair, the fastest-growing first."""
    values = values[(values.real > -margin) & (values.imag >= 0)]
    return values[np.argsort(-values.real)]


def unobservable_mode(shifted: Array, C: Array, tolerance: float) -> Array | None:
    """The Popov-Belevitch-Hautus test: a null vector of both C and ``shifted = (A − λ) / rate``."""
    _, values, Vt = np.linalg.svd(np.vstack([shifted, unit_rows(C)]), full_matrices=False)
    return Vt[-1] if values[-1] < tolerance else None


def unit_rows(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(sizes > 0, sizes, 1)


def refuse_unstabilizable(equation: RiccatiEquation) -> None:
    A, B = equation.standard.A, equation.standard.B
    rate = typical_rate(A)
    for value in undamped_modes(np.linalg.eigvals(A), _NEGLIGIBLE * rate)[:MOST_SUSPECTS]:
        if unobservable_mode((A.T - value * np.eye(len(A))) / rate, B.T, _NEGLIGIBLE) is None:
            continue
        if value.real < _NEGLIGIBLE * rate:
            kind = f"of frequency {value.imag:.6g}" if value.imag else "at 0, a conserved amount"
            raise SolveError(
                f"The problem is not stabilizable: no actuator reaches the undamped mode {kind}. "
                "The model lacks damping: give it some loss, or add or move an actuator so that it "
                "pushes that mode."
            )
        raise SolveError(
            "The problem is not stabilizable: no actuator reaches the unstable mode with the "
            f"eigenvalue {pole_text(value)}. Add an actuator on the components that grow, or "
            "change a direction so that it pushes them. (If that eigenvalue moves with the "
            "resolution, it is spurious: raise the resolution.)"
        )


def observable_subspace(A: Array, C: Array, tolerance: float) -> Array:
    """An orthonormal basis, by the staircase algorithm. A and C have norms of about 1."""
    basis, fresh = np.zeros((len(A), 0)), C.T
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):  # Once leaves round-off along the basis.
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        added = directions[:, sizes > tolerance]
        basis, fresh = np.hstack([basis, added]), A.T @ added
    return basis
