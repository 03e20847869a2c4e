"""What an assessment has found, as plain data and as a report."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

from .._base.arrays import Array
from .._base.text import labelled, pole_text
from .._laplace.stability import wording
from .._laplace.stability.loop import Stability
from .._laplace.stability.margins import Margins

#: Margins that leave no room for an ordinary error in the model: a factor on the gain, and degrees.
_POOR_GAIN, _POOR_PHASE = 1.5, 30.0
_POLES, _WIDTH = 3, 76  # the poles that are shown; the columns of a note
_LESS_BOLD = (
    "Design again with a larger R or more noise on the sensors, or with a disturbance where each "
    "control acts, so that the filter trusts the model less. A shorter dt or a sensor nearer the "
    "actuator gains phase."
)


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
class Findings:
    verdict: Stability
    poles: Array
    margins: Margins
    performance: Performance | None = None


def report(findings: Findings) -> str:
    verdict, margins, performance = findings.verdict, findings.margins, findings.performance
    title = "State feedback"
    if performance:
        title = f"Controller of order {performance.order}, dt = {performance.dt:g},"
    poles = findings.poles[findings.poles.imag >= 0][:_POLES]
    entries = {
        "closed loop": wording.stability(verdict),
        "rightmost poles": ";  ".join(map(pole_text, poles)) or "none found",
    }
    if verdict.stable:
        low, high = margins.gain
        entries |= {
            "gain margin": f"from {low:.3g} " + ("up" if math.isinf(high) else f"to {high:.3g}"),
            "phase margin": _or_unlimited(margins.phase, " degrees"),
            "delay margin": wording.ANY_DELAY if verdict.fragile else _or_unlimited(margins.delay),
        }
    if performance:
        entries |= _costs(performance, verdict.stable)
    entries["note"] = textwrap.fill(_advice(findings), _WIDTH)
    return labelled(f"{title} on the PDE", entries)


def _or_unlimited(margin: float, unit: str = "") -> str:
    return (
        "unlimited: the loop's gain stays under 1" if math.isinf(margin) else f"{margin:.3g}{unit}"
    )


def _costs(performance: Performance, is_stable: bool) -> dict[str, str]:
    open_loop, best = performance.reference_costs()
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
        if performance:
            return "gl.lqg(problem, dt) designs a controller that is stable on this plant."
        return "Solve for this problem, with no fixed method: that checks each level on the PDE."
    if verdict.fragile:
        return (
            "This feedback has direct point gains (taps), and any actuator delay destabilizes it. "
            "Give the problem sensors and use gl.lqg, whose controllers roll off at high frequency."
        )
    low, high = margins.gain
    risks = {
        f"{high - 1:.0%} more gain": high < _POOR_GAIN,
        f"{1 - low:.0%} less gain": low > 1 / _POOR_GAIN,
        f"{margins.phase:.2g} degrees of phase": margins.phase < _POOR_PHASE,
    }
    if not (poor := [risk for risk, is_poor in risks.items() if is_poor]):
        return ""
    if not performance:
        fix = "Solve for this problem, or with a larger R."
    elif performance.is_lqg:
        fix = _LESS_BOLD
    elif low > 1 / _POOR_GAIN and high >= _POOR_GAIN:
        fix = "Raise the controller's gain, or try gl.lqg(problem, dt)."
    else:
        fix = "Lower the controller's gain or its integral action, shorten dt, or try gl.lqg."
    return f"A poor margin: {' or '.join(poor)} would make the loop unstable. {fix}"
