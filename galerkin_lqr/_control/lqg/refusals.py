"""Why there is no controller: what the problem lacks, and which mode is out of reach."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import Array
from ..._base.errors import ProblemError, SolveError
from ..._base.text import pole_text
from ..._discretization.eigenvalues import come_back
from ..._functions import shapes
from ..._functions.user import Given
from ..._riccati.stability import MOST_SUSPECTS, undamped_modes, unit_rows, unobservable_mode
from ..._system.system import System
from ..sampled.model import GalerkinModel
from .optimum import ControllerSignals

#: A singular value, in units that make the plant's own of order one, that counts as zero. It
#: allows for the error of a double eigenvalue, and is consulted only once a design has failed.
_SINGULAR = 1e-7
_SAME_MODE = 1e-2  # of its rate: how far a mode of the PDE may move from one level to the next
_MAIN_SHARE = 0.2  # of a mode's largest part, from which another part is named too
#: Holding a mode that grows this many times in a period takes a gain that is right to one part
#: in as many. No plant is known so well, and round-off soon decides the outcome.
_RUNAWAY = 1e3
_MOST_SAMPLES = 120  # A descent's tables grow with their square, and then near a gigabyte.
_SHORT_PERIOD = 0.5  # rate × dt at which sampling is no obstacle


def refuse_lacking_signals(system: System) -> None:
    signals = system.signals
    if not signals.sensor_names:
        raise ProblemError(
            "problem has no sensors, so a controller would have nothing to read. Give it "
            "sensors=[gl.Sensor(name, reading, noise)], or use gl.solve for feedback of the state."
        )
    if not len(signals.sizes):
        raise ProblemError(
            "problem has no disturbances, so the best controller would do nothing and ignore its "
            "sensors. Say what upsets the plant: disturbances=[gl.Disturbance(where, size, time)]."
        )
    for name, noise in zip(signals.sensor_names, signals.noise, strict=True):
        if noise == 0:
            raise ProblemError(
                f"problem: the sensor {name!r} has no noise, so the filter would trust it without "
                "limit. Give its noise, or at least its resolution, as a number above 0."
            )


def refuse_too_many_samples(count: int, is_alone: bool) -> None:
    if count > _MOST_SAMPLES:
        cause = "that each tell something new" if is_alone else "in a family or a list"
        raise ProblemError(
            f"problem has {count} sensors {cause}, over the limit of {_MOST_SAMPLES}. Let one "
            "sensor read the mean of several neighbours."
        )


def controller_signals(system: System, integral_action: Any) -> ControllerSignals:
    sensors, controls = system.signals.sensor_names, tuple(c.name for c in system.controls)
    wanted = f"a dict of sensors and weights, such as {{{sensors[0]!r}: 0.1}}"
    given = {} if integral_action is None else integral_action
    if not isinstance(given, Mapping):
        raise ProblemError(f"integral_action is {reprlib.repr(given)}. Give {wanted}.")
    for name in given:
        if name not in sensors:
            raise ProblemError(
                f"integral_action names {name!r}, which is not a sensor. "
                f"The sensors are {', '.join(map(repr, sensors))}."
            )
    if len(given) > len(controls):
        raise ProblemError(
            f"integral_action holds {len(given)} sensors at their set points, but {len(controls)} "
            f"control(s) can hold no more than {len(controls)}. Hold fewer, or add actuators."
        )
    weights = tuple(checks.positive(f"integral_action[{k!r}]", v) for k, v in given.items())
    return ControllerSignals(sensors, controls, tuple(map(str, given)), weights)


def rate_weight(system: System, R_rate: Any) -> Array | None:
    """The argument as a matrix; None if it is zero."""
    weight = Given("R_rate", checks.numbers("R_rate", R_rate), shapes.weight, system.m).constant()
    return weight if weight.any() else None


def refuse_unstabilizable_or_undetectable(
    coarser: GalerkinModel, level: GalerkinModel, wiring: ControllerSignals
) -> None:
    """The Popov-Belevitch-Hautus test on each mode that does not decay, and on the integrals."""
    for value in _lasting_modes(coarser, level):
        shifted = (level.A - value * np.eye(level.dofs)) / _rate(level, value)
        if (mode := unobservable_mode(shifted, level.C, _SINGULAR)) is not None:
            raise SolveError(
                "No controller can stabilize this plant: no sensor sees "
                f"{_named(level, value, mode)}, so it is not detectable. "
                "Add a sensor that reads it, or move one."
            )
        if (mode := unobservable_mode(shifted.T, level.B.T, _SINGULAR)) is not None:
            raise SolveError(
                "No controller can stabilize this plant: no actuator reaches "
                f"{_named(level, value, mode)}, so it is not stabilizable. "
                "Add an actuator that pushes it."
            )
    if wiring.held:
        _refuse_unholdable(level, wiring)


def refuse_runaway(coarser: GalerkinModel, level: GalerkinModel, wiring: ControllerSignals) -> None:
    """Before any design: a mode that grows too much in one period, or before a sample shows it."""
    growth = _lasting_modes(coarser, level).real.max(initial=0)
    if growth * level.plant.dt > np.log(_RUNAWAY):
        refuse_unstabilizable_or_undetectable(coarser, level, wiring)
        refuse_long_period(coarser, level)
    if growth * (delay := level.plant.sampling.delays.min()) > np.log(_RUNAWAY):
        raise SolveError(
            f"problem: every sensor has a delay of {delay:g} or more, too long to stabilize this "
            f"plant: its fastest unstable mode doubles {growth * delay / np.log(2):.3g} times "
            f"meanwhile. Add a sensor whose delay is under about {1 / growth:.2g}."
        )


def refuse_long_period(coarser: GalerkinModel, level: GalerkinModel) -> None:
    """For a plant whose modes are all within reach, and on which designs keep failing."""
    dt, modes = level.plant.dt, _lasting_modes(coarser, level)
    if not len(modes) or np.abs(modes).max() * dt <= 2 * _SHORT_PERIOD:
        return
    value = modes[np.abs(modes).argmax()]
    does = f"doubles {value.real * dt / np.log(2):.3g} times"
    if abs(value.imag) > value.real:
        does = f"swings {abs(value.imag) * dt / (2 * np.pi):.3g} times"
    raise SolveError(
        f"dt is {dt:g}, too long to stabilize this plant: the mode with the pole "
        f"{pole_text(value, 4)} does not decay, and {does} between two samples. Give a dt under "
        f"{_SHORT_PERIOD / abs(value):.2g}."
    )


def _refuse_unholdable(level: GalerkinModel, wiring: ControllerSignals) -> None:
    """Set points can be held only if steady controls can move those sensors independently."""
    dynamics = np.hstack([level.A, level.B]) / _rate(level, 0)
    pushes = np.linalg.norm(dynamics[:, level.dofs :], axis=0)
    units = np.append(np.ones(level.dofs), np.where(pushes > 0, pushes, 1))
    held = unit_rows(wiring.picks @ np.hstack([level.C, level.D]) / units)
    U, values, _ = np.linalg.svd(np.vstack([dynamics / units, held]), full_matrices=False)
    shares = np.abs(U[level.dofs :, -1])
    if values[-1] < _SINGULAR and shares.any():
        names = [repr(wiring.held[j]) for j in np.flatnonzero(shares > _MAIN_SHARE * shares.max())]
        how = " independently" if len(names) > 1 else ""
        raise SolveError(
            f"integral_action cannot hold {' and '.join(names)}: in a steady state the controls do "
            f"not move {'them' if how else 'it'}{how}. Hold other sensors, or add an actuator."
        )


def has_spurious_growth(coarser: GalerkinModel, level: GalerkinModel) -> bool:
    """Whether `coarser` has a growing mode that `level` lacks. Such a mode spoils any design."""
    values, others = np.linalg.eigvals(coarser.A), np.linalg.eigvals(level.A)
    growing = values[values.real > _SINGULAR * _rate(level, 0)]
    return not come_back(growing, others[others.real > 0], _SAME_MODE * _rate(level, growing)).all()


def _lasting_modes(coarser: GalerkinModel, level: GalerkinModel) -> Array:
    """The eigenvalues that do not decay and that both levels have, the fastest-growing first."""
    values, others = np.linalg.eigvals(level.A), np.linalg.eigvals(coarser.A)
    values = undamped_modes(values, _SINGULAR * _rate(level, 0))
    return values[come_back(values, others, _SAME_MODE * _rate(level, values))][:MOST_SUSPECTS]


def _rate(level: GalerkinModel, value: Any) -> Any:
    return np.maximum(abs(value), 1 / max(level.plant.system.crossing_time, level.plant.dt))


def _named(level: GalerkinModel, value: complex, mode: Array) -> str:
    layout, waves = level.plant.extended.layout, level.projection.distributed
    sizes = np.append(np.linalg.norm(mode[:waves].reshape(layout.n, -1), axis=1), abs(mode[waves:]))
    names = [*map(layout.wave_name, range(layout.n)), *layout.lumped]
    own = sizes[: layout.n + level.plant.system.k]
    main = [repr(names[j]) for j in np.argsort(-own) if own[j] >= _MAIN_SHARE * own.max()]
    grows = value.real > _SINGULAR * _rate(level, value)
    kind = "unstable" if grows else "undamped"
    pole = pole_text(value if grows else 1j * value.imag, 4)
    return f"the {kind} mode with the pole {pole}, which lies mostly in {' and '.join(main[:3])}"
