"""What all figures share: their axes, colours and labels."""

from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import PcolorImage

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.space import apportion

_MOST_COLOURS = 10  # in Matplotlib's cycle
#: The share of a segment by which a curve stops short of its edge: far below a pixel.
_INSET = 1e-7
#: Between these powers of ten, ticks are written out. Labels like 0.0025 would run into each other.
_PLAIN_POWERS = (-2, 6)


def is_default(setting: Any) -> bool:
    """Whether the user has left one of Matplotlib's settings alone, so that ours may stand."""
    return bool(plt.rcParams[setting] == plt.rcParamsDefault[setting])


def new_figure(size: tuple[float, float]) -> Figure:
    """An empty figure of `size` inches, which `plt.show` shows, and a notebook shows once."""
    return _shown_once(plt.figure(figsize=size, layout="constrained"))


def _shown_once(figure: Any) -> Any:
    """A notebook shows a cell's value, and then every figure that pyplot still holds.

    IPython asks a value for `_repr_mimebundle_` as it shows it, so that is the moment to take the
    figure from pyplot. One that is not the cell's value stays there, and is shown at the end.
    """
    if isinstance(figure, Figure) and plt.get_backend().endswith("inline"):
        vars(figure)["_repr_mimebundle_"] = partial(_leave_pyplot, figure)
    return figure


def _leave_pyplot(figure: Figure, **_: Any) -> None:
    plt.close(figure)


def panels(
    axes: Any, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """The user's axes in the shape (rows, columns), or new ones of `size` inches each."""
    if axes is None:
        figure = new_figure((size[0] * columns + 0.6, size[1] * rows + 0.6))
        grid = figure.subplots(rows, columns, squeeze=False, **options)
        for ax in grid.flat:
            ax.ticklabel_format(axis="x", scilimits=_PLAIN_POWERS)
        return figure, grid
    given = np.array(axes, dtype=object)
    if given.size != rows * columns or not all(isinstance(a, plt.Axes) for a in given.flat):
        raise ProblemError(
            f"axes has shape {given.shape}; expected Matplotlib axes of shape ({rows}, {columns})."
        )
    return _shown_once(given.flat[0].figure), given.reshape(rows, columns)


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics or, by a legend, as hidden."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def colours(count: int) -> list[Any]:
    if count <= _MOST_COLOURS:
        return [f"C{j}" for j in range(count)]
    return list(plt.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def along(edges: Array, points: int = 600) -> Array:
    """Positions that come up to each edge from both sides, so that a jump is drawn upright."""
    counts = apportion(edges, points, least=12)
    inset = _INSET * np.diff(edges)
    spans = zip(edges[:-1] + inset, edges[1:] - inset, counts, strict=True)
    return np.concatenate([np.linspace(*span) for span in spans])


def heat_map(ax: Any, x: Array, y: Array, values: Array, limit: float) -> Any:
    """Blue below zero and red above. `x` and `y` are faces; `values` has a row for each y."""
    limit = limit or 1.0
    # An image draws several times as fast as pcolormesh's quadrilaterals. pcolorfast would take
    # cells that are nearly equal for equal.
    extent = x[0], x[-1], y[0], y[-1]
    image = PcolorImage(
        ax, x, y, values, cmap="RdBu_r", norm=Normalize(-limit, limit), extent=extent
    )
    ax.add_image(image)
    image.set_clip_path(ax.patch)
    ax.set(xlim=extent[:2], ylim=extent[2:])
    return image


def zero_line(ax: Any) -> None:
    """It also keeps the round-off of a constant from filling its panel."""
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)


def control_legend(ax: Any, count: int, source: Any = None) -> None:
    """Beside `ax`, for the lines of `source` or its own; of many, it lists only a few."""
    handles, labels = (source or ax).get_legend_handles_labels()
    if count > _MOST_COLOURS:
        keep = [*range(0, count - 1, count // 5), *range(count - 1, len(handles))]
        handles, labels = [handles[j] for j in keep], [labels[j] for j in keep]
    ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small"
    )
