"""Standard errors of a least-squares estimate whose residuals are correlated.

The estimate's error is ``J⁺ e``, for the noise e. So its covariance is the sandwich ``J⁺ Σ J⁺ᵀ``.
Each *series*, one output in one log, gives its part of Σ by an autoregressive model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from .._base.arrays import Array

#: A direction is fixed if the Jacobian along it is so many times its own error, and is over this
#: share of the Jacobian's size.
_CLEAR, _ROUND_OFF = 2.0, 1e-6
#: A rough estimate of that error counts so many times.
_DOUBT = 3
#: A constant is not fixed if it has over this share in a direction that is not.
_INVOLVED = 0.03
#: The fit takes some of the noise out of the residuals. It is put back in so many passes.
_PASSES = 4
#: An autoregressive model may have so many times the terms that Akaike's criterion picks.
_HIGHER = 3
#: The fewest degrees of freedom that the noise's estimate is given.
_LEAST_FREEDOM = 4


class _Whitened(NamedTuple):
    innovations: Array
    #: Those that unit innovations have in the estimate.
    weights: Array
    #: The number of independent values that the series is worth.
    freedom: float


def standard_errors(
    residuals: Array, jacobian: Array, inverse: Array, output: Array, log: Array, row: Array
) -> Array:
    """`inverse` is J⁺. The last three say where each residual belongs."""
    keys = sorted(set(zip(log.tolist(), output.tolist(), strict=True)))
    series = [np.flatnonzero((log == i) & (output == j)) for i, j in keys]
    covariance = np.zeros((len(inverse), len(inverse)))
    for _ in range(_PASSES):
        values, vectors = np.linalg.eigh(covariance)
        absorbed = jacobian @ (vectors * np.sqrt(values.clip(0)))
        parts = [_whitened(residuals[at], absorbed[at], inverse[:, at]) for at in series]
        covariance = np.sum([part.weights @ part.weights.T for part in parts], axis=0)
        # Outputs that are measured together may share their noise.
        for a, b in zip(*np.triu_indices(len(keys), 1), strict=True):
            if keys[a][0] == keys[b][0]:
                _, i, j = np.intersect1d(row[series[a]], row[series[b]], return_indices=True)
                ours, theirs = parts[a].innovations[i], parts[b].innovations[j]
                correlation = ours @ theirs / (linalg.norm(ours) * linalg.norm(theirs) or 1)
                shared = correlation * parts[a].weights[:, i] @ parts[b].weights[:, j].T
                covariance += shared + shared.T
    # The noise is itself estimated. Student's t makes two errors cover what they would otherwise.
    freedom = max(sum(part.freedom for part in parts), _LEAST_FREEDOM)
    widening = special.stdtrit(freedom, special.ndtr(2)) / 2
    return np.asarray(widening * np.sqrt(np.abs(np.diag(covariance))))


def pseudo_inverse(jacobian: Array, error: Array, is_rough: bool) -> tuple[Array, Array]:
    """On the directions that stand clear of the Jacobian's `error`; and the constants they fix."""
    error = error * (_DOUBT if is_rough else 1)
    sizes = linalg.norm(jacobian, axis=0)
    is_felt = sizes > _CLEAR * linalg.norm(error, axis=0) + _ROUND_OFF * sizes.max()
    units = np.divide(1, sizes, where=is_felt, out=np.zeros(len(sizes)))
    U, values, Vt = linalg.svd(jacobian * units, full_matrices=False)
    is_clear = values > _CLEAR * linalg.norm((error * units) @ Vt.T, axis=0) + _ROUND_OFF
    inverse = units[:, None] * (Vt[is_clear].T / values[is_clear]) @ U[:, is_clear].T
    return inverse, is_felt & (linalg.norm(Vt[~is_clear], axis=0) <= _INVOLVED)


def _whitened(residuals: Array, absorbed: Array, inverse: Array) -> _Whitened:
    """The columns of `absorbed` are a factor of the covariance of the fitted curve."""
    count = len(residuals)
    length = fft.next_fast_len(2 * count, real=True)
    transforms = fft.rfft(np.vstack([residuals, absorbed.T]), length)
    autocovariance = fft.irfft(np.sum(np.abs(transforms) ** 2, axis=0), length)[:count] / count
    if not autocovariance[0] > 0:
        return _Whitened(residuals, 0 * inverse, 0.0)
    polynomial, variance = _autoregression(autocovariance)
    amplitude = math.sqrt(variance) / np.abs(fft.rfft(polynomial, length))
    innovations = fft.irfft(transforms[0] / amplitude, length)[:count]
    weights = fft.irfft(fft.rfft(inverse, length) * amplitude, length)
    return _Whitened(innovations, weights, count * min(autocovariance[0] / amplitude[0] ** 2, 1))


def _autoregression(autocovariance: Array) -> tuple[Array, float]:
    """By the Yule-Walker equations: the polynomial, and the variance of the innovations.

    Akaike's criterion misses a slow drift under white noise. So of its order and some higher ones,
    the model with the most power at zero frequency is taken.
    """
    count, models = len(autocovariance), [(np.ones(1), autocovariance[0])]
    for order in range(1, min(int(10 * math.log10(count)), count // 4) + 1):
        lagged = autocovariance[1 : order + 1]
        weights = linalg.solve_toeplitz(autocovariance[:order], lagged)
        models.append((np.append(1, -weights), autocovariance[0] - weights @ lagged))
    best = int(np.argmin([count * math.log(variance) + 2 * len(p) for p, variance in models]))
    return max(models[best : _HIGHER * (best + 1)], key=lambda m: m[1] / m[0].sum() ** 2)
