"""What the tests and the docstrings' examples share."""

import os
import sys

import pytest

# Set before NumPy and Matplotlib load. The workers already fill the cores, so BLAS threads would
# only spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

# Collecting doctests imports each file, which would run these scripts.
collect_ignore = ["convergence", "docs", "examples"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _prepare_doctest(request):
    """An example starts with `gl` and `np`, in an empty folder for the files that it writes."""
    if not isinstance(request.node, pytest.DoctestItem):
        return
    import numpy as np

    import galerkin_lqr as gl

    request.getfixturevalue("doctest_namespace").update(gl=gl, np=np)
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
