"""The running cost, for many instants at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.piecewise import stacked
from .._functions.space import overlap
from .._system.system import System
from .linear.stretches import cell_by_cell
from .scheme import Setup


class RunningCost:
    """With the weights of `system`, or else the defaults of `linearize`."""

    def __init__(self, setup: Setup, system: System | None) -> None:
        signature, grid = setup.signature, setup.grid
        n, m, targets = len(signature.components), len(signature.controls), len(signature.targets)
        self._shape = len(grid.x), n
        self._kernel: Any = None
        identity = np.tile(np.eye(n), (len(grid.x), 1, 1))
        #: From the scheme's averages to the variables that the weights are in.
        self._change = identity if setup.T is None else setup.T
        if system is None:
            Q, self._on_outputs = identity * (targets == 0), np.eye(m + targets)
        else:
            self._change = system.layout.T_inverse(grid.x) @ self._change
            Q = system.Q.averages(grid.faces)
            self._on_outputs = block_diag(system.R, _on_targets(system, signature.targets))
            if system.Q_kernel is not None:
                expansion = system.Q_kernel.expansion
                self._kernel = stacked(expansion.coefficients)
                self._to_series = overlap(expansion.space, grid.space) * np.sqrt(grid.widths)
        self._Q = cell_by_cell(self._change.mT @ Q @ self._change * grid.widths[:, None, None])

    def __call__(self, averages: Callable[[], Array], outputs: Array) -> Array:
        """`averages` gives a row that starts with those of the cells, for each row of `outputs`."""
        weighed = outputs[:, : len(self._on_outputs)]
        total = ((weighed @ self._on_outputs) * weighed).sum(axis=1)
        if self._Q.nnz == 0 and self._kernel is None:
            return total
        z = averages()[:, : self._Q.shape[0]]
        total += np.einsum("ti,it->t", z, self._Q @ z.T)
        if self._kernel is not None:
            cells = np.einsum("cik,tck->tic", self._change, z.reshape(len(z), *self._shape))
            series = (cells @ self._to_series.T).reshape(len(z), -1)
            total += ((series @ self._kernel) * series).sum(axis=1)
        return total


def _on_targets(system: System, names: tuple[str, ...]) -> Array:
    """The system's Q_targets, for the targets `names` of the plant that is run."""
    missing = [name for name in system.target_names if name not in names]
    if missing:
        raise ProblemError(
            f"solution weighs the target {missing[0]!r}, which this plant does not have. Give the "
            "plant that target, or solve its own linearization."
        )
    pick = np.array([[ours == theirs for ours in names] for theirs in system.target_names], float)
    pick = pick.reshape(len(system.target_names), len(names))
    return pick.T @ system.Q_targets @ pick
