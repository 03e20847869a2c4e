"""Name the usual slips, by making each of them and seeing which result the data resemble."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._delta.weight import Delta
from .._discretization.methods import Upwind
from .._functions.piecewise import Piecewise, Surface, stacked
from .._functions.space import Space
from .._solution.design import Design
from .._solve.level import solve_level
from .._study.norms import relative
from .._system.nonlocal_weight import NonlocalWeight
from .._system.system import System
from .measures import ORDERS, cosines, in_order
from .sources import ImportedResult

_SIGN = "K has the paper's sign (u = +K z). Here u = −K z, as in lqr: give −K."
_ORDER = "The components look {0}. Give order={0!r} (--order {0})."
_WEIGHT = "Q was not multiplied by h, which makes it another problem: the weight is Q·h."
_POINT = "A point or boundary actuator was not divided by h, which makes it another problem."
_SCALE = (
    "The values look {} by a factor of h. {} them by h: a table holds the gain itself, a discrete "
    "K is gain·h, and the cost is zᵀ P z."
)
_WAVES = 6
_LARGEST_TRIAL = 400  # unknowns
#: Scores of a resemblance: one that is worth naming, and one that needs no better candidate.
_PLAUSIBLE, _CERTAIN = 0.3, 0.005


def slips(design: Design, imported: ImportedResult, order: str) -> list[str]:
    system, where = design.system, imported.points
    waves = Piecewise.interpolate(
        Space.uniform(system.edges, 20), lambda x: cosines(system, x, _WAVES)
    )
    z = waves(where.inside)
    use_cost = imported.K is None and imported.P is not None
    # What the data do to smooth profiles, under each way of reading them.
    readings = []
    orders = ORDERS if system.n > 1 and imported.gain is None else (order,)
    for other, sign in product(orders, (1,) if use_cost else (1, -1)):
        gain, P = in_order(imported, system, other)
        if use_cost:
            assert P is not None
            seen = np.einsum("pia,piqk,qkb->ab", z, P, z, optimize=True)
        else:
            assert gain is not None
            seen = sign * np.einsum("p,pji,pia->ja", where.widths, gain, z)
        readings.append((seen, [_SIGN] * (sign < 0) + [_ORDER.format(other)] * (other != order)))
    h = system.length / len(where.x)
    as_given = readings[orders.index(order) * (1 if use_cost else 2)][0]
    readings += [(as_given * h, [_SCALE.format("too large", "Multiply")])]
    readings += [(as_given / h, [_SCALE.format("too small", "Divide")])]

    best, named = _PLAUSIBLE, []
    for candidate, made in _candidates(design, imported):
        expected = _signature(candidate, waves, use_cost)
        for seen, misread in readings:
            distance = relative(
                float(np.linalg.norm(seen - expected)), float(np.linalg.norm(expected))
            )
            # A slip is named only if it explains the data much better than its absence does.
            score = distance * 1.5 ** len(misread + made) if misread + made else distance / 2
            if score < best:
                best, named = score, misread + made
        if best < _CERTAIN:
            break
    return named


def _candidates(design: Design, imported: ImportedResult) -> Iterator[tuple[Design, list[str]]]:
    yield design, []
    system, N = design.system, len(imported.points.x)
    h = system.length / N
    method = Upwind(min(N, max(_LARGEST_TRIAL // system.n, 1)))
    points = np.array([control.kind != "patch" for control in system.controls])
    for weight, point in product((False, True), (False, True)[: 1 + points.any()]):
        slipped = _heavier(system, h) if weight else system
        H = system.H * np.where(points & point, h, 1)
        slipped = replace(slipped, entering=replace(system.entering, inputs=H))
        with suppress(SolveError):
            yield (
                solve_level(slipped, Delta.none(slipped), method),
                [_WEIGHT] * weight + [_POINT] * point,
            )


def _heavier(system: System, h: float) -> System:
    kernel = system.Q_kernel
    if kernel is not None:
        kernel = NonlocalWeight(
            Surface(kernel.expansion.space, kernel.expansion.coefficients / h**2)
        )
    return replace(system, Q=Piecewise(system.Q.space, system.Q.coefficients / h), Q_kernel=kernel)


def _signature(result: Design, waves: Piecewise, of_cost: bool) -> Array:
    """The cost's matrix, or the distributed gain's integrals, on the profiles `waves`."""
    if not of_cost:
        gain = result.gain
        return np.einsum("aji,aic->jc", gain.coefficients, waves.moments(gain.space))
    delta, regular = result.cost.delta, result.cost.regular
    local = delta.times("xik,xkc->xic", waves)
    series = waves.moments(regular.space).transpose(1, 0, 2).reshape(-1, waves.shape[1])
    on_diagonal = np.einsum("aic,aid->cd", local.coefficients, waves.moments(local.space))
    return on_diagonal + series.T @ stacked(regular.coefficients) @ series
