"""The verb: `load`."""

import zipfile
from collections.abc import Callable
from typing import Any

from .._base.errors import ProblemError
from .._base.files import PathLike, as_path
from . import controllers, solutions
from .fields import VERSION, Fields

#: By the description's "kind". Version 1 has none, and holds a solution.
_READERS: dict[str, Callable[[Fields], Any]] = {
    "solution": solutions.read,
    "controller": controllers.read,
}


def load(path: PathLike) -> Any:
    """Read a file written by `Solution.save` or `Controller.save`, of this or an earlier release.

    The problem's functions are not needed, and nothing is unpickled.

    Parameters
    ----------
    path : file name

    Returns
    -------
    Solution or Controller

    Raises
    ------
    ProblemError
        If the file is damaged, was not written by `save`, or comes from a newer release.

    Examples
    --------
    >>> gl.solve(gl.models.single_patch(), gl.Legendre(8)).save("patch.npz")
    >>> gl.load("patch.npz").method
    Legendre(8)
    """
    with as_path("path", path).open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                file = Fields(archive)
                if file.version < 1:
                    raise ValueError(f"there is no format version {file.version}")
                if file.version <= VERSION:
                    return _READERS[file.description().get("kind", "solution")](file)
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged input.
            raise ProblemError(
                f"path: {path} is damaged or was not written by Solution.save or Controller.save "
                f"({error}). Copy the file again, or solve and save again."
            ) from error
    raise ProblemError(
        f"path: {path} has format version {file.version}, and this release reads up to version "
        f"{VERSION}. Upgrade galerkin-lqr."
    )
