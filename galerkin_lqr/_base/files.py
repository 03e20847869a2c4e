"""Writing files so that a failure leaves the old one whole."""

import csv
import io
import os
import stat
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .errors import ProblemError

PathLike = str | os.PathLike[str]


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ProblemError(f"{name} is a {type(value).__name__}. Give a file name.")
    text = os.fsdecode(value)
    if not text or "\0" in text:
        raise ProblemError(f"{name} is {text!r}. Give a file name.")
    # Unlike Path.expanduser, this leaves "~name" alone when no user has that name.
    return Path(os.path.expanduser(text))


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. A link is written through."""
    given = as_path("path", path)
    old = _replaceable(given)
    target = given.resolve()
    if not target.parent.is_dir():
        raise ProblemError(f"path: there is no folder {target.parent}. Create it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if old is not None:
                _inherit(draft, old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        # The draft's name would mean nothing to the user.
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        with suppress(OSError):  # There is none after a success, or in a read-only folder.
            draft.unlink()


def write_together(contents: Mapping[Path, bytes]) -> list[Path]:
    """No file is replaced until all are written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            (file := stack.enter_context(replacing(path))).write(content)
            file.flush()
    return list(contents)


def _replaceable(path: Path) -> os.stat_result | None:
    """The status of the file that is there, if any. Renaming over it would check none of this."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device, pipe or socket"
        raise ProblemError(f"path: {path} is {kind}. Give the name of a regular file.")
    # os.access alone says yes to root, whatever the mode.
    if not status.st_mode & stat.S_IWUSR or not os.access(path, os.W_OK):
        raise ProblemError(
            f"path: {path} is write-protected. Give another name, or make the file writable."
        )
    return status


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Keep the old file's mode and owner, as far as the user and the file system allow."""
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
        if hasattr(os, "chown"):
            os.chown(draft, old.st_uid, old.st_gid)


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """CSV in which no text can be taken for a spreadsheet formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(f"'{cell}" if _is_formula(cell) else cell for cell in row)
    return text.getvalue().encode()


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
