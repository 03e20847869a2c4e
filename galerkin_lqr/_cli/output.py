"""The folder that a command writes to."""

import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .._base.errors import ProblemError
from .._base.files import as_path, replacing
from .._base.progress import progress
from .._plots.canvas import setting

_DPI = 150  # unless the user's settings give one


class Output:
    """Checked before the work starts, and created only when there is something to write."""

    def __init__(self, arguments: Namespace, model_name: str) -> None:
        self._folder = as_path("--out", arguments.out or Path("results", model_name))
        self._format = arguments.format
        self._written: list[Path] = []
        existing = next(path for path in (self._folder, *self._folder.parents) if path.exists())
        if not existing.is_dir():
            raise ProblemError(f"--out: {existing} is a file. Give a folder.")

    def path(self, name: str) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._written.append(self._folder / name)
        return self._written[-1]

    def note(self, paths: Iterable[Path]) -> None:
        """Have `report` list these too."""
        self._written += [path for path in paths if path not in self._written]

    def write(self, name: str, content: bytes) -> None:
        with replacing(self.path(name)) as file:
            file.write(content)

    def figure(self, name: str, figure: Figure) -> None:
        dpi = setting("savefig.dpi", setting("figure.dpi", _DPI))
        with progress(f"Saving {name}"), replacing(self.path(f"{name}.{self._format}")) as file:
            figure.savefig(file, format=self._format, dpi=dpi)
        plt.close(figure)

    def figures(self, drawings: Mapping[str, Callable[[], Figure]]) -> None:
        """Draw and save each in turn, under one progress bar."""
        with progress("Drawing", len(drawings)) as bar:
            for name, draw in drawings.items():
                self.figure(name, draw())
                bar.update()

    def report(self) -> None:
        print("\nWrote\n" + textwrap.indent("\n".join(map(str, self._written)), "  "))
