"""The direct solver's junctions: where they are, and the optimum for short waves across them.

flow.py explains y, stretches and runs.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError
from .._system.readings import CANCELLED
from .._system.system import System

_MOST_ITERATIONS, _SETTLED = 20_000, 1e-14  # A reflection of 0.999 needs nearly all of them.
_TIED = 1e-8  # the share of the cost that ties two runs together, beyond which it is no round-off


@dataclass(frozen=True, eq=False)
class ShortWaveOptimum:
    """With ``u = −taps @ leaving``, what enters the runs is ``passes @ leaving``."""

    at_exits: Array  # the cost to go per y² and unit of time, as an n×n matrix for each stretch
    R: Array  # with the cost of the short waves that the controls make
    taps: Array
    passes: Array


class JunctionLayout:
    """``entering = Gamma @ leaving + H @ u``, for y at the ends of the runs."""

    def __init__(self, system: System) -> None:
        self.system, layout, n = system, system.layout, system.n
        y_in, y_out = (np.abs(v) ** system.conservative for v in layout.ends(system.speed))
        Gamma, H = y_in[:, None] * system.Gamma / y_out, y_in[:, None] * system.H
        edges = _junction_edges(system, Gamma, H)
        self.cuts, self.segments = system.edges[edges], [range(*own) for own in pairwise(edges)]
        self.times = np.add.reduceat(system.travel_times, edges[:-1])
        self.patterns = system.same_speed[edges[:-1]]
        ends = edges[:-1, None] * n + np.arange(n), (edges[1:, None] - 1) * n + np.arange(n)
        first, last = (np.where(layout.backward, *ends[::order]).ravel() for order in (-1, 1))
        self.Gamma, self.H = Gamma[np.ix_(first, last)], H[first]
        #: Where each run is left, and y over z there.
        self.exits, self.y_per_z = layout.exits[last], y_out[last]
        speeds = system.length / self.times.sum(axis=0)
        #: About the root of the cost to go that a unit of each y has, per unit of time.
        self.scales = system.scales * system.length**0.5 / speeds**system.conservative

    def optimum(self, transitions: Array, costs: Array) -> ShortWaveOptimum:
        """By value iteration, from each stretch's transition matrix and the cost of crossing it."""
        transition, cost = block_diag(*transitions), block_diag(*costs)
        pattern = block_diag(*self.patterns)
        # A positive start leads to the stabilizing solution, even if short waves cost nothing.
        start = np.diag(np.tile(self.scales, len(costs)) ** 2)
        S, floor = start, _SETTLED**2 * start.diagonal()
        with np.errstate(all="ignore"):  # An overflow is one way not to settle.
            for _ in range(_MOST_ITERATIONS):
                at_entries = transition.T @ S @ transition + cost
                R = self.system.R + self.H.T @ at_entries @ self.H
                if not np.isfinite(R).all():
                    break
                taps = np.linalg.solve(R, self.H.T @ at_entries @ self.Gamma)
                passes = self.Gamma - self.H @ taps
                whole = passes.T @ at_entries @ passes + taps.T @ self.system.R @ taps
                previous, S = S, whole * pattern
                sizes = np.sqrt(np.outer(*[S.diagonal() + floor] * 2))
                if np.isfinite(sizes).all() and np.all(np.abs(S - previous) <= _SETTLED * sizes):
                    _refuse_delta_lines(np.abs(whole - S) > _TIED * sizes)
                    blocks = np.einsum("kikj->kij", S.reshape(costs.shape[:2] * 2))
                    return ShortWaveOptimum(blocks, R, taps, passes)
        raise SolveError(
            "Short waves go round a loop that no actuator can stabilize, or that loses too little "
            "of them for the direct solver. Check reflection, or try gl.solve."
        )


def _junction_edges(system: System, Gamma: Array, H: Array) -> Array:
    """The numbers of the ends, and of the edges where y or the pattern of speeds may change."""
    layout = system.layout
    into = np.flatnonzero(layout.upstream >= 0)
    plain = np.zeros(Gamma.shape)
    plain[into, layout.upstream[into]] = 1
    other = ~np.isclose(Gamma, plain, rtol=CANCELLED, atol=0)
    regrouped = np.any(system.same_speed[1:] != system.same_speed[:-1], axis=(1, 2))
    edges = [
        [0, system.segments],
        layout.entry_edges[other.any(axis=1) | H.any(axis=1)],
        layout.exit_edges[other.any(axis=0)],
        np.flatnonzero(regrouped) + 1,
    ]
    return np.unique(np.concatenate(edges))  # type: ignore[arg-type]


def _refuse_delta_lines(tied: Array) -> None:
    if tied.any():
        raise ProblemError(
            "problem has delta lines off the diagonal, since a junction ties together waves of "
            "different speeds or places. So it has no pointwise kernel for the direct solver. Use "
            "a fine Legendre solve as the reference."
        )
