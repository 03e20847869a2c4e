"""Why no one steady state was found, in the user's terms."""

from functools import partial

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError, SolveError
from ..._functions.derivatives import forward_slopes
from .collocation import Homotopy
from .newton import Iterate, Linearized

#: A wave that has slowed to this share of its speed at the start is about to stop.
_SLOWED = 0.25
#: A slope of this many sizes per length marks the place where a profile ends.
_STEEP = 5
#: A scaled residual that is more than the noise of a singular Jacobian.
_CONTRADICTION = 1e-9
#: Of each component's size, for differences that only have to show what a condition reads.
_STEP = 1e-6


def conditions_fit(iterate: Iterate) -> bool:
    """Whether each end has as many conditions that read it as there are waves that enter there."""
    mesh, speeds = iterate.mesh, iterate.speeds()
    if not np.isfinite(speeds).all() or not speeds.all() or np.ptp(np.sign(speeds), axis=0).any():
        return False
    values, terms = mesh.values(iterate.u), mesh.equations.terms
    steps = _STEP * iterate.scales[: mesh.n]

    def residual(end: Array, state: Array) -> Array:
        return mesh.conditions[0].residual(values.changed(end, state))

    for end, entering in ((terms.left[0], speeds[0] > 0), (terms.right[-1], speeds[-1] < 0)):
        slopes = forward_slopes(partial(residual, end), values.array[end], steps)
        reads = (slopes != 0).any(axis=1)
        if reads.sum() < entering.sum():
            return False
    return True


def bad_start(iterate: Iterate) -> ProblemError:
    mesh, equations = iterate.mesh, iterate.mesh.equations
    states, values = mesh.states(iterate.u), mesh.values(iterate.u)
    results = [
        *((f.name, f(mesh.x, states, values)) for f in (equations.flux_or_speed, equations.source)),
        *((condition.label, condition.residual(values)) for condition in mesh.conditions),
    ]
    culprit = next(
        (name for name, result in results if not np.isfinite(result).all()), "A joint or link"
    )
    state = np.array2string(states[0], precision=6)
    return ProblemError(
        f"{culprit} has no finite value where the search for the steady state starts, at the "
        f"state {state}. Give guess=, a state at which the plant makes sense; as a dict by name it "
        "can also start the lumped states and the controls."
    )


def not_unique(iterate: Iterate, free: Array) -> SolveError:
    """`free` is a change of the unknowns that leads to another steady state."""
    equations, loosest = iterate.mesh.equations, _loosest(iterate, free)
    if equations.flux_or_speed.takes_s and not iterate.speeds().any(axis=0).all():
        controls = iterate.mesh.values(iterate.u).array[equations.terms.controls]
        return SolveError(
            f"The steady state is not unique: under the controls {controls} a speed is zero, so "
            f"nothing fixes the level of {loosest}. Give controls under which it "
            "flows; those that are left out are the plant's own, or zero."
        )
    return SolveError(
        f"The steady state is not unique: nothing fixes the level of {loosest}, as "
        f"with the depth of a canal whose flows are given. {_hold_advice(iterate)}"
        + ("" if equations.parts.targets else " The plant has no targets yet.")
    )


def no_steady_state(first: Iterate, furthest: Iterate) -> SolveError:
    """`furthest` is where turning the forcing up from nothing ended."""
    start = first.mesh.start
    surplus = len(start.hold) - start.unknown[first.mesh.equations.terms.controls].sum()
    guess = "a closer guess" if start.guessed else "guess=, a rough steady state"
    if unguessed := unguessed_in_speed(first):
        guess = f"guess={{{unguessed[0]!r}: value}}: the speed reads {' and '.join(unguessed)}"
        guess += ", for which there is no guess"
    if not conditions_fit(first):
        speeds = np.array2string(first.speeds()[0], precision=4)
        return SolveError(
            f"No steady state was found. At the start, the waves have the speeds {speeds}"
            " at x = 0. None may be zero or change its sign, and each needs a condition at the end "
            f"where it enters. Check boundary and the controls, or give {guess}."
        )
    drifting = None if start.hold else _drifting(first)
    if drifting is not None:
        return SolveError(
            f"There is no steady state: what enters and what leaves do not balance, so {drifting} "
            f"would drift for ever. With controls that balance it would not be unique. "
            f"{_hold_advice(first)}"
        )
    # A speed that the controls set falls to zero whenever hold is out of their reach.
    steered = start.hold and first.mesh.equations.flux_or_speed.takes_s
    cause = None if steered else _choked(first, furthest) or _ends(first, furthest)
    if cause is not None:
        return SolveError(
            f"There is no steady state: {cause}. Lower the demand, or change the controls"
            f"{' or hold' * bool(start.hold)}. If there should be one, give {guess}."
        )
    if surplus > 0:
        return SolveError(
            f"There is no steady state that meets both controls and hold: hold fixes {surplus} "
            "more target(s) than there are controls to solve for. Leave out controls, or hold less."
        )
    aim = " that meets hold, which may be out of the controls' reach" if start.hold else ""
    return SolveError(
        f"No steady state was found{aim}. Check the boundary conditions and the controls, or give "
        f"{guess}."
    )


def unguessed_in_speed(iterate: Iterate) -> list[str]:
    """The lumped states that the speed or flux reads, and that the user gave no guess for."""
    mesh, equations = iterate.mesh, iterate.mesh.equations
    values = mesh.values(iterate.u).watched()
    equations.flux_or_speed(mesh.x, mesh.states(iterate.u), values)
    names = enumerate(equations.parts.lumped)
    return [name for j, name in names if j in values.asked() and mesh.start.unguessed[mesh.n + j]]


def _hold_advice(iterate: Iterate) -> str:
    parts, held = iterate.mesh.equations.parts, iterate.mesh.start.hold
    name = next((repr(name) for name in parts.targets if name not in held), "target")
    return f"Give hold={{{name}: value}} for a target that reads it, and leave out a control."


def _loosest(iterate: Iterate, free: Array) -> str:
    by_kind = iterate.mesh.equations.parts.names.by_kind
    names = [*by_kind["component"], *by_kind["lumped state"], *by_kind["control"]]
    shares = (iterate.mesh.peaks(free) / iterate.scales)[: len(names)]
    return " and ".join(names[j] for j in np.flatnonzero(shares > shares.max() / 4)[:4])


def _drifting(iterate: Iterate) -> str | None:
    """The quantity that nothing fixes, if the equations also contradict each other."""
    try:
        linear = Linearized(iterate, Homotopy())
    except (FloatingPointError, RuntimeError):
        return None
    residual = iterate.mesh.residual(iterate.u, iterate.scales, Homotopy())
    if linear.singular and linear.left_over(residual) > _CONTRADICTION:
        return _loosest(iterate, linear.null_vector)
    return None


def _choked(first: Iterate, furthest: Iterate) -> str | None:
    shares = np.abs(furthest.speeds()) / np.abs(first.speeds()).max(axis=0)
    if not shares.size or not np.nanmin(np.append(shares, 1)) < _SLOWED:
        return None
    x = furthest.mesh.x[np.nanargmin(shares) // shares.shape[1]]
    local = shares.min(axis=1).max() > 2 * shares.min()
    place = f" near x = {_rounded(furthest, x)}" if local else ""
    return f"more is asked than the capacity, and the flow is choked{place}: a wave stands still"


def _ends(first: Iterate, furthest: Iterate) -> str | None:
    mesh = furthest.mesh
    profile, scales = mesh.profile(furthest.u), furthest.scales[: mesh.n]
    slopes = np.abs(profile.derivative()(mesh.x)) * mesh.equations.length / scales
    point, i = np.unravel_index(slopes.argmax(), slopes.shape)
    if not slopes[point, i] > _STEEP:
        return None
    name, x = mesh.equations.components[i], _rounded(furthest, mesh.x[point])
    if abs(mesh.states(furthest.u)[point, i]) < _SLOWED * scales[i]:
        return f"{name} collapses near x = {x}: the flow is choked, or above the capacity"
    return f"{name} blows up" if scales[i] > _STEEP * first.scales[i] else None


def _rounded(iterate: Iterate, x: float) -> str:
    length = iterate.mesh.equations.length
    return f"{round(x / length, 2) * length:.6g}"
