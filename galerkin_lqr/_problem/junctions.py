"""Where segments meet: their edges, and ``entering = Γ leaving + H u``."""

from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._functions.piecewise import Piecewise
from .._functions.space import nearest, segment_edges  # noqa: F401
from .actuators import ActivePoint, AnyActuator, Boundary, Point
from .system import ends


def junction_matrices(
    edges: Array,
    speed: Piecewise,
    conservative: bool,
    reflection: Array,
    actuators: Sequence[AnyActuator],
    directions: Sequence[Array],
) -> tuple[Array, Array]:
    """Γ and H. `directions` holds n numbers for each actuator; those of patches are not read."""
    signs = np.sign(speed.coefficients[0])
    n, segments = len(signs), len(edges) - 1
    v_in, v_out = (np.abs(v).ravel() for v in ends(speed, edges, signs))
    # The channels that each component enters and leaves at each edge, where it has any.
    edge = np.arange(segments + 1)[:, None]
    entered = (edge - (signs < 0)) * n + np.arange(n)
    left = (edge - (signs > 0)) * n + np.arange(n)
    inlets = np.where(signs > 0, entered[0], entered[-1])
    outlets = np.where(signs > 0, left[-1], left[0])

    Gamma = np.zeros((segments * n, segments * n))
    into, out_of = entered[1:-1], left[1:-1]
    Gamma[into, out_of] = v_out[out_of] / v_in[into] if conservative else 1.0
    Gamma[np.ix_(inlets, outlets)] = reflection

    H = np.zeros((segments * n, len(actuators)))
    for j, (actuator, direction) in enumerate(zip(actuators, directions, strict=True)):
        if isinstance(actuator, Boundary):
            H[inlets, j] = direction
        elif isinstance(actuator, Point):
            at = nearest(edges, actuator.x)
            gone = (entered[at] < 0) | (entered[at] >= segments * n)
            H[entered[at, ~gone], j] = direction[~gone] / v_in[entered[at, ~gone]]
            # At its outlet a component is pushed just before it leaves, and so is reflected.
            H[inlets, j] += reflection @ (gone * direction / v_out[outlets])
            if isinstance(actuator, ActivePoint):
                Gamma[np.ix_(entered[at], left[at])] = actuator.transmission
    return Gamma, H
