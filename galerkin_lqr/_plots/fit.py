"""The figure of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._fit.result import Traces
from .canvas import panels, zero_line
from .labels import finish, first_of, literal

_MOST_OUTPUTS, _MOST_LOGS = 6, 6  # in a figure of our own
_MOST_VECTOR_DOTS = 5000  # More would bloat a PDF or an SVG.


def measured_and_simulated(names: Sequence[str], logs: Sequence[Traces], axes: Any) -> Figure:
    outputs = len(names) if axes is not None else min(len(names), _MOST_OUTPUTS)
    shown = logs if axes is not None else logs[:_MOST_LOGS]
    size = (6.0 if len(shown) == 1 else 4.0, 1.9)
    layout = {"sharex": "col", "sharey": "row", "height_ratios": [2, 1] * outputs}
    figure, grid = panels(axes, 2 * outputs, len(shown), size, **layout)
    for column, log in zip(grid.T, shown, strict=True):
        dots = {"linestyle": "", "marker": ".", "markersize": 3, "color": "C0"}
        dots["rasterized"] = len(log.times) > _MOST_VECTOR_DOTS
        for j, (above, below) in enumerate(column.reshape(-1, 2)):
            difference = log.measured[j] - log.simulated[j]
            above.plot(log.times, log.measured[j], label="measured", **dots)
            above.plot(log.times, log.simulated[j], label="simulated", color="C1")
            above.ticklabel_format(axis="y", useOffset=False)
            below.plot(log.times, difference, **dots)
            below.set_title(f"rms {np.sqrt(np.nanmean(difference**2)):.3g}", fontsize="small")
            zero_line(below)
        column[0].set_title(literal(log.title, 36, 2))
        column[-1].set(xlabel="time", xlim=(0, log.times[-1]))
    for name, (above, below) in zip(names, grid[:, 0].reshape(-1, 2), strict=False):
        above.set_ylabel(literal(name))
        below.set_ylabel("difference")
    grid[0, 0].legend(frameon=False, loc="best" if len(logs[0].times) < _MOST_VECTOR_DOTS else 1)
    finish(
        figure,
        [],
        first_of(outputs, len(names), "outputs"),
        first_of(len(shown), len(logs), "logs"),
    )
    return figure
