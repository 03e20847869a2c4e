"""A plant's terms and readings during a run, as deviations from their steady values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._functions.space import nearest
from ..._plant.conditions import Condition, of_reading
from ..._plant.steady.state import SteadyState
from ..._plant.terms import Values
from ..._problem.readings.terms import Integral, Value
from .reconstruction import PlantCells


def place_of(steady: SteadyState, term: Value) -> tuple[int, str]:
    """Its edge and its side. An end's outer value is on the side that faces outwards."""
    edge = nearest(steady.equations.edges, term.x)
    return edge, term.side or ("right" if edge == len(steady.equations.edges) - 1 else "left")


def terms_from_state(steady: SteadyState, cells: PlantCells) -> Any:
    """The sparse matrix from the averages, the lumped states and what arrives at the sides.

    It gives the terms before any condition is imposed. Off the junctions, a value lies between two
    cells.
    """
    terms, grid, n = steady.equations.terms, cells.grid, len(steady.scales)
    count, k, read = len(grid.x), terms.lumped.stop, set(terms.read)
    matrix = sparse.lil_array((len(terms), (count + len(cells.outer)) * n + k))
    matrix[np.arange(k), count * n + np.arange(k)] = 1
    for j, term in enumerate(terms.items):
        if isinstance(term, Integral):
            weights = term.weight.averages(grid.faces).ravel() * grid.widths
            matrix[j, np.arange(count) * n + term.component] = weights
        elif isinstance(term, Value):
            (edge, side), face = place_of(steady, term), nearest(grid.faces, term.x)
            if edge in cells.junctions:
                number, reaches = cells.junctions.index(edge), len(cells.first)
                is_end = number == reaches or side == "left" and number > 0
                slot = count + (reaches + number - 1 if is_end else number)
                matrix[j, slot * n + k + term.component] = 1
            elif j in read:
                pair = np.array([face - 1, face])
                matrix[j, pair * n + term.component] = _weights(steady, term, grid.widths[pair])
    return matrix.tocsr()


def _weights(steady: SteadyState, term: Value, widths: Array) -> Array:
    if term.side is not None and not steady.equations.moving[term.component]:
        return np.array([term.side == "left", term.side == "right"], float)  # It may jump here.
    return widths[::-1] / widths.sum()


class StackedConditions:
    """Conditions or readings, stacked. The affine ones together take one matrix product."""

    def __init__(self, steady: SteadyState, conditions: Sequence[Condition]) -> None:
        self._steady, self._others = steady, []
        values, blocks, start = steady.values, [np.zeros((0, len(steady.sizes)))], 0
        #: The condition that each row belongs to.
        self.owners: list[Condition] = []
        for condition in conditions:
            at_rest = condition.residual(watched := values.watched())
            block = np.zeros((len(at_rest), len(steady.sizes)))
            for j in watched.asked() if condition.is_affine else ():
                size = steady.sizes[j]
                moved = condition.residual(values.changed([j], values.array[j] + size))
                block[:, j] = (moved - at_rest) / size
            if not condition.is_affine:
                self._others.append((slice(start, start + len(block)), condition, at_rest))
            blocks.append(block)
            self.owners += [condition] * len(block)
            start += len(block)
        self._matrix = np.vstack(blocks)
        self.is_affine = not self._others

    def __call__(self, change: Array) -> Array:
        """Their deviations, for a `change` of the terms."""
        result = self._matrix @ change
        if self._others:
            values = self.values(change)
            for rows, condition, at_rest in self._others:
                result[rows] = condition.residual(values) - at_rest
        return result

    def values(self, change: Array) -> Values:
        return Values(self._steady.values.terms, self._steady.values.array + change)

    def slopes(self, change: Array, columns: Array) -> Array:
        """Their derivatives along each of the `columns`, which are changes of the terms."""
        slopes, values = self._matrix @ columns, self.values(change)
        sizes = self._steady.sizes + np.abs(change)
        for rows, condition, _ in self._others:
            condition.residual(watched := values.watched())
            read = [j for j in watched.asked() if columns[j].any()]
            slopes[rows] = values.slopes(condition.residual, read, sizes) @ columns[read]
        return slopes


def rates_and_outputs(steady: SteadyState) -> StackedConditions:
    """The lumped states' rates, the targets and the sensors."""
    parts = steady.equations.parts
    readings = [*parts.lumped.values(), *parts.targets.values(), *(r for _, r in parts.sensors)]
    return StackedConditions(steady, [of_reading(reading) for reading in readings])
