"""The sampled loop of `tank` as a shift register, which shares no code with the package."""

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, expm, solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import brentq


class Register:
    """The tank at dt = 1/4, exactly: its pipe holds the last four controls.

    The state is (tank, load, the controls from oldest to newest, the sample, its integral).
    """

    dt = 0.25

    def __init__(self, growth=0.5):
        F = np.zeros((4, 4))  # tank, load, what arrives, the mean of tank
        F[0, :3], F[1, 1], F[3, 0] = [growth, 1, 1], -0.5, 1 / self.dt
        into = np.eye(8)[:, [0, 1, 2, 6]]

        def mean(f):
            return quad_vec(lambda t: f(expm(F * t), t), 0, self.dt)[0] / self.dt

        step, noise = expm(F * self.dt), self.dt * mean(lambda e, _: np.outer(e[:, 1], e[:, 1]))
        step[2], step[:, 3], noise[3, 3] = 0, 0, noise[3, 3] + 0.05**2
        integrate = np.eye(8)
        integrate[7, 6] = self.dt
        A = into @ step @ into.T
        A[[2, 3, 4, 7], [3, 4, 5, 7]] = 1
        self.A, self.B = integrate @ A, np.eye(8)[:, [5]]
        self.noise = integrate @ into @ noise @ into.T @ integrate.T
        self.tank = into @ mean(lambda e, _: np.outer(e[0], e[0])) @ into.T
        self.floor = mean(lambda e, t: e[0, 1] ** 2 * (self.dt - t))

    def best_cost(self, weight):
        Q = self.tank + weight * np.diag(np.eye(8)[7])
        S = solve_discrete_are(self.A, self.B, Q, 1)
        departure = 1 + S[5, 5]
        K = (self.B.T @ S @ self.A)[0, :2] / departure
        A, C, V = self.A[:2, :2], self.A[[6], :2], self.noise
        error = solve_discrete_are(A.T, C.T, V[:2, :2], V[6, 6], s=V[:2, [6]])
        return self.floor + np.trace(S @ V) + departure * K @ error @ K

    def mean_squares(self, controller):
        """Of the tank and the control, and the loop's eigenvalues without the load's."""
        system, sample = controller.system, np.eye(7)[[6]]
        u = -np.hstack([system.D[:, :1] @ sample, system.C])
        A = np.block(
            [[self.A[:7, :7], np.zeros((7, system.nstates))], [system.B[:, :1] @ sample, system.A]]
        )
        A[5] += u[0]
        X = solve_discrete_lyapunov(A, np.pad(self.noise[:7, :7], (0, system.nstates)))
        tank = self.floor + np.vdot(self.tank[:7, :7], X[:7, :7])
        return tank, (u @ X @ u.T).item(), np.linalg.eigvals(np.delete(np.delete(A, 1, 0), 1, 1))


class LateRegister:
    """The same with a sensor for each of `delays`, which are in periods and multiples of 1/4.

    It steps by quarters of a period, and keeps the tank's mean over each. The state is (tank,
    load, its partner in a swing, the controls from oldest to newest, those means from the newest).
    """

    dt, parts = 0.25, 4

    def __init__(self, delays, noise=0.05, growth=0.5, period=np.inf, R_rate=0):
        h, turn = self.dt / self.parts, 2 * np.pi / period
        F = np.zeros((5, 5))  # tank, load, partner, what arrives, the mean of tank
        F[0, :4], F[1:3, 1:3], F[4, 0] = [growth, 1, 0, 1], [[-0.5, turn], [-turn, -0.5]], 1 / h
        starts = [7 + round(self.parts * delay) for delay in delays]
        eye = np.eye(max(starts) + self.parts)
        into = eye[:, [0, 1, 2, 3, 7]]

        def integral(f, end):
            return quad_vec(lambda t: f(expm(F * t), t), 0, end)[0]

        short = into @ expm(F * h)[:, :4] @ into[:, :4].T
        short[4:7], short[8:] = eye[4:7], eye[7:-1]
        added = into @ integral(lambda e, _: e[:, 1:3] @ e[:, 1:3].T, h) @ into.T
        self.A, self.noise = eye, 0 * eye
        for _ in range(self.parts):
            self.A, self.noise = short @ self.A, short @ self.noise @ short.T + added
        self.A[3:6], self.A[6], self.B = eye[4:7], 0, eye[:, [6]]
        self.C = np.array([eye[start : start + self.parts].mean(axis=0) for start in starts])
        self.sensor_noise = np.diag(np.broadcast_to(noise, len(delays)) ** 2)

        self.tank = into @ integral(lambda e, _: np.outer(e[0], e[0]), self.dt) @ into.T / self.dt
        self.floor = integral(lambda e, t: e[0, 1:3] @ e[0, 1:3] * (1 - t / self.dt), self.dt)
        rate = np.append(-eye[6], 1) / self.dt
        self.weight = block_diag(self.tank, 1) + R_rate * np.outer(rate, rate)  # on (state, u)

    def best_cost(self):
        A, B, C, W = self.A, self.B, self.C, self.weight
        S = solve_discrete_are(A, B, W[:-1, :-1], W[-1:, -1:], s=W[:-1, -1:])
        hessian = W[-1, -1] + S[6, 6]
        K = (S[6] @ A + W[-1, :-1]) / hessian
        P = solve_discrete_are(A.T, C.T, (self.noise + self.noise.T) / 2, self.sensor_noise)
        error = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + self.sensor_noise, C @ P)
        return self.floor + np.vdot(S, self.noise) + hessian * K @ error @ K

    def loop(self, controller, gain=1):
        """The loop's matrix, and (state, u); each on (state, controller, sensors' noise)."""
        system, (p, n) = controller.system, self.C.shape
        size = n + system.nstates + p
        ours, theirs, noise = np.split(np.eye(size), [n, size - p])
        samples = self.C @ ours + noise
        u = -gain * (system.C @ theirs + system.D[:, :p] @ samples)
        rows = [
            self.A @ ours + self.B @ u,
            system.A @ theirs + system.B[:, :p] @ samples,
            0 * noise,
        ]
        return np.vstack(rows), np.vstack([ours, u])

    def eigenvalues(self, controller, gain=1):
        """Without the load's."""
        A = self.loop(controller, gain)[0]
        return np.linalg.eigvals(np.delete(np.delete(A, [1, 2], 0), [1, 2], 1))

    def mean_squares(self, controller):
        """The cost without any weight on integrals, and the mean squares of tank and control."""
        A, weighed = self.loop(controller)
        noise = block_diag(self.noise, 0 * controller.system.A, self.sensor_noise)
        X = weighed @ solve_discrete_lyapunov(A, noise) @ weighed.T
        tank = self.floor + np.vdot(self.tank, X[:-1, :-1])
        return self.floor + np.vdot(self.weight, X), tank, X[-1, -1]

    def gain_margin(self, controller):
        def excess(gain):
            return np.abs(self.eigenvalues(controller, gain)).max() - 1

        return brentq(excess, 0, 1), brentq(excess, 1, 10)
