"""Save a figure with a single draw."""

import re
import struct
import zlib
from typing import Any, BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .margins import fix_margins

_DPI = 150
_INCH = 0.0254  # metres
#: A letter with digits below it, or none, as mathematics. A user's dollar signs are escaped.
_SYMBOL = re.compile(r"(?<!\\)\$([A-Za-z])(?:_(\d)|_\{(\d+)\})?\$")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def save_last_time(figure: Figure, file: BinaryIO, kind: str) -> None:
    """Write a figure that is not needed afterwards, as "png", "pdf" or "svg".

    `savefig` draws a figure twice if it has a layout engine, so the layout is made here and fixed.
    """
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    if kind == "png":
        _spell_out_symbols(figure)
    if engine := figure.get_layout_engine():
        if not fix_margins(figure, canvas.get_renderer()):
            engine.execute(figure)
        figure.set_layout_engine(None)
    if kind == "png":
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


def _spell_out_symbols(figure: Figure) -> None:
    """Write $x_1$ as x₁: Matplotlib takes longer to start on mathematics than to draw a figure."""

    def spelled(symbol: re.Match[str]) -> str:
        return symbol[1] + (symbol[2] or symbol[3] or "").translate(_SUBSCRIPTS)

    for ax in figure.axes:
        legend = ax.get_legend()
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *(legend.texts if legend else ())):
            # Matplotlib's own font has the digits, which another may lack.
            if text.get_fontname() == "DejaVu Sans":
                text.set_text(_SYMBOL.sub(spelled, text.get_text()))
