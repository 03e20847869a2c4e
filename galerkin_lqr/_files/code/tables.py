"""The constants of the exported code, in a form that bears rounding.

The states are scaled and then turned to the real Schur form of ``A − I``. A slow pole's distance
from 1 is then a table entry of its own, which rounding changes only in its last digit. An
integrator's is exactly zero.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._control.anti_windup import state_units, tracking_gain
from ..._control.limits import Limits
from ..._control.state_space import StateSpaceController
from ..._problem.origin import SteadySignals

PRECISIONS: dict[str, Any] = {"double": np.float64, "single": np.float32}
_INTEGRATOR = 1e-13  # A pole this close to 1 is 1, but for the round-off of its realization.
_NO_EFFECT = 1e-9  # the share of a control's gains below which an integrator does not move it
#: What is left, after each period, of the part of a bumpless start that no state could take over.
_FADE = 0.9


@dataclass(frozen=True, eq=False)
class Tables:
    """`values` are by their names in the code, and are rounded to the `precision`."""

    law: StateSpaceController
    limits: Limits
    precision: str
    values: dict[str, Array]

    @classmethod
    def of(
        cls, law: StateSpaceController, steady: SteadySignals, limits: Limits, precision: str
    ) -> "Tables":
        largest = float(np.finfo(PRECISIONS[precision]).max) / 2
        values = {
            **_dynamics(law),
            "STEADY_SAMPLES": steady.samples,
            "STEADY_SETPOINTS": steady.samples[[law.sensors.index(name) for name in law.held]],
            "STEADY_CONTROLS": steady.controls,
            "LOW_LIMIT": limits.low.clip(-largest, largest),
            "HIGH_LIMIT": limits.high.clip(-largest, largest),
            "MAX_MOVE": (limits.rate * law.dt).clip(max=largest),
            "FADE": np.array(_FADE),
            "LARGEST": np.array(largest),
        }
        if any(np.any(np.abs(table) > largest) for table in values.values()):
            raise ProblemError(
                f"precision is {precision!r}, whose numbers end at {largest:.1e}, and this "
                "controller has larger ones. Give the plant's signals in other units."
            )
        return cls(law, limits, precision, {k: rounded(v, precision) for k, v in values.items()})

    @property
    def sizes(self) -> dict[str, int]:
        law = self.law
        counts = len(law.sensors), len(law.held), len(law.input_names), len(law.controls), law.order
        names = "N_SAMPLES", "N_SETPOINTS", "N_SIGNALS", "N_CONTROLS", "N_STATES"
        return dict(zip(names, counts, strict=True))

    @property
    def rounded_law(self) -> StateSpaceController:
        """What the code runs."""
        A, B, C, D = (self.values[key] for key in ("A_MINUS_I", "B_MATRIX", "C_MATRIX", "D_MATRIX"))
        return replace(self.law, A=A + np.eye(len(A)), B=B, C=C, D=D)


def rounded(values: Array, precision: str) -> Array:
    """As doubles. What is too small for the precision's full accuracy becomes zero."""
    kind = PRECISIONS[precision]
    return np.where(np.abs(values) < np.finfo(kind).tiny, 0, values).astype(kind).astype(float)


def _dynamics(law: StateSpaceController) -> dict[str, Array]:
    units, L = state_units(*law.on_samples()), tracking_gain(*law.on_samples())
    free = law.order - law.integrators  # The integrals that the cost weighs stay as they are.
    units[free:], turn = 1, np.eye(law.order)
    change = (law.A - np.eye(law.order)) * units / units[:, None]
    if free:
        change[:free, :free], turn[:free, :free] = linalg.schur(change[:free, :free])
        change[:free, free:] = turn[:free, :free].T @ change[:free, free:]
    np.fill_diagonal(change, change.diagonal() * (np.abs(change.diagonal()) > _INTEGRATOR))
    B, L, C = turn.T @ (law.B / units[:, None]), turn.T @ (L / units[:, None]), law.C * units @ turn
    on_signals, on_controls = np.hsplit(_start(change, B, C, law.D, L), [B.shape[1]])
    return {
        "A_MINUS_I": change,
        "B_MATRIX": B,
        "C_MATRIX": C,
        "D_MATRIX": law.D,
        "L_MATRIX": L,
        "START_SIGNALS": on_signals,
        "START_CONTROLS": on_controls,
    }


def _start(change: Array, B: Array, C: Array, D: Array, L: Array) -> Array:
    """The matrix from steady signals and controls to the state for a bumpless start.

    That is where the anti-windup would have brought the state under those controls, with the
    integrators then moved to give those controls exactly.
    """
    if not len(change):
        return np.zeros((0, B.shape[1] + len(C)))
    units = state_units(change + np.eye(len(change)), B, C, D)[:, None]
    change, B, C, L = change * units.T / units, B / units, C * units.T, L / units
    tracked = linalg.pinv(L @ C - change) @ np.hstack([B - L @ D, -L])
    missing = -np.hstack([D, np.eye(len(C))]) - C @ tracked
    integrators = linalg.null_space(change, _INTEGRATOR)
    if not integrators.size:
        return np.asarray(units * tracked)
    gains = np.linalg.norm(C, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    moves = linalg.pinv(C @ integrators / gains, atol=_NO_EFFECT) @ (
        missing / gains * C.any(axis=1, keepdims=True)
    )
    return np.asarray(units * (tracked + integrators @ moves))
