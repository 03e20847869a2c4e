"""A verdict in words, the same wherever it is printed."""

import numpy as np

from .loop import Stability

ANY_DELAY = "0: any delay in the controls, however short, makes the loop unstable"
_CAUSES = {
    "short waves": "short waves (the high-frequency limit) do not decay round the loop",
    "standing part": "the standing part (of zero speed) does not decay by itself",
}


def why_unstable(verdict: Stability) -> str:
    if verdict.cause:
        return _CAUSES[verdict.cause]
    return (
        "1 pole does not decay"
        if verdict.unstable == 1
        else f"{verdict.unstable:g} poles do not decay"
    )


def stability(verdict: Stability) -> str:
    if not verdict.stable:
        return f"UNSTABLE: {why_unstable(verdict)}"
    if not verdict.checked_to:
        return "not checked, since the problem is too large or too stiff"
    if np.isfinite(verdict.checked_to):
        return f"stable up to the frequency {verdict.checked_to:.3g}; not checked above it"
    return "stable"
