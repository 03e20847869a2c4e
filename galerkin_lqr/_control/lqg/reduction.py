"""Controllers of each order, cut from the optimum, and what each costs on the optimum's model.

Two balancings are tried. SLICOT's looks at the controller alone, and keeps its unstable modes. The
other takes the controller's block of the closed loop's Gramians: how far the noise moves each state
and what an error in it costs. Each is cut by truncation and by residualization.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._riccati.balancing import Matrices, balanced, balanced_by, residualized, truncated
from ..sampled.loop import ClosedLoop
from ..state_space import StateSpaceController
from .optimum import LqgOptimum

_DETUNED = (0.3, 0.1, 1e-2, 1e-3)  # factors on the gain of a PI controller


@dataclass(frozen=True, eq=False)
class Candidate:
    core: Matrices
    law: StateSpaceController
    cost: float


class Reduction:
    """Orders here count the core's states, without the integrators."""

    def __init__(self, optimum: LqgOptimum) -> None:
        self.optimum = optimum.condensed
        self._balancings = [
            core for f in (_closed_loop_balanced, _balanced_alone) if (core := f(self.optimum))
        ]
        self._found: dict[int, list[Candidate]] = {}
        #: The order at which nothing is cut.
        self.full = self.optimum.model.size

    def of_order(self, order: int) -> list[Candidate]:
        """Those that are stable, the cheapest first."""
        if order not in self._found:
            self._found[order] = self._cut_to(order)
        return self._found[order]

    def _cut_to(self, order: int) -> list[Candidate]:
        cores = [self.optimum.core] if order == self.full else []
        for core in self._balancings:
            for cut in (truncated, residualized) if order <= len(core[0]) else ():
                with suppress(np.linalg.LinAlgError):
                    cores.append(cut(core, order))
        if order == 0:
            # A stable plant can always be left alone, and bears integrators that are slow enough.
            shares = _DETUNED if self.optimum.wiring.held else (0.0,)
            cores += [(A, B, C, share * D) for A, B, C, D in cores[:2] for share in shares]
        found = [self.candidate(core) for core in cores]
        return sorted((c for c in found if math.isfinite(c.cost)), key=lambda c: c.cost)

    def candidate(self, core: Matrices) -> Candidate:
        law = self.optimum.wiring.law(core, self.optimum.model.dt)
        return Candidate(core, law, self.optimum.cost_of(law))


def _closed_loop_balanced(optimum: LqgOptimum) -> Matrices | None:
    loop = ClosedLoop(optimum.model, optimum.law)
    if loop.covariance is None or (to_go := loop.cost_to_go()) is None:
        return None
    own = slice(loop.states.start, loop.states.start + optimum.model.size)
    return balanced_by(optimum.core, loop.covariance[own, own], to_go[own, own])


def _balanced_alone(optimum: LqgOptimum) -> Matrices | None:
    A, B, C, D = optimum.core
    outputs, inputs = optimum.units()
    try:
        A, B, C, D = balanced((A, B * inputs, C / outputs[:, None], D))
    except np.linalg.LinAlgError:
        return None
    return A, B / inputs, C * outputs[:, None], D
