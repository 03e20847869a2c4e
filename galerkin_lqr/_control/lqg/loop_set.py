"""One controller in a set of loops: their costs, their distances from instability, and gradients.

Everything is evaluated on one grid of frequencies. Between two nodes a characteristic function is
taken as a straight line. The integral of its inverse square then has a closed form, which grows
without bound as the line nears the origin. So a descent cannot slip a pole through a gap in the
grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._riccati.balancing import Matrices
from .controller_response import ControllerResponse, angles_fastest, times
from .factors import CoprimeFactors

#: The norm over the members' cost ratios that stands for the worst, and likewise over frequency.
_MEMBER_NORM, _FREQUENCY_NORM = 60, 3
#: The first grid starts this far below the slowest pole, and has so many nodes in each decade.
_BELOW, _PER_DECADE = 1e-3, 6
#: Its even nodes: so many for each period of dead time, within this range.
_PER_PERIOD, _EVEN = 1.5, (24, 200)
#: A node is added where a straight line misses a function by this share, or the cost by the second.
_BENT, _COST_SHARE = 0.08, 1e-3
_REFINEMENTS, _MOST_NODES, _SHARPEST = 8, 2000, 40
#: The limit of a perturbation is found by so many halvings, and this share of it is taken.
_HALVINGS, _NEARLY = 8, 0.95


@dataclass(eq=False)
class Perturbation:
    """A loop that has to stay stable: the plant `target` with its controls times `gain`.

    It is taken only the share `reach` of the way from the member `base`, while that is all that the
    controller bears.
    """

    base: CoprimeFactors
    target: CoprimeFactors
    gain: complex = 1.0
    reach: float = 0.0


class Trial(NamedTuple):
    #: Each member's cost over its best, and their smoothed maximum.
    ratios: Array
    worst: float
    #: The sum over the perturbations of minus the logarithm of the distance from instability.
    barrier: float
    #: The gradients of log(worst) and of the barrier, by the entries of ``[[A, B], [C, D]]``.
    gradients: Array


class LoopSet:
    """The `members` are charged their cost, and the `perturbations` only have to be stable."""

    def __init__(
        self,
        members: Sequence[CoprimeFactors],
        perturbations: Sequence[Perturbation],
        dead_periods: float,
    ) -> None:
        self.members, self.perturbations = members, perturbations
        optimum = members[0].optimum
        assert optimum is not None
        self.wiring, self.dt = optimum.wiring, optimum.model.dt
        slowest = min(np.abs(1 - factors.poles).min(initial=1) for factors in members)
        lowest = _BELOW * min(slowest, 1 / dead_periods)
        by_ratio = np.geomspace(lowest, np.pi, int(_PER_DECADE * np.log10(np.pi / lowest)))
        even = np.linspace(0, np.pi, int(np.clip(_PER_PERIOD * dead_periods, *_EVEN)))
        self.angles = np.union1d(by_ratio[:-1], even[1:])
        self.update()

    def update(self) -> None:
        """Take note of a change in the members, the perturbations or the grid."""
        self._tables = _Tables(self, self.angles)

    @property
    def work(self) -> float:
        """About the seconds that one `trial` takes."""
        p, m = len(self.wiring.sensors), len(self.wiring.controls)
        loops = 2 * len(self.members) + len(self.perturbations) + 4
        return 4e-4 + loops * len(self.angles) * 1e-7 * (p * (p + m) + (p / 3) ** 3)

    def refine(self, core: Matrices) -> None:
        """Add nodes until the grid follows every loop under this controller."""
        plants = {*self.members, *(other.target for other in self.perturbations)}
        poles = [f.poles for f in plants] + [np.linalg.eigvals(core[0])]
        sharp = [own[np.argsort(-np.abs(own))[:_SHARPEST]] for own in poles]
        tried = np.angle(np.concatenate(sharp))
        tried = tried[(self.angles[0] < tried) & (tried < np.pi)]
        tried = np.setdiff1d(np.append(tried, _middles(self.angles)), self.angles)
        for _ in range(_REFINEMENTS):
            misses = self._misses(core, tried)
            # Only the worst in each interval is added, since many plants may ring near one place.
            order = np.argsort(-misses)[: (misses > 1).sum()]
            firsts = np.unique(np.searchsorted(self.angles, tried[order]), return_index=True)[1]
            added = tried[order[np.sort(firsts)]][: _MOST_NODES - len(self.angles)]
            if not added.size:
                break
            self.angles = np.union1d(self.angles, added)
            self.update()
            is_new = np.isin(self.angles, added)
            beside = _middles(self.angles)[is_new[:-1] | is_new[1:]]
            tried = np.setdiff1d(np.append(tried[order], beside), self.angles)

    def _misses(self, core: Matrices, tried: Array) -> Array:
        """By how many times its tolerance the grid misses some function at each angle."""
        (ours, costs), (exact, exact_costs) = (
            tables.functions(core) for tables in (self._tables, _Tables(self, tried))
        )
        after = np.searchsorted(self.angles, tried)
        widths = self.angles[after] - self.angles[after - 1]
        shares = (self.angles[after] - tried) / widths

        def miss(values: Array, exact: Array) -> Array:
            return np.abs(shares * values[:, after - 1] + (1 - shares) * values[:, after] - exact)

        excess = np.trapezoid(costs, self.angles)[:, None] / np.pi + _COST_SHARE
        of_costs = miss(costs, exact_costs) * widths / (_COST_SHARE * np.pi * excess)
        return np.vstack([miss(ours, exact) / (_BENT * np.abs(exact)), of_costs]).max(axis=0)

    def stable(self, core: Matrices) -> bool:
        """Whether every member's loop is."""
        return bool(_does_not_wind(self._tables.functions(core)[0][: len(self.members)]).all())

    def reach_out(self, core: Matrices) -> float:
        """Take each perturbation nearly as far as the controller bears, and sum what is left."""
        if not self.perturbations:
            return 0.0
        for other in self.perturbations:
            other.reach = 1.0
        whole = _Tables(self, self.angles)
        loops = whole.M + times(whole.N, ControllerResponse(core, whole.z, whole.inputs).K)
        bases, targets = loops[whole.bases], loops[len(self.members) :]
        of_bases = _inverse_and_determinant(bases)[1]

        def bears(reach: Array) -> Array:
            blends = bases + reach[:, None, None, None] * (targets - bases)
            return _does_not_wind(_inverse_and_determinant(blends)[1] / of_bases)

        low, high = np.zeros(len(bases)), np.ones(len(bases))
        is_whole = bears(high)
        for _ in range(0 if is_whole.all() else _HALVINGS):
            good = bears(middle := (low + high) / 2)
            low, high = np.where(good, middle, low), np.where(good, high, middle)
        for other, reach in zip(
            self.perturbations, np.where(is_whole, 1, _NEARLY * low), strict=True
        ):
            other.reach = reach
        self.update()
        return float((1 - low)[~is_whole].sum())

    def trial(self, core: Matrices, holding: float, pushing: float) -> Trial | None:
        """None if some loop is not stable. The weights are for whole and partial perturbations."""
        tables, count = self._tables, len(self.members)
        controller, inverses, functions, youla = tables.closed(core)
        turns = _turns(functions)
        if not _does_not_wind(functions, turns).all():
            return None
        # The mean of 1 / |f|² over an interval is `steep` over the product of |f| at its ends.
        steep = 1 / np.sinc(turns / np.pi)
        by_turns = np.where(np.abs(turns) > 1e-4, (1 - steep * np.cos(turns)) / (turns + 1e-300), 0)

        squares = (np.abs(youla) ** 2).sum(axis=(2, 3))
        widths = np.diff(self.angles) / (2 * np.pi) * steep[:count]
        parts = widths * (squares[:, 1:] + squares[:, :-1])
        ratios = 1 + parts.sum(axis=1)
        worst, shares = _smooth_maximum(ratios[None], _MEMBER_NORM)
        weights = (shares / ratios).T
        sizes = np.abs(functions[count:])
        closeness = steep[count:] / (sizes[:, 1:] * sizes[:, :-1])
        closest, where = _smooth_maximum(closeness, _FREQUENCY_NORM)
        urgency = np.array(
            [holding if other.reach == 1 else pushing for other in self.perturbations]
        )
        where *= urgency[:, None]

        # The derivatives by the logarithm of each function at each node, and then by K.
        by_logs = -1j * _to_nodes(np.vstack([weights * parts, where / 2]) * by_turns, -1)
        by_logs[count:] -= _to_nodes(where / 2, 1)
        through = times(inverses, tables.N).mT
        pushed = times((tables.X + times(youla, tables.N_whitened)).mT, youla.conj())
        by_squares = -2 * times(pushed, times(inverses[:count], tables.innovations).mT)
        of_cost = _summed(_to_nodes(weights * widths, 1), by_squares)
        of_cost += _summed(by_logs[:count], through[:count])
        of_barrier = _summed(by_logs[count:], through[count:] - through[tables.bases])
        gradients = [
            controller.gradient(of_cost, by_logs[:count].sum(axis=0)),
            controller.gradient(of_barrier, np.zeros(len(self.angles))),
        ]
        return Trial(
            ratios, worst.item(), urgency @ np.log(closest).ravel() / 2, np.array(gradients)
        )

    def gramians(self, core: Matrices) -> tuple[Array, Array]:
        """Those of the rows and the columns of ``[[A, B], [C, D]]`` in the closed loops."""
        tables, count = self._tables, len(self.members)
        controller, inverses, _, youla = tables.closed(core)
        left = (tables.X + youla @ tables.N_whitened) @ controller.left
        right = (controller.right @ inverses[:count] @ tables.innovations).mT
        widths = _to_nodes(np.diff(self.angles)[None], 1)[..., None, None] / (2 * np.pi * count)
        rows, columns = ((np.sqrt(widths) * a).reshape(-1, a.shape[-1]) for a in (left, right))
        return (rows.conj().T @ rows).real, (columns.conj().T @ columns).real


class _Tables:
    """The factors of all loops at some angles: first the members', and then the perturbed ones."""

    def __init__(self, loops: LoopSet, angles: Array) -> None:
        p, m = len(loops.wiring.sensors), len(loops.wiring.controls)
        self.z = np.exp(1j * angles)
        self.inputs = angles_fastest(loops.wiring.core_inputs(angles, loops.dt))
        plants = {*loops.members, *(other.target for other in loops.perturbations)}
        values = {factors: factors(angles) for factors in plants}
        rows = [values[factors][:, :p] for factors in loops.members]
        for other in loops.perturbations:
            target = values[other.target][:, :p] * np.append(np.full(m, other.gain), np.ones(p))
            rows.append(other.reach * target + (1 - other.reach) * values[other.base][:, :p])
        self.N, self.M = map(angles_fastest, np.split(np.array(rows), [m], axis=-1))
        self.bases = np.array([loops.members.index(o.base) for o in loops.perturbations], int)
        optima = [factors.optimum for factors in loops.members if factors.optimum]
        roots = np.sqrt([optimum.cost for optimum in optima])[:, None, None, None]
        weighted = np.array([values[factors][:, p:] for factors in loops.members]) / roots
        self.X, self.Y = map(angles_fastest, np.split(weighted, [m], axis=-1))
        self.innovations = np.linalg.cholesky([o.innovation_covariance for o in optima])[:, None]
        self.N_whitened = times(np.linalg.inv(self.innovations), self.N[: len(optima)])

    def closed(self, core: Matrices) -> tuple[ControllerResponse, Array, Array, Array]:
        """The controller, each ``(M + N K)⁻¹``, the characteristic functions and Youla parameters.

        The function of a perturbed loop is divided by that of its base.
        """
        controller, count = ControllerResponse(core, self.z, self.inputs), len(self.X)
        inverses, functions = _inverse_and_determinant(self.M + times(self.N, controller.K))
        functions[count:] /= functions[self.bases]
        functions[:count] *= controller.characteristic
        youla = times(
            self.Y - times(self.X, controller.K), times(inverses[:count], self.innovations)
        )
        return controller, inverses, functions, youla

    def functions(self, core: Matrices) -> tuple[Array, Array]:
        """The characteristic functions, and the members' spectra of the excess cost."""
        *_, functions, youla = self.closed(core)
        return functions, (np.abs(youla) ** 2).sum(axis=(2, 3))


def _inverse_and_determinant(matrices: Array) -> tuple[Array, Array]:
    """LAPACK would take ten times as long on the smallest matrices as their closed forms."""
    if (p := matrices.shape[-1]) > 2:
        return np.linalg.inv(matrices), np.linalg.det(matrices)
    if p == 1:
        return 1 / matrices, matrices[..., 0, 0].copy()
    determinants = (
        matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    )
    inverses = matrices[..., ::-1, ::-1].mT * (1 / determinants)[..., None, None]
    inverses[..., 0, 1] *= -1
    inverses[..., 1, 0] *= -1
    return inverses, determinants


def _turns(functions: Array) -> Array:
    """The angle by which each row turns about the origin over each interval."""
    return np.angle(functions[:, 1:] / functions[:, :-1])


def _does_not_wind(functions: Array, turns: Array | None = None) -> Array:
    """Whether each row gets from z = 1 to z = −1 without passing the negative real axis."""
    phases = np.angle(functions[:, [0, -1]])
    turned = (_turns(functions) if turns is None else turns).sum(axis=1)
    winding = np.abs(phases[:, 0] + turned - phases[:, 1])
    return np.asarray((winding < np.pi) & (np.abs(phases).max(axis=1) < 0.9 * np.pi))


def _smooth_maximum(values: Array, power: float) -> tuple[Array, Array]:
    """The p-norm of each row, and the derivatives of its logarithm by those of the values."""
    largest = values.max(axis=1, keepdims=True)
    powers = (values / largest) ** power
    totals = powers.sum(axis=1, keepdims=True)
    return largest * totals ** (1 / power), powers / totals


def _to_nodes(on_intervals: Array, sign: int) -> Array:
    """Each interval's value at its right node, plus `sign` times that at its left one."""
    nodes = np.zeros((len(on_intervals), on_intervals.shape[1] + 1))
    nodes[:, 1:] = on_intervals
    nodes[:, :-1] += sign * on_intervals
    return nodes


def _summed(weights: Array, matrices: Array) -> Array:
    return np.asarray((weights[..., None, None] * matrices).sum(axis=0))


def _middles(angles: Array) -> Array:
    return np.asarray((angles[:-1] + angles[1:]) / 2)
