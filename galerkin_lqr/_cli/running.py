"""Run a command: one message for a user's mistake, and a traceback only for their own code."""

import logging
import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from .._base.errors import AccuracyWarning, ProblemError, RobustnessWarning, SolveError
from .._base.log import LOG
from .._base.progress import progress
from .._base.text import encodable
from .arguments import parser


def run(argv: Sequence[str] | None) -> int:
    stdout: Any = _Forgiving(sys.stdout)
    stderr: Any = _Forgiving(sys.stderr)
    # The command is the whole process, so it alone may set the streams and the warning filters.
    with redirect_stdout(stdout), redirect_stderr(stderr):
        arguments = parser().parse_args(argv)
        with progress("Starting"):
            import matplotlib

            matplotlib.use("Agg")
            from . import commands  # noqa: F401
        return _command(arguments)


class _Forgiving:
    """A stream that takes any text, and carries on when nobody reads: the files still matter."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is not None and not self._stream.closed:
            try:
                self._stream.write(encodable(text, self._stream))
                self._stream.flush()
            except BrokenPipeError:  # As after `| head`. Python would flush again on exit.
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Every write is flushed already."""

    def isatty(self) -> bool:
        return self._stream is not None and not self._stream.closed and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _command(arguments: Namespace) -> int:
    from . import commands, designing, fitting

    told: set[str] = set()

    def tell(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            over_the_bar = "\r" if sys.stderr.isatty() else ""
            print(f"{over_the_bar}galerkin-lqr: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), _logging(arguments.verbose):
        warnings.simplefilter("always", AccuracyWarning)
        warnings.simplefilter("always", RobustnessWarning)
        warnings.showwarning = tell
        try:
            module = {"design": designing, "fit": fitting}.get(arguments.command, commands)
            getattr(module, arguments.command)(arguments)
        except (ProblemError, SolveError, MemoryError) as error:
            return _fail(str(error) or "out of memory. Lower the resolution.")
        except OSError as error:
            if _arose_in(error, arguments.model):
                raise
            return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    return 0


@contextmanager
def _logging(is_verbose: bool) -> Iterator[None]:
    handler, level = logging.StreamHandler(sys.stderr), LOG.level
    if is_verbose:
        handler.setFormatter(logging.Formatter("galerkin-lqr: %(message)s"))
        LOG.addHandler(handler)
        LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


def _fail(message: str) -> int:
    print(f"galerkin-lqr: error: {message}", file=sys.stderr)
    return 1


def _arose_in(error: BaseException, model: str) -> bool:
    own = Path(model if model.endswith(".py") else model.rpartition(":")[0]).resolve()
    return any(Path(frame.filename) == own for frame in traceback.extract_tb(error.__traceback__))
