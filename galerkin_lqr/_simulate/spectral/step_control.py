"""The local error of an exponential step, as a share of the run's largest deviations so far.

A step holds the remainder fixed and the signals straight. Its *defect* is what that misses: the
change of the remainder since the last step, and in the signals' places their distance from lines.
"""

import math

import numpy as np

from ..._base.arrays import Array
from .model import SpectralModel
from .propagators import Propagator

#: A quantity counts as upset by at least this share of the most upset one, in their own sizes; and
#: that of a plant by this share of its size, below which the remainder is round-off.
_LEAST_UPSET, _ROUND_OFF = 1e-3, 1e-9
#: The midpoint rule misses about this share of the change of an output's remainder.
_OF_MEANS = 0.25
#: A signal's distance from its line has no mean, so it does about this share of a constant's harm.
_OF_SIGNALS = 0.3


class LocalError:
    """The *quantities* are the components, each by its root mean square, and the lumped states."""

    def __init__(self, model: SpectralModel, state: Array) -> None:
        signature, self._scales = model.setup.signature, model.setup.scales
        n, k, self._states = len(signature.components), len(signature.lumped), len(state)
        quantity = np.append(np.arange(n).repeat(model.space.size), n + np.arange(k))
        belongs = quantity == np.arange(n + k)[:, None]
        lengths = np.append(np.full(n, signature.length), np.ones(k))
        #: From the squares of a state's entries to those of the quantities.
        self._summing = belongs / lengths[:, None]
        #: How much each output can change with each quantity.
        slopes = model.jacobian[len(state) :, : len(state)]
        self._on_outputs = np.sqrt(slopes**2 @ belongs.T * lengths)
        self._signals = slice(len(state), model.jacobian.shape[1])
        self._by_signals = model.jacobian[: len(state), self._signals]
        self._is_linear, self._least = model.is_linear, 0.0 if model.is_linear else _ROUND_OFF
        self._peaks, self._output_peaks = np.zeros(n + k), np.zeros(len(self._on_outputs))
        self._gains: dict[Propagator, Array] = {}
        self.note(state[None], self._output_peaks[None])

    @property
    def largest(self) -> float:
        """Of the quantities so far, in their own sizes."""
        return float((self._peaks * self._scales).max())

    def note(self, states: Array, outputs: Array) -> None:
        """Take note of these rows' sizes."""
        self._peaks = np.maximum(self._peaks, np.sqrt((states**2 @ self._summing.T).max(axis=0)))
        self._output_peaks = np.maximum(self._output_peaks, np.abs(outputs).max(axis=0))
        sizes = np.maximum(
            self._peaks, max(_LEAST_UPSET * self.largest, self._least) / self._scales
        )
        shown = np.maximum(self._output_peaks, _LEAST_UPSET * self._on_outputs @ sizes)
        self._on_state = _inverse_squares(sizes) @ self._summing
        self._on_means = _OF_MEANS**2 * _inverse_squares(shown)
        self._gains.clear()

    def __call__(self, propagator: Propagator, defect: Array, remainder: Array) -> float:
        if (gains := self._gains.get(propagator)) is None:
            by_rates = propagator.to_end[: self._states, : self._states]
            by_signals = _OF_SIGNALS * (by_rates @ self._by_signals)
            parts = [self._on_state @ by_rates**2, self._on_state @ by_signals**2, self._on_means]
            gains = self._gains[propagator] = np.concatenate(parts)
        error = math.sqrt(gains.dot(defect * defect))
        if self._is_linear:
            return error
        # A remainder that undoes a fast mode of the Jacobian slows the state down, however little
        # it changes. The rate is then off by about a third of the square of what it does in a step.
        push = remainder[: self._states]
        return error + propagator.step**2 * float(self._on_state.dot(push * push)) / 6


def _inverse_squares(sizes: Array) -> Array:
    """Finite at zero, so that no defect is no error."""
    return np.asarray(1 / np.maximum(sizes**2, 1e-200))
