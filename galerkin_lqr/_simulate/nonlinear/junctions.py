"""A plant's conditions, imposed on the waves that enter a reach.

Beside a junction the state is what the cells give, plus some of each wave that enters there. The
amounts are those that meet the conditions, so what leaves is left as it arrives.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._plant import conditions
from ..._plant.steady.state import SteadyState
from ..._problem.readings.terms import Value
from ..scheme import Breakdown
from .characteristics import Waves
from .readings import StackedConditions, place_of

#: Newton's last step, as a share of the deviations and of the state. What remains is far smaller.
_SETTLED, _NEWTON_FLOOR = 1e-5, 1e-10
#: Slopes are kept from one solve to the next until a step shrinks by less than this.
_SLOW = 0.03
_MAX_ITERATIONS = 30
#: The straight pieces in which a walk follows the entering waves' curves.
_PIECES = 16
#: Entering waves that have changed by less than this share are kept, and with them the slopes.
_TURNED = 0.01
#: A scaled matrix of conditions with a larger condition number does not fix the entering waves.
_SINGULAR = 1e9


class JunctionSolver:
    """Without `balances`, only the inflow is imposed, and the faces see to the rest."""

    def __init__(
        self, steady: SteadyState, junctions: list[int], signs: Array, balances: bool
    ) -> None:
        self._steady, self._signs = steady, signs
        equations = steady.equations
        self._inflow = np.zeros(len(signs))
        boundary = conditions.at_boundary(equations, lambda: self._inflow)
        plain_ends = [edge for edge in (0, junctions[-1]) if equations.passes(edge)]
        edges = [edge for edge in junctions if balances and edge not in plain_ends]
        self._conditions = StackedConditions(
            steady, [boundary, *(conditions.at_edge(equations, e) for e in edges)]
        )
        self.is_affine = self._conditions.is_affine
        self._adds_inflow = boundary.is_affine and equations.inflow is not None

        self._places = [
            (j, *place_of(steady, term), term.component)
            for j, term in enumerate(equations.terms.items)
            if isinstance(term, Value)
        ]
        #: For each side of a junction: its terms, their components, its slot, and what enters.
        self._sides: list[tuple[list[int], list[int], int | None, Array]] = []
        reaches, last = len(junctions) - 1, junctions[-1]
        for number, edge in enumerate(junctions):
            solved = balances or edge == 0 and equations.passes(0)
            if edge < last and solved:
                self._add_side(edge, "right", number, signs > 0)
            if edge > 0 and solved:
                self._add_side(edge, "left", reaches + number - 1, signs < 0)
            if number in (0, reaches) and not equations.passes(edge):
                self._add_side(edge, "right" if edge else "left", None, equations.moving)
        self._amounts = np.zeros(len(self._conditions.owners))
        self._columns: Array = np.zeros((len(steady.sizes), 0))
        self._inverse: Array | None = None
        #: The condition that could not be met, after a failure.
        self.unmet_condition = ""

    def _add_side(self, edge: int, side: str, slot: int | None, unknown: Array) -> None:
        """`slot` is its number among the sides; None for an outer value beyond a `Point`."""
        equations = self._steady.equations
        both = edge in (0, len(equations.edges) - 1) and equations.passes(edge)
        rows, components = [], []
        for j, at, on, component in self._places:
            if at == edge and (both or on == side):
                rows.append(j)
                components.append(component)
        self._sides.append((rows, components, slot, unknown))

    def _entering(self, waves: Waves) -> Array:
        """A column for each entering wave: how it changes the terms. `waves` are the sides'."""
        own, blocks = np.diag(self._steady.scales), []
        for rows, components, slot, unknown in self._sides:
            vectors = own if slot is None or waves.R is None else waves.R[slot]
            blocks.append(np.zeros((len(self._steady.sizes), unknown.sum())))
            blocks[-1][rows] = vectors[components][:, unknown]
        return np.hstack(blocks)

    def follow(self, waves: Waves) -> None:
        columns = self._entering(waves)
        if self._inverse is not None:
            new, old = (c / self._steady.sizes[:, None] for c in (columns, self._columns))
            if np.all(np.abs(new - old) <= _TURNED * np.abs(old) + _NEWTON_FLOOR):
                return
        self._columns, self._inverse = columns, None
        self._amounts = np.zeros(columns.shape[1])

    def refuse_ill_posed(self) -> None:
        sizes = self._steady.sizes
        slopes = self._conditions.slopes(0 * sizes, self._columns)
        rows = np.abs(self._conditions.slopes(0 * sizes, np.diag(sizes))).max(axis=1, keepdims=True)
        sound = slopes.shape[0] == slopes.shape[1] and np.isfinite(slopes).all() and rows.all()
        if not sound or np.linalg.svdvals(slopes / rows).min() < 1 / _SINGULAR:
            raise ProblemError(
                f"The conditions do not fix the waves that enter: {np.sum(self._signs > 0)} at "
                f"x = 0, and {np.sum(self._signs < 0)} at the other end. Give each wave a "
                "condition at the end where it enters, and on that side of each joint."
            )

    def solve(self, change: Array, inflow: Array) -> Array | None:
        """The `change` of the terms, with the entering waves added; None if none will do."""
        self._inflow = inflow
        if self.is_affine:
            if self._inverse is None and not self._invert(change):
                return None
            return change - self._columns @ (self._inverse @ self._residual(change))
        for start in (self._amounts, 0 * self._amounts):
            amounts = self._newton(change, start)
            if amounts is not None:
                self._amounts = amounts
                return change + self._columns @ amounts
            self._inverse = None
        return None

    def walk(self, change: Array, waves_at: Callable[[Array], Waves]) -> Array | None:
        """As `solve`, along the waves' curves: after a large step, their tangents can miss."""
        first = self._residual(change)
        with suppress(np.linalg.LinAlgError, Breakdown):
            for piece in range(1, _MAX_ITERATIONS):
                waves = waves_at(change)
                if not np.all(waves.speeds * self._signs >= 0):
                    return None
                columns, left = self._entering(waves), max(1 - piece / _PIECES, 0)
                slopes = self._conditions.slopes(change, columns)
                step = np.linalg.solve(slopes, self._residual(change) - left * first)
                change = change - columns @ step
                if not left and np.abs(step).max() < _NEWTON_FLOOR:
                    return change
        return None

    def _residual(self, change: Array) -> Array:
        residual = self._conditions(change)
        if self._adds_inflow:
            fed = self._inflow[self._steady.equations.moving]
            residual[: len(fed)] -= fed
        return residual

    def _invert(self, change: Array) -> bool:
        self._inverse = None
        with suppress(np.linalg.LinAlgError):
            self._inverse = np.linalg.inv(self._conditions.slopes(change, self._columns))
        return self._inverse is not None

    def _newton(self, change: Array, amounts: Array) -> Array | None:
        of_profile = self._steady.equations.terms.scalars.stop
        deviation = np.abs(change / self._steady.sizes)[of_profile:].max()
        step, before = 0 * amounts, np.inf
        for _ in range(_MAX_ITERATIONS):
            there = change + self._columns @ amounts
            residual = self._residual(there)
            if not np.isfinite(residual.sum()):  # Go half the way back.
                self._note_unmet(~np.isfinite(residual))
                step = step / 2
                amounts = amounts + step
                continue
            if self._inverse is not None:
                step = self._inverse @ residual
            if self._inverse is None or not np.abs(step).max() < _SLOW * before:
                if not self._invert(there):
                    return None
                step = self._inverse @ residual
            amounts, before = amounts - step, np.abs(step).max()
            if before < _SETTLED * (deviation + np.abs(amounts).max()) + _NEWTON_FLOOR:
                return amounts
        if self._inverse is not None and np.isfinite(residual.sum()):
            self._note_unmet(np.abs(self._inverse * residual).max(axis=0))
        return None

    def _note_unmet(self, faults: Array) -> None:
        self.unmet_condition = self._conditions.owners[int(faults.argmax())].label
