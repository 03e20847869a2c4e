"""A sampled controller in closed loop with the PDE.

The Nyquist criterion on the pulse transfer function counts the unstable poles, from the number that
the plant has itself.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import root

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._base.log import logged
from ..._riccati.response import SchurResponse
from ..response.matrices import log_determinant, solved
from . import roots
from .aliases import UNALIASED, AliasedPlant
from .contour import Trace, frequencies, traced
from .loop import Stability
from .margins import Margins, from_response

_ALIASES = (6, 200)  # on either side, at first and at most
#: The most by which the outer half of the aliases may change the return difference, as a share.
#: All further ones change it by less, since their weights fall like 1 / k².
_SETTLED = 0.02
_LEAST_STEPS, _MOST_STEPS = 24, 400  # even ones, from 0 to half the sampling frequency
_SPARE = 8  # The sum may take this many times the work of one trace of the plant.
_INTEGRATOR = 1e-4  # the distance from z = 1 within which a controller's pole counts as one
_NUDGE, _ON_TARGET = 1e-5, 1e-6  # for the delay margin


class _Controller:
    """A controller in Schur form, with all states eliminated but the integrators.

    `response` takes those `kept` states and the samples to their next values and the output. It
    stays bounded at z = 1, where the path passes close by, and costs order² at each point.
    """

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        schur = SchurResponse(A, B, C, D)
        is_kept = np.abs(schur.poles - 1) < _INTEGRATOR
        self.kept = int(is_kept.sum())
        whole = np.block([[schur.A, schur.B], [schur.C, D]])
        top, left = (np.append(~is_kept, np.zeros(size, bool)) for size in D.shape)
        self.response = SchurResponse(
            *(whole[np.ix_(rows, columns)] for rows in (top, ~top) for columns in (left, ~left))
        )


class SampledPdeLoop:
    """The `law` is ``u = −(C x + D y)``, and then ``x ← A x + B y``."""

    def __init__(self, aliased: AliasedPlant, law: tuple[Array, Array, Array, Array]) -> None:
        self.aliased, self.plant = aliased, aliased.loop
        self.dt, self.nyquist = aliased.dt, aliased.nyquist
        self.controller = _Controller(*law)
        # A delay of n periods in the controller or a sensor turns the response n / 2 times on the
        # way. A term of the determinant passes one sensor for each control.
        late = np.sort(aliased.sampling.register_lengths)[-self.plant.system.m :].sum()
        self.least_steps = max(_LEAST_STEPS, 2 * (len(law[0]) + int(late)))
        self.step = min(self.plant.step, self.nyquist / self.least_steps)
        self.aliases = _ALIASES[0]

    @cached_property
    def verdict(self) -> Stability:
        alone = self.plant.verdict
        if alone.cause:  # A held control has nothing at those frequencies to act with.
            return alone
        with logged("Stability of the sampled loop by the Nyquist criterion") as entry:
            trace, is_settled = self.counted
            unstable = alone.unstable - trace.half_turns
            entry.outcome = f"{unstable} unstable pole(s), from {2 * self.aliases + 1} aliases"
        reach = np.inf if is_settled else (2 * self.aliases + 1) * self.nyquist
        return Stability(unstable, checked_to=min(reach, alone.checked_to))

    @cached_property
    def counted(self) -> tuple[Trace, bool]:
        """A trace along half the unit circle, and whether its aliases were enough."""
        work = _SPARE * self.plant.most_points
        # A lumped state that rings may matter more than all aliases below it.
        ringing = np.abs(np.linalg.eigvals(self.plant.system.rates.lumped).imag).max(initial=0)
        self.aliases = int(np.clip(ringing / self.nyquist, *_ALIASES))
        while True:
            trace = traced(self.logarithm, self._half_circle(), work // (2 * self.aliases + 1))
            if not trace.is_resolved or trace.half_turns > self.plant.verdict.unstable:
                raise SolveError(
                    "The sampled loop's response could not be followed up to half the sampling "
                    "frequency, so its stability is not known. Check dt and the controller's units."
                )
            inner, whole = (self._bordered(trace.points, self.aliases // k) for k in (2, 1))
            controls = slice(self.controller.kept, None)
            change = solved(whole, (inner - whole)[..., controls])[:, controls]
            is_settled = np.abs(np.linalg.eigvals(change)).max() <= _SETTLED
            more = 2 * self.aliases
            if is_settled or more > _ALIASES[1] or 4 * more * len(trace.points) > work:
                return trace, bool(is_settled)
            self.aliases = more

    def margins(self) -> Margins:
        if not self.verdict.stable:
            omega = frequencies(self.step / 100, self.step / 4, self.nyquist, _MOST_STEPS)
            return Margins.none(self.complementary, omega[1:])
        margins = from_response(self.complementary, self.counted[0].points.imag, (0.0, np.inf))
        if np.isinf(margins.delay):
            return margins
        return replace(margins, delay=self._exact_delay(margins.delay_frequency, margins.delay))

    def unstable_poles(self, guesses: Array) -> Array:
        """As ``log(z) / dt``, found from `guesses` and from the dips along the unit circle."""
        trace, count = self.counted[0], int(self.verdict.unstable)
        starts = np.append(guesses, roots.dips(trace.points, trace.logs, 2 * count + 2))
        found = roots.searched(self.logarithm, starts, self.step, starts[:0])
        found = found[(found.real >= self.plant.edge) & (found.imag >= 0)]
        folded = found.real + 1j * np.abs(np.angle(np.exp(1j * found.imag * self.dt))) / self.dt
        folded = roots.distinct(folded, self.step)
        # A negative z is its own conjugate.
        return folded[folded.imag > -self.nyquist * (1 - UNALIASED)]

    def logarithm(self, s: Array) -> Array:
        """Of a function with the loop's poles as zeros and the plant's as poles; 1 at infinity."""
        with np.errstate(all="ignore"):
            bordered = log_determinant(self._bordered(s, self.aliases))
            delays = np.exp(-s * self.dt)
            others = sum(np.log(1 - pole * delays) for pole in self.controller.response.poles)
        return np.asarray(bordered + others - self.controller.kept * s * self.dt)

    def complementary(self, omega: Array, delay: float = 0.0) -> Array:
        matrix = self._bordered(self.plant.edge + 1j * omega, self.aliases, delay)
        controls = slice(self.controller.kept, None)
        sensitivity = solved(matrix, np.eye(matrix.shape[1])[:, controls])[:, controls]
        return np.asarray(np.eye(self.plant.system.m) - sensitivity)

    def _bordered(self, s: Array, aliases: int, delay: float = 0.0) -> Array:
        """The equations for the states that the controller keeps, and for the controls."""
        z, k = np.exp(s * self.dt), self.controller.kept
        rows = self.controller.response(z)
        pulse = self.aliased.pulse_response(s, aliases, delay)
        matrix = np.dstack([rows[..., :k], rows[..., k:] @ pulse])
        matrix[:, :k] *= -1
        np.einsum("sii->si", matrix)[...] += np.where(np.arange(matrix.shape[1]) < k, z[:, None], 1)
        return matrix

    def _half_circle(self) -> Array:
        """With a point on each sharp resonance, since a zero beside a pole is unseen from afar."""
        edge, (folded, widths) = self.plant.edge, self.aliased.resonances(self.aliases)
        even = frequencies(-edge, self.step, self.nyquist, _MOST_STEPS + self.least_steps)
        return edge + 1j * np.union1d(even, folded[(widths < self.step / 2) & (folded > -edge)])

    def _exact_delay(self, omega: float, delay: float) -> float:
        """A delay turns each alias by its own angle. The search starts from turning all alike."""

        def miss(at: Array) -> Array:
            t = np.linalg.eigvals(self.complementary(at[:1], at[1])[0])
            inverse = 1 / t[np.abs(t).argmax()]  # 1 + 1 / λ, which is zero at the margin
            return np.array([inverse.real, inverse.imag])

        start = np.array([omega, delay])
        found = root(lambda shares: miss(shares * start), np.full(2, 1 - _NUDGE))
        return float(found.x[1] * delay) if np.abs(found.fun).max() < _ON_TARGET else delay
