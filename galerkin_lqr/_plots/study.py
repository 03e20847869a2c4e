"""The figure of a convergence study."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .._study.report import COLUMNS, Level, Study
from .canvas import colours, panels

_TITLES = {
    "cost": "cost error",
    "gain": "gain error",
    "kernel": "kernel error",
    "residual": "PDE residual",
}
_FLOOR = 1e-16


def convergence(study: Study, axes: Any) -> Figure:
    figure, grid = panels(axes, 2, len(COLUMNS), (2.9, 2.7), sharey="col")
    series: dict[str, list[Level]] = {}
    for level in sorted(study.levels, key=lambda level: level.dofs):
        if not level.failure:
            name = str(level.method.at(1)).replace("(1)", "").replace("(1, ", " (")
            series.setdefault(name, []).append(level)
    palette = dict(zip(sorted(series), colours(len(series)), strict=True))
    for row, (attribute, label) in zip(
        grid, (("dofs", "unknowns"), ("seconds", "seconds")), strict=True
    ):
        for ax, key in zip(row, COLUMNS, strict=True):
            ax.set(
                xscale="log",
                yscale="log",
                xlabel=label,
                title=_TITLES[key] if label == "unknowns" else "",
            )
            for name, levels in series.items():
                shown = [level for level in levels if key in level.errors]
                x = [getattr(level, attribute) for level in shown]
                y = [max(level.errors[key], _FLOOR) for level in shown]
                ax.plot(x, y, "o-", color=palette[name], markersize=4)
                hollow = [j for j, level in enumerate(shown) if key in level.limited]
                ax.plot(
                    x,
                    y,
                    "o",
                    color=palette[name],
                    markersize=4,
                    markerfacecolor="w",
                    markevery=hollow,
                )
            if not any(key in level.errors for level in study.levels):
                ax.set(xlim=(1, 10), ylim=(0.1, 1))
            lost = [name for name, levels in series.items() if key in levels[0].diverging]
            if lost and label == "unknowns":
                note = "\n".join(["does not converge:", *lost])
                ax.text(0.03, 0.03, note, transform=ax.transAxes, fontsize="x-small", va="bottom")
            low, high = ax.get_xlim()
            ax.xaxis.set_major_locator(LogLocator(subs=_ticks_per_decade(high / low)))
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
            ax.grid(alpha=0.3)
    handles = [
        Line2D([], [], marker="o", color=colour, label=name) for name, colour in palette.items()
    ]
    if any(level.limited for level in study.levels):
        label = "at the reference's accuracy"
        handles.append(
            Line2D([], [], marker="o", linestyle="", color="k", markerfacecolor="w", label=label)
        )
    if axes is None:
        figure.legend(
            handles=handles,
            loc="outside lower center",
            ncols=min(len(handles), 4) or 1,
            frameon=False,
        )
    else:
        grid[0, 0].legend(handles=handles, fontsize="x-small", frameon=False)
    return figure


def _ticks_per_decade(span: float) -> tuple[float, ...]:
    if span <= 3:
        return 1, 1.5, 2, 3, 5, 7
    if span < 10:  # With fewer than two ticks, Matplotlib falls back on crowded linear ones.
        return 1, 2, 3, 5
    return (1, 3) if span < 200 else (1,)
