"""To and from python-control. Each default that a user can change there is given here."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ProblemError
from .._base.progress import progress
from .._base.text import signal_names
from .._base.tolerances import SAME_TIME
from .._riccati.balancing import Matrices
from .realization import TransferEntry, realization, tustin
from .state_space import SET_POINT, StateSpaceController

_MOST_POLES = 1500  # of a transfer function; converting so many takes about 20 seconds


def state_space(law: StateSpaceController, negated: bool) -> Any:
    """With the output −u if `negated`, and else u."""
    import control

    free = law.order - law.integrators
    integrals = [f"{name} integral" for name in law.held[: law.integrators]]
    names = {
        "inputs": signal_names(law.input_names),
        "outputs": signal_names(["-" * negated + name for name in law.controls]),
        "states": signal_names([*(f"x[{j}]" for j in range(free)), *integrals]),
    }
    sign = 1 if negated else -1
    matrices = [np.array(matrix) for matrix in (law.A, law.B, sign * law.C, sign * law.D)]
    return control.ss(*matrices, dt=law.dt, remove_useless_states=False, **names)


def law_of(system: Any, dt: float) -> StateSpaceController:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise ProblemError(
            f"system is a {type(system).__name__}. Give a python-control StateSpace or "
            "TransferFunction, such as control.tf([kp, ki], [1, 0]) or control.tf(gain, 1)."
        )
    if not system.ninputs or not system.noutputs:
        raise ProblemError("system has no inputs or no outputs. Give it at least one of each.")
    if system.dt and system.dt is not True and abs(system.dt - dt) > SAME_TIME * dt:
        raise ProblemError(
            f"dt is {dt:.10g}, but system is discrete with the period {system.dt:.10g}. "
            "Give that period, or the continuous system."
        )
    with progress("Converting"):
        A, B, C, D = _matrices(system, dt)
    if system.dt is None and len(A):
        raise ProblemError(
            "system has dt=None, so it could be continuous or discrete. Give it dt=0 if it is "
            f"continuous, or dt={dt:g}."
        )
    sensors, held = _sensors_and_set_points(list(system.input_labels))
    controls = tuple(name.removeprefix("-") for name in system.output_labels)
    if len(sensors) + len(held) != D.shape[1] or len(controls) != len(D):
        raise ProblemError("system has two signals of the same name. Give each its own.")
    return StateSpaceController(A, B, C, D, dt, sensors, controls, held)


def _sensors_and_set_points(names: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    held: list[str] = []
    while names[-1].endswith(SET_POINT) and names[-1].removesuffix(SET_POINT) in names:
        held.insert(0, names.pop().removesuffix(SET_POINT))
    return tuple(names), tuple(held)


def _matrices(system: Any, dt: float) -> Matrices:
    """Those of the discrete system."""
    import control

    if isinstance(system, control.TransferFunction):
        entries = [
            [
                _entry(top, bottom, 1.0 if system.dt else dt)
                for top, bottom in zip(*row, strict=True)
            ]
            for row in zip(system.num, system.den, strict=True)
        ]
        _refuse_oversize(max(len(entry.denominator) - 1 for row in entries for entry in row))
        return realization(entries, bool(system.dt))
    A, B, C, D = (checks.numbers(f"system.{key}", getattr(system, key)) for key in "ABCD")
    return (A, B, C, D) if system.dt else tustin((A * dt, B * dt, C, D))


def _entry(numerator: Any, denominator: Any, unit: float) -> TransferEntry:
    """As polynomials in `unit` times the variable."""
    top = checks.numbers("system's numerator", numerator)
    bottom = checks.numbers("system's denominator", denominator)
    if len(top) > len(bottom):
        raise ProblemError(
            "system has more zeros than poles, so no controller can run it. Filter a "
            "derivative, as in kd * s / (1 + s * T)."
        )
    powers = unit ** np.arange(len(bottom))
    return TransferEntry(top * powers[-len(top) :], bottom * powers)


def _refuse_oversize(order: int) -> None:
    if order > _MOST_POLES:
        raise ProblemError(
            f"system has a denominator of degree {order}, over the limit of {_MOST_POLES}. Give a "
            "longer dt, so that a delay takes fewer states, or give a StateSpace."
        )
