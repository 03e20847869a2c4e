"""The figure of a convergence study."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .._discretization.methods import at_resolution
from .._study.report import COLUMNS, Level, Study
from .canvas import colours, panels

_TITLES = {
    "cost": "cost error",
    "gain": "gain error",
    "kernel": "kernel error",
    "residual": "PDE residual",
}
_ROWS = {"dofs": "unknowns", "seconds": "seconds"}
_NOTE_LINE = 0.12  # the share of a panel's height that is added for each further line of a note
_FLOOR = 1e-16  # An error of exactly zero is drawn at round-off, as a log axis has no place for it.


def convergence(study: Study, axes: Any) -> Figure:
    """A column for each error: against the unknowns above, and against the time below."""
    figure, grid = panels(axes, len(_ROWS), len(COLUMNS), (2.9, 2.7), sharey="col")
    series = _series(study)
    palette = dict(zip(sorted(series), colours(len(series)), strict=True))
    for column, key in zip(grid.T, COLUMNS, strict=True):
        for ax, (attribute, label) in zip(column, _ROWS.items(), strict=True):
            ax.set(xscale="log", yscale="log", xlabel=label)
            for name, levels in series.items():
                _curve(ax, levels, attribute, key, palette[name])
            if not any(key in level.errors for level in study.levels):
                ax.set(xlim=(1, 10), ylim=(0.1, 1))
            _set_ticks(ax)
        top = column[0]
        top.set_title(_TITLES[key])
        if lost := [name for name, levels in series.items() if key in levels[0].diverging]:
            note = "\n".join(["does not converge:", *lost])
            top.text(0.03, 0.03, note, transform=top.transAxes, fontsize="x-small", va="bottom")
            low, high = top.get_ylim()
            top.set_ylim(bottom=low * (low / high) ** (_NOTE_LINE * (len(lost) - 1)))
    handles = [
        Line2D([], [], marker="o", color=colour, label=name) for name, colour in palette.items()
    ]
    if any(level.limited for level in study.levels):
        label = "at the reference's accuracy"
        handles.append(Line2D([], [], marker="o", ls="", color="0.5", mfc="none", label=label))
    if axes is None:
        columns = min(len(handles), 4) or 1
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    else:
        grid[0, 0].legend(handles=handles, fontsize="x-small", frameon=False)
    return figure


def _series(study: Study) -> dict[str, list[Level]]:
    """The levels that did not fail, under their method's name without the resolution."""
    series: dict[str, list[Level]] = {}
    for level in sorted(study.levels, key=lambda level: level.dofs):
        if not level.failure:
            name = str(at_resolution(level.method, 1)).replace("(1)", "").replace("(1, ", " (")
            series.setdefault(name, []).append(level)
    return series


def _curve(ax: Any, levels: list[Level], attribute: str, key: str, colour: Any) -> None:
    shown = [level for level in levels if key in level.errors]
    x = [getattr(level, attribute) for level in shown]
    y = [max(level.errors[key], _FLOOR) for level in shown]
    ax.plot(x, y, "o-", color=colour, markersize=4)
    if hollow := [j for j, level in enumerate(shown) if key in level.limited]:
        ax.plot(x, y, "o", color=colour, markersize=4, mfc=ax.get_facecolor(), markevery=hollow)


def _set_ticks(ax: Any) -> None:
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=_ticks_per_decade(high / low)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.3)


def _ticks_per_decade(span: float) -> tuple[float, ...]:
    if span <= 3:
        return 1, 1.5, 2, 3, 5, 7
    if span < 10:  # With fewer than two ticks, Matplotlib falls back on crowded linear ones.
        return 1, 2, 3, 5
    return (1, 3) if span < 200 else (1,)
