"""What all figures share: their axes and colours."""

import math
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import PcolorImage

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.space import apportion

MOST_PANELS = 36  # of one kind in a figure of our own
_MOST_IN_A_ROW = 4  # More panels than this go on a grid, and are smaller.
SMALL_PANEL, _NARROW = (3.1, 2.3), 4.0  # inches
_GROWTH = 0.7  # A figure grows by this power of its text's size, so larger text still looks larger.
#: The share of a segment by which a curve stops short of its edge: far below a pixel.
_INSET = 1e-7
#: Between these powers of ten, ticks are written out. Labels like 0.0025 would run into each other.
_PLAIN_POWERS = (-2, 6)


def setting(key: Any, ours: Any) -> Any:
    """One of Matplotlib's settings if the user has changed it, and otherwise ours."""
    return ours if plt.rcParams[key] == plt.rcParamsDefault[key] else plt.rcParams[key]


def text_scale() -> float:
    """How much larger than Matplotlib's default the user's settings make an axis's text."""
    sizes = (plt.rcParams[key] for key in ("font.size", "axes.labelsize", "xtick.labelsize"))
    points = max(FontProperties(size=size).get_size_in_points() for size in sizes)
    return float(points / plt.rcParamsDefault["font.size"])


def new_figure(size: tuple[float, float]) -> Figure:
    """An empty figure of `size` inches, or more for larger text, which a notebook shows once."""
    growth = max(text_scale(), 1) ** _GROWTH
    figure = plt.figure(figsize=(growth * size[0], growth * size[1]), layout="constrained")
    return _shown_once(figure)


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
        return figure, subplots(figure, rows, columns, size[0], **options)
    given = np.array(axes, dtype=object)
    if given.size != rows * columns or not all(isinstance(a, plt.Axes) for a in given.flat):
        raise ProblemError(
            f"axes has shape {given.shape}; expected Matplotlib axes of shape ({rows}, {columns})."
        )
    return _shown_once(given.flat[0].figure), given.reshape(rows, columns)


def subplots(figure: Any, rows: int, columns: int, width: float, **options: Any) -> Any:
    """With few ticks, as a day in seconds has longer labels than Matplotlib allows for."""
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in grid.flat:
        ax.locator_params(axis="x", nbins=5 if width > _NARROW else 3, min_n_ticks=3)
        ax.ticklabel_format(axis="x", scilimits=setting("axes.formatter.limits", _PLAIN_POWERS))
    return grid


def wrapped_panels(axes: Any, count: int, size: tuple[float, float]) -> tuple[Figure, Any, int]:
    """`count` axes in reading order, and how many of them make up the first row."""
    columns = count
    if axes is None and count > _MOST_IN_A_ROW:
        columns, size = math.ceil(math.sqrt(count)), SMALL_PANEL
    figure, grid = panels(axes, math.ceil(count / columns), columns, size)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, grid.flat[:count], columns


def colours(count: int) -> list[Any]:
    """The user's cycle, if it has enough."""
    if count <= len(plt.rcParams["axes.prop_cycle"].by_key().get("color", "k")):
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
    # An image draws several times as fast as pcolormesh's quadrilaterals. pcolorfast would take
    # cells that are nearly equal for equal.
    extent, norm = (x[0], x[-1], y[0], y[-1]), CenteredNorm(halfrange=limit or 1.0)
    image = PcolorImage(ax, x, y, values, cmap="RdBu_r", norm=norm, extent=extent)
    ax.add_image(image)
    image.set_clip_path(ax.patch)
    ax.set(xlim=extent[:2], ylim=extent[2:])
    return image


def zero_line(ax: Any) -> None:
    """It also keeps the round-off of a constant from filling its panel."""
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
