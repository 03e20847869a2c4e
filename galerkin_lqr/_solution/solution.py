"""The result of `solve`. What draws, saves or solves again lives above, and is only called here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, read_only
from .._base.errors import warn
from .._base.files import PathLike
from .._discretization.methods import Method
from .._problem.problem import Coefficient, LumpedStates, lumped_states, waves
from . import sensors
from .design import Design
from .feedback import Gain, Kernel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._laplace.stability.loop import Stability

PLOTS = ("overview", "gain", "kernel", "spectrum", "residual")
_NEGATIVE = 1e-6  # of the delta's part, which the rest can cancel to about this


@dataclass(frozen=True)
class Refinement:
    """What a solve knows beyond the gain's error."""

    #: The estimated relative error of the controls for smooth profiles, where that was the goal.
    control_error: float | None = None
    #: The user's limit on the unknowns, which later work keeps to as well.
    max_dofs: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimal feedback and cost, as functions of position in the problem's own variables.

    `solve` and `load` make it. Print it for a summary.

    Attributes
    ----------
    gain : Gain
    kernel : Kernel
    error : float or None
        The gain's estimated relative L2 error; None for a fixed method.

    Examples
    --------
    >>> solution = gl.solve(gl.models.single_patch())
    >>> round(solution.cost(1), 4), solution.control(1).round(3)
    (0.3015, array([-3.015]))
    """

    _design: Design
    error: float | None
    _refinement: Refinement = Refinement()

    @cached_property
    def gain(self) -> Gain:
        """``gain(x)`` has shape ``x.shape + (m, n)``; see also ``gain.taps``, ``gain.lumped``."""
        return Gain(self._design)

    @cached_property
    def kernel(self) -> Kernel:
        """``kernel(x1, x2)`` is the regular part and ``kernel.delta(x)`` the delta's weight."""
        return Kernel(self._design)

    @property
    def method(self) -> Method:
        """The discretization; giving it to `solve` gives this solution again."""
        return self._design.method

    @property
    def dofs(self) -> int:
        """The order of the Riccati equation."""
        return self._design.dofs

    @property
    def eigenvalues(self) -> Array:
        """Those of the discrete closed loop, rightmost first. Many belong to the mesh."""
        return read_only(self._design.eigenvalues)

    def poles(self) -> Array:
        """The eigenvalues that stay put under refinement, and every unstable pole of the PDE.

        The first call takes the eigenvalues of a second model.

        Returns
        -------
        complex array
            Rightmost first. It includes every unstable pole of the loop on the PDE.

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> solution.poles()[0].round(3).item()
        (-3.957+6.468j)
        """
        return self._poles.copy()

    def cost(self, z0: Coefficient, lumped: LumpedStates = 0) -> float:
        """The optimal cost from a start.

        Parameters
        ----------
        z0 : number, n numbers, or ``f(x)`` giving either
        lumped : number, k numbers, or a dict by name

        Returns
        -------
        float

        Examples
        --------
        >>> round(gl.solve(gl.models.tank()).cost(0, {"tank": 1}), 3)
        6.117
        """
        layout = self._design.system.layout
        z = waves("z0", z0, layout)
        cost = self._design.cost(z, lumped_states(lumped, layout.lumped))
        if cost < 0 and cost < -_NEGATIVE * self._design.cost.local(z) < 0:
            warn(
                f"The cost comes out as {cost:.3g}, which cannot be: {self.method} is too coarse "
                "for this problem. Raise the resolution, or let solve choose it."
            )
        return cost

    def control(self, z: Coefficient, lumped: LumpedStates = 0) -> Array:
        """The optimal controls for a state.

        Parameters
        ----------
        z : number, n numbers, or ``f(x)`` giving either
        lumped : number, k numbers, or a dict by name

        Returns
        -------
        array of m numbers

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> solution.control(lambda x: x < 0.5).round(2)
        array([-2.14])
        """
        layout = self._design.system.layout
        state = waves("z", z, layout), lumped_states(lumped, layout.lumped)
        return -self._design.feedback.apply(layout, *state)

    def sensor_weights(self, positions: ArrayLike) -> Array:
        """The matrix W with ``u = -W @ readings.ravel()``, taps included.

        `readings` has shape (sensors, n), in the order of `positions`. The state is interpolated
        linearly between sensors, but never across a point where it jumps. A sensor at such a
        point reads the arriving value. Warns when a tap has no sensor just upstream, and when the
        loop would not bear the least delay.

        Parameters
        ----------
        positions : numbers

        Returns
        -------
        array of shape (m, sensors * n)

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> solution.sensor_weights([0.25, 0.75]).shape
        (1, 2)
        """
        result = sensors.weights(self._design, positions)
        sensors.warn_if_unusable(self._verdict.stable, self._verdict.fragile)
        return result

    def plot(self, what: str | None = None, *, axes: Any = None) -> Figure:
        """Draw the solution.

        Parameters
        ----------
        what : "overview", "gain", "kernel", "spectrum" or "residual"
            By default the overview, or the gain if there are `axes`.
        axes : Matplotlib axes, optional
            As many as the figure has panels.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> len(solution.plot("gain").axes)
        1
        """
        from .._plots import solution as drawings

        default = "overview" if axes is None else "gain"
        drawing = getattr(drawings, checks.choice("what", default if what is None else what, PLOTS))
        figure: Figure = drawing(self, axes)
        return figure

    def save(self, path: PathLike) -> None:
        """Write one .npz file for `load`. It holds numbers and text, and no pickles.

        Parameters
        ----------
        path : file name

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> solution.save("patch.npz")
        """
        from .._files.solutions import save

        save(self, path)

    def export(self, path: PathLike, points: int = 200) -> list[Path]:
        """Write the gain, taps and kernel, sampled at cell centres.

        Parameters
        ----------
        path : file name
            "name.mat" gives one file. "name.csv" holds the gain, with name_taps.csv,
            name_delta.csv and name_kernel.csv beside it, and more for lumped states.
        points : int
            About how many cells.

        Returns
        -------
        list of Path
            The files written.

        Examples
        --------
        >>> solution = gl.solve(gl.models.single_patch())
        >>> [path.name for path in solution.export("patch.mat")]
        ['patch.mat']
        """
        from .._files.export import export

        return export(self._design, path, points)

    def to_statespace(self) -> Any:
        """The discrete model ``c' = A c + B u`` with the output ``K c``, for python-control.

        So ``u = -K c`` with K = C, and ``control.feedback(model, np.eye(m))`` is the closed loop.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> gl.solve(gl.models.tank(), gl.Legendre(8)).to_statespace().nstates
        10
        """
        from .._files.export import state_space

        return state_space(self._design)

    def __repr__(self) -> str:
        accuracy = "not estimated (fixed method)"
        if self.error is not None:
            accuracy = f"{self.error:.1e} (estimated, relative, L2)"
        return f"<Solution: {self.method}, {self.dofs} unknowns, gain error {accuracy}>"

    def __str__(self) -> str:
        from .._solve.summary import summary

        return summary(self)

    @cached_property
    def _poles(self) -> Array:
        from .._solve.poles import closed_loop_poles

        return closed_loop_poles(self._design, self._verdict, self._refinement.max_dofs)

    @cached_property
    def _verdict(self) -> Stability:
        from .._solve.stability_check import checked_stability

        return checked_stability(self._design, self.error)


def design_of(solution: object, name: str = "solution") -> Design:
    """The data behind the argument `name`."""
    return checks.instance(name, solution, Solution, "the result of gl.solve or gl.load")._design


def refinement_of(solution: Solution) -> Refinement:
    return solution._refinement


def stability_of(solution: Solution) -> Stability:
    """Whether its loop is stable on the PDE that it was made for."""
    return solution._verdict
