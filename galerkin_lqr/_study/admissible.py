"""States that respect the junctions, on which a kernel or a feedback can be tested.

A state is a column: the layout's state vector in a space. It is *admissible* for the controls u if
its entering values are those that the junctions give.
"""

import numpy as np

from .._base.arrays import Array
from .._functions.space import Space
from .._system.system import System


class AdmissibleStates:
    """`rising` and `falling` hold a profile for each segment, from 0 to 1 and from 1 to 0."""

    def __init__(self, system: System, space: Space, rising: Array, falling: Array) -> None:
        layout = system.layout
        entering = layout.end_rows(space)[0]
        self._mismatch = (system.entering.matrix(layout, space) - entering)[layout.moving]
        # For each channel, a profile that enters as 1 and leaves as 0.
        lifts = np.zeros((entering.shape[1], layout.channels))
        for i, backward in enumerate(layout.backward):
            lifts[i * space.size : (i + 1) * space.size, i :: layout.n] = (
                rising if backward else falling
            )
        lifts = lifts[:, layout.moving]
        # A lift also changes the integrals that a condition may read.
        self._lifts = np.linalg.solve((-self._mismatch @ lifts).T, lifts.T).T
        #: The admissible state that goes with each control alone.
        self.pushed = self._lifts @ system.H[layout.moving]

    def closed_loop(self, states: Array, feedback: Array) -> tuple[Array, Array]:
        """The states, made admissible at their entries under ``u = −feedback @ state``, and u."""
        free = states + self._lifts @ (self._mismatch @ states)
        loop = np.eye(len(feedback)) + feedback @ self.pushed
        u = -np.linalg.solve(loop, feedback @ free)
        return free + self.pushed @ u, u
