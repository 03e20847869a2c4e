"""Lay out a plain grid of panels from one measurement of their labels.

Matplotlib's constrained layout works out each axis's ticks some twenty times, which takes as long
as drawing the figure.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox, offset_copy

from .._base.arrays import Array

#: Inches to the left of, below, right of and above a panel at which its labels are measured.
#: Margins only grow from there, so what is placed in shares of a panel's size only comes closer.
_LEAST_MARGINS = (0.5, 0.45, 0.1, 0.25)
_PAD = 0.07  # inches around each panel's labels
_OVER_A_FACTOR = 17  # points between a panel and its title, if a power of ten stands between
#: Labels that leave a panel less than this share of its size need a real layout engine.
_LEAST_SHARE = 0.6


def fix_margins(figure: Figure, renderer: Any) -> bool:
    """Place the panels for good. False if the figure is no plain grid, or its labels do not fit."""
    if not _is_plain_grid(figure):
        return False
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    margins = np.tile(_LEAST_MARGINS, (rows, columns, 1))
    roomy = _place(figure, margins)
    widest = 0.0
    for ax in figure.axes:
        outer = Bbox.union(_pin_labels(ax, renderer))
        reach = np.append(ax.bbox.p0 - outer.p0, outer.p1 - ax.bbox.p1) / figure.dpi
        margins[_cell(ax)] = np.maximum(reach + _PAD, _LEAST_MARGINS)
        if legend := ax.get_legend():
            box = legend.get_window_extent(renderer)
            widest = max(widest, box.width / figure.dpi * (box.x0 < ax.bbox.x1))
    size = _place(figure, margins)
    return bool(np.all(size > _LEAST_SHARE * roomy) and widest < size[0])


def _is_plain_grid(figure: Figure) -> bool:
    """Whether each panel has a cell of one grid to itself, and nothing lies between them."""
    if figure.subfigs or figure.legends or figure.texts or not figure.axes:
        return False
    grid = figure.axes[0].get_gridspec()
    for ax in figure.axes:
        cell = ax.get_subplotspec()
        if cell is None or cell.get_gridspec() is not grid or cell.num1 != cell.num2:
            return False
        if ax.name != "rectilinear" or ax.get_aspect() != "auto":
            return False
    return len(set(map(_cell, figure.axes))) == len(figure.axes)


def _cell(ax: Any) -> tuple[int, int]:
    cell = ax.get_subplotspec()
    return cell.rowspan.start, cell.colspan.start


def _place(figure: Figure, margins: Array) -> Array:
    """Line the panels up within their `margins`, and return the inches that each is left with."""
    left, right = margins[..., 0].max(axis=0), margins[..., 2].max(axis=0)
    below, above = margins[..., 1].max(axis=1), margins[..., 3].max(axis=1)
    whole = figure.get_size_inches()
    size = whole / (len(left), len(below)) - (np.mean(left + right), np.mean(below + above))
    x = np.cumsum(left + size[0] + right) - right - size[0]
    y = whole[1] - np.cumsum(above + size[1] + below) + below
    for ax in figure.axes if size.min() > 0 else ():
        row, column = _cell(ax)
        ax.set_position((x[column] / whole[0], y[row] / whole[1], *size / whole))
        ax.set_in_layout(True)  # `set_position` would hide it from an engine that takes over.
    return size


def _pin_labels(ax: Any, renderer: Any) -> list[Bbox]:
    """Tie the labels to the panel's edges, so that no draw measures them again; and their boxes."""
    if ax.get_yscale() == "linear":  # Other ticks might have longer labels than the measured ones.
        ax.yaxis.set_major_locator(FixedLocator(_in_view(ax.yaxis, ax.get_yticks()).tolist()))
    x_ticks, y_ticks = (_tick_boxes(axis, renderer) for axis in (ax.xaxis, ax.yaxis))
    ticks = Bbox.union([ax.bbox, *x_ticks, *y_ticks])
    for axis, place, shift in (
        (ax.xaxis, (0.5, 0), np.array([0, ticks.y0 - ax.bbox.y0])),
        (ax.yaxis, (0, 0.5), np.array([ticks.x0 - ax.bbox.x0, 0])),
    ):
        dx, dy = shift / ax.figure.dpi + np.sign(shift) * axis.labelpad / 72
        axis.set_label_coords(*place, offset_copy(ax.transAxes, ax.figure, dx, dy))
    # The x ticks follow the panel's width, so any of their labels may come to lie at its end.
    overhang = max((box.width / 2 for box in x_ticks), default=0)
    boxes = [ticks, ax.bbox.padded(overhang, 0)]
    ax.set_title(ax.get_title(), y=1, pad=_OVER_A_FACTOR if _has_factor(ax.yaxis) else None)
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts):
        if text.get_text():
            boxes.append(text.get_window_extent(renderer))
    if _has_factor(ax.xaxis) or _has_factor(ax.yaxis):
        boxes.append(ax.get_tightbbox(renderer, bbox_extra_artists=[]))
    if legend := ax.get_legend():
        boxes.append(legend.get_window_extent(renderer))
    for bar in ax.child_axes:
        bar.apply_aspect(bar.get_axes_locator()(bar, renderer))
        boxes += _pin_labels(bar, renderer)
    return boxes


def _in_view(axis: Any, places: Array) -> Array:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)  # Matplotlib's own, for a tick at the very end
    return places[(low - slack <= places) & (places <= high + slack)]


def _tick_boxes(axis: Any, renderer: Any) -> list[Bbox]:
    labels = axis.get_ticklabels(which="major" if axis.get_scale() == "linear" else "both")
    along = axis.axis_name == "y"
    places = np.array([label.get_position()[along] for label in labels])
    shown = _in_view(axis, places)
    return [
        label.get_window_extent(renderer)
        for label, place in zip(labels, places, strict=True)
        if place in shown and label.get_text()
    ]


def _has_factor(axis: Any) -> bool:
    """Whether a power of ten or an offset is written at the end of the axis."""
    return bool(axis.get_major_formatter().get_offset())
