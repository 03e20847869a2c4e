"""The conditions at the edges, written as residuals: one for each channel that is entered.

They are the user's own at the ends (`boundary`) and at `joints`. Elsewhere they are the
reflection, and continuity of the state or of its flux. Point and boundary sources push in them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.piecewise import Piecewise
from ..._functions.space import Side, nearest
from ..._system.layout import Layout
from ..._system.readings import Readings, product
from ..actuators import Boundary, Point
from ..parts import Source

#: T is continuous at an edge if it changes by less than this, which a fit's noise stays below.
_SAME_WAVES = 1e-7


@dataclass(frozen=True, eq=False)
class Push:
    """A point or boundary source: its direction in the user's components, and its amplitude."""

    source: Source
    direction: Array
    amplitude: Readings


def residuals(
    layout: Layout,
    speed: Piecewise,
    conservative: bool,
    reflection: Array,
    written: dict[int, Readings],
    pushes: Sequence[Push],
) -> Readings:
    """A row for each channel. `written` holds the user's rows by edge, with both ends under 0."""
    rows = Readings.of(layout, layout.channels)
    sides = _Sides(layout, speed, conservative)
    for edge in range(1, layout.segments):
        if edge not in written:
            sides.write_continuity(rows, edge)
    if 0 not in written:
        _write_reflection(layout, reflection, rows)
    for edge, own in written.items():
        at_edge = layout.entry_edges % layout.segments == edge
        rows += own.combined(np.eye(layout.channels)[:, at_edge & layout.moving])
    if not pushes:
        return rows
    weights = np.transpose([sides.effect(push, rows) for push in pushes])
    return rows + Readings.stack(layout, [push.amplitude for push in pushes]).combined(weights)


def _write_reflection(layout: Layout, reflection: Array, rows: Readings) -> None:
    standing = layout.standing
    if np.array_equal(reflection, reflection[0, 0] * np.eye(layout.n)):
        reflection = reflection * ~standing
    if reflection[standing].any() or reflection[:, standing].any():
        raise ProblemError(
            "reflection has an entry for a standing component, which neither enters nor leaves. "
            "Set its row and its column to zero."
        )
    rows.entering[layout.inlets, layout.inlets] = ~standing
    rows.leaving[np.ix_(layout.inlets, layout.outlets)] = -reflection


class _Sides:
    """The speeds and the eigenvectors on both sides of every edge."""

    def __init__(self, layout: Layout, speed: Piecewise, conservative: bool) -> None:
        self.layout, self.conservative = layout, conservative
        sides: tuple[Side, Side] = ("left", "right")
        self.V = {side: speed(layout.edges, side) for side in sides}
        self.T = {side: layout.T(layout.edges, side) for side in sides}
        self.inverse = {side: layout.T_inverse(layout.edges, side) for side in sides}

    def write_continuity(self, rows: Readings, edge: int) -> None:
        """``right − left = 0`` for the state or its flux, in the waves on the right."""
        layout, identity = self.layout, np.eye(self.layout.n)
        across = identity
        if layout.variables is not None:
            across = product(self.inverse["right"][edge], self.T["left"][edge])
            across = identity if np.abs(across - identity).max() < _SAME_WAVES else across
        matrices: dict[Side, Array] = {"left": -across, "right": identity}
        if self.conservative:
            matrices = {side: matrix * self.V[side][edge] for side, matrix in matrices.items()}
            if matrices["left"][layout.standing].any():
                raise ProblemError(
                    f"speed jumps at x = {layout.edges[edge]:g} so that the flux cannot be "
                    "continuous: a standing wave would have to carry some. Give joints there."
                )
        moving = ~layout.standing
        for side, matrix in matrices.items():
            channels, entered = layout.beside(edge, side)
            block = np.ix_(self._entered(edge)[moving], channels)
            rows.entering[block] = matrix[moving] * entered
            rows.leaving[block] = matrix[moving] * ~entered

    def effect(self, push: Push, rows: Readings) -> Array:
        """What one unit of the push adds to each residual."""
        layout, where = self.layout, push.source.where
        effect = np.zeros(layout.channels)
        if isinstance(where, Boundary):
            effect[layout.inlets] = -self._moving(push, push.direction)
            return effect
        assert isinstance(where, Point)
        edge = nearest(layout.edges, where.x)
        if edge in (0, layout.segments):
            # It acts just inside. So the conditions see a leaving wave with its step, and an
            # entering one without.
            side: Side = "left" if edge else "right"
            channels, entered = layout.beside(edge, side)
            steps = self._steps(push, edge, side) * layout.signs
            seen = np.where(entered, -rows.entering[:, channels], rows.leaving[:, channels])
            return product(seen, steps)
        if self.conservative:
            change = self._in_waves(push, edge, "right")
        else:  # Each wave steps by the push over its own speed downstream.
            forward = self._steps(push, edge, "right") * ~layout.backward
            backward = self.T["left"][edge] @ (self._steps(push, edge, "left") * layout.backward)
            change = forward + product(self.inverse["right"][edge], backward)
        effect[self._entered(edge)] = -change * ~layout.standing
        return effect

    def _entered(self, edge: int) -> Array:
        return (edge - self.layout.backward) * self.layout.n + np.arange(self.layout.n)

    def _in_waves(self, push: Push, edge: int, side: Side) -> Array:
        return self._moving(push, product(self.inverse[side][edge], push.direction))

    def _steps(self, push: Push, edge: int, side: Side) -> Array:
        """How much higher each wave is on the right of the point than on its left."""
        speeds = np.where(self.layout.standing, np.inf, self.V[side][edge])
        return self._in_waves(push, edge, side) / speeds

    def _moving(self, push: Push, waves: Array) -> Array:
        if waves[self.layout.standing].any():
            name = self.layout.wave_name(np.flatnonzero(waves * self.layout.standing)[0])
            raise ProblemError(
                f"{push.source.label} pushes {name} at one point, but that has zero speed, so the "
                "push would pile up there. Use a Patch, or leave it out of the direction."
            )
        return waves
