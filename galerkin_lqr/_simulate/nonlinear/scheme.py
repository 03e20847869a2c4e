"""A plant in finite volumes, as a `Scheme`."""

import math
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.piecewise import Piecewise
from ..._functions.space import with_places
from ..._plant.steady.state import SteadyState
from ..._problem.readings.terms import Value
from ..grid import Grid
from ..scheme import Breakdown, ControlLaw, ModelSignature, Request, Setup, most_cells
from .cfl import NUDGE, CflEstimate
from .characteristics import Waves
from .feedback import Feedback
from .monitors import DefectWatch
from .rates import PlantRates
from .reconstruction import PlantCells, junctions_of

#: Shorter steps are tried when the conditions cannot be met, up to this many recent failures.
#: Each success takes this share off their count.
_PATIENCE, _FORGIVEN = 8, 0.01
#: The estimated error, as a share of the deviations, that the default cells may make; and that
#: which cells may make that the user chose.
_TOLERANCE, _GROSS = 0.02, 0.2
#: The order at which that error falls while a layer is one or two cells wide, and a margin on it.
_ORDER, _MARGIN = 1.5, 1.25
#: A step costs so many times that of a linear scheme, and a long run gets fewer cells for it.
_STEP_COST = 3


class PlantSetup:
    """The `Setup` of a plant."""

    T: Array | None = None

    def __init__(self, steady: SteadyState, request: Request) -> None:
        equations, terms = steady.equations, steady.equations.terms
        if request.has_inflow and equations.inflow is None:
            raise ProblemError(
                "inflow was given for a plant with boundary, which decides what enters. Name a "
                "gl.Disturbance(gl.Input(name), size, time) in boundary, and give "
                "disturbances={name: value}."
            )
        self.steady, self.speed = steady, (speed := steady_speeds(steady))
        self.signature = signature = signature_of(steady, speed)
        request.refuse_unlike(signature)
        self.scales = 1 / np.append(steady.scales, steady.sizes[terms.lumped])
        self.grid = grid_for(steady, request, speed)


class PlantScheme:
    feedthrough: Array | None = None

    def __init__(self, setup: PlantSetup, request: Request) -> None:
        self.setup: Setup = setup
        steady, signature, terms = setup.steady, setup.signature, setup.steady.equations.terms
        self.grid = grid = setup.grid
        self._cells = cells = PlantCells(steady, grid, signature.signs)
        self._rates = rates = PlantRates(steady, cells, signature.signs)
        self._cfl_rate = CflEstimate(rates, signature.signs)
        self._defects = DefectWatch(rates, signature.signs)
        self._tolerance = _TOLERANCE if request.may_refine else _GROSS

        self._feedback = Feedback(request, signature, grid)
        self._at_junction = np.array(
            [np.isin(grid.first, cells.first), np.isin(grid.last, cells.last)]
        )
        # What the last call of `rate` was given and found.
        self._u, self._given = 0 * steady.controls, np.zeros(len(signature.disturbances) + terms.n)
        self._change, self._failures = np.zeros(len(terms)), 0.0
        self._shown = np.zeros(len(signature.targets) + len(signature.signals.sensor_names))
        self._feedback_rate = self._feedback.cfl_rate(
            lambda u: self._plain_rate(rates.rest, u), NUDGE * steady.sizes[terms.controls]
        )

    def watch(self, t: float, state: Array) -> None:
        self._defects.look(t, state, self._change, self._cfl_rate.speeds, self._cfl_rate.growth)

    @property
    def cells_needed(self) -> int | None:
        """About how many would have resolved the run so far; None if its own have."""
        error = self._defects.error()[0]
        if not error > self._tolerance:
            return None
        factor = max(2, _MARGIN * (error / _TOLERANCE) ** (1 / _ORDER))
        return math.ceil(float(f"{factor * len(self.grid.x):.2g}"))

    def warning(self, has_stopped: bool) -> str:
        """The reasons not to trust the run so far, or nothing."""
        shock = "" if has_stopped else self._cfl_rate.shocks.warning
        if (needed := self.cells_needed) is None:
            return shock
        error, place = self._defects.error()
        harm = "which may be why it stopped"
        if not has_stopped:
            harm = f"so it may be off by {min(error, 1):.0%} of its deviations, or more"
        advice = f"Give cells={needed}, with a shorter t_end if that takes too long"
        if needed > most_cells(len(self.setup.signature.components)):
            advice = "No allowed number of cells would do: slow the fastest reaction, or the upset"
        return (
            f"The run's {len(self.grid.x)} cells do not resolve a thin layer near x = {place:.3g}, "
            f"{harm}. {advice}. {shock}"
        )

    def start(self, profile: Piecewise, lumped: Array) -> Array:
        ghost_cells, averages = profile(self._cells.x_outer), profile.averages(self.grid.faces)
        state = np.concatenate([averages.ravel(), lumped, ghost_cells.ravel()])
        self._change = self._rates.unsolved(state, ghost_cells)
        try:
            with np.errstate(all="ignore"):
                self._rates.follow(state, self._change)
        except Breakdown as reason:
            raise ProblemError(f"z0 leads to a state where {reason}. Lower it.") from None
        return state

    def rate(self, state: Array, law: ControlLaw, given: Array) -> tuple[Array, Array]:
        arriving = self._rates.arriving(state)
        self._u, self._given = law(self._feedback(state, *self._at_cuts(state, arriving))), given
        found = self._rates(state, arriving, self._u, given)
        if found is None:
            rate = np.full(len(state), np.nan)
            self._count_failure(state)
        else:
            rate, self._shown, self._change = found
            self._failures *= 1 - _FORGIVEN
        return rate, np.concatenate([self._u, self._shown])

    def cfl_rate(self, state: Array, outputs: Array) -> float:
        """It uses what the last call of `rate` found, which was for the same state."""
        own = self._cfl_rate(state, self._change, lambda near: self._plain_rate(near, self._u))
        return own + self._feedback_rate

    def _plain_rate(self, state: Array, u: Array) -> Array:
        found = self._rates(state, self._rates.arriving(state), u, self._given)
        return np.zeros(len(state)) if found is None else found.rate

    def _at_cuts(self, state: Array, arriving: Array) -> Array:
        """What a tap reads at the start and the end of each stretch."""
        grid = self.grid
        if len(grid.first) == len(self._cells.first):
            return arriving.reshape(2, len(grid.first), -1)
        z = self._rates.averages(state)
        both = np.empty((2, len(grid.first), z.shape[1]))
        both[0, 1:] = both[1, :-1] = (z[grid.first[1:]] + z[grid.last[:-1]]) / 2
        both[self._at_junction] = arriving
        return both

    def _count_failure(self, state: Array) -> None:
        self._failures += bool(np.isfinite(state).all())
        if self._failures > _PATIENCE:
            raise Breakdown(
                f"no state meets {self._rates.junctions.unmet_condition or 'the conditions'}. The "
                "flow is choked there or changes its regime, so the conditions no longer fit it"
            )


def steady_speeds(steady: SteadyState) -> Piecewise:
    def speeds(x: Array) -> Array:
        return Waves.at(steady.equations, x, steady.states(x), steady.values, steady.scales).speeds

    try:
        return Piecewise.interpolate(steady.profile.space, speeds)
    except Breakdown as reason:
        raise ProblemError(f"At the steady state, {reason}. Check speed or flux.") from None


def signature_of(steady: SteadyState, speed: Piecewise) -> ModelSignature:
    equations, parts = steady.equations, steady.equations.parts
    speeds = speed(speed.space.nodes()[0])
    signs = np.sign(speeds.mean(axis=0))
    if equations.coupled:
        signs[np.abs(speeds).max(axis=0).argsort()[: np.sum(~equations.moving)]] = 0
    if np.count_nonzero(signs) < equations.moving.sum() or not np.isfinite(speeds).all():
        raise ProblemError(
            "At the steady state, a wave has no speed, so it is open where it enters. Choose an "
            "operating point with some flow."
        )
    by_kind = parts.names.by_kind
    return ModelSignature(
        length=equations.length,
        signs=signs,
        components=equations.components,
        controls=tuple(by_kind["control"]),
        lumped=tuple(by_kind["lumped state"]),
        disturbances=tuple(by_kind["disturbance"]),
        targets=tuple(parts.targets),
        signals=parts.signals,
    )


def grid_for(steady: SteadyState, request: Request, speed: Piecewise) -> Grid:
    equations, terms = steady.equations, steady.equations.terms
    cuts = request.with_taps(np.union1d(equations.edges[junctions_of(steady)], equations.breaks))
    plain = equations.inflow is not None and np.all(equations.signs > 0) and not terms.lumped.stop
    fewest = None if request.is_sampled or plain else 100 + 25 * len(cuts)
    read = [term.x for term in (terms.items[j] for j in terms.read) if isinstance(term, Value)]
    longer = replace(request, t_end=_STEP_COST * request.t_end)
    return longer.grid(with_places(cuts, read), speed, len(cuts), fewest)
