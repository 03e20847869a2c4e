"""The usual way to a controller: upwind cells, and python-control's two Riccati solves."""

import control
import numpy as np

import galerkin_lqr as gl
from galerkin_lqr._control.sampled.hold import over_period
from galerkin_lqr._control.sampled.model import running_weight
from galerkin_lqr._delta.weight import Delta
from galerkin_lqr._discretization.methods import basis_of
from galerkin_lqr._discretization.projection import Projection
from galerkin_lqr._problem.problem import system_of
from galerkin_lqr._system.variants import disturbances_as_states


def upwind_model(problem, dt, cells):
    """One period of the cells, the held controls and the samples, in well-scaled unknowns."""
    signals = system_of(problem, signals=True).signals
    system = disturbances_as_states(system_of(problem, signals=True))
    model = Projection(system, basis_of(gl.Upwind(cells), system))
    n, m, p = model.dofs, system.m, len(system.sensors)
    units = np.concatenate([1 / model.norms(), np.diag(system.R) ** -0.5, signals.noise])

    F = np.zeros((n + m + p,) * 2)
    F[:n, : n + m] = np.hstack([model.A, model.B])
    F[n + m :, : n + m] = np.hstack([model.rows(system.sensors), system.sensors.inputs]) / dt
    F *= units / units[:, None]
    weight = np.pad(running_weight(model, Delta.none(system)), (0, p))
    weight[n : n + m, n : n + m] += system.R
    stirring = np.eye(len(F))[:, n - len(signals.sizes) : n] / units[:, None]
    stirring *= signals.sizes * np.sqrt(2 / signals.times)
    rate = np.linalg.norm(F[:n, :n], 1)
    period = over_period(F, stirring, weight * np.outer(units, units), dt, rate)
    return period, units[n : n + m], units[n + m :]


def recipe(problem, dt, cells=100):
    """The unreduced LQG controller of that model."""
    period, u_unit, y_unit = upwind_model(problem, dt, cells)
    n = len(period.step) - len(u_unit) - len(y_unit)
    c, u, y = slice(n), slice(n, n + len(u_unit)), slice(n + len(u_unit), None)
    (A, B), (C, D) = ((period.step[rows, c], period.step[rows, u]) for rows in (c, y))
    W, V = period.weight, (period.noise + period.noise.T) / 2
    K = control.dlqr(A, B, W[c, c], W[u, u], W[c, u])[0]
    L = control.dlqr(A.T, C.T, V[c, c], V[y, y] + np.eye(len(y_unit)), V[c, y])[0].T
    closed = A - L @ C - (B - L @ D) @ K
    K, L = u_unit[:, None] * K, L / y_unit
    return gl.Controller(control.ss(closed, closed @ L, K, K @ L, dt), dt)
