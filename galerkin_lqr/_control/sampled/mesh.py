"""The cells of a sampled plant's Galerkin models, and their degrees on each level."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.space import Space
from ..._system.readings import Readings
from ..._system.system import System

_FIRST_DOFS, _FIRST_DEGREES = 48, (3, 8)  # what the first level aims at, and its range
_LEAST_DEGREE = 2
GROWTH = 1.5  # of the degree from level to level
_LEAST_SHARE = 0.2  # of the degree, on a cell that waves cross in no time
_IDLE_SHARE = 0.05  # of its usual degree, on a cell whose detail does not matter
#: Unknowns at which the ladder ends, and at which it ends even before its first four levels.
USUAL_LIMIT, _LIMIT, _LEAST_LEVELS = 1400, 4000, 4
#: A value is most accurate at the end of a cell, so up to so many sensors get an edge each.
_MOST_SENSOR_EDGES = 12
#: A Legendre model passes frequencies up to 2 degree / travel time, and is accurate up to this.
_BAND = 1.5
_LEVELS_TO_SETTLE = 3


def ladder(system: System) -> list[Space]:
    """One space for each level. A cell's degree follows the time that waves spend in it."""
    edges = _cell_edges(system)
    times = _crossing_times(system, edges)
    shares = (times / times.max()).clip(_LEAST_SHARE)
    degree = float(np.clip(_FIRST_DOFS / (system.n * shares.sum()), *_FIRST_DEGREES))
    spaces: list[Space] = []
    while True:
        degrees = np.ceil(degree * shares).astype(int)
        space = Space(
            edges, np.maximum(degrees, spaces[-1].degrees + 1 if spaces else _LEAST_DEGREE)
        )
        dofs = system.n * space.size + system.k
        if dofs > (_LIMIT if len(spaces) < _LEAST_LEVELS else USUAL_LIMIT):
            break
        spaces.append(space)
        degree *= GROWTH
    if len(spaces) < 2:
        raise ProblemError(
            f"problem has {system.n} component(s) on {len(times)} segments, too many for a "
            f"sampled model of {_LIMIT} unknowns. Merge actuators, sensors or breakpoints."
        )
    return spaces


def band_of(system: System, space: Space) -> float:
    """The frequency up to which a model in this space reproduces every wave."""
    return float(_BAND * (space.degrees / _crossing_times(system, space.edges)).min())


def from_the_swings(spaces: list[Space], system: System) -> list[Space]:
    """The ladder from the last level that misses the fastest swing of a disturbance.

    All such levels damp the swing out, so that they could agree on a cost that lacks it.
    """
    frequencies, bands = system.signals.frequencies, [band_of(system, space) for space in spaces]
    if (fastest := frequencies.max(initial=0)) > bands[-1]:
        raise ProblemError(
            f"problem: the disturbance {system.layout.disturbances[frequencies.argmax()].name!r} "
            f"has the period {2 * np.pi / fastest:g}, but the finest model carries only waves "
            f"with a period over {2 * np.pi / bands[-1]:.3g}. Check its unit, or leave period out."
        )
    first = min(int(np.searchsorted(bands, fastest)) - 1, len(spaces) - _LEVELS_TO_SETTLE)
    return spaces[max(first, 0) :]


def coarsened(space: Space, cells: list[int]) -> Space:
    """With a small share of their degree on these cells."""
    degrees = space.degrees.copy()
    degrees[cells] = np.ceil(_IDLE_SHARE * degrees[cells]).clip(_LEAST_DEGREE)
    return Space(space.edges, degrees)


def _crossing_times(system: System, edges: Array) -> Array:
    """The time that the slowest wave takes over each cell. `edges` are among the system's."""
    starts = np.searchsorted(system.edges, edges[:-1])
    return np.asarray(np.add.reduceat(system.travel_times, starts).max(axis=1))


def _cell_edges(system: System) -> Array:
    """The system's edges. If many are there only for sensors, those read inside the cells."""
    inner = system.edges[1:-1]
    needed = system.jumps.any(axis=1)
    for coefficient in (system.speed, system.coupling, system.G, system.F):
        jumps = coefficient.jumps_at(inner)
        needed |= jumps.any(axis=tuple(range(1, jumps.ndim)))
    for readings in (system.links, system.rates, system.targets):
        needed |= _is_read(system, readings)
    spare = _is_read(system, system.sensors) & ~needed
    if spare.sum() <= _MOST_SENSOR_EDGES:
        return system.edges
    return np.setdiff1d(system.edges, inner[spare])


def _is_read(system: System, readings: Readings) -> Array:
    """Whether a value is taken, or an integral ends, at each inner edge."""
    layout, is_read = system.layout, np.zeros(len(system.edges), bool)
    is_read[layout.exit_edges[readings.leaving.any(axis=0)]] = True
    is_read[layout.entry_edges[readings.entering.any(axis=0)]] = True
    if not readings.density.is_zero():
        is_read[1:-1] |= readings.density.jumps_at(system.edges[1:-1]).any(axis=(1, 2))
    return is_read[1:-1]
