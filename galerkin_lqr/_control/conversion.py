"""To and from python-control. Each default that a user can change there is given here."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.text import signal_names
from .law import SET_POINT, Law

_SAME_PERIOD = 1e-9  # relative; 0.1 * 3 and 0.3 are one period
#: Where entries of a transfer matrix are compared in size: a point that is nobody's pole or zero.
_PROBE = 0.3719 + 0.6143j


def state_space(law: Law) -> Any:
    import control

    free = law.order - law.integrators
    integrals = [f"{name} integral" for name in law.held[: law.integrators]]
    names = {
        "inputs": signal_names(law.input_names),
        "outputs": signal_names([f"-{name}" for name in law.controls]),
        "states": signal_names([*(f"x[{j}]" for j in range(free)), *integrals]),
    }
    matrices = [np.array(matrix) for matrix in (law.A, law.B, law.C, law.D)]
    return control.ss(*matrices, dt=law.dt, remove_useless_states=False, **names)


def law_of(system: Any, dt: float) -> Law:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise ProblemError(
            f"system is a {type(system).__name__}. Give a python-control StateSpace or "
            "TransferFunction, such as control.tf([kp, ki], [1, 0]) or control.tf(gain, 1)."
        )
    if not system.ninputs or not system.noutputs:
        raise ProblemError("system has no inputs or no outputs. Give it at least one of each.")
    if isinstance(system, control.TransferFunction):
        A, B, C, D = _realized(system, dt)
    else:
        A, B, C, D = (checks.numbers(f"system.{key}", getattr(system, key)) for key in "ABCD")
    if system.dt is None and len(A):
        raise ProblemError(
            "system has dt=None, so it could be continuous or discrete. Give it dt=0 if it is "
            f"continuous, or dt={dt:g}."
        )
    if not system.dt:
        A, B, C, D = _bilinear(A, B, C, D, dt)
    elif system.dt is not True and abs(system.dt - dt) > _SAME_PERIOD * dt:
        raise ProblemError(
            f"dt is {dt:.10g}, but system is discrete with the period {system.dt:.10g}. "
            "Give that period, or the continuous system."
        )
    sensors, held = _sensors_and_set_points(list(system.input_labels))
    controls = tuple(name.removeprefix("-") for name in system.output_labels)
    if len(sensors) + len(held) != D.shape[1] or len(controls) != len(D):
        raise ProblemError("system has two signals of the same name. Give each its own.")
    return Law(A, B, C, D, dt, sensors, controls, held)


def _sensors_and_set_points(names: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    held: list[str] = []
    while names[-1].endswith(SET_POINT) and names[-1].removesuffix(SET_POINT) in names:
        held.insert(0, names.pop().removesuffix(SET_POINT))
    return tuple(names), tuple(held)


def _realized(system: Any, dt: float) -> tuple[Array, Array, Array, Array]:
    """A minimal realization. It decides ranks, so it is made in units that level all entries."""
    import control

    rate = 1.0 if system.dt else 1 / dt
    shape = (system.noutputs, system.ninputs)
    numerators, denominators = np.empty((2, *shape), object)
    sizes = np.zeros(shape)
    for i, j in np.ndindex(shape):
        top = checks.numbers("system's numerator", system.num[i][j])
        bottom = checks.numbers("system's denominator", system.den[i][j])
        if len(top) > len(bottom):
            raise ProblemError(
                "system has more zeros than poles, so no controller can run it. Filter a "
                "derivative, as in kd * s / (1 + s * T)."
            )
        # Polynomials in s / rate.
        numerators[i, j], denominators[i, j] = (
            p * rate ** (len(p) - len(bottom) - np.arange(len(p))) for p in (top, bottom)
        )
        sizes[i, j] = abs(np.polyval(numerators[i, j], _PROBE))
        sizes[i, j] /= abs(np.polyval(denominators[i, j], _PROBE))
    rows = np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0)[:, None]
    columns = np.where(sizes.any(axis=0), (sizes / rows).max(axis=0), 1.0)
    levelled = control.tf((numerators / (rows * columns)).tolist(), denominators.tolist(), dt=0)
    found = control.ss(levelled, remove_useless_states=False)
    return rate * found.A, rate * found.B * columns, rows * found.C, rows * found.D * columns


def _bilinear(
    A: Array, B: Array, C: Array, D: Array, dt: float
) -> tuple[Array, Array, Array, Array]:
    """Tustin's rule, which keeps stability, integrators and the steady gain."""
    try:
        implicit = np.linalg.inv(np.eye(len(A)) - A * dt / 2)
    except np.linalg.LinAlgError:
        raise ProblemError(
            f"system has a pole at 2 / dt = {2 / dt:g}, where it cannot be discretized. "
            "Give a shorter dt, or a discrete system."
        ) from None
    # In this form the row or column of an integrator stays exactly that of the identity.
    step, push = np.eye(len(A)) + implicit @ A * dt, implicit @ B * dt
    return step, push, C @ implicit, D + C @ push / 2
