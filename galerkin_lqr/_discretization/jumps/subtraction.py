"""Subtract the kernel's jumps, as the delta is subtracted.

Between waves k and i of different speeds, S jumps across the diagonal, by ``W_ki / (v_k − v_i)``
for the weight W that p leaves over. The jump turns at the ends of the diagonal, and runs back along
rays. The gain of a point or boundary actuator is a trace of S, so these discontinuities would hold
it to order ½. Let Z be the sum of their steps. For a discontinuity ``x = γ(y)`` with the jump J::

    (Z z)_k(x) = ∫ [x < γ(y)] J_ki(y) z_i(y) dy

Adding ``d/dt ⟨z, Z z⟩`` to the running cost changes nothing in the PDE problem. Taking it off again
with the discrete ż only shifts the Riccati solution, which so remains that for the whole of S. In
all, the running cost gains::

    2 ⟨ż_PDE − ż_h, Z z⟩ = 2 ∫ ρ_k(γ(y)) J_ki(y) z_i(y) dy,    ρ(x) = ∫₀ˣ (ż_PDE − ż_h)

The *defect* ρ vanishes for the exact solution, so the limit is the same for any Z, and the order
rises to 1.5 for Legendre. ρ counts transport and all that the junctions send in. The defect of
coupling, patches and links is of higher order, and zero for constant coefficients.

ray_sources.py and rays.py find the rays, discontinuities.py integrates along them, and
gain_steps.py and kernel_steps.py give the parts of the gain and kernel that no polynomial holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._delta.weight import Delta
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, dense, quadrature
from ..._system.readings import Readings
from ..._system.system import System
from ..projection import Projection
from . import gain_steps
from .discontinuities import Discontinuities
from .ray_sources import rays_of
from .rays import Ray, resolved

#: A jump does as much harm as a kink that is `degree` times its size. So a ray that is this share
#: of the strongest, over the degree, is not worth its integrals.
_SLIGHT = 0.05


@dataclass(frozen=True, eq=False)
class Jumps:
    model: Projection
    #: What to add to the two weights of `Projection.weights`.
    Q: Array | float
    L: Array
    landings: Sequence[gain_steps.Landing] = ()

    def force(self, BY: Array) -> Readings:
        """The part of ``R̃ gain`` that comes from S, with its steps kept exact."""
        model, system, rows = self.model, self.model.system, BY + self.L.T
        if not self.landings:
            return model.readings(rows)
        exact = gain_steps.steps(system, self.landings)
        if model.basis.fineness is not None:
            rest = model.readings(rows - model.rows(self._integrals(exact))).density
            exact += gain_steps.kinks(system, self.landings, rest)
        # The rows hold the projection of the exact part already.
        integrals = self._integrals(exact)
        return model.readings(rows - model.rows(integrals)) + integrals

    def _integrals(self, density: Piecewise) -> Readings:
        return Readings.of(self.model.system.layout, self.model.system.m, density=density)


def gain_needs_jumps(system: System) -> bool:
    """Whether the gain is a trace of S. Otherwise only the kernel is worth their subtraction."""
    return bool(system.H.any())


def has_jumps(system: System, delta: Delta) -> bool:
    """Nothing is subtracted where the delta is not."""
    return not delta.p.is_zero() and (not delta.local.is_zero() or bool(rays_of(system, delta)))


def blur_of(model: Projection) -> float:
    """About the thinnest share of a segment that the basis resolves."""
    return model.system.segments / model.size


def visible_rays(system: System, delta: Delta, blur: float) -> list[Ray]:
    rays = rays_of(system, delta)
    sizes = [ray.peak * resolved(ray.gap, blur) for ray in rays]
    floor = _SLIGHT * blur * max(sizes, default=0.0)
    return [ray for ray, size in zip(rays, sizes, strict=True) if size > floor]


def subtract_jumps(model: Projection, delta: Delta, kinks: Piecewise | None = None) -> Jumps:
    """`kinks` is given for the kernel's sake, and is what diagonal_kinks.py has found."""
    system, space = model.system, model.basis.space
    is_wanted = kinks is not None or gain_needs_jumps(system)
    kinks = Piecewise.zero(system.length, (system.n, system.n)) if kinks is None else kinks
    if kinks.is_zero() and not (is_wanted and has_jumps(system, delta)):
        return Jumps(model, 0.0, np.zeros(model.B.shape))
    # This holds v φ', or as much as matters of it if the speed is rougher than the mesh, and leaves
    # room for two integrals.
    for_speed = np.minimum(space.degrees, system.speed.space.degrees.max())
    defects = Space(space.edges, space.degrees + for_speed + 2)
    blur = blur_of(model)
    discontinuities = Discontinuities(model, defects, blur)
    if not (delta.local.is_zero() and kinks.is_zero()):
        discontinuities.add_diagonal(delta.local, kinks)
    for ray in visible_rays(system, delta, blur):
        discontinuities.add_ray(ray)
    Q, L = _weights(model, delta, discontinuities.moments, defects)
    return Jumps(model, Q, L, gain_steps.landings(system, rays_of(system, delta), blur))


def _weights(model: Projection, delta: Delta, moments: Array, space: Space) -> tuple[Array, Array]:
    """Q and L of ``2 ∫ ρ(γ(y)) J(y) z(y) dy``.

    ρ is linear in the wave's own unknowns, and in the *inflow* of each of its channels:
    ``|v| (what the junction sends − the first value)``.
    """
    system, waves = model.system, slice(model.distributed)
    form = np.zeros((model.dofs, model.dofs))
    on_inflow = np.zeros((system.layout.channels, model.dofs))
    for k in np.flatnonzero(moments.any(axis=(1, 2, 3))).tolist():
        tested = _defect(model, k, space).T @ moments[k].reshape(space.size, -1)
        form[model.part(k), waves], on_inflow[k :: system.n, waves] = np.split(tested, [model.size])
    on_sent = system.entry_speeds[:, None] * on_inflow
    sent = model.rows(system.entering) - system.H @ delta.taps @ model.leaving
    form += (sent - model.entering).T @ on_sent
    return form + form.T, on_sent.T @ system.H


def _defect(model: Projection, k: int, space: Space) -> Array:
    """The coefficients of ρ for wave k: a column for each unknown, then one for each inflow.

    In the PDE, ż is ``−v z_x`` and a point mass of the inflow at each entry.
    """
    system, trials, embedding = model.system, model.basis.space, model.basis.embedding
    own, rates = model.part(k), Space(space.edges, space.degrees - 1)
    discrete = np.hstack([-model.transports[k], model.entering[k :: system.n, own].T])
    if model.mass is not None:
        discrete = np.linalg.solve(model.mass[own, own], discrete)
    difference = -Piecewise(trials, embedding @ discrete).moments(rates)
    x, w = quadrature(rates, trials, system.speed.space)
    times_speed = (rates.values(x) * (w * system.speed(x)[:, k])[:, None]).T @ trials.values(x)
    difference[:, : model.size] -= times_speed @ dense(trials.derivative() @ embedding)
    defect = Piecewise(rates, difference).antiderivative().coefficients
    entries = system.edges[system.layout.entry_edges[k :: system.n]]
    beyond_entries = Piecewise.steps(space.edges, 1.0 * (space.centres[:, None] > entries))
    defect[:, model.size :] += beyond_entries.moments(space)
    return defect
