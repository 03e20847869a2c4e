"""The residual of the continuous Riccati PDE, in weak form.

For a state z that is admissible under the feedback ``u = −K z``, and any admissible pair (y, v),
the optimal kernel and gain satisfy::

    ⟨P z, ẏ⟩ + ⟨ż, P y⟩ + (the running cost, as a form in (z, u) and (y, v)) = 0

With ``v = −K y`` this is the Riccati PDE; with v free it says that the gain is optimal. No
derivative falls on P, so the delta, the taps and the jump across the diagonal need no care.
The profiles are hat functions on a mesh of their own, which no discretization holds exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import SAME_PLACE
from .._functions.piecewise import Piecewise
from .._functions.space import Space, quadrature, subdivide
from .._functions.steps import Step, step_moments
from .._problem.problem import Problem, system_of
from .._solution.design import Design
from .._solution.solution import Solution, design_of
from .._system.readings import Readings
from .._system.system import System
from .admissible import AdmissibleStates

_CELLS = 5  # of the test mesh, on each segment
_STEP_DEGREE = 6  # that holds a hat times a smooth coefficient on one of those cells


def riccati_residual(solution: Solution, problem: Problem | None = None) -> float:
    """How far the kernel and gain are from solving the Riccati PDE.

    It uses the returned functions and the problem's coefficients, and no discrete matrix.
    ``solution.plot("residual")`` shows where the residual lives.

    Parameters
    ----------
    solution : Solution
    problem : Problem, optional
        Another problem to test against than the one that was solved.

    Returns
    -------
    float
        The residual in weak form, relative to the equation's largest term.

    Examples
    --------
    >>> gl.riccati_residual(gl.solve(gl.models.single_patch())) < 1e-5
    True
    """
    design = design_of(solution)
    own = system = design.system
    if problem is not None:
        system = system_of(problem)
        own.refuse_unlike("problem", system)
        if np.abs(own.edges[:, None] - system.edges).min(axis=1).max() > SAME_PLACE * own.length:
            raise ProblemError(
                "problem lacks breakpoints of the one solved. Give it the same ones."
            )
    return weak_residual(design, system).size


@dataclass(frozen=True, eq=False)
class Residual:
    size: float
    nodes: Array
    #: For each pair of hats: the largest of the n×n entries, over the largest entry of any term.
    field: Array


def weak_residual(design: Design, system: System, cells: int = _CELLS) -> Residual:
    system, feedback = design.feedback_on(system)
    mesh, nodes, hats = _hats(system.edges, cells)
    trials = _Trials.of(system, feedback, mesh, nodes, hats)
    terms = [*_rates_against_kernel(design, trials), trials.state_cost(), trials.control_cost()]

    total, free = np.sum(terms, axis=0), trials.U.shape[1] - system.m
    units = np.diag(system.R) ** -0.5
    equations = (lambda t: t[:free, :free], lambda t: t[:free, free:] * units)
    sizes = [
        np.linalg.norm(part(total)) / (max(np.linalg.norm(part(t)) for t in terms) or 1.0)
        for part in equations
    ]
    on_hats = slice(system.n * len(nodes))
    largest = max(np.abs(term[:free, :free]).max() for term in terms) or 1.0
    by_wave = np.abs(total[on_hats, on_hats]).reshape(system.n, len(nodes), system.n, -1)
    return Residual(float(max(sizes)), nodes, by_wave.max(axis=(0, 2)) / largest)


@dataclass(frozen=True, eq=False)
class _Trials:
    """A column for each closed-loop hat and lumped state, and then one for each control."""

    system: System
    mesh: Space
    states: Array
    U: Array

    @classmethod
    def of(
        cls, system: System, feedback: Readings, mesh: Space, nodes: Array, hats: Array
    ) -> "_Trials":
        segment = np.arange(len(nodes)) // (len(nodes) // system.segments)
        own = segment[:, None] == np.arange(system.segments)
        rising = ((nodes - system.edges[segment]) / np.diff(system.edges)[segment])[:, None] * own
        junctions = AdmissibleStates(system, mesh, hats @ rising, hats @ (own - rising))
        hat_size = np.sqrt(system.length / len(nodes))
        lumped = np.diag(hat_size / system.lumped_scales)
        states = block_diag(*(hats / scale for scale in system.scales), lumped)
        K = np.linalg.solve(
            np.eye(system.m) + feedback.inputs, feedback.matrix(system.layout, mesh)
        )
        states, U = junctions.closed_loop(states, K)
        return cls(
            system, mesh, np.hstack([states, junctions.pushed]), np.hstack([U, np.eye(len(U))])
        )

    @property
    def z(self) -> Piecewise:
        n, size = self.system.n, self.mesh.size
        return Piecewise(self.mesh, self.states[: n * size].reshape(n, size, -1).transpose(1, 0, 2))

    @property
    def w(self) -> Array:
        return self.states[self.system.n * self.mesh.size :]

    def read(self, readings: Readings) -> Array:
        return (
            readings.matrix(self.system.layout, self.mesh) @ self.states + readings.inputs @ self.U
        )

    def rates(self, x: Array) -> list[Array]:
        """The terms of ż, each with shape (points, n, columns)."""
        system, z = self.system, self.z
        transport = -system.speed(x)[..., None] * z.derivative()(x)
        coupling = system.E(x) @ z(x) + system.F(x) @ self.read(system.links)
        return [transport, coupling, system.G(x) @ self.U]

    def state_cost(self) -> Array:
        system = self.system
        x, w = quadrature(self.mesh, self.mesh, system.Q.space)
        z, targets = self.z(x), self.read(system.targets)
        cost = (
            _inner(w[:, None, None] * z, system.Q(x) @ z) + targets.T @ system.Q_targets @ targets
        )
        if system.Q_kernel is not None:
            profiles = self.states[: system.n * self.mesh.size]
            cost += profiles.T @ system.Q_kernel.matrix(self.mesh) @ profiles
        return cost

    def control_cost(self) -> Array:
        return self.U.T @ self.system.R @ self.U


def _rates_against_kernel(design: Design, trials: _Trials) -> list[Array]:
    """``⟨P z, ẏ⟩ + ⟨ż, P y⟩``, for each term of ż and for the lumped states' rates."""
    system, cost, own = trials.system, design.cost, design.system.layout
    # The kernel is held in the waves of the problem that was solved, and the trials in this one's.
    z = own.profile_in_waves(system.layout.profile_in_components(trials.z))
    continuous = design.sharp_kernel.continuous
    series = z.moments(continuous.space)
    regular = np.einsum("ikab,bkc->aic", continuous.coefficients, series, optimize=True)
    Pz = [
        cost.delta.times("xik,xkc->xic", z),
        Piecewise(continuous.space, regular),
        _under_steps(design.sharp_kernel.steps, z, trials.mesh),
        Piecewise(cost.mixed.space, cost.mixed.coefficients.mT @ trials.w),
    ]
    spaces = [f.space for f in (system.speed, system.E, system.G, system.F)]
    halves = np.zeros((3, *trials.control_cost().shape))
    for part in Pz:
        x, w = quadrature(part.space, trials.mesh, *spaces)
        back = (own.T_inverse(x) @ system.layout.T(x)).mT
        weighted = w[:, None, None] * (back @ part(x))
        halves += [_inner(weighted, rate) for rate in trials.rates(x)]
    Pw = np.einsum("aji,aic->jc", cost.mixed.coefficients, z.moments(cost.mixed.space))
    lumped = (Pw + cost.lumped @ trials.w).T @ trials.read(system.rates)
    return [half + half.T for half in (*halves, lumped)]


def _under_steps(steps: tuple[Step, ...], z: Piecewise, mesh: Space) -> Piecewise:
    """``∫ steps(x, y) z(y) dy``, projected onto polynomials on the cells of `mesh`."""
    if not steps:
        return Piecewise.zero(mesh.edges[-1], z.shape)
    space = Space.uniform(mesh.edges, _STEP_DEGREE)
    series = z.moments(space)
    result = np.zeros(series.shape)
    for k, i, rows, columns, block in step_moments(steps, space):
        result[rows, k] += block @ series[columns, i]
    return Piecewise(space, result)


def _hats(edges: Array, cells: int) -> tuple[Space, Array, Array]:
    """The mesh, and the position and coefficients of each hat. Hats end at the segments' edges."""
    cuts = subdivide(edges, np.full(len(edges) - 1, cells))
    # Uneven nodes, so that no finite element mesh shares them.
    step = np.arange(len(cuts) - 1)
    cuts[:-1] += 0.15 * np.diff(cuts) * np.sin(2.4 * (step % cells))
    mesh = Space.uniform(cuts, 1)
    hats = np.zeros((mesh.size, len(step) + len(edges) - 1))
    nodes = np.empty(hats.shape[1])
    for end, slope in ((0, -1), (1, 1)):
        column = step + step // cells + end
        nodes[column] = cuts[step + end]
        hats[2 * step, column] = np.sqrt(mesh.widths) / 2
        hats[2 * step + 1, column] = slope * np.sqrt(mesh.widths / 12)
    return mesh, nodes, hats


def _inner(left: Array, right: Array) -> Array:
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
