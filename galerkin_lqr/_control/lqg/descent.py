"""Lower the cost of a controller of fixed order, by descent on its matrices.

Balanced truncation is nearly optimal while it removes little. Otherwise it is only a start.
"""

import math

import numpy as np

from ..._base.arrays import Array
from ..._riccati.balancing import Matrices
from ..sampled.loop import ClosedLoop
from .optimum import LqgOptimum

#: The cost is evaluated until this sum of cubes of the loop's size, under a second of work; but
#: not more often than the second number, and not at all if that leaves fewer than the third.
_WORK, _MOST, _FEWEST = 7e7, 300, 10
_FIRST_STEP = 0.02  # in the natural units of the matrices
_UNSTABLE = 3.0  # the log of the rise in cost that stands for an unstable loop
_FLAT = 1e-5  # a relative gain in one step that is not worth another


def optimized(optimum: LqgOptimum, core: Matrices) -> Matrices:
    """`core` must be stable on the optimum's model, and so is the result."""
    from scipy.optimize import minimize

    order = len(core[0])
    evaluations = min(int(_WORK / (len(optimum.model.A) + order) ** 3), _MOST)
    if evaluations < _FEWEST or not optimum.cost:
        return core
    start = np.block([list(core[:2]), list(core[2:])])
    outputs, inputs = optimum.units()
    states = np.linalg.norm(core[1] * inputs, axis=1)  # how far the inputs move each in one step
    states[states == 0] = 1
    units = _FIRST_STEP * np.outer(np.append(states, outputs), 1 / np.append(states, inputs))

    def split(whole: Array) -> Matrices:
        top, bottom = whole[:order], whole[order:]
        return top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:]

    best, lowest = core, cost_and_gradient(optimum, core)[0]
    first = lowest

    def objective(change: Array) -> tuple[float, Array]:
        nonlocal best, lowest
        trial = split(start + units * change.reshape(units.shape))
        cost, slope = cost_and_gradient(optimum, trial)
        if slope is None:
            return _UNSTABLE, np.zeros(change.shape)
        if cost < lowest:
            best, lowest = trial, cost
        return math.log(cost / first), (slope * units).ravel() / cost

    options = {"maxfun": evaluations, "ftol": _FLAT, "gtol": 0, "maxcor": 30}
    minimize(objective, np.zeros(units.size), jac=True, method="L-BFGS-B", options=options)
    return best


def cost_and_gradient(optimum: LqgOptimum, core: Matrices) -> tuple[float, Array | None]:
    """The cost, and its derivative by the entries of ``[[A, B], [C, D]]`` if the loop is stable."""
    model, order = optimum.model, len(core[0])
    loop = ClosedLoop(model, optimum.wiring.law(core, model.dt))
    if loop.covariance is None or (to_go := loop.cost_to_go()) is None:
        return math.inf, None
    n, m, plant = model.size, model.B.shape[1], len(model.A)
    # The core reads its states, the samples and the updated integrals.
    identity, own = np.eye(len(loop.A)), slice(plant, plant + order)
    reads = np.vstack([identity[own], identity[loop.samples], loop.weighed[n + m :]])
    # Its next states act on the cost to go. Its output acts through the plant, and in this period.
    ahead = to_go @ loop.A
    by_controls = model.B.T @ ahead[:plant] + model.weight[n : n + m] @ loop.weighed
    return loop.cost, 2 * np.vstack([ahead[own], -by_controls]) @ loop.covariance @ reads.T
