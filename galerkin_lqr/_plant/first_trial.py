"""Where the search starts: the guess on a mesh, mended where it is of no use as it is."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np

from .._base.arrays import Array
from .._functions.space import apportion, subdivide
from . import diagnosis
from .collocation import Collocation, Easing
from .equations import Equations
from .newton import STAGE, Trial, refined
from .start import Start

#: A guess is taken to be no more than this many times too large.
_ROUGH = 1e3
#: A quantity matters once it changes an equation by this share of the equation's other terms.
_MATTERS = 0.03
_FIRST_CELLS, _MOST_FIRST_CELLS = 4, 100
#: A stop closer to an edge than this share of the length is that edge.
_ON_EDGE = 1e-7
#: A relative change that is well above round-off and still means nothing.
_HAIR = 1e-12
#: A guess that is of no use is tried at these multiples, for so many components one by one.
_FACTORS, _MOST_RESCALED = (1 / 3, 3, 0.1, 10, 0.01, 100), 6


def first_trial(equations: Equations, start: Start) -> Trial:
    edges, stops = equations.edges, equations.stops
    clear = np.abs(stops[:, None] - edges).min(axis=1) > _ON_EDGE * equations.length
    cuts = np.union1d(edges, stops[clear])
    mesh = Collocation(equations, start, subdivide(cuts, apportion(cuts, _FIRST_CELLS)))
    trial = _sized(mesh, mesh.sampled(start.profile, start.scalars))
    while (finer := refined(trial, STAGE)) and len(finer.mesh.cuts) < _MOST_FIRST_CELLS:
        trial = _sized(finer.mesh, finer.mesh.sampled(start.profile, start.scalars))
    usable = (other for other in _variants(trial) if _is_usable(other))
    first = next(usable, None)
    if first is None:
        raise diagnosis.bad_start(trial)
    first = next(filter(diagnosis.conditions_fit, chain([first], usable)), first)
    return replace(first, floors=_natural_sizes(first) / _ROUGH)


def off_zero(first: Trial) -> Trial:
    """With no unknown quantity at zero, where a quadratic friction, say, has no slope."""
    mesh = first.mesh
    shifts = mesh.spread((mesh.peaks(first.u) == 0) * first.floors * _ROUGH)
    return replace(first, u=first.u + shifts * mesh.unknown)


def _sized(mesh: Collocation, u: Array) -> Trial:
    peaks = mesh.peaks(u)
    return Trial(mesh, u, np.where(peaks > 0, peaks, 1.0))


def _is_usable(trial: Trial) -> bool:
    """Whether the equations have values, also after a step at the joints as small as round-off."""
    steps = (0.0,) if not trial.mesh.equations.joints else (-_HAIR, _HAIR)
    nearby = (trial.u * _stairs(trial, step) for step in steps)
    return all(np.isfinite(trial.mesh.residual(u, trial.scales, Easing())).all() for u in nearby)


def _stairs(trial: Trial, rise: float) -> Array:
    """Factors on the unknowns that grow by `rise` in all, in equal steps at the joints."""
    mesh, joints = trial.mesh, list(trial.mesh.equations.parts.joints)

    def factor(x: Array) -> Array:
        return np.tile(np.searchsorted(joints, x)[:, None] / max(len(joints), 1), mesh.n)

    scalars = np.zeros(len(mesh.start.scalars))
    ones = mesh.sampled(lambda x: np.ones((len(x), mesh.n)), scalars)
    return 1 + rise * mesh.sampled(factor, scalars) / np.where(ones != 0, ones, 1)


def _variants(trial: Trial) -> Iterator[Trial]:
    """The guess itself, and then others in case it is of no use or its waves go the wrong way."""
    mesh, start = trial.mesh, trial.mesh.start
    bases = [trial.u]
    # Zero is no start for a pump's speed or a tank's volume.
    if (at_zero := start.unknown & (start.scalars == 0)).any():
        bases.append(mesh.sampled(start.profile, np.where(at_zero, 1, start.scalars)))
    # The flow under a gate goes with the root of a drop, which a constant profile does not have.
    if mesh.equations.joints:
        bases += [u * _stairs(trial, rise) for rise in (-0.2, 0.2) for u in bases]
    yield from (_sized(mesh, u) for u in bases)
    units = np.eye(len(trial.floors))[: mesh.n]
    for factor, unit in product(_FACTORS, (*units[:_MOST_RESCALED], units.sum(axis=0))):
        yield from (_sized(mesh, u * np.where(mesh.spread(unit) > 0, factor, 1)) for u in bases)


def _natural_sizes(trial: Trial) -> Array:
    """Each quantity's size. For one that starts at zero: about the least at which it matters."""
    mesh, sizes = trial.mesh, trial.mesh.peaks(trial.u)
    solved_for = np.append(np.ones(mesh.n, bool), mesh.start.unknown)
    if sizes[solved_for].all():
        return trial.scales
    slopes = abs(mesh.jacobian(trial.u, trial.scales, Easing()))
    residual = mesh.residual(trial.u, trial.scales, Easing())
    for _ in range(2):  # The second round reaches what matters only through the first's.
        others = np.nan_to_num(slopes @ mesh.spread(sizes)) + np.abs(residual)
        for j in np.flatnonzero((sizes == 0) & solved_for).tolist():
            sizes[j] = _least_that_matters(trial, j, residual, others)
    return np.where(sizes > 0, sizes, 1.0)


def _least_that_matters(trial: Trial, j: int, residual: Array, others: Array) -> float:
    """By bisection on the exponent; 0 if no size matters."""
    mesh = trial.mesh
    unit, low, high = mesh.spread(np.eye(len(trial.floors))[j]), -32.0, 32.0
    for _ in range(7):
        middle = (low + high) / 2
        change = mesh.residual(trial.u + 10**middle * unit, trial.scales, Easing()) - residual
        slight = (np.abs(change) <= _MATTERS * others)[others > 0].all()
        low, high = (middle, high) if slight else (low, middle)
    return 10**high if -31 < high < 32 else 0.0
