"""A linear hyperbolic plant, discretized by the upwind discontinuous Galerkin method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag, matrix_balance, schur, solve_continuous_lyapunov

MAX_ROUND_TRIPS, UNBOUNDED = 10_000, 1e100


def _none(s):
    return []


@dataclass(frozen=True, kw_only=True)
class LinearPlant:
    """``y_t + speed(x) y_x = coupling(x) y + source(x, s)``, and ``w' = rates(s)``.

    A coefficient is a number, a diagonal, a matrix, or a function of x that gives one. The other
    functions return lists of linear combinations of what `s` offers: the controls ``s.u[j]``, the
    disturbances ``s.d[j]``, the lumped states ``s.w[j]``, the values ``s.at(x, side)[i]`` at an
    edge, and ``s.integral(weight)[i]``. The weights are those of `gl.Problem`.
    """

    speed: object
    conditions: Callable  # the residuals at both ends and at the joints
    R: Sequence  # a diagonal or a matrix, whose size is the number of controls
    edges: Sequence = (0, 1)  # the ends, and wherever something jumps or is read
    joints: Sequence = ()  # the inner edges at which y need not be continuous
    coupling: object = 0
    source: Callable | None = None
    lumped: int = 0
    rates: Callable = _none
    Q: object = 0
    Q_kernel: Callable | None = None  # of two arrays of positions, for one component
    targets: Callable = _none
    Q_targets: object = 1
    disturbances: Sequence = ()  # the rms and the correlation time of each
    sensors: Callable = _none
    noise: object = 0  # the standard deviation of each sample


def square(value, size):
    value = np.asarray(value, float)
    return value if value.ndim == 2 else value * np.eye(size)


def _at(coefficient, x):
    return coefficient(x) if callable(coefficient) else coefficient


class Element:
    """One polynomial for each characteristic variable ξ = T⁻¹ y, held at the Gauss nodes.

    There ``ξ_t + speeds ξ_x = coupling ξ``. The unknowns are ordered by node, and then by wave.
    """

    def __init__(self, plant, start, end, degree):
        nodes, weights = legendre.leggauss(degree + 1)
        self.start, self.half = start, (end - start) / 2
        self.x, self.weights = start + self.half * (1 + nodes), self.half * weights
        self._to_series = np.linalg.inv(legendre.legvander(nodes, degree))
        self.derivative = legendre.legval(nodes, legendre.legder(self._to_series)).T / self.half
        self.ends = self.interpolation(np.array([start, end]))

        speed = np.array([np.atleast_1d(_at(plant.speed, x)) for x in self.x], float)
        self.n = n = speed.shape[1]
        if speed.ndim == 2:
            self.speeds, self.T = speed, np.tile(np.eye(n), (degree + 1, 1, 1))
        else:
            speeds, T = np.linalg.eig(speed)
            self.speeds, T = np.sort(speeds), np.take_along_axis(T, speeds.argsort()[:, None], 2)
            for k in range(1, degree + 1):
                T[k] *= np.sign((T[k] * T[k - 1]).sum(axis=0))
            self.T = T
        self.T_inverse, self.sign = np.linalg.inv(self.T), np.sign(self.speeds[0])

        E, Q = (np.array([square(_at(f, x), n) for x in self.x]) for f in (plant.coupling, plant.Q))
        turning = self.T_inverse @ np.tensordot(self.derivative, self.T, 1)
        self.coupling = self.T_inverse @ E @ self.T - self.speeds[..., None] * turning
        self.Q = self.T.mT @ Q @ self.T
        self.inlets, self.outlets = (self.ends[1 * side] for side in (self.sign < 0, self.sign > 0))
        self.same_speed = (self.speeds[0] == self.speeds[0, :, None]) & (self.sign != 0)

    def interpolation(self, x):
        return legendre.legval((x - self.start) / self.half - 1, self._to_series).T

    def flux_weight(self):
        """Solve ``S' + W coupling + couplingᵀ W + Q = 0``, S = W speeds, among waves of one speed.

        Gives the function from |S| at the outlets to S at the nodes.
        """
        n, eye = self.n, np.eye(self.n)
        kept = np.tile(self.same_speed.ravel(), len(self.x))
        slopes = self.coupling / np.where(self.sign, self.speeds, 1)[..., None]
        operator = np.kron(self.derivative, np.eye(n * n))
        operator += block_diag(*(np.kron(eye, F.T) + np.kron(F.T, eye) for F in slopes))
        lift = self.outlets.T / self.weights[:, None]
        for i, (sign, outlet) in enumerate(zip(self.sign, self.outlets, strict=True)):
            operator -= sign * np.kron(np.outer(lift[:, i], outlet), np.diag(np.repeat(eye[i], n)))
        inverse = np.linalg.inv(operator[kept][:, kept])

        def from_outlets(size):
            S = np.zeros(self.Q.size)
            S[kept] = -inverse @ (self.Q + lift[..., None] * size).ravel()[kept]
            return S.reshape(self.Q.shape)

        return from_outlets


class Model:
    """The plant as matrices on the vector v = (ξ, w, d, u), of which `states` are (ξ, w).

    ``(ξ, w)' = dynamics @ v``, the sensors read ``sensors @ v``, and the running cost is
    ``vᵀ running v − d/dt (ξᵀ delta ξ)``.

    That split is an integration by parts, which holds for any weight W(x) in `delta`, so W cannot
    change the limit. With W = 0 costs converge at order 1, since the scheme damps a passing step.
    We take the cost to go of a short wave, with the controls free to answer it if `feedback`.
    """

    def __init__(self, plant, degree, feedback=False):
        self.plant = plant
        self.elements = [Element(plant, *ends, degree) for ends in pairwise(plant.edges)]
        count, n = len(self.elements), self.elements[0].n
        self.field = count * (degree + 1) * n
        self.states = self.field + plant.lumped

        # Each quantity is a row on v and, at first, on the waves that leave and enter elements.
        sizes = [self.field, plant.lumped, len(plant.disturbances), len(plant.R), count * n]
        rows = np.eye(sum(sizes) + count * n)
        waves, self.w, self.d, self.u, leaving, entering = np.split(rows, np.cumsum(sizes))
        self._waves = waves.reshape(count, degree + 1, n, -1)
        self._leaving, self._entering = (a.reshape(count, n, -1) for a in (leaving, entering))
        traces = np.einsum("ik,ekiv->eiv", self.elements[0].outlets, self._waves)
        without_entering = self._solve_conditions(rows, len(entering))
        without_leaving = np.vstack([rows[: -2 * count * n], *traces])[:, : -2 * count * n]
        to_v = without_entering @ without_leaving

        def read(function):
            return np.reshape(function(self), (-1, len(rows)))

        sources = [self._sources(element) for element in self.elements]
        rates = [self._rates(e, source) for e, source in enumerate(sources)]
        self.dynamics = np.vstack([*rates, read(plant.rates)]) @ to_v
        self.sensors = read(plant.sensors) @ to_v

        targets = read(plant.targets)
        running = targets.T @ square(plant.Q_targets, len(targets)) @ targets
        running += self.u.T @ square(plant.R, len(self.u)) @ self.u
        junction = np.vstack([self.u, leaving])[:, : -count * n] @ without_entering.T
        fluxes, self.taps = self._short_waves(running, junction, feedback)
        self.tapped = self.taps @ leaving @ to_v
        parts = [
            self._by_parts(e, *pair) for e, pair in enumerate(zip(fluxes, sources, strict=True))
        ]
        self.delta = block_diag(*(delta for delta, _ in parts))
        running += sum(cost for _, cost in parts)
        self.x = np.concatenate([element.x for element in self.elements])
        self.weights = np.concatenate([element.weights for element in self.elements])
        if plant.Q_kernel:
            kernel = plant.Q_kernel(self.x[:, None], self.x)
            running[: self.field, : self.field] += np.outer(self.weights, self.weights) * kernel
        running = to_v.T @ running @ to_v
        self.running = (running + running.T) / 2

    def at(self, x, side="left"):
        """y at an edge. The side matters only at a joint."""
        edge = list(self.plant.edges).index(x)
        right_end = edge > 0 and (side == "left" or edge == len(self.elements))
        e, facing = (edge - 1, 1) if right_end else (edge, -1)
        element = self.elements[e]
        end, heading = element.ends[int(right_end)], (facing * element.sign)[:, None]
        standing = np.tensordot(end, self._waves[e], 1)
        waves = np.select(
            [heading > 0, heading < 0], [self._leaving[e], self._entering[e]], standing
        )
        return np.tensordot(end, element.T, 1) @ waves

    def integral(self, weight):
        return sum(
            np.tensordot(element.weights * weight(element.x), element.T @ waves, 1)
            for element, waves in zip(self.elements, self._waves, strict=True)
        )

    def eigenvalues(self):
        return np.linalg.eigvals(self.dynamics[:, : self.states])

    def _solve_conditions(self, rows, entering):
        """The map that writes the entering waves by everything else."""
        residuals = list(self.plant.conditions(self))
        for x, element in zip(self.plant.edges[1:-1], self.elements, strict=False):
            if x not in self.plant.joints:
                jump = self.at(x, "right") - self.at(x, "left")
                residuals += list((element.T_inverse[-1] @ jump)[element.sign != 0])
        residuals += list(self._entering[:, self.elements[0].sign == 0].reshape(-1, len(rows)))
        known, unknown = np.hsplit(np.array(residuals), [-entering])
        return np.vstack([rows[:-entering, :-entering], -np.linalg.solve(unknown, known)])

    def _sources(self, element):
        if not self.plant.source:
            return np.zeros(self._waves.shape[1:])
        return element.T_inverse @ np.array([self.plant.source(x, self) for x in element.x])

    def _rates(self, e, sources):
        element, waves = self.elements[e], self._waves[e]
        rates = element.coupling @ waves + sources
        rates -= element.speeds[..., None] * np.tensordot(element.derivative, waves, 1)
        mismatch = self._entering[e] - np.einsum("ik,kiv->iv", element.inlets, waves)
        lift = abs(element.speeds) * element.inlets.T / element.weights[:, None]
        return np.vstack(rates + lift[..., None] * mismatch)

    def _short_waves(self, running, junction, feedback):
        """S = W speeds on each element, and the point gains, by value iteration over the edges.

        The rows of `junction` are what follows at once from each control and each leaving wave.
        """
        m, n = len(self.u), self.elements[0].n
        carry = [element.flux_weight() for element in self.elements]
        same_speed = block_diag(*(element.same_speed for element in self.elements))
        direct, entering = junction @ running @ junction.T, np.vstack(self._entering) @ junction.T
        outlets = np.zeros(same_speed.shape)
        for _ in range(MAX_ROUND_TRIPS):
            fluxes = [f(outlets[e * n :, e * n :][:n, :n]) for e, f in enumerate(carry)]
            inlets = [
                np.einsum("i,ik,kij->ij", element.sign, element.inlets, S)
                for element, S in zip(self.elements, fluxes, strict=True)
            ]
            H = direct + entering.T @ block_diag(*inlets) @ entering
            taps = feedback * np.linalg.solve(H[:m, :m], H[:m, m:])
            previous, outlets = outlets, same_speed * (H[m:, m:] - H[m:, :m] @ taps)
            if abs(outlets - previous).max() <= 1e-13 * abs(outlets).max():
                return fluxes, taps
            if abs(outlets).max() > UNBOUNDED:
                break
        raise ValueError("The plant's short waves do not decay.")

    def _by_parts(self, e, S, sources):
        """The matrix of ∫ ξᵀ W ξ on one element, and that of its rate plus ∫ yᵀ Q y."""
        element, waves = self.elements[e], np.vstack(self._waves[e])
        weights = element.weights[:, None, None]
        W = S / np.where(element.sign, element.speeds, 1)[:, None]
        local = element.Q + np.tensordot(element.derivative, S, 1) + 2 * W @ element.coupling
        cost = waves.T @ np.vstack(weights * (local @ self._waves[e] + 2 * W @ sources))
        for sign, ends, rows in (
            (element.sign, element.inlets, self._entering[e]),
            (-element.sign, element.outlets, self._leaving[e]),
        ):
            cost += rows.T @ np.einsum("i,ik,kij->ij", sign, ends, S) @ rows
        return block_diag(*(weights * W)), cost


def _riccati(A, B, Q, R, S):
    """By Laub's Schur method. SciPy's solver refuses the solution 0, which is the freeway's."""
    hamiltonian = np.block([[A, 0 * A], [-Q, -A.T]])
    hamiltonian -= np.vstack([B, -S]) @ np.linalg.solve(R, np.hstack([S.T, B.T]))
    balanced, scaling = matrix_balance(hamiltonian, permute=False)
    _, vectors, stable = schur(balanced, sort="lhp")
    assert stable == len(A), "The Riccati equation has no stabilizing solution."
    state, costate = np.vsplit(scaling @ vectors[:, :stable], 2)
    # One Newton step regains the digits that unlike units cost, as on the drill string.
    K = np.linalg.solve(R, B.T @ np.linalg.solve(state.T, costate.T) + S.T)
    return solve_continuous_lyapunov((A - B @ K).T, S @ K + K.T @ S.T - K.T @ R @ K - Q)


class Regulator:
    """The optimal state feedback, with the disturbances at zero."""

    def __init__(self, plant, degree):
        self.model = model = Model(plant, degree, feedback=True)
        z, u = slice(model.states), slice(-len(plant.R), None)
        A, B, H = model.dynamics[:, z], model.dynamics[:, u], model.running
        self.P = _riccati(A, B, H[z, z], H[u, u], H[z, u])
        self.K = np.linalg.solve(H[u, u], B.T @ self.P + H[u, z])
        self.eigenvalues = np.linalg.eigvals(A - B @ self.K)
        self._T_inverse = np.concatenate([element.T_inverse for element in model.elements])

    def cost_and_control(self, profile, lumped=1.0):
        """The optimal cost of y = profile(x), and the controls at t = 0."""
        model = self.model
        waves = np.concatenate(
            [L @ profile(x) for L, x in zip(self._T_inverse, model.x, strict=True)]
        )
        start = np.append(waves, np.full(model.plant.lumped, lumped))
        return start @ self.P @ start + waves @ model.delta @ waves, -self.K @ start

    def gain(self, positions):
        """Without the point gains, indexed by position, control and component."""
        model, m = self.model, len(self.K)
        regular = self.K[:, : model.field] - model.tapped[:, : model.field]
        nodal = regular.reshape(m, len(model.x), -1).swapaxes(0, 1) @ self._T_inverse
        pieces = np.split(nodal / model.weights[:, None, None], len(model.elements))
        owners = np.searchsorted(model.plant.edges, positions, "right") - 1
        return np.array(
            [
                np.tensordot(model.elements[e].interpolation(x), pieces[e], 1)
                for e, x in zip(owners, positions, strict=True)
            ]
        )
