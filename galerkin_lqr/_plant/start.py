"""What `operating_point` is asked: the inputs, what to hold, and where to start."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions import shapes
from .._functions.piecewise import Piecewise
from .._functions.space import Space, quadrature
from .._functions.user import Given
from .._problem.readings.terms import Scalar, Term, Value, suggestion
from .functions import Functions


@dataclass(frozen=True, eq=False)
class Start:
    profile: Callable[[Array], Array]
    #: The lumped states, the controls and the disturbances.
    scalars: Array
    #: Which of them are to be solved for.
    unknown: Array
    hold: dict[str, float]
    #: Whether the user gave any idea of the profile.
    guessed: bool
    #: The components that start at 1, and then the unknown scalars at 0, for want of a guess.
    unguessed: Array

    def lookup(self, functions: Functions) -> Callable[[Term], float]:
        by_kind = functions.parts.names.by_kind
        names = [*by_kind["lumped state"], *by_kind["control"], *by_kind["disturbance"]]
        known: dict[Term, float] = dict(zip(map(Scalar, names), self.scalars, strict=True))

        def lookup(term: Term) -> float:
            if term not in known and not isinstance(term, Scalar):
                if isinstance(term, Value):
                    x, w = np.array([term.x]), np.ones(1)
                else:
                    x, w = quadrature(term.weight.space, Space.uniform(functions.declared, 8))
                    w = w * term.weight(x).ravel()
                known[term] = np.sum(w * self.profile(x)[:, term.component])
            return known[term]

        return lookup

    def at(self, profile: Piecewise, scalars: Array) -> "Start":
        return replace(self, profile=profile, scalars=scalars, guessed=True)


def start_of(
    functions: Functions, defaults: Array, controls: Any, hold: Any, guess: Any, disturbances: Any
) -> Start:
    """`defaults` are the plant's own controls: the values of those not given, or their start."""
    by_kind = functions.parts.names.by_kind
    held = _by_name("hold", hold, "target", functions.parts.targets)
    loads = _by_name("disturbances", disturbances, "disturbance", by_kind["disturbance"])
    values, given = _controls(tuple(by_kind["control"]), defaults, controls)
    free = ~given & bool(held)
    if free.sum() > len(held):
        names = [name for name, loose in zip(by_kind["control"], free, strict=True) if loose]
        raise ProblemError(
            f"The steady state is not unique: hold fixes {len(held)} target(s), but leaves "
            f"{free.sum()} controls to solve for. Hold more targets, or give some of the controls, "
            f"as in controls={{{names[0]!r}: value}}."
        )
    k, d = len(by_kind["lumped state"]), len(by_kind["disturbance"])
    scalars = np.concatenate(
        [np.zeros(k), values, [loads.get(x, 0) for x in by_kind["disturbance"]]]
    )
    unknown = np.concatenate([np.ones(k, bool), free, np.zeros(d, bool)])
    n = len(functions.components)
    rest = np.ones(n) if functions.inflow is None else functions.inflow
    guessed = guess is not None or functions.inflow is not None
    unguessed = np.append(np.full(n, functions.inflow is None), unknown & (scalars == 0))
    if not isinstance(guess, Mapping):
        profile = _sampler("guess", rest if guess is None else guess, n)
        unguessed[:n] &= guess is None
        return Start(profile, scalars, unknown, held, guessed, unguessed)

    columns = [_sampler("guess", value, 1) for value in rest]
    for name, value in guess.items():
        try:
            kind, index = functions.parts.names.find(name)
        except ProblemError as error:
            raise ProblemError(f"In guess, {error}") from None
        if kind == "component":
            columns[index] = _sampler(f"guess[{name!r}]", value, 1)
            unguessed[index] = False
        elif kind != "disturbance" and unknown[place := index + k * (kind == "control")]:
            scalars[place] = checks.number(f"guess[{name!r}]", value)
            unguessed[n + place] = False

    def stacked(x: Array) -> Array:
        return np.hstack([column(x) for column in columns])

    return Start(stacked, scalars, unknown, held, guessed, unguessed)


def _sampler(name: str, value: Any, n: int) -> Callable[[Array], Array]:
    given = Given(name, value, shapes.number_or_vector, n)
    if callable(value):
        return given
    constant = given.constant()
    return lambda x: np.tile(constant, (len(x), 1))


def _by_name(argument: str, values: Any, kind: str, names: Collection[str]) -> dict[str, float]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise ProblemError(
            f"{argument} is a {type(values).__name__}. Give a dict {{{kind}: value}}."
        )
    for name in values:
        if name not in names:
            raise ProblemError(
                f"{argument} names {name!r}, which is none of the plant's {kind}s. "
                f"{suggestion(name, names)}"
            )
    return {name: checks.number(f"{argument}[{name!r}]", value) for name, value in values.items()}


def _controls(names: tuple[str, ...], defaults: Array, controls: Any) -> tuple[Array, Array]:
    """Their values, and which of them the user gave."""
    m = len(names)
    if isinstance(controls, Mapping):
        for name in controls:
            if name not in names:
                raise ProblemError(
                    f"controls names {name!r}, which is no control. {suggestion(name, names)}"
                )
        controls = [controls.get(name) for name in names]
    if controls is None:
        controls = [None] * m
    given = np.ones(m, bool)
    if isinstance(controls, list | tuple) and len(controls) == m:
        given = np.array([value is not None for value in controls])
        if not given.all():
            controls = [d if c is None else c for c, d in zip(controls, defaults, strict=True)]
    return Given("controls", controls, shapes.number_or_vector, m).constant(), given
