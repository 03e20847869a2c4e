"""From a linear reading to matrices: probe its coefficients, and place them on a layout."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._base.tolerances import SAME_PLACE, SMALLEST_JUMP
from ..._functions.piecewise import Piecewise
from ..._functions.space import Side, nearest
from ..._system.layout import Layout
from ..._system.readings import Readings
from ..._system.system import System
from .reading import LinearReading, Reading
from .terms import Integral, Names, Term, Value

#: Sizes of the trial states. A square shows in large ones, a dead band in small ones.
_TRIAL_SIZES = (1e-8, 1e-3, 1.0, 1e4, 1e9)
_LINEAR = 1e-9  # relative to the terms; far above the round-off of any sum that a user writes


@dataclass(frozen=True, eq=False)
class Probed:
    """``matrix @ terms``: the reading that was given as the argument `label`."""

    label: str
    terms: tuple[Term, ...]
    matrix: Array


def probed(reading: Reading) -> Probed:
    if isinstance(reading.function, LinearReading):
        reading(lambda _: 0.0)  # for the check of its size
        return Probed(reading.label, reading.function.terms, np.atleast_2d(reading.function.matrix))
    terms = _terms(reading)

    def at(values: Array) -> Array:
        with _refusing_failures(reading):
            return reading(dict(zip(terms, values.tolist(), strict=True)).__getitem__)

    constant = at(np.zeros(len(terms)))
    if not np.isfinite(constant).all():
        _refuse(reading, "it is not finite when the state is zero")
    if constant.any():
        _refuse(reading, f"it is {constant[constant != 0][0]:g}, not 0, when the state is zero")
    matrix = np.reshape([at(unit) for unit in np.eye(len(terms))], (len(terms), len(constant))).T
    # Each term is tried alone too, since a large coefficient on another could hide its bend.
    mixed = np.cos(1 + 2.4 * np.arange(len(terms)))
    trials = [size * sign * mixed for size in _TRIAL_SIZES for sign in (1, -1)]
    for state in [*trials, *(-2.7 * np.eye(len(terms)))]:
        misfit = np.abs(at(state) - matrix @ state)
        if not np.all(misfit <= _LINEAR * (np.abs(matrix) @ np.abs(state))):
            _refuse(reading, "it is not a sum of constants times what it reads")
    return Probed(reading.label, tuple(terms), matrix)


def _terms(reading: Reading) -> list[Term]:
    """What it reads. The values are unequal and positive, so that most functions can be called."""
    values: dict[Term, float] = {}
    with _refusing_failures(reading):
        return reading.terms(lambda term: values.setdefault(term, 0.6 + 0.3 / (1 + len(values))))


@contextmanager
def _refusing_failures(reading: Reading) -> Iterator[None]:
    """A linear function has a value for every state, and reads the same terms for each."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ProblemError:
        raise
    except KeyError as error:
        if not isinstance(error.args[0], Term):
            raise
        _refuse(reading, "what it reads depends on the state")
    except (ArithmeticError, ValueError) as error:
        _refuse(reading, f"it has no value for some states ({type(error).__name__}: {error})")


def _refuse(reading: Reading, cause: str) -> NoReturn:
    raise ProblemError(
        f"{reading.label} is not linear: {cause}. A Problem is in deviations from a steady state. "
        "Linearize the reading, or state the plant in absolute values as a gl.Plant."
    ) from None


def placed(layout: Layout, names: Names, readings: Sequence[Probed]) -> Readings:
    """The readings in waves, stacked and not yet reduced."""
    return Readings.stack(
        layout,
        [
            Readings.stack(layout, [_term(layout, names, t) for t in r.terms]).combined(r.matrix)
            for r in readings
        ],
    )


def _term(layout: Layout, names: Names, term: Term) -> Readings:
    if isinstance(term, Value):
        edge = nearest(layout.edges, term.x)
        sides = [Readings.values(layout, edge, side) for side in _sides(layout, edge, term.side)]
        mean = np.tile(np.eye(layout.n)[term.component], (1, len(sides))) / len(sides)
        return Readings.stack(layout, sides).combined(mean)
    if isinstance(term, Integral):
        unit = np.eye(layout.n)[[term.component]]
        row = Piecewise(term.weight.space, term.weight.coefficients[:, None, None] * unit)
        return Readings.of(layout, 1, density=layout.rows_on_waves(row))
    kind, index = names.find(term.name)
    reading = Readings.of(layout, 1)
    if kind == "lumped state":
        reading.lumped[0, index] = 1
    elif kind == "control":
        reading.inputs[0, index] = 1
    elif layout.disturbances:  # A layout without them takes them as zero.
        reading.inputs[0, layout.m + index] = 1
    return reading


def _sides(layout: Layout, edge: int, side: Side | None) -> tuple[Side, ...]:
    if edge in (0, layout.segments):
        return ("left",) if edge else ("right",)
    return ("left", "right") if side is None else (side,)


def refuse_standing_values(layout: Layout, label: str, readings: Readings) -> None:
    """No wave carries a standing value away, so a gain on it would be a point mass."""
    read = (readings.entering != 0) | (readings.leaving != 0)
    channels = np.flatnonzero(read.any(axis=0) & ~layout.moving)
    if channels.size:
        name = layout.wave_name(channels[0] % layout.n)
        if layout.variables is not None:
            shares = np.abs(layout.T_inverse(layout.edges)[:, channels[0] % layout.n]).max(axis=0)
            carried = " and ".join(np.array(layout.components)[shares > 0])
            raise ProblemError(
                f"{label} depends at a point on a wave that stands (its speed is zero), made of "
                f"{carried}, and only a sensor may read such a value. That wave shows in the "
                "other components too, but not in the flux, or speed @ state. So read that, as a "
                "flow in place of a concentration; or a mean over a short stretch: "
                "s.name.integral(a, b) / (b - a)."
            )
        raise ProblemError(
            f"{label} reads {name} at a point, but that stands (its speed is zero), and only a "
            "sensor may read such a value. Read a mean over a short stretch: s.name.integral(a, "
            "b) / (b - a)."
        )


def refuse_sideless_at_joints(layout: Layout, reading: Probed, joints: Sequence[float]) -> None:
    for term in _sideless(layout, reading):
        if any(abs(term.x - x) <= SAME_PLACE * layout.length for x in joints):
            _refuse_sideless(layout, reading, term)


def refuse_sideless_at_jumps(system: System, reading: Probed) -> None:
    for term in _sideless(system.layout, reading):
        if _can_jump(system, term):
            _refuse_sideless(system.layout, reading, term)


def _sideless(layout: Layout, reading: Probed) -> list[Value]:
    values = [term for term in reading.terms if isinstance(term, Value) and term.side is None]
    return [term for term in values if 0 < nearest(layout.edges, term.x) < layout.segments]


def _can_jump(system: System, term: Value) -> bool:
    layout, row = system.layout, [term.component]
    left, right = (system.values(term.x, side)[row] for side in ("left", "right"))
    step, edge = right - left, nearest(layout.edges, term.x)
    if step.inputs.any() or step.has_bounded_part:
        return True
    units = np.tile(1 / system.scales, layout.segments) * layout.moving
    if np.abs(step.leaving * units).max() > SMALLEST_JUMP * np.abs(left.leaving * units).max():
        return True
    shares = layout.T(layout.edges[edge])[term.component] * layout.standing
    return bool((shares * system.jumps[edge - 1]).any())


def _refuse_sideless(layout: Layout, reading: Probed, term: Value) -> None:
    name = layout.components[term.component]
    raise ProblemError(
        f"{reading.label} reads {name} at x = {term.x:g}, where it can jump. Name a side: "
        f's.{name}({term.x:g}, "left") or "right".'
    )
