"""Layers in the gain that are too thin for the mesh, and so escape a comparison of levels."""

import numpy as np

from .._base.arrays import Array
from .._delta.weight import Delta
from .._functions.piecewise import Piecewise
from .._solution.design import Design

#: Polynomials of degree d resolve a layer of about 1 / d² of their segment. One that is this many
#: times thinner leaves next to no trace in them.
_OUT_OF_SIGHT = 4


def feedback_outruns_mesh(design: Design, degree: int) -> bool:
    """Whether the feedback acts faster than the mesh can follow, as under cheap control."""
    return _feedback_rate(design) * design.system.travel_times.max() > _OUT_OF_SIGHT * degree**2


def unresolved_share(design: Design, delta: Delta) -> float:
    """The share of the gain's exact part that is finer than the mesh, as a narrow patch is."""
    exact = _exact_part(design, delta)
    if exact.is_zero():
        return 0.0
    resolved = np.linalg.norm(exact.moments(design.cost.regular.space)) / exact.norm()
    return float(np.sqrt(max(1 - resolved**2, 0)))


def unseen_error(design: Design, delta: Delta, degree: int) -> Array:
    """The L² error that unresolved layers leave in the gain on each wave, with shape (m, n).

    A slow wave, a stiff reaction or a fast lumped state gives the gain a layer at a channel's
    exit, of thickness speed / rate. Polynomials that cannot follow it keep their outer value up to
    the exit, and so miss the condition that ties them to the channels downstream. That miss is the
    layer's height.
    """
    system, layout = design.system, design.system.layout
    rates = np.maximum(
        _reaction_rates(design), np.abs(np.linalg.eigvals(system.rates.lumped)).max(initial=0)
    )
    thin = (rates[:, None] * system.travel_times > degree**2).ravel()
    if not thin.any():
        return np.zeros((system.m, system.n))
    projected = design.feedback.density - _exact_part(design, delta)
    at_entry, at_exit = np.transpose(
        [layout.ends(projected[j]) for j in range(system.m)], (1, 0, 2)
    )
    exit_speeds = np.abs(layout.ends(system.speed)[1])
    passed_back = (at_entry * system.entry_speeds) @ (system.Gamma - system.H @ delta.taps)
    heights = at_exit[:, thin] - passed_back[:, thin] / exit_speeds[thin]
    thickness = exit_speeds[thin] / rates.repeat(system.n)[thin]
    squares = np.zeros((system.m, layout.channels))
    squares[:, thin] = heights**2 * thickness / 2
    return np.sqrt(squares.reshape(system.m, -1, system.n).sum(axis=1))


def _exact_part(design: Design, delta: Delta) -> Piecewise:
    """The part of the gain that comes from p. It is never projected, and so has its layers."""
    return delta.cross(design.system).combined(np.linalg.inv(delta.R)).density


def _reaction_rates(design: Design) -> Array:
    """The fastest rate of the coupling on each segment, whatever the components' units."""
    system = design.system
    return np.abs(np.linalg.eigvals(system.E.peaks(system.edges))).max(axis=1)


def _feedback_rate(design: Design) -> float:
    gain, system = design.feedback.density, design.system
    loop = np.einsum("aji,aik->jk", gain.coefficients, system.G.moments(gain.space), optimize=True)
    loop += design.feedback.lumped @ system.rates.inputs
    return float(np.abs(np.linalg.eigvals(loop)).max())
