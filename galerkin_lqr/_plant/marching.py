"""The steady state of a one-way plant: an initial value problem in x, with jumps at the edges."""

import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._functions.fitting import Fit, fit
from .._functions.piecewise import Piecewise
from .._functions.space import cell_of
from .equations import Equations
from .terms import Values

_MAX_STEPS = 20_000
#: SciPy's LSODA keeps its state in globals before version 1.17.
_ONE_AT_A_TIME = threading.RLock()
#: The share of its size by which the integrator may take a component below zero.
_UNDERSHOOT = 1e-5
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
    """The equations have no value at a state that the integrator tried."""


class _GaveUp(Exception):
    """The integrator itself can go no further."""


class _Raising(dict[int, str]):
    """Stands in for LSODA's table of messages, which it reads only to warn of a failure."""

    def get(self, *_: Any) -> NoReturn:  # type: ignore[override]
        raise _GaveUp


def march(
    equations: Equations, entering: Array, values: Values, scales: Array
) -> tuple[Fit, Array]:
    """The profile from the `entering` state on, with the terms fixed; and each component's size."""
    inlet = equations.beside(np.zeros(1))[1]
    if not np.all(equations.speeds(inlet, entering[None], values, scales) > 0):
        raise SolveError(
            f"There is no steady state beyond x = 0: the controls make the entering state "
            f"{entering}, whose speed is not positive. Change the controls."
        )
    # A rough pass finds the size of each component, to which the absolute tolerance is then set.
    with np.errstate(all="ignore"), _ONE_AT_A_TIME:
        amplitudes = equations.amplitudes(values)
        for tolerance in _TOLERANCES:
            segments: list[_Segment] = []
            state = entering
            for k in range(len(equations.edges) - 1):
                segment = _Segment(equations, k, state, values, amplitudes, scales, tolerance)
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


class _Segment:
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
            lambda s: self.equations.carrier(x, s, self.values) - y,
            x,
            guess,
            self.values,
            self.scales,
        )

    def _slope(self, position: float, y: Array) -> Array:
        x = np.array([min(max(position, self.inside[0]), self.inside[1])])
        state = self._state(x, y[None], self.states[-1][None])
        margin = _UNDERSHOOT * self.scales
        slope = self.equations.tolerant_forcing(x, state, self.drive, self.values, margin)[0]
        if not self.equations.conservative:
            speeds = self.equations.speeds(x, state, self.values, self.scales)[0]
            slope = np.where(speeds > 0, slope / speeds, np.nan)
        if not np.isfinite(slope + state[0]).all():
            raise _Stuck
        return slope

    def _integrate(self, end: float, tolerance: float) -> None:
        equations, y, size = self.equations, self.states[-1], self.scales
        if equations.conservative:
            y = equations.carrier(np.clip(self.x[-1:], *self.inside), y[None], self.values)[0]
            size = size * self._speeds(0)
        # A bound on the step keeps the integrator from leaping over a narrow source.
        usual = max((end - self.x[-1]) / 20, equations.length / 2000)
        longest, solver = usual, None
        for _ in range(_MAX_STEPS):
            try:
                solver = solver or self._solver(y, end, tolerance, size, longest)
                solver.step()
                if solver.status == "failed" or solver.t == self.x[-1]:
                    break
                state = self._state(np.array([solver.t]), solver.y[None], self.states[-1][None])[0]
                if np.isnan(state).any():
                    raise _Stuck
            except _GaveUp:
                break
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
        else:
            raise SolveError(
                f"No steady state was found beyond x = {self.x[-1]:.6g}: the integration stalls. "
                "The source may jump as the state changes, or be mere round-off in a component "
                "that stays at zero. Smooth such a jump, say c / (c + ε) for c > 0."
            )
        self._give_up()

    def _solver(self, y: Array, end: float, tolerance: float, size: Array, longest: float) -> Any:
        from scipy.integrate import LSODA

        absolute = 1e-2 * tolerance * size
        solver = LSODA(
            self._slope, self.x[-1], y, end, rtol=tolerance, atol=absolute, max_step=longest
        )
        # A failure is explained below. Filtering SciPy's warning would affect every thread.
        with suppress(AttributeError):
            solver._lsoda_solver._integrator.messages = _Raising()
        return solver

    def _speeds(self, step: int) -> Array:
        x = np.array([self.x[step]]).clip(*self.inside)
        return self.equations.speeds(x, self.states[step][None], self.values, self.scales)[0]

    def _give_up(self) -> NoReturn:
        equations, state = self.equations, self.states[-1]
        slowing = self._speeds(-1) / self._speeds(0)
        growth = np.abs(state) / self.scales
        if slowing.min() < 1e-2:
            cause = f"the speed of {equations.components[slowing.argmin()]} falls to zero"
            cause += ", as the flow reaches its capacity" if equations.conservative else ""
        elif growth.max() > _BLOWN_UP or self._steepness() > _VERTICAL:
            cause = f"{equations.components[growth.argmax()]} blows up"
        else:
            functions = (equations.source, equations.carrier, *equations.directions)
            failure = "".join(function.last_failure for function in functions)
            cause = f"the equations give no finite value or a speed that is not positive{failure}"
        raise SolveError(
            f"There is no steady state beyond x = {self.x[-1]:.6g}: {cause} (the state there is "
            f"{np.array2string(state, precision=6)}). Change the inflow or the controls."
        )

    def _steepness(self) -> float:
        if len(self.x) < 2:
            return 0.0
        change = np.abs(self.states[-1] - self.states[-2]) / self.scales
        return float(change.max() / (self.x[-1] - self.x[-2]) * self.equations.length)
