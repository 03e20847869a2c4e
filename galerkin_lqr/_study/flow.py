"""What the direct solver needs along the flow: the time to the outlet, and the delta weight p.

Both come from a general-purpose integrator, so that they check those of `solve`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp

from .._base.arrays import Array
from .._base.errors import SolveError
from .._system.system import System

_RTOL, _ATOL = 1e-12, 1e-14  # well below the 1e-9 that the extrapolated lattices reach
_SCOUTING = 1e9  # a first pass this much looser finds an overflow in a tenth of the time
_SAME_POINT = 1e-12  # of a length: round-off, and so how far inside a jump a coefficient is read
_MAX_GROWTH = 1e60  # p grows like its square, and the lattice must still be able to square p
_TABLE_POINTS = 2001  # a first guess this close needs only two Newton steps


def rule(cuts: Array, points: int) -> tuple[Array, Array]:
    """Gauss points and weights, with `points` of them between each two cuts."""
    nodes, weights = leggauss(points)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


class Flow:
    """Solves one ODE from the outlet upstream, for n times to the outlet and n×n costs to go."""

    def __init__(self, system: System) -> None:
        self.system, n = system, system.n
        self.pattern = system.same_speed[0]
        typical_costs = np.outer(system.scales, system.scales).ravel() * system.length
        self._typical = np.append(system.travel_times.sum(axis=0), typical_costs)
        self._solutions: list[Callable[[Array], Array]] = []
        state = np.zeros(n + n * n)
        for start, end in zip(system.edges[-2::-1], system.edges[:0:-1], strict=True):
            run = self._upstream(start, end, state)
            self._solutions.insert(0, run.sol)
            state = run.y[:, -1]
        self.times = state[:n]

    def density(self, x: Array) -> Array:
        """``z dx = y · density · dτ``"""
        speed = self.system.speed(x)
        return speed**0 if self.system.conservative else speed

    def time_left(self, x: Array) -> Array:
        return self._state(x)[:, : self.system.n]

    def p(self, x: Array) -> Array:
        n = self.system.n
        return self._p(x, self._state(x)[:, n:].reshape(-1, n, n))

    def positions(self, i: int, times: Array) -> Array:
        """Where component i has these times left: the inverse of `time_left`."""
        length = self.system.length
        table = np.union1d(self.system.edges, np.linspace(0, length, _TABLE_POINTS))
        table = table[np.append(True, np.diff(table) > _SAME_POINT * length)][::-1]
        x = np.interp(times, self.time_left(table)[:, i], table)
        for _ in range(2):
            newton_step = (self.time_left(x)[:, i] - times) * self.system.speed(x)[:, i]
            x = (x + newton_step).clip(0, length)
        return x

    def _upstream(self, start: float, end: float, state: Array) -> Any:
        """Integrate over one segment, from `state` at its end."""
        inset = _SAME_POINT * (end - start)

        def slopes(x: float, state: Array) -> Array:
            return self._slopes(np.clip([x], start + inset, end - inset), state)

        def headroom(_: float, state: Array) -> float:
            return _MAX_GROWTH**2 - np.abs(state / self._typical).max()

        headroom.terminal = True  # type: ignore[attr-defined]
        for looseness in (_SCOUTING, 1):
            run = solve_ivp(
                slopes, (end, start), state, "DOP853", dense_output=True, events=headroom,
                rtol=looseness * _RTOL, atol=looseness * _ATOL * self._typical,
            )  # fmt: skip
            if run.t_events[0].size:
                raise SolveError(
                    f"The coupling makes deviations grow by more than {_MAX_GROWTH:g} between "
                    f"x = {run.t[-1]:.3g} and the outlet, which is beyond floating point. Check "
                    "the sign and the units of coupling and speed."
                )
        if run.status != 0:
            raise SolveError(
                f"The direct solver could not follow speed, coupling and Q past x = {run.t[-1]:.6g}"
                f" ({run.message}) Use a fine Legendre solve as the reference."
            )
        return run

    def _p(self, x: Array, cost: Array) -> Array:
        """From the cost to go per y² and unit of τ."""
        v = self.system.speed(x)[..., None]
        return cost * v if self.system.conservative else cost / v

    def _slopes(self, x: Array, state: Array) -> Array:
        system = self.system
        v, n = system.speed(x)[0], system.n
        pE = self._p(x, state[n:].reshape(1, n, n))[0] @ system.coupling(x)[0]
        source = (system.Q(x)[0] + pE + pE.T) * self.pattern
        if system.conservative:
            source = source / v[:, None] ** 2
        return -np.append(1 / v, source)

    def _state(self, x: Array) -> Array:
        segment = self.system.layout.segment_of(x)
        values = np.empty((len(x), self.system.n * (self.system.n + 1)))
        for k in np.unique(segment):
            values[segment == k] = self._solutions[k](x[segment == k]).T
        return values
