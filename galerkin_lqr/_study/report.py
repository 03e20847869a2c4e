"""The result of `study`: a table, a CSV file and a figure."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._base.files import PathLike, csv_bytes, replacing
from .._base.text import printable, table
from .._discretization.methods import Method
from .reference import QUANTITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = (*QUANTITIES, "residual")


@dataclass(frozen=True)
class Level:
    """One method at one resolution: a row of a `Study`.

    The dicts are keyed by "cost", "gain", "kernel" and "residual".

    Attributes
    ----------
    method : `Legendre`, `SUPG` or `Upwind`
    dofs : int
        The number of unknowns.
    seconds : float or None
        The time of the solve, with that of the delta weight; None if it failed.
    errors : dict
        Relative, against the study's reference.
    orders : dict
        Observed from the next coarser level, against the number of cells or the degree.
    diverging : dict
        The reason for each quantity that has no limit, and so neither an error nor an order.
    limited : set
        The quantities that are at the reference's own accuracy, and so have no order.
    failure : str or None
        Why the solve failed, if it did.

    Examples
    --------
    >>> (level,) = gl.study(gl.models.single_patch(), [gl.Upwind(100)], gl.Legendre(12)).levels
    >>> level.dofs, round(level.errors["gain"], 2), list(level.diverging)
    (100, 0.26, ['kernel'])
    """

    method: Method
    dofs: int
    seconds: float | None = None
    errors: dict[str, float] = field(default_factory=dict)
    orders: dict[str, float] = field(default_factory=dict)
    diverging: dict[str, str] = field(default_factory=dict)
    limited: frozenset[str] = frozenset()
    failure: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `study`. Print it for a table.

    Attributes
    ----------
    levels : tuple of `Level`
        In the order of the methods given.
    reference : str
        What the errors are measured against.
    reference_accuracy : dict
        Its own relative errors in "cost", "gain" and "kernel"; NaN where they are unknown.

    Examples
    --------
    >>> result = gl.study(gl.models.single_patch(), [gl.SUPG(4), gl.SUPG(8)], gl.Legendre(12))
    >>> [level.dofs for level in result.levels], result.reference
    ([5, 9], 'the given solve, Legendre(12), 13 unknowns')
    """

    levels: tuple[Level, ...]
    reference: str
    reference_accuracy: dict[str, float]

    def __repr__(self) -> str:
        rows = [
            ["method", "unknowns", "seconds", *(h for key in COLUMNS for h in (key + " ", "order"))]
        ]
        for level in self.levels:
            seconds = "failed" if level.seconds is None else f"{level.seconds:.3f}"
            rows.append([str(level.method), str(level.dofs), seconds])
            for key in COLUMNS:
                error = "diverges " if key in level.diverging else ""
                if key in level.errors:
                    error = f"{level.errors[key]:.1e}" + ("*" if key in level.limited else " ")
                rows[-1] += [error, f"{level.orders[key]:.2f}" if key in level.orders else ""]
        own = ", ".join(f"{key} {value:.0e}" for key, value in self.reference_accuracy.items())
        if any(map(math.isnan, self.reference_accuracy.values())):
            own = "unknown, since there is no coarser level to hold it against"
        notes = [
            f"Relative errors (gain and kernel in L²) against {self.reference}.",
            f"Its own accuracy: {own}.",
        ]
        if any(level.limited for level in self.levels):
            notes.append("* At the reference's own accuracy or at round-off, so no order is given.")
        reasons = sorted({pair for level in self.levels for pair in level.diverging.items()})
        notes += [f"The {key} does not converge where it says so: {why}." for key, why in reasons]
        notes += [
            f"{level.method} failed: {level.failure}" for level in self.levels if level.failure
        ]
        return "\n".join(
            [table(rows), "", *(textwrap.fill(printable(note), 100) for note in notes)]
        )

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each level. A cell is empty where there is no figure.

        Parameters
        ----------
        path : file name
        """
        header = ["method", "dofs", "seconds"]
        for key in COLUMNS:
            header += [key if key == "residual" else f"{key}_error", f"{key}_order"]
        rows = []
        for level in self.levels:
            notes = [f"{key} does not converge" for key in level.diverging]
            notes += [f"{key} at the reference's accuracy" for key in sorted(level.limited)]
            figures = [part.get(key) for key in COLUMNS for part in (level.errors, level.orders)]
            note = f"failed: {level.failure}" if level.failure else "; ".join(notes)
            rows.append(
                [str(level.method), level.dofs, level.seconds, *figures, self.reference, note]
            )
        with replacing(path) as file:
            file.write(csv_bytes([*header, "reference", "note"], rows))

    def plot(self, *, axes: Any = None) -> Figure:
        """Log-log plots of each error, against the unknowns and against the time.

        Parameters
        ----------
        axes : 2 by 4 Matplotlib axes, optional

        Returns
        -------
        Figure
        """
        from .._plots.study import convergence

        return convergence(self, axes)
