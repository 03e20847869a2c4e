"""A solved problem as plain data, in waves. Everything that uses a solution works from this."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.progress import progress
from .._base.threads import blas_threads
from .._discretization.methods import Method, basis_of, count_dofs
from .._discretization.projection import Projection
from .._functions.piecewise import Piecewise, Surface
from .._functions.space import Side, quadrature
from .._functions.steps import SteppedSurface
from .._system.readings import Readings
from .._system.system import System
from .._system.variants import split

#: Past this many unknowns, the eigenvalues take about a second, and longer than the solve did.
_QUICK_SPECTRUM = 800
#: A gain or kernel below this share of the taps or the delta is only round-off.
ONLY_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class CostForm:
    """``∫ zᵀ delta z + ∬ zᵀ regular z + 2 wᵀ ∫ mixed z + wᵀ lumped w``"""

    delta: Piecewise
    #: A polynomial: it gives costs to high order, but rings beside the jumps of the true kernel.
    regular: Surface
    mixed: Piecewise
    lumped: Array
    #: Whether the true kernel has delta lines off its diagonal, which `regular` can only imitate.
    has_lines: bool

    def __call__(self, z: Piecewise, w: Array) -> float:
        c = z.moments(self.regular.space).T
        regular = np.einsum("ia,ikab,kb->", c, self.regular.coefficients, c)
        mixed = np.einsum("aji,ai->j", self.mixed.coefficients, z.moments(self.mixed.space))
        return float(self.local(z) + regular + w @ (2 * mixed + self.lumped @ w))

    def local(self, z: Piecewise) -> float:
        """The delta's part."""
        x, weights = quadrature(self.delta.space, z.space, z.space)
        return float(np.einsum("x,xi,xik,xk->", weights, z(x), self.delta(x), z(x)))


class SidedTap(NamedTuple):
    """An m×n `matrix` on the user's components on one side of x."""

    x: float
    side: Side
    matrix: Array


@dataclass(frozen=True, eq=False)
class Design:
    system: System
    method: Method
    #: ``u = −feedback``. Its `leaving` part is the taps, and it reads no input.
    feedback: Readings
    cost: CostForm

    @property
    def dofs(self) -> int:
        return count_dofs(self.system, self.method)

    @cached_property
    def gain(self) -> Piecewise:
        """The distributed gain on the user's components."""
        return self.system.layout.rows_on_components(self.feedback.density)

    @cached_property
    def taps(self) -> tuple[SidedTap, ...]:
        """The taps on the user's components. Each reads only the waves that arrive on its side."""
        layout, taps = self.system.layout, []
        for edge, x in enumerate(layout.edges):
            sides: tuple[Side, ...] = ("left", "right")
            for side in sides[edge == 0 : 2 - (edge == layout.segments)]:
                channels, entered = layout.beside(edge, side)
                on_waves = self.feedback.leaving[:, channels] * ~entered
                if on_waves.any():
                    taps.append(SidedTap(float(x), side, on_waves @ layout.T_inverse(x, side)))
        return tuple(taps)

    def cost_of(self, profile: Piecewise) -> float:
        """The optimal cost of a profile in the user's components, with no lumped state."""
        return self.cost(self.system.layout.profile_in_waves(profile), np.zeros(self.system.k))

    @cached_property
    def sharp_kernel(self) -> SteppedSurface:
        """`cost.regular` with its jumps exact, which can take another solve."""
        from .._solve.kernel import sharp_kernel

        return sharp_kernel(self)

    @cached_property
    def kernel_error(self) -> float:
        from .._solve.kernel import kernel_error

        return kernel_error(self)

    def kernel(self, x1: Array, x2: Array) -> Array:
        """The regular part of the cost's kernel, on the user's components."""
        return self.system.layout.kernel_on_components(self.sharp_kernel(x1, x2), x1, x2)

    def kernel_scale(self, norm: float) -> float:
        """What an error is relative to: the regular part's `norm`, or if it is 0 the delta's."""
        x, w = self.cost.delta.space.nodes()
        of_delta = math.sqrt(w @ (self.delta(x) ** 2).sum(axis=(1, 2)) / self.system.length)
        return norm if norm > ONLY_ROUND_OFF * of_delta else of_delta

    def delta(self, x: Array) -> Array:
        """The weight of the kernel's delta, on the user's components."""
        return self.system.layout.kernel_on_components(self.cost.delta(x), x, x)

    def feedback_on(self, plant: System) -> tuple[System, Readings]:
        """`plant` with an edge at each tap, and this feedback as readings of it: ``u = −readings``.

        Where the plant has other waves, a tap also sees some that enter, and so reads the inputs.
        """
        if plant is self.system:
            return plant, self.feedback
        plant = split(plant, [tap.x for tap in self.taps])
        density = plant.layout.rows_on_waves(self.gain)
        readings = Readings.of(plant.layout, plant.m, density=density, lumped=self.feedback.lumped)
        for tap in self.taps:
            readings += plant.values(tap.x, tap.side).combined(tap.matrix)
        return plant, readings

    def state_space(self) -> tuple[Array, Array, Array]:
        """A, B and K of the discrete model ``ċ = A c + B u``, ``u = −K c``."""
        model = Projection(self.system, basis_of(self.method, self.system))
        return *model.explicit(), model.rows(self.feedback)

    @property
    def has_quick_spectrum(self) -> bool:
        """Whether `eigenvalues` are cheap enough to compute without being asked for them."""
        return self.dofs <= _QUICK_SPECTRUM

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of the discrete closed loop, rightmost first."""
        # The QR algorithm is no faster with threads.
        with progress("Eigenvalues"), blas_threads(0):
            A, B, K = self.state_space()
            values = np.linalg.eigvals(A - B @ K).astype(np.complex128)
        return values[np.lexsort((-values.imag, -values.real))]
