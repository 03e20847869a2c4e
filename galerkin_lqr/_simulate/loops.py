"""What closes the loop: a state feedback that acts all the time, or a sampled controller."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._control.anti_windup import tracking_gain
from .._control.controller import Controller, wired_by_name
from .._functions import shapes
from .._functions.user import Given
from .._system.sampling import Sampling
from .scheme import ControlLaw, ModelSignature
from .signals import Seed, by_name, zero

_NO_LIMIT = 1e300  # Infinity is a fair way to say "no limit", but is no valid number elsewhere.


class Limits:
    """The argument `limits`, for m controls."""

    def __init__(self, limits: Any, m: int) -> None:
        limits = (None, None) if limits is None else limits
        limits = limits.tolist() if isinstance(limits, np.ndarray) else limits
        if not isinstance(limits, tuple | list) or len(limits) != 2:
            raise ProblemError(
                f"limits is {limits!r}. Give (low, high), each a number or {m} numbers."
            )
        self.low, self.high = _bound(limits[0], m, -np.inf), _bound(limits[1], m, np.inf)
        if np.any(self.low > self.high):
            raise ProblemError("limits has a low above its high. Give (low, high).")
        self.exist = bool(np.isfinite([self.low, self.high]).any())

    def __call__(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.low), self.high) if self.exist else u


def _bound(value: Any, m: int, unbounded: float) -> Array:
    if value is None:
        return np.full(m, unbounded)
    with suppress(TypeError, ValueError):
        value = np.clip(value, -_NO_LIMIT, _NO_LIMIT)
    return Given("limits", value, shapes.number_or_vector, m).constant()


def state_law(scale: float, limits: Limits, feedthrough: Array | None) -> ControlLaw:
    """``u = −scale (reading + feedthrough u)``, within the limits."""
    if feedthrough is None:
        return lambda reading: limits(-scale * reading)
    loop = np.eye(len(feedthrough)) + scale * feedthrough
    if np.linalg.eigvals(loop).real.min() <= 0:
        raise ProblemError(
            "solution has a tap that reads this problem's own controls, and feeds them back with "
            "a gain of 1 or more, so u has no value. Solve for a problem nearer to this one."
        )
    inverse = np.linalg.inv(loop)

    def law(reading: Array) -> Array:
        wanted = inverse @ (-scale * reading)
        u, free = limits(wanted), np.ones(len(loop), bool)
        # A control that meets its limit stays there, and the others are solved for again.
        while (newly_held := free & (np.abs(u - wanted) > 0)).any():
            free &= ~newly_held
            wanted = u.copy()
            demand = -scale * reading[free] - loop[free][:, ~free] @ u[~free]
            wanted[free] = np.linalg.solve(loop[free][:, free], demand)
            u = limits(wanted)
        return u

    return law


class RunningController:
    """A `Controller` at work. As a `ControlLaw`, it gives the controls that it holds."""

    def __init__(
        self,
        controller: Controller,
        signature: ModelSignature,
        setpoint: Any,
        scale: float,
        limits: Limits,
        seed: Seed | None,
    ) -> None:
        sensors = signature.signals.sensor_names
        self._law = law = wired_by_name(controller, sensors, signature.controls, "solution")
        self.dt, self._limits = law.dt, limits
        named = by_name("setpoint", setpoint, signature, "sensor")
        for name in named:
            if name not in law.held:
                raise ProblemError(
                    f"setpoint names {name!r}, but the controller has no set point for that "
                    f"sensor. Design it with gl.lqg(..., integral_action={{{name!r}: weight}})."
                )
        self._set_points = [named.get(name, zero) for name in law.held]
        self._sampling = Sampling(law.dt, signature.signals.noise)
        self._random = seed.noise() if seed else None
        self._C, self._D = scale * law.C, scale * law.D
        A, B, _, D = law.on_samples()
        self._tracking = tracking_gain(A, B, self._C, scale * D) if limits.exist else None
        #: The set points that were given, at each sample so far.
        self.set_points: dict[str, list[float]] = {name: [] for name in named}
        self._x, self._u = np.zeros(law.order), limits(np.zeros(len(signature.controls)))
        #: The largest set point or noise so far.
        self.upset = 0.0

    def __call__(self, reading: Array) -> Array:
        return self._u

    def integral_cost(self) -> float:
        """What `integral_action` adds to the running cost until the next sample."""
        integrals = self._x[len(self._x) - self._law.integrators :]
        return float(np.dot(self._law.weights, integrals**2))

    def sample(self, t: float, means: Array) -> Array:
        """Act on the sensors' mean readings, and return the samples."""
        samples = self._sampling.with_noise(means, self._random)
        set_points = [function(t) for function in self._set_points]
        for name, values in self.set_points.items():
            values.append(set_points[self._law.held.index(name)])
        self.upset = max(self.upset, *map(abs, [*(samples - means).tolist(), *set_points]))
        inputs = np.concatenate([samples, set_points])
        output = self._C @ self._x + self._D @ inputs
        self._u = self._limits(-output)
        self._x = self._law.A @ self._x + self._law.B @ inputs
        if self._tracking is not None:
            self._x -= self._tracking @ (output + self._u)
        return samples
