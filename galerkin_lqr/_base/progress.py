"""Progress bars: only where somebody watches, and only for work that turns out to be long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_DELAY = 1.0  # seconds; a shorter wait needs no bar
_TICK = 0.25  # seconds between redraws, so that the clock is seen to run evenly
_SHOWING = ContextVar("showing", default=False)


class _Bar(tqdm):
    # tqdm's own monitor thread would outlive the call, and its multiprocessing lock would fix the
    # start method of the whole process.
    monitor_interval = 0


_Bar.set_lock(threading.RLock())


@contextmanager
def progress(
    description: str, total: float | None = None, layout: str | None = None
) -> Iterator[Any]:
    """A tqdm bar whose clock also runs during one long call. A bar within a bar stays hidden.

    With no `total` it shows the description and the time, and needs no updates. The clock stands
    only while compiled code holds the interpreter's lock, as slycot does and numpy.linalg does not.
    """
    is_hidden = not _is_watched(sys.stderr) or _SHOWING.get()
    bar = _Bar(
        disable=is_hidden,
        desc=description,
        total=total,
        bar_format=layout or ("{desc} [{elapsed}]" if total is None else None),
        delay=_DELAY,
        leave=False,
        miniters=0,  # so that an update by 0 redraws
        smoothing=0,  # the mean rate, which those updates do not disturb
    )
    if is_hidden:
        yield bar
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    token = _SHOWING.set(True)
    try:
        yield bar
    finally:
        _SHOWING.reset(token)
        done.set()
        clock.join()
        bar.close()


def _is_watched(stream: Any) -> bool:
    """Whether this is a terminal or a notebook, and not a log, a closed stream or None."""
    with suppress(AttributeError, ValueError):
        return bool(stream.isatty()) or type(stream).__module__.startswith("ipykernel.")
    return False
