"""The result of `fit`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.text import labelled
from .._control.family import Family

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Traces:
    """One log's outputs, each with shape (outputs, times). A gap is NaN."""

    title: str
    times: Array
    measured: Array
    simulated: Array


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The constants that best reproduce some logs. Printing it gives a summary.

    Attributes
    ----------
    values, errors : dict
        The constants and their standard errors; inf for one that the data do not fix.
    rms : dict
        Each output's root mean square misfit, over all logs.
    family : Family
        The same function over three standard errors either way, within the first ranges.

    Examples
    --------
    A log at rest tells nothing about a dead time:

    >>> family = gl.Family(gl.models.tank, delay=(0.5, 2))
    >>> log = {"t": [0, 1, 2], "u": [0, 0, 0], "y": [0, 0, 0]}
    >>> gl.fit(family, log, time="t", inputs={"load": "u"}, outputs={"tank": "y"}).errors
    {'delay': inf}
    """

    values: dict[str, float]
    errors: dict[str, float]
    rms: dict[str, float]
    family: Family
    _traces: list[Traces]
    #: "lower" or "upper", for each constant that sits at a bound.
    _bounds: dict[str, str]
    #: The trials at which the plant failed, in words.
    _failures: str

    def plot(self, *, axes: Any = None) -> Figure:
        """The measured and simulated outputs, each above their difference.

        Parameters
        ----------
        axes : Matplotlib axes of shape (2 * outputs, logs), optional

        Returns
        -------
        Figure
        """
        from .._plots.fit import measured_and_simulated

        return measured_and_simulated(list(self.rms), self._traces, axes)

    def __repr__(self) -> str:
        measured = np.hstack([traces.measured for traces in self._traces])
        gaps = zip(self.rms, np.isnan(measured).sum(axis=1), strict=True)
        return labelled(
            f"Fit to {len(self._traces)} log(s), {measured.shape[1]} rows",
            {
                "constants": "\n".join(map(self._described, self.values)),
                "rms misfit": ", ".join(f"{name} {rms:.3g}" for name, rms in self.rms.items()),
                "gaps left out": ", ".join(f"{count} in {name}" for name, count in gaps if count),
                "passed over": self._failures,
            },
        )

    def _described(self, name: str) -> str:
        value, error = self.values[name], self.errors[name]
        if math.isinf(error):
            return f"{name} is not fixed by the data; the fit used {value:.4g}"
        if not error:
            return f"{name} = {value:.6g}"
        digits = max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)), 0)
        text = f"{name} = {value:#.{digits + 2}g} ± {error:#.2g}"
        if name in self._bounds:
            return f"{text}, at its {self._bounds[name]} bound: widen the range, or check the model"
        return text
