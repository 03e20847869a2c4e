"""Adaptive approximation of a function by polynomial pieces, finding its jumps on the way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import SAME_PLACE, SMALLEST_JUMP
from .piecewise import Piecewise
from .space import Space, gauss, legendre_values

#: Takes a vector of positions; the first axis of its result runs over them.
Sampler = Callable[[Array], Array]

#: What a smooth function in double precision can be fitted to.
FULL_ACCURACY = 1e-13

_POINTS = 24
_MAX_PIECES = 512
_PROBES = 1200  # evenly spread, to catch features down to a thousandth of the length
_CUT = 0.4871  # off centre, so that a cut does not fall on a jump at a round position
#: An entry is judged on no smaller a scale than this many times its own noise.
_ABOVE_NOISE = 1e14
#: Nor is noise taken to hide more than this share of the largest entry.
_NOISY_SHARE = 1e-2
#: Pieces whose error is above this share of the worst are cut in the same round.
_WORTH_CUTTING = 1e-2


@dataclass(frozen=True)
class Approximation:
    function: Piecewise
    jumps: list[float]
    error: float  # estimated, relative, in the mean over the length
    worst_place: float


@dataclass(frozen=True)
class _Piece:
    start: float
    end: float
    coefficients: Array  # for `legendre_values`
    error: float  # its share of `Approximation.error`
    x: Array
    values: Array


def fit(sample: Sampler, edges: Array, tolerance: float = FULL_ACCURACY) -> Approximation:
    """Approximate `sample` on pieces that respect `edges`. It is never called on an edge."""
    fitter = _Fitter(sample, edges)
    pieces = fitter.pieces(list(zip(edges[:-1], edges[1:], strict=True)))
    jumps: list[float] = []
    budget = _MAX_PIECES + len(pieces)
    while len(pieces) < budget:
        open_ = [p for p in pieces if p.error > tolerance and p.end - p.start > 50 * fitter.margin]
        if not open_:
            break
        worst = max(piece.error for piece in open_)
        chosen = [piece for piece in open_ if piece.error > _WORTH_CUTTING * worst][
            : budget - len(pieces)
        ]
        halves = []
        for piece in chosen:
            cut = fitter.jump(piece)
            if cut is None:
                cut = piece.start + _CUT * (piece.end - piece.start)
            else:
                jumps.append(cut)
            halves += [(piece.start, cut), (cut, piece.end)]
        gone = {piece.start for piece in chosen}
        pieces = [piece for piece in pieces if piece.start not in gone] + fitter.pieces(halves)
    pieces.sort(key=lambda piece: piece.start)
    roughest = max(pieces, key=lambda piece: piece.error)
    error = sum(piece.error for piece in pieces)
    function = fitter.join(pieces, tolerance)
    return Approximation(function, sorted(jumps), error, (roughest.start + roughest.end) / 2)


class _Fitter:
    def __init__(self, sample: Sampler, edges: Array) -> None:
        self.length = float(edges[-1])
        self.margin = 2 * SAME_PLACE * self.length
        self.probes = (np.arange(_PROBES) + 0.5**0.5) / _PROBES * self.length
        first = sample(np.concatenate([self.probes, (edges[:-1] + edges[1:]) / 2]))
        self.shape = first.shape[1:]
        self.sample: Sampler = lambda x: sample(x).reshape(len(x), -1)
        self.probed = first.reshape(len(first), -1)
        # Each entry is judged in its own units, except one that is the round-off of larger ones.
        peaks = np.abs(self.probed).max(axis=0)
        noise = np.quantile(np.abs(np.diff(self.probed[:_PROBES], 8, axis=0)), 0.9, axis=0) / 100
        floor = _NOISY_SHARE * peaks.max() or 1.0
        self.scale = np.where(
            peaks > 0, np.maximum(peaks, np.minimum(_ABOVE_NOISE * noise, floor)), floor
        )
        self.nodes, weights = gauss(_POINTS)
        self.transform = legendre_values(self.nodes, _POINTS - 1).T * weights

    def pieces(self, spans: list[tuple[float, float]]) -> list[_Piece]:
        starts, ends = np.array(spans).T[:, :, None]
        inset = np.minimum(self.margin, (ends - starts) / 4)
        x = np.hstack([starts + inset, ends - inset, starts + (ends - starts) * self.nodes])
        values = self.sample(x.ravel()).reshape(*x.shape, -1)
        return [self._piece(*span, *data) for span, *data in zip(spans, x, values, strict=True)]

    def _piece(self, start: float, end: float, x: Array, values: Array) -> _Piece:
        # Taking one value off first keeps a constant exactly constant.
        coefficients = self.transform @ (values[2:] - values[2])
        coefficients[0] += values[2]
        inside = slice(*np.searchsorted(self.probes, [start + self.margin, end - self.margin]))
        x, values = np.append(x, self.probes[inside]), np.vstack([values, self.probed[inside]])
        misfit = legendre_values((x - start) / (end - start), _POINTS - 1) @ coefficients - values
        error = np.maximum(np.abs(misfit).max(axis=0) / 10, np.abs(coefficients[-3:]).max(axis=0))
        share = float((error / self.scale).max()) * (end - start) / self.length
        return _Piece(start, end, coefficients, share, x, values)

    def jump(self, piece: _Piece) -> float | None:
        """Bisect towards the largest step between samples; a jump does not shrink on the way."""
        order = np.argsort(piece.x)
        x, values = piece.x[order], piece.values[order]
        steps = np.abs(np.diff(values, axis=0)) / self.scale
        at, entry = np.unravel_index(steps.argmax(), steps.shape)
        low, high, below, above = x[at], x[at + 1], values[at, entry], values[at + 1, entry]
        least = max(abs(above - below) / 3, SMALLEST_JUMP * self.scale[entry])
        most = 3 * abs(above - below)
        while least < abs(above - below) < most:
            middle = (low + high) / 2
            if not low < middle < high:
                return min(float(low), float(high), key=lambda place: len(repr(place)))
            value = self.sample(np.array([middle]))[0, entry]
            if abs(value - below) > abs(above - value):
                high, above = middle, value
            else:
                low, below = middle, value
        return None

    def join(self, pieces: list[_Piece], tolerance: float) -> Piecewise:
        """One function, less the trailing coefficients that are only noise."""
        blocks = []
        for piece in pieces:
            sizes = np.abs(piece.coefficients)
            needed = np.flatnonzero((sizes > tolerance / 10 * sizes.max(axis=0)).any(axis=1))
            kept = piece.coefficients[: needed.max(initial=0) + 1]
            blocks.append(kept * np.sqrt(piece.end - piece.start))
        edges = np.array([piece.start for piece in pieces] + [self.length])
        space = Space(edges, np.array([len(block) - 1 for block in blocks]))
        return Piecewise(space, np.vstack(blocks).reshape(-1, *self.shape))
