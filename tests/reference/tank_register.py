"""The sampled loop of `tank` as a shift register, which shares no code with the package."""

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov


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
