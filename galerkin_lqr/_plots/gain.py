"""Figures of the feedback: the gain, the taps and the gain on lumped states."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._solution.solution import Solution, design_of
from .._system.system import System
from .canvas import along, colours, control_legend, literal, panels, zero_line

_MOST_COLUMNS, _MOST_LABELS = 5, 8  # that a figure can show legibly
#: Taps have other units than the gain. If they are this many times larger, they are scaled down.
_DWARFING = 20
_NEGLIGIBLE = 1e-3  # as a share of a tap, of the gain over the whole length
_PATCH = {"linewidth": 5, "solid_capstyle": "butt", "alpha": 0.6}


def gain(solution: Solution, axes: Any) -> Figure:
    """One panel for each component, with the actuators along its foot and the taps as stems.

    Lumped states get one more panel.
    """
    figure, grid = _gain_panels(solution, axes)
    system = design_of(solution).system
    if system.k:
        _lumped_gains(grid[0, -1], solution.gain.lumped, system.layout.lumped)
    top_right = grid[0, -1] if axes is not None else grid[0, :_MOST_COLUMNS][-1]
    control_legend(top_right, system.m, source=grid[0, system.n - 1])
    return figure


def gains_compared(solution: Solution, x: Array, theirs: Array | None, axes: Any) -> Figure:
    if theirs is None:
        raise ProblemError("These data give no gain to draw. Compare K in place of P.")
    figure, grid = _gain_panels(solution, axes)
    for i, ax in enumerate(grid.flat):
        for j, colour in enumerate(colours(design_of(solution).system.m)):
            ax.plot(x, theirs[:, j, i], "--", color=colour, linewidth=1.2)
        ax.autoscale(axis="y")
    grid[0, -1].plot([], [], "k-", label="this solution")
    grid[0, -1].plot([], [], "k--", linewidth=1.2, label="compared data")
    control_legend(grid[0, -1], design_of(solution).system.m)
    return figure


def _gain_panels(solution: Solution, axes: Any) -> tuple[Figure, Array]:
    """The axes come back as one row, though many are laid out in several."""
    system = design_of(solution).system
    count = system.n + bool(system.k)
    columns = count if axes is not None else min(count, _MOST_COLUMNS)
    figure, grid = panels(axes, -(-count // columns), columns, (4.6 if count > 1 else 5.8, 3.1))
    for spare in grid.flat[count:]:
        spare.remove()
    grid = grid.reshape(1, -1)[:, :count]
    x = along(system.edges)
    values, feet = solution.gain(x), [_foot(system, j) for j in range(system.m)]
    for i, ax in enumerate(grid.flat[: system.n]):
        tap_factor = _tap_factor(solution, i, values[..., i])
        for j, (control, colour) in enumerate(zip(system.controls, colours(system.m), strict=True)):
            ax.plot(x, values[:, j, i], color=colour, label=literal(control.name))
            foot = {"color": colour, "transform": ax.get_xaxis_transform(), "clip_on": False}
            if control.kind == "patch":
                ax.plot(feet[j], [0.012] * 2, **_PATCH, **foot)
            elif len(feet[j]):
                ax.plot(feet[j], [0.02] * len(feet[j]), "^", **foot)
            for tap in solution.gain.taps:
                if weight := tap.matrix[j, i]:
                    stem = [tap.x] * 2, [0, tap_factor * weight]
                    ax.plot(*stem, "o-", markevery=[1], color=colour, clip_on=False)
        zero_line(ax)
        title = f"gain on {literal(system.components[i])}"
        if tap_factor != 1:
            title += f" (tap weights × {tap_factor:g})"
        ax.set(xlabel="$x$", title=title, xlim=(0, system.length))
        ax.margins(y=0.09)
    last, patches = grid[0, system.n - 1], [c.kind == "patch" for c in system.controls]
    if any(patches):
        last.plot([], [], color="0.4", label="patch", **_PATCH)
    if any(len(foot) and not is_patch for foot, is_patch in zip(feet, patches, strict=True)):
        last.plot([], [], "^", color="0.4", label="actuator")
    if solution.gain.taps:
        last.plot([], [], "o", color="0.4", label="tap weight")
    return figure, grid


def _tap_factor(solution: Solution, i: int, gains: Array) -> float:
    """A power of ten that keeps the taps on component i from flattening its `gains`."""
    tallest = max((np.abs(tap.matrix[:, i]).max() for tap in solution.gain.taps), default=0.0)
    peak = np.abs(gains).max()
    # A gain that does nothing beside the taps is round-off, and is best left flat.
    is_real = peak * design_of(solution).system.length > _NEGLIGIBLE * tallest
    if tallest > _DWARFING * peak and is_real:
        return 10.0 ** -math.floor(math.log10(tallest / peak))
    return 1.0


def _foot(system: System, j: int) -> Array:
    """Where control j acts: its own places, or else the edges at which it sends waves in."""
    entered = system.edges[system.layout.entry_edges[system.H[:, j] != 0]]
    return np.array(system.controls[j].places or np.unique(entered))


def _lumped_gains(ax: Any, gains: Array, names: tuple[str, ...]) -> None:
    m, k = gains.shape
    for j, colour in enumerate(colours(m)):
        bars = ax.bar(np.arange(k) + 0.6 * ((j + 0.5) / m - 0.5), gains[j], 0.6 / m, color=colour)
        if gains.size <= _MOST_LABELS:  # Their units differ, so a bar may be too short to read.
            ax.bar_label(bars, fmt="%.5g", fontsize="small")
    zero_line(ax)
    ax.set_xticks(range(k), [literal(name) for name in names])
    ax.set(title="gain on lumped states", xlim=(-0.8, k - 0.2))
    ax.margins(y=0.15)
