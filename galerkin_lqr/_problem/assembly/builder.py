"""From a stated `Problem` to its `System`: probe the readings and put the pieces together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions import shapes
from ..._functions.piecewise import Piecewise
from ..._functions.space import nearest, segment_edges, with_places
from ..._functions.user import Given
from ..._system.layout import Layout
from ..._system.readings import Readings, reduced
from ..._system.system import Signals, System
from ..actuators import Boundary, Input, Point
from ..parts import Parts, Source, component_count, declared_places, refuse_too_large, sources_of
from ..readings import linear
from ..readings.linear import Probed, probed
from ..readings.terms import places_of
from . import conditions, junctions
from .coefficients import Direction, coefficients_of, first_value, patch_matrix
from .ineffective import warn_of_ineffective_actuators

_TRIAL = 0.4871  # of the first segment: where functions are first tried, clear of any round place


def resolve(stated: Any) -> tuple[System, System]:
    """The system that `solve` needs, and the one that has the disturbances and sensors too.

    They are kept apart since each place that is read or pushed costs an edge.
    """
    builder = _Builder(stated)
    system = builder.system(with_signals=False)
    warn_of_ineffective_actuators(system)
    has_signals = stated.sensors or stated.disturbances
    return system, builder.system(with_signals=True) if has_signals else system


class _Builder:
    def __init__(self, stated: Any) -> None:
        self.stated = stated
        if stated.Q_kernel is not None and not callable(stated.Q_kernel):
            raise ProblemError(
                "Q_kernel is not a function. Give f(x1, x2), or use Q for a local weight."
            )
        sources = sources_of(stated)
        x = _TRIAL * segment_edges(declared_places(stated, sources), stated.length)[1]
        n, reason = _component_count(stated, sources, x)
        refuse_too_large(n, 1)
        self.parts = parts = Parts.of(
            stated, checks.labels("components", stated.components, n, "z")
        )

        directions = [Direction.of(source, n, reason) for source in sources]
        m, inputs = len(parts.actuators), len(parts.actuators) + len(parts.disturbances)
        self.controls, self.disturbances = directions[:m], directions[m:inputs]
        self.link_directions = directions[inputs:]
        self.R = Given("R", stated.R, shapes.definite_weight, m).constant()
        self.reflection = Given("reflection", stated.reflection, shapes.matrix, n).constant()
        if parts.boundary is not None and self.reflection.any():
            raise ProblemError("reflection was given with boundary, which replaces it. Give one.")

        ends = {} if parts.boundary is None else {0.0: parts.boundary}
        self.conditions = {x: probed(reading) for x, reading in {**ends, **parts.joints}.items()}
        self.links = [probed(reading) for _, reading in parts.links]
        self.rates = [probed(reading) for reading in parts.lumped.values()]
        self.targets = [probed(reading) for reading in parts.targets.values()]
        self.sensors = [probed(reading) for _, reading in parts.sensors]
        self.readings = [*self.conditions.values(), *self.links, *self.rates, *self.targets]
        places = self._places(self.controls + self.link_directions, self.readings)
        self.coefficients = coefficients_of(stated, n, places, x)

    def system(self, with_signals: bool) -> System:
        parts, coefficients = self.parts, self.coefficients
        disturbances, sensors = (self.disturbances, self.sensors) if with_signals else ([], [])
        edges = with_places(coefficients.edges, self._places(disturbances, sensors))
        layout = self._layout(edges, disturbances)
        raw_links = linear.placed(layout, parts.names, self.links)
        entering = self._entering(layout, self.controls + disturbances, raw_links)

        def on_layout(readings: Sequence[Probed], of_sensors: bool = False) -> Readings:
            rows = reduced(layout, linear.placed(layout, parts.names, readings), entering)
            for j, reading in enumerate([] if of_sensors else readings):
                linear.refuse_standing_values(layout, reading.label, rows[[j]])
            return rows

        G, F = (
            layout.profile_in_waves(patch_matrix(directions, edges, layout.n))
            for directions in (self.controls + disturbances, self.link_directions)
        )
        links, on_patches = on_layout(self.links), F.coefficients.any(axis=(0, 1))
        G += Piecewise(F.space, F.coefficients @ links.inputs)
        system = System(
            layout=layout,
            speed=coefficients.speed.cut(edges),
            coupling=coefficients.coupling.cut(edges),
            conservative=self.stated.conservative and layout.variables is None,
            G=G.cut(edges),
            F=F[:, on_patches].cut(edges),
            links=replace(links, inputs=0 * links.inputs)[on_patches],
            entering=entering,
            rates=on_layout(self.rates),
            targets=on_layout(self.targets),
            target_names=tuple(parts.targets),
            sensors=on_layout(sensors, of_sensors=True),
            signals=parts.signals if with_signals else Signals(),
            Q=coefficients.Q.cut(edges),
            Q_kernel=coefficients.Q_kernel,
            Q_targets=self._target_weight(),
            R=self.R,
        )
        for reading in (*self.readings, *sensors):
            linear.refuse_sideless_at_jumps(system, reading)
        return system

    def _places(self, directions: Sequence[Direction], readings: Sequence[Probed]) -> list[float]:
        """What has to be an edge for these sources and readings."""
        places = declared_places(self.stated, [direction.source for direction in directions])
        places += [x for reading in readings for x in places_of(reading.terms)]
        edges = segment_edges(places, self.stated.length)
        refuse_too_large(len(self.parts.names.by_kind["component"]), len(edges) - 1)
        return places + [x for direction in directions for x in direction.jumps(edges)]

    def _layout(self, edges: Array, disturbances: Sequence[Direction]) -> Layout:
        names = self.parts.names.by_kind
        refuse_too_large(len(names["component"]), len(edges) - 1)
        return Layout(
            edges=edges,
            signs=self.coefficients.signs,
            components=tuple(names["component"]),
            controls=tuple(d.port(names["control"][j], edges) for j, d in enumerate(self.controls)),
            lumped=tuple(names["lumped state"]),
            disturbances=tuple(
                d.port(names["disturbance"][j], edges) for j, d in enumerate(disturbances)
            ),
            variables=self.coefficients.variables,
        )

    def _entering(self, layout: Layout, inputs: Sequence[Direction], links: Readings) -> Readings:
        written, labels = {}, {}
        for x, reading in self.conditions.items():
            edge = nearest(layout.edges, x)
            conditions.refuse_wrong_count(layout, reading.label, edge, len(reading.matrix))
            linear.refuse_sideless_at_joints(layout, reading, list(self.parts.joints))
            written[edge] = linear.placed(layout, self.parts.names, [reading])
            labels[edge] = reading.label
            linear.refuse_standing_values(layout, reading.label, written[edge])
        units = Readings.of(layout, layout.inputs, inputs=np.eye(layout.inputs))
        amplitudes = Readings.stack(layout, [units, links])
        pushes = [
            junctions.Push(direction.source, direction.given.constant(), amplitudes[[j]])
            for j, direction in enumerate([*inputs, *self.link_directions])
            if isinstance(direction.source.where, Point | Boundary)
        ]
        speed, conservative = self.coefficients.speed, self.stated.conservative
        rows = junctions.residuals(layout, speed, conservative, self.reflection, written, pushes)
        linear.refuse_standing_values(layout, "A link, or continuity where speed jumps,", rows)
        return conditions.solved_for_entering(layout, rows, labels)

    def _target_weight(self) -> Array:
        weight = self.stated.Q_targets
        if self.targets:
            return Given("Q_targets", weight, shapes.weight, len(self.targets)).constant()
        if np.any(weight != 1):
            raise ProblemError("Q_targets was given without targets. Give targets={name: reading}.")
        return np.zeros((0, 0))


def _component_count(stated: Any, sources: Sequence[Source], x: float) -> tuple[int, str]:
    """n, from the first argument that is more than one number, and which argument that is."""
    placed = [source for source in sources if not isinstance(source.where, Input)]

    def values() -> Any:
        for name in ("speed", "coupling", "Q", "reflection"):
            yield name, first_value(name, getattr(stated, name), x)
        yield "Q_kernel", first_value("Q_kernel", stated.Q_kernel, x, ("x1", "x2"))
        for source in placed:
            name, where = f"{source.label}.direction", source.where
            if not (callable(where.direction) and isinstance(where, Boundary)):
                own = source.places or (x,)
                yield name, first_value(name, where.direction, own[0] + _TRIAL * (own[-1] - own[0]))
        if not placed and np.ndim(stated.components):
            yield "components", stated.components

    return component_count((name, np.shape(value)) for name, value in values())
