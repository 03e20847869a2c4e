"""Figures of a solution."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .._base.checks import Array
from .._base.errors import ProblemError
from .._functions.space import Space, apportion, halfway, subdivide
from .._solution.solution import Solution, design_of
from .._study.residual import riccati_residual, weak_residual
from .._system.system import System
from .canvas import along, colours, control_legend, heat_map, literal, new_figure, panels
from .spectrum import spectrum as spectrum

MOST_COMPONENTS, _MOST_COLUMNS, _MOST_LABELS = 8, 5, 8  # that a figure can show legibly
_KERNEL_CELLS = 240  # along each side of a block: two pixels each
_RESIDUAL_CELLS = 41  # in all, of the mesh of hat functions
#: The residual's colours span this ratio, and their top is never below round-off.
_RESIDUAL_RANGE, _ROUND_OFF = 1e-4, 1e-15
# It also keeps the round-off of a constant from filling its panel.
_ZERO_LINE = {"color": "0.7", "linewidth": 0.6, "zorder": 0}
_PATCH = {"linewidth": 5, "solid_capstyle": "butt", "alpha": 0.6}


def overview(solution: Solution, axes: Any) -> Figure:
    """The gains above the kernel."""
    if axes is not None:
        raise ProblemError('axes cannot be given for the overview. Choose a part, such as "gain".')
    system = _drawable(design_of(solution).system)
    n, columns = system.n, system.n + 1 + bool(system.k)
    figure = new_figure((3.9 * columns, 3.2 + 3.0 * n))
    rows = figure.add_gridspec(2, 1, height_ratios=[3.2, 3.0 * n])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    gain(solution, top.subplots(1, n + bool(system.k), squeeze=False))
    kernel(solution, bottom.subplots(n, columns, squeeze=False))
    return figure


def gain(solution: Solution, axes: Any) -> Figure:
    """One panel for each component, with the actuators along its foot and the taps as stems.

    Lumped states get one more panel.
    """
    figure, grid = _gain_panels(solution, axes)
    system = design_of(solution).system
    if system.k:
        _lumped_gains(grid[0, -1], solution.gain.lumped, system.layout.lumped)
    control_legend(grid[0, -1], system.m, source=grid[0, system.n - 1])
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


def kernel(solution: Solution, axes: Any) -> Figure:
    """Each block of the regular part, and beside each row its delta and lumped weights."""
    system = _drawable(design_of(solution).system)
    n, names = system.n, [literal(name) for name in system.components]
    figure, grid = panels(axes, n, n + 1 + bool(system.k), (3.9, 3.1))
    cells = Space.uniform(subdivide(system.edges, apportion(system.edges, _KERNEL_CELLS)), 0)
    values = design_of(solution).kernel(cells.centres[:, None], cells.centres)
    x = along(system.edges)
    weights = solution.kernel.delta(x)
    caveat = "\n(delta lines smeared)" if design_of(solution).cost.has_lines else ""
    for i, k in np.ndindex(n, n):
        ax, block = grid[i, k], values[..., i, k]
        mesh = heat_map(ax, cells.edges, cells.edges, block.T, np.abs(block).max())
        if block.any():
            ax.figure.colorbar(mesh, ax=ax)
        else:
            ax.text(0.5, 0.5, "zero", transform=ax.transAxes, ha="center", va="center")
        ax.set(xlabel=f"$x_1$ ({names[i]})", ylabel=f"$x_2$ ({names[k]})")
        ax.set_title(f"regular part $S_{{{i + 1}{k + 1}}}${caveat}")
        if i == k or weights[:, i, k].any():
            grid[i, n].plot(x, weights[:, i, k], label=f"$p_{{{i + 1}{k + 1}}}$")
    for name, ax in zip(names, grid[:, n], strict=True):
        ax.axhline(0, **_ZERO_LINE)
        ax.set(xlabel="$x$", title=f"delta weight ({name})", xlim=(0, system.length))
        ax.legend(frameon=False)
    for i, ax in enumerate(grid[:, -1] if system.k else ()):
        for j, state in enumerate(system.layout.lumped):
            own = f"{literal(state)} (with itself {solution.kernel.lumped[j, j]:.4g})"
            ax.plot(x, solution.kernel.mixed(x)[:, i, j], label=own)
        ax.set(xlabel="$x$", title=f"{names[i]} with lumped states", xlim=(0, system.length))
        ax.legend(frameon=False, fontsize="small")
    return figure


def residual(solution: Solution, axes: Any) -> Figure:
    """The weak residual for each pair of hat functions."""
    figure, ((ax,),) = panels(axes, 1, 1, (4.8, 3.9))
    system = design_of(solution).system
    result = weak_residual(design_of(solution), system, max(_RESIDUAL_CELLS // system.segments, 3))
    faces = halfway(result.nodes, system.length)
    top = max(result.field.max(), _ROUND_OFF)
    norm = LogNorm(_RESIDUAL_RANGE * top, top)
    mesh = ax.pcolormesh(faces, faces, result.field.T.clip(norm.vmin), norm=norm, cmap="magma_r")
    ax.figure.colorbar(mesh, ax=ax, label="relative to the largest term")
    title = f"Riccati PDE residual {riccati_residual(solution):.1e}\n{solution.method}"
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=title)
    return figure


def _drawable(system: System) -> System:
    if system.n > MOST_COMPONENTS:
        raise ProblemError(
            f"The kernel of {system.n} components has too many blocks to draw (the limit is "
            f'{MOST_COMPONENTS} components). Plot "gain", or draw kernel(x1, x2)[..., i, k].'
        )
    return system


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
        for j, (control, colour) in enumerate(zip(system.controls, colours(system.m), strict=True)):
            ax.plot(x, values[:, j, i], color=colour, label=literal(control.name))
            foot = {"color": colour, "transform": ax.get_xaxis_transform(), "clip_on": False}
            if control.kind == "patch":
                ax.plot(feet[j], [0.012] * 2, **_PATCH, **foot)
            elif len(feet[j]):
                ax.plot(feet[j], [0.02] * len(feet[j]), "^", **foot)
            for tap in solution.gain.taps:
                if weight := tap.matrix[j, i]:
                    stem = [tap.x] * 2, [0, weight]
                    ax.plot(*stem, "o-", markevery=[1], color=colour, clip_on=False)
        ax.axhline(0, **_ZERO_LINE)
        title = f"gain on {literal(system.components[i])}"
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
    ax.axhline(0, **_ZERO_LINE)
    ax.set_xticks(range(k), [literal(name) for name in names])
    ax.set(title="gain on lumped states", xlim=(-0.8, k - 0.2))
    ax.margins(y=0.15)
