"""Draws the pictures of the README, the tutorial and the gallery, into docs/images."""

import contextlib
import math
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import galerkin_lqr as gl

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
#: How long each model is run for.
DURATIONS = {
    "single_patch": 1.2,
    "reactor": 11,
    "traffic": 120,
    "recycle": 4,
    "unstable_pair": 6,
    "heat_exchanger": 40,
    "congested_traffic": 250,
    "tank": 3,
    "drill": 6,
    "exchanger": 1.5,
    "chemostat": 5,
    "canal": 8000,
    "gas_pipeline": 1000,
    "solar_collector": 300,
    "congested_freeway": 250,
    "heating_pipe": 300,
    "hydropower": 60,
}


def thumbnail(name, t_end):
    """A bump in the first component, left alone and under the optimal feedback."""
    problem = getattr(gl.models, name)()
    with warnings.catch_warnings(action="ignore", category=gl.AccuracyWarning):
        solution = gl.solve(problem, gl.Legendre(24))
    first = np.eye(solution.gain(0).shape[1])[0]

    def bump(x):
        return first * math.sin(math.pi * min(2.5 * x / problem.length, 1)) ** 2

    runs = [gl.simulate(problem, law, bump, t_end, cells=120) for law in (None, solution)]
    limit = max(np.quantile(np.abs(run.z[..., 0]), 0.99) for run in runs)
    figure, axes = plt.subplots(1, 2, figsize=(3.2, 1.1), layout="constrained")
    for ax, run in zip(axes, runs, strict=True):
        ax.pcolormesh(run.t, run.x, run.z[..., 0].T, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set(xticks=[], yticks=[])
    figure.savefig(IMAGES / "gallery" / f"{name}.png", dpi=80)
    plt.close(figure)


def names_of(page):
    """Run the Python blocks of a page, away from the checkout, and give what they define."""
    names = {}
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, names)
    return names


(IMAGES / "gallery").mkdir(exist_ok=True)
for model, duration in DURATIONS.items():
    thumbnail(model, duration)
names_of(DOCS.parent / "README.md")["run"].plot().savefig(IMAGES / "pipeline.png", dpi=75)
names_of(DOCS / "tutorial.md")["run"].plot().savefig(IMAGES / "tutorial.png", dpi=75)
