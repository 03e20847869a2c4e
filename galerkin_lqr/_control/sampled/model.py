"""A plant as a sampled controller meets it, on a ladder of ever finer Galerkin models."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._base.log import LOG
from ..._base.threads import blas_threads
from ..._delta.loops import refuse_growing_loops
from ..._delta.weight import Delta, delta_weight
from ..._discretization.basis import DiscontinuousBasis
from ..._discretization.projection import Projection
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space
from ..._laplace.stability.aliases import AliasedPlant
from ..._system.sampling import Sampling
from ..._system.system import System
from ..._system.variants import disturbances_as_states, with_combined_sensors, with_speeds
from .discrete import DiscreteModel, refuse_long_delays
from .hold import mean_covariance, over_period, with_snapshots
from .mesh import band_of, coarsened, from_the_swings, ladder

EXPENSIVE_DOFS = 600  # unknowns, from which a level takes seconds
#: A loop counts as stable if it dies out within this many periods, crossings of the plant, or
#: correlation times. A slower mode cannot be told from an integrator that round-off has moved.
_PERIODS, _CROSSINGS, _CORRELATIONS = 2.0**24, 2.0**26, 2.0**8
_MOST_DOUBLINGS = 44  # More squarings would multiply round-off up to a per cent.


class GalerkinModel:
    """One Galerkin model, ``c' = A c + B u + noise`` with the readings ``C c + D u``.

    The unknowns are scaled to be comparable, and the disturbances are the last of them.
    """

    def __init__(self, plant: "SampledPlant", space: Space) -> None:
        self.plant, system = plant, plant.extended
        self.basis = DiscontinuousBasis(space, system.edges)
        self.projection = Projection(system, self.basis)
        self.scales = self.projection.norms()
        self._project(system, self.projection)
        self.dofs = len(self.A)
        # What a unit of the unknowns, or of the controls' cost, does to each reading.
        sizes = np.linalg.norm(np.hstack([self.C, self.D / np.sqrt(np.diag(system.R))]), axis=1)
        self._reading_units = np.where(sizes > 0, sizes, 1)
        self._at_speeds: dict[float, DiscreteModel] = {}
        #: The frequency up to which it reproduces every wave.
        self.band = band_of(system, space)

    def _project(self, system: System, projection: Projection | None = None) -> None:
        projection, scales = projection or Projection(system, self.basis), self.scales
        A, B = projection.explicit()
        self.A, self.B = scales[:, None] * A / scales, scales[:, None] * B
        reads = ~self.plant.ignored[:, None]
        self.C = reads * projection.rows(system.sensors) / scales
        self.D = reads * system.sensors.inputs

    def sensors_on(self, cells: list[int]) -> Array:
        """Whether each sensor reads any of these cells."""
        degrees = self.basis.space.degrees
        is_inside = np.isin(np.arange(len(degrees)), cells).repeat(degrees + 1)
        waves = self.C[:, : self.projection.distributed]
        return np.asarray(waves[:, np.tile(is_inside, self.plant.system.n)].any(axis=1))

    @cached_property
    def model(self) -> DiscreteModel:
        plant, n, m = self.plant, self.dofs, self.B.shape[1]
        weight = self.weight(self.projection, plant.delta)
        weight[n:, n:] += plant.system.R
        weight = np.pad(weight, (0, len(self.C)))
        with blas_threads(n), np.errstate(over="ignore", invalid="ignore"):
            F, noise_input, rate = self._dynamics()
            period = over_period(F, noise_input, weight, plant.dt, rate)
            step, noise = self._split_period() or (period.step, period.noise)
        if not all(np.isfinite(a).all() for a in (step, noise, period.weight)):
            raise SolveError(
                f"dt is {plant.dt:g}, too long: within one period the plant grows beyond what "
                "floating point can hold. Give a dt well under the time in which it doubles."
            )
        return self._discrete(step, noise, period.weight[: n + m, : n + m], period.floor)

    def at_speed(self, factor: float) -> DiscreteModel:
        """With every wave speed times `factor`. It serves for stability, and not for a cost."""
        if factor not in self._at_speeds:
            other = copy(self)
            other._project(disturbances_as_states(with_speeds(self.plant.system, factor)))
            split = other._split_period()
            step = split[0] if split else expm(other._dynamics()[0] * self.plant.dt)
            noise, weight = (np.zeros((k, k)) for k in (len(step), sum(self.B.shape)))
            moved = self._discrete(step, noise, weight, 0.0)
            self._at_speeds[factor] = replace(self.model, A=moved.A, B=moved.B)
        return self._at_speeds[factor]

    def _split_period(self) -> tuple[Array, Array] | None:
        """If some delay is no whole number of periods: the step and the noise, with its splits."""
        splits = self.plant.sampling.splits
        if not (inside := np.flatnonzero(splits < 1)).size:
            return None
        F, noise_input, rate = self._dynamics()
        means = sum(self.B.shape) + inside
        return with_snapshots(F, noise_input, self.plant.dt, rate, means, splits[inside])

    def _discrete(self, step: Array, noise: Array, weight: Array, floor: float) -> DiscreteModel:
        """From the step and the noise of c, u, the readings' means and any parts of those."""
        plant, (n, m) = self.plant, self.B.shape
        kept, disturbances = np.r_[:n, n + m : len(step)], plant.extended.k - plant.system.k
        A, B, noise = step[kept, :n], step[kept, n : n + m], noise[np.ix_(kept, kept)]
        model = DiscreteModel(A, B, noise, weight, floor, plant.dt, plant.doublings, disturbances)
        if plant.sampling.register_lengths.any():
            model = model.delayed(plant.sampling, self._reading_units)
        model.noise[model.size :, model.size :] += np.diag(plant.sampling.noise**2)
        if plant.R_rate is not None:
            units = np.diag(plant.system.R + plant.R_rate / plant.dt**2) ** -0.5
            model = model.weighing_rates(plant.R_rate, units)
        return model

    def weight(self, projection: Projection, delta: Delta) -> Array:
        """The matrix in ``(c, u)`` of the running cost, less R, of a projection in our basis."""
        scales = np.append(self.scales, np.ones(self.B.shape[1]))
        return running_weight(projection, delta) / np.outer(scales, scales)

    def mean_covariance(self, start: Array) -> Array:
        """That of ``(c, u)`` over a period, from theirs at its start."""
        F, noise_input, rate = self._dynamics()
        own = slice(len(start))
        return mean_covariance(F[own, own], noise_input[own], start, self.plant.dt, rate)

    def _dynamics(self) -> tuple[Array, Array, float]:
        """F, the noise input, and the fastest rate, for c, u and the readings' means."""
        (p, n), m, signals = self.C.shape, self.B.shape[1], self.plant.system.signals
        F = np.zeros((n + m + p,) * 2)
        F[:n, : n + m] = np.hstack([self.A, self.B])
        F[n + m :, : n + m] = self.plant.sampling.accumulation_rates(np.hstack([self.C, self.D]))
        strengths = signals.shaping_filter()[1]
        own = slice(n - len(strengths), n)
        rate = math.sqrt(np.linalg.norm(self.A, 1) * np.linalg.norm(self.A, np.inf))
        return F, np.eye(len(F))[:, own] * strengths * self.scales[own], rate


class SampledPlant:
    """A system with its disturbances and sensors, and a period. Levels are built when asked for.

    `R_rate` weighs the controls' change in a period over dt. Raises `SolveError` if short waves or
    a standing part do not decay by themselves, since no sampled loop is stable then.
    """

    def __init__(self, system: System, dt: float, R_rate: Array | None = None) -> None:
        self.system, self.dt, self.R_rate = system, dt, R_rate
        refuse_long_delays(system.signals, dt)
        self.sampling = Sampling(dt, system.signals.noise, system.signals.delays)
        self.extended = disturbances_as_states(system)
        refuse_lasting_short_waves(self.extended)
        self.delta = open_loop_delta(self.extended)
        #: Takes a line on the work in hand, for a progress bar.
        self.report: Callable[[str], None] = LOG.debug
        #: Whether each sensor reads nothing in the models.
        self.ignored = np.zeros(len(system.sensors), bool)
        self._ladder = from_the_swings(ladder(self.extended), system)
        self._levels: dict[int, GalerkinModel] = {}
        self._on_the_pde: AliasedPlant | None = None
        slowest = _CORRELATIONS * system.signals.times.max(initial=0)
        periods = max(_PERIODS, max(_CROSSINGS * system.crossing_time, slowest) / dt)
        self.doublings = min(math.ceil(math.log2(periods)), _MOST_DOUBLINGS)

    def __len__(self) -> int:
        return len(self._ladder)

    def __getitem__(self, number: int) -> GalerkinModel:
        if number not in self._levels:
            self._levels[number] = GalerkinModel(self, self._ladder[number])
        return self._levels[number]

    @property
    def dead_periods(self) -> float:
        """The periods that a wave takes to cross the plant and to show in the latest sample."""
        return float(self.system.crossing_time + self.sampling.delays.max(initial=0)) / self.dt

    def band(self, number: int) -> float:
        """That of a level, without building it."""
        return band_of(self.extended, self._ladder[number])

    @property
    def on_the_pde(self) -> AliasedPlant:
        """A design checks several controllers, and they share what is known of the PDE."""
        if self._on_the_pde is None:
            self._on_the_pde = AliasedPlant(self.system, self.dt)
        return self._on_the_pde

    def combining(self, weights: Array, names: tuple[str, ...]) -> "SampledPlant":
        """With the sensors ``weights @ ours``, which must have independent noises."""
        other, noise = copy(self), np.linalg.norm(weights * self.sampling.noise, axis=1)
        other.system, other.extended = (
            with_combined_sensors(system, weights, names, noise)
            for system in (self.system, self.extended)
        )
        other.sampling = Sampling(self.dt, noise, other.system.signals.delays)
        other.ignored, other._levels = np.zeros(len(names), bool), {}
        other._on_the_pde = None
        return other

    def ignoring(self, cells: list[int], first: int) -> "SampledPlant":
        """From the level `first` on, these cells have a low degree, and their sensors read nothing.

        A design on it gives those sensors no gain, so it cannot lean on what the cells get wrong.
        """
        other, later = copy(self), self._ladder[first:]
        other._ladder = self._ladder[:first] + [coarsened(space, cells) for space in later]
        other._levels = {number: own for number, own in self._levels.items() if number < first}
        other.ignored = self[first].sensors_on(cells)
        return other

    @cached_property
    def target_costs(self) -> list[tuple[System, Delta]]:
        """For each target, the plant whose cost is its square, and the delta of that."""
        systems = [weighing_target(self.extended, j) for j in range(len(self.system.targets))]
        return [(system, open_loop_delta(system)) for system in systems]


def refuse_lasting_short_waves(system: System) -> None:
    try:
        refuse_growing_loops(_unactuated(system))
    except SolveError:
        raise SolveError(
            "No sampled controller can stabilize this plant: its short waves do not decay on their "
            "way round the reflections, so infinitely many modes do not, and a control that is "
            "held for a period cannot follow them, however short dt is. The plant needs damping of "
            "its own: lower the reflection, or give the model the losses that it leaves out."
        ) from None


def open_loop_delta(system: System) -> Delta:
    """A sampled controller does not feed short waves back, so they cost what they would without it.

    This delta has no taps, so the terms in u are left to `running_weight`.
    """
    return delta_weight(_unactuated(system))


def running_weight(model: Projection, delta: Delta) -> Array:
    """The matrix of the running cost in the unknowns and the controls, ``(c, u)``, without R."""
    Q, L = model.weights(delta)
    direct = np.zeros((model.system.m,) * 2)
    for readings, weight in delta.squares(model.system):
        L = L + (readings.leaving @ model.leaving).T @ weight @ readings.inputs
        direct += readings.inputs.T @ weight @ readings.inputs
    return np.block([[Q, L], [L.T, direct]])


def weighing_target(system: System, j: int) -> System:
    """The same plant, whose running cost on the states is the square of one target."""
    Q_targets = np.zeros(system.Q_targets.shape)
    Q_targets[j, j] = 1
    nothing = Piecewise.constant(system.edges, np.zeros((system.n, system.n)))
    return replace(system, Q=nothing, Q_kernel=None, Q_targets=Q_targets)


def _unactuated(system: System) -> System:
    entering, targets = (replace(r, inputs=0 * r.inputs) for r in (system.entering, system.targets))
    return replace(system, entering=entering, targets=targets)
