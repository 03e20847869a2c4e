"""A plant's cells, and the state at their faces, limited wave by wave.

A *reach* runs between two *junctions*: the ends, and the edges where the state can jump. The cuts
that serve only to read the state are plain faces. Each of a reach's two *sides* has a ghost cell,
as in the linear scheme, which holds what has just left and bounds what leaves next.

Within a cell, the state has the exact shape of the steady state, plus a reconstruction of the rest.
Where the state has lost that shape, as after a feed is cut, the shape is *faded* out: from 0, which
reconstructs the deviation, to 1, which reconstructs the state itself.
"""

import numpy as np

from ..._base.arrays import Array
from ..._functions.space import nearest
from ..._plant.steady.state import SteadyState
from ..grid import FIFTH_ORDER, Grid, limited
from .characteristics import Waves

#: From four differences to the changes towards a cell's left and right faces.
_TO_FACES = np.array([FIFTH_ORDER[::-1], FIFTH_ORDER])
#: From three cells, counted inwards: the step to the outermost, and on to its face.
_OUTWARDS = np.array([[1, -1, 0], [5 / 6, -7 / 6, 2 / 6]])
#: A slope below this share of the one beside it is at an extreme, and tells little of the shape.
_LEVEL = 0.5
#: Keeps a ratio finite where the steady state is flat.
TINY = 1e-200


def junctions_of(steady: SteadyState) -> list[int]:
    """Their numbers among the plant's edges."""
    equations = steady.equations
    last = len(equations.edges) - 1
    return [0, *(edge for edge in range(1, last) if not equations.passes(edge)), last]


class PlantCells:
    def __init__(self, steady: SteadyState, grid: Grid, signs: Array) -> None:
        equations = steady.equations
        self.grid, self.junctions = grid, junctions_of(steady)
        faces = np.array([nearest(grid.faces, x) for x in equations.edges[self.junctions]])
        #: The first and the last cell of each reach.
        self.first, self.last = faces[:-1], faces[1:] - 1
        #: The positions just inside each cell's left and right face, and the steady state there.
        self.x_sides = np.array(
            [equations.beside(grid.faces[:-1])[1], equations.beside(grid.faces[1:])[0]]
        )
        self.steady_sides = np.array(
            [steady.profile(grid.faces[:-1], "right"), steady.profile(grid.faces[1:], "left")]
        )
        self.steady = steady.profile(grid.x)
        #: The cell at each side, first those at the reaches' starts; its face, and the state there.
        self.outer = np.append(self.first, self.last)
        at_end = np.repeat([0, 1], len(self.first))
        self.x_outer = self.x_sides[at_end, self.outer]
        self.steady_outer = self.steady_sides[at_end, self.outer]
        inwards = 1 - 2 * at_end
        self._inwards = self.outer + np.arange(3)[:, None] * inwards
        self._extrapolated = (inwards[:, None] * signs <= 0).astype(float)

        # Each reach's cells are lined up between the two states at its junctions.
        count, reaches = len(grid.x), np.arange(len(self.first))
        reach = np.searchsorted(self.last, np.arange(count))
        place = np.arange(count) + 2 * reach + 1
        before, after = place[self.first] - 1, place[self.last] + 1
        self._line = np.empty(count + 2 * len(reaches), int)
        self._line[place] = np.arange(count)
        self._line[before], self._line[after] = count + reaches, count + len(reaches) + reaches
        self._stencil = (place + np.arange(-2, 2)[:, None]).clip(before[reach], after[reach] - 1)
        # The state at a junction lies half a cell away.
        halves = np.concatenate([before, after - 1])
        n = len(steady.scales)
        self._spans = np.ones((len(self._line) - 1, n))
        self._spans[halves] = 2
        self._room = 1 / self._spans[self._stencil[1:3]]

        self._steady_differences = self._differences(self.steady, self.steady_outer)
        self._steady_steps = self._steps(self.steady, self.steady_outer)
        #: From each cell's steady state to that at its left and right face.
        self.steady_offsets = self.steady_sides - self.steady
        #: How much the steady state changes from cell to cell.
        self.steady_change = np.abs(self._steady_differences[1:3]).max(axis=0)
        self._to_loss = _inverse(-self._steady_differences[1:3], self.steady_change)
        self._to_outer_loss = _inverse(-self._steady_steps[0], self.steady_change[self.outer])

    def fading(self, z: Array, sides: Array) -> Array:
        """For each cell. It goes by the face at which more of the steady slope is lost."""
        return smoothstep((self._differences(z, sides)[1:3] * self._to_loss).max(axis=0))

    def arriving(self, z: Array, ghost_cells: Array, waves: Waves) -> Array:
        """The deviations at the sides, with their `waves`. One that enters is the cell's own."""
        steps = self._steps(z, ghost_cells)
        steady_steps = smoothstep(steps[0] * self._to_outer_loss) * self._steady_steps
        behind, change, beyond = _each(waves.L, steps + steady_steps)
        change = limited(change, behind, beyond) * self._extrapolated
        return z.take(self.outer, axis=0) + _each(waves.R, change[None])[0] - steady_steps[2]

    def _steps(self, z: Array, ghost_cells: Array) -> Array:
        """At each side: the step to the outermost cell, and on to its face and its ghost cell."""
        near = z.take(self._inwards, axis=0)
        steps = (_OUTWARDS @ near.reshape(3, -1)).reshape(2, *ghost_cells.shape)
        return np.concatenate([steps, (ghost_cells - near[0])[None]])

    def faces(self, z: Array, sides: Array, faded: Array, waves: Waves) -> tuple[Array, Array]:
        """The deviations at each cell's left and right face, found and limited as in `Faces`."""
        differences = _each(waves.L, self._differences(z, sides) + faded * self._steady_differences)
        changes = (_TO_FACES @ differences.reshape(4, -1)).reshape(2, *z.shape)
        changes = _each(waves.R, limited(changes, *differences[1:3] * self._room))
        flat = z - faded * self.steady_offsets
        left, right = flat[0] - changes[0], flat[1] + changes[1]
        left[self.first], right[self.last] = sides.reshape(2, len(self.first), -1)
        return left, right

    def _differences(self, z: Array, sides: Array) -> Array:
        """The four around each cell, each over one cell's width."""
        line = np.concatenate([z, sides]).take(self._line, axis=0)
        return ((line[1:] - line[:-1]) * self._spans).take(self._stencil, axis=0)

    def difference(self, inner: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """A quantity at each cell's two faces: `inner` between cells, but its own at a junction."""
        behind, ahead = np.concatenate([left[:1], inner]), np.concatenate([inner, right[-1:]])
        behind[self.first], ahead[self.last] = left[self.first], right[self.last]
        return behind, ahead


def smoothstep(share: Array) -> Array:
    """From 0 to 1 with no slope at either end, so that fading leaves the linearization alone."""
    share = np.minimum(np.maximum(share, 0), 1)
    return share * share * (3 - 2 * share)


def _inverse(slopes: Array, largest: Array) -> Array:
    """One over the `slopes`, but falling to zero with those that are level beside the `largest`."""
    return slopes / (np.maximum(np.abs(slopes), _LEVEL * largest) ** 2 + TINY)


def _each(matrices: Array | None, stack: Array) -> Array:
    """Each point's matrix, on that point's row in every layer of the `stack`."""
    if matrices is None:
        return stack
    return (matrices @ stack.transpose(1, 2, 0)).transpose(2, 0, 1).copy()
