"""Figures of simulations: the profiles in space and time, and the signals in time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.space import halfway
from .._simulate.run import Run
from .canvas import colours, control_legend, heat_map, literal, new_figure, panels

_MAP_SIZE, _SIGNAL_HEIGHT = (4.9, 2.1), 1.45  # inches
_MAP_FRAMES = 1200  # more than a panel has pixels
#: A signal that is this many times smaller than another would look flat beside it, so it gets a
#: panel of its own; but one kind of signal gets no more panels than the second number.
_DWARFED, _MOST_PANELS = 25, 3


class Panel(NamedTuple):
    """Signals that share an axis. `kind` is the attribute of a `Run` that holds them."""

    kind: str
    names: list[str]


def space_time(runs: list[Run], axes: Any) -> Figure:
    """A column for each run, on common scales. A single run has its signals beside its profiles."""
    last = runs[-1]
    n, m = last.z.shape[2], last.u.shape[1]
    if any((run.z.shape[2], run.u.shape[1]) != (n, m) for run in runs):
        raise ProblemError("beside has other components or controls. Give a run of the same plant.")
    signals = list(_signal_panels(runs)) if axes is None else []
    figure, maps, plots = _lay_out(axes, n, len(signals) + 1, len(runs))
    for i, row in enumerate(maps):
        _draw_component(figure, row, runs, i)
    for panel, row in zip(signals, plots, strict=False):
        for ax, run in zip(row, runs, strict=True):
            _draw_signals(ax, run, panel)
        row[0].set_ylabel(panel.kind)
        control_legend(max(row[::-1], key=lambda ax: len(ax.lines)), len(panel.names))
    for top, ax, run in zip(maps[0], plots[-1], runs, strict=True):
        ending = " (stopped early)" if run.stopped else ""
        top.set_title(f"{run._title}: cost {run.cost:.4g}{ending}")
        style = "default" if run._set_points is None else "steps-post"
        for values, name, colour in zip(run.u.T, run._controls, colours(m), strict=True):
            ax.plot(run.t, values, color=colour, label=literal(name), linewidth=1.2, ds=style)
        ax.set_xlabel("$t$")
    for ax in (*maps[-1], *plots[-1]):  # A day in seconds has long labels.
        ax.locator_params(axis="x", nbins=5)
    plots[-1, 0].set_ylabel("controls $u$")
    control_legend(plots[-1, -1], m)
    return figure


def _lay_out(axes: Any, n: int, signals: int, runs: int) -> tuple[Figure, Any, Any]:
    """The axes for the components and for the signals, each with a column for each run."""
    width, height = _MAP_SIZE
    if signals == 1 or runs > 1:
        heights = [height] * n + [height if signals == 1 else _SIGNAL_HEIGHT] * signals
        size = width, sum(heights) / len(heights)
        options = {"sharex": True, "sharey": "row", "height_ratios": heights}
        figure, grid = panels(axes, n + signals, runs, size, **options)
        return figure, grid[:n], grid[n:]
    figure = new_figure((2 * width + 1.8, max(n * height, signals * _SIGNAL_HEIGHT) + 0.6))
    halves = figure.add_gridspec(1, 2)
    maps, plots = (
        side.subgridspec(rows, 1).subplots(sharex=True, squeeze=False)
        for side, rows in ((halves[0], n), (halves[1], signals))
    )
    plots[0, 0].sharex(maps[0, 0])
    maps[-1, 0].set_xlabel("$t$")
    return figure, maps, plots


def _draw_component(figure: Figure, row: Any, runs: list[Run], i: int) -> None:
    limit = max(np.abs(run.z[..., i]).max() for run in runs)
    for ax, run in zip(row, runs, strict=True):
        shown = slice(None, None, len(run.t) // _MAP_FRAMES + 1)
        times, faces = halfway(run.t[shown], run.t[-1]), np.append(0, np.cumsum(run.widths))
        mesh = heat_map(ax, times, faces, run.z[shown, :, i].T, limit)
    row[0].set_ylabel("$x$")
    bar = row[-1].inset_axes((1.03, 0, 0.04, 1))
    figure.colorbar(mesh, cax=bar, label=f"{literal(runs[-1]._components[i])}\n(deviation)")


def _signal_panels(runs: list[Run]) -> Iterator[Panel]:
    """Samples are shown where a controller took them, and disturbances where there were any."""
    is_sampled = any(run._set_points is not None for run in runs)
    for kind in ("targets", *["samples"] * is_sampled, "lumped", "disturbances"):
        peaks: dict[str, float] = {}
        for run in runs:
            for name, values in getattr(run, kind).items():
                peaks[name] = max(peaks.get(name, 0), np.abs(values).max())
        if kind == "disturbances":
            peaks = {name: peak for name, peak in peaks.items() if peak}
        for names in _by_size(peaks):
            yield Panel(kind, names)


def _by_size(peaks: dict[str, float]) -> list[list[str]]:
    """Groups of about one size, each in the given order."""
    groups: list[list[str]] = []
    for name in sorted(peaks, key=lambda name: -peaks[name]):
        is_dwarfed = groups and 0 < _DWARFED * peaks[name] < peaks[groups[-1][-1]]
        if not groups or (is_dwarfed and len(groups) < _MOST_PANELS):
            groups.append([])
        groups[-1].append(name)
    return [[name for name in peaks if name in group] for group in groups]


def _draw_signals(ax: Any, run: Run, panel: Panel) -> None:
    signals: dict[str, Array] = getattr(run, panel.kind)
    set_points = run._set_points if panel.kind == "samples" else None
    times = run.sample_times if panel.kind == "samples" else run.t
    style = {"linewidth": 1.2} if set_points is None else {"marker": ".", "ms": 3, "ls": ""}
    for name, colour in zip(panel.names, colours(len(panel.names)), strict=True):
        if name in signals:
            ax.plot(times, signals[name], color=colour, label=literal(name), **style)
    for count, name in enumerate(name for name in set_points or () if name in panel.names):
        values, label = (set_points or {})[name], None if count else "set point"
        ax.step(times, values, "k--", where="post", linewidth=0.8, label=label)
