"""The figure of a closed loop's poles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from .._base.arrays import Array
from .._laplace.stability.loop import Stability
from .._solution.solution import Solution, stability_of
from .canvas import panels, setting, text_scale

_UNDER_THE_LABEL = 0.45  # inches from a panel down to its legend, for text of the default size


def spectrum(solution: Solution, axes: Any) -> Figure:
    """The right-hand end of the closed loop's spectrum."""
    figure, ((ax,),) = panels(axes, 1, 1, (5.6, 3.8))
    values, poles = solution.eigenvalues, solution.poles()
    draw_poles(ax, poles, values[~np.isin(values, poles)], stability_of(solution), solution.method)
    return figure


def draw_poles(ax: Any, poles: Array, mesh: Array, verdict: Stability, method: Any = None) -> None:
    """The PDE's poles, among the eigenvalues of a `mesh` if there is one, under the verdict."""
    ink = setting("text.color", "k")
    if mesh.size:
        ax.plot(mesh.real, mesh.imag, ".", color="0.6", label="eigenvalues of the mesh")
    label = "poles of the PDE" if poles.size else "no poles of the PDE"
    ax.plot(poles.real, poles.imag, "x", color="C3", label=label)
    if (growing := poles[poles.real >= 0]).size:
        ax.plot(growing.real, growing.imag, "o", label="unstable", color=ink, mfc="none", ms=11)
    ax.axvline(0, color=ink, linewidth=0.6)
    left, right, height = _view(poles, mesh)
    ax.set(xlim=(left, right), ylim=(-height, height))
    ax.ticklabel_format(scilimits=setting("axes.formatter.limits", (-2, 4)))
    ax.locator_params(axis="x", nbins=5)
    word = "stable" if verdict.stable else "UNSTABLE"
    if verdict.stable and np.isfinite(verdict.checked_to):
        word = "not fully checked"
    title = (f"{method}\n" if method else "") + f"closed loop {word} on the PDE"
    ax.set(xlabel="real part", ylabel="imaginary part", title=title)
    down = ScaledTranslation(0, -_UNDER_THE_LABEL * text_scale(), ax.figure.dpi_scale_trans)
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + down}
    ax.legend(loc="upper center", ncols=2, frameon=False, **anchor)


def _view(poles: Array, mesh: Array) -> tuple[float, float, float]:
    """The left and right edge, and the height."""
    shown, room = poles, (1.1, 1.1)
    if mesh.size and len(poles) > 2:  # The poles set the view, with room for the mesh's nearest.
        room = (3, 2)
    elif mesh.size:
        nearest = mesh[np.argsort(np.abs(mesh))[: max(len(mesh) * 2 // 3, 2)]]
        shown = np.concatenate([poles, mesh[:1], nearest])
    growth = shown.real.max(initial=0)
    width = max(-room[0] * shown.real.min(initial=0), growth) or 1.0
    height = room[1] * np.abs(shown.imag).max(initial=0) or width
    return -width, 0.05 * width + 1.2 * growth, height
