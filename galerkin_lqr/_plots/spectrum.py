"""The figure of a closed loop's poles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._solution.solution import Solution
from .canvas import panels


def spectrum(solution: Solution, axes: Any) -> Figure:
    """The right-hand end of the closed loop's spectrum."""
    figure, ((ax,),) = panels(axes, 1, 1, (5.6, 3.8))
    values, true = solution.eigenvalues, np.isin(solution.eigenvalues, solution.poles())
    for chosen, style, label in (
        (values[~true], {"marker": ".", "color": "0.6"}, "eigenvalues of the mesh"),
        (values[true], {"marker": "x", "color": "C3"}, "poles of the PDE"),
    ):
        ax.plot(
            chosen.real,
            chosen.imag,
            linestyle="",
            label=label if chosen.size else f"no {label}",
            **style,
        )
    shown = np.append(values[np.argsort(np.abs(values))[: max(len(values) * 2 // 3, 2)]], values[0])
    width, height = -1.1 * shown.real.min(), 1.1 * np.abs(shown.imag).max()
    if true.sum() > 2:  # Then the poles set the view, with room for the mesh's nearest ones.
        width = -3 * values[true].real.min()
        height = 2 * np.abs(values[true].imag).max() or height
    ax.axvline(0, color="k", linewidth=0.6)
    ax.set(xlim=(-width, 0.05 * width), ylim=(-(height or width), height or width))
    ax.set(xlabel="real part", ylabel="imaginary part", title=f"closed loop, {solution.method}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    return figure
