"""Figures of simulations: the profiles in space and time, and the signals in time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.space import halfway
from .._simulate.run import Run, labels_of
from .canvas import MOST_PANELS, colours, heat_map, panels, setting
from .labels import NOISE, finish, first_of, labelled, literal, magnify, side_legend

_PANEL, _SMALL_PANEL = (4.6, 2.0), (3.9, 1.7)  # inches, for few panels and for many
_GAP = 0.12  # inches beside each panel's labels, so that it is plain whose they are
_ROWS_PER_COLUMN = 4  # which keeps a figure about square
_MAP_FRAMES = 1200  # more than a panel has pixels
#: A signal that is this many times smaller than another gets a panel of its own; but one kind of
#: signal gets no more panels than the second number.
_DWARFED, _MOST_GROUPS = 8, 4
_CONTROLS = "controls $u$"
_SAMPLED = {"samples": {"marker": ".", "ms": 3, "ls": ""}, _CONTROLS: {"ds": "steps-post"}}


class PlottedSignal(NamedTuple):
    name: str
    #: In each run; empty in one that lacks it.
    values: list[Array]

    @property
    def peak(self) -> float:
        return float(np.abs(np.concatenate(self.values)).max())


def space_time(runs: list[Run], axes: Any) -> Figure:
    """The components and then the signals, down the columns; runs side by side on common scales."""
    last, is_ours = runs[-1], axes is None
    n, m = last.z.shape[2], last.u.shape[1]
    if any((run.z.shape[2], run.u.shape[1]) != (n, m) for run in runs):
        raise ProblemError("beside has other components or controls. Give a run of the same plant.")
    is_absolute = labels_of(last).is_absolute
    if labels_of(runs[0]).is_absolute != is_absolute:
        raise ProblemError("beside differs from this run in absolute. Give both runs the same.")
    controls = [
        PlottedSignal(s, [run.u[:, j] for run in runs])
        for j, s in enumerate(labels_of(last).controls)
    ]
    plots = list(_signal_panels(runs, controls)) if is_ours else [(_CONTROLS, controls)]
    maps = min(n, MOST_PANELS // len(runs)) if is_ours else n
    figure, blocks = _lay_out(axes, maps + len(plots), len(runs))
    rows = np.concatenate(blocks)
    for i, row in enumerate(rows[:maps]):
        _draw_component(row, runs, i)
    for (kind, signals), row in zip(plots, rows[maps:], strict=True):
        factors = magnify(np.array([s.peak for s in signals]), is_ours and not is_absolute)
        for which, (ax, run) in enumerate(zip(row, runs, strict=True)):
            _draw_signals(ax, run, kind, [(s.name, s.values[which]) for s in signals], factors)
        row[0].set_ylabel(kind)
        side_legend(row[-1], factors, source=max(row, key=lambda ax: len(ax.lines)))
    for block in blocks:
        for top, bottom, run in zip(block[0], block[-1], runs, strict=True):
            if block is blocks[0] or len(runs) > 1:
                ending = "\n(stopped early)" if run.stopped else ""
                top.set_title(f"{labels_of(run).title}: cost {run.cost:.4g}{ending}")
            bottom.set_xlabel("$t$")
            bottom.tick_params(labelbottom=True)
    if is_ours:
        finish(figure, [block[:, -1] for block in blocks], first_of(maps, n, "components"))
    return figure


def _lay_out(axes: Any, count: int, runs: int) -> tuple[Figure, list[Any]]:
    """`count` rows with a panel for each run, in blocks that stand side by side."""
    across = math.ceil(math.sqrt(count / (_ROWS_PER_COLUMN * runs))) if axes is None else 1
    down = math.ceil(count / across)
    size = _PANEL if count * runs <= MOST_PANELS // 2 else _SMALL_PANEL
    figure, grid = panels(axes, down, across * runs, size, sharex=True)
    if axes is not None:
        return figure, [grid]
    figure.set_layout_engine("constrained", w_pad=setting("figure.constrained_layout.w_pad", _GAP))
    # `figure.axes` keeps the order of the panels, which runs down one block and then the next.
    cells = [ax.get_subplotspec() for ax in np.concatenate(np.hsplit(grid, across)).flat]
    for ax, cell in zip(grid.flat, cells, strict=True):
        ax.set_subplotspec(cell)
        ax.tick_params(labelbottom=False)
    rows = grid.reshape(-1, runs)
    for spare in rows[count:].flat:
        spare.remove()
    for ax in rows[count - 1]:  # The last takes up the room that is left below it.
        cell = ax.get_subplotspec()
        ax.set_subplotspec(cell.get_gridspec()[cell.rowspan.start :, cell.colspan.start])
    for first, *others in rows[:count]:
        for ax in others:
            ax.sharey(first)
            ax.tick_params(labelleft=False)
    return figure, np.split(rows[:count], range(down, count, down))


def _draw_component(row: Any, runs: list[Run], i: int) -> None:
    limit = max(np.abs(run.z[..., i]).max() for run in runs)
    is_absolute = labels_of(runs[-1]).is_absolute
    span = Normalize(min(r.z[..., i].min() for r in runs), max(r.z[..., i].max() for r in runs))
    for ax, run in zip(row, runs, strict=True):
        shown = slice(None, None, len(run.t) // _MAP_FRAMES + 1)
        times, faces = halfway(run.t[shown], run.t[-1]), np.append(0, np.cumsum(run.widths))
        times[0] = run.t[0] if len(run.t) > 1 else 0
        mesh = heat_map(ax, times, faces, run.z[shown, :, i].T, limit)
        if is_absolute:  # Zero is then no natural centre.
            mesh.set(cmap="viridis", norm=span)
    row[0].set_ylabel("$x$")
    label = literal(labels_of(runs[-1]).components[i], 20) + "\n(deviation)" * (not is_absolute)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _signal_panels(
    runs: list[Run], controls: list[PlottedSignal]
) -> Iterator[tuple[str, list[PlottedSignal]]]:
    """Samples are shown where a controller took them, and disturbances where there were any."""
    is_sampled = any(labels_of(run).set_points is not None for run in runs)
    for kind in ("targets", *["samples"] * is_sampled, "lumped", "disturbances"):
        each = [getattr(run, kind) for run in runs]
        names = dict.fromkeys(name for own in each for name in own)
        signals = [
            PlottedSignal(name, [own.get(name, np.zeros(0)) for own in each]) for name in names
        ]
        yield from _by_size(kind, [s for s in signals if s.peak or kind != "disturbances"])
    yield from _by_size(_CONTROLS, controls)


def _by_size(kind: str, signals: list[PlottedSignal]) -> list[tuple[str, list[PlottedSignal]]]:
    """Groups of about one size, each in the given order."""
    peaks = [signal.peak for signal in signals]
    groups: list[list[int]] = []
    for j in sorted(range(len(peaks)), key=lambda j: -peaks[j]):
        is_dwarfed = groups and NOISE * max(peaks) < peaks[j] < peaks[groups[-1][0]] / _DWARFED
        if not groups or (is_dwarfed and len(groups) < _MOST_GROUPS):
            groups.append([])
        groups[-1].append(j)
    return [(kind, [signals[j] for j in sorted(group)]) for group in groups]


def _draw_signals(ax: Any, run: Run, kind: str, signals: list[Any], factors: Array) -> None:
    (names, curves), set_points = zip(*signals, strict=True), labels_of(run).set_points
    times = run.sample_times if kind == "samples" else run.t
    style: Any = {} if set_points is None else _SAMPLED.get(kind, {})
    labels = labelled(names, factors)
    for j, colour in enumerate(colours(len(names))):
        curve = times[: len(curves[j])], factors[j] * curves[j]
        ax.plot(*curve, color=colour, label=labels[j], **style)
    held = [j for j, name in enumerate(names) if kind == "samples" and name in (set_points or ())]
    for j in held:
        style = {"color": setting("text.color", "k"), "label": "set point" * (j == held[0])}
        values = factors[j] * np.array((set_points or {})[names[j]])
        ax.step(times, values, "--", where="post", linewidth=0.8, **style)
