"""Families of plants, and the members that stand for one."""

import inspect
import itertools
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from .._base import checks
from .._base.errors import ProblemError, SolveError, warn
from .._base.parallel import mapped
from .._plant.plant import as_problem
from .._problem.problem import Problem, system_of
from .._system.system import System
from .sampled.margins import longest_delay

#: By the number of constants, the nodes on each axis at first; and the most members in all.
_FIRST_NODES, _MOST_MEMBERS = {1: 9, 2: 3, 3: 3, 4: 2, 5: 2, 6: 2}, 81
#: Between two neighbours, a delay may turn the phase by so many radians at the loop's bandwidth.
#: Past the second number, an unstable range may well lie between them.
_TURN, _RISKY_TURN = 1.5, 4.0
#: Within this share of the worst cost, the logarithm of the cost may change by the second number.
_NEAR_WORST, _COST_CHANGE = 0.1, 0.2
_FINEST = 1 / 128  # of a range

#: A member's constants, or its place in a list; None for a problem by itself.
Label = dict[str, float] | int | None
T = TypeVar("T")


class Family:
    """Every plant that a function gives for constants within ranges, for `lqg` and `assess`.

    Parameters
    ----------
    make : function
        It takes the constants as keywords, and returns a `Problem`; or a `Plant` or an operating
        point, which `lqg` and `assess` linearize with the default weights.
    **ranges : (low, high)
        One for each constant, and at most six.

    Attributes
    ----------
    centre : dict
        The middle of each range.

    Examples
    --------
    >>> family = gl.Family(gl.models.tank, delay=(0.8, 1.2))
    >>> family.centre
    {'delay': 1.0}
    >>> family(delay=0.9)
    <Problem: ...>
    """

    def __init__(self, make: Callable[..., Any], /, **ranges: tuple[float, float]) -> None:
        if not callable(make):
            raise ProblemError(
                f"make is a {type(make).__name__}. Give a function of the constants that returns "
                "a Problem, as in gl.Family(gl.models.tank, delay=(0.8, 1.2))."
            )
        if len(ranges) not in _FIRST_NODES:
            raise ProblemError(
                f"Family has {len(ranges)} ranges. Give from 1 to {max(_FIRST_NODES)}, each as "
                "name=(low, high). For more constants, give lqg and assess a list of problems."
            )
        self._make, self._ranges = make, {k: _checked_range(k, v) for k, v in ranges.items()}
        try:
            inspect.signature(make).bind(**ranges)
        except TypeError as error:
            raise ProblemError(
                f"make cannot be called with the constants {', '.join(ranges)}: {error}. Give a "
                "range for each of its arguments that has no default."
            ) from None
        except ValueError:  # Some built-in functions have no signature to check.
            pass

    @property
    def centre(self) -> dict[str, float]:
        return {name: (low + high) / 2 for name, (low, high) in self._ranges.items()}

    def __call__(self, **constants: float) -> Any:
        """The plant at these constants, with the others at their centres."""
        for name in constants.keys() - self._ranges.keys():
            raise ProblemError(
                f"{name} is none of this family's constants. Give {' or '.join(self._ranges)}."
            )
        constants = self.centre | constants
        try:
            return self._make(**constants)
        except (ProblemError, SolveError) as error:
            raise type(error)(f"At {describe(constants)}: {error}") from error
        except Exception as error:
            error.add_note(f"This arose in the family's function, at {describe(constants)}.")
            raise

    def __repr__(self) -> str:
        ranges = (f"{name} from {low:g} to {high:g}" for name, (low, high) in self._ranges.items())
        return f"<Family: {', '.join(ranges)}>"


def ranges_of(family: Family) -> dict[str, tuple[float, float]]:
    return dict(family._ranges)


def with_ranges(family: Family, ranges: dict[str, tuple[float, float]]) -> Family:
    return Family(family._make, **ranges)


def _checked_range(name: str, value: Any) -> tuple[float, float]:
    ends = checks.numbers(name, value)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ProblemError(f"{name} is {reprlib.repr(value)}. Give a range (low, high).")
    return float(ends[0]), float(ends[1])


def describe(label: Label) -> str:
    if isinstance(label, dict):
        return ", ".join(f"{name}={value:.6g}" for name, value in label.items())
    return f"problem[{label}]"


@dataclass(frozen=True, eq=False)
class Member:
    label: Label
    problem: Problem

    @property
    def system(self) -> System:
        return system_of(self.problem, signals=True)

    def apply(self, function: Callable[["Member"], T]) -> T:
        """With the member named in any error."""
        try:
            return function(self)
        except (ProblemError, SolveError) as error:
            if self.label is None:
                raise
            raise type(error)(f"At {describe(self.label)}: {error}") from error


class Members(Generic[T]):
    """A problem, a list or a `Family`, with the result of `prepare` for each member so far.

    The first is the centre. A family's lie on a grid, which `refine` makes finer.
    """

    def __init__(self, given: Any, prepare: Callable[[Member], T]) -> None:
        self._prepare, self._given = prepare, given
        self.members: list[Member] = []
        self.results: list[T] = []
        self._largest_turn = 0.0
        self.axes: dict[str, list[float]] = {}
        if isinstance(given, Family):
            count = _FIRST_NODES[len(given._ranges)]
            self.axes = {
                k: np.unique(np.linspace(*v, count)).tolist() for k, v in given._ranges.items()
            }
            self._add([given.centre])
            self._add(self._grid())
        elif isinstance(given, list | tuple):
            if not given:
                raise ProblemError("problem is an empty list. Give at least one Problem.")
            self._add([0])
            self._add(list(range(len(given))))
        else:
            self._add([None])

    @property
    def scope(self) -> str:
        """What the members stand for, in words; nothing for a single problem."""
        if self.axes:
            return repr(self._given).removeprefix("<Family: ").removesuffix(">")
        return "" if self.members[0].label is None else f"{len(self.members)} problem(s)"

    def refine(self, bandwidths: Sequence[float], costs: Sequence[float]) -> bool:
        """Add members where neighbours differ too much to stand for what lies between them.

        A loop can be unstable between two stable ones, since a resonance of the frequency ω moves
        by a whole turn when a delay changes by 2π / ω. `costs` has a finite and positive measure
        of each loop that grows towards instability. It says whether it added any.
        """
        count, places = len(self.members), {_key(m.label): j for j, m in enumerate(self.members)}
        systems = [member.system for member in self.members]
        travel = [longest_delay(system) for system in systems]
        gaps: dict[tuple[str, float], float] = {}
        self._largest_turn = 0.0
        for label, (name, nodes) in itertools.product(self._grid(), self.axes.items()):
            after = nodes[min(nodes.index(label[name]) + 1, len(nodes) - 1)]
            i, j = places[_key(label)], places[_key(label | {name: after})]
            late = np.abs(systems[i].signals.delays - systems[j].signals.delays).max(initial=0)
            turn = max(bandwidths[i], bandwidths[j]) * (abs(travel[i] - travel[j]) + late)
            is_near_worst = max(costs[i], costs[j]) * (1 + _NEAR_WORST) > max(costs)
            gap = max(turn / _TURN, is_near_worst * abs(np.log(costs[i] / costs[j])) / _COST_CHANGE)
            self._largest_turn = max(self._largest_turn, turn)
            if gap > 1 and after - label[name] > _FINEST * (nodes[-1] - nodes[0]):
                middle = name, (label[name] + after) / 2
                gaps[middle] = max(gaps.get(middle, 0), gap)
        for name, node in sorted(gaps, key=gaps.__getitem__, reverse=True):
            if len(self._grid()) * (1 + 1 / len(self.axes[name])) <= _MOST_MEMBERS:
                self.axes[name] = sorted([*self.axes[name], node])
        self._add(self._grid() if gaps else [])
        return len(self.members) > count

    def warn_if_coarse(self) -> None:
        """After the last `refine`."""
        if self._largest_turn > _RISKY_TURN:
            warn(
                f"The loop is stable on the {len(self.members)} members that were checked, but "
                "their delays differ so much that an unstable one could lie between them. Assess "
                "narrower ranges, or fewer constants, one after another."
            )

    def _grid(self) -> list[Any]:
        return [
            dict(zip(self.axes, at, strict=True)) for at in itertools.product(*self.axes.values())
        ]

    def _add(self, labels: list[Any]) -> None:
        known = {_key(member.label) for member in self.members}
        build = partial(_built, self._given, self._prepare, next(iter(self.members), None))
        new = [label for label in labels if _key(label) not in known]
        for member, result in mapped("Members", build, new):
            self.members.append(member)
            self.results.append(result)


def _key(label: Label) -> Any:
    # Twelve digits make the centre the same member as a node that differs from it by round-off.
    return tuple(f"{v:.12g}" for v in label.values()) if isinstance(label, dict) else label


def _built(
    given: Any, prepare: Callable[[Member], T], centre: Member | None, label: Label
) -> tuple[Member, T]:
    problem = (
        given(**label) if isinstance(label, dict) else given if label is None else given[label]
    )
    if isinstance(label, dict):
        problem = Member(label, problem).apply(lambda member: as_problem(member.problem))
    member = Member(label, problem)
    ours = member.apply(_signals)
    if centre is not None:
        for kind, theirs in _signals(centre).items():
            if ours[kind] != theirs:
                raise ProblemError(
                    f"At {describe(label)} the {kind} are {list(ours[kind])}, but at "
                    f"{describe(centre.label)} they are {list(theirs)}. One controller has to fit "
                    f"every member, so give them the same {kind} in the same order."
                )
    return member, member.apply(prepare)


def _signals(member: Member) -> dict[str, tuple[str, ...]]:
    system = member.system
    return {
        "controls": tuple(port.name for port in system.controls),
        "sensors": system.signals.sensor_names,
        "disturbances": tuple(port.name for port in system.layout.disturbances),
        "targets": system.target_names,
    }
