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
from .canvas import along, colours, control_legend, heat_map, literal, new_figure, panels


def overview(solution: Solution, axes: Any) -> Figure:
    """The gains above the kernel."""
    if axes is not None:
        raise ProblemError('axes cannot be given for the overview. Choose a part, such as "gain".')
    n = design_of(solution).system.n
    figure = new_figure((3.7 * (n + 1), 3.2 + 3.0 * n))
    rows = figure.add_gridspec(2, 1, height_ratios=[3.2, 3.0 * n])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    gain(solution, top.subplots(1, n, squeeze=False))
    kernel(solution, bottom.subplots(n, n + 1, squeeze=False))
    return figure


def gain(solution: Solution, axes: Any) -> Figure:
    """One panel for each component, with the actuators along its foot and the taps as stems."""
    figure, grid = _gain_panels(solution, axes)
    control_legend(grid[0, -1], design_of(solution).system.m)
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
    """Each block of the regular part, and beside each row its delta weights."""
    system = design_of(solution).system
    n, names = system.n, [literal(name) for name in system.components]
    figure, grid = panels(axes, n, n + 1, (3.9, 3.1))
    cells = Space.uniform(subdivide(system.edges, apportion(system.edges, 240)), 0)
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
        ax.set(xlabel="$x$", title=f"delta weight ({name})", xlim=(0, system.length))
        ax.legend(frameon=False)
    return figure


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


def residual(solution: Solution, axes: Any) -> Figure:
    """The weak residual for each pair of hat functions."""
    figure, ((ax,),) = panels(axes, 1, 1, (4.8, 3.9))
    system = design_of(solution).system
    result = weak_residual(design_of(solution), system, max(41 // system.segments, 3))
    faces = halfway(result.nodes, system.length)
    top = max(result.field.max(), 1e-15)
    field = result.field.T.clip(1e-4 * top)
    mesh = ax.pcolormesh(faces, faces, field, norm=LogNorm(1e-4 * top, top), cmap="magma_r")
    ax.figure.colorbar(mesh, ax=ax, label="relative to the largest term")
    title = f"Riccati PDE residual {riccati_residual(solution):.1e}\n{solution.method}"
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=title)
    return figure


def _gain_panels(solution: Solution, axes: Any) -> tuple[Figure, Array]:
    system = design_of(solution).system
    figure, grid = panels(axes, 1, system.n, (4.6 if system.n > 1 else 5.8, 3.1))
    x = along(system.edges)
    values = solution.gain(x)
    for i, ax in enumerate(grid.flat):
        for j, (control, colour) in enumerate(zip(system.controls, colours(system.m), strict=True)):
            ax.plot(x, values[:, j, i], color=colour, label=literal(control.name))
            foot = {"color": colour, "transform": ax.get_xaxis_transform(), "clip_on": False}
            if control.kind == "patch":
                ax.plot(
                    control.places,
                    [0.012] * 2,
                    linewidth=5,
                    solid_capstyle="butt",
                    alpha=0.6,
                    **foot,
                )
            else:
                entered = system.H[:, j].reshape(-1, system.n).any(axis=0)
                places = control.places or np.unique(
                    (system.layout.signs[entered] < 0) * system.length
                )
                ax.plot(places, [0.02] * len(places), "^", **foot)
            for tap in solution.gain.taps:
                if weight := tap.matrix[j, i]:
                    ax.plot(
                        [tap.x] * 2, [0, weight], "o-", markevery=[1], color=colour, clip_on=False
                    )
        ax.set(
            xlabel="$x$", title=f"gain on {literal(system.components[i])}", xlim=(0, system.length)
        )
        ax.margins(y=0.09)
    last, kinds = grid[0, -1], {control.kind for control in system.controls}
    if "patch" in kinds:
        last.plot([], [], color="0.6", linewidth=5, solid_capstyle="butt", label="patch")
    if kinds - {"patch"}:
        last.plot([], [], "^", color="0.4", label="actuator")
    if solution.gain.taps:
        last.plot([], [], "o", color="0.4", label="tap weight")
    return figure, grid
