"""Subtract the kernel's jump across the diagonal, as the delta is subtracted.

Between components k and i of different speeds, S jumps by ``J = W_ki / (v_k − v_i)``. The gain of
a point or boundary actuator is a trace of S, so that jump would hold it to order ½.

Adding ``d/dt ⟨z, Z z⟩`` to the running cost, with ``(Z z)_k(x) = J(x) ∫ ½ sign(y − x) z_i(y) dy``
over the segment, changes nothing in the PDE problem. In the discrete one it leaves the difference
between the exact and the discrete transport, tested with Z z. That difference vanishes for the
exact solution, so the limit is the same, and the order rises to 1.5 for Legendre.
"""

import numpy as np
from numpy.polynomial import legendre

from .._base.checks import Array
from .._delta.weight import Delta
from .._functions.space import Side, Space, dense, quadrature
from .._system.system import System
from .projection import Projection


def needs_jump(system: System, delta: Delta) -> bool:
    return bool(system.H.any()) and not delta.local.is_zero()


def jump_weights(model: Projection, delta: Delta) -> tuple[Array, Array]:
    """What to add to the two weights of `Projection.weights`."""
    system, space, embedding = model.system, model.basis.space, model.basis.embedding
    n, size = system.n, model.size
    raised, integral = _signed_integral(space, system.edges)
    integral = integral @ embedding

    def jump(x: Array, k: int, i: int, side: Side = "right") -> Array:
        # Speeds so close that the mesh cannot tell them apart show no jump yet.
        v = system.speed(x, side)
        gap, blur = v[:, k] - v[:, i], v[:, k] * system.segments / size
        return delta.local(x, side)[:, k, i] * gap / (gap**2 + blur**2)

    x, w = quadrature(space, raised, delta.local.space)
    phi, psi = space.values(x), raised.values(x)
    exact, projected = np.zeros((2, n, size, n, size))
    at_entry = np.zeros((system.segments, n, n, size))
    for k, i in np.ndindex(n, n):
        if delta.local[k, i].is_zero() or system.layout.standing[k]:
            continue
        weights = w * jump(x, k, i)
        projected[k, :, i] = embedding.T @ ((phi * weights[:, None]).T @ psi @ integral)
        carried = (phi * (weights * system.speed(x)[:, k])[:, None]).T @ psi @ integral
        exact[k, :, i] = -(space.derivative() @ embedding).T @ carried
        side: Side = "right" if system.layout.signs[k] > 0 else "left"
        entries = system.edges[:-1] if system.layout.signs[k] > 0 else system.edges[1:]
        values = dense(raised.values(entries, side)) @ integral
        at_entry[:, k, i] = values * jump(entries, k, i, side)[:, None]

    lumped = (0, system.k)
    Z = np.pad(projected.reshape(n * size, -1), lumped)
    Z = Z if model.mass is None else np.linalg.solve(model.mass.T, Z)
    form = np.pad(exact.reshape(n * size, -1), lumped)
    for k, transport in enumerate(model.transports):
        form[model.part(k)] += transport.T @ Z[model.part(k)]
    at_entry = np.pad(at_entry.reshape(-1, n * size), ((0, 0), lumped))
    flux = system.entry_speeds[:, None] * (at_entry - model.entering @ Z)
    sent = model.rows(system.entering) - system.H @ delta.taps @ model.leaving
    form += (sent - model.entering).T @ flux
    return form + form.T, flux.T @ system.H


def _signed_integral(space: Space, edges: Array) -> tuple[Space, Array]:
    """The space one degree higher, and the matrix of ``z → ∫ ½ sign(y − x) z(y) dy`` into it."""
    raised = Space(space.edges, space.degrees + 1)
    segment = np.searchsorted(edges, space.centres)
    matrix = np.zeros((raised.size, space.size))
    for cell, (degree, width) in enumerate(zip(space.degrees, space.widths, strict=True)):
        norms = np.sqrt(2 * np.arange(degree + 2) + 1)
        own = -legendre.legint(np.diag(norms[:-1]), lbnd=1, scl=width / 2) / norms[:, None]
        row, column = raised.offsets[cell], space.offsets[cell]
        matrix[row : row + degree + 2, column : column + degree + 1] = own
        others = np.flatnonzero(segment == segment[cell])
        halves = np.where(others < cell, 0.5, -0.5) * np.sqrt(width * space.widths[others])
        matrix[raised.offsets[others], column] += halves
    return raised, matrix
