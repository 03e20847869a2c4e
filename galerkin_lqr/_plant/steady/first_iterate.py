"""Where the search starts: the guess on a mesh, mended where it is of no use as it is."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np

from ..._base.arrays import Array
from ..._functions.space import apportion, subdivide
from ..equations import Equations
from ..start import Start
from . import diagnosis
from .collocation import Collocation, Homotopy
from .newton import STAGE, Iterate, refined

#: A guess is taken to be no more than this many times too large.
_GUESS_EXCESS = 1e3
#: A quantity matters once it changes an equation by this share of the equation's other terms.
_MATTERS = 0.03
_FIRST_CELLS, _MOST_FIRST_CELLS = 4, 100
#: A stop closer to an edge than this share of the length is that edge.
_ON_EDGE = 1e-7
#: A relative change that is well above round-off and still means nothing.
_HAIR = 1e-12
#: A guess that is of no use is tried at these multiples, for so many components one by one.
_FACTORS, _MOST_RESCALED = (1 / 3, 3, 0.1, 10, 0.01, 100), 6


def first_iterate(equations: Equations, start: Start) -> Iterate:
    edges, stops = equations.edges, equations.stops
    clear = np.abs(stops[:, None] - edges).min(axis=1) > _ON_EDGE * equations.length
    cuts = np.union1d(edges, stops[clear])
    mesh = Collocation(equations, start, subdivide(cuts, apportion(cuts, _FIRST_CELLS)))
    iterate = _sized(mesh, mesh.sampled(start.profile, start.scalars))
    while (finer := refined(iterate, STAGE)) and len(finer.mesh.cuts) < _MOST_FIRST_CELLS:
        iterate = _sized(finer.mesh, finer.mesh.sampled(start.profile, start.scalars))
    usable = (other for other in _variants(iterate) if _is_usable(other))
    first = next(usable, None)
    if first is None:
        raise diagnosis.bad_start(iterate)
    first = next(filter(diagnosis.conditions_fit, chain([first], usable)), first)
    sizes = natural_sizes(first)
    return replace(first, floors=sizes / _GUESS_EXCESS, start_sizes=sizes)


def off_zero(first: Iterate) -> Iterate:
    """With no unknown quantity at zero, where a quadratic friction, say, has no slope."""
    mesh = first.mesh
    shifts = mesh.spread((mesh.peaks(first.u) == 0) * first.floors * _GUESS_EXCESS)
    return replace(first, u=first.u + shifts * mesh.unknown)


def _sized(mesh: Collocation, u: Array) -> Iterate:
    peaks = mesh.peaks(u)
    return Iterate(mesh, u, np.where(peaks > 0, peaks, 1.0))


def _is_usable(iterate: Iterate) -> bool:
    """Whether the equations have values, also after a step at the joints as small as round-off."""
    steps = (0.0,) if not iterate.mesh.equations.joints else (-_HAIR, _HAIR)
    nearby = (iterate.u * _stairs(iterate, step) for step in steps)
    return all(
        np.isfinite(iterate.mesh.residual(u, iterate.scales, Homotopy())).all() for u in nearby
    )


def _stairs(iterate: Iterate, rise: float) -> Array:
    """Factors on the unknowns that grow by `rise` in all, in equal steps at the joints."""
    mesh, joints = iterate.mesh, list(iterate.mesh.equations.parts.joints)

    def factor(x: Array) -> Array:
        return np.tile(np.searchsorted(joints, x)[:, None] / max(len(joints), 1), mesh.n)

    scalars = np.zeros(len(mesh.start.scalars))
    ones = mesh.sampled(lambda x: np.ones((len(x), mesh.n)), scalars)
    return 1 + rise * mesh.sampled(factor, scalars) / np.where(ones != 0, ones, 1)


def _variants(iterate: Iterate) -> Iterator[Iterate]:
    """The guess itself, and then others in case it is of no use or its waves go the wrong way."""
    mesh, start = iterate.mesh, iterate.mesh.start
    bases = [iterate.u]
    # Zero is no start for a pump's speed or a tank's volume.
    if (at_zero := start.unknown & (start.scalars == 0)).any():
        bases.append(mesh.sampled(start.profile, np.where(at_zero, 1, start.scalars)))
    # The flow under a gate goes with the root of a drop, which a constant profile does not have.
    if mesh.equations.joints:
        bases += [u * _stairs(iterate, rise) for rise in (-0.2, 0.2) for u in bases]
    yield from (_sized(mesh, u) for u in bases)
    units = np.eye(len(iterate.floors))[: mesh.n]
    for factor, unit in product(_FACTORS, (*units[:_MOST_RESCALED], units.sum(axis=0))):
        yield from (_sized(mesh, u * np.where(mesh.spread(unit) > 0, factor, 1)) for u in bases)


def natural_sizes(iterate: Iterate) -> Array:
    """Each quantity's size. For one that starts at zero: about the least at which it matters."""
    mesh, sizes = iterate.mesh, iterate.mesh.peaks(iterate.u)
    solved_for = np.append(np.ones(mesh.n, bool), mesh.start.unknown)
    if sizes[solved_for].all():
        return iterate.scales
    slopes = abs(mesh.jacobian(iterate.u, iterate.scales, Homotopy()))
    residual = mesh.residual(iterate.u, iterate.scales, Homotopy())
    for _ in range(2):  # The second round reaches what matters only through the first's.
        others = np.nan_to_num(slopes @ mesh.spread(sizes)) + np.abs(residual)
        for j in np.flatnonzero((sizes == 0) & solved_for).tolist():
            sizes[j] = _least_that_matters(iterate, j, residual, others)
    return np.where(sizes > 0, sizes, 1.0)


def _least_that_matters(iterate: Iterate, j: int, residual: Array, others: Array) -> float:
    """By bisection on the exponent; 0 if no size matters."""
    mesh = iterate.mesh
    unit, low, high = mesh.spread(np.eye(len(iterate.floors))[j]), -32.0, 32.0
    for _ in range(7):
        middle = (low + high) / 2
        change = mesh.residual(iterate.u + 10**middle * unit, iterate.scales, Homotopy()) - residual
        slight = (np.abs(change) <= _MATTERS * others)[others > 0].all()
        low, high = (middle, high) if slight else (low, middle)
    return 10**high if -31 < high < 32 else 0.0
