"""What an assessment has found, as plain data and as a report."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.progress import progress
from .._base.text import labelled, pole_text
from .._base.threads import blas_threads
from .._control.family import Label, describe
from .._control.lqg.request import KEYWORDS
from .._control.sampled.margins import LEAST_SAFE, degrees_text, range_text
from .._laplace.stability import wording
from .._laplace.stability.loop import Stability
from .._laplace.stability.margins import Margins

_POLES, _WIDTH = 3, 76  # the poles that are shown; the columns of a note
#: The search for the speed margin ends at these factors.
SPEED_LIMITS = (0.25, 4.0)
#: A controller is worse than none if it costs this share more.
WORSE_THAN_NONE = 1e-3


@dataclass(frozen=True, eq=False)
class Performance:
    """What only a sampled controller has."""

    order: int
    dt: float
    is_lqg: bool
    cost: float
    #: The part of the cost that integral action adds.
    integral_cost: float
    rms: dict[str, float]
    #: Gives the cost with no control and the best possible, or None where there is none. That
    #: takes a design, so it waits until the report is printed.
    reference_costs: Callable[[], tuple[float | None, float | None]]


@dataclass(frozen=True, eq=False)
class MemberSweep:
    """A loop on each member of a family or a list."""

    scope: str
    labels: list[Label]
    stable: Array
    #: The cost over the member's best, and the same with no control; NaN where there is none.
    ratios: Array
    open_loop_ratios: Array
    #: The rate at which the slowest mode decays.
    decay: Array
    worse_than_none: Array
    worst: int


@dataclass(frozen=True, eq=False)
class Findings:
    verdict: Stability
    poles: Array
    margins: Margins
    #: Gives the speed margin within the limits that it is called with. That takes many loops.
    speed_search: Callable[[tuple[float, float]], tuple[float, float]]
    performance: Performance | None = None
    sweep: MemberSweep | None = None

    @cached_property
    def speed_margin(self) -> tuple[float, float]:
        if not self.verdict.stable:
            return 1.0, 1.0
        with progress("Finding the speed margin"), blas_threads(0):
            return self.speed_search(SPEED_LIMITS)


def report(findings: Findings) -> str:
    verdict, margins, performance = findings.verdict, findings.margins, findings.performance
    title, entries = "State feedback", {}
    if performance:
        title = f"Controller of order {performance.order}, dt = {performance.dt:g},"
    if sweep := findings.sweep:
        unstable = f", of which {(~sweep.stable).sum()} unstable" * (not sweep.stable.all())
        entries["range"] = f"{sweep.scope}; {len(sweep.labels)} member(s) checked{unstable}"
        entries["worst member"] = describe(sweep.labels[sweep.worst])
    poles = findings.poles[findings.poles.imag >= 0][:_POLES]
    entries |= {
        "closed loop": wording.stability(verdict),
        "rightmost poles": ";  ".join(map(pole_text, poles)) or "none found",
    }
    if verdict.stable:
        delay = "unlimited" if math.isinf(margins.delay) else f"{margins.delay:.3g}"
        at = f", at the frequency {margins.phase_frequency:.3g}" * (0 < margins.phase < math.inf)
        entries |= {
            "gain margin": range_text(margins.gain),
            "phase margin": degrees_text(margins.phase) + at,
            "delay margin": wording.ANY_DELAY if verdict.fragile else delay,
            "sensitivity peak": f"{margins.sensitivity_peak:.3g}",
        }
    if verdict.stable and performance:
        is_open = [a == b for a, b in zip(findings.speed_margin, SPEED_LIMITS, strict=True)]
        entries["speed margin"] = range_text(findings.speed_margin, is_open)
    references = performance.reference_costs() if performance else (None, None)
    if performance:
        entries |= _costs(performance, verdict.stable, *references)
    notes = _advice(findings), _against_no_control(findings, references[0])
    entries["note"] = textwrap.fill(" ".join(notes).strip(), _WIDTH)
    return labelled(f"{title} on the PDE", entries)


def _costs(
    performance: Performance, is_stable: bool, open_loop: float | None, best: float | None
) -> dict[str, str]:
    ours = _cost(performance.cost)
    if is_stable and best and math.isfinite(performance.cost):
        ours += f", {max(performance.cost / best - 1, 0):.1%} over the best possible"
    if is_stable and performance.integral_cost > 0:
        ours += f"\n{performance.integral_cost:.5g} of it is the weight on the integrals"
    rms = (f"{name}: {value:.4g}" for name, value in performance.rms.items())
    return {
        "mean cost": ours,
        "with no control": _cost(open_loop),
        "best possible": _cost(best),
        "rms": "\n".join(rms) if is_stable else "",
    }


def _cost(value: float | None) -> str:
    if value is None:
        return ""
    return (
        "unbounded" if math.isinf(value) else "not known" if math.isnan(value) else f"{value:.5g}"
    )


def _advice(findings: Findings) -> str:
    verdict, margins, performance = findings.verdict, findings.margins, findings.performance
    if verdict.cause and performance:
        return "No sampled controller can change that. The plant needs damping of its own."
    if not verdict.stable:
        if findings.sweep:
            return "gl.lqg(family, dt) designs one controller that is stable on every member."
        if performance:
            return (
                "gl.lqg(problem, dt) designs a controller that is stable on this plant. Give it a "
                "list or a gl.Family for one that is stable on several."
            )
        return "Solve for this problem, with no fixed method: that checks each level on the PDE."
    if verdict.fragile:
        return (
            "This feedback has direct point gains (taps), and any actuator delay destabilizes it. "
            "Give the problem sensors and use gl.lqg, whose controllers roll off at high frequency."
        )
    speed = findings.speed_margin if performance else LEAST_SAFE.speed
    (low, high), safe = margins.gain, LEAST_SAFE
    risks = [
        (high < safe.gain[1], f"{high - 1:.0%} more gain", "gain_margin"),
        (low > safe.gain[0], f"{1 - low:.0%} less gain", "gain_margin"),
        (margins.phase < safe.phase, f"{margins.phase:.2g} degrees of phase", "phase_margin"),
        (speed[0] > safe.speed[0], f"waves {1 - speed[0]:.1%} slower", "speed_margin"),
        (speed[1] < safe.speed[1], f"waves {speed[1] - 1:.1%} faster", "speed_margin"),
    ]
    if not (poor := {risk: KEYWORDS[key] for is_poor, risk, key in risks if is_poor}):
        return ""
    design = f"gl.lqg(..., {', '.join(dict.fromkeys(poor.values()))})"
    if not performance:
        fix = "Solve for this problem, whose optimal state feedback has wide margins."
    elif performance.is_lqg:
        fix = f"{design} buys more at a higher cost, or tells how much is possible."
    elif low > safe.gain[0] and high >= safe.gain[1]:
        fix = f"Raise the controller's gain, or try {design}."
    else:
        fix = f"Lower the controller's gain or its integral action, shorten dt, or try {design}."
    return f"A poor margin: {' or '.join(poor)} would make the loop unstable. {fix}"


def _against_no_control(findings: Findings, open_loop: float | None) -> str:
    performance, sweep = findings.performance, findings.sweep
    if not (performance and findings.verdict.stable):
        return ""
    if sweep and sweep.worse_than_none.any():
        j = int(
            np.argmax(np.where(sweep.worse_than_none, sweep.ratios / sweep.open_loop_ratios, 0))
        )
        return (
            f"The controller is worse than none on {sweep.worse_than_none.sum()} member(s), most "
            f"of all at {describe(sweep.labels[j])}. A narrower range would help there."
        )
    own = performance.cost - performance.integral_cost
    if not sweep and open_loop and own > (1 + WORSE_THAN_NONE) * open_loop:
        return (
            f"The controller is worse than none: it raises the cost by {own / open_loop - 1:.1%}."
        )
    return ""
