"""The steady state of a one-way plant: an initial value problem in x, with jumps at the edges."""

import threading
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._functions.fitting import Approximation, fit
from ..._functions.piecewise import Piecewise
from ..._functions.space import cell_of
from ..equations import SOLVER_UNDERSHOOT, Equations
from ..start import Start
from ..terms import Values

_MAX_STEPS = 20_000
#: An integration stalls if so many steps move neither x nor the state by this share of its size.
_WINDOW, _STALLED = 1000, 1e-4
#: LSODA warns once a step has failed ten times. Filtering that would affect every thread, so the
#: step is broken off before.
_MAX_TRIES = 9
#: SciPy's LSODA keeps its state in globals before version 1.17.
_ONE_AT_A_TIME = threading.RLock()
#: Of the length. Where shorter steps would be needed, the solution has ended.
_SHORTEST_STEP = 1e-10
#: A state of this many times its size has blown up.
_BLOWN_UP = 1e3
#: So has one that would change by this many times its size over the length.
_VERTICAL = 1e6
#: Of the rough pass, which finds the sizes, and of the final one, which is near round-off.
_TOLERANCES = (1e-6, 2e-13)
#: A component that stays below this has no size of its own.
_NOTHING = 1e-100
#: The profile is fitted to just above the noise of the integrator.
_FIT = 1e-11


class _Stuck(Exception):
    """The equations have no value at a state that the integrator tried, or its step fails."""


def inlet(equations: Equations, start: Start) -> tuple[Array, Values, Array]:
    """The entering state, the terms and the components' sizes, at the start."""
    terms, lookup = equations.terms, start.lookup(equations)
    rest = [lookup(term) for term in terms.items[terms.scalars.stop :]]
    values = Values(terms, np.append(start.scalars, rest)).watched()
    entering = fed = start.profile(np.zeros(1))[0]
    if equations.inflow is not None:
        fed = equations.inflow
        amplitudes = equations.amplitudes(values, equations.inlet_sources)
        entering = equations.entering(fed, amplitudes, values)
    return entering, values, np.where(fed != 0, np.abs(fed), 1.0)


def march(
    equations: Equations, entering: Array, values: Values, scales: Array
) -> tuple[Approximation, Array]:
    """The profile from the `entering` state on, with the terms fixed; and each component's size."""
    # A rough pass finds the size of each component, to which the absolute tolerance is then set.
    with np.errstate(all="ignore"), _ONE_AT_A_TIME:
        amplitudes = equations.amplitudes(values)
        for tolerance in _TOLERANCES:
            segments: list[_MarchedSegment] = []
            state = entering
            for k in range(len(equations.edges) - 1):
                segment = _MarchedSegment(
                    equations, k, state, values, amplitudes, scales, tolerance
                )
                segments.append(segment)
                state = segment.states[-1]
            peaks = np.abs(np.vstack([segment.states for segment in segments])).max(axis=0)
            scales = np.where(peaks > _NOTHING, peaks, 1.0)

    def sample(x: Array) -> Array:
        owner = cell_of(equations.edges, x)
        values = np.empty((len(x), len(scales)))
        for k in np.unique(owner):
            values[owner == k] = segments[k](x[owner == k])
        return values / scales

    result = fit(sample, equations.edges, _FIT)
    profile = Piecewise(result.function.space, result.function.coefficients * scales)
    return replace(result, function=profile), scales


class _MarchedSegment:
    """The profile on segment k. In conservative form the flux is integrated, then inverted."""

    def __init__(
        self,
        equations: Equations,
        k: int,
        arriving: Array,
        values: Values,
        amplitudes: Array,
        scales: Array,
        tolerance: float,
    ) -> None:
        self.equations, self.values, self.scales = equations, values, scales
        start, end = equations.edges[k : k + 2]
        self.inside = equations.beside(start)[1], equations.beside(end)[0]
        drive = equations.coverage(start[None], end[None]) * amplitudes
        self.drive = drive if drive.any() else None
        state = equations.across(k, arriving, values, scales)
        if np.isnan(state).any():
            cause = "no state with a positive speed carries on what arrives and is added there"
            if equations.conservative:
                cause = "the flow that arrives and is added there is above the capacity downstream"
            raise SolveError(
                f"There is no steady state beyond x = {start:.6g}: {cause}. Lower the inflow or "
                "the controls."
            )
        self.x, self.states = [float(start)], [state]
        from scipy.integrate import OdeSolution

        self._pieces: list[Any] = []
        self._tried: set[float] = set()
        stops = equations.stops
        for stop in (*stops[(self.inside[0] < stops) & (stops < self.inside[1])], end):
            self._integrate(float(stop), tolerance)
        self.solution = OdeSolution(self.x, self._pieces)

    def __call__(self, x: Array) -> Array:
        guess = np.array([np.interp(x, self.x, column) for column in np.transpose(self.states)]).T
        return self._state(x, self.solution(x).T, guess)

    def _state(self, x: Array, y: Array, guess: Array) -> Array:
        if not self.equations.conservative:
            return y
        x = x.clip(*self.inside)
        return self.equations.root(
            lambda s: self.equations.flux_or_speed(x, s, self.values) - y,
            x,
            guess,
            self.values,
            self.scales,
        )

    def _slope(self, position: float, y: Array) -> Array:
        if position > self.x[-1]:
            self._tried.add(position)
        if len(self._tried) > _MAX_TRIES:
            raise _Stuck
        x = np.array([min(max(position, self.inside[0]), self.inside[1])])
        state = self._state(x, y[None], self.states[-1][None])
        margin = SOLVER_UNDERSHOOT * self.scales
        slope = self.equations.tolerant_forcing(x, state, self.drive, self.values, margin)[0]
        if not self.equations.conservative:
            speeds = self.equations.speeds(x, state, self.values, self.scales)[0]
            slope = np.where(speeds > 0, slope / speeds, np.nan)
        if not np.isfinite(slope + state[0]).all():
            raise _Stuck
        return slope

    def _integrate(self, end: float, tolerance: float) -> None:
        from scipy.integrate import LSODA

        equations, y, size = self.equations, self.states[-1], self.scales
        if equations.conservative:
            y = equations.flux_or_speed(np.clip(self.x[-1:], *self.inside), y[None], self.values)[0]
            size = size * self._speeds(0)
        # A bound on the step keeps the integrator from leaping over a narrow source.
        usual = max((end - self.x[-1]) / 20, equations.length / 2000)
        longest, solver = usual, None
        tolerances = {"rtol": tolerance, "atol": 1e-2 * tolerance * size}
        for count in range(_MAX_STEPS + 1):
            if count == _MAX_STEPS or count > _WINDOW and self._progress(_WINDOW) < _STALLED:
                raise SolveError(
                    f"No steady state was found beyond x = {self.x[-1]:.6g}: the integration "
                    "stalls. The source may jump as the state changes, or be mere round-off in a "
                    "component that stays at zero. Smooth such a jump, say c / (c + ε) for c > 0."
                )
            self._tried.clear()
            solver = solver or LSODA(
                self._slope, self.x[-1], y, end, max_step=longest, **tolerances
            )
            try:
                solver.step()
                if solver.status == "failed" or solver.t == self.x[-1]:
                    break
                state = self._state(np.array([solver.t]), solver.y[None], self.states[-1][None])[0]
                if np.isnan(state).any():
                    raise _Stuck
            except _Stuck:
                # Shorter steps either get past, or find where the solution ends.
                longest, solver = longest / 4, None
                if longest < _SHORTEST_STEP * equations.length:
                    break
                continue
            y = solver.y.copy()
            self.x.append(solver.t)
            self.states.append(state)
            self._pieces.append(solver.dense_output())
            if solver.status == "finished":
                return
            if longest < usual and len(self._pieces) % 50 == 0:
                longest, solver = min(4 * longest, usual), None
        self._give_up()

    def _progress(self, steps: int) -> float:
        """The largest relative change of x or of the state over the last `steps`."""
        first = max(len(self.x) - 1 - steps, 0)
        change = np.abs(self.states[-1] - self.states[first]) / self.scales
        return max(change.max(), (self.x[-1] - self.x[first]) / self.equations.length)

    def _speeds(self, step: int) -> Array:
        x = np.array([self.x[step]]).clip(*self.inside)
        return self.equations.speeds(x, self.states[step][None], self.values, self.scales)[0]

    def _give_up(self) -> NoReturn:
        equations, state = self.equations, self.states[-1]
        slowing = self._speeds(-1) / self._speeds(0)
        last_step = np.ptp(self.x[-2:]) / equations.length
        growth = np.abs(state) / self.scales
        if slowing.min() < 1e-2:
            cause = f"the speed of {equations.components[slowing.argmin()]} falls to zero"
            cause += ", as the flow reaches its capacity" if equations.conservative else ""
        elif growth.max() > _BLOWN_UP or self._progress(1) > _VERTICAL * last_step:
            cause = f"{equations.components[growth.argmax()]} blows up"
        else:
            functions = (equations.source, equations.flux_or_speed, *equations.directions)
            failure = "".join(function.last_failure for function in functions)
            cause = f"the equations give no finite value or a speed that is not positive{failure}"
        raise SolveError(
            f"There is no steady state beyond x = {self.x[-1]:.6g}: {cause} (the state there is "
            f"{np.array2string(state, precision=6)}). Change the inflow or the controls."
        )
