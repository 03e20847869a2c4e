"""The weight p of the delta in ``P(x1, x2) = p(x1) δ(x1 − x2) + S(x1, x2)``.

p has entries only between components that travel together (its *pattern*). There ``s = |V| p``
solves ``sign(v) s' = −(Q + Eᵀp + pE)`` against the flow, from the junction equation's S_out.
"""

from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from .._base.threads import blas_threads
from .._functions.fitting import fit
from .._functions.piecewise import Piecewise
from .._functions.space import Space, product_space, sum_space
from .._system.readings import Readings
from .._system.system import System
from .junction_equation import JunctionEquation
from .loops import refuse_growing_loops, stops
from .marching import DEGREE, Piece, linear_step, lyapunov_step, march
from .network import Bundle
from .standing import refuse_growing_standing_part, standing_weight

#: Shares of an entry's natural size, and of the largest entry, below which it is round-off.
_NOT_DROPPED, _NEGLIGIBLE = 1e-10, 1e-20
_NO_TAP = 1e-14  # of the same control's largest tap


@dataclass(frozen=True, eq=False)
class Delta:
    """p, and what it leaves of the running cost once ``d/dt ∫ zᵀ p z`` is added to that."""

    p: Piecewise
    S_in: Array  # |V| p at the entries of the channels
    R: Array  # R̃ = R + Hᵀ S_in H + the targets' weight on the controls
    taps: Array  # m × channels, on the leaving values
    local: Piecewise  # the part of the local weight that p does not cancel
    dropped: Array  # the weight on the leaving values that p does not cancel
    #: Whether the true kernel has delta lines off its diagonal, which `dropped` stands for.
    has_lines: bool
    _crosses: dict[System, Readings] = field(default_factory=dict, init=False)

    @classmethod
    def none(cls, system: System) -> "Delta":
        """p = 0, which gives the textbook problem. Only a target can still make a tap."""
        p = Piecewise.constant(system.edges, np.zeros((system.n, system.n)))
        C, D, weight = system.targets.leaving, system.targets.inputs, system.Q_targets
        R = system.R + D.T @ weight @ D
        taps = np.linalg.solve(R, D.T @ weight @ C)
        dropped = (C - D @ taps).T @ weight @ (C - D @ taps) + taps.T @ system.R @ taps
        return cls(p, np.zeros(system.Gamma.shape), R, taps, system.Q, dropped, False)

    def squares(self, system: System) -> list[tuple[Readings, Array]]:
        """The readings whose squares are in the running cost, each with its weight."""
        return [(system.entering, self.S_in), (system.targets, system.Q_targets)]

    def cross(self, system: System) -> Readings:
        """What multiplies 2u in the running cost, apart from point values. Every level asks."""
        if system not in self._crosses:
            self._crosses[system] = self._cross(system)
        return self._crosses[system]

    def _cross(self, system: System) -> Readings:
        cross = Readings.of(system.layout, system.m, density=system.G.times("xij,xik->xjk", self.p))
        for readings, weight in self.squares(system):
            if readings.has_bounded_part:
                cross += readings.bounded.combined(readings.inputs.T @ weight)
        return cross


@blas_threads(0)
def delta_weight(system: System) -> Delta:
    """For a system without disturbances. Refuses one that short waves show to be beyond control."""
    refuse_growing_standing_part(system)
    refuse_growing_loops(system)
    directions = set(system.layout.signs) - {0}
    sweeps = [Sweep(system, k, s) for k in range(system.segments) for s in directions]
    # The junction equation is posed in scaled components, so that its tolerances have no units.
    scales = np.tile(system.scales, system.segments)
    equation = JunctionEquation(
        bundles=[bundle for sweep in sweeps for bundle in sweep.bundles],
        Gamma=scales[:, None] * system.Gamma / scales,
        H=scales[:, None] * system.H,
        R=system.R,
        C=system.targets.leaving / scales,
        D=system.targets.inputs,
        W=system.Q_targets,
    )
    S_out = equation.solve()
    S_in = equation.entering(S_out)
    R_tilde, K = equation.feedback(S_in)

    closed = equation.Gamma - equation.H @ K
    dropped = closed.T @ equation.weighted(S_in, closed) + equation.spent(K)
    root = np.sqrt(np.abs(np.diag(dropped)))
    for bundle in equation.bundles:
        dropped[bundle.square] = 0
    round_off = _NOT_DROPPED * np.outer(root, root) + _NEGLIGIBLE * root.max() ** 2
    dropped[np.abs(dropped) <= round_off] = 0
    K[np.abs(K) <= _NO_TAP * np.abs(K).max(axis=1, keepdims=True)] = 0

    at_exits = iter(S_out)
    pieces: dict[float, list[Piece]] = {sign: [] for sign in directions}
    for sweep in sweeps:
        pieces[sweep.sign] += sweep.pieces([next(at_exits) for _ in sweep.bundles])
    parts = [_joined(system, pieces[sign]) for sign in directions]
    if system.layout.standing.any():
        parts.append(standing_weight(system))
    p, units = sum(parts[1:], parts[0]), np.outer(scales, scales)
    local, has_lines = _leftover(system, p), bool(dropped.any())
    at_entries = equation.weighted(S_in, np.eye(len(units))) * units
    return Delta(p, at_entries, R_tilde, K * scales, local, dropped * units, has_lines)


def _joined(system: System, unsorted: list[Piece]) -> Piecewise:
    """p for the waves of one direction, from the pieces of s."""
    pieces = sorted(((start, values) for start, _, values in unsorted), key=lambda piece: piece[0])
    space = Space.uniform(np.array([start for start, _ in pieces] + [system.length]), DEGREE)
    s = np.concatenate([values for _, values in pieces]) * np.outer(system.scales, system.scales)
    flux_weight = Piecewise.interpolate(space, lambda _: s)

    def p(x: Array) -> Array:
        return flux_weight(x) * _slowness(system, x)[..., None]

    if not system.speed.space.degrees.any():
        return Piecewise.interpolate(space, p)
    return Piecewise.interpolate(_resolving_slowness(system, space), p)


def _slowness(system: System, x: Array) -> Array:
    return 1 / np.where(system.layout.standing, np.inf, np.abs(system.speed(x)))


def _resolving_slowness(system: System, space: Space) -> Space:
    """`space`, made fine enough for a product with 1 / speed, which may be far from smooth."""
    slowness = fit(lambda x: _slowness(system, x), space.edges).function
    return product_space(space, slowness.space)


def _leftover(system: System, p: Piecewise) -> Piecewise:
    """``Q + Eᵀp + pE`` outside the pattern."""
    if system.same_speed.all():
        return Piecewise.constant(system.edges, np.zeros((system.n, system.n)))

    def outside(x: Array) -> Array:
        pE = p(x) @ system.E(x)
        segment = system.layout.segment_of(x)
        return (system.Q(x) + pE + pE.transpose(0, 2, 1)) * ~system.same_speed[segment]

    space = sum_space(product_space(p.space, system.E.space), system.Q.space)
    return Piecewise.interpolate(space, outside)


class Sweep:
    """s on one segment, for the scaled waves of one direction: ``s = Φᵀ S_out Φ + w``.

    Φ takes a short wave from x to the exit, and w is the cost on the way. The matrix that is
    marched is ``[Φᵀ, w]``.
    """

    def __init__(self, system: System, segment: int, sign: float) -> None:
        self.system, self.sign, n = system, sign, system.n
        leaders = np.where(
            system.layout.signs == sign, system.same_speed[segment].argmax(axis=1), -1
        )
        self.groups = [np.flatnonzero(leaders == i) for i in sorted(set(leaders) - {-1})]
        against_flow = stops(system, segment)[:: -int(sign)]
        start = np.eye(n, 2 * n) * (leaders >= 0)[:, None]
        self._pieces, entry = march(self._step, against_flow, start, self._watched)
        self.bundles = [
            Bundle(segment * n + g, entry[g[:, None], g].T, entry[g[:, None], n + g])
            for g in self.groups
        ]

    def pieces(self, S_out: list[Array]) -> list[Piece]:
        """s, given the weight at the exit of each bundle."""
        n = self.system.n
        S = np.zeros((n, n))
        for group, block in zip(self.groups, S_out, strict=True):
            S[group[:, None], group] = block
        return [(a, b, y[..., :n] @ S @ y[..., :n].mT + y[..., n:]) for a, b, y in self._pieces]

    def _step(self, x: Array, width: float, start: Array) -> Array | None:
        system, scales, n = self.system, self.system.scales, self.system.n
        E = scales[:, None] * system.E(x) / scales
        speeds = np.where(system.layout.standing, np.inf, np.abs(system.speed(x)))
        A = width * E.mT / speeds[..., None]
        Q = width * system.Q(x) / np.outer(scales, scales)
        values = np.zeros((len(x), n, 2 * n))
        for group in self.groups:
            rows, own = group[:, None], A[:, group[:, None], group]
            w = lyapunov_step(own, start[rows, n + group], Q[:, rows, group])
            if w is None:
                return None
            values[:, rows, group] = linear_step(own, start[rows, group])
            values[:, rows, n + group] = w
        return values

    def _watched(self, values: Array) -> list[Array]:
        """s is quadratic in Φ. w counts as one column, since its round-off is that of the whole."""
        transition, w = values[..., : self.system.n], values[..., self.system.n :]
        return [transition, transition**2, w.reshape(len(values), -1, 1)]
