"""The package's log: which route, solver and size was tried, what it gave and how long it took."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .text import printable

LOG = logging.getLogger("galerkin_lqr")
LOG.addHandler(logging.NullHandler())


@dataclass
class LogEntry:
    outcome: str = "done"


@contextmanager
def logged(step: str) -> Iterator[LogEntry]:
    """Log a step when it ends, with the `outcome` that it sets or the error that it raises."""
    entry, begun = LogEntry(), time.perf_counter()
    try:
        yield entry
    except BaseException as error:
        entry.outcome = f"{type(error).__name__}: {error}"
        raise
    finally:
        seconds = time.perf_counter() - begun
        LOG.info("%s: %s (%.3f s)", printable(step), printable(entry.outcome), seconds)
