"""A plant's answer to the inputs of a log."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError, quietly
from .._control.family import Family, describe
from .._plant.plant import OperatingPoint, Plant, parts_of
from .._problem.problem import Problem, system_of
from .._problem.readings.terms import suggestion
from .._simulate.run import Run, labels_of
from .._simulate.scheme import ModelSignature
from .._simulate.simulation import simulate
from .._tables.logs import Log

#: What a plant raises at constants that make no sense for it, or leave it no steady state.
_FAILURES = (ValueError, ArithmeticError)
#: Every run meets the first `tol`, and so ends on the same, coarsest model. The next is the
#: estimated error over the second number, but no less than the third.
_FIRST_TOL, _TIGHTER, _LEAST_TOL = 2.0, 3, 1e-4
#: A run with this error may have jumps, on which a `tol` would spend all the cells that it may.
_ROUGH = 0.06


@dataclass(frozen=True)
class Resolution:
    """That of one log's runs. Finite volumes keep their cells, so that runs differ smoothly."""

    tol: float | None = _FIRST_TOL
    cells: int | None = None
    #: A run records its whole profile, so between so many times a longer log is interpolated.
    times: int = 2000

    def kept(self, run: Run) -> "Resolution":
        if labels_of(run).scheme.startswith("finite volumes"):
            return Resolution(None, self.cells or len(run.x), self.times)
        return self

    def finer(self, run: Run) -> "Resolution":
        if cells := self.kept(run).cells:
            return Resolution(None, 2 * cells, 2 * self.times)
        error = min(run.error or 0, self.tol or _ROUGH)
        tol = None if error > _ROUGH else max(error / _TIGHTER, _LEAST_TOL)
        return Resolution(tol, None, 2 * self.times)


@dataclass(frozen=True, eq=False)
class Replayed:
    #: For each log, the outputs at its times, with shape (outputs, times).
    outputs: list[Array]
    #: For each log, the resolution that repeats its run, and a finer one.
    kept: list[Resolution]
    finer: list[Resolution]


@dataclass(frozen=True, eq=False)
class Replay:
    family: Family
    logs: Sequence[Log]
    #: The column of each of the plant's signals.
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]

    def __call__(
        self, resolutions: Sequence[Resolution], constants: dict[str, float], warns: bool = False
    ) -> Replayed | Exception:
        """The error is returned if the plant cannot be made, has no steady state or blows up."""
        with nullcontext() if warns else quietly(), np.errstate(all="ignore"):
            try:
                model = self.family(**constants)
            except _FAILURES as error:
                return error
            controls = self._controls(model)
            found = Replayed([], [], [])
            for log, resolution in zip(self.logs, resolutions, strict=True):
                try:
                    run = self._run(model, controls, log, resolution)
                except _FAILURES as error:
                    return SolveError(f"At {describe(constants)}: {error}")
                found.outputs.append(self._outputs(run, log.times))
                found.kept.append(resolution.kept(run))
                found.finer.append(resolution.finer(run))
        return found

    def _controls(self, model: Any) -> set[str]:
        """Those of the inputs that are controls. It refuses a name that the model lacks."""
        names = _signal_names(model)
        for argument, given, kinds in (
            ("inputs", self.inputs, ("control", "disturbance")),
            ("outputs", self.outputs, ("sensor", "target")),
        ):
            known = [*names[kinds[0]], *names[kinds[1]]]
            for name in given.keys() - known:
                raise ProblemError(
                    f"{argument} names {name!r}, which is no {' or '.join(kinds)}. Give the "
                    f"plant's name first, and then the column. {suggestion(name, known)}"
                )
        return self.inputs.keys() & names["control"]

    def _run(self, model: Any, controls: set[str], log: Log, resolution: Resolution) -> Run:
        columns = {name: log.columns[column] for name, column in self.inputs.items()}
        loads = columns.keys() - controls
        if isinstance(model, Plant):
            model = model.operating_point(
                {name: columns[name][0] for name in controls} or None,
                disturbances={name: columns[name][0] for name in loads},
            )
        count = min(len(log.times), resolution.times)
        # The fit measures the error itself, so a `tol` that is missed needs no warning.
        with quietly() if resolution.tol else nullcontext():
            run = simulate(
                model,
                None,
                None,
                log.times[-1],
                controls={name: (log.times, columns[name]) for name in controls},
                disturbances={name: (log.times, columns[name]) for name in loads},
                times=log.times[np.linspace(0, len(log.times) - 1, count).round().astype(int)],
                absolute=True,
                tol=resolution.tol,
                cells=resolution.cells,
            )
        if run.stopped:
            raise SolveError(run.stopped)
        return run

    def _outputs(self, run: Run, times: Array) -> Array:
        signals = run.targets | run.samples
        values = np.array([signals[name] for name in self.outputs])
        if len(run.t) == len(times):
            return values
        return np.asarray(make_interp_spline(run.t, values, axis=1)(times))


def _signal_names(model: Any) -> Mapping[str, Sequence[str]]:
    if isinstance(model, Problem):
        return ModelSignature.of(system_of(model, signals=True)).names
    if not isinstance(model, Plant | OperatingPoint):
        raise ProblemError(
            f"The family's function gives a {type(model).__name__}. Have it return an operating "
            "point, a Plant or a Problem."
        )
    parts = parts_of(model if isinstance(model, Plant) else model.plant)
    names: dict[str, Sequence[str]] = {kind: list(x) for kind, x in parts.names.by_kind.items()}
    return names | {"sensor": parts.signals.sensor_names, "target": list(parts.targets)}
