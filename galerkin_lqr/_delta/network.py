"""The cost of short waves under a fixed feedback: a linear equation on a graph of bundles.

A *bundle* is the channels of one segment that travel together. With S the weight at its exit,

    S_b = Σ_a F_abᵀ (Φ_aᵀ S_a Φ_a + W_a) F_ab + C_b

where F takes what leaves bundle b to what enters bundle a. Taken against the flow, each bundle
needs only those before it, at a cost of n³. A loop is cut at one bundle, and the entries of the
bundles that are cut are the only unknowns of a linear system.
"""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from .._base.arrays import Array
from .round_trip import ManyPaths, SinglePath


@dataclass(frozen=True, eq=False)
class Bundle:
    """Along it, a weight S at the exit becomes ``transitionᵀ S transition + accrued``."""

    channels: Array
    transition: Array
    accrued: Array

    @property
    def square(self) -> tuple[Array, Array]:
        """The index of its block in a matrix over all channels."""
        return self.channels[:, None], self.channels

    def carried(self, S: Array) -> Array:
        return self.transition.T @ S @ self.transition


class Network:
    """`links` tells which leaving values can reach which entering ones, under any feedback.

    Weights are lists, with one block for each bundle.
    """

    def __init__(self, bundles: list[Bundle], links: Array) -> None:
        self.bundles = bundles
        owner = np.full(len(links), -1)  # A channel that stands is in no bundle.
        for b, bundle in enumerate(bundles):
            owner[bundle.channels] = b
        self._feeds: list[set[int]] = [set() for _ in bundles]
        for a, b in owner[np.argwhere(links)].tolist():
            if min(a, b) >= 0:
                self._feeds[b].add(a)
        self._order, self._cut = self._opened()
        self._entries = [np.triu_indices(len(bundles[b].channels)) for b in self._cut]
        self._unknowns = sum(len(rows) for rows, _ in self._entries)

    def cost(self, F: Array, W: list[Array], C: list[Array], discount: float = 1.0) -> list[Array]:
        """S, which is worth only `discount` times as much at each cut. NaN if singular."""
        beyond = np.zeros(self._unknowns)
        S = self._sweep(F, beyond, W, C)
        if not self._cut:
            return S
        round_trip = self._round_trip(F)
        # The second step makes the small entries as accurate as the large ones.
        for _ in range(2):
            beyond = beyond + round_trip.solve(discount * self._packed(S) - beyond, discount)
            S = self._sweep(F, beyond, W, C)
        for b in self._cut:
            S[b] *= discount
        return S

    def growth(self, F: Array) -> float:
        """The factor on the energy of short waves from one cut to the next."""
        return self._round_trip(F).growth() if self._cut else 0.0

    def _opened(self) -> tuple[list[int], list[int]]:
        """An order of the bundles against the flow, and the cuts that it needs."""
        cut: set[int] = set()
        while True:
            needs = {b: feeds - cut for b, feeds in enumerate(self._feeds)}
            try:
                return list(TopologicalSorter(needs).static_order()), sorted(cut)
            except CycleError as loop:
                cut.add(min(loop.args[1], key=lambda b: (len(self.bundles[b].channels), b)))

    def _sweep(
        self, F: Array, beyond: Array, W: list[Array] | None = None, C: list[Array] | None = None
    ) -> list[Array]:
        """S, given the entries at the cuts. Leading axes of `beyond` are separate cases."""
        S: list[Array] = [np.empty(0)] * len(self.bundles)
        entering = {}

        def carry(b: int, weight: Array) -> None:
            entering[b] = self.bundles[b].carried(weight) + (W[b] if W else 0.0)

        for b, weight in zip(self._cut, self._unpacked(beyond), strict=True):
            carry(b, weight)
        for b in self._order:
            size = len(self.bundles[b].channels)
            S[b] = np.zeros((*beyond.shape[:-1], size, size)) + (C[b] if C else 0.0)
            for a in self._feeds[b]:
                link = self._link(F, a, b)
                S[b] += link.T @ entering[a] @ link
            if b not in entering:
                carry(b, S[b])
        return S

    def _round_trip(self, F: Array) -> SinglePath | ManyPaths:
        M = self._single_path(F)
        if M is not None:
            return SinglePath(M)
        identity = np.concatenate([1.0 * (i == k) for i, k in self._entries])
        return ManyPaths(lambda beyond: self._packed(self._sweep(F, beyond)), identity)

    def _single_path(self, F: Array) -> Array | None:
        """What a round trip makes of a wave at the cut, if there is one cut and one way round."""
        if len(self._cut) > 1:
            return None
        (cut,) = self._cut
        onward = {cut: self.bundles[cut].transition}  # from a bundle's entry to the cut
        for b in self._order:
            ways = self._feeds[b] & onward.keys()
            if len(ways) > 1:
                return None
            for a in ways:
                path = onward[a] @ self._link(F, a, b)
                if b == cut:
                    return path
                onward[b] = path @ self.bundles[b].transition
        return None

    def _link(self, F: Array, a: int, b: int) -> Array:
        return F[self.bundles[a].channels[:, None], self.bundles[b].channels]

    def _packed(self, S: list[Array]) -> Array:
        parts = [S[b][..., i, k] for b, (i, k) in zip(self._cut, self._entries, strict=True)]
        return np.concatenate(parts, axis=-1)

    def _unpacked(self, entries: Array) -> list[Array]:
        blocks, start = [], 0
        for i, k in self._entries:
            block = np.empty((*entries.shape[:-1], k[-1] + 1, k[-1] + 1))
            block[..., i, k] = block[..., k, i] = entries[..., start : start + len(i)]
            blocks.append(block)
            start += len(i)
        return blocks
