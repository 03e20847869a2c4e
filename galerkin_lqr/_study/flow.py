"""What the direct solver needs along the flow: the time to the next junction, and the delta weight.

Both come from a general-purpose integrator, so that they check those of `solve`.

The state is y: z, or the flux ``|v| z`` in conservative form. A *stretch* lies between two
junctions, which are the ends and the edges where y is not simply continuous. A *run* is one
component on one stretch, and has the number ``stretch * n + component``.
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp

from .._base.arrays import Array
from .._base.errors import SolveError
from .._functions.space import cell_of
from .junctions import JunctionLayout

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
    """Solves one ODE against the flow for each stretch and direction.

    Its state is a stack of n×n matrices: the times to the exit on the diagonal, the transition Φ
    of a short wave to the exit, and the cost on the way.
    """

    def __init__(self, stretches: JunctionLayout) -> None:
        self.stretches, self.system = stretches, stretches.system
        system, n = self.system, self.system.n
        scales, times = stretches.scales, stretches.times.max(axis=0)
        typical = np.outer(times, np.ones(n)), scales / scales[:, None], np.outer(scales, scales)
        self._typical = np.ravel(typical)
        #: For each segment, a solution for each direction.
        self._solutions: list[list[Any]] = [[] for _ in range(system.segments)]
        at_entries = np.zeros((len(stretches.times), 3, n, n))
        for k, segments in enumerate(stretches.segments):
            for sign in set(system.layout.signs):
                at_entries[k] += self._across(segments, int(sign))
        self.times = np.einsum("kii->ki", at_entries[:, 0])
        self.junctions = stretches.optimum(at_entries[:, 1], at_entries[:, 2])

    def density(self, x: Array) -> Array:
        """``z dx = y · density · dτ``"""
        speed = np.abs(self.system.speed(x))
        return speed**0 if self.system.conservative else speed

    def time_left(self, x: Array) -> Array:
        return np.einsum("xii->xi", self._state(x)[:, 0])

    def p(self, x: Array) -> Array:
        _, transition, cost = self._state(x).swapaxes(0, 1)
        at_exit = self.junctions.at_exits[cell_of(self.stretches.cuts, x)]
        cost = cost + transition.mT @ at_exit @ transition
        v = np.abs(self.system.speed(x))[..., None]
        return cost * v if self.system.conservative else cost / v

    def positions(self, run: int, times: Array) -> Array:
        """Where that run has these times left: the inverse of `time_left`."""
        system, (k, i) = self.system, divmod(run, self.system.n)
        start, end = self.stretches.cuts[k : k + 2]
        inside = np.nextafter(end, start)
        table = np.union1d(system.edges, np.linspace(start, end, _TABLE_POINTS)).clip(start, inside)
        table = table[np.append(True, np.diff(table) > _SAME_POINT * system.length)]
        table = table[:: -int(system.layout.signs[i])]
        x = np.interp(times, self.time_left(table)[:, i], table)
        for _ in range(2):
            newton_step = (self.time_left(x)[:, i] - times) * system.speed(x)[:, i]
            x = (x + newton_step).clip(start, inside)
        return x

    def _across(self, segments: range, sign: int) -> Array:
        """Integrate the components of one direction over a stretch, and give the last state."""
        own = np.diag(self.system.layout.signs == sign)
        state = np.ravel([0 * own, own, 0 * own]).astype(float)
        for segment in segments[::-sign]:
            solution = self._upstream(segment, sign, state)
            self._solutions[segment].append(solution.sol)
            state = solution.y[:, -1]
        return state.reshape(3, *own.shape)

    def _upstream(self, segment: int, sign: int, state: Array) -> Any:
        """Integrate over one segment, from `state` at its exit."""
        start, end = self.system.edges[segment : segment + 2]
        inset, own = _SAME_POINT * (end - start), self.system.layout.signs == sign
        pattern = self.system.same_speed[segment] & own

        def slopes(x: float, state: Array) -> Array:
            return self._slopes(np.clip([x], start + inset, end - inset), state, pattern)

        def headroom(_: float, state: Array) -> float:
            return _MAX_GROWTH**2 - np.abs(state / self._typical).max()

        headroom.terminal = True  # type: ignore[attr-defined]
        for looseness in (_SCOUTING, 1):
            run = solve_ivp(
                slopes, (start, end)[::-sign], state, "DOP853", dense_output=True, events=headroom,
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

    def _slopes(self, x: Array, state: Array, pattern: Array) -> Array:
        system = self.system
        v, E = system.speed(x)[0][:, None], system.coupling(x)[0] * pattern
        _, transition, cost = state.reshape(3, *E.shape)
        running = system.Q(x)[0] * pattern * (1 / np.abs(v) if system.conservative else np.abs(v))
        rates = np.eye(len(E)) * pattern, transition @ E, running + cost @ E + E.T @ cost
        return -np.ravel(rates / v)

    def _state(self, x: Array) -> Array:
        segment, n = self.system.layout.segment_of(x), self.system.n
        values = np.empty((len(x), 3 * n * n))
        for k in np.unique(segment):
            values[segment == k] = sum(part(x[segment == k]).T for part in self._solutions[k])
        return values.reshape(-1, 3, n, n)
