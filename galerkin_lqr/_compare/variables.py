"""Which of a file's variables is meant, and as what. Of equal rivals, none is picked."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._tables.matlab import UNOPENED
from .._tables.readers import Contents

# The usual names of each kind, best first.
_NAMES = {"K": ("K", "k", "gain", "F"), "P": ("P", "S", "X")}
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
    misfits = [name for name in names if name not in kinds and _is_rival(found, name)]
    chosen = _by_name(kinds) or _by_shape(found, sizes, kinds)
    # A K of the wrong shape is more likely to be meant than a stranger of the right one.
    is_stranger = not any(map(_kind_by_name, chosen))
    if not chosen or (is_stranger and "K" in map(last_part, misfits)):
        raise unclear(found, [*kinds, *misfits] if plausible else None)
    return chosen, [name for name in [*plausible, *misfits] if name not in chosen]


def _by_name(kinds: dict[str, str]) -> list[str]:
    """A gain, a Riccati matrix or both, by their usual names and from one struct or none."""
    groups: dict[str, dict[str, str]] = {}
    for name, kind in kinds.items():
        groups.setdefault(_owner(name), {})[last_part(name)] = kind
    picks = {owner: pick for owner, group in groups.items() if (pick := _usual(group))}
    exact = [owner for owner, pick in picks.items() if _NAMES.keys() & pick.values()]
    if len(exact) == 1 and all(pick.keys() <= picks[exact[0]].keys() for pick in picks.values()):
        owner = exact[0]  # design.K comes before F.
    elif "" in picks:
        owner = ""
    elif len(picks) == 1 and all(map(_NOT_RESULTS.fullmatch, groups.get("", ()))):
        [owner] = picks
    else:
        return []
    return [f"{owner}.{name}" if owner else name for name in picks[owner].values()]


def _usual(kinds: dict[str, str]) -> dict[str, str]:
    """For each kind, the best of its usual names. Beside a Kopt, k may be a wave number."""
    if any(name.startswith("K") and kind == "K" for name, kind in kinds.items()):
        kinds = {name: kind for name, kind in kinds.items() if name != "k"}
    fitting = {kind: [name for name in _NAMES[kind] if kinds.get(name) == kind] for kind in _NAMES}
    return {kind: names[0] for kind, names in fitting.items() if names}


def _by_shape(found: Contents, sizes: Sizes, kinds: dict[str, str]) -> list[str]:
    """The only candidate, or the only matrix outside the structs and cells, if none is likelier."""
    matrices = [
        name
        for name, variable in found.variables.items()
        if not re.search(r"[.{]", name) and {"K", "P"} & {*sizes.kinds(variable.shape)}
    ]
    if len(matrices) == 1 and (name := matrices[0]) in kinds and name not in ("B", "Q"):
        is_outranked = any(map(_kind_by_name, kinds)) and not _kind_by_name(name)
        is_outranked |= any(last_part(other) in _NAMES for other in kinds)
        if len(kinds) == 1 or not (is_outranked or _NOT_RESULTS.fullmatch(name)):
            return matrices
    is_only = len(kinds) == 1 and not _NOT_RESULTS.fullmatch(last_part(*kinds))
    return list(kinds) if is_only else []


def _kind_by_name(name: str) -> str | None:
    name = last_part(name)
    return next((kind for kind in _NAMES if name.startswith(kind) or name in _NAMES[kind]), None)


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
    return _kind_by_name(name) or (None if is_symmetric(array) else "K")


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
        return kinds[0] if last_part(name) in _NAMES else "unusable"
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
    """A K that is more than one number, or a struct that could not be looked into."""
    shape = found.variables[name].shape
    return shape == UNOPENED or (last_part(name) == "K" and math.prod(shape) > 1)


def _listing(found: Contents, names: Sequence[str] | None) -> str:
    sizes = {name: math.prod(variable.shape) for name, variable in found.variables.items()}
    names = names or sorted(sizes, key=lambda name: sizes[name] <= 1)  # Single numbers come last.
    return some_of([f"{name} {found.variables[name].shape}" for name in names]) or "none"
