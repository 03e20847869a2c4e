"""Designs for families and margins, and the default on random plants, judged by tests/reference."""

import sys
import warnings
from pathlib import Path

import control
import numpy as np
from common import options
from measuring import Stopwatch, table, upwind_matrices

import galerkin_lqr as gl

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from random_plants import plant  # noqa: E402
from reference import plants  # noqa: E402
from reference.discretization import Model  # noqa: E402
from reference.sampled import SampledLoop, bears  # noqa: E402

quick = options(__doc__).quick
watch = Stopwatch(0)
#: For each model, the period and the degree of the reference's elements.
SETTINGS = {
    "tank": (0.15, 24),
    "heating_pipe": (5, 32),
    "drill": (0.1, 32),
    "hydropower": (0.2, 48),
}
FAMILIES = {
    "tank": {"delay": (0.95, 1.05) if quick else (0.8, 1.2)},
    "heating_pipe": {"flow": (0.25, 2.3)},
    "hydropower": {"vane": (0.375, 0.75), "sound": (900, 1100)},
}
MARGINS = {"heating_pipe": (2, 45, 0.1), "drill": (2, 45, 0.1), "hydropower": (1.5, 30, 0.05)}
UNSEEN, RANDOM_PLANTS, RANDOM_DT = (3, 1, 0.25) if quick else (30, 50, 0.25)


def designed(problem, dt, **keywords):
    """The controller, its matrices, the seconds that it took, and whether it was called fragile."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gl.RobustnessWarning)
        controller, seconds = watch.time(gl.lqg, problem, dt, **keywords)
    warned = any(each.category is gl.RobustnessWarning for each in caught)
    return controller, control.ssdata(controller.system), seconds, warned


def family_row(name, ranges):
    """The reference judges random members for stability, and the corners for cost."""
    (dt, degree), (low, high) = SETTINGS[name], np.transpose(list(ranges.values()))
    controller, law, seconds, _ = designed(gl.Family(getattr(gl.models, name), **ranges), dt)

    def loop(constants):
        return SampledLoop(getattr(plants, name)(*constants), dt, degree)

    unseen = np.random.default_rng(0).uniform(low, high, (UNSEEN, len(low)))
    stable = sum(loop(constants).spectral_radius(law) < 1 for constants in unseen)
    corners = np.array(np.meshgrid(*ranges.values())).reshape(len(low), -1).T
    ratio = max(loop(constants).cost_ratio(law) for constants in corners)
    asked = ", ".join(f"{key} {a:g} to {b:g}" for key, (a, b) in ranges.items())
    return name, asked, controller, ratio, f"stable at {stable} of {UNSEEN}", seconds


def margins_row(name, margins):
    (dt, degree), (gain, phase, speed) = SETTINGS[name], margins
    keywords = {"gain_margin": gain, "phase_margin": phase, "speed_margin": speed}
    controller, law, seconds, _ = designed(getattr(gl.models, name)(), dt, **keywords)
    reference = getattr(plants, name)()
    verdict = "margins hold" if bears(reference, dt, law, *margins, degree) else "MARGINS FAIL"
    ratio = SampledLoop(reference, dt, degree).cost_ratio(law)
    return name, f"{gain:g}, {phase:g}°, ±{speed:.0%}", controller, ratio, verdict, seconds


def on_demand():
    cells = 25 if quick else 400
    yardstick = watch.time(control.lqr, *upwind_matrices(gl.models.reactor(), cells))[1]
    found = [family_row(*each) for each in list(FAMILIES.items())[: 1 if quick else None]]
    found += [margins_row(*each) for each in list(MARGINS.items())[: 0 if quick else None]]
    rows = [
        (f"`{name}`", asked, controller.order)
        + (f"{100 * (controller.cost / controller.best_cost - 1):.1f}", f"{100 * (ratio - 1):.1f}")
        + (verdict, f"{seconds:.1f} ({seconds / yardstick:.1f})")
        for name, asked, controller, ratio, verdict, seconds in found
    ]
    heads = ("Plant", "Asked", "Order", "% over best", "By the reference", "Its verdict")
    table("Families and margins", (*heads, "Seconds (share of `lqr`)"), rows)
    print(f"control.lqr on the reactor at {cells} cells: {yardstick:.2f} s\n")


def by_default():
    """Safe means a factor of 1.5, 30° and ±5%, and stable by itself if the plant is."""
    counts = {is_stable: np.zeros(4, int) for is_stable in (True, False)}
    for seed in range(RANDOM_PLANTS):
        problem, reference = plant(seed)
        _, law, _, warned = designed(problem, RANDOM_DT)
        is_stable = bool(Model(reference, 24).eigenvalues().real.max() < 0)
        is_safe = bears(reference, RANDOM_DT, law, 1.5, 30, 0.05) and not (
            is_stable and abs(np.linalg.eigvals(law[0])).max(initial=0) >= 1
        )
        counts[is_stable] += [1, warned, not is_safe, not is_safe and not warned]
    rows = [("stable", *counts[True]), ("unstable", *counts[False])]
    heads = ("Plant", "Count", "`lqg` warns", "Fragile by the reference", "Fragile in silence")
    table("The default on random plants", heads, rows)


on_demand()
by_default()
