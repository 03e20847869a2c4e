"""Whether a closed loop is stable, and why no stable one was found."""

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.errors import SolveError
from .equation import Equation, cayley_shift, typical_rate

# A mode that needs more squarings is on the imaginary axis for all that can be told.
_MAX_SQUARINGS = 36
_PROOF_NORM = 0.9  # Any norm under 1 is a proof; the rest is room for round-off.
_DIVERGED = 1e60  # far above any transient, and far enough below overflow to square it
# Relative to the typical rate, what counts as zero in a growth rate or in an actuator's reach.
_NEGLIGIBLE = 1e-10
_MOST_SUSPECTS = 8  # Each costs an SVD, and the fastest-growing modes come first.


def is_stable(A: Array) -> bool:
    """Square the Cayley transform until its norm is below 1: a proof, cheaper than eigenvalues."""
    shift = cayley_shift(A)
    try:
        power = np.eye(len(A)) + 2 * shift * np.linalg.inv(A - shift * np.eye(len(A)))
    except np.linalg.LinAlgError:
        return False
    for _ in range(_MAX_SQUARINGS):
        size = np.linalg.norm(power)
        if not _PROOF_NORM < size < _DIVERGED:
            return bool(size <= _PROOF_NORM)
        power = power @ power
    return False


def refuse_unreachable_modes(equation: Equation) -> None:
    """The Popov-Belevitch-Hautus test: some unstable left eigenvector is orthogonal to B."""
    A, B = equation.standard.A, equation.standard.B
    rate = typical_rate(A)
    B = B / np.where(B.any(axis=0), np.linalg.norm(B, axis=0), 1) * rate
    values = np.linalg.eigvals(A)
    suspects = values[(values.real > -_NEGLIGIBLE * rate) & (values.imag >= 0)]
    for value in suspects[np.argsort(-suspects.real)][:_MOST_SUSPECTS]:
        if linalg.svdvals(np.hstack([A - value * np.eye(len(A)), B]))[-1] < _NEGLIGIBLE * rate:
            if value.real < _NEGLIGIBLE * rate:
                kind = (
                    f"of frequency {value.imag:.6g}" if value.imag else "at 0, a conserved amount"
                )
                raise SolveError(
                    "The problem is not stabilizable: no actuator reaches the undamped mode "
                    f"{kind}. The model lacks damping: give it some loss, or add or move an "
                    "actuator so that it pushes that mode."
                )
            shown = f"{value.real:.6g}" + (f" ± {value.imag:.6g}i" if value.imag else "")
            raise SolveError(
                "The problem is not stabilizable: no actuator reaches the unstable mode with the "
                f"eigenvalue {shown}. Add an actuator on the components that grow, or change a "
                "direction so that it pushes them. (If that eigenvalue moves with the "
                "resolution, it is the mesh's: raise the resolution.)"
            )
