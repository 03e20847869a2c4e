"""The result of `study`: a table, a CSV file and a figure."""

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
    """One method at one resolution. Dicts are keyed by "cost", "gain", "kernel" and "residual".

    `errors` are relative. `orders` are observed from the next coarser level, against the number
    of cells or the degree. `diverging` gives the reason for each quantity that has no limit, and
    `limited` holds those at the reference's own accuracy; neither kind has an order.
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
    """A convergence study. `levels` are in the order of the methods given."""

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
        """Write one row for each level. A cell is empty where there is no figure."""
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

    def plot(self, *, axes: Any = None) -> "Figure":
        """Log-log plots of each error, against the unknowns and against the time."""
        from .._plots.study import convergence

        return convergence(self, axes)
