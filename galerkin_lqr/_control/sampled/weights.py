"""The running cost on a Galerkin model, with the delta of the *open* loop subtracted.

A sampled controller does not feed short waves back: they cost what they would with no control.
With that delta, whatever the mesh damps of a held control's steps is charged at its true price.
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._delta.loops import refuse_growing_loops
from ..._delta.weight import Delta, delta_weight
from ..._discretization.projection import Projection
from ..._functions.piecewise import Piecewise
from ..._system.system import System


def refuse_lasting_short_waves(system: System) -> None:
    try:
        refuse_growing_loops(_unactuated(system))
    except SolveError:
        raise SolveError(
            "No sampled controller can stabilize this plant: its short waves do not decay on their "
            "way round the reflections, so infinitely many modes do not, and a control that is "
            "held for a period cannot follow them, however short dt is. The plant needs damping of "
            "its own: lower the reflection, or give the model the losses that it leaves out."
        ) from None


def open_loop_delta(system: System) -> Delta:
    """It has no taps, so the terms in u are left to `running_weight`."""
    return delta_weight(_unactuated(system))


def running_weight(model: Projection, delta: Delta) -> Array:
    """The matrix of the running cost in the unknowns and the controls, ``(c, u)``, without R."""
    Q, L = model.weights(delta)
    direct = np.zeros((model.system.m,) * 2)
    for readings, weight in delta.squares(model.system):
        L = L + (readings.leaving @ model.leaving).T @ weight @ readings.inputs
        direct += readings.inputs.T @ weight @ readings.inputs
    return np.block([[Q, L], [L.T, direct]])


def weighing_target(system: System, j: int) -> System:
    """The same plant, whose running cost on the states is the square of one target."""
    Q_targets = np.zeros(system.Q_targets.shape)
    Q_targets[j, j] = 1
    nothing = Piecewise.constant(system.edges, np.zeros((system.n, system.n)))
    return replace(system, Q=nothing, Q_kernel=None, Q_targets=Q_targets)


def _unactuated(system: System) -> System:
    entering, targets = (replace(r, inputs=0 * r.inputs) for r in (system.entering, system.targets))
    return replace(system, entering=entering, targets=targets)
