"""A plant's steady state, from the user's start or else from one that balances the conditions."""

from contextlib import suppress

import numpy as np

from ..._base.errors import ProblemError, SolveError
from ..._base.log import LOG
from ..._functions.space import nearest
from ..._problem.readings.terms import Value
from ..equations import Equations
from ..functions import Functions
from ..start import Start
from ..structure import detect_structure, needs_side, wave_pattern
from .balancing import balanced_start
from .marching import inlet
from .routes import find_steady_state
from .state import SteadyState

#: A relative difference between the two sides of a steady profile that is a jump.
_PROFILE_JUMP = 1e-7


def steady_state(functions: Functions, start: Start) -> SteadyState:
    try:
        return _from_start(functions, start)
    except (SolveError, ProblemError):
        with np.errstate(all="ignore"):
            second = balanced_start(functions, start)
        if second is None:
            raise
        LOG.info("Steady state: starting again, with sizes that balance the conditions")
        # A failure is best judged from the user's own profile, and worst from a profile of ones.
        if not start.unguessed[: len(functions.components)].any():
            with suppress(SolveError, ProblemError):
                return _from_start(functions, second)
            raise
    return _from_start(functions, second)


def _from_start(functions: Functions, start: Start) -> SteadyState:
    equations = detect_structure(functions, start)
    _refuse_backflow_at_inlet(equations, start)
    steady = find_steady_state(equations, start)
    # A poor start can hide that a component moves, or that two are coupled.
    start = start.at(steady.profile, steady.values.array[equations.terms.scalars])
    moving, coupled, signs = wave_pattern(functions, start, equations.edges)
    turned = equations.inflow is None and (signs * equations.signs < 0).any()
    if (moving > equations.moving).any() or coupled > equations.coupled or turned:
        steady = find_steady_state(detect_structure(functions, start), start)
    _refuse_values_at_jumps(steady)
    steady.values.array.flags.writeable = False
    return steady


def _refuse_backflow_at_inlet(equations: Equations, start: Start) -> None:
    """Where the given controls alone settle the inlet's speeds, no search can mend them."""
    if equations.inflow is None or equations.coupled:
        return
    with np.errstate(all="ignore"):
        entering, values, scales = inlet(equations, start)
        speeds = equations.speeds(equations.beside(np.zeros(1))[1], entering[None], values, scales)
    given = all(j < len(start.unknown) and not start.unknown[j] for j in values.asked())
    if given and not np.all(speeds[0, equations.moving] > 0):
        raise SolveError(
            f"There is no steady state beyond x = 0: under the controls "
            f"{start.scalars[equations.terms.controls]} the entering state {entering} has a speed "
            "that is not positive. Change the controls, or give boundary= in place of inflow."
        )


def _refuse_values_at_jumps(steady: SteadyState) -> None:
    equations, terms, array = steady.equations, steady.equations.terms, steady.values.array
    for term in (terms.items[j] for j in terms.read):
        if isinstance(term, Value) and term.side is None and 0 < term.x < equations.length:
            at = nearest(equations.edges, term.x), term.component
            jump = abs(array[terms.left[at]] - array[terms.right[at]])
            if jump > _PROFILE_JUMP * steady.scales[term.component]:
                raise needs_side(equations, term)
