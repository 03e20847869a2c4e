"""A `LinearPlant` under a sampled controller, with the conventions of docs/controllers.md."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from reference.discretization import Model, square

DOUBLINGS = 20
#: Round-off moves an eigenvalue of 1, such as that of a canal's volume, by less than this.
ON_THE_CIRCLE = 1e-8


def bears(plant, dt, controller, gain, phase, speed, degree=24):
    """Whether the loop is stable at seven points of each margin, as `gl.lqg` takes them."""
    gains = [*np.geomspace(1 / gain, gain, 7), *np.exp(-1j * np.radians(np.linspace(0, phase, 7)))]
    loop = SampledLoop(plant, dt, degree)
    at_speeds = (SampledLoop(plant, dt, degree, 1 + e) for e in np.linspace(-speed, speed, 7))
    return all(loop.spectral_radius(controller, g) < 1 for g in gains) and all(
        other.spectral_radius(controller) < 1 for other in at_speeds
    )


class SampledLoop:
    """The plant with held controls, and samples that are means over the last period plus noise.

    A controller is the tuple (A, B, C, D) from the samples to −u. Further inputs are taken as set
    points at zero. `gain` multiplies all controls, and may be complex: exp(−iφ) is a phase lag of
    φ. `speed_factor` multiplies the matrix `speed`, and nothing else.

        loop = SampledLoop(plant, dt=0.2, speed_factor=1.1)
        loop.spectral_radius((A, B, C, D), gain=2), loop.mean_cost((A, B, C, D))

    The model damps waves of more than about `degree` radians on an element, so confirm a result
    with a higher degree. Where a sensor sees a control's steps unsmoothed, eigenvalues converge
    slowly: expect 1e-3 at the default degree. The plant's own short waves must decay.
    """

    def __init__(self, plant, dt, degree=24, speed_factor=1.0):
        def speed(x):
            return speed_factor * np.array(plant.speed(x) if callable(plant.speed) else plant.speed)

        model = Model(replace(plant, speed=speed), degree)
        rms, time = np.reshape(plant.disturbances, (-1, 2)).T
        n, m, p = model.states + len(rms), len(plant.R), len(model.sensors)
        self.dt, self._disturbances = dt, np.arange(model.states, n)
        self._x, self._u, self._y = slice(n), slice(n, n + m), slice(n + m, n + m + p)

        # Within a period, on x = (ξ, w, d), the held controls u and the growing means y.
        F, intensity = np.zeros((2, n + m + p, n + m + p))
        F[: model.states, : n + m], F[self._y, : n + m] = model.dynamics, model.sensors / dt
        F[self._disturbances, self._disturbances] = -1 / time
        intensity[self._disturbances, self._disturbances] = 2 * rms**2 / time
        running = np.pad(model.running, (0, p))

        # The midpoint rule on a tiny step, which is then doubled. `floor` is what the noise of a
        # period costs within that period.
        h = dt / 2**DOUBLINGS
        half = expm(F * h / 2)
        step, cost, noise = half @ half, h * half.T @ running @ half, h * half @ intensity @ half.T
        floor = np.vdot(cost, noise) / 2
        for _ in range(DOUBLINGS):
            floor = 2 * floor + np.vdot(cost, noise)
            cost, noise = cost + step.T @ cost @ step, noise + step @ noise @ step.T
            step = step @ step
        noise[self._y, self._y] += square(plant.noise, p) ** 2
        step[:, self._y] = 0  # Each mean starts anew.
        self._step, self._floor = step, floor / dt
        self._cost, self._noise = (cost + cost.T) / (2 * dt), (noise + noise.T) / 2

    def eigenvalues(self, controller=None, gain=1.0):
        """Those of one period, without the disturbances' own."""
        step, _ = self._closed(controller, gain)
        kept = np.delete(np.arange(len(step)), self._disturbances)
        return np.linalg.eigvals(step[np.ix_(kept, kept)])

    def spectral_radius(self, controller=None, gain=1.0):
        return abs(self.eigenvalues(controller, gain)).max()

    def mean_cost(self, controller=None, gain=1.0):
        """The mean running cost, with no term for integral action; inf for an unstable loop."""
        if self.spectral_radius(controller, gain) > 1 - ON_THE_CIRCLE:
            return np.inf
        step, to_plant = self._closed(controller, gain)
        noise = np.pad(self._noise, (0, len(step) - len(self._noise))).astype(step.dtype)
        covariance = to_plant @ solve_discrete_lyapunov(step, noise) @ to_plant.conj().T
        return self._floor + np.vdot(self._cost, covariance).real

    def cost_ratio(self, controller):
        return self.mean_cost(controller) / self.mean_cost(self.optimal_controller())

    def optimal_controller(self):
        """The regulator and the Kalman filter, unreduced."""
        x, u, y, H, N = self._x, self._u, self._y, self._cost, self._noise
        (A, B), (C, D) = ((self._step[i, x], self._step[i, u]) for i in (x, y))
        S = solve_discrete_are(A, B, H[x, x], H[u, u], s=H[x, u])
        K = np.linalg.solve(H[u, u] + B.T @ S @ B, B.T @ S @ A + H[u, x])
        P = solve_discrete_are(A.T, C.T, N[x, x], N[y, y], s=N[x, y])
        L = np.linalg.solve(N[y, y] + C @ P @ C.T, C @ P @ A.T + N[y, x]).T
        predict = A - L @ C - (B - L @ D) @ K
        return predict, predict @ L, K, K @ L

    def _closed(self, controller, gain):
        """The step of (x, u, y, the controller's state), and the map to (x, the new u, y)."""
        size, m, p = len(self._step), self._u.stop - self._u.start, self._y.stop - self._y.start
        no_control = [np.zeros(shape) for shape in ((0, 0), (0, p), (m, 0), (m, p))]
        A, B, C, D = map(np.atleast_2d, controller or no_control)
        rows = np.eye(size + len(A), dtype=np.result_type(gain, float))
        samples, state, to_plant = rows[self._y], rows[size:], rows[:size].copy()
        to_plant[self._u] = -gain * (C @ state + D[:, :p] @ samples)
        return np.vstack([self._step @ to_plant, A @ state + B[:, :p] @ samples]), to_plant
