"""Figures of the feedback: the gain, the taps and the gain on lumped states."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._solution.solution import Solution, design_of, refinement_of
from .._system.system import System
from .canvas import MOST_PANELS, along, colours, setting, wrapped_panels, zero_line
from .labels import finish, first_of, labelled, literal, magnify, side_legend

_MOST_BARS, _MOST_LABELS = 12, 8  # lumped states, and values, that a panel can show legibly
_VISIBLE_ERROR = 0.01  # Older files do not say whether the tolerance was met, so this is told too.
#: Taps have other units than the gain. If they are this many times larger, they are scaled down.
_DWARFING = 20
_NEGLIGIBLE = 1e-3  # as a share of a tap, of the gain over the whole length
_PATCH = {"linewidth": 5, "solid_capstyle": "butt", "alpha": 0.6}


def gain(solution: Solution, axes: Any, note: str = "", compared: Any = None) -> Figure:
    """One panel for each component, with the actuators along its foot and the taps as stems.

    Lumped states get one more panel. `compared` is a pair of positions and another gain at those.
    """
    system, is_ours = design_of(solution).system, axes is None
    lumped = bool(system.k)
    n = min(system.n, MOST_PANELS - lumped) if is_ours else system.n
    figure, row, columns = wrapped_panels(axes, n + lumped, (4.4 if n + lumped > 1 else 5.2, 3.1))
    factors = draw_gains(solution, row, is_ours)
    if compared is not None:
        x, theirs = compared
        for i, ax in enumerate(row):
            for j, colour in enumerate(colours(system.m)):
                ax.plot(x, factors[j] * theirs[:, j, i], "--", color=colour)
        row[-1].plot([], [], "-", color="0.5", label="this solution")
        row[-1].plot([], [], "--", color="0.5", label="compared data")
    side_legend(row[columns - 1], factors, source=row[n - 1])
    mark = accuracy_mark(solution, None if is_ours else row[0])
    if is_ours:
        finish(figure, [row], mark, first_of(n, system.n, "components"), note)
    return figure


def gains_compared(solution: Solution, x: Array, theirs: Array | None, axes: Any) -> Figure:
    if theirs is None:
        raise ProblemError("These data give no gain to draw. Compare K in place of P.")
    return gain(solution, axes, compared=(x, theirs))


def accuracy_mark(solution: Solution, ax: Any = None) -> str:
    """A warning if the gain has not converged. A user's `ax` gets it above its title."""
    error = solution.error or 0
    # Only a solve that fell short of its tolerance records the error of the controls.
    is_short = refinement_of(solution).control_error is not None
    if not is_short and error < _VISIBLE_ERROR:
        return ""
    state = "gain not converged" if is_short else "coarse gain"
    estimate = f"estimated error {error:.1e}" if np.isfinite(error) else "error unknown"
    if ax is not None:
        title = ax.get_title(setting("axes.titlelocation", "center"))
        ax.set_title(f"{state}:\n{estimate}\n{title}")
    return f"{state}: {estimate}"


def draw_gains(solution: Solution, row: Any, is_ours: bool) -> Array:
    """Fill a `row` of axes, and return the factor by which each control's gains are magnified."""
    system = design_of(solution).system
    n, x = len(row) - bool(system.k), along(system.edges)
    values, feet = solution.gain(x)[..., :n], [_foot(system, j) for j in range(system.m)]
    taps = np.reshape([tap.matrix[:, :n] for tap in solution.gain.taps], (-1, system.m, n))
    peaks = np.maximum(np.abs(values).max(axis=0), np.abs(taps).sum(axis=0) / system.length)
    factors = magnify(peaks, is_ours)
    values, taps = factors[:, None] * values, factors[:, None] * taps
    labels = labelled([control.name for control in system.controls], factors)
    for i, ax in enumerate(row[:n]):
        tap_factor = _tap_factor(taps[..., i], values[..., i], system.length)
        for j, (control, colour) in enumerate(zip(system.controls, colours(system.m), strict=True)):
            ax.plot(x, values[:, j, i], color=colour, label=labels[j])
            foot = {"color": colour, "transform": ax.get_xaxis_transform(), "clip_on": False}
            if control.kind == "patch":
                ax.plot(feet[j], [0.012] * 2, **_PATCH, **foot)
            elif len(feet[j]):
                ax.plot(feet[j], [0.02] * len(feet[j]), "^", **foot)
            for tap, weight in zip(solution.gain.taps, taps[:, j, i], strict=True):
                if weight:
                    stem = [tap.x] * 2, [0, tap_factor * weight]
                    ax.plot(*stem, "o-", markevery=[1], color=colour, clip_on=False)
        zero_line(ax)
        title = literal(f"gain on {system.components[i]}", 28)
        if tap_factor != 1:
            title += f"\n(tap weights × {tap_factor:g})"
        ax.set(xlabel="$x$", title=title, xlim=(0, system.length))
        ax.margins(y=0.09)
    last, patches = row[n - 1], [c.kind == "patch" for c in system.controls]
    if any(patches):
        last.plot([], [], color="0.5", label="patch", **_PATCH)
    if any(len(foot) and not is_patch for foot, is_patch in zip(feet, patches, strict=True)):
        last.plot([], [], "^", color="0.5", label="actuator")
    if solution.gain.taps:
        last.plot([], [], "o", color="0.5", label="tap weight")
    if system.k:
        _lumped_gains(row[-1], solution, factors, is_ours)
    return factors


def _tap_factor(taps: Array, gains: Array, length: float) -> float:
    """A power of ten that keeps the `taps` on a component from flattening its `gains`."""
    tallest, peak = np.abs(taps).max(initial=0), np.abs(gains).max()
    # A gain that does nothing beside the taps is round-off, and is best left flat.
    is_real = peak * length > _NEGLIGIBLE * tallest
    if tallest > _DWARFING * peak and is_real:
        return 10.0 ** -math.floor(math.log10(tallest / peak))
    return 1.0


def _foot(system: System, j: int) -> Array:
    """Where control j acts: its own places, or else the edges at which it sends waves in."""
    entered = system.edges[system.layout.entry_edges[system.H[:, j] != 0]]
    return np.array(system.controls[j].places or np.unique(entered))


def _lumped_gains(ax: Any, solution: Solution, factors: Array, is_ours: bool) -> None:
    """A bar for each state and control. One that is magnified is labelled with its true value."""
    gains, names = solution.gain.lumped[:, :_MOST_BARS], design_of(solution).system.layout.lumped
    (m, k), lengths = gains.shape, factors[:, None] * gains
    of_states = magnify(np.abs(lengths).max(axis=0), is_ours)
    for j, colour in enumerate(colours(m)):
        places = np.arange(k) + 0.6 * ((j + 0.5) / m - 0.5)
        bars = ax.barh(places, lengths[j] * of_states, 0.6 / m, color=colour)
        if gains.size <= _MOST_LABELS:
            ax.bar_label(bars, [f"{value:.4g}" for value in gains[j]], padding=2, fontsize="small")
    ax.axvline(0, color="0.7", linewidth=0.6)
    ax.set_yticks(range(k), labelled(names[:k], of_states, 20), fontsize="small")
    title = f"gain on lumped states\n{first_of(k, len(names), 'states')}".strip()
    reach = np.abs(lengths * of_states).max() * (1.8 if gains.size <= _MOST_LABELS else 1.1) or 1
    ax.set(title=title, xlim=(-reach, reach), ylim=(k - 0.4, -0.6))
