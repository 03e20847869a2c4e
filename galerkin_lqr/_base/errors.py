"""The package's errors and warnings. Their messages can be printed in any encoding."""

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from .text import printable

_QUIET = ContextVar("quiet", default=False)


class ProblemError(ValueError):
    """Input that makes no sense. The message names the argument, the cause and the fix.

    Examples
    --------
    >>> try:
    ...     gl.Legendre(-1)
    ... except gl.ProblemError as error:
    ...     print(str(error).partition(".")[0])
    Legendre degree is -1
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class SolveError(ArithmeticError):
    """No stabilizing solution exists, or none was found.

    Examples
    --------
    A loop that doubles what returns, and an actuator on another component:

    >>> patch = gl.Patch(0, 1, [0, 1])
    >>> try:
    ...     gl.solve(gl.Problem(speed=[1, 2], reflection=[[2, 0], [0, 0]], actuators=[patch]))
    ... except gl.SolveError:
    ...     print("no feedback")
    no feedback
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class AccuracyWarning(UserWarning):
    """A result is returned short of what was asked.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=gl.AccuracyWarning):
    ...     solution = gl.solve(gl.models.single_patch())  # would raise if short of tol
    """


class RobustnessWarning(UserWarning):
    """`lqg` returns a controller that an ordinary error in the model could make unstable.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=gl.RobustnessWarning):
    ...     controller = gl.lqg(gl.models.exchanger(), dt=0.1)  # would raise if it were fragile
    """


@contextmanager
def quietly() -> Iterator[None]:
    """Mute `warn` in this thread alone.

    `warnings.catch_warnings` will not do: it swaps the filters of the whole process, and two
    threads that overlap in it leave the wrong ones behind.
    """
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the user's own line."""
    if _QUIET.get():
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("galerkin_lqr."):
        frame, level = frame.f_back, level + 1
    try:
        warnings.warn(printable(message), category, stacklevel=level)
    except ValueError:  # Python allows for a missing stderr, but not for a closed one.
        if not getattr(sys.stderr, "closed", False):
            raise
