"""A verdict in words, the same wherever it is printed."""

import numpy as np

from .stability import Verdict

ANY_DELAY = "0: any delay in the controls, however short, makes the loop unstable"
_CAUSES = {
    "short waves": "short waves do not decay round the loop, at their worst phase",
    "standing part": "the standing part does not decay by itself, and no actuator holds all of it",
}


def why_unstable(verdict: Verdict) -> str:
    if verdict.cause:
        return _CAUSES[verdict.cause]
    return (
        "1 pole does not decay"
        if verdict.unstable == 1
        else f"{verdict.unstable:g} poles do not decay"
    )


def stability(verdict: Verdict) -> str:
    if not verdict.stable:
        return f"UNSTABLE: {why_unstable(verdict)}"
    if not verdict.checked_to:
        return "not checked, since the problem is too large or too stiff"
    if np.isfinite(verdict.checked_to):
        return f"stable up to the frequency {verdict.checked_to:.3g}; not checked above it"
    return "stable"
