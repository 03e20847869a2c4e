"""The entry point, which answers Ctrl-C with one line at any moment.

An interrupt during an import at the top of this file could not be caught, so the rest come later.
"""

import signal
import sys
from collections.abc import Sequence

_INTERRUPTED = 130  # the shells' status for a command that Ctrl-C ended


def main(argv: Sequence[str] | None = None) -> int:
    # Compiled modules turn an interrupt during their import into other errors, so it is recorded.
    interrupts = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if is_ours:
            signal.signal(signal.SIGINT, interrupt)
    except ValueError:  # Only the main thread gets signals.
        is_ours = False
    try:
        from .running import run

        return run(argv)
    except BaseException as error:
        if not interrupts and not isinstance(error, KeyboardInterrupt):
            raise
        if sys.stderr is not None and not sys.stderr.closed:
            print("galerkin-lqr: interrupted", file=sys.stderr)
        return _INTERRUPTED
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
