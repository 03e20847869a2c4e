"""Whether a controller is still the same one with its coefficients in single precision."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._base.errors import ProblemError
from ..._control.controller import DesignRecord
from ..._control.sampled.loop import ClosedLoop
from ..._control.state_space import StateSpaceController
from ..._riccati.response import SchurResponse
from .tables import Tables

_MOST_COST = 0.01  # the share of the cost that rounding may add
_MOST_CHANGE = 1e-3  # of the frequency response, where no plant is known
#: Angles ``ω dt``, ten to an octave. A change counts against the largest gain within so many.
_ANGLES, _NEIGHBOURS = np.geomspace(np.pi / 2**24, np.pi, 241), 21


def checked_rounding(tables: Tables, record: DesignRecord | None) -> str:
    """What rounding does, in words. It raises `ProblemError` if that is too much."""
    if record is None or not record.models:
        change = _response_change(tables.law, tables.rounded_law)
        if not change <= _MOST_CHANGE:
            raise _refusal(f"changes its frequency response by {change:.2%}")
        return f"changes the response by {change:.0e}; the loop was not assessed with it"
    ours = tables.rounded_law
    ratios = [
        ClosedLoop(model, ours).cost / (ClosedLoop(model, tables.law).cost or 1.0)
        for model in record.models
    ]
    if not np.isfinite(ratios).all():
        raise _refusal("makes its loop unstable")
    if (excess := max(ratios) - 1) > _MOST_COST:
        raise _refusal(f"adds {excess:.1%} to its cost")
    return f"keeps the loop stable, and adds {max(excess, 0):.0e} of the cost"


def _refusal(harm: str) -> ProblemError:
    return ProblemError(
        f"precision is 'single', but rounding this controller's coefficients {harm}. Export it "
        "in double precision, or design it with a lower order or a longer dt."
    )


def _response_change(law: StateSpaceController, rounded: StateSpaceController) -> float:
    poles = np.linalg.eigvals(law.A)
    angles = np.union1d(_ANGLES, np.abs(np.angle(poles)).clip(_ANGLES[0]))
    with np.errstate(all="ignore"):  # A pole may lie on the unit circle.
        exact, ours = (
            SchurResponse(f.A, f.B, f.C, f.D)(np.exp(1j * angles)) for f in (law, rounded)
        )
        finite = np.isfinite(exact).all(axis=(1, 2))
    gains = maximum_filter1d(np.abs(exact[finite]), _NEIGHBOURS, axis=0)
    used = np.broadcast_to((gains > 0) & (np.abs(exact[finite]) > 0), gains.shape)
    return float((np.abs(ours - exact)[finite][used] / gains[used]).max(initial=0))
