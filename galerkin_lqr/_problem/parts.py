"""The arguments that a `Problem` and a `Plant` share, checked and bound to the plant's names."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ProblemError
from .._base.tolerances import SAME_PLACE
from .._system.system import Signals
from .actuators import AnyActuator, Boundary, Input, Point, checked_actuator, places
from .readings.reading import Reading
from .readings.terms import Names
from .signals import Disturbance, Sensor

#: A coupling that varies is sampled as n×n matrices at some thousand points.
MAX_COMPONENTS = 128
#: Of actuators, of segments, and of each other list. Patches are held as segments × actuators.
MAX_ITEMS = 1000
#: Components times segments. Each has two unknowns at degree 1, and a solve takes 6000.
MAX_CHANNELS = 3000


@dataclass(frozen=True, eq=False)
class Source:
    """Something that pushes the plant: an actuator, a disturbance or a link."""

    label: str  # the argument, for messages
    where: AnyActuator

    @property
    def places(self) -> tuple[float, ...]:
        return places(self.where)

    def direction(self, n: int, reason: str) -> Any:
        """As given, or its default. `reason` says which argument has made it n components."""
        if isinstance(self.where, Input):
            return np.zeros(n)
        if self.where.direction is None and n > 1:
            raise ProblemError(
                f"{self.label} has no direction, but there are {n} components ({reason}). "
                f"Give it a direction of shape ({n},)."
            )
        return 1.0 if self.where.direction is None else self.where.direction


@dataclass(frozen=True, eq=False)
class Parts:
    names: Names
    actuators: tuple[AnyActuator, ...]
    disturbances: tuple[Disturbance, ...]
    boundary: Reading | None
    joints: dict[float, Reading]
    lumped: dict[str, Reading]
    links: tuple[tuple[AnyActuator, Reading], ...]
    targets: dict[str, Reading]
    sensors: tuple[tuple[Sensor, Reading], ...]

    @classmethod
    def of(cls, stated: Any, components: Sequence[str]) -> "Parts":
        """From a `Problem` or `Plant` that `settle_parts` has been called on."""
        wheres = [disturbance.where for disturbance in stated.disturbances]
        names = Names(
            stated.length,
            {
                "component": tuple(components),
                "lumped state": tuple(stated.lumped),
                "control": _names(stated.actuators, "u"),
                "disturbance": _names(wheres, "d"),
            },
        )
        # Controls and components may repeat a name, as long as no reading asks for it.
        for name in (*stated.lumped, *names.by_kind["disturbance"]):
            names.find(name)

        def each(argument: str, single: bool = True) -> dict[Any, Reading]:
            items = getattr(stated, argument).items()
            return {key: Reading(f"{argument}[{key!r}]", f, names, single) for key, f in items}

        boundary = stated.boundary
        parts = cls(
            names=names,
            actuators=stated.actuators,
            disturbances=stated.disturbances,
            boundary=None if boundary is None else Reading("boundary", boundary, names, False),
            joints=each("joints", single=False),
            lumped=each("lumped"),
            links=tuple(
                (where, Reading(f"links[{j}]", f, names))
                for j, (where, f) in enumerate(stated.links)
            ),
            targets=each("targets"),
            sensors=tuple(
                (sensor, Reading(f"sensor {sensor.name!r}", sensor.reading, names))
                for sensor in stated.sensors
            ),
        )
        parts._refuse_replaced_sources()
        return parts

    @property
    def sources(self) -> list[Source]:
        return sources_of(self)

    @property
    def signals(self) -> Signals:
        return Signals(
            sizes=np.array([disturbance.size for disturbance in self.disturbances]),
            times=np.array([disturbance.time for disturbance in self.disturbances]),
            sensor_names=tuple(sensor.name for sensor, _ in self.sensors),
            noise=np.array([sensor.noise for sensor, _ in self.sensors]),
            frequencies=np.array([2 * np.pi / (d.period or np.inf) for d in self.disturbances]),
            delays=np.array([sensor.delay for sensor, _ in self.sensors]),
        )

    def _refuse_replaced_sources(self) -> None:
        """A condition that the user writes out has to name what acts in it."""
        for source in self.sources:
            where = source.where
            if isinstance(where, Boundary) and self.boundary is not None:
                raise ProblemError(
                    f"{source.label} is a Boundary, which boundary= replaces. Make it a "
                    "gl.Input(name), and write s.name in boundary."
                )
            for x in self.joints:
                if isinstance(where, Point) and abs(where.x - x) <= SAME_PLACE * self.names.length:
                    raise ProblemError(
                        f"{source.label} is a Point at the joint at x = {x:g}, which replaces the "
                        "balance there. Make it a gl.Input(name), and write s.name in the joint."
                    )


def component_count(shapes: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, str]:
    """n, from the first of the named `shapes` that is more than one number; and that reason."""
    for name, shape in shapes:
        if 0 in shape:
            raise ProblemError(f"{name} is empty. Give at least one number.")
        if max(shape, default=1) > 1:
            return max(shape), f"{name} has shape {shape}"
    return 1, ""


def sources_of(stated: Any) -> list[Source]:
    """The actuators, the disturbances and the links, in that order."""
    return [
        *(Source(f"actuators[{j}]", a) for j, a in enumerate(stated.actuators)),
        *(Source(f"disturbances[{j}]", d.where) for j, d in enumerate(stated.disturbances)),
        *(Source(f"links[{j}]", where) for j, (where, _) in enumerate(stated.links)),
    ]


def settle_parts(stated: Any) -> None:
    """Check the shared arguments of a frozen `Problem` or `Plant`, and keep copies of them."""

    def settle(name: str, value: object) -> None:
        object.__setattr__(stated, name, value)

    settle("length", length := checks.positive("length", stated.length))
    wanted = "gl.Patch, gl.Point, gl.Boundary and gl.Input"
    actuators = _items("actuators", stated.actuators, f"a list of {wanted}")
    if not actuators:
        raise ProblemError(f"actuators is empty, so there is nothing to design. Give {wanted}.")
    settle("actuators", actuators)
    for name, kind in (("disturbances", Disturbance), ("sensors", Sensor)):
        items = _items(name, getattr(stated, name), f"a list of gl.{kind.__name__}")
        for j, item in enumerate(items):
            checks.instance(f"{name}[{j}]", item, kind, f"a gl.{kind.__name__}")
        settle(name, items)
    for name, count in Counter(sensor.name for sensor in stated.sensors).items():
        if count > 1:
            raise ProblemError(f"sensors has {count} named {name!r}. Give each its own name.")
    settle("links", _links(stated.links))
    for source in sources_of(stated):
        checked_actuator(source.label, source.where, length)
    for name in ("lumped", "targets"):
        settle(name, _mapping(name, getattr(stated, name), "name"))
        for key in getattr(stated, name):
            checks.instance(f"A key of {name}", key, str, "a name")
    settle("joints", _joints(stated.joints, length))
    breakpoints = checks.positions("breakpoints", stated.breakpoints, length)
    settle("breakpoints", tuple(breakpoints.ravel().tolist()))


def declared_places(stated: Any, sources: Sequence[Source]) -> list[float]:
    """The breakpoints, the joints, and where `sources` act."""
    return [*stated.breakpoints, *stated.joints, *(x for s in sources for x in s.places)]


def _names(wheres: Sequence[AnyActuator], prefix: str) -> tuple[str, ...]:
    return tuple(where.name or f"{prefix}{j + 1}" for j, where in enumerate(wheres))


def _items(name: str, value: Any, wanted: str) -> tuple[Any, ...]:
    if isinstance(value, AnyActuator | Disturbance | Sensor):
        return (value,)
    if value is None and name != "actuators":
        return ()
    if isinstance(value, str | Mapping) or not hasattr(value, "__iter__"):
        raise ProblemError(f"{name} is a {type(value).__name__}. Give {wanted}.")
    items = tuple(value)
    refuse_too_many(name, len(items))
    return items


def _mapping(name: str, value: Any, key: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ProblemError(f"{name} is a {type(value).__name__}. Give a dict {{{key}: reading}}.")
    refuse_too_many(name, len(value or {}))
    return dict(value or {})


def _links(value: Any) -> tuple[tuple[AnyActuator, Any], ...]:
    links = _items("links", value, "a list of pairs (gl.Patch(...), reading)")
    for j, link in enumerate(links):
        if not isinstance(link, tuple | list) or len(link) != 2 or isinstance(link[0], Input):
            raise ProblemError(f"links[{j}] is no pair (gl.Patch(...), reading). Give such a pair.")
    return tuple((where, reading) for where, reading in links)


def _joints(value: Any, length: float) -> dict[float, Any]:
    joints: dict[float, Any] = {}
    for key, reading in _mapping("joints", value, "x").items():
        x = checks.positions("joints: x", checks.number("A key of joints", key), length).item()
        if min(x, length - x) <= SAME_PLACE * length:
            raise ProblemError(f"joints has one at the end x = {x:g}. Write that in boundary.")
        if any(abs(x - other) <= SAME_PLACE * length for other in joints):
            raise ProblemError(f"joints has two at x = {x:g}. Return all residuals from one.")
        joints[x] = reading
    return dict(sorted(joints.items()))


def refuse_too_many(name: str, count: int) -> None:
    if count > MAX_ITEMS:
        raise ProblemError(
            f"{name} has {count} entries, over the limit of {MAX_ITEMS}. Merge some of them."
        )


def refuse_too_large(components: int, segments: int) -> None:
    if components > MAX_COMPONENTS:
        raise ProblemError(
            f"There are {components} components, over the limit of {MAX_COMPONENTS}. Lump some "
            "of them together. (A profile along x is a function f(x), not a list of components.)"
        )
    most = min(MAX_ITEMS, MAX_CHANNELS // components)
    if segments > most:
        raise ProblemError(
            f"The actuators, breakpoints, readings and jumps cut the length into {segments} "
            f"segments, over the limit of {most} for {components} component(s). Use fewer."
        )
