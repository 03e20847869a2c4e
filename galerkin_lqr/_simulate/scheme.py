"""What `simulate` asks of a model, and what it tells the model first."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.piecewise import Piecewise
from .._functions.space import with_places
from .._solution.design import Design
from .._system.system import Signals, System
from .grid import Grid

#: Takes the state feedback's reading, ``K state``, and gives the controls: scaled, limited or held.
ControlLaw = Callable[[Array], Array]

#: The share of a cell that the fastest wave crosses in one step; see stepping.py.
COURANT = 1.0
#: A run at the default resolution gets fewer cells sooner than more steps than this: a few seconds.
_USUAL_STEPS = 6000
#: The most cells, and the most cells times components: 400 frames of those fill 640 MB.
_MAX_CELLS, _MAX_AVERAGES = 100_000, 200_000
#: The same for all the user's `times` together; and the number that the default cells aim at.
_MAX_RECORDED, _USUALLY_RECORDED = 200_000_000, 20_000_000


class Breakdown(Exception):
    """The run cannot go on; the message says why."""


@dataclass(frozen=True, eq=False)
class ModelSignature:
    """A model's shape and the names of its signals."""

    length: float
    #: For each wave: 1 if it travels to the right, −1 to the left, and 0 if it stands.
    signs: Array
    components: tuple[str, ...]
    controls: tuple[str, ...]
    lumped: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    signals: Signals = field(default_factory=Signals)

    @classmethod
    def of(cls, system: System) -> "ModelSignature":
        layout = system.layout
        return cls(
            length=layout.length,
            signs=layout.signs,
            components=layout.components,
            controls=tuple(port.name for port in layout.controls),
            lumped=layout.lumped,
            disturbances=tuple(port.name for port in layout.disturbances),
            targets=system.target_names,
            signals=system.signals,
        )

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """By their kind."""
        return {
            "control": self.controls,
            "disturbance": self.disturbances,
            "lumped state": self.lumped,
            "component": self.components,
            "sensor": self.signals.sensor_names,
            "target": self.targets,
        }

    @property
    def shape(self) -> str:
        """All that a state feedback has to agree with."""
        flow = "".join("-0+"[int(sign) + 1] for sign in self.signs)
        lumped = f"{len(self.lumped)} lumped state(s), " if self.lumped else ""
        controls = f"{len(self.controls)} control(s)"
        return f"speeds of sign {flow}, {lumped}{controls} and length {self.length:.9g}"


@dataclass(frozen=True, eq=False)
class Request:
    """What a scheme has to know of the run before it lays out its cells."""

    t_end: float
    #: The resolution; None for the default. One that the user did not choose may be refined.
    cells: int | None
    may_refine: bool
    #: The state feedback, if there is one, and the factor that the law will put on it.
    design: Design | None
    feedback_scale: float
    #: Whether the user gave an `inflow`. A scheme in which it has no meaning refuses it.
    has_inflow: bool
    #: Whether there is a period or a seed. Such runs are long, and their signals are slow.
    is_sampled: bool
    #: That of a sampled feedback; otherwise infinite.
    period: float = np.inf
    #: The times to record; None leaves them to the run.
    times: Array | None = None

    def refuse_unlike(self, signature: ModelSignature) -> None:
        if self.design is not None:
            theirs = ModelSignature.of(self.design.system).shape
            if theirs != signature.shape:
                raise ProblemError(f"solution is for {theirs}; expected {signature.shape}.")

    def with_taps(self, cuts: Array) -> Array:
        """`cuts`, which include both ends, and the places that the feedback reads."""
        return with_places(cuts, [tap.x for tap in self.design.taps] if self.design else [])

    def grid(self, cuts: Array, speed: Piecewise, fronts: int, fewest: float | None) -> Grid:
        """The user's cells, or else the default for so many places that send out `fronts`.

        A long run gets fewer, down to `fewest`; None keeps them all. docs/simulation.md has the
        errors at each.
        """
        most = min(400 + 200 * fronts, 2000)
        if self.is_sampled:
            fewest = np.clip(fewest or 0, 30 + 10 * fronts, max(most / 4, 30 + 10 * fronts))
        if (self.cells or 0) > (limit := most_cells(n := speed.shape[0])):
            raise ProblemError(
                f"cells is {self.cells}, too many to keep in memory for {n} component(s). Give at "
                f"most {limit}."
            )
        crossing_time = COURANT * float(Grid.crossing_times(cuts, speed).sum())
        affordable = max(_USUAL_STEPS * crossing_time / self.t_end, fewest or most)
        per_cell = n * (1 if self.times is None else len(self.times))
        recordable = max(_USUALLY_RECORDED / per_cell, 30 + 10 * fronts)
        cells = self.cells or int(min(affordable, most, limit, recordable))
        if cells * per_cell > _MAX_RECORDED:
            raise ProblemError(
                f"times has {per_cell // n} entries, too many to keep the profile on {cells} cells "
                f"at each. Give at most {_MAX_RECORDED // (cells * n)}, or fewer cells."
            )
        return Grid(cuts, cells, speed)


class Setup(Protocol):
    """What all schemes for one run share: the model's names, and the cells of the result."""

    signature: ModelSignature
    #: Those of the waves, at the steady state.
    speed: Piecewise
    grid: Grid
    #: With shape (cells, n, n), it takes the averages to the user's components; None if they are.
    T: Array | None
    #: Factors that make the n averages and the lumped states comparable.
    scales: Array


class Scheme(Protocol):
    """A model in finite volumes. All values are deviations from the steady state.

    The *state* is one flat vector: the (cells, n) averages, row by row, then the lumped states,
    then whatever else the scheme keeps.
    """

    setup: Setup
    #: The m×m matrix by which the controls enter the feedback's reading at once, or None.
    feedthrough: Array | None

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        """The state for a profile in the user's components."""

    def rate(self, state: Array, law: ControlLaw, given: Array) -> tuple[Array, Array]:
        """The state's rate, and the *outputs*: the controls, the targets and the sensors' readings.

        `given` holds the disturbances, then the n values of `inflow`. Both results are new arrays.
        """

    def cfl_rate(self, state: Array, outputs: Array) -> float:
        """One over the longest stable step, the feedback included. It may raise `Breakdown`."""

    def watch(self, t: float, state: Array) -> None:
        """Take note of a step that has been taken. The last call of `rate` was for its `state`."""


def most_cells(components: int) -> int:
    return min(_MAX_CELLS, _MAX_AVERAGES // components)


def transport_rate(speeds: Array, widths: Array, coupling: Array) -> float:
    """The CFL rate at the Courant number, raised by the fastest reaction."""
    # Only products of opposite entries count, so that the components' units do not matter.
    reaction = np.sqrt(np.abs(coupling * coupling.transpose(0, 2, 1))).sum(axis=2)
    return float((np.abs(speeds) / (COURANT * widths[:, None]) + reaction).max())


def feedback_rate(loop: Array) -> float:
    """What to add to the CFL rate for values whose rates are ``loop @ values``.

    Twice the fastest rate, so that the steps follow such a loop and do not merely survive it.
    """
    return 2 * float(np.abs(np.linalg.eigvals(loop)).max(initial=0))
