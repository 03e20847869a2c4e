"""The delta weight of the waves that stand: ``Q + Eᵀp + pE = 0`` at each x, on their block."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from .._base.arrays import Array
from .._base.errors import SolveError
from .._functions.fitting import fit
from .._functions.piecewise import Piecewise
from .._functions.space import Space, sum_space
from .._system.system import System

_FIT = 1e-12
_SAMPLES = 48  # on each piece of the coupling, at which the decay is checked
#: A rate below this share of the block's entries is round-off, and so no decay at all.
_NO_DECAY = 1e-9


def standing_rates(system: System) -> tuple[Array, Array]:
    """Positions, and the eigenvalues of the standing block at each. Poles gather at these."""
    space, standing = system.E.space, system.layout.standing
    inset = _NO_DECAY * space.widths
    inner = Space(space.edges, np.where(space.degrees > 0, _SAMPLES, 0)).nodes()[0]
    x = np.sort(np.concatenate([inner, space.edges[:-1] + inset, space.edges[1:] - inset]))
    return x, np.linalg.eigvals(system.E(x)[:, standing][:, :, standing])


def refuse_growing_standing_part(system: System) -> None:
    """Each point has modes of its own there, and a few actuators cannot move them all."""
    layout = system.layout
    if not layout.standing.any():
        return
    x, rates = standing_rates(system)
    growth = rates.real.max(axis=1)
    if growth.max() >= -_NO_DECAY * np.abs(rates).max():
        names = ", ".join(layout.wave_name(i) for i in np.flatnonzero(layout.standing))
        how = f"grows at the rate {growth.max():.4g}" if growth.max() > 0 else "does not decay"
        raise SolveError(
            f"The problem cannot be stabilized: the standing part ({names}) {how} by itself near "
            f"x = {x[growth.argmax()]:.4g}. Nothing carries that away, and no finite set of "
            "actuators can hold every point of it. Give it a loss in coupling."
        )


def standing_weight(system: System) -> Piecewise:
    n, standing = system.n, np.flatnonzero(system.layout.standing)
    block = slice(None), standing[:, None], standing
    scales = system.scales[standing]

    def sample(x: Array) -> Array:
        E = system.E(x)[block] * scales[:, None] / scales
        Q = system.Q(x)[block] / np.outer(scales, scales)
        if len(standing) == 1:
            return -Q / (2 * E)
        return np.array([solve_continuous_lyapunov(e.T, -q) for e, q in zip(E, Q, strict=True)])

    space = sum_space(system.E.space, system.Q.space)
    if space.degrees.any():
        own = fit(sample, space.edges, _FIT).function
    else:
        own = Piecewise.interpolate(space, sample)
    coefficients = np.zeros((own.space.size, n, n))
    coefficients[block] = own.coefficients * np.outer(scales, scales)
    return Piecewise(own.space, coefficients)
