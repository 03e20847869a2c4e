"""A state feedback on cell averages of the user's components, as a nonlinear scheme has them."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..._functions.derivatives import forward_slopes
from ..._functions.space import nearest
from ..grid import Grid
from ..scheme import ModelSignature, Request, feedback_rate


class Feedback:
    """The reading that a `Law` takes. It is zero if the request has no design."""

    def __init__(self, request: Request, signature: ModelSignature, grid: Grid) -> None:
        n, m = len(signature.components), len(signature.controls)
        self._request, self._nothing = request, np.zeros(m)
        if (design := request.design) is None:
            return
        integrals = design.gain.averages(grid.faces) * grid.widths[:, None, None]
        on_cells = integrals.transpose(1, 0, 2).reshape(m, -1)
        self._gain = np.hstack([on_cells, design.feedback.lumped])
        taps = np.zeros((2, m, len(grid.first), n))
        for tap in design.taps:
            at_end = int(tap.side == "left")
            taps[at_end, :, nearest(grid.cuts, tap.x) - at_end] += tap.matrix
        self._on_starts, self._on_ends = taps.reshape(2, m, -1)

    def __call__(self, state: Array, starts: Array, ends: Array) -> Array:
        """`starts` and `ends` hold the (stretches, n) values just inside each stretch's two ends.

        A tap picks the arriving waves out of them, so no condition need have been imposed yet.
        """
        if self._request.design is None:
            return self._nothing
        taps = self._on_starts @ starts.ravel() + self._on_ends @ ends.ravel()
        return self._gain @ state[: self._gain.shape[1]] + taps

    def cfl_rate(self, rate_at_rest: Callable[[Array], Array], nudges: Array) -> float:
        """What the feedback adds to the CFL rate, from the rate under small controls `nudges`."""
        if self._request.design is None:
            return 0.0
        pushes = forward_slopes(rate_at_rest, 0 * nudges, nudges)
        return feedback_rate(
            self._request.feedback_scale * self._gain @ pushes[: self._gain.shape[1]]
        )
