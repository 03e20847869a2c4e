"""A check on `gl.solve` that shares no code and no method with it: a chain of shift registers.

Each component is cut into cells that it crosses in exactly one time step, so transport is a shift
and smears nothing. Half a step of coupling and patches stands on either side of the shift (Strang
splitting), the control is held over a step, and SciPy solves the discrete Riccati equation.
Three time steps are extrapolated to zero.

    arguments = {"speed": [1, -2], "actuators": [gl.Point(0.5, [1, 0])], "R": 0.1}
    expected = shift_registers.optimum(arguments, z0=1, step=1 / 8)
    gl.solve(gl.Problem(**arguments)).cost(1) == approx(expected.cost, abs=expected.cost_error)

Every component must take a whole number of steps between any two *marks*: the ends, the
breakpoints and the places of the actuators. Jumps are not searched for, so list them, and those of
z0 too, in `breakpoints`. The time grows like the cube of the cells; keep to about 30 at `step`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm, solve_discrete_are

# Weights on the results at step, step / 2 and step / 4.
_WITHOUT_FIRST_AND_SECOND_ORDER = np.array([1, -6, 8]) / 3
_WITHOUT_FIRST_ORDER = np.array([0, -1, 2])
_WITHOUT_SECOND_ORDER = np.array([0, -1, 4]) / 3
_WITHOUT_SECOND_AND_THIRD_ORDER = np.array([1, -12, 32]) / 21
_INSIDE = 1e-12  # of the length: how far from a mark its one-sided values are read


class Optimum(NamedTuple):
    """The optimal cost of z0 and the control at t = 0, with the last corrections as errors."""

    cost: float
    cost_error: float
    control: np.ndarray
    control_error: float


def optimum(arguments, z0, step):
    """Solve the problem that `arguments` state as keywords of `gl.Problem`."""
    levels = [ShiftRegisters(step / k, **arguments).optimum(z0) for k in (1, 2, 4)]
    costs, controls = (np.array(column) for column in zip(*levels, strict=True))
    # The cost is of second order. The control is a mean over the first step, and so of first.
    cost = _WITHOUT_SECOND_AND_THIRD_ORDER @ costs
    control = _WITHOUT_FIRST_AND_SECOND_ORDER @ controls
    cost_error = abs(cost - _WITHOUT_SECOND_ORDER @ costs)
    return Optimum(cost, cost_error, control, abs(control - _WITHOUT_FIRST_ORDER @ controls).max())


class ShiftRegisters:
    """``y⁺ = A y + B u``, at the price ``(y, u)ᵀ W (y, u)`` for each step.

    y holds what transport keeps: z, or the flux ``|speed| z`` in conservative form. The cells of a
    component are in ascending order of x.
    """

    def __init__(
        self, step, *, speed, actuators, coupling=0, Q=None, Q_kernel=None, R=1, reflection=0,
        length=1.0, breakpoints=(), conservative=False,
    ):  # fmt: skip
        self.step, self.length, self.conservative = step, length, conservative
        self.speed, self.actuators = speed, actuators
        sizes = [np.size(_at(f, 0.0)) for f in (speed, *(_direction(a) for a in actuators))]
        self.n, self.m = max(sizes), len(actuators)
        self.forward = self._speeds(0.0) > 0

        places = [getattr(a, name, 0) for a in actuators for name in ("start", "end", "x")]
        marks = np.unique([0, length, *breakpoints, *places])
        self.faces = self._faces(marks)
        self.first = np.cumsum([0] + [len(faces) - 1 for faces in self.faces])
        self.size = self.first[-1]
        self._lay_quadrature()

        # Each of these takes (y, u) at the start of the step to (y, u) at a later stage.
        half = expm(self._sources(coupling) * step / 2)
        shifted = self._shift(_square(reflection, self.n)) @ half
        self.A, self.B = np.hsplit((half @ shifted)[: self.size], [self.size])

        Q = (1 if Q_kernel is None else 0) if Q is None else Q
        running = np.zeros(half.shape)
        running[: self.size, : self.size] = self._state_weight(Q, Q_kernel)
        running[self.size :, self.size :] = _square(R, self.m)
        W = step / 2 * (half.T @ running @ half + shifted.T @ running @ shifted)
        self.W = (W + W.T) / 2

    def optimum(self, z0):
        """The optimal cost of the profile z0, and the first control."""
        A, B, y, u = self.A, self.B, slice(self.size), slice(self.size, None)
        # SciPy's balancing can overflow on a shift, which is nilpotent.
        P = solve_discrete_are(A, B, self.W[y, y], self.W[u, u], s=self.W[y, u], balanced=False)
        K = np.linalg.solve(self.W[u, u] + B.T @ P @ B, B.T @ P @ A + self.W[u, y])
        profile = np.array([_at(z0, x) * np.ones(self.n) for x in self.x])
        start = np.tensordot(profile, self.to_cells, 2)
        return start @ P @ start, -K @ start

    def _speeds(self, x):
        return _at(self.speed, x) * np.ones(self.n)

    def _z_per_y(self, x):
        return 1 / abs(self._speeds(x)) if self.conservative else np.ones(self.n)

    def _faces(self, marks):
        """For each component, the positions that lie one step of travel apart."""
        faces = [[0.0] for _ in range(self.n)]
        inside = _INSIDE * self.length
        for start, end in pairwise(marks):
            x = np.linspace(start, end, 17)
            slowness = [1 / abs(self._speeds(at)) for at in x.clip(start + inside, end - inside)]
            times = CubicSpline(x, slowness).antiderivative()(x)
            for own, time in zip(faces, times.T, strict=True):
                steps = time[-1] / self.step
                assert abs(steps - round(steps)) < 1e-4, f"{steps} steps from {start} to {end}"
                own += [
                    *CubicSpline(time, x)(np.linspace(0, time[-1], round(steps) + 1)[1:-1]),
                    end,
                ]
        return [np.array(own) for own in faces]

    def _lay_quadrature(self):
        """Gauss points that cross no face, and the maps between z at those points and y."""
        cuts = np.unique(np.round(np.concatenate(self.faces) / self.length, 7)) * self.length
        nodes, weights = np.polynomial.legendre.leggauss(2)
        halves = np.diff(cuts)[:, None] / 2
        self.x = (cuts[:-1, None] + halves * (1 + nodes)).ravel()
        self.w = (halves * weights).ravel()
        owns = np.zeros((len(self.x), self.n, self.size))
        for i, faces in enumerate(self.faces):
            owns[np.arange(len(self.x)), i, self.first[i] + np.searchsorted(faces, self.x) - 1] = 1
        z_per_y = np.array([self._z_per_y(x) for x in self.x])
        durations = self.w[:, None] / abs(np.array([self._speeds(x) for x in self.x]))
        self.to_points = owns * z_per_y[..., None]
        self.to_cells = owns * (durations / z_per_y / self.step)[..., None]  # a mean over time

    def _local(self, left, coefficient):
        """The sum over the Gauss points of ``leftᵀ coefficient(x) z(x)``, as a matrix on y."""
        values = np.array([_square(_at(coefficient, x), self.n) for x in self.x])
        return np.tensordot(left, values @ self.to_points, ((0, 1), (0, 1)))

    def _sources(self, coupling):
        """The rate of (y, u) from the coupling and the patches."""
        rates = np.zeros((self.size + self.m,) * 2)
        rates[: self.size, : self.size] = self._local(self.to_cells, coupling)
        for j, patch in enumerate(self.actuators):
            if hasattr(patch, "start"):
                under = (patch.start < self.x) & (self.x < patch.end)
                push = [_at(_direction(patch), x) * np.ones(self.n) for x in self.x[under]]
                rates[: self.size, self.size + j] = np.tensordot(push, self.to_cells[under], 2)
        return rates

    def _state_weight(self, Q, Q_kernel):
        weighted = self.w[:, None, None] * self.to_points
        weight = self._local(weighted, Q)
        if Q_kernel is not None:
            kernel = np.array([[_square(Q_kernel(a, b), self.n) for b in self.x] for a in self.x])
            weight += np.einsum("aic,abik,bkd->cd", weighted, kernel, weighted, optimize=True)
        return weight

    def _shift(self, reflection):
        """One step of transport for (y, u), with the reflection, the points and the boundaries."""
        total = self.size + self.m
        rows, inside = np.eye(total), _INSIDE * self.length
        shift = np.zeros((total, total))
        shift[self.size :] = rows[self.size :]
        leaving, added = np.zeros((2, self.n, total))  # z at the outlets; what boundaries add
        for i, faces in enumerate(self.faces):
            along = 1 if self.forward[i] else -1
            cells, faces = np.arange(self.first[i], self.first[i + 1])[::along], faces[::along]
            shift[cells[1:]] = rows[cells[:-1]]
            leaving[i] = rows[cells[-1]] * self._z_per_y(faces[-1] - along * inside)[i]
            for j, actuator in enumerate(self.actuators, self.size):
                if hasattr(actuator, "start"):
                    continue
                push = (_at(_direction(actuator), 0.0) * np.ones(self.n))[i]
                if not hasattr(actuator, "x"):
                    added[i, j] = push
                elif (face := abs(faces - actuator.x).argmin()) == len(cells):
                    leaving[i, j] = push / abs(self._speeds(actuator.x - along * inside)[i])
                else:
                    behind = actuator.x + along * inside
                    jump = push / abs(self._speeds(behind)[i])
                    shift[cells[face], j] = jump / self._z_per_y(behind)[i]
        for i, entering in enumerate(reflection @ leaving + added):
            cell = self.first[i] if self.forward[i] else self.first[i + 1] - 1
            shift[cell] += entering / self._z_per_y(0.0 if self.forward[i] else self.length)[i]
        return shift


def _at(coefficient, x):
    return np.asarray(coefficient(x) if callable(coefficient) else coefficient, float)


def _direction(actuator):
    return 1.0 if actuator.direction is None else actuator.direction


def _square(value, size):
    """A number or a diagonal, as a matrix."""
    value = np.asarray(value, float)
    return value if value.ndim == 2 else value * np.eye(size)
