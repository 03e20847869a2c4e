"""Characteristic families: the waves of one speed on one segment, parametrized by time to exit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._delta.loops import stops
from ..._delta.marching import DEGREE, Step, linear_step, march
from ..._functions.fitting import fit
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space
from ..._system.system import System

_NEWTON_STEPS = 8  # from a table that is good to a few digits already
_ON_TIME = 1e-13  # of the time for the whole length: the accuracy of the clock's fit


@dataclass(frozen=True, eq=False)
class CharacteristicFamily:
    system: System
    segment: int
    waves: Array
    #: ``∫ dx / |v|`` from 0, for each wave of the system.
    clocks: Piecewise
    _transitions: dict[float, Piecewise] = field(default_factory=dict)

    @cached_property
    def channels(self) -> Array:
        return self.segment * self.system.n + self.waves

    @cached_property
    def sign(self) -> int:
        return int(self.system.layout.signs[self.waves[0]])

    @cached_property
    def duration(self) -> float:
        return float(self._table[0][-1])

    def speed(self, x: Array) -> Array:
        """|v| inside the segment."""
        return np.abs(self.system.speed(x)[..., self.waves[0]])

    def time(self, x: Array) -> Array:
        """The time from x to the exit. Beyond the segment it is over `duration`, or negative."""
        return self.sign * (self._at_exit - self._clock(x))

    def place(self, time: Array) -> Array:
        """The inverse of `time`."""
        times, places = self._table
        x = np.interp(time, times, places)
        for _ in range(_NEWTON_STEPS if self.system.speed.space.degrees.any() else 0):
            early = self.time(x) - time
            if np.abs(early).max() <= _ON_TIME * self.system.crossing_time:
                break
            x = np.clip(x + self.sign * early * self.speed(x), places.min(), places.max())
        return x

    def cuts(self, f: Piecewise) -> Array:
        """The times between which both f and `place` are smooth."""
        return self.time(np.append(f.space.edges, self.clocks.space.edges))

    def transition(self, time: float) -> Piecewise:
        """Φ(x)ᵀ, where Φ takes the scaled waves from x to the place that is `time` from the exit.

        It solves ``v dΦᵀ/dx = −Eᵀ Φᵀ``, with the family's own block of E.
        """
        if time not in self._transitions:
            self._transitions[time] = self.marched(self._step, time, np.eye(len(self.waves)))
        return self._transitions[time]

    def marched(self, step: Step, time: float, start: Array) -> Piecewise:
        """An ODE's solution against the flow, from the place that is `time` from the exit."""
        here = self.place(np.array([time]))
        way = np.append(here, self._stops[self.sign * (here - self._stops) > 0])
        lefts, rights, values = zip(*march(step, way, start)[0][:: -self.sign], strict=True)
        space = Space.uniform(np.array([lefts[0], *rights]), DEGREE)
        return Piecewise.interpolate(space, lambda _: np.concatenate(values))

    def _step(self, x: Array, width: float, start: Array) -> Array:
        scales = self.system.scales[self.waves]
        E = scales[:, None] * self.system.E(x)[:, self.waves[:, None], self.waves] / scales
        return linear_step(width * E.mT / self.speed(x)[:, None, None], start)

    @cached_property
    def _stops(self) -> Array:
        """The edges of the coefficients' pieces, from the exit to the entry."""
        return stops(self.system, self.segment)[:: -self.sign]

    @cached_property
    def _clock(self) -> Piecewise:
        return self.clocks[self.waves[0]]

    @cached_property
    def _at_exit(self) -> float:
        return float(self._clock(self._stops[:1])[0])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Rising times, and their places."""
        x = self.clocks.space.nodes()[0]
        inner = x[self.system.layout.segment_of(x) == self.segment][:: -self.sign]
        places = np.concatenate([self._stops[:1], inner, self._stops[-1:]])
        return self.time(places), places


def families_of(system: System) -> list[CharacteristicFamily]:
    """In the order of their first channels. Waves that stand are in none."""
    standing = system.layout.standing

    def slowness(x: Array) -> Array:
        return 1 / np.where(standing, np.inf, np.abs(system.speed(x)))

    space = system.speed.space
    if space.degrees.any():
        clocks = fit(slowness, space.edges).function.antiderivative()
    else:
        clocks = Piecewise.interpolate(space, slowness).antiderivative()
    families = []
    for segment in range(system.segments):
        leaders = system.same_speed[segment].argmax(axis=1)
        for leader in np.unique(leaders[~standing]):
            families.append(
                CharacteristicFamily(system, segment, np.flatnonzero(leaders == leader), clocks)
            )
    return families
