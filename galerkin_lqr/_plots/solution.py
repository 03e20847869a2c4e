"""Figures of a solution: `Solution.plot` finds each here by its name."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._base.errors import ProblemError
from .._functions.space import Space, apportion, halfway, subdivide
from .._solution.solution import Solution, design_of
from .._study.residual import riccati_residual, weak_residual
from .canvas import (
    SMALL_PANEL,
    along,
    colours,
    heat_map,
    new_figure,
    panels,
    setting,
    subplots,
    zero_line,
)
from .gain import accuracy_mark, draw_gains
from .gain import gain as gain
from .labels import finish, labelled, literal, magnified, magnify, side_legend
from .spectrum import spectrum as spectrum

MOST_COMPONENTS = 8  # whose kernel a figure can show legibly
_BLOCK, _FEW = (3.9, 3.1), 3  # the inches of a panel, for up to so many components
_KERNEL_CELLS = 240  # along each side of a block: two pixels each
_RESIDUAL_CELLS = 41  # in all, of the mesh of hat functions
#: The residual's colours span this ratio, and their top is never below round-off.
_RESIDUAL_RANGE, _LOWEST_COLOUR_LIMIT = 1e-4, 1e-15
_ROUND_STEPS = [1, 2, 5, 10]  # between ticks
_COLOUR_BAR = (1.04, 0, 0.05, 1)  # left, bottom, width and height, in shares of its panel


def overview(solution: Solution, axes: Any) -> Figure:
    """The gains above the kernel."""
    if axes is not None:
        raise ProblemError('axes cannot be given for the overview. Choose a part, such as "gain".')
    system = design_of(solution).system
    if system.n > MOST_COMPONENTS:
        return gain(solution, None, f"no kernel is drawn for over {MOST_COMPONENTS} components")
    n, columns = system.n, system.n + 1 + bool(system.k)
    width, height = _BLOCK if n <= _FEW else SMALL_PANEL
    figure = new_figure((width * columns, 3.2 + height * n))
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.2, height * n]).flat
    (row,), grid = subplots(top, 1, columns - 1, width), subplots(bottom, n, columns, width)
    side_legend(row[-1], draw_gains(solution, row, is_ours=True), source=row[n - 1])
    _draw_blocks(solution, grid)
    _draw_weights(solution, grid[:, n:], is_ours=True)
    finish(figure, grid.T, accuracy_mark(solution))
    return figure


def kernel(solution: Solution, axes: Any) -> Figure:
    """Each block of the regular part, and beside each row its delta and lumped weights."""
    system, is_ours = design_of(solution).system, axes is None
    if (n := system.n) > MOST_COMPONENTS:
        raise ProblemError(
            f"The kernel of {n} components has too many blocks to draw (the limit is "
            f'{MOST_COMPONENTS} components). Plot "gain", or draw kernel(x1, x2)[..., i, k].'
        )
    figure, grid = panels(axes, n, n + 1 + bool(system.k), _BLOCK if n <= _FEW else SMALL_PANEL)
    _draw_blocks(solution, grid)
    _draw_weights(solution, grid[:, n:], is_ours)
    mark = accuracy_mark(solution, None if is_ours else grid[0, 0])
    if is_ours:
        finish(figure, grid.T, mark)
    return figure


def _draw_blocks(solution: Solution, grid: Any) -> None:
    system = design_of(solution).system
    n, names = system.n, [literal(name, 20, 2) for name in system.components]
    cells = Space.uniform(subdivide(system.edges, apportion(system.edges, _KERNEL_CELLS)), 0)
    values = design_of(solution).kernel(cells.centres[:, None], cells.centres)
    caveat = "\n(delta lines smeared)" if design_of(solution).cost.has_lines else ""
    for i, k in np.ndindex(n, n):
        ax, block = grid[i, k], values[..., i, k]
        mesh = heat_map(ax, cells.edges, cells.edges, block.T, np.abs(block).max())
        if block.any():
            bar = ax.inset_axes(_COLOUR_BAR)
            ax.figure.colorbar(mesh, cax=bar, ticks=MaxNLocator(5, steps=_ROUND_STEPS))
        else:
            ax.text(0.5, 0.5, "zero", transform=ax.transAxes, ha="center", va="center", color="k")
        ax.set(xlabel=f"$x_1$ ({names[i]})", ylabel=f"$x_2$ ({names[k]})")
        ax.set_title(f"regular part $S_{{{i + 1}{k + 1}}}${caveat}")


def _draw_weights(solution: Solution, grid: Any, is_ours: bool) -> None:
    """A column for the delta's weights, and one for those between components and lumped states."""
    system = design_of(solution).system
    names, x = [literal(name, 20, 2) for name in system.components], along(system.edges)
    weights = solution.kernel.delta(x)
    for i, ax in enumerate(grid[:, 0]):
        shown = [k for k in range(system.n) if k == i or weights[:, i, k].any()]
        factors = magnify(np.abs(weights[:, i, shown]).max(axis=0), is_ours)
        for k, factor in zip(shown, factors, strict=True):
            label = magnified(f"$p_{{{i + 1}{k + 1}}}$", factor)
            ax.plot(x, factor * weights[:, i, k], label=label)
        ax.set_title(f"delta weight\n({names[i]})")
        side_legend(ax, factors)
    if system.k:
        mixed, own = solution.kernel.mixed(x), solution.kernel.lumped.diagonal()
        factors = magnify(np.abs(mixed).max(axis=0).T, is_ours)
        labels = labelled(system.layout.lumped, factors)
        for i, ax in enumerate(grid[:, 1]):
            for j, colour in enumerate(colours(system.k)):
                label = f"{labels[j]}; with itself {own[j]:.4g}"
                ax.plot(x, factors[j] * mixed[:, i, j], color=colour, label=label)
            ax.set_title(f"{names[i]}\nwith lumped states")
        side_legend(grid[0, 1], factors)
    for ax in grid.flat:
        zero_line(ax)
        ax.set(xlabel="$x$", xlim=(0, system.length))


def residual(solution: Solution, axes: Any) -> Figure:
    """The weak residual for each pair of hat functions."""
    figure, ((ax,),) = panels(axes, 1, 1, (4.8, 3.9))
    system = design_of(solution).system
    result = weak_residual(design_of(solution), system, max(_RESIDUAL_CELLS // system.segments, 3))
    faces = halfway(result.nodes, system.length)
    top = max(result.field.max(), _LOWEST_COLOUR_LIMIT)
    bottom = _RESIDUAL_RANGE * top
    norm, shades = LogNorm(bottom, top), setting("image.cmap", "magma_r")
    mesh = ax.pcolormesh(faces, faces, result.field.T.clip(bottom), norm=norm, cmap=shades)
    ax.figure.colorbar(mesh, ax=ax, label="relative to the largest term")
    title = f"Riccati PDE residual {riccati_residual(solution):.1e}\n{solution.method}"
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=title)
    return figure
