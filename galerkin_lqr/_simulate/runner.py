"""One run on one scheme. Every scheme gets the same loop, signals, cost and recorder from here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import ProblemError, quietly
from .._base.log import logged
from .._base.threads import blas_threads
from .._control.controller import Controller, design_record_of
from .._control.limits import Limits
from .._functions.space import Space
from .._plant.plant import OperatingPoint, steady_state_of
from .._problem.problem import Problem, system_of
from .._solution.solution import Solution, design_of
from .._system.system import System
from .absolute import Offsets
from .cost import RunningCost
from .draws import Seed
from .exogenous import ExogenousInputs
from .linear.scheme import ProblemSetup
from .loops import ContinuousLoop, RunningController, RunningFunction, SampledLoop, UserFeedback
from .nonlinear.scheme import PlantSetup
from .recording import Record
from .run import Run
from .scheme import Breakdown, ModelSignature, Request, Scheme
from .signals import ZERO, Signal, by_name, clipped, refuse_other_kinds
from .spectral.exponential import ExponentialStepper, StepLimits
from .spectral.model import SpectralModel, SpectralProblem
from .spectral.plant import SpectralPlant
from .spectral.short_waves import Sources, SpectralRun
from .stepping import RungeKuttaStepper, refuse_endless


@dataclass(frozen=True, eq=False)
class Scenario:
    """The arguments of `simulate` that hold at every resolution."""

    model: Problem | OperatingPoint
    solution: Solution | Controller | UserFeedback | None
    offsets: Offsets
    z0: Any
    lumped: Any
    limits: Any
    rate_limits: Any
    controls: Any
    inflow: Any
    disturbances: Any
    setpoint: Any
    seed: Seed | None


class Runner:
    """It checks the scenario against the model once, and then runs it on any scheme."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self._scenario, self.request = scenario, request
        self.setup: PlantSetup | ProblemSetup
        if isinstance(scenario.model, OperatingPoint):
            self.setup = PlantSetup(steady_state_of(scenario.model), request)
        else:
            self.setup = ProblemSetup(scenario.model, request)
        setup = self.setup
        signature, grid, setpoint = setup.signature, setup.grid, scenario.setpoint
        offsets, m = scenario.offsets, len(signature.controls)
        self._limits = Limits.of(scenario.limits, scenario.rate_limits, m).around(offsets.controls)
        named = by_name("controls", scenario.controls, signature, "control", offsets.controls)
        self._controls = [named.get(name, ZERO) for name in signature.controls]
        self._new_loop()  # for its checks
        is_empty = setpoint is None or isinstance(setpoint, Mapping) and len(setpoint) == 0
        if not isinstance(scenario.solution, Controller) and not is_empty:
            refuse_other_kinds("setpoint", setpoint, signature, "sensor")
            raise ProblemError(
                "setpoint needs a Controller to follow it, such as that of "
                "gl.lqg(problem, dt, integral_action={sensor: weight})."
            )
        disturbances = by_name(
            "disturbances", scenario.disturbances, signature, "disturbance", offsets.disturbances
        )
        self.exogenous = ExogenousInputs(
            signature,
            self._continuous_controls(),
            disturbances,
            scenario.inflow,
            offsets.inflow,
            scenario.seed,
        )
        n = len(signature.components)
        self._profile = offsets.start_profile(scenario.z0, grid.cuts)
        refuse_other_kinds("lumped", scenario.lumped, signature, "lumped state")
        self._lumped = offsets.start_lumped(scenario.lumped, signature.lumped)
        self._cost = RunningCost(setup, _weights(scenario.model, scenario.solution, signature))
        least_rate = max(self.exogenous.cfl_rate, 1 / request.period)
        refuse_endless(least_rate, request.t_end, len(grid.x) * n)
        self.exogenous.draw(request.t_end, grid.crossing_time)
        #: The steps of the last run.
        self.steps = 0

    @property
    def runs_once(self) -> bool:
        """Whether a second run would only replay the controls of the first."""
        return isinstance(self._scenario.solution, UserFeedback)

    @property
    def needs_finite_volumes(self) -> bool:
        """Exponential steps need controls that are known a step ahead, and several runs."""
        limits_steps = self._limits.has_rates and self.request.period == np.inf
        return self._has_state_feedback or limits_steps or self.runs_once

    def on(self, cells: int) -> "Runner":
        """The same scenario on other cells."""
        with quietly():  # Its warnings have been given.
            return Runner(self._scenario, replace(self.request, cells=cells))

    def by_finite_volumes(self, scheme: Scheme) -> Run:
        loop = self._new_loop()
        law = loop or ContinuousLoop(self.request.feedback_scale, self._limits, scheme.feedthrough)
        start = scheme.start(self._profile, self._lumped)
        step = logged(f"Simulation by finite volumes on {len(self.setup.grid.x)} cells")
        with step as entry, blas_threads(0), np.errstate(all="ignore"):
            stepper = RungeKuttaStepper(scheme, law, self.exogenous, self._cost, start)
            record = Record(self.setup, stepper, loop, self.request)
            self.steps, entry.outcome = stepper.steps, f"{stepper.steps} steps to t = {stepper.t:g}"
            return record.run(self._title, f"finite volumes, {stepper.steps} steps")

    def by_exponential_steps(
        self, space: Space, limits: StepLimits, is_for_comparison: bool
    ) -> SpectralRun:
        """It raises `Breakdown` if the run ends early."""
        loop, setup = self._new_loop(), self.setup
        size = f"{len(space.widths)} elements of degree {space.degrees.max()}"
        step = logged(f"Simulation by a spectral model on {size}")
        with step as entry, blas_threads(0), np.errstate(all="ignore"):
            model: SpectralModel
            if isinstance(setup, PlantSetup):
                model = SpectralPlant(setup, space)
            else:
                model = SpectralProblem(setup, space)
            start = model.start(self._profile, self._lumped)
            stepper = ExponentialStepper(model, loop, self.exogenous, self._cost, start, limits)
            record = Record(self.setup, stepper, loop, self.request, is_for_comparison)
            if record.breakdown is not None:
                raise Breakdown(record.breakdown)
            self.steps, entry.outcome = stepper.steps, f"{stepper.steps} steps to t = {stepper.t:g}"
            run = record.run(self._title, f"spectral, {size}, {stepper.steps} steps")
        sources = Sources.joined(stepper.sources)
        return SpectralRun(run, model, self._profile, sources, stepper.step_error)

    @property
    def _has_state_feedback(self) -> bool:
        return self.request.design is not None and self.request.feedback_scale != 0

    def _continuous_controls(self) -> list[Signal]:
        """A sampled loop reads `controls` itself. With no feedback, the limits are known to act."""
        if self.request.period < np.inf:
            return [ZERO] * len(self._controls)
        if self._has_state_feedback or not self._limits.has_bounds:
            return self._controls
        return list(map(clipped, self._controls, self._limits.low, self._limits.high))

    def _new_loop(self) -> SampledLoop | None:
        """The sampled feedback at rest, with its noise yet to be drawn."""
        scenario, signature = self._scenario, self.setup.signature
        feedback, offsets = scenario.solution, scenario.offsets
        shared = self.request.feedback_scale, signature, self._controls, self._limits, scenario.seed
        if isinstance(feedback, UserFeedback):
            return RunningFunction(feedback, offsets, *shared)
        if isinstance(feedback, Controller):
            named = by_name("setpoint", scenario.setpoint, signature, "sensor", offsets.samples)
            return RunningController(feedback, named, *shared)
        return None

    @cached_property
    def _title(self) -> str:
        is_open = self._scenario.solution is None or self.request.feedback_scale == 0
        kind = ", nonlinear" if isinstance(self._scenario.model, OperatingPoint) else ""
        return ("Open loop" if is_open else "Closed loop") + kind


def _weights(
    model: Problem | OperatingPoint,
    solution: Solution | Controller | UserFeedback | None,
    signature: ModelSignature,
) -> System | None:
    """The system whose cost the run is charged; None for the default weights."""
    if isinstance(model, Problem):
        return system_of(model)
    if isinstance(solution, Solution):
        return design_of(solution).system
    if not isinstance(solution, Controller) or (record := design_record_of(solution)) is None:
        return None
    # A controller needs only the sensors and controls to fit, so its model may be of another kind.
    theirs = ModelSignature.of(record.system)
    is_alike = (theirs.shape, theirs.controls) == (signature.shape, signature.controls)
    return record.system if is_alike and set(theirs.targets) <= set(signature.targets) else None
