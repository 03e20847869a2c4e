"""Solve the conditions for the entering waves, or say why they do not fix them."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._system.layout import Layout
from ..._system.readings import Readings

#: Past this, in the best units, the conditions are dependent for all that their noise can tell.
_WORST_CONDITION = 1e8


def refuse_wrong_count(layout: Layout, label: str, edge: int, given: int) -> None:
    needed = int((~layout.standing).sum())
    if given != needed:
        raise ProblemError(
            f"{label} gives {given} residual(s), too {'many' if given > needed else 'few'}: "
            f"{_entering_waves(layout, edge)}. Return {needed}, one for each."
        )


def solved_for_entering(layout: Layout, residuals: Readings, written: dict[int, str]) -> Readings:
    """The entering values that make `residuals` vanish. `written` labels the user's, by edge."""
    matrix = residuals.entering + np.diag(~layout.moving)
    # Conditions are mostly local, so the matrix falls into small blocks, each judged alone.
    pattern = sparse.csr_array(matrix != 0)
    count, groups = connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]))
    row_groups, column_groups = np.split(groups, 2)
    inverse = np.zeros(matrix.shape)
    for group in range(count):
        rows, columns = np.flatnonzero(row_groups == group), np.flatnonzero(column_groups == group)
        block = _inverse(matrix[np.ix_(rows, columns)])
        if block is None:
            edge = int(layout.entry_edges[np.append(rows, columns)[0]]) % layout.segments
            _refuse_ill_posed(layout, residuals, edge, written.get(edge))
        inverse[np.ix_(columns, rows)] = block
    rest = replace(residuals, entering=np.zeros(matrix.shape))
    return rest.combined(sparse.csr_array(-inverse))


def _inverse(block: Array) -> Array | None:
    if block.shape == (1, 1):
        return 1 / block
    try:
        inverse = np.linalg.inv(block)
    except np.linalg.LinAlgError:  # It is singular, or not even square.
        return None
    # The condition number under the best scaling of rows and columns.
    condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(block))).max()
    return inverse if condition < _WORST_CONDITION else None


def _entering_waves(layout: Layout, edge: int) -> str:
    forward, backward = (int((layout.signs == sign).sum()) for sign in (1, -1))
    if edge == 0:
        return f"{forward} wave(s) enter at x = 0 and {backward} at x = {layout.length:g}"
    return (
        f"at x = {layout.edges[edge]:g}, {forward} wave(s) enter the part on the right and "
        f"{backward} the part on the left"
    )


def _refuse_ill_posed(
    layout: Layout, residuals: Readings, edge: int, label: str | None
) -> NoReturn:
    if label is None:
        raise ProblemError(
            f"speed jumps at x = {layout.edges[edge]:g} so that continuity does not fix the waves "
            "that enter there. Give the conditions in joints."
        )
    ends = ""
    if edge == 0:
        own = residuals[layout.entry_edges % layout.segments == 0]
        at_start, at_end = (_count_reading(layout, own, end) for end in (0, layout.segments))
        ends = f" Of its conditions, {at_start} read x = 0 and {at_end} read x = {layout.length:g}."
    raise ProblemError(
        f"{label} is ill posed, since it does not fix the waves that enter: "
        f"{_entering_waves(layout, edge)}.{ends} Give one independent condition for each wave, on "
        "the side where it enters. A condition on a leaving wave alone, or at the wrong end, fixes "
        "nothing."
    )


def _count_reading(layout: Layout, rows: Readings, edge: int) -> int:
    entering = rows.entering[:, layout.entry_edges == edge].any(axis=1)
    return int((entering | rows.leaving[:, layout.exit_edges == edge].any(axis=1)).sum())
