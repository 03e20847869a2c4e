"""The result of `simulate`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.text import labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class RunLabels:
    title: str
    components: tuple[str, ...]
    controls: tuple[str, ...]
    #: Those that were given, at each sample; None if there is no controller.
    set_points: dict[str, list[float]] | None
    #: Which scheme ran, in words.
    scheme: str = "finite volumes"
    is_absolute: bool = False


class Deferred:
    """A number that takes another run, and so is worked out when it is first read, or pickled."""

    def __init__(self, work: Callable[[], float]) -> None:
        self._work = work
        self.value: float | None = None

    def __call__(self) -> float:
        if self.value is None:
            self.value = self._work()
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return float, (self(),)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulation, in the user's variables. Values are deviations, unless `absolute` was set.

    Attributes
    ----------
    t : shape (times,)
        The `times` that were asked for. Otherwise 401 equal times; with a controller, its sample
        times and enough between for 400 or more.
    x, widths : shape (cells,)
        The cells' centres and widths.
    z : shape (times, cells, n)
        Cell averages.
    u : shape (times, m)
        At a sample time, the value that is held from then on.
    lumped, targets, disturbances : dicts of arrays of shape (times,), by name
    samples : dict of arrays by name
        What the controller read, noise included, at each of `sample_times`. With no controller,
        the sensors' exact readings, each as it was its `delay` ago.
    sample_times : shape (samples,)
        0, dt, 2 dt and so on. With no controller, `t`.
    cost_history : shape (times,)
        The cost accumulated up to each time.
    stopped : str or None
        Why the run ended before `t_end`, if it did.

    Examples
    --------
    >>> run = gl.simulate(gl.models.tank(), None, z0=0, t_end=2, cells=20, lumped=1)
    >>> run.z.shape, round(run.lumped["tank"][-1].item(), 4)
    ((401, 20, 1), 2.7183)
    """

    t: Array
    x: Array
    widths: Array
    z: Array
    u: Array
    cost_history: Array
    stopped: str | None
    lumped: dict[str, Array]
    targets: dict[str, Array]
    disturbances: dict[str, Array]
    samples: dict[str, Array]
    sample_times: Array
    _labels: RunLabels
    _error: float | Deferred | None = None
    #: That of the whole run, where `t` may end before it.
    _cost: float | None = None

    @property
    def cost(self) -> float:
        """The cost accumulated over the whole run."""
        return float(self.cost_history[-1]) if self._cost is None else self._cost

    @property
    def error(self) -> float | None:
        """The estimated error of the targets and samples; None if `cells` was given.

        It is the largest error of any of them at any time, as a share of that signal's largest
        deviation. With no targets or sensors, it is that of the profile, in the mean square over x.
        For a run by finite volumes with no `tol`, the first reading repeats the run on half the
        cells, and so calls the run's signals again. A feedback function is not called again: its
        controls are replayed.
        """
        return self._error() if isinstance(self._error, Deferred) else self._error

    def plot(self, beside: Run | None = None, *, axes: Any = None) -> Figure:
        """A space-time plot of each component, and the run's signals against time.

        Parameters
        ----------
        beside : Run, optional
            Another run of the same plant, drawn to the left on the same scales.
        axes : Matplotlib axes of shape (n + 1, runs), optional
            These get the components and the controls alone.

        Returns
        -------
        Figure
        """
        from .._plots.run import space_time

        if beside is None:
            return space_time([self], axes)
        return space_time(
            [checks.instance("beside", beside, Run, "a result of gl.simulate"), self], axes
        )

    def __repr__(self) -> str:
        is_absolute = self._labels.is_absolute
        z, u, digits = ("z", "u", 6) if is_absolute else ("largest |z|", "largest |u|", 4)

        def peaks(names: tuple[str, ...], values: Array) -> str:
            columns = values.reshape(-1, len(names)).T
            texts = (
                f"{v.min():.6g} to {v.max():.6g}" if is_absolute else f"{np.abs(v).max():.4g}"
                for v in columns
            )
            return ", ".join(f"{name} {text}" for name, text in zip(names, texts, strict=True))

        def last(signals: dict[str, Array]) -> str:
            return ", ".join(f"{name} {values[-1]:.{digits}g}" for name, values in signals.items())

        error = self._error.value if isinstance(self._error, Deferred) else self._error
        return labelled(
            f"{self._labels.title}, to t = {self.t[-1]:g} on {len(self.x)} cells",
            {
                "scheme": self._labels.scheme,
                "estimated error": "" if error is None else f"{error:.1e}",
                "cost": f"{self.cost:.6g}",
                z: peaks(self._labels.components, self.z),
                f"{z} at the end": peaks(self._labels.components, self.z[-1]),
                u: peaks(self._labels.controls, self.u),
                "lumped at the end": last(self.lumped),
                "targets at the end": last(self.targets),
                "stopped": self.stopped or "",
            },
        )


def labels_of(run: Run) -> RunLabels:
    return run._labels
