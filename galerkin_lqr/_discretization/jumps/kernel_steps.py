"""The kernel's jumps as exact steps, which a polynomial cannot hold.

Let Z be the sum of the steps, and Π the projection onto the basis in both variables. With the jumps
subtracted, the Riccati solution S_h is close to Π S, and S − Z is continuous. So the kernel is::

    Z + (S_h − Π Z)

It has the moments of S_h, and so the same cost for every profile in the basis.
"""

import numpy as np

from ..._base.arrays import Array
from ..._delta.weight import Delta
from ..._functions.fitting import fit
from ..._functions.piecewise import Piecewise, Surface
from ..._functions.space import Space
from ..._functions.steps import Step, SteppedSurface, step_moments
from ..._system.system import System
from ..projection import Projection
from .discontinuities import across_diagonal
from .ray_sources import LEAST_BLUR
from .rays import Ray
from .subtraction import blur_of, visible_rays

_HEIGHT_ACCURACY = 1e-6  # What a fit misses of a jump is left to the polynomial.
_RAY_DEGREE = 23  # as for the ray's own path
#: S falls off within some distance of a jump. A step whose tail the basis cannot follow would do
#: more harm than good, so it fades out where that distance is this share of the basis's resolution.
_THINNEST = 0.25


def with_steps(
    model: Projection, delta: Delta, kinks: Piecewise, polynomial: Surface
) -> SteppedSurface:
    """`polynomial` is the Riccati solution on `model`, with the jumps and `kinks` subtracted."""
    system, blur = model.system, blur_of(model)
    found = [_along_ray(system, ray, blur) for ray in visible_rays(system, delta, blur)]
    if not (delta.local.is_zero() and kinks.is_zero()):
        heights = _across_diagonal(system, delta.local, kinks, blur)
        found += [_on_segment(system, heights, k) for k in range(system.segments)]
    steps = tuple(step for step in found if not step.heights.is_zero())
    moments = np.zeros(polynomial.coefficients.shape)
    for k, i, rows, columns, block in step_moments(steps, polynomial.space):
        moments[k, i, rows, columns] += block
    projected = model.projected(Surface(polynomial.space, moments))
    rest = Surface(polynomial.space, polynomial.coefficients - projected.coefficients)
    return SteppedSurface(rest, steps)


def ridges_left_out(system: System, W: Piecewise, x: Array, blur: float) -> Array:
    """At each x, the L² norm across the diagonal of the ridges that are too thin for a step."""
    jump, _, reach = across_diagonal(system, W, x, LEAST_BLUR)
    width = reach * np.diff(system.edges)[system.layout.segment_of(x), None, None]
    return jump * (1 - _kept_share(reach, blur)) * np.sqrt(width / 2)


def _kept_share(reach: Array | float, blur: float) -> Array:
    """Nearly all of a step whose tail `reach`es further than the basis resolves; else nothing."""
    return np.power(reach, 4) / (np.power(reach, 4) + (_THINNEST * blur) ** 4)


def _across_diagonal(system: System, W: Piecewise, fitted: Piecewise, blur: float) -> Piecewise:
    """The height and slope on one side of the diagonal. The mirror image brings the other half."""

    def halves(x: Array) -> Array:
        jump, kink, reach = across_diagonal(system, W, x, LEAST_BLUR)
        kink = kink * _kept_share(_THINNEST * reach, blur) + fitted(x)
        return np.stack([jump * _kept_share(reach, blur), kink], axis=1).mT / 2

    return fit(halves, W.space.edges, _HEIGHT_ACCURACY).function


def _on_segment(system: System, heights: Piecewise, segment: int) -> Step:
    start, end = system.edges[segment : segment + 2].tolist()
    own, space = heights.space.between(start, end)
    diagonal = Piecewise.interpolate(Space.uniform(space.edges, 1), lambda x: x)
    waves = np.arange(system.n)
    part = Piecewise(space, heights.coefficients[own])
    return Step(waves, waves, (start, end), start, diagonal, part)


def _along_ray(system: System, ray: Ray, blur: float) -> Step:
    """A ray cuts off a corner of its pair of segments, or else crosses from side to side.

    The step fills that corner, so that it has no other edge within the two segments.
    """
    if ray.starts[0] > 0 and ray.ahead[1] < ray.ahead[0]:
        ray = ray.mirrored()
    first, second = ray.first, ray.second
    # The lag is larger, and so S is higher by the ray's height, towards the exit of y.
    towards_exit = ray.starts[0] > 0
    span = system.edges[second.segment : second.segment + 2].tolist()
    end = span[towards_exit == (second.sign > 0)]
    rate = system.coupling_rates[[first.segment, second.segment]].max()
    reach = ray.gap / (1 + rate * min(first.duration, second.duration))
    scales = np.outer(*(system.scales[family.waves] for family in (first, second)))
    factors = (1 if towards_exit else -1) * _kept_share(reach, blur) * scales

    def heights(x: Array) -> Array:
        points = ray.at(first.time(x) - ray.starts[0])
        height = factors * points.height / points.speeds.prod(axis=1)[:, None, None]
        return np.stack([height, 0 * height], axis=1)

    places = first.place(ray.starts[0] + ray.path.space.edges)
    space = Space.uniform(np.unique(places), _RAY_DEGREE)
    curve = Piecewise.interpolate(space, lambda x: ray.at(first.time(x) - ray.starts[0]).y)
    return Step(
        first.waves, second.waves, tuple(span), end, curve, Piecewise.interpolate(space, heights)
    )
