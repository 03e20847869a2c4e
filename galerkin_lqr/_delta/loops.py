"""What short waves do on their way round a loop closed by the junctions.

Patches act on long waves alone. So a loop that amplifies short ones, and that no point or boundary
actuator reaches, has infinitely many unstable modes and cannot be stabilized. Every discretization
hides this by damping those waves.
"""

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.tolerances import GOLDEN
from .._system.system import System
from .marching import linear_step, march

_FREQUENCIES, _FEWEST_FREQUENCIES = 512, 4
_MOST_ENTRIES = 5e6  # in one array over all frequencies: 80 MB, and seconds of eigenvalues
#: A loop that returns all but this share of a wave loses nothing, to the accuracy of its marching.
_LOSSLESS = 1e-11
_REACHED = 1e-12  # the singular value above which a push counts as arriving


def refuse_growing_loops(system: System) -> None:
    if not system.has_loop:
        return
    # Waves with different delays interfere, so the growth depends on the frequency.
    quickest = system.travel_times.sum(axis=0)[~system.layout.standing].min()
    trips, pushes = _round_trips(system, np.arange(_frequencies(system)) * (1 + GOLDEN) / quickest)
    growth = _unreachable_growth(trips, pushes)
    if growth > 1 - _LOSSLESS:
        lacks = " The model lacks damping: give it some loss." if growth < 1 + _LOSSLESS else ""
        raise SolveError(
            f"The problem cannot be stabilized: the reflections return short waves {growth:.6g} "
            "times as large after each round trip, so infinitely many modes do not decay, and no "
            "point or boundary actuator reaches them. Patches and lumped states cannot damp short "
            f"waves. Add a Boundary or Point actuator in that loop, or lower the reflection.{lacks}"
        )


def _frequencies(system: System) -> int:
    """How many to try. Only loops of a hundred channels or so get fewer than all."""
    turned, pushing = int(system.turns.any(axis=1).sum()), int(system.H.any(axis=0).sum())
    entries = max(system.layout.channels * (turned + pushing), turned**2 * pushing)
    return int(np.clip(_MOST_ENTRIES / entries, _FEWEST_FREQUENCIES, _FREQUENCIES))


def _round_trips(system: System, frequencies: Array) -> tuple[Array, Array]:
    """For each frequency, what a wave or a control sends to the channels that waves turn into."""
    n, layout = system.n, system.layout
    scales = np.tile(system.scales, system.segments)
    Gamma = scales[:, None] * system.Gamma / scales
    # The loops are cut at whole channels, so that a phase at a cut is a change of travel time.
    is_turned = system.turns.any(axis=1, keepdims=True)
    turned = np.flatnonzero(is_turned)
    turning, onward = Gamma[turned], Gamma * ~is_turned
    pushing = scales[:, None] * system.H[:, system.H.any(axis=0)]
    sent = np.hstack([np.eye(layout.channels)[:, turned], pushing])
    crossings = [
        system.scales[:, None] * crossing(system, k) / system.scales for k in range(system.segments)
    ]
    leaving = np.zeros((len(frequencies), *sent.shape), complex)
    for sign in (1, -1):
        waves = np.flatnonzero(layout.signs == sign)
        for k in range(system.segments)[::sign] if waves.size else ():
            own = k * n + waves
            feeding = np.flatnonzero(onward[own].any(axis=0))
            entering = sent[own] + onward[np.ix_(own, feeding)] @ leaving[:, feeding]
            delay = np.exp(-1j * np.outer(frequencies, system.travel_times[k, waves]))
            leaving[:, own] = delay[..., None] * (crossings[k][np.ix_(waves, waves)] @ entering)
    trips, pushes = np.split(turning @ leaving, [len(turned)], axis=2)
    # Each push is measured against its size before anything in it cancels.
    sizes = (np.abs(turning) @ np.abs(leaving[..., len(turned) :])).max(axis=(0, 1))
    return trips, pushes / np.where(sizes > 0, sizes, 1)


def _unreachable_growth(trips: Array, pushes: Array) -> float:
    """The largest factor on a wave that the controls reach at no frequency."""
    growth = float(np.abs(np.linalg.eigvals(trips)).max())
    if growth <= 1 - _LOSSLESS or not pushes.size:
        return growth
    blocks = [pushes]
    for _ in range(trips.shape[1] - 1):
        blocks.append(trips @ blocks[-1] / growth)
    vectors, values, _ = np.linalg.svd(np.concatenate(blocks, axis=2), full_matrices=False)
    ranks = (values > _REACHED).sum(axis=1)
    usual = ranks == ranks.max()
    beyond = vectors[usual][..., ranks.max() :]
    if not beyond.size:
        return 0.0
    return float(np.abs(np.linalg.eigvals(beyond.conj().mT @ trips[usual] @ beyond)).max())


def crossing(system: System, k: int) -> Array:
    """The matrix that takes a short wave from the entry of segment k to its exit."""
    matrix = np.zeros((system.n, system.n))
    for sign in set(system.layout.signs) - {0}:
        own = system.layout.signs == sign
        block = np.ix_(own, own)

        def step(x: Array, width: float, start: Array, own: Array = own) -> Array:
            E = (system.E(x) * system.same_speed[k])[:, own][:, :, own]
            return linear_step(width * E / np.abs(system.speed(x))[:, own, None], start)

        matrix[block] = march(step, stops(system, k)[:: int(sign)], np.eye(own.sum()))[1]
    return matrix


def stops(system: System, k: int) -> Array:
    """The ends of segment k and the edges of the coefficients' pieces between them."""
    edges = np.unique(np.concatenate([f.space.edges for f in (system.speed, system.E, system.Q)]))
    return edges[(system.edges[k] <= edges) & (edges <= system.edges[k + 1])]
