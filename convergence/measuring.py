"""What the benchmark measures with: a stopwatch, the usual recipe, and Markdown tables."""

import re
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

import galerkin_lqr as gl

LONG = 5  # seconds, from which tracing the memory adds too little, a tenth or so, for a second run


@dataclass
class Stopwatch:
    budget: float

    def time(self, work, *arguments, **keywords):
        """The result, and the best time of as many runs as start within `budget` seconds."""
        times = []
        while not times or sum(times) < self.budget:
            started = time.perf_counter()
            result = work(*arguments, **keywords)
            times.append(time.perf_counter() - started)
        return result, min(times)

    def time_and_memory(self, work, *arguments):
        """The result, and as text the seconds and the peak in MB."""
        tracemalloc.start()
        result, seconds = Stopwatch(0).time(work, *arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if self.budget and seconds < LONG:
            seconds = self.time(work, *arguments)[1]
        return result, f"{seconds:.2f}", f"{peak / 1e6:.0f}"


def upwind_matrices(reactor, cells):
    """The usual recipe's A, B, Q and R, written out as a user would."""
    h, m = 1 / cells, len(reactor.actuators)
    coupling = reactor.coupling((np.arange(cells) + 0.5) * h)
    A = np.kron(np.diag(reactor.speed(0.5)), np.eye(cells, k=-1) - np.eye(cells)) / h
    A += np.block([[np.diag(coupling[:, i, k]) for k in range(2)] for i in range(2)])
    B = np.kron([[0.2], [0]], np.kron(np.eye(m), np.ones((cells // m, 1))))
    return A, B, h * np.eye(2 * cells), np.eye(m)


def gain_error(exact, result):
    """Of a solution, or of the recipe's K."""
    if isinstance(result, np.ndarray):
        return gl.compare(exact, result).gain_error
    x = (np.arange(20_000) + 0.5) / 20_000
    return np.linalg.norm(result.gain(x) - exact.gain(x)) / np.linalg.norm(exact.gain(x))


def table(title, heads, rows):
    """Print it as Markdown, with the columns of numbers on the right."""
    rows = [[str(cell) for cell in row] for row in rows]
    rules = [
        "---:" if all(re.fullmatch(r"[-+\d.e() ]*", cell) for cell in column) else "---"
        for column in zip(*rows, strict=True)
    ]
    lines = [f"| {' | '.join(row)} |" for row in (heads, rules, *rows)]
    print(f"## {title}\n", *lines, "", sep="\n", flush=True)
