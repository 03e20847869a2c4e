"""The figure of a steady state."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._functions import shapes
from .._functions.user import Given
from .._plant.plant import OperatingPoint, steady_state_of
from .canvas import MOST_PANELS, along, wrapped_panels
from .labels import finish, first_of, literal

#: A curve that varies by less than this share is constant, and its round-off is not magnified.
_CONSTANT = 1e-9


def steady_profile(point: OperatingPoint, axes: Any) -> Figure:
    plant, equations = point.plant, steady_state_of(point).equations
    x = along(equations.edges)
    curves = list(zip(equations.components, point(x).T, strict=True))
    if plant.outputs:
        states = dict(
            zip(x.tolist(), point(x)[:, 0] if equations.scalar else point(x), strict=True)
        )
        curves = [
            (label, Given(f"outputs[{label!r}]", lambda x, f=f: f(states[x]), shapes.vector, 1)(x))
            for label, f in plant.outputs.items()
        ]
    count = len(curves) if axes is not None else min(len(curves), MOST_PANELS)
    figure, row, columns = wrapped_panels(axes, count, (4.2, 3.0))
    if columns < count:
        kind = "outputs" if plant.outputs else "components"
        finish(figure, [], "steady state", first_of(count, len(curves), kind))
    for ax, (label, values) in zip(row, curves[:count], strict=True):
        ax.plot(x, values)
        ax.set(xlabel="$x$", ylabel=literal(str(label)), xlim=(0, plant.length))
        ax.set_title("steady state" if columns == count else "")
        ax.ticklabel_format(useOffset=False)
        if np.ptp(values) < _CONSTANT * np.abs(values).max():
            ax.set_ylim(sorted(values.mean() * np.array([0.95, 1.05])))
    return figure
