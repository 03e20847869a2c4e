"""The verbs on the open loop: `poles` and `frequency_response`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError, SolveError, warn
from .._base.progress import progress
from .._base.text import signal_names
from .._base.threads import blas_threads
from .._laplace.response.transfer import Transfer
from .._laplace.stability import spectrum
from .._laplace.stability.loop import MARGINAL, PdeLoop
from .._problem.problem import Problem, system_of
from .._system.readings import Readings

_BELOW, _ABOVE = 30, 10  # the default range, as factors on the slowest and the fastest rate
_PER_DECADE, _MOST_EVEN = 60, 1500  # points in the default range
_TURN = 0.4  # radians that the longest delay may turn between two of them, for a smooth plot
_AT_A_POLE = 10  # what falls by this factor over a marginal distance is infinite at its start


def poles(problem: Problem) -> Array:
    """The poles of the open loop, rightmost first. They are the PDE's own, and no mesh's.

    The list has every unstable pole and the lowest few others, each as often as it counts. The
    argument principle shows that none is missing to the right of the last, or an `AccuracyWarning`
    says what may be. Where a chain of infinitely many lies to the right of the last, the list has
    the lowest of them. A plant that empties in finite time has none.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    complex array

    Examples
    --------
    >>> gl.poles(gl.models.exchanger())[:2].round(4)
    array([-2.3172+0.j    , -5.3132+3.2992j])
    """
    system = system_of(problem)
    if system.empties:
        return np.zeros(0, complex)
    loop = PdeLoop(Transfer(system))
    with progress("Finding the poles"), blas_threads(0):
        found = spectrum.poles(loop)
    if np.isfinite(top := loop.verdict.checked_to):
        warn(
            f"Unstable poles were sought only up to the frequency {top:.3g}, where the limit on "
            "the work was reached."
        )
    return found


def frequency_response(problem: Problem, omega: ArrayLike | None = None) -> Any:
    """The PDE's transfer function, good to 1e-6 at any frequency.

    The inputs are the controls and then the disturbances. The outputs are the sensors and then the
    targets, so the problem needs at least one of either. A sensor is its reading times
    ``exp(-s delay)``, without sampling. A name that comes twice gets a number, as in
    ``"tank (2)"``.

    Parameters
    ----------
    problem : Problem
    omega : array, optional
        Frequencies in radians per unit of time. They are sorted, as python-control expects. By
        default they span the plant's slowest pole and its first ten resonances.

    Returns
    -------
    control.FrequencyResponseData
        For `control.bode_plot`; and, for one output and input, `control.nyquist_plot`.

    Warns
    -----
    AccuracyWarning
        If a frequency is a pole of the plant. What that pole reaches is infinite there.

    Examples
    --------
    >>> response = gl.frequency_response(gl.models.tank(), [1.0])
    >>> response.input_labels, response.output_labels
    (['inlet', 'load'], ['tank', 'tank (2)'])
    >>> bool(np.isclose(response(1j)[0, 0], np.exp(-1j) / (1j - 0.5)))
    True
    """
    system = system_of(problem, signals=True)
    outputs = [*system.signals.sensor_names, *system.target_names]
    if not outputs:
        raise ProblemError(
            "problem has no sensors and no targets, so its response has no outputs. Name one, as "
            f'in targets={{"outlet": lambda s: s[{system.components[0]!r}]({system.length:g})}}.'
        )
    loop = PdeLoop(
        Transfer(system, Readings.stack(system.layout, [system.sensors, system.targets]))
    )
    with progress("Frequency response"), blas_threads(0):
        omega = _default_range(loop) if omega is None else _checked(omega)
        values = _values(loop, omega)
    delays = np.pad(system.signals.delays, (0, len(system.targets)))
    lags = np.exp(-1j * np.outer(omega, delays))[..., None]
    np.multiply(values, lags, out=values, where=np.isfinite(values))
    from .response import FrequencyResponse

    inputs = [port.name for port in (*system.controls, *system.layout.disturbances)]
    names = {"inputs": signal_names(inputs), "outputs": signal_names(outputs)}
    # The time base is given, since a user can change python-control's default.
    data = values.transpose(1, 2, 0)
    return FrequencyResponse(data, omega, dt=0, sysname="the PDE", **names)


def _checked(given: ArrayLike) -> Array:
    omega = np.atleast_1d(checks.numbers("omega", given))
    if not omega.size or omega.size != max(omega.shape):
        raise ProblemError(f"omega has shape {omega.shape}; expected a list of frequencies.")
    return np.sort(omega.ravel())


def _values(loop: PdeLoop, omega: Array) -> Array:
    transfer, s = loop.transfer, 1j * omega
    beside = s + MARGINAL * loop.rate
    values = transfer.response(s)
    with np.errstate(invalid="ignore"):
        rise = (transfer.log_characteristic(beside) - transfer.log_characteristic(s)).real
    singular = (rise > np.log(_AT_A_POLE)) | ~np.isfinite(values).all(axis=(1, 2))
    if not singular.any():
        return values
    near, further = (transfer.response(s[singular] + (beside - s)[singular] * k) for k in (1, 4))
    if not np.isfinite(near).all():
        raise SolveError(
            f"The response at omega = {omega[singular][0]:g} is out of reach: the coupling "
            "acts over 1e4 times on the way, or the growth is beyond floating point. "
            "Check the units of coupling and speed."
        )
    infinite = np.abs(near) > 2 * np.abs(further)
    values[singular] = np.where(infinite, np.inf, near)
    if infinite.any():
        first = omega[singular][infinite.any(axis=(1, 2))][0]
        warn(f"omega = {first:g} is a pole of the plant, so the response is infinite there.")
    return values


def _default_range(loop: PdeLoop) -> Array:
    system = loop.system
    rates = np.abs(np.concatenate([spectrum.proposals(loop), loop.accumulation_points]))
    slowest = rates[rates > np.sqrt(MARGINAL) * loop.rate].min(initial=loop.rate)
    crossings = system.travel_times.sum(axis=0)[~system.layout.standing]
    own = np.abs(np.linalg.eigvals(system.rates.lumped)).max(initial=0)
    low, high = slowest / _BELOW, _ABOVE * max(2 * np.pi / crossings.min(), own)
    by_ratio = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
    # Even steps take over where those by ratio would let the delays' phase wrap.
    step = _TURN * loop.rate / (1 + loop.rate * system.signals.delays.max(initial=0))
    start = by_ratio[np.argmax(np.diff(by_ratio, append=np.inf) > step)]
    even = np.arange(start, min(high, start + _MOST_EVEN * step), step)
    outer = (by_ratio < start) | (by_ratio > even.max(initial=0) + step / 2)
    return np.union1d(by_ratio[outer], even)
