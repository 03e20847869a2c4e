"""Where a ray lands on an entry that a control pushes, the gain has a step and a kink."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, with_places
from ..._system.system import System
from .characteristics import CharacteristicFamily
from .discontinuities import on_segment
from .rays import FAINT, SAME_TIME, Ray, resolved

#: Each step costs the gain a cell of full degree, so only the highest are kept.
_MOST_STEPS = 24
#: Kinks that look alike in the coefficients to within this share are not told apart.
_ALIKE = 0.1
_ORDERS_PER_KINK = 4  # so that a fit has twice as many coefficients as unknowns


@dataclass(frozen=True, eq=False)
class Landing:
    """``R̃ gain`` on the waves of `family` is higher by `step` just upstream of y than beyond it."""

    family: CharacteristicFamily
    y: float
    step: Array
    size: float  # in units of cost


def landings(system: System, rays: Sequence[Ray], blur: float) -> list[Landing]:
    """The highest steps, in falling order."""
    found = sorted(_all_landings(system, rays, blur), key=lambda landing: -landing.size)
    return [landing for landing in found[:_MOST_STEPS] if landing.size > FAINT * found[0].size]


def _all_landings(system: System, rays: Sequence[Ray], blur: float) -> Iterator[Landing]:
    """``R̃ gain(y)`` holds ``Hᵀ σ(entry, y) / |v(y)|``, and upstream of y the lag is smaller."""
    for ray in rays:
        if abs(ray.ahead[1] - ray.ahead[0]) <= SAME_TIME * system.crossing_time:
            continue  # It ends in a corner, where the gain has a cell edge anyway.
        x, y, (x_speed, y_speed), height = ray.end
        if ray.ahead[0] < ray.ahead[1]:
            entered, family, place, jump = ray.first, ray.second, y, -height / y_speed
        else:
            entered, family, place, jump = ray.second, ray.first, x, height.T / x_speed
        step = system.H[entered.channels].T * system.scales[entered.waves] @ jump
        step *= resolved(ray.gap, blur)
        if size := float(np.linalg.norm(step / np.sqrt(np.diag(system.R))[:, None])):
            yield Landing(family, float(place), step * system.scales[family.waves], size)


def steps(system: System, found: Sequence[Landing]) -> Piecewise:
    """A function with these steps, and constant between them."""
    edges = with_places(system.edges, [landing.y for landing in found])
    x = Space.uniform(edges, 0).centres
    values = np.zeros((len(x), system.m, system.n))
    for landing in found:
        values[..., landing.family.waves] += (_upstream(landing, x) > 0)[
            :, None, None
        ] * landing.step
    return Piecewise.steps(edges, values)


def kinks(system: System, found: Sequence[Landing], series: Piecewise) -> Piecewise:
    """A function with the kinks of the Legendre `series` at the landings, and straight between.

    Unlike a step, a kink depends on the solution. But its place is known, and the upper half of the
    coefficients consists of little else, so a least-squares fit to those gives its size.
    """
    space = Space.uniform(with_places(system.edges, [landing.y for landing in found]), 1)
    coefficients = np.zeros((space.size, system.m, system.n))
    for family in dict.fromkeys(landing.family for landing in found):
        where, part = on_segment(series.space, family)
        own = [landing for landing in found if landing.family is family]
        if own := own[: part.size // _ORDERS_PER_KINK]:
            ramps, orders = _ramps(own, space), np.arange(part.size // 2, part.size)
            fit = _fitting(ramps.moments(series.space)[where][orders], orders)
            upper = series.coefficients[where][orders][..., family.waves]
            coefficients[..., family.waves] += np.tensordot(ramps.coefficients @ fit, upper, 1)
    return Piecewise(space, coefficients)


def _ramps(found: Sequence[Landing], space: Space) -> Piecewise:
    return Piecewise.interpolate(space, lambda x: np.transpose([_upstream(at, x) for at in found]))


def _fitting(shapes: Array, orders: Array) -> Array:
    """The matrix of a damped least-squares fit, in which each order counts alike."""
    weights = np.square(orders)[:, None]  # A kink's coefficients fall like 1 / order².
    weighted = weights * shapes
    gram = weighted.T @ weighted
    damping = _ALIKE**2 * gram.max() * np.eye(len(gram))
    return np.linalg.solve(gram + damping, (weights * weighted).T)


def _upstream(landing: Landing, x: Array) -> Array:
    """How far upstream of the landing each x is; zero beyond it, and off its segment."""
    family = landing.family
    inside = family.system.layout.segment_of(x) == family.segment
    return np.maximum(family.sign * (landing.y - x), 0) * inside
