"""Integrals along the discontinuities of the kernel: its diagonal, and its rays."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, dense, quadrature, sum_space, with_places
from ..._system.system import System
from ..projection import Projection
from .characteristics import CharacteristicFamily
from .ray_sources import inverse_gaps, relative_gaps
from .rays import Ray, resolved

#: Gauss points on each piece of a ray, beyond those for the polynomials: for its height.
_EXTRA_POINTS = 9


class Discontinuities:
    """``moments[k, a, i, b] = ∫ ψ_a(γ(y)) J_ki(y) φ_b(y) dy``, summed over the jumps x = γ(y).

    J is S to the left of the discontinuity, less S to its right. ψ is the basis of `space`, and φ
    are the trial functions. What is thinner than the share `blur` of a segment is left out.
    """

    def __init__(self, model: Projection, space: Space, blur: float) -> None:
        self._system, self._basis, self._space, self._blur = model.system, model.basis, space, blur
        self.moments = np.zeros((model.system.n, space.size, model.system.n, model.size))

    def add_diagonal(self, W: Piecewise, fitted: Piecewise) -> None:
        """The jump ``W_ki / (v_k − v_i)`` with its kink, and the `fitted` kinks of one speed."""
        system = self._system
        x, w = quadrature(self._basis.space, self._space, sum_space(W.space, fitted.space))
        psi, phi = self._space.values(x), self._basis.space.values(x) @ self._basis.embedding
        jumps, kinks, reach = across_diagonal(system, W, x, self._blur)
        kinks = kinks * resolved(reach, self._blur) + fitted(x)
        present = (jumps.any(axis=0) | kinks.any(axis=0)) & ~system.layout.standing[:, None]
        for k, i in np.argwhere(present):
            self.moments[k, :, i] += _gram(psi, w * jumps[:, k, i], phi)
            # The kink −½ K |x − y| is a small jump at each x: ½ K right of y, and −½ K left of it.
            running = Piecewise(self._space, _gram(psi, w * kinks[:, k, i], phi)).antiderivative()
            ends = running(system.edges)
            halfway = Piecewise.steps(system.edges, (ends[:-1] + ends[1:]) / 2)
            self.moments[k, :, i] += running.moments(self._space) - halfway.moments(self._space)

    def add_ray(self, ray: Ray) -> None:
        """The ray and its mirror image. With ``dy = |v(y)| dt``, J dy is ``height dt / v(x)``."""
        first, second = ray.first, ray.second
        t, w = self._rule(ray)
        x, y, speeds, height = ray.at(t)
        height = height * np.outer(
            *(self._system.scales[family.waves] for family in (first, second))
        )
        weights = resolved(ray.gap, self._blur) * w / (speeds * [first.sign, second.sign]).T
        self._add(first, x, second, y, weights[0, :, None, None] * height)
        self._add(second, y, first, x, -weights[1, :, None, None] * height.mT)

    def _add(
        self,
        first: CharacteristicFamily,
        x: Array,
        second: CharacteristicFamily,
        y: Array,
        J: Array,
    ) -> None:
        rows, tests = on_segment(self._space, first)
        columns, trials = on_segment(self._basis.space, second)
        psi, phi = tests.values(x), trials.values(y)
        if not self._basis.orthonormal:
            phi, columns = phi @ self._basis.embedding[columns], slice(None)
        for a, b in np.argwhere(J.any(axis=0)):
            block = _gram(psi, J[:, a, b], phi)
            self.moments[first.waves[a], rows, second.waves[b], columns] += block

    def _rule(self, ray: Ray) -> tuple[Array, Array]:
        """A Gauss rule in time along the ray, cut where one polynomial gives way to the next."""
        cuts, degree = [ray.path.space.edges], 0
        for family, start in zip((ray.first, ray.second), ray.starts, strict=True):
            own = on_segment(self._space, family)[1]
            if len(own.degrees) > 1:
                cuts.append(family.time(own.edges) - start)
            degree += int(own.degrees.max())
        edges = with_places(np.array([0, ray.duration]), np.concatenate(cuts))
        return Space.uniform(edges, degree // 2 + _EXTRA_POINTS).nodes()


def across_diagonal(
    system: System, W: Piecewise, x: Array, blur: float
) -> tuple[Array, Array, Array]:
    """The jump J of S, and the jump K of ∂S/∂x, between different speeds; and their reach.

    Off the diagonal, ``∂(v_k S)/∂x + ∂(v_i S)/∂y + EᵀS + SE`` has no jump, and ∂S/∂y jumps by
    J' − K. So ``(v_k − v_i) K = −v_i J' − (v_k' + v_i') J − EᵀJ − JE``.
    """
    v, E, slope = system.speed(x), system.E(x), system.speed.derivative()(x)
    segment = system.layout.segment_of(x)
    inverse = inverse_gaps(v, blur) * ~system.same_speed[segment]
    J = W(x) * inverse
    closing = (slope[:, :, None] - slope[:, None]) * inverse
    J_slope = W.derivative()(x) * inverse - closing * J
    carried = v[:, None] * J_slope + (slope[:, :, None] + slope[:, None]) * J
    K = -(carried + E.mT @ J + J @ E) * inverse
    # S follows the kink only as far as the two waves drift apart before the coupling, or a
    # change in their gap, takes over. This is that distance as a share of the segment.
    gap, fastest = relative_gaps(v)
    rate = system.coupling_rates[segment, None, None] / fastest + np.abs(closing)
    reach = np.abs(gap) / (1 + rate * np.diff(system.edges)[segment, None, None])
    return J, K, reach


def on_segment(space: Space, family: CharacteristicFamily) -> tuple[slice, Space]:
    """Where the coefficients on the family's segment lie, and that part of `space`."""
    return space.between(*family.system.edges[family.segment : family.segment + 2])


def _gram(left: Any, weights: Array, right: Any) -> Array:
    return dense((left * weights[:, None]).T @ right)
