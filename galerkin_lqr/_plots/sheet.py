"""A figure that is quick to draw and to save."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from matplotlib.figure import Figure

#: The methods of an Axis that place its ticks and measure their labels. They are Matplotlib's own
#: business: if a release renames them, figures come out the same, only more slowly.
_TICK_WORK = ("_update_ticks", "_get_ticklabel_bboxes")
_DPI = 150
#: Of zlib. The default, 6, takes up to twice as long for a file that is a tenth smaller.
_PNG_COMPRESSION = 2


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
    options: dict[str, Any] = {}
    if kind == "png":
        options["pil_kwargs"] = {"compress_level": _PNG_COMPRESSION}
    figure.savefig(file, format=kind, dpi=_DPI, **options)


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
