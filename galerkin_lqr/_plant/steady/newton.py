"""Newton's method on the collocation equations, in any units and on a mesh that follows the state.

Steps are damped by the natural monotonicity test, which does not depend on how
the equations are scaled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._base.tolerances import SAME_PLACE
from .collocation import DEGREE, Collocation, Homotopy

#: The tolerance of a stage on the way to the answer.
STAGE = 1e-4
#: The relative error that is aimed at in the end.
TOLERANCE = 1e-11
#: A quantity below this share of its supposed size is zero.
_ZERO = 1e-10
#: Below this smallest singular value, the scaled equations leave something open. The noise of the
#: differenced Jacobian stays under it, and a regular problem has 1e-6 or more.
_SINGULAR = 1e-11
#: Tikhonov's parameter: next to nothing, and enough to keep steps out of a null space.
_SLIGHT, _FIRM = 1e-14, 1e-7
#: A scaled residual that round-off explains, and one that an exact solution cannot have.
EXACT, _LEFT_OVER = 1e-14, 1e-9
_MAX_ITERATIONS, _SHORTEST_STEP = 40, 1e-4
_MAX_UNKNOWNS = 40_000
#: Cells that may be added for each digit of the tolerance.
_CELLS_PER_DIGIT = 20


@dataclass(frozen=True, eq=False)
class Iterate:
    """Unknowns `u` on a mesh. No quantity's size is taken to be under its entry of `floors`."""

    mesh: Collocation
    u: Array
    floors: Array
    solved: bool = False
    #: The size that each quantity was supposed to have before the search.
    start_sizes: Array | float = 0.0

    @property
    def cells(self) -> int:
        return len(self.mesh.space.widths)

    @property
    def scales(self) -> Array:
        return np.maximum(self.mesh.peaks(self.u), self.floors)

    def errors(self) -> Array:
        """The relative error of each cell and component, from its last coefficients."""
        mesh = self.mesh
        series = mesh.profile(self.u).coefficients.reshape(-1, DEGREE + 1, mesh.n)
        tails = np.abs(series[:, -2:]).max(axis=1) / np.sqrt(mesh.space.widths)[:, None]
        return tails / self.scales[: mesh.n]

    def speeds(self) -> Array:
        """The wave speeds at each point, sorted; NaN where the plant has none."""
        mesh, equations = self.mesh, self.mesh.equations
        states, values, scales = mesh.states(self.u), mesh.values(self.u), self.scales[: mesh.n]
        moving = equations.moving
        if not equations.coupled:
            return np.sort(equations.speeds(mesh.x, states, values, scales)[:, moving])
        matrices = equations.matrices(mesh.x, states, values, scales)[:, moving][..., moving]
        finite = np.isfinite(matrices).all(axis=(1, 2))
        speeds = np.full(matrices.shape[:2], np.nan)
        speeds[finite] = np.sort(np.linalg.eigvals(matrices[finite]).real)
        return speeds


#: Says whether Newton's method may step to an iterate.
Guard = Callable[[Iterate], bool]


def unguarded(_: Iterate) -> bool:
    return True


class Linearized:
    """The scaled Jacobian, factored for least squares, since it may be singular or tall."""

    def __init__(self, iterate: Iterate, homotopy: Homotopy) -> None:
        mesh = iterate.mesh
        self.unknown, self.sizes = mesh.unknown, mesh.spread(iterate.scales)
        matrix = mesh.jacobian(iterate.u, iterate.scales, homotopy).tocoo()
        entries = matrix.data * self.sizes[matrix.col]
        if not np.isfinite(entries).all():
            raise FloatingPointError
        kept = self.unknown[matrix.col] & (entries != 0)
        entries, i, j = entries[kept], matrix.row[kept], self.unknown.cumsum()[matrix.col[kept]] - 1
        self.rows = np.zeros(matrix.shape[0])
        np.maximum.at(self.rows, i, np.abs(entries))
        self.rows[self.rows == 0] = 1
        shape = len(self.rows), self.unknown.sum()
        self.matrix = sparse.coo_array((entries / self.rows[i], (i, j)), shape)
        self._factor(_SLIGHT)
        # Inverse iteration finds the change of the unknowns that the equations feel least.
        height, width = self.matrix.shape
        loose = np.random.default_rng(0).standard_normal(width)
        for _ in range(2):
            loose = self._lu.solve(np.append(np.zeros(height), loose))[height:]
            loose /= np.linalg.norm(loose)
        self.singular = not np.linalg.norm(self.matrix @ loose) > _SINGULAR
        self.null_vector = self._full(loose)
        if self.singular:
            self._factor(_FIRM)

    def _factor(self, damping: float) -> None:
        """Of the augmented system."""
        from scipy.sparse.linalg import splu

        J, (height, width) = self.matrix, self.matrix.shape
        diagonal = np.arange(height + width)
        entries = np.concatenate([J.data, J.data, np.where(diagonal < height, damping, -damping)])
        rows = np.concatenate([J.row, height + J.col, diagonal])
        columns = np.concatenate([height + J.col, J.row, diagonal])
        self._lu: Any = splu(sparse.csc_array((entries, (rows.astype("i"), columns.astype("i")))))

    def _full(self, scaled: Array) -> Array:
        change = np.zeros(len(self.sizes))
        change[self.unknown] = scaled
        return change * self.sizes

    def correction(self, residual: Array) -> Array:
        height, width = self.matrix.shape
        return self._full(
            self._lu.solve(np.append(-residual / self.rows, np.zeros(width)))[height:]
        )

    def left_over(self, residual: Array) -> float:
        """How much of the residual no change of the unknowns can remove."""
        change = (self.correction(residual) / self.sizes)[self.unknown]
        return float(np.abs(residual / self.rows + self.matrix @ change).max())

    def noise(self, u: Array) -> Array:
        """About how far round-off in the equations moves the unknowns."""
        magnitudes = abs(self.matrix) @ np.abs(u / self.sizes)[self.unknown]
        signs = np.random.default_rng(0).choice([-1, 1], len(magnitudes))
        return self.correction(np.finfo(float).eps * signs * magnitudes * self.rows)


def newton(
    iterate: Iterate,
    homotopy: Homotopy,
    tolerance: float,
    allowed: Guard,
) -> Iterate:
    """The last iterate on this mesh, which says whether it is `solved`."""
    mesh, length = iterate.mesh, 1.0
    iterate = replace(iterate, solved=False)
    residual = mesh.residual(iterate.u, iterate.scales, homotopy)
    for _ in range(_MAX_ITERATIONS if np.isfinite(residual).all() else 0):
        try:
            linear = Linearized(iterate, homotopy)
        except (FloatingPointError, RuntimeError):  # SuperLU raises the latter.
            break
        step, misfit = linear.correction(residual), np.abs(residual / linear.rows).max()
        if misfit < EXACT:
            return replace(iterate, u=iterate.u + step, solved=True)
        if np.abs(step / linear.sizes).max() < tolerance:
            solved = linear.left_over(residual) < max(_LEFT_OVER, tolerance / 1e3)
            return replace(iterate, u=iterate.u + step, solved=solved)
        sizes = mesh.spread(np.maximum(iterate.scales, mesh.peaks(step)))
        reach, length = np.linalg.norm(step / sizes), min(1.0, 8 * length)
        while length > _SHORTEST_STEP:
            moved = replace(iterate, u=iterate.u + length * step)
            there = mesh.residual(moved.u, moved.scales, homotopy)
            if np.isfinite(there).all() and allowed(moved):
                rest = np.linalg.norm(linear.correction(there) / sizes)
                if rest < (1 - length / 4) * reach or rest < tolerance:
                    break
            length /= 3
        else:
            break
        iterate, residual = moved, there
    return iterate


def resolved(iterate: Iterate, homotopy: Homotopy, tolerance: float, allowed: Guard) -> Iterate:
    """Solve, and cut cells in two until each is within `tolerance` or no more can be cut."""
    while (iterate := newton(iterate, homotopy, tolerance, allowed)).solved:
        finer = refined(iterate, tolerance)
        if finer is None:
            break
        if homotopy.before is not None:
            homotopy = replace(homotopy, before=finer.mesh.moved(iterate.mesh, homotopy.before))
        iterate = finer
    return iterate


def refined(iterate: Iterate, tolerance: float) -> Iterate | None:
    mesh, space, errors = iterate.mesh, iterate.mesh.space, iterate.errors().max(axis=1)
    errors = errors * (space.widths > 100 * SAME_PLACE * mesh.equations.length)
    # A bad cell spoils its neighbours, which may be fine once it is cut.
    chosen = errors > max(tolerance, errors.max() / 1e3)
    added = len(errors) - len(mesh.equations.stops) - len(mesh.equations.edges)
    if (
        not chosen.any()
        or mesh.size > _MAX_UNKNOWNS
        or added > -_CELLS_PER_DIGIT * np.log10(tolerance)
    ):
        return None
    finer = Collocation(mesh.equations, mesh.start, np.union1d(mesh.cuts, space.centres[chosen]))
    return replace(iterate, mesh=finer, u=finer.moved(mesh, iterate.u), solved=False)


def polished(iterate: Iterate) -> Iterate:
    """To full accuracy, with each quantity measured by its own size unless that is mere noise."""
    for _ in range(3):
        iterate = newton(iterate, Homotopy(), TOLERANCE, unguarded)
        if not iterate.solved:
            return iterate
        peaks, linear = iterate.mesh.peaks(iterate.u), Linearized(iterate, Homotopy())
        floors = np.where(peaks > _ZERO * iterate.scales, peaks, iterate.floors)
        if not linear.singular:
            noise = iterate.mesh.peaks(linear.noise(iterate.u))
            floors = np.maximum(floors, noise / TOLERANCE)
        settled = np.all(floors > iterate.scales / 10)
        iterate = replace(iterate, floors=floors)
        if settled:
            break
    return resolved(iterate, Homotopy(), TOLERANCE, unguarded)
