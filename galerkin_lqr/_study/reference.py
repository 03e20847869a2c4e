"""What a study measures its errors against."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.user import Given, on_arrays_if_same
from .norms import Function

QUANTITIES = ("cost", "gain", "kernel")
#: Where a function is tried on arrays, as shares of the length: uneven, and off the diagonal.
_PROBES, _PROBE_SHIFT = np.array([0.13, 0.38, 0.59, 0.71, 0.94]), 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    """A known answer, such as a closed form. A part that is left out is not measured.

    Parameters
    ----------
    gain : ``f(x)`` giving an m by n array
    kernel : ``f(x1, x2)`` giving an n by n array
        The regular part.
    cost : number, or ``f(z0)`` giving one
        The optimal cost of the study's `z0`.
    taps : dict of position and m by n array
    name : str
        What the study's report calls it.
    accuracy : dict
        Its own relative errors, under the keys "cost", "gain" and "kernel"; 1e-12 by default.

    Examples
    --------
    On the single patch, a profile of 1 costs 0.3015:

    >>> known = gl.Reference(cost=0.3015, accuracy={"cost": 2e-4})
    >>> result = gl.study(gl.models.single_patch(), [gl.Upwind(20)], known, z0=1)
    >>> round(result.levels[0].errors["cost"], 2)
    0.16
    """

    gain: Callable[..., ArrayLike] | None = None
    kernel: Callable[..., ArrayLike] | None = None
    cost: float | Callable[[Any], float] | None = None
    taps: dict[float, ArrayLike] = field(default_factory=dict)
    name: str = "closed form"
    accuracy: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.gain is None and self.kernel is None and self.cost is None:
            raise ProblemError("Reference is empty. Give a gain, a kernel or a cost.")
        for name, arguments in (("gain", ("x",)), ("kernel", ("x1", "x2"))):
            if getattr(self, name) is not None:
                checks.takes(f"Reference {name}", getattr(self, name), *arguments)
        if self.cost is not None and not callable(self.cost):
            checks.number("Reference cost", self.cost)
        checks.instance("Reference taps", self.taps, dict, "a dict of position and matrix")
        for key, value in checks.instance(
            "Reference accuracy", self.accuracy, dict, "a dict"
        ).items():
            checks.choice("A key of Reference accuracy", key, QUANTITIES)
            checks.number(f"Reference accuracy[{key!r}]", value)


def in_shape(name: str, stack: Array, shape: tuple[int, int]) -> Array:
    if stack.shape[1:] != shape and not (stack[0].size == math.prod(shape) and 1 in shape):
        raise ProblemError(f"{name} has shape {stack.shape[1:]}; expected {shape}.")
    return stack.reshape(-1, *shape)


def on_arrays(
    name: str, function: Any, variables: tuple[str, ...], shape: tuple[int, int], length: float
) -> Function | None:
    """`function` for arrays that broadcast: directly if that gives what single floats give."""
    if function is None:
        return None
    given = Given(
        name, function, lambda label, stack, _: in_shape(label, stack, shape), 0, variables
    )

    def one_by_one(*x: Array) -> Array:
        spread = np.broadcast_arrays(*x)
        return given(*(axis.ravel() for axis in spread)).reshape(spread[0].shape + shape)

    def at_once(*x: Array) -> Array:
        values = checks.numbers(name, function(*x))
        return values.reshape(np.broadcast_shapes(*(axis.shape for axis in x)) + shape)

    probe = length * _PROBES
    shifted = probe[None, :3] + _PROBE_SHIFT * length
    trial = (probe,) if len(variables) == 1 else (probe[:, None], shifted)
    expected = one_by_one(*trial)
    same = on_arrays_if_same(
        lambda: at_once(*trial), expected.__getitem__, np.ndindex(expected.shape[:-2])
    )
    return one_by_one if same is None else at_once
