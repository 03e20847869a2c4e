"""The gain and the kernel as the user sees them: functions of position, in their own variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, read_only
from .._base.errors import ProblemError, warn
from .._functions.space import Side
from .design import Design

OFF_DIAGONAL_DELTAS = (
    "The kernel has delta lines off its diagonal, because a junction or a target ties together "
    "waves that travel at different speeds or lie at different places. The cost still converges, "
    "but no pointwise kernel exists on those lines. The true feedback may have taps inside a "
    "segment, which the gain can only imitate, so it may converge slowly or not at all."
)


@dataclass(frozen=True, eq=False)
class Tap:
    """A point reading in the feedback: it adds ``-matrix @ y(x, side)`` to the controls.

    It responds only to the waves that arrive at x.

    Attributes
    ----------
    x : float
    matrix : shape (m, n)
    side : "left", "right" or None
        The side of x on which the state is read. None, which only a diagonal speed gives, means
        that each component is read on the side that it comes from.

    Examples
    --------
    >>> (tap,) = gl.solve(gl.models.recycle()).gain.taps
    >>> tap.x, tap.side, tap.matrix.round(4)
    (1.0, 'left', array([[1.0868]]))
    """

    x: float
    matrix: Array
    side: Side | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Gain:
    """The feedback ``u = -integral gain(x) y(x) dx - gain.lumped @ w - the taps``.

    ``gain(x)`` has the shape ``x.shape + (m, n)``. At a jump it gives the limit from the right.

    Examples
    --------
    >>> gain = gl.solve(gl.models.tank(), tol=1e-3).gain
    >>> gain(0.5).round(2), gain.lumped.round(2)
    (array([[2.08]]), array([[2.67]]))
    """

    _design: Design

    def __call__(self, x: ArrayLike) -> Array:
        return self._design.gain(checks.positions("x", x, self._design.system.length))

    @cached_property
    def taps(self) -> tuple[Tap, ...]:
        """The point readings, from left to right."""
        sided, taps = self._design.taps, []
        for x, group in groupby(sided, key=lambda tap: tap.x):
            here = [Tap(x, tap.matrix, tap.side) for tap in group]
            if len(here) == 2 and self._design.system.layout.variables is None:
                here = [Tap(x, here[0].matrix + here[1].matrix)]
            taps += here
        for tap in taps:
            read_only(tap.matrix)
        return tuple(taps)

    @property
    def lumped(self) -> Array:
        """The gain on the lumped states, with shape (m, k)."""
        return self._design.feedback.lumped.copy()

    def __repr__(self) -> str:
        system = self._design.system
        lumped = f", {system.k} lumped state(s)" if system.k else ""
        return f"<Gain: {system.m}x{system.n} function of x, {len(self.taps)} tap(s){lumped}>"


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    """The kernel of the optimal cost of a profile y and lumped states w::

        integral y' kernel.delta y + double integral y(x1)' kernel(x1, x2) y(x2)
            + 2 (integral y' kernel.mixed) w + w' kernel.lumped w

    ``kernel(x1, x2)``, the regular part, has the shape ``broadcast(x1, x2).shape + (n, n)``. Its
    jumps are sharp. On the diagonal, or any other oblique jump, it is the mean of the two sides.

    Examples
    --------
    >>> kernel = gl.solve(gl.models.single_patch()).kernel
    >>> kernel.delta(0.25), kernel([0.1, 0.2], 0.5).shape
    (array([[0.75]]), (2, 1, 1))
    >>> kernel.error < 1e-3
    True
    """

    _design: Design

    def __call__(self, x1: ArrayLike, x2: ArrayLike) -> Array:
        x1, x2 = self._inside("x1", x1), self._inside("x2", x2)
        try:
            np.broadcast_shapes(x1.shape, x2.shape)
        except ValueError:
            raise ProblemError(
                f"x1 has shape {x1.shape} and x2 has shape {x2.shape}, which do not broadcast. "
                "For a grid, give x1[:, None] and x2."
            ) from None
        if self._design.cost.has_lines:
            warn(OFF_DIAGONAL_DELTAS)
        return self._design.kernel(x1, x2)

    @property
    def error(self) -> float:
        """The regular part's estimated relative L2 error, from a solve at another resolution.

        It is infinite if the kernel has no limit: with delta lines, or a delta not subtracted.
        """
        return self._design.kernel_error

    def delta(self, x: ArrayLike) -> Array:
        """The weight of the delta on the diagonal, with shape ``x.shape + (n, n)``."""
        return self._design.delta(self._inside("x", x))

    def mixed(self, x: ArrayLike) -> Array:
        """The weight between the profile and the lumped states, with shape ``x.shape + (n, k)``."""
        design, x = self._design, self._inside("x", x)
        return (design.cost.mixed(x) @ design.system.layout.T_inverse(x)).mT

    @property
    def lumped(self) -> Array:
        """The weight on the lumped states, with shape (k, k)."""
        return self._design.cost.lumped.copy()

    def __repr__(self) -> str:
        n = self._design.system.n
        return f"<Kernel: {n}x{n} function of (x1, x2), and a delta weight>"

    def _inside(self, name: str, x: ArrayLike) -> Array:
        return checks.positions(name, x, self._design.system.length)
