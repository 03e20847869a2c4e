"""A linear problem in finite volumes, wave by wave.

Beyond each wave's exit from each stretch lies a ghost cell, which holds what has just
left. It is the missing neighbour of the last cell. Without it, a front that arrives cannot be told
from a slope that goes on, and the extrapolated value that leaves would overshoot.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError, quietly
from ..._functions.piecewise import Piecewise
from ..._problem.actuators import Boundary
from ..._problem.problem import Problem, system_of
from ..._problem.signals import Disturbance
from ..._system.readings import Readings
from ..._system.system import System
from ..grid import Faces, after_entry, between
from ..scheme import ControlLaw, ModelSignature, Request, Setup
from .matrices import Matrices
from .stretches import StretchChannels, cuts_of, jumps_of

#: A sparse product takes as long to start as a dense one of this many entries takes to finish, and
#: then about this many times as long for each entry.
_SPARSE_START, _SPARSE_ENTRY = 20_000, 4
#: The slowest wave crosses this many cells in a period, so that a controller's moves stay apart.
_CELLS_PER_PERIOD = 1.5


class ProblemSetup:
    """The `Setup` of a linear problem."""

    def __init__(self, problem: Problem, request: Request) -> None:
        system = system_of(problem, signals=True)
        self.signature = ModelSignature.of(system)
        request.refuse_unlike(self.signature)
        self.scales = np.append(system.scales, system.lumped_scales)
        has_inflow = request.has_inflow & ~system.layout.standing
        #: Which of the disturbances and inflows are the inputs of `system`, after its controls.
        self.used = np.flatnonzero([*(True for _ in self.signature.disturbances), *has_inflow])
        if request.has_inflow:
            system = _with_inflow(problem)

        feedback = Readings.of(system.layout, system.m)
        if request.design is not None:
            system, feedback = request.design.feedback_on(system)
        self.system, self.feedback, self.speed = system, feedback, system.speed

        cuts = cuts_of(system, feedback)
        fronts = len(request.with_taps(jumps_of(system)))
        self.grid = request.grid(cuts, system.speed, fronts, _fewest_cells(system, request, fronts))
        self.T = None if system.layout.variables is None else system.layout.T(self.grid.x)


class LinearScheme:
    def __init__(self, setup: ProblemSetup, request: Request) -> None:
        self.setup: Setup = setup
        system, feedback, self.grid, self._used = (
            setup.system,
            setup.feedback,
            setup.grid,
            setup.used,
        )
        direct = feedback.inputs[:, : system.m]
        self.feedthrough = direct if direct.any() else None
        self._layout, self._stretches = system.layout, StretchChannels(system, self.grid)
        self._face_values = Faces(self.grid, system.layout.signs)

        matrices = Matrices(system, self.grid, self._stretches)
        to_feedback = matrices.of(feedback)
        self._cfl_rate = matrices.cfl_rate(request.feedback_scale * to_feedback)
        self._to_feedback = quickest(to_feedback)
        self._to_readings, self._to_rate = quickest(matrices.readings), quickest(matrices.rate)
        self._work, places = np.zeros(matrices.size), np.arange(matrices.size)
        self._views = {name: self._work[part] for name, part in matrices.part.items()}
        self._averages = self._views["averages"].reshape(-1, system.n)
        self._outputs = np.append(places[matrices.part["controls"]], places[matrices.part["shown"]])

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        waves = self._layout.profile_in_waves(profile)
        ghost_cells = self._layout.ends(waves)[1][self._stretches.exit_channels]
        return np.concatenate([waves.averages(self.grid.faces).ravel(), lumped, ghost_cells])

    def rate(self, state: Array, law: ControlLaw, given: Array) -> tuple[Array, Array]:
        work, view = self._work, self._views
        faces, entries, exits = view["faces"], self._stretches.entries, self._stretches.exits
        view["state"][:] = state
        view["disturbances"][:] = given[self._used]
        faces[:] = self._face_values(self._averages).ravel()
        faces[exits] = between(faces[exits], state[exits], view["ghost_cells"])

        # The controls' own share in the feedback's reading is left to the law. And what an earlier
        # call left must go, in case that step overflowed.
        view["controls"].fill(0)
        view["readings"].fill(0)
        view["controls"][:] = law(self._to_feedback.dot(work))
        view["readings"][:] = self._to_readings.dot(work)
        faces[entries] = after_entry(faces[entries], state[entries], view["entering"])
        return self._to_rate.dot(work), work[self._outputs]

    def cfl_rate(self, state: Array, outputs: Array) -> float:
        return self._cfl_rate

    def watch(self, t: float, state: Array) -> None:
        """A linear run has no shocks or layers to watch for."""


def _fewest_cells(system: System, request: Request, fronts: int) -> float | None:
    if request.is_sampled:
        return _CELLS_PER_PERIOD * system.crossing_time / request.period
    # A cost that lies in the waves alone feels each smeared front, so such a run stays fine.
    return 160 + 20 * fronts if system.has_slow_modes or len(system.targets) else None


def _with_inflow(problem: Problem) -> System:
    """With one more disturbance for each component that enters, so that every reading sees it."""
    if problem.boundary is not None:
        raise ProblemError(
            "inflow was given for a problem with boundary, which decides what enters. Name a "
            "gl.Disturbance(gl.Input(name), size, time) in boundary, and give "
            "disturbances={name: value}."
        )
    layout = system_of(problem).layout
    inflows = [
        Disturbance(Boundary(direction, name=f"inflow {i + 1} of the run"), size=1, time=1)
        for i, direction in enumerate(np.eye(layout.n)[~layout.standing])
    ]
    with quietly():  # Its warnings were given when the problem was made.
        extended = replace(problem, disturbances=[*problem.disturbances, *inflows])
    return system_of(extended, signals=True)


def quickest(matrix: Any) -> Any:
    dense_is_quicker = np.prod(matrix.shape) < _SPARSE_START + _SPARSE_ENTRY * matrix.nnz
    return matrix.toarray() if dense_is_quicker else matrix
