"""The way between the user's values and the deviations that the schemes work in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._functions.piecewise import Piecewise
from .._functions.user import profile
from .._plant.plant import OperatingPoint, steady_state_of
from .._problem.parts import Parts
from .._problem.problem import Problem, lumped_states, origin_of, steady_signals_of, system_of
from .run import Run, labels_of
from .scheme import ModelSignature

#: A start that is within this share of the steady profile is that profile: both are only fits.
_SAME_PROFILE = 1e-9


@dataclass(frozen=True, eq=False)
class Offsets:
    """What the user's values exceed the deviations by: the steady values, or else zeros."""

    profile: Piecewise
    inflow: Array
    lumped: Array
    controls: Array
    disturbances: Array
    targets: Array
    samples: Array

    @classmethod
    def of(cls, model: Problem | OperatingPoint, absolute: bool) -> "Offsets":
        if isinstance(model, Problem):
            return cls._of_problem(model, absolute)
        steady = steady_state_of(model)
        equations, values = steady.equations, steady.values
        terms = equations.terms
        arrays = [
            np.zeros(terms.n) if equations.inflow is None else equations.inflow,
            *(values.array[part] for part in (terms.lumped, terms.controls, terms.disturbances)),
            np.array([*model.targets.values()]),
            np.array([*model.sensors.values()]),
        ]
        if absolute:
            return cls(steady.profile, *arrays)
        return cls(Piecewise.zero(equations.length, (terms.n,)), *map(np.zeros_like, arrays))

    @classmethod
    def _of_problem(cls, problem: Problem, absolute: bool) -> "Offsets":
        system, origin = system_of(problem, signals=True), origin_of(problem)
        names = ModelSignature.of(system).names
        if origin is None or not absolute:
            kinds = "component", "lumped state", "control", "disturbance", "target", "sensor"
            zeros = (np.zeros(len(names[kind])) for kind in kinds)
            return cls(Piecewise.zero(system.length, (system.n,)), *zeros)
        length = origin.profile.space.edges[-1]
        if origin.profile.shape != (system.n,) or not np.isclose(length, system.length, atol=0):
            raise ProblemError(
                "absolute is True, but this problem has other components or another length than "
                "the plant that it was linearized from. Linearize the changed plant."
            )
        signals = steady_signals_of(problem)
        lumped, disturbances = (
            np.array([origin.scalars.get(name, 0.0) for name in names[kind]])
            for kind in ("lumped state", "disturbance")
        )
        inflow = np.zeros(system.n) if origin.inflow is None else origin.inflow
        targets = origin.targets(Parts.of(problem, system.components))
        return cls(
            origin.profile, inflow, lumped, signals.controls, disturbances, targets, signals.samples
        )

    def start_profile(self, z0: Any, cuts: Array) -> Piecewise:
        """The deviation that the argument `z0` stands for."""
        given = profile("z0", 0 if z0 is None else z0, len(self.inflow), cuts)
        if z0 is None or self.profile.is_zero():
            return given
        change = given - self.profile
        return change.scaled(1.0 * (change.peaks() > _SAME_PROFILE * self.profile.peaks()))

    def start_lumped(self, lumped: Any, names: tuple[str, ...]) -> Array:
        """The same for `lumped`."""
        if lumped is None or isinstance(lumped, Mapping):
            lumped = {**dict(zip(names, self.lumped, strict=True)), **(lumped or {})}
        return lumped_states(lumped, names) - self.lumped

    def added_to(self, run: Run) -> Run:
        """The run in absolute values."""

        def shifted(signals: dict[str, Array], offsets: Array) -> dict[str, Array]:
            return {name: signals[name] + c for name, c in zip(signals, offsets, strict=True)}

        labels, at_rest = labels_of(run), dict(zip(run.samples, self.samples, strict=True))
        set_points = labels.set_points and {
            name: [value + at_rest[name] for value in values]
            for name, values in labels.set_points.items()
        }
        return replace(
            run,
            z=run.z + self.profile(run.x),
            u=run.u + self.controls,
            lumped=shifted(run.lumped, self.lumped),
            targets=shifted(run.targets, self.targets),
            disturbances=shifted(run.disturbances, self.disturbances),
            samples=shifted(run.samples, self.samples),
            _labels=replace(labels, set_points=set_points, is_absolute=True),
        )
