"""The error of a Legendre gain, estimated from solves at rising degrees.

The error falls like ``(degree + 1)^−rate``, so the distance between two levels can be well below
the error of either. Three levels give the rate too, and with it the sum of all later changes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from .._delta.weight import Delta
from .._functions.piecewise import Piecewise, side_by_side
from .._functions.space import Space
from .._solution.design import Design
from .._system.system import System

ERROR_FLOOR = 1e-12  # No smaller error is ever claimed.
# The band limit of a Legendre model holds most gains to the rate 2.5, so a little less is believed.
_RATES = np.linspace(0.1, 2.25, 108)
# Fast convergence at low degrees may hide a slow tail, so there even less is.
_LOW_DEGREE, _RATE_AT_LOW_DEGREE = 36, 1.75
_RATE_OF_A_TRACE = 1.5  # A point or boundary control sees the kinks that the kernel's jumps leave.
_RATE_WITH_A_LAYER = 0.25  # all that is believed while a layer is out of sight
#: A part of the gain is such a layer if a level leaves more than the first share of it unresolved,
#: and if it is above the second, which is the noise of a difference of squares.
_STALLED, _RESOLVED = 0.8, 1e-6
_SAFETY = 1.5
_CANCELLED = 1e-10  # of the taps, which are themselves good to about this
#: How the errors of two levels combine into their change: ``change^q = coarse^q − fine^q``.
#: Errors of one shape have q = 1, and give parallel changes. Tails of one series have q = 2, and
#: give orthogonal ones. These are cosines between successive changes, and the q of each.
_COSINES, _POWERS = (-0.3, 0, 1), (4, 2, 1)
_CAUTIOUS_POWER = 1.5  # the most that is relied on in summing the changes still to come
_SMOOTH_PROFILES, _SMOOTH_DEGREE = 3, 16  # cosines in each wave, and the degree that holds them
#: Polynomials of degree d resolve a layer of about 1 / d² of their segment. One that is this many
#: times thinner leaves next to no trace in them.
_OUT_OF_SIGHT = 4


@dataclass(frozen=True, eq=False)
class RefinementLevel:
    """A design, and how good it seems beside the coarser ones. An unknown error is infinite."""

    design: Design
    degree: int
    #: The gain's relative L² error, and the rate at which it falls.
    error: float
    rate: float
    #: The relative error of the controls for smooth profiles.
    control_error: float


@dataclass(eq=False)
class History:
    """The last three degrees, with their gains and their controls for smooth profiles."""

    delta: Delta
    degrees: list[int] = field(default_factory=list)
    gains: list[tuple[Piecewise, Piecewise]] = field(default_factory=list)
    controls: list[Array] = field(default_factory=list)
    unresolved: float = math.inf

    def add(self, degree: int, design: Design) -> RefinementLevel:
        """Take in a finer design."""
        self.degrees = [*self.degrees[-2:], degree]
        self.gains = [*self.gains[-2:], _gains(design, self.delta)]
        self.controls = [*self.controls[-2:], _smooth_controls(design)]
        before, self.unresolved = self.unresolved, unresolved_share(design, self.delta)
        fastest = _RATE_AT_LOW_DEGREE if degree < _LOW_DEGREE else _RATES[-1]
        if design.system.H.any() and not self.delta.local.is_zero():
            fastest = _RATE_OF_A_TRACE
        stays_unresolved = self.unresolved > max(_STALLED * before, _RESOLVED)
        if stays_unresolved or feedback_outruns_mesh(design, degree):
            fastest = _RATE_WITH_A_LAYER
        error, rate = max(
            _estimate(self.degrees, gains, fastest) for gains in zip(*self.gains, strict=True)
        )
        if not self.gains[-1][0].is_zero():
            error = math.hypot(error, _SAFETY * _layer_error(design, self.delta, degree))
        return RefinementLevel(design, degree, error, rate, _settling(self.controls))


def _estimate(
    degrees: Sequence[int], gains: Sequence[Piecewise], fastest: float
) -> tuple[float, float]:
    """The last gain's relative error, and the rate."""
    if len(gains) > 1 and gains[-1].is_zero() and gains[-2].is_zero():
        return ERROR_FLOOR, _RATES[-1]
    if len(gains) < 3:
        return math.inf, _RATES[-1]
    size = max(gain.norm() for gain in gains[1:])
    first, last, both = ((gains[i] - gains[j]).norm() / size for i, j in ((1, 0), (2, 1), (2, 0)))
    if last < ERROR_FLOOR or first == 0:
        return max(last, ERROR_FLOOR), _RATES[-1]
    cosine = (both**2 - first**2 - last**2) / (2 * first * last)
    power = float(np.interp(cosine, _COSINES, _POWERS))
    # The rate at which errors would give the two changes the ratio that they have.
    coarse, middle, fine = ((degree + 1.0) ** (-power * _RATES) for degree in degrees)
    rate = float(np.interp((first / last) ** power, (coarse - middle) / (middle - fine), _RATES))
    power, rate = min(power, _CAUTIOUS_POWER), min(rate, fastest)
    fall = ((degrees[2] + 1) / (degrees[1] + 1)) ** (power * rate)
    still_to_come = last / (fall - 1) ** (1 / power)
    return max(_SAFETY * still_to_come, ERROR_FLOOR), rate


def _gains(design: Design, delta: Delta) -> tuple[Piecewise, Piecewise]:
    """The gain in the user's units, and in those of the cost with the lumped gain beside it.

    In the user's units alone, one component could hide the error of another.
    """
    system, feedback = design.system, design.feedback
    root = math.sqrt(system.length)
    lumped = feedback.lumped / system.lumped_scales / root
    # Where taps are the whole feedback, the rest is what their terms leave in cancelling.
    noise = _CANCELLED * np.linalg.norm(feedback.leaving / np.tile(system.scales, system.segments))
    is_noise = feedback.density.scaled(1 / system.scales).norm() * root <= noise
    significant = float(not is_noise and not _is_round_off(design, delta))
    lumped = lumped * (np.linalg.norm(lumped) * system.length > noise)
    scaled = feedback.density.scaled(significant / _units(system))
    if system.k:
        scaled = side_by_side(scaled, Piecewise.constant(system.edges, lumped))
    return design.gain.scaled(significant), scaled


def _layer_error(design: Design, delta: Delta, degree: int) -> float:
    unseen, gain = unseen_error(design, delta, degree), design.feedback.density
    return max(
        float(np.linalg.norm(unseen / units)) / gain.scaled(1 / units).norm()
        for units in (np.ones(1), _units(design.system))
    )


def _units(system: System) -> Array:
    """For each wave, the root of its weight."""
    weights = system.weighted.max(axis=0)
    return np.sqrt(weights) if weights.all() else system.scales


def _is_round_off(design: Design, delta: Delta) -> bool:
    """Whether the gain is only the round-off of the terms that it is made from."""
    system, cost = design.system, design.cost
    points = np.abs(system.entry_speeds[:, None] * system.H).reshape(-1, system.n, system.m)
    pushes = np.linalg.norm(system.G.coefficients, axis=0) + points.max(axis=0) / system.length**0.5
    terms = pushes.T @ np.linalg.norm(cost.regular.coefficients, axis=(2, 3))
    terms += np.abs(system.rates.inputs).T @ np.linalg.norm(cost.mixed.coefficients, axis=0)
    size = np.linalg.norm(np.abs(np.linalg.inv(delta.R)) @ terms)
    return bool(design.feedback.density.norm() <= ERROR_FLOOR * size)


def _smooth_controls(design: Design) -> Array:
    """The controls for a few cosines in each wave, and for each lumped state, in units of cost."""
    system, space = design.system, Space.uniform(design.system.edges, _SMOOTH_DEGREE)
    numbers = np.pi / system.length * np.arange(_SMOOTH_PROFILES)
    cosines = Piecewise.interpolate(space, lambda x: np.cos(np.outer(x, numbers))).coefficients
    rows = design.feedback.matrix(system.layout, space)[:, : system.n * space.size]
    on_waves = rows.reshape(system.m, system.n, space.size) @ cosines / system.scales[:, None]
    on_lumped = design.feedback.lumped * math.sqrt(system.length) / system.lumped_scales
    return np.linalg.cholesky(system.R).T @ np.hstack([on_waves.reshape(system.m, -1), on_lumped])


def _settling(controls: Sequence[Array]) -> float:
    """Their error is at most the last change, if that is no fluke: they converge at order 2."""
    if len(controls) < 3:
        return math.inf
    first, last = np.linalg.norm(np.diff(controls, axis=0), axis=(1, 2))
    return max(float(max(last, first / 4) / (np.linalg.norm(controls[-1]) or 1.0)), ERROR_FLOOR)


def feedback_outruns_mesh(design: Design, degree: int) -> bool:
    """Whether the feedback acts faster than the mesh can follow, as under cheap control."""
    return _feedback_rate(design) * design.system.travel_times.max() > _OUT_OF_SIGHT * degree**2


def unresolved_share(design: Design, delta: Delta) -> float:
    """The share of the gain's exact part that is finer than the mesh, as a narrow patch is."""
    exact = _exact_part(design, delta)
    if exact.is_zero():
        return 0.0
    resolved = np.linalg.norm(exact.moments(design.cost.regular.space)) / exact.norm()
    return float(np.sqrt(max(1 - resolved**2, 0)))


def unseen_error(design: Design, delta: Delta, degree: int) -> Array:
    """The L² error that unresolved layers leave in the gain on each wave, with shape (m, n).

    A slow wave, a stiff reaction or a fast lumped state gives the gain a layer at a channel's
    exit, of thickness speed / rate. Polynomials that cannot follow it keep their outer value up to
    the exit, and so miss the condition that ties them to the channels downstream. That miss is the
    layer's height.
    """
    system, layout = design.system, design.system.layout
    rates = np.maximum(
        system.coupling_rates, np.abs(np.linalg.eigvals(system.rates.lumped)).max(initial=0)
    )
    thin = (rates[:, None] * system.travel_times > degree**2).ravel()
    if not thin.any():
        return np.zeros((system.m, system.n))
    projected = design.feedback.density - _exact_part(design, delta)
    at_entry, at_exit = np.transpose(
        [layout.ends(projected[j]) for j in range(system.m)], (1, 0, 2)
    )
    exit_speeds = np.abs(layout.ends(system.speed)[1])
    passed_back = (at_entry * system.entry_speeds) @ (system.Gamma - system.H @ delta.taps)
    heights = at_exit[:, thin] - passed_back[:, thin] / exit_speeds[thin]
    thickness = exit_speeds[thin] / rates.repeat(system.n)[thin]
    squares = np.zeros((system.m, layout.channels))
    squares[:, thin] = heights**2 * thickness / 2
    return np.sqrt(squares.reshape(system.m, -1, system.n).sum(axis=1))


def _exact_part(design: Design, delta: Delta) -> Piecewise:
    """The part of the gain that comes from p. It is never projected, and so has its layers."""
    return delta.cross(design.system).combined(np.linalg.inv(delta.R)).density


def _feedback_rate(design: Design) -> float:
    gain, system = design.feedback.density, design.system
    loop = np.einsum("aji,aik->jk", gain.coefficients, system.G.moments(gain.space), optimize=True)
    loop += design.feedback.lumped @ system.rates.inputs
    return float(np.abs(np.linalg.eigvals(loop)).max())
