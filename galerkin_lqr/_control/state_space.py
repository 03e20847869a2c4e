"""A controller as plain matrices, and how it is wired to a plant's sensors and controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.text import signal_names

#: Added to a sensor's name, this names the input that takes its set point.
SET_POINT = " set point"


@dataclass(frozen=True, eq=False)
class StateSpaceController:
    """At each instant ``k dt``, with ``inputs = (samples, set points)``::

    u = −(C x + D inputs),   held until the next instant
    x ← A x + B inputs
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    sensors: tuple[str, ...]
    controls: tuple[str, ...]
    #: The sensors that have a set point, in the order of those inputs.
    held: tuple[str, ...] = ()
    #: Under integral action, the last states are exactly ``∫ (sample − set point) dt``. Each one,
    #: with the newest sample in it, is squared and added to the running cost with this weight.
    weights: tuple[float, ...] = ()

    @property
    def integrators(self) -> int:
        return len(self.weights)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def input_names(self) -> list[str]:
        return [*self.sensors, *(name + SET_POINT for name in self.held)]

    def on_samples(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D with every set point at zero."""
        samples = slice(len(self.sensors))
        return self.A, self.B[:, samples], self.C, self.D[:, samples]

    def filled(self, order: int) -> "StateSpaceController":
        """With more states ahead of its own, which nothing drives and nothing reads."""
        more, same = (order - self.order, 0), (0, 0)
        A, B, C = np.pad(self.A, more), np.pad(self.B, (more, same)), np.pad(self.C, (same, more))
        return replace(self, A=A, B=B, C=C)

    def without_padding(self) -> "StateSpaceController":
        """Without those that nothing reads and that are gone after a period, as `lqg` may add."""
        used = self.A.any(axis=0) | self.C.any(axis=0)
        return replace(self, A=self.A[np.ix_(used, used)], B=self.B[used], C=self.C[:, used])

    def acting_on_errors(self) -> "StateSpaceController":
        """With a set point for each sensor, which is subtracted from its sample."""
        B, D = np.hstack([self.B, -self.B]), np.hstack([self.D, -self.D])
        return replace(self, B=B, D=D, held=self.sensors)

    def wired_to(
        self, sensors: tuple[str, ...], controls: tuple[str, ...], name: str
    ) -> "StateSpaceController":
        """The same law on all of a plant's sensors and controls, in their order and names."""
        read, driven = self.places_among(sensors, controls, name)
        pick = np.zeros((self.B.shape[1], len(sensors) + len(self.held)))
        pick[np.arange(len(pick)), [*read, *range(len(sensors), pick.shape[1])]] = 1
        spread = np.eye(len(controls))[:, driven]
        return replace(
            self,
            B=self.B @ pick,
            C=spread @ self.C,
            D=spread @ self.D @ pick,
            sensors=sensors,
            controls=controls,
            held=tuple(sensors[read[self.sensors.index(sensor)]] for sensor in self.held),
        )

    def places_among(
        self, sensors: tuple[str, ...], controls: tuple[str, ...], name: str
    ) -> tuple[list[int], list[int]]:
        """Where our sensors and our controls are among those of a plant."""
        if not sensors:
            raise ProblemError(
                f"{name} is a Controller, but the plant has no sensors for it to read. "
                "Give the plant sensors=[gl.Sensor(name, reading, noise)]."
            )
        read = _places(name, "reads", "sensor", self.sensors, sensors)
        driven = _places(name, "drives", "control", self.controls, controls)
        return read, driven


def _places(
    name: str, verb: str, noun: str, ours: Sequence[str], theirs: Sequence[str]
) -> list[int]:
    """Where each of our signals is among the plant's: by name if all are found, else in order."""
    known = signal_names(theirs)
    found = [known.index(signal) if signal in known else None for signal in signal_names(ours)]
    if None not in found:
        return [place for place in found if place is not None]
    if len(ours) == len(theirs) and all(place in (None, j) for j, place in enumerate(found)):
        return list(range(len(ours)))
    extra = ""
    if noun == "sensor" and len(ours) > len(theirs):
        extra = f" An input for a set point comes last, named like {known[0] + SET_POINT!r}."
    raise ProblemError(
        f"{name} {verb} {len(ours)} {noun}(s), {_listed(ours)}, but the plant has {len(theirs)}: "
        f"{_listed(theirs)}. Give it one signal for each {noun}, in that order, or name its "
        f"signals after the {noun}s that it {verb}.{extra}"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))
