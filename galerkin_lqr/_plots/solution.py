"""Figures of a solution: `Solution.plot` finds each here by its name."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._base.errors import ProblemError
from .._functions.space import Space, apportion, halfway, subdivide
from .._solution.solution import Solution, design_of
from .._system.system import System
from .canvas import along, heat_map, literal, new_figure, panels, zero_line
from .gain import gain as gain
from .spectrum import spectrum as spectrum

MOST_COMPONENTS = 8  # whose kernel a figure can show legibly
_KERNEL_CELLS = 240  # along each side of a block: two pixels each
_RESIDUAL_CELLS = 41  # in all, of the mesh of hat functions
#: The residual's colours span this ratio, and their top is never below round-off.
_RESIDUAL_RANGE, _ROUND_OFF = 1e-4, 1e-15
_ROUND_STEPS = [1, 2, 5, 10]  # between ticks
_COLOUR_BAR = (1.04, 0, 0.05, 1)  # left, bottom, width and height, in shares of its panel
_WIDE_LABELS = 1e4  # From this length on, the labels of the usual number of ticks run together.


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
            bar = ax.inset_axes(_COLOUR_BAR)
            ax.figure.colorbar(mesh, cax=bar, ticks=MaxNLocator(5, steps=_ROUND_STEPS))
        else:
            ax.text(0.5, 0.5, "zero", transform=ax.transAxes, ha="center", va="center")
        ax.set(xlabel=f"$x_1$ ({names[i]})", ylabel=f"$x_2$ ({names[k]})")
        ax.set_title(f"regular part $S_{{{i + 1}{k + 1}}}${caveat}")
        if i == k or weights[:, i, k].any():
            grid[i, n].plot(x, weights[:, i, k], label=f"$p_{{{i + 1}{k + 1}}}$")
    for name, ax in zip(names, grid[:, n], strict=True):
        zero_line(ax)
        ax.set(xlabel="$x$", title=f"delta weight ({name})", xlim=(0, system.length))
        ax.legend(frameon=False)
    for i, ax in enumerate(grid[:, -1] if system.k else ()):
        for j, state in enumerate(system.layout.lumped):
            own = f"{literal(state)} (with itself {solution.kernel.lumped[j, j]:.4g})"
            ax.plot(x, solution.kernel.mixed(x)[:, i, j], label=own)
        ax.set(xlabel="$x$", title=f"{names[i]} with lumped states", xlim=(0, system.length))
        ax.legend(frameon=False, fontsize="small")
    for ax in grid.flat:  # Ticks take most of the time that a panel takes to draw.
        across = 3 if system.length >= _WIDE_LABELS else 4
        ax.xaxis.set_major_locator(MaxNLocator(across, steps=_ROUND_STEPS, min_n_ticks=3))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=_ROUND_STEPS, min_n_ticks=3))
    return figure


def residual(solution: Solution, axes: Any) -> Figure:
    """The weak residual for each pair of hat functions."""
    from .._study.residual import riccati_residual, weak_residual  # No other figure needs them.

    figure, ((ax,),) = panels(axes, 1, 1, (4.8, 3.9))
    system = design_of(solution).system
    result = weak_residual(design_of(solution), system, max(_RESIDUAL_CELLS // system.segments, 3))
    faces = halfway(result.nodes, system.length)
    top = max(result.field.max(), _ROUND_OFF)
    bottom = _RESIDUAL_RANGE * top
    norm = LogNorm(bottom, top)
    mesh = ax.pcolormesh(faces, faces, result.field.T.clip(bottom), norm=norm, cmap="magma_r")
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
