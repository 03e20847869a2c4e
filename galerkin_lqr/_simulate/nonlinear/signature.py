"""What a run needs to know of a plant first: its waves, its names and its grid."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.piecewise import Piecewise
from ..._functions.space import with_places
from ..._plant.steady.state import SteadyState
from ..._problem.readings.terms import Value
from ..grid import Grid
from ..scheme import Breakdown, ModelSignature, Request
from .characteristics import Waves
from .reconstruction import junctions_of

#: A step costs so many times that of a linear scheme, and a long run gets fewer cells for it.
_STEP_COST = 3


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
