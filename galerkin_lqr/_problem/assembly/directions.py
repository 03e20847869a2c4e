"""Which way each wave goes. It has to keep to that on the whole length."""

import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.piecewise import Piecewise

#: A speed that falls to this share of its own largest value is zero, for all that its fit can tell.
_STOPPED = 1e-9
_NOISE = 1e-12  # trailing coefficients below this share would only add false roots


def signs_of(speed: Piecewise, are_components: bool) -> Array:
    """1, −1 or 0 for each wave."""
    signs = np.zeros(speed.shape[0])
    for i in np.flatnonzero(speed.coefficients.any(axis=0)):
        x, v = _extremes(speed[i])
        signs[i] = np.sign(v[0])
        stopped = np.flatnonzero(v * signs[i] <= _STOPPED * np.abs(v).max())
        if stopped.size:
            near = np.linspace(x[max(stopped[0] - 1, 0)], x[stopped[0]], 2001)
            place = near[np.abs(speed[i](near)).argmin()]
            which = f"speed of component {i + 1}" if are_components else "An eigenvalue of speed"
            raise ProblemError(
                f"{which} is zero or changes sign near x = {place:.4g}, so that a wave stops or "
                "turns there, as at a sonic point. Each speed must be positive, negative or zero "
                "on the whole length. Leave that part out, or model a reversal as two components."
            )
    if not signs.any():
        raise ProblemError(
            "speed of component 1 is zero, and no other moves, so nothing is transported. Give at "
            "least one component a speed."
        )
    return signs


def _extremes(speed: Piecewise) -> tuple[Array, Array]:
    """Positions and values that include every extreme: the cells' ends, and the slope's roots."""
    space, x, values = speed.space, [], []
    if not space.degrees.any():
        return space.edges.repeat(2)[1:-1], speed(space.centres).repeat(2)
    for k, degree in enumerate(space.degrees):
        series = speed.coefficients[space.offsets[k] : space.offsets[k + 1]]
        series = series * np.sqrt((2 * np.arange(degree + 1) + 1) / space.widths[k])
        trimmed = legendre.legtrim(series, _NOISE * np.abs(series).max())
        roots = legendre.legroots(legendre.legder(trimmed)).real
        s = np.sort(np.append(roots.clip(-1, 1), [-1, 1]))
        x.append(space.edges[k] + space.widths[k] * (s + 1) / 2)
        values.append(legendre.legval(s, series))
    return np.concatenate(x), np.concatenate(values)
