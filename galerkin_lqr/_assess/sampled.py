"""A sampled controller: its stability and margins on the PDE, and its cost on converged models."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError, warn
from .._base.threads import blas_threads
from .._base.tolerances import UNSETTLED_COST
from .._control.controller import Controller, design_record_of, law_of, wired
from .._control.lqg.refinement import best_cost
from .._control.sampled import evaluation
from .._control.sampled.discrete import refuse_long_delays
from .._control.sampled.margins import (
    SpeedScan,
    loop_margins,
    speed_step,
    stable_on_the_pde,
    stable_until,
    steps_to,
)
from .._control.sampled.model import GalerkinModel, SampledPlant
from .._control.sampled.small_gain import pde_loop
from .._control.state_space import StateSpaceController
from .._laplace.stability import roots, spectrum
from .._laplace.stability.loop import Stability
from .._laplace.stability.margins import Margins
from .._laplace.stability.sampled import SampledPdeLoop
from .._system.system import System
from .report import Findings, Performance

_MODEL_ERROR = 0.01  # the share of the speed margin by which the model and the PDE may differ
SPEED_HALVINGS = 7
_MOST_STATES = 800  # of a controller. So many take about ten seconds, and the work is their cube.


def checked_law(system: System, controller: Controller) -> StateSpaceController:
    law = wired(controller, system, "feedback").without_padding()
    if law.order > _MOST_STATES:
        raise ProblemError(
            f"feedback has {law.order} states, over the limit of {_MOST_STATES} that assess takes. "
            "Give a longer dt, so that a delay takes fewer states, or reduce the controller, as "
            "control.balred does. simulate takes it as it is."
        )
    refuse_long_delays(system.signals, law.dt)
    return law


def sampled_plant(system: System, controller: Controller) -> SampledPlant:
    """Its cost has the weight on the rates that the controller was designed with."""
    record = design_record_of(controller)
    if record is None or record.R_rate is None:
        return SampledPlant(system, controller.dt)
    sensors, controls = system.signals.sensor_names, tuple(port.name for port in system.controls)
    spread = np.eye(system.m)[:, law_of(controller).places_among(sensors, controls, "feedback")[1]]
    return SampledPlant(system, controller.dt, spread @ record.R_rate @ spread.T)


def findings(system: System, controller: Controller) -> Findings:
    law = checked_law(system, controller)
    loop = pde_loop(system, law)
    try:
        with blas_threads(0):
            verdict = loop.verdict
    except SolveError:
        if (found := _from_models_alone(system, controller, law)) is None:
            raise
        return found
    modelled = None
    if not verdict.cause:
        try:
            modelled = evaluation.evaluate(
                sampled_plant(system, controller), law, rms=verdict.stable
            )
        except SolveError:
            if verdict.stable:
                raise
    with blas_threads(0):
        margins = loop.margins()
        poles = _poles(loop, modelled)
    # The two methods share nothing, so a loop is stable only if neither is sure that it is not.
    if verdict.stable and modelled and not modelled.stable and modelled.certain:
        poles = modelled.poles()
        verdict = replace(verdict, unstable=max(int((poles.real >= 0).sum()), 1))
        margins = Margins((1.0, 1.0), 0.0, 0.0, margins.omega, margins.loci)

    performance = _performance(system, controller, law, modelled if verdict.stable else None)
    number = modelled.number if modelled and modelled.stable else None
    search = partial(speed_margin, system, law, number, speed_step(system, margins))
    return Findings(verdict, poles, margins, search, performance)


def _from_models_alone(
    system: System, controller: Controller, law: StateSpaceController
) -> Findings | None:
    """Where the PDE takes too much work: a verdict up to the finest model's band, as `lqg` gives.

    None unless the loop is stable on the models.
    """
    plant = sampled_plant(system, controller)
    modelled = evaluation.evaluate(plant, law, rms=True)
    if not all(loop.stable for loop in modelled.loops):
        return None
    level = plant[modelled.number]
    with blas_threads(0):
        margins, poles = loop_margins(modelled.loops[1]), modelled.poles()
    search = partial(_speed_margin_on, level, law, speed_step(system, margins))
    performance = _performance(system, controller, law, modelled)
    return Findings(Stability(0, checked_to=level.band), poles, margins, search, performance)


def _performance(
    system: System,
    controller: Controller,
    law: StateSpaceController,
    modelled: evaluation.LoopEvaluation | None,
) -> Performance:
    """`modelled` is None for an unstable loop."""
    unbounded = math.inf, math.inf, dict.fromkeys([*system.target_names, *law.controls], math.inf)
    costs = _costs(modelled) if modelled else unbounded
    references = partial(_reference_costs, system, controller, law)
    is_lqg = controller.cost is not None
    return Performance(controller.order, law.dt, is_lqg, *costs, references)


def _speed_margin_on(
    level: GalerkinModel, law: StateSpaceController, step: float, limits: tuple[float, float]
) -> tuple[float, float]:
    scan = SpeedScan(level, law)
    low, high = (scan.stable_until(steps_to(to, step), SPEED_HALVINGS)[0] for to in limits)
    return low, high


def speed_margin(
    system: System,
    law: StateSpaceController,
    number: int | None,
    step: float,
    limits: tuple[float, float],
) -> tuple[float, float]:
    """It is sought on the Galerkin model of this `number`, and confirmed on the PDE."""
    on_the_pde = partial(stable_on_the_pde, system, law)
    scan = None if number is None else SpeedScan(SampledPlant(system, law.dt)[number], law)

    def towards(limit: float) -> float:
        factors = steps_to(limit, step)
        if scan is not None:
            found = scan.stable_until(factors, SPEED_HALVINGS)[0]
            doubtful = [f for f in scan.doubtful if min(found, 1) < f < max(found, 1)]
            inside = [f for f in doubtful if abs(math.log(f / found)) > step]
            unstable = (f for f in sorted(inside, key=lambda f: abs(f - 1)) if not on_the_pde(f))
            if (first := next(unstable, None)) is not None:
                factors = [f for f in factors if abs(f - 1) < abs(first - 1)] + [first]
            elif on_the_pde(found ** (1 - _MODEL_ERROR)):
                return found
        return stable_until(on_the_pde, factors, SPEED_HALVINGS)[0]

    return towards(limits[0]), towards(limits[1])


def _costs(modelled: evaluation.LoopEvaluation) -> tuple[float, float, dict[str, float]]:
    if not modelled.stable:
        warn("The loop is stable on the PDE, but on no model that fits, so its cost is not known.")
        return math.nan, math.nan, dict.fromkeys(modelled.rms, math.nan)
    if modelled.error > UNSETTLED_COST:
        warn(f"The mean cost has not settled and it may be {modelled.error:.0%} off.")
    return modelled.cost, modelled.integral_cost, modelled.rms


def _poles(loop: SampledPdeLoop, modelled: evaluation.LoopEvaluation | None) -> Array:
    plant = loop.plant
    if loop.verdict.cause:
        # The loop keeps the plant's own, the more exactly the further they are beyond its reach.
        own = spectrum.poles(plant)
        own = own[own.real >= plant.edge]
        beyond = np.abs(own.imag) > loop.nyquist
        return own[beyond] if beyond.any() else own
    if modelled is None:  # It grows beyond floating point within a period, so nothing checks it.
        own = spectrum.poles(plant)
        return own[own.real >= plant.edge]
    poles = modelled.poles()
    decaying = poles[poles.real < plant.edge]
    if loop.verdict.stable:
        return roots.rightmost_first(decaying, plant.rate)
    growing = poles[poles.real >= plant.edge]
    found = loop.unstable_poles(growing)
    if len(found) < min(len(growing), loop.verdict.unstable):
        found = growing  # A mode that the controller does not see or reach is no zero of the loop.
    return roots.rightmost_first(np.append(found, decaying), plant.rate)


def _reference_costs(
    system: System, controller: Controller, law: StateSpaceController
) -> tuple[float | None, float | None]:
    """The cost with no control, and the best possible. Without disturbances both are 0."""
    open_loop = best = None
    if system.signals.sizes.size:
        with suppress(SolveError):
            plant = sampled_plant(system, controller)
            open_loop = evaluation.evaluate(plant, None).cost
            if system.signals.noise.all():
                best = best_cost(plant, law.held, law.weights)
    return open_loop, best
