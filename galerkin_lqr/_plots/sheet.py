"""A figure that is quick to draw and to save."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

#: The methods of an Axis that place its ticks and measure their labels. They are Matplotlib's own
#: business: if a release renames them, figures come out the same, only more slowly.
_TICK_WORK = ("_update_ticks", "_get_ticklabel_bboxes")
_DPI = 150
_INCH = 0.0254  # metres


class Sheet(Figure):
    """Matplotlib works out an axis's ticks about twenty times in one draw with a constrained
    layout. This figure does so once for each place that the layout tries."""

    def draw(self, renderer: Any) -> None:
        with _ticks_remembered(self):
            super().draw(renderer)


def save_last_time(figure: Figure, file: BinaryIO, kind: str) -> None:
    """Write a figure that is not needed afterwards, as "png", "pdf" or "svg".

    `savefig` draws a figure twice if it has a layout engine, so the layout is made here and fixed.
    """
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        with _ticks_remembered(figure):
            engine.execute(figure)
        figure.set_layout_engine(None)
    if kind == "png":
        canvas = (
            figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
        )
        canvas.draw()
        file.write(_png(np.asarray(canvas.buffer_rgba())))
    else:
        figure.savefig(file, format=kind, dpi=_DPI)


def _png(pixels: Any) -> bytes:
    """RGBA bytes as a PNG file (ISO/IEC 15948).

    Pillow, which `savefig` uses, tries several filters on each row. That takes as long as drawing,
    and does little for plots, whose colours are flat.
    """
    height, width, _ = pixels.shape
    unfiltered = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # Each row starts with a 0.
    per_metre = round(_DPI / _INCH)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits, RGBA
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(unfiltered.tobytes(), zlib.Z_BEST_SPEED),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@contextmanager
def _ticks_remembered(figure: Figure) -> Iterator[None]:
    """Within one draw, ticks change only when their axes move or change their limits."""
    every = [*figure.axes, *(inset for ax in figure.axes for inset in ax.child_axes)]
    patched = [
        (ax, axis, name)
        for ax in every
        if ax.name == "rectilinear"
        for axis in (ax.xaxis, ax.yaxis)
        for name in _TICK_WORK
        if hasattr(axis, name) and name not in vars(axis)
    ]
    try:
        for ax, axis, name in patched:
            setattr(axis, name, _once_for_each_place(getattr(axis, name), ax))
        yield
    finally:
        for _, axis, name in patched:
            vars(axis).pop(name, None)


def _once_for_each_place(work: Callable[..., Any], ax: Any) -> Callable[..., Any]:
    last_place, result = None, None

    def remembered(*arguments: Any, **options: Any) -> Any:
        nonlocal last_place, result
        place = ax.bbox.get_points().tobytes(), ax.viewLim.get_points().tobytes()
        if place != last_place:
            last_place, result = place, work(*arguments, **options)
        return result

    return remembered
