"""The verb: `fit`."""

import math
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ProblemError
from .._base.progress import progress
from .._control.family import Family, ranges_of, with_ranges
from .._tables.logs import read_log
from .misfit import Misfit, UnitBox
from .replay import Replay
from .result import Fit, Traces
from .search import Estimate, estimate

_ERRORS_IN_FAMILY = 3
#: A constant sits at a bound if it is within the first share of its range, or within the second
#: and drawn beyond it.
_AT_BOUND, _NEAR_BOUND = 1e-6, 0.01


def fit(
    family: Family, data: Any, *, time: str, inputs: Mapping[str, str], outputs: Mapping[str, str]
) -> Fit:
    """The constants, within their ranges, with which the plant best reproduces measurements.

    The logged inputs, joined by straight lines, drive the plant in open loop. The sum of the
    squared misfits of its outputs is least, with each output weighted by its own rms misfit.

    Parameters
    ----------
    family : Family
        Its function gives an operating point, at which each run starts; or a `Plant`, which starts
        steady under a log's first row; or a `Problem`, at rest. A range such as ``(2, 2)`` holds
        its constant.
    data : path of a CSV file, dict of arrays or DataFrame; or a list of them
        One log for each experiment, in absolute values, of up to 2,000,000 rows.
    time : str
        The column of times: numbers, or timestamps, which count in seconds.
    inputs : dict of control or disturbance, and its column
        Those left out keep their steady values.
    outputs : dict of sensor or target, and its column
        Gaps and marks for bad values are left out.

    Returns
    -------
    Fit

    Raises
    ------
    SolveError
        If the plant fails at all constants that were tried. Single failures are passed over.

    Warns
    -----
    AccuracyWarning
        If the runs could not be resolved, or the search did not settle.

    Examples
    --------
    A pipe that delays its input by 2 and lets exp(-0.6) of it through:

    >>> def pipe(loss):
    ...     feed, outlet = gl.Boundary(name="feed"), {"outlet": lambda s: s.z1(1)}
    ...     return gl.Problem(speed=0.5, coupling=-loss, actuators=feed, targets=outlet)
    >>> t = np.linspace(0, 10, 101)
    >>> log = {"t": t, "u": np.exp(-((t - 4) ** 2)), "y": np.exp(-0.6 - (t - 6) ** 2)}
    >>> family = gl.Family(pipe, loss=(0, 1))
    >>> fit = gl.fit(family, log, time="t", inputs={"feed": "u"}, outputs={"outlet": "y"})
    >>> round(fit.values["loss"], 2)
    0.3
    """
    checks.instance("family", family, Family, "a gl.Family(function, name=(low, high))")
    checks.instance("time", time, str, "the name of the column of times")
    inputs, outputs = _columns("inputs", inputs), _columns("outputs", outputs)
    sources = _sources(data)
    logs = [
        read_log(label, source, time, list(inputs.values()), list(outputs.values()))
        for label, source in sources.items()
    ]
    box = UnitBox(ranges_of(family))
    if not box.names:
        raise ProblemError("family holds every constant fixed. Give one a range with low < high.")
    with progress("Fitting", layout="{desc}: {n} trials [{elapsed}]") as bar:
        misfit = Misfit(Replay(family, logs, inputs, outputs), box, bar.update)
        if len(misfit.row) <= len(box.names):
            raise ProblemError(
                f"data has {len(misfit.row)} measurement(s) for {len(box.names)} constant(s). "
                "Give a longer log."
            )
        found = estimate(misfit)
        replayed = misfit.replayed([found.point])[0]
    assert replayed is not None
    values, errors = box.constants(found.point), _errors(family, box, found)
    titles = [Path(x).name if isinstance(x, str | os.PathLike) else k for k, x in sources.items()]
    failures = misfit.failures
    return Fit(
        values,
        errors,
        dict(zip(outputs, misfit.rms(misfit(found.point)).tolist(), strict=True)),
        _narrowed(family, values, errors),
        list(map(Traces, titles, (log.times for log in logs), misfit.measured, replayed.outputs)),
        _bounds(box, found),
        f"{len(failures)} trial(s) that failed. {failures[0]}" if failures else "",
    )


def _columns(argument: str, given: Any) -> dict[str, str]:
    is_named = isinstance(given, Mapping) and all(isinstance(x, str) for x in given.values())
    if not is_named or not given:
        raise ProblemError(
            f"{argument} is {reprlib.repr(given)}. Give a dict of one or more of the plant's "
            "signals, each with the name of its column."
        )
    return dict(given)


def _sources(data: Any) -> dict[str, Any]:
    """By their names in a message."""
    if not isinstance(data, list | tuple):
        return {"data": data}
    if not data:
        raise ProblemError("data is an empty list. Give at least one log.")
    return {f"data[{j}]": source for j, source in enumerate(data)}


def _errors(family: Family, box: UnitBox, found: Estimate) -> dict[str, float]:
    """An error that spans the whole range says that the data do not fix the constant."""
    errors = np.where(found.errors < 1, found.errors * box.slopes(found.point), math.inf)
    return dict.fromkeys(ranges_of(family), 0.0) | dict(
        zip(box.names, errors.tolist(), strict=True)
    )


def _narrowed(family: Family, values: dict[str, float], errors: dict[str, float]) -> Family:
    ranges = {}
    for name, (low, high) in ranges_of(family).items():
        reach = _ERRORS_IN_FAMILY * errors[name]
        ranges[name] = max(low, values[name] - reach), min(high, values[name] + reach)
    return with_ranges(family, ranges)


def _bounds(box: UnitBox, found: Estimate) -> dict[str, str]:
    bounds = {}
    for name, place, drawn_to in zip(box.names, found.point, found.unbounded, strict=True):
        if min(place, 1 - place) < (_AT_BOUND if 0 <= drawn_to <= 1 else _NEAR_BOUND):
            bounds[name] = "lower" if place < 0.5 else "upper"
    return bounds
