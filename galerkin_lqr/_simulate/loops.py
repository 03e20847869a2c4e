"""What closes the loop: a state feedback that acts all the time, or a sampled controller."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._control.anti_windup import tracking_gain
from .._control.controller import Controller, design_record_of, law_of, wired_by_name
from .._control.limits import Limits
from .._system.sampling import Sampling
from .absolute import Offsets
from .draws import Seed
from .scheme import ControlLaw, ModelSignature
from .signals import ZERO, Signal, place_among

_INSTANT = 1e-300  # No time at all, in which a control without a rate limit still moves freely.


class Loop(Protocol):
    def law(self, t: float, added: Array) -> ControlLaw:
        """That at the time t, where the argument `controls` has the values `added`."""

    def note(self, t: float, u: Array) -> None:
        """Take note of the controls at the end of a step."""


class ContinuousLoop:
    """``u = added - scale (reading + feedthrough u)``, within the limits. The open loop too."""

    def __init__(self, scale: float, limits: Limits, feedthrough: Array | None) -> None:
        self._scale, self._limits, self._loop = scale, limits, None
        self._t, self._u = 0.0, limits(np.zeros(len(limits.low)))
        if feedthrough is not None:
            self._loop = np.eye(len(feedthrough)) + scale * feedthrough
            if np.linalg.eigvals(self._loop).real.min() <= 0:
                raise ProblemError(
                    "solution has a tap that reads this problem's own controls, and feeds them "
                    "back with a gain of 1 or more, so u has no value. Solve for a problem nearer "
                    "to this one."
                )
            self._inverse = np.linalg.inv(self._loop)

    def law(self, t: float, added: Array) -> ControlLaw:
        limits = self._limits
        if limits.has_rates:  # They bound what can be reached from the last step's end.
            reach = limits.rate * max(t - self._t, _INSTANT)
            limits = replace(limits, low=limits(self._u - reach), high=limits(self._u + reach))
        if self._loop is None:
            return lambda reading: limits(added - self._scale * reading)
        return lambda reading: self._solved(added - self._scale * reading, limits)

    def note(self, t: float, u: Array) -> None:
        self._t, self._u = t, u

    def _solved(self, demand: Array, limits: Limits) -> Array:
        loop, wanted = self._loop, self._inverse @ demand
        assert loop is not None
        u, free = limits(wanted), np.ones(len(loop), bool)
        # A control that meets its limit stays there, and the others are solved for again.
        while (newly_held := free & (np.abs(u - wanted) > 0)).any():
            free &= ~newly_held
            wanted, rest = u.copy(), demand[free] - loop[free][:, ~free] @ u[~free]
            wanted[free] = np.linalg.solve(loop[free][:, free], rest)
            u = limits(wanted)
        return u


class SampledLoop:
    """It samples the sensors, limits what a subclass wants, and holds that for a period."""

    def __init__(
        self,
        dt: float,
        signature: ModelSignature,
        controls: list[Signal],
        limits: Limits,
        seed: Seed | None,
    ) -> None:
        self.dt, self._added, self._limits = dt, controls, limits
        self._sampling = Sampling(dt, signature.signals.noise)
        self._random = seed.noise() if seed else None
        # The first move is from the steady controls, even where those lie beyond the limits.
        self._last = self._move = np.zeros(len(controls))
        self.u = limits(self._last)
        #: The set points that were given, at each sample so far.
        self.set_points: dict[str, list[float]] = {}
        #: The largest of what has driven the loop so far: set points, noise and added controls.
        self.upset = 0.0

    def law(self, t: float, added: Array) -> ControlLaw:
        return lambda reading: self.u

    def note(self, t: float, u: Array) -> None:
        """They are those that it holds."""

    def sample(self, t: float, means: Array) -> Array:
        """Act on the sensors' mean readings, and return the samples."""
        samples = self._sampling.with_noise(means, self._random)
        added = [signal(t) for signal in self._added]
        self.upset = max(self.upset, *map(abs, [*(samples - means).tolist(), *added]))
        wanted = self._wanted(t, samples) + added
        self.u = self._limits.moved(self._last, wanted, self.dt)
        self._move, self._last = self.u - self._last, self.u
        self._update(wanted - self.u)
        return samples

    def surcharge(self) -> float:
        """What the feedback's own weights add to the running cost until the next sample."""
        return 0.0

    def _wanted(self, t: float, samples: Array) -> Array:
        raise NotImplementedError

    def _update(self, excess: Array) -> None:
        """Go on to the next period. The limits have taken `excess` off the controls."""


class RunningController(SampledLoop):
    """A `Controller` at work, step for step as its exported code."""

    def __init__(
        self,
        controller: Controller,
        set_points: dict[str, Signal],
        scale: float,
        signature: ModelSignature,
        controls: list[Signal],
        limits: Limits,
        seed: Seed | None,
    ) -> None:
        super().__init__(controller.dt, signature, controls, limits, seed)
        names = signature.signals.sensor_names, signature.controls
        self._law = law = wired_by_name(controller, *names, "solution")
        for name in set_points:
            if name not in law.held:
                raise ProblemError(
                    f"setpoint names {name!r}, but the controller has no set point for that "
                    f"sensor. Design it with gl.lqg(..., integral_action={{{name!r}: weight}})."
                )
        self._set_points = [set_points.get(name, ZERO) for name in law.held]
        self.set_points = {name: [] for name in set_points}
        self._C, self._D = scale * law.C, scale * law.D
        A, B, _, D = law.on_samples()
        self._tracking = tracking_gain(A, B, self._C, scale * D) if limits.exist else None
        self._x, self._inputs = np.zeros(law.order), np.zeros(law.B.shape[1])
        record = design_record_of(controller)
        self._R_rate = None if record is None else record.R_rate
        self._driven = law_of(controller).places_among(*names, "solution")[1]

    def surcharge(self) -> float:
        integrals = self._x[len(self._x) - self._law.integrators :]
        total = float(np.dot(self._law.weights, integrals**2))
        if self._R_rate is not None:
            rates = self._move[self._driven] / self.dt
            total += float(rates @ self._R_rate @ rates)
        return total

    def _wanted(self, t: float, samples: Array) -> Array:
        set_points = [function(t) for function in self._set_points]
        for name, values in self.set_points.items():
            values.append(set_points[self._law.held.index(name)])
        self.upset = max([self.upset, *map(abs, set_points)])
        self._inputs = np.concatenate([samples, set_points])
        return -(self._C @ self._x + self._D @ self._inputs)

    def _update(self, excess: Array) -> None:
        self._x = self._law.A @ self._x + self._law.B @ self._inputs
        if self._tracking is not None:
            self._x += self._tracking @ excess


class UserFeedback:
    """The user's ``f(t, samples)``. It may keep a state, so only the first run calls it."""

    def __init__(self, function: Callable[[float, dict[str, float]], Any], dt: float) -> None:
        self.function, self.dt = function, dt
        #: The deviations that it has asked for, which later runs replay.
        self.wanted: list[Array] = []


class RunningFunction(SampledLoop):
    def __init__(
        self,
        feedback: UserFeedback,
        offsets: Offsets,
        scale: float,
        signature: ModelSignature,
        controls: list[Signal],
        limits: Limits,
        seed: Seed | None,
    ) -> None:
        super().__init__(feedback.dt, signature, controls, limits, seed)
        self._feedback, self._offsets, self._scale = feedback, offsets, scale
        self._sensors, self._controls = signature.signals.sensor_names, signature.controls
        self._replay = iter(feedback.wanted) if feedback.wanted else None

    def _wanted(self, t: float, samples: Array) -> Array:
        if self._replay is not None:
            wanted = next(self._replay, self._last)  # The first run may have stopped early.
        else:
            wanted = self._scale * (self._called(t, samples) - self._offsets.controls)
            self._feedback.wanted.append(wanted)
        # Whether it answers the plant or drives it is not known, so only an overflow is a blow-up.
        self.upset = max(self.upset, float(np.abs(wanted).max()))
        return wanted

    def _called(self, t: float, samples: Array) -> Array:
        named = dict(zip(self._sensors, (samples + self._offsets.samples).tolist(), strict=True))
        try:
            result = self._feedback.function(t, named)
        except Exception as error:
            error.add_note(f"This arose in the function given as the feedback, at t = {t:.6g}.")
            raise
        label, names = f"The result of the feedback function at t = {t:.6g}", self._controls
        if isinstance(result, Mapping):
            u = self._offsets.controls.copy()
            for name, value in result.items():
                u[place_among(label, name, names, "control")] = checks.number(label, value)
            return u
        if (u := checks.numbers(label, result).ravel()).size != len(names):
            raise ProblemError(
                f"{label} is {reprlib.repr(result)}. Return {len(names)} number(s), one for each "
                f"of the controls {reprlib.repr(list(names))}, or a dict by name."
            )
        return u
