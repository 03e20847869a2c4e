"""What exponential steps ask of a model, and that model for a linear problem."""

from typing import Protocol

import numpy as np

from ..._base.arrays import Array
from ..._discretization.basis import DiscontinuousBasis
from ..._discretization.projection import Projection
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, overlap
from ..linear.scheme import ProblemSetup
from ..scheme import Setup


class SpectralModel(Protocol):
    """All values are deviations from the steady state.

    The *state* holds the coefficients in `space` of each component in turn, and then the lumped
    states. A *point* is the state, the controls, the disturbances and the n values of `inflow`.
    The *response* at a point is the state's rate, the controls, the targets and the sensors.
    """

    setup: Setup
    space: Space
    #: That of the response, at the steady state.
    jacobian: Array
    is_linear: bool

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        """The state for a profile in the user's components."""

    def response(self, point: Array) -> Array:
        """It may raise `Breakdown`."""

    def outputs(self, point: Array) -> Array:
        """The response without the rate."""

    def watch(self, points: Array) -> None:
        """Raise `Breakdown` if the model does not hold at these points of the run."""


class SpectralProblem:
    """The design's own projection of a linear problem."""

    is_linear = True

    def __init__(self, setup: ProblemSetup, space: Space) -> None:
        self.setup: Setup = setup
        self.space, system = space, setup.system
        self._layout = system.layout
        projection = Projection(system, DiscontinuousBasis(space, system.edges))
        size, m, shown = projection.dofs, system.m, (system.targets, system.sensors)
        on_state = np.vstack([projection.A, np.zeros((m, size)), *map(projection.rows, shown)])
        controls = np.eye(m, system.layout.inputs)
        on_inputs = np.vstack([projection.B, controls, *(rows.inputs for rows in shown)])
        on_given = np.zeros((len(on_state), len(setup.signature.disturbances) + system.n))
        on_given[:, setup.used] = on_inputs[:, m:]
        self.jacobian = np.hstack([on_state, on_inputs[:, :m], on_given])
        self._to_outputs = self.jacobian[size:]

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        return np.append(self._layout.profile_in_waves(profile).moments(self.space).T, lumped)

    def response(self, point: Array) -> Array:
        return self.jacobian @ point

    def outputs(self, point: Array) -> Array:
        return self._to_outputs @ point

    def watch(self, points: Array) -> None:
        """A linear model holds everywhere."""


def averaging(model: SpectralModel) -> Array:
    """The matrix from one component's coefficients to its averages on the run's cells."""
    grid = model.setup.grid
    return np.asarray(overlap(grid.space, model.space) / np.sqrt(grid.widths)[:, None])
