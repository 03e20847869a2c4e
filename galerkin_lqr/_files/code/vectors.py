"""Signals, and the controls that the exported code must give for them: its own test."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.tolerances import GOLDEN
from .tables import PRECISIONS, Tables, rounded

_STEPS, _BAD_SAMPLE, _RESTART = 32, 9, 20
#: The controls swing by this multiple of the way to a limit, or else by this share of their size.
_PAST_LIMITS, _OF_STEADY = 2.0, 0.1
#: The round-offs by which the controls may differ: of their swing, which the states add up, and of
#: their size.
_OF_SWING, _OF_SIZE = 2e4, 32


@dataclass(frozen=True, eq=False)
class RecordedVectors:
    """A row for each step. At `restart`, a bumpless start is given that step's controls."""

    signals: Array
    controls: Array
    tolerance: Array
    bad_sample: int = _BAD_SAMPLE
    restart: int = _RESTART


def recorded_vectors(tables: Tables) -> RecordedVectors:
    values, limits = tables.values, tables.limits
    origin = np.append(values["STEADY_SAMPLES"], values["STEADY_SETPOINTS"])
    steady = values["STEADY_CONTROLS"]
    room = np.maximum(
        *(np.where(np.isfinite(d), d, 0) for d in (limits.high - steady, steady - limits.low))
    )
    swing = np.where(
        room > 0, _PAST_LIMITS * room, np.where(steady, _OF_STEADY * np.abs(steady), 1)
    )
    reach = (_peak_responses(tables) / swing[:, None]).max(axis=0)
    turns = np.outer(np.arange(_STEPS) + 1, 0.2 + 0.3 * (GOLDEN * np.arange(len(origin)) % 1))
    signals = rounded(origin + np.sin(turns) / np.where(reach > 0, reach, 1), tables.precision)
    controls = _replayed(tables, signals - origin)
    sizes = _OF_SWING * np.maximum(swing, np.ptp(controls, axis=0)) + _OF_SIZE * np.abs(steady)
    return RecordedVectors(signals, controls, np.finfo(PRECISIONS[tables.precision]).eps * sizes)


def _peak_responses(tables: Tables) -> Array:
    """The largest response of each control to a unit step in each signal, during the test."""
    law = tables.rounded_law
    x, peaks = np.zeros(law.B.shape), np.abs(law.D)
    for _ in range(_RESTART):
        x = law.A @ x + law.B
        peaks = np.maximum(peaks, np.abs(law.C @ x + law.D))
    return peaks


def _replayed(tables: Tables, deviations: Array) -> Array:
    """The steps of step.py, in matrices."""
    law, values, steady = tables.rounded_law, tables.values, tables.values["STEADY_CONTROLS"]
    x, held, bias, controls = np.zeros(law.order), steady, np.zeros(len(steady)), []
    for k, signals in enumerate(deviations):
        if k == _RESTART:
            held = rounded(held, tables.precision)
            x = values["START_SIGNALS"] @ signals + values["START_CONTROLS"] @ (held - steady)
            bias = held - steady + law.C @ x + law.D @ signals
        if k != _BAD_SAMPLE:
            wanted = steady + bias - law.C @ x - law.D @ signals
            held, bias = tables.limits.moved(held, wanted, law.dt), values["FADE"] * bias
            x = law.A @ x + law.B @ signals + values["L_MATRIX"] @ (wanted - held)
        controls.append(held)
    return np.array(controls)
