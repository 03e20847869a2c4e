"""Discrete matrices turned into functions, and their distance from a solution."""

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE
from .._functions.piecewise import Piecewise
from .._functions.space import Space, dense
from .._solution.design import Design
from .._solution.feedback import Tap
from .._study.admissible import AdmissibleStates
from .._study.norms import relative
from .._system.readings import Readings
from .._system.system import System
from .grids import GridPoints
from .sources import ImportedResult

ORDERS = ("stacked", "interleaved")


def in_order(
    imported: ImportedResult, system: System, order: str
) -> tuple[Array | None, Array | None]:
    """The gain at the points, shape (N, m, n), and P with shape (N, n, N, n), where there are any.

    A discrete K is the gain times h. A discrete P is the cost's matrix as it stands.
    """
    m, n, where = system.m, system.n, imported.points
    N = len(where.x)
    index = np.arange(n * N)
    index = (index.reshape(n, N).T if order == "stacked" else index).ravel()
    P = None if imported.P is None else imported.P[np.ix_(index, index)]
    K = None if imported.K is None else imported.K[:, index]
    # The cell that a point actuator was put in cannot be told from P, and K depends on it.
    if K is None and P is not None and not system.H.any():
        K = np.linalg.solve(system.R, system.G.averages(where.faces).reshape(-1, m).T @ P)
    gain = imported.gain
    if K is not None:
        gain = K.reshape(m, N, n).transpose(1, 0, 2) / where.widths[:, None, None]
    return gain, None if P is None else P.reshape(N, n, N, n)


def has_point_values(design: Design) -> bool:
    """Whether a finite-difference gain has spikes, where L² means nothing."""
    return bool(design.taps or (design.system.H.any() and design.system.Q.norm()))


def nearest_values(design: Design, gain: Array, where: GridPoints) -> Array:
    """Our gain at the points; at a jump, from the side that is nearer to theirs."""
    hair = SAME_PLACE * design.system.length
    left, right = (design.gain((where.x + s).clip(0, where.faces[-1])) for s in (-hair, hair))
    return np.where(np.abs(left - gain) < np.abs(right - gain), left, right)


def l2_error(design: Design, gain: Array, where: GridPoints) -> float:
    ours = nearest_values(design, gain, where)
    distance, size = (np.sqrt(where.widths @ (f**2).sum(axis=(1, 2))) for f in (gain - ours, ours))
    return relative(distance, size)


def cosines(system: System, x: Array, count: int) -> Array:
    """Smooth profiles, one component at a time, with shape (points, n, profiles)."""
    waves = np.cos(np.outer(x, np.arange(count)) * np.pi / system.length)
    return np.einsum("pc,ik->pikc", waves, np.diag(1 / system.scales)).reshape(len(x), system.n, -1)


def action_error(design: Design, gain: Array, taps: tuple[Tap, ...], where: GridPoints) -> float:
    """The relative difference of the controls that the two feedbacks give for smooth profiles.

    Each profile carries the jump that the control itself makes at a point actuator. A
    finite-difference gain reads that jump, so without it even a converged one would look wrong.
    """
    system = design.system
    space = Space.uniform(system.edges, 12)
    x = space.nodes()[0]
    cell = space.cell(x)
    s = (x - space.edges[cell]) / space.widths[cell]
    rising = (s**2 * (3 - 2 * s))[:, None] * (cell[:, None] == np.arange(system.segments))
    falling = (cell[:, None] == np.arange(system.segments)) - rising

    def series(values: Array) -> Array:
        return Piecewise.interpolate(space, lambda _: values).coefficients

    junctions = AdmissibleStates(system, space, series(rising), series(falling))
    profiles = series(cosines(system, x, 4)).transpose(1, 0, 2).reshape(system.n * space.size, -1)
    # Only the gains' difference goes through their grid, so that its quadrature adds no error.
    excess = (gain - nearest_values(design, gain, where)) * where.widths[:, None, None]
    on_grid = np.einsum("pji,pa->jia", excess, dense(space.values(where.inside)))
    on_leaving = system.layout.on_leaving([(tap.x, tap.matrix) for tap in taps])
    their_taps = Readings.of(system.layout, system.m, density=design.gain, leaving=on_leaving)
    imported = their_taps.matrix(system.layout, space) + on_grid.reshape(system.m, -1)
    root = np.linalg.cholesky(system.R).T
    ours = root @ junctions.closed_loop(profiles, design.feedback.matrix(system.layout, space))[1]
    difference = root @ junctions.closed_loop(profiles, imported)[1] - ours
    return relative(float(np.linalg.norm(difference)), float(np.linalg.norm(ours)))
