"""Anti-windup for any sampled controller, from its matrices alone.

It is back-calculation. With ``output = C x + D inputs``, and u the controls after their limits::

    x ← A x + B inputs − L (output + u)

so that it acts only while a limit is met. L is the gain of the Kalman filter that would estimate x
from the output if the samples were white noise: x becomes the likeliest state for the controls that
were really applied. Where D has an inverse and the zeros are stable, that is ``L = B D⁻¹``, the
conditioning technique. For a PI controller the tracking time is then the integral time.

It does not do to correct the integrators alone. An observer's slow modes wind up with them, and on
the solar collector that ends in a limit cycle.
"""

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.tolerances import UNDAMPED
from .._riccati.doubling import optimal_gain
from .._riccati.stability import observable_subspace

#: A controller whose poles all lie within this radius forgets in a period or two, and is left
#: alone.
_FORGETFUL = 0.5
#: In scaled units, an effect below this is round-off.
_NO_EFFECT = 1e-10
#: Noise of this variance on every scaled state and output keeps the filter's equation regular.
_FLOOR = 1e-12
#: The output is given noise of this share of the step that the states make in it in one period.
#: Otherwise the zero at −1 that Tustin's rule leaves would ring on for ever.
_RINGING = 0.1
_SCALING_SWEEPS, _DOUBLINGS = 20, 60


def tracking_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """L, for the controller from the samples alone; zero if nothing in it can wind up."""
    if np.abs(np.linalg.eigvals(A)).max(initial=0) < _FORGETFUL:
        return np.zeros(C.T.shape)
    per_output, per_input = _signal_scales(A, B, C, D)
    B, C, D = B * per_input, per_output[:, None] * C, per_output[:, None] * D * per_input
    units = _state_units(A, B, C)
    A, B, C = A * units / units[:, None], B / units[:, None], C * units
    seen = observable_subspace(A, C, _NO_EFFECT)  # The other states do no harm.
    A, B, C = seen.T @ A @ seen, seen.T @ B, C @ seen
    L = _filter_gain(A, B, C, D) if seen.size else C.T
    return units[:, None] * (seen @ L) * per_output * _reduces_windup(A, C, L)


def state_units(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Powers of two in which each state is driven about as strongly as it acts."""
    per_output, per_input = _signal_scales(A, B, C, D)
    return _state_units(A, B * per_input, per_output[:, None] * C)


def _reduces_windup(A: Array, C: Array, L: Array) -> bool:
    """Whether L lessens how far the output exceeds a limit, at rest or in the slowest mode.

    It divides that excess by the return difference ``I + C (z − A)⁻¹ L``. That is the ratio of
    the gain at z to the instant gain, whatever the period: large for a lag, and under 1 for a lead.
    """
    slowest = max(np.linalg.eigvals(A), key=abs, default=1)
    if abs(slowest) > 1 - UNDAMPED:
        return True
    loops = (C @ np.linalg.solve(z * np.eye(len(A)) - A, L) for z in (1, np.sign(slowest) or 1))
    return any(np.abs(1 + np.linalg.eigvals(loop)).max() > 1 for loop in loops)


def _filter_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The Kalman filter is the dual of a regulator."""
    noise = np.vstack([B, D])
    ringing = np.append(np.zeros(len(A)), _RINGING**2 * ((C @ B) ** 2).sum(axis=1))
    return optimal_gain(A.T, C.T, noise @ noise.T + np.diag(ringing + _FLOOR), _DOUBLINGS)[0].T


def _signal_scales(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Factors that even out the start of the impulse response, so that units drop out."""
    energy, driven = D**2, B
    for _ in range(len(A)):
        energy, driven = energy + (C @ driven) ** 2, A @ driven

    def inverse(sums: Array) -> Array:
        return np.divide(1, sums, out=np.zeros(len(sums)), where=sums > 0)

    on_inputs = inverse(energy.mean(axis=0))
    for _ in range(_SCALING_SWEEPS):
        on_outputs = inverse((energy * on_inputs).mean(axis=1))
        on_inputs = inverse((energy.T * on_outputs).mean(axis=1))
    return np.sqrt(on_outputs), np.sqrt(on_inputs)


def _state_units(A: Array, B: Array, C: Array) -> Array:
    """Those of `state_units`, for signals that have been scaled."""
    graph = np.pad(np.abs(A), (0, 1))
    graph[:-1, -1], graph[-1, :-1] = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    np.fill_diagonal(graph, 0)
    units = linalg.matrix_balance(graph, permute=False, separate=True)[1][0]
    return np.asarray(units[:-1] / units[-1])
