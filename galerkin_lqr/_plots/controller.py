"""A controller's frequency response."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._control.state_space import StateSpaceController
from .._riccati.response import SchurResponse
from .canvas import colours, panels
from .labels import finish, first_of, labelled, literal, side_legend

_POINTS = 600
_MOST_COLUMNS, _MOST_SENSORS = 4, 16
#: How far the frequencies reach below the slowest pole, and at least and at most below Nyquist's.
_BELOW_POLES, _LEAST_SPAN, _MOST_SPAN = 30, 1e3, 1e7


def bode(law: StateSpaceController, axes: Any) -> Figure:
    """For each sensor, the gain over the phase, with a line for each control."""
    p, m = len(law.sensors), len(law.controls)
    p = p if axes is not None else min(p, _MOST_SENSORS)
    columns = p if axes is not None else math.ceil(p / math.ceil(p / _MOST_COLUMNS))
    rows = 2 * math.ceil(p / columns)
    size = (6.0, 2.4) if columns == 1 else (3.4, 2.1)
    figure, grid = panels(axes, rows, columns, size, sharex=True)
    pairs = [grid[row : row + 2, column] for row in range(0, rows, 2) for column in range(columns)]

    A, B, C, D = law.on_samples()
    response, labels = SchurResponse(A, B[:, :p], C, D[:, :p]), labelled(law.controls, np.ones(m))
    omega = _frequencies(response.poles, law.dt)
    with np.errstate(divide="ignore", invalid="ignore"):  # There may be an undamped pole.
        values = response(np.exp(1j * omega * law.dt))
    for j, (sensor, (gain, phase)) in enumerate(zip(law.sensors[:p], pairs, strict=False)):
        for path, label, colour in zip(values[:, :, j].T, labels, colours(m), strict=True):
            shown = np.isfinite(path) & (path != 0)
            style = {"color": colour, "label": label}
            gain.plot(omega[shown], np.abs(path[shown]), **style)
            phase.plot(omega[shown], np.degrees(np.unwrap(np.angle(path[shown]))), **style)
        gain.set_title(literal(f"from {sensor}", 28))
        if np.abs(values[1:-1, :, j]).any():
            gain.set_yscale("log")
        for ax in (gain, phase):
            ax.set(xscale="log", xlim=(omega[0], np.pi / law.dt))
            ax.grid(alpha=0.3)
        if j % columns == 0:
            gain.set_ylabel("gain")
            phase.set_ylabel("phase of $-u$ (degrees)")
        if j >= p - columns:
            phase.set_xlabel(r"frequency (rad / time), to $\pi$ / dt")
            phase.tick_params(labelbottom=True)
    for unused in np.ravel(pairs[p:]):
        unused.set_axis_off()
    side_legend(grid[0, -1], np.ones(m))
    if axes is None:
        title = f"Controller of order {law.order}, dt = {law.dt:g}"
        finish(figure, [grid[0]], title, first_of(p, len(law.sensors), "sensors"))
    return figure


def _frequencies(poles: Array, dt: float) -> Array:
    rates = np.abs(1 - poles)
    slowest = rates[rates > np.pi / _MOST_SPAN].min(initial=np.pi)
    lowest = np.clip(slowest / _BELOW_POLES, np.pi / _MOST_SPAN, np.pi / _LEAST_SPAN)
    resonances = np.angle(poles)[(np.angle(poles) > lowest) & (np.abs(poles) < 1)]
    # Each state can delay by a sample. Over these steps that turns the phase by a quarter at most.
    even = np.linspace(lowest, np.pi, 2 * len(poles))
    angles = np.concatenate([np.geomspace(lowest, np.pi, _POINTS), resonances, even])
    # Tustin's rule puts zeros at Nyquist's frequency, whose round-off would fill the panel.
    return np.unique(angles[angles < np.pi]) / dt
