"""Which of a file's variables is meant, and as what. Where several could be, none is picked."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .matlab import UNOPENED
from .readers import Contents

# These count only where nothing else of their kind could be meant; K and P always do.
_OTHER_NAMES = {"K": ("k", "gain", "F"), "P": ("S", "X")}
# What a script for LQR has beside its result, in the same shapes.
_NOT_RESULTS = re.compile(r"[ABCDEIMQR]|[etuxyz]0?|dx")
_MAX_INSPECTED = 2000**2  # entries; a larger variable is judged by its shape alone
_PRINTED = 1e-3  # the relative round-off in numbers that were printed with four digits
_MAX_LISTED = 12


@dataclass(frozen=True)
class Sizes:
    """All that reading needs to know of the problem."""

    n: int
    m: int
    length: float

    def kinds(self, shape: tuple[int, ...]) -> list[str]:
        """What has this shape, on a grid of two or more points."""
        n, m = self.n, self.m
        if len(shape) > 2:
            return ["samples"] if shape[1:] == (m, n) else []
        rows, columns = (1, 1, *shape)[-2:]
        either_way = ((rows, columns), (columns, rows))
        fits = {
            "K": any(a == m and b > n and b % n == 0 for a, b in either_way),
            "P": rows == columns > n and rows % n == 0,
            "table": any(a == m * n + 1 < b for a, b in either_way),
        }
        return [kind for kind, fit in fits.items() if fit]


def choose(found: Contents, sizes: Sizes, variable: str | None) -> tuple[list[str], list[str]]:
    """The one variable to read, or a K and its P; and the others that might have been meant."""
    names = list(found.variables)
    if variable in names or names == [""]:
        return [variable if variable and variable in names else ""], []
    if variable is not None:  # It may be a struct or a cell array.
        whole = re.split(r"[.({]", variable)[0]
        if whole in names and found.variables[whole].shape == UNOPENED:
            return [whole], []  # Reading it will say why it cannot be.
        names = [name for name in names if re.match(re.escape(variable) + r"[.({]", name)]
        if not names:
            raise ProblemError(
                f"there is no numeric variable {variable!r}. It has: {_listing(found, None)}."
            )
    kinds = {name: kind for name in names if (kind := _kind_of(found, name, sizes))}
    if len(names) == 1 and (kinds or not sizes.kinds(found.variables[names[0]].shape)):
        return names, []  # If it is of no use, reading it will say why.
    plausible = [name for name in kinds if not _NOT_RESULTS.fullmatch(last_part(name))]
    chosen = []
    for kind, other_names in _OTHER_NAMES.items():
        own = [name for name in plausible if kinds[name] == kind]
        named = [name for name in own if last_part(name) == kind]
        if len(named) > 1:
            raise unclear(found, own)
        chosen += named or [
            name for name in own if last_part(name) in other_names and own == [name]
        ]
    others = [name for name in plausible if name not in chosen]
    is_named = any(last_part(name) in _OTHER_NAMES for name in chosen)
    if chosen and (is_named or not others) and len({_owner(name) for name in chosen}) == 1:
        return chosen, others
    # A K of the wrong shape is more likely to be meant than a stranger of the right one.
    misfits = [name for name in names if name not in kinds and _is_rival(found, name)]
    if len(kinds) == len(plausible) == 1 and not misfits:
        return plausible, []
    raise unclear(found, [*kinds, *misfits] if plausible else None)


def unclear(found: Contents, candidates: Sequence[str] | None) -> ProblemError:
    if not found.variables:
        return ProblemError(
            "it holds no numeric arrays; objects and function handles cannot be read. "
            "Save K or P as a plain matrix."
        )
    among = "These could be meant" if candidates else "Its numeric variables are"
    return ProblemError(
        "it is not clear which variable to use. Name one with variable= (--variable). "
        f"{among}: {_listing(found, candidates)}."
    )


def kind_of_square(name: str, array: Array) -> str | None:
    """With as many controls as unknowns, K is square, and may be symmetric too."""
    for kind, other_names in _OTHER_NAMES.items():
        if last_part(name).startswith(kind) or last_part(name) in other_names:
            return kind
    return None if is_symmetric(array) else "K"


def is_symmetric(array: Array) -> bool:
    return bool(np.abs(array - array.T).max() <= _PRINTED * np.abs(array).max())


def as_table(array: Array, sizes: Sizes) -> Array | None:
    """With no header, a table shows itself by a first column, or row, of ordered positions."""
    table = array if array.shape[1] == sizes.m * sizes.n + 1 else array.T
    steps = np.diff(table[:, 0])
    return table if steps.min() > 0 or steps.max() < 0 else None


def last_part(name: str) -> str:
    return name.rpartition(".")[2]


def some_of(items: Sequence[str]) -> str:
    more = [f"and {len(items) - _MAX_LISTED} more"] if len(items) > _MAX_LISTED else []
    return ", ".join([*items[:_MAX_LISTED], *more])


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def _kind_of(found: Contents, name: str, sizes: Sizes) -> str | None:
    """What the variable could be, unless its values show that it is something else."""
    shape = found.variables[name].shape
    kinds = sizes.kinds(shape)
    if not kinds or math.prod(shape) > _MAX_INSPECTED or (last_part(name), kinds) == ("K", ["K"]):
        return kinds[0] if kinds else None
    try:
        array = found.read(name)
    except ProblemError:  # Complex or NaN: it may be a result that went wrong, so it still counts.
        return kinds[0]
    if kinds == ["K", "P"]:
        return kind_of_square(name, array) or "P"
    ruled_out = {
        "K": lambda: array.size in array.shape and _is_grid(array.ravel(), sizes.length),
        "P": lambda: not is_symmetric(array),
        "table": lambda: as_table(array, sizes) is None,
        "samples": lambda: False,
    }
    return None if ruled_out[kinds[0]]() else kinds[0]


def _is_grid(values: Array, length: float) -> bool:
    """Whether these count up by ones, or are evenly spaced positions that span the domain."""
    step = (values[-1] - values[0]) / (len(values) - 1)
    if step <= 0 or not np.allclose(np.diff(values), step, rtol=_PRINTED, atol=0):
        return False
    margin = max(abs(values[0]), abs(length - values[-1]))
    return bool(step == 1 or margin <= step * (1 + _PRINTED))


def _is_rival(found: Contents, name: str) -> bool:
    """A K that is more than one number, or a struct that was too large to look into."""
    shape = found.variables[name].shape
    return shape == UNOPENED or (last_part(name) == "K" and math.prod(shape) > 1)


def _listing(found: Contents, names: Sequence[str] | None) -> str:
    sizes = {name: math.prod(variable.shape) for name, variable in found.variables.items()}
    names = names or sorted(sizes, key=lambda name: sizes[name] <= 1)  # Single numbers come last.
    return some_of([f"{name} {found.variables[name].shape}" for name in names]) or "none"
