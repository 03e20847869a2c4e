"""Names and legends that stay readable, however long, many or unlike in size the signals are."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .canvas import setting

_MOST_LISTED, _LEGEND_LINES = 20, 10  # signals in a legend, and lines in each of its columns
_DWARFED = 30  # A curve that is this many times smaller than another would look flat beside it.
NOISE = 1e-10  # A curve under this share of the largest may be round-off, and is best left flat.


def literal(text: str, width: int = 24, lines: int = 4) -> str:
    """A user's text in `lines` of `width` letters, never read as mathematics or hidden by a legend.

    Text that is too long keeps its start and its end.
    """
    rows = textwrap.wrap(text, width)
    if len(rows) > lines:
        start = rows[: lines - 1] or [text[: width // 2]]
        rows = [*start, "…" + text[-(width if lines > 1 else width // 2) :]]
    escaped = ("\n" if lines > 1 else "").join(rows).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def first_of(shown: int, count: int, kind: str) -> str:
    return f"the first {shown} of {count} {kind}" if shown < count else ""


def magnify(peaks: Array, is_ours: bool) -> Array:
    """For each curve, a power of ten that keeps it from looking flat. Most are 1.

    `peaks` has a row for each curve, and may have a column for each panel that they share.
    Users may draw more on axes of their own, so there every curve keeps its true size.
    """
    peaks = np.nan_to_num(peaks.reshape(len(peaks), -1), posinf=0)
    shares = (peaks / np.where(peaks.any(axis=0), peaks.max(axis=0), 1)).max(axis=1)
    is_dwarfed = is_ours & (shares > NOISE) & (shares < 1 / _DWARFED)
    return 10 ** np.floor(-np.log10(np.where(is_dwarfed, shares, 1)))


def magnified(label: str, factor: float) -> str:
    return label if factor == 1 else f"{label} (× {factor:g})"


def labelled(names: Sequence[str], factors: Array, width: int = 32) -> list[str]:
    """The names with their magnifications, short enough to be listed beside one panel."""
    lines = max(_LEGEND_LINES // len(names), 1)
    return list(map(magnified, (literal(name, width, lines) for name in names), factors))


def side_legend(ax: Any, factors: Array, source: Any = None) -> None:
    """Beside `ax`, for the lines of `source` or its own: one for each of `factors`, then keys."""
    handles, labels = (source or ax).get_legend_handles_labels()
    count, title, size = len(factors), None, setting("legend.fontsize", "small")
    if count > _MOST_LISTED:
        sample = np.linspace(0, count - 1, _LEGEND_LINES // 2, dtype=int)
        keep = [*sample, *range(count, len(handles))]
        handles, labels = [handles[j] for j in keep], [labels[j] for j in keep]
        scaled = np.count_nonzero(factors != 1)
        title = f"{len(sample)} of {count} listed" + (f"\n{scaled} magnified" if scaled else "")
    style = {"frameon": False, "fontsize": size, "title": title, "title_fontsize": size}
    columns = math.ceil(len(labels) / _LEGEND_LINES)
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **style)


def finish(figure: Any, columns: Any, *notes: str) -> None:
    """Widen a figure of ours by the side legends of its `columns`, and put any `notes` above it."""
    for column in columns:
        widths = [ax.get_legend().get_window_extent().width for ax in column if ax.get_legend()]
        figure.set_figwidth(figure.get_figwidth() + max(widths, default=0) / figure.dpi)
    if any(notes):
        figure.suptitle("\n".join(filter(None, notes)))
