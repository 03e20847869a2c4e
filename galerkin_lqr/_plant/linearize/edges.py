"""The inflow and the balances at the edges, linearized into a `Problem`'s sources and links."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._base.arrays import Array
from ..._problem.actuators import AnyActuator, Boundary, Input, Point
from ..._problem.readings.reading import LinearReading
from .. import conditions
from ..terms import Values
from .field import LinearField

#: A share of the flux through an edge that is more than the noise of the finite differences.
_FELT = 1e-7


@dataclass(eq=False)
class LinearEdges:
    #: What each `Point` and `Boundary` becomes, by its number among the sources.
    wheres: dict[int, AnyActuator | None] = field(default_factory=dict)
    links: list[tuple[AnyActuator, LinearReading]] = field(default_factory=list)
    boundary: LinearReading | None = None


def linear_edges(pde: LinearField) -> LinearEdges:
    equations, result = pde.equations, LinearEdges()
    _add_boundary(pde, result)
    for edge in range(len(equations.edges)):
        flux_may_jump = equations.conservative and equations.flux_or_speed.takes_s
        pushed = equations.points[edge] or flux_may_jump and not equations.passes(edge)
        if pushed and edge not in equations.joints:
            _add_balance(pde, edge, result)
    return result


def _add_boundary(pde: LinearField, result: LinearEdges) -> None:
    equations, slopes, inflow = pde.equations, pde.slopes, pde.equations.inflow
    if inflow is None or equations.coupled:
        condition = conditions.at_boundary(equations)
        result.boundary = slopes.as_reading(slopes.by_terms(condition.label, condition.residual))
        # A matrix of speeds needs its conditions written out, and those name what acts in them.
        names = equations.terms.items[equations.terms.inputs]
        for j in equations.inlet_sources:
            result.wheres[j] = Input(names[j].name) if j < len(names) else None  # type: ignore[union-attr]
        return
    for j in equations.inlet_sources:
        push = equations.directions[j](np.zeros(1), inflow[None], pde.steady.values)[0]
        result.wheres[j] = Boundary(push, name=equations.wheres[j].name)
    rest = slopes.by_terms("inflow", lambda t: equations.entering(inflow, pde.amplitudes, t))
    _add_links(pde, Boundary, rest, result)


def _add_balance(pde: LinearField, edge: int, result: LinearEdges) -> None:
    """The plant's balance is ``J δ = pushes``, and a problem's plain one ``P δ = pushes``.

    Multiplied by the M that makes the two agree on one side, the plant's reads
    ``P δ = M pushes + (P − M J) δ``. The last term is a link that reads the other side.
    """
    equations, steady, terms = pde.equations, pde.steady, pde.equations.terms
    x, moving = float(equations.edges[edge]), equations.moving
    left, right = terms.left[edge], terms.right[edge]
    factor = np.eye(len(moving))

    def imbalance(t: Values) -> Array:
        return equations.imbalance(edge, t.take(left), t.take(right), pde.amplitudes, t)

    if not equations.passes(edge):
        J, P = pde.slopes.by_terms(f"the balance at x = {x:.6g}", imbalance), _plain(pde, edge)
        at_end = edge == len(equations.edges) - 1
        solved_for = np.where(at_end | (equations.signs < 0) & (edge > 0), left, right)[moving]
        block = np.ix_(moving, solved_for)
        felt = _FELT * (np.abs(P) @ steady.sizes)[:, None] / steady.sizes
        if np.any(np.abs(P - J)[block] > felt[block]):
            factor[np.ix_(moving, moving)] = np.linalg.solve(J[block].T, P[block].T).T
        rest, sides = (P - factor @ J) * moving[:, None], np.append(left, right)
        rest[:, sides] *= np.abs(rest[:, sides]) > felt[:, sides]
        _add_links(pde, lambda direction: Point(x, direction), rest, result)
    arriving = steady.values.array[np.where(equations.signs < 0, right, left)]
    for j in equations.points[edge]:
        push = equations.directions[j](np.array([x]), arriving[None], steady.values)[0]
        result.wheres[j] = Point(x, factor @ push, name=equations.wheres[j].name)


def _plain(pde: LinearField, edge: int) -> Array:
    """The left side of a problem's balance at this edge, by all terms."""
    equations, terms = pde.equations, pde.equations.terms
    behind, ahead = pde.matrices(np.concatenate(equations.beside(equations.edges[[edge]])))
    if not equations.conservative and equations.coupled and equations.moving.all():
        behind = ahead = np.linalg.inv(_slowness(ahead, 1) + _slowness(behind, -1))
    elif not equations.conservative:
        behind = ahead = np.where(equations.signs[:, None] < 0, behind, ahead)
    plain = np.zeros((len(ahead), len(terms)))
    plain[:, terms.left[edge]], plain[:, terms.right[edge]] = -behind, ahead
    return plain


def _slowness(speed: Array, sign: int) -> Array:
    """The inverse of `speed` on the waves that travel one way: each steps at its own speed."""
    speeds, vectors = np.linalg.eig(speed)
    return (vectors * (np.sign(speeds.real) == sign) / speeds @ np.linalg.inv(vectors)).real


def _add_links(
    pde: LinearField, where: Callable[[Array], AnyActuator], matrix: Array, result: LinearEdges
) -> None:
    for unit, row in zip(np.eye(len(matrix)), matrix, strict=True):
        if row.any():
            result.links.append((where(unit), pde.slopes.as_reading(row[None])))
