"""Factors that make waves and lumped states comparable, whatever their units.

A state's scale is about the root of the running cost that one unit of it causes, by its own weight
or through the states that it drives. The *states* here are the n waves and then the lumped ones.
Only the order of magnitude matters: scales condition the equations and never change an answer.
"""

import numpy as np

from .._base.arrays import Array
from .._functions.piecewise import Piecewise
from .readings import Readings


def response_times(travel_times: Array, E: Piecewise, rates: Readings) -> Array:
    """How long each state keeps what it is given: until it leaves, decays or turns away."""
    crossing = np.append(travel_times.sum(axis=0), np.zeros(len(rates)))
    A = rates.lumped
    turning = np.abs(A * (A == -A.T)).max(axis=1, initial=0)  # as a swinging disturbance does
    own_rates = np.append(np.diag(E.peaks()), np.maximum(np.abs(np.diag(A)), turning))
    return np.where(crossing > 0, crossing, 1 / np.maximum(own_rates, 1 / crossing.max()))


def influences(
    coupling: Piecewise,
    G: Piecewise,
    F: Piecewise,
    links: Readings,
    entering: Readings,
    rates: Readings,
    times: Array,
) -> tuple[Array, Array]:
    """How far each state (a row) is moved by one unit of each other state, and of each input."""
    n, k = coupling.shape[0], len(rates)

    def at_junctions(sizes: Array) -> Array:
        by_wave = sizes.reshape(len(sizes) // n, n, sizes.shape[1]).max(axis=0)
        return np.pad(by_wave, ((0, k), (0, 0)))

    on_states = np.vstack([F.peaks() @ links.sizes(n), rates.sizes(n)]) * times[:, None]
    on_states[:n, :n] += coupling.peaks() * times[:n]  # A pulse drives the others while it stays.
    on_states += at_junctions(entering.sizes(n))
    np.fill_diagonal(on_states, 0)
    on_inputs = np.vstack([G.peaks(), np.abs(rates.inputs)]) * times[:, None]
    return on_states, on_inputs + at_junctions(np.abs(entering.inputs))


def spread(own: Array, influence: Array, pushed: Array) -> Array:
    """The scales, from each state's `own` weight and how far typical inputs have `pushed` it."""
    # A cycle of influences must not raise the scales on each way round.
    influence = influence / max(1.0, np.abs(np.linalg.eigvals(influence)).max())
    scales = own
    for _ in range(len(own)):
        through_others = (scales[:, None] * influence).max(axis=0)
        scales = np.maximum(scales, through_others)
    # A state that costs nothing takes its scale from what drives it.
    for _ in range(len(own)):
        driven = (influence * _reciprocal(scales)).max(axis=1)
        scales = np.where(scales > 0, scales, _reciprocal(np.where(driven > 0, driven, pushed)))
    return np.where(scales > 0, scales, scales.max() or 1.0)


def _reciprocal(values: Array) -> Array:
    """1 / values, and 0 where they are 0."""
    return 1 / np.where(values > 0, values, np.inf)
