"""The figure of an assessment."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._assess.report import Findings, MemberSweep
from .._base.arrays import Array
from .._laplace.stability.margins import Margins
from .canvas import colours, new_figure, panels, setting, zero_line
from .labels import finish, literal, side_legend
from .spectrum import draw_poles

_FAINT = 1e-3  # A locus that stays under this share of the largest tells nothing about the margins.
_LEAD = 45  # degrees, at which the phase wraps
#: A phase that turns by over so many degrees within this share of the axis is a thicket of lines.
_DENSE_TURNING, _WINDOW = 540, 0.06
_BELOW, _ABOVE = 30, 10  # how far the view reaches past the frequencies that matter


def assessment(findings: Findings, axes: Any) -> Figure:
    """The size and the phase of the eigenvalues of the loop's gain, and the closed loop's poles."""
    if axes is None:
        figure = new_figure((10.4, 5.0))
        named = figure.subplot_mosaic([["size", "poles"], ["phase", "poles"]], width_ratios=[3, 2])
        size, phase, poles = named["size"], named["phase"], named["poles"]
    else:
        figure, ((size, phase, poles),) = panels(axes, 1, 3, (0, 0))
    margins = findings.margins
    shown = _view(findings)
    omega, loci = margins.omega[shown], margins.loci[shown]
    peaks = np.nanmax(np.abs(loci), axis=0)
    faint = _FAINT * min(peaks.max(), 1)
    drawn = loci.T[peaks >= faint]
    dense = _turns_too_fast(omega, drawn)
    if dense.any():
        label = "phase turns too fast to draw"
        phase.axvspan(*omega[dense][[0, -1]], color="0.5", alpha=0.25, linewidth=0, label=label)
    for locus in drawn:
        size.plot(omega, np.abs(locus), color="C0", linewidth=1)
        degrees = np.where(dense, np.nan, _degrees(locus))
        wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
        broken = (np.insert(values, wraps, np.nan) for values in (omega, degrees))
        phase.plot(*broken, color="C0", linewidth=1)
    for ax, critical in ((size, 1), (phase, -180)):
        ax.axhline(critical, color=setting("text.color", "k"), linewidth=0.6)
        ax.set(xscale="log", xlim=omega[[0, -1]])
    size.set(yscale="log", ylabel="size")
    size.set_ylim(bottom=max(size.get_ylim()[0], faint) or None)
    which = "its" if len(drawn) == len(peaks) else f"the largest {len(drawn)} of {len(peaks)}"
    size.set_title("loop gain" + (f", by {which} eigenvalues" if len(peaks) > 1 else ""))
    phase.set(ylim=(_LEAD - 360, _LEAD), yticks=range(-270, 1, 90))
    phase.set(xlabel="frequency (rad per unit of time)", ylabel="phase (degrees)")
    if findings.verdict.stable:
        _mark_margins(size, phase, margins, findings.verdict.fragile)
    for ax in (size, phase):
        if ax.get_legend_handles_labels()[1]:
            ax.legend(
                loc="lower left" if ax is size else "best",
                fontsize=setting("legend.fontsize", "small"),
            )
    draw_poles(poles, findings.poles, np.zeros(0), findings.verdict)
    return figure


def sweep(found: MemberSweep, axes: Any) -> Figure:
    """The cost and the decay rate of each member, along the constant that matters most."""
    figure, grid = panels(axes, 2, 1, (6.4, 2.5), sharex=True)
    (cost, decay), (name, x, groups) = grid[:, 0], _along(found)
    for (label, members), colour in zip(groups.items(), colours(len(groups)), strict=True):
        members = sorted(members, key=x.__getitem__)
        style = {"color": colour, "marker": ".", "linestyle": "-" if name != "problem" else " "}
        cost.plot(x[members], found.ratios[members], label=label or "closed loop", **style)
        decay.plot(x[members], found.decay[members], **style)
    shown = found.ratios[np.isfinite(found.ratios)]
    if (worse := found.worse_than_none).any():
        cost.plot(
            x[worse],
            found.ratios[worse],
            "s",
            color="C1",
            mfc="none",
            ms=8,
            label="worse than no control",
        )
    if (unstable := ~found.stable).any():
        top = {"transform": cost.get_xaxis_transform(), "clip_on": False}
        cost.plot(x[unstable], np.ones(unstable.sum()), "x", color="C3", label="unstable", **top)
    cost.axvline(x[found.worst], color="0.6", linestyle=":", label="worst member")
    cost.set(ylabel="cost / best possible", yscale="log" if shown.max(initial=1) > 10 else "linear")
    verdict = f"UNSTABLE on {unstable.sum()} of" if unstable.any() else "stable on all"
    cost.set_title(f"{verdict} {len(unstable)} member(s)")
    if not shown.size:
        cost.set_yticks([])
    zero_line(decay)
    decay.set(xlabel=literal(name, 40, 1), ylabel="slowest decay rate")
    decay.locator_params(axis="x", integer=name == "problem")
    side_legend(cost, np.ones(len(groups)))
    if axes is None:
        finish(figure, [[cost]])
    return figure


def _along(found: MemberSweep) -> tuple[str, Array, dict[str, list[int]]]:
    """The axis's name, each member's place on it, and the members of each curve by its label."""
    constants = [label for label in found.labels if isinstance(label, dict)]
    if not constants:
        return "problem", np.array(found.labels), {"": list(range(len(found.labels)))}
    name = max(constants[0], key=lambda key: len({each[key] for each in constants}))
    groups: dict[str, list[int]] = {}
    for j in sorted(range(len(constants)), key=lambda j: [*constants[j].values()]):
        others = ", ".join(f"{key}={v:.4g}" for key, v in constants[j].items() if key != name)
        groups.setdefault(literal(others, 32, 2), []).append(j)
    return name, np.array([each[name] for each in constants]), groups


def _degrees(values: Array) -> Array:
    """With the critical −180 near the middle, and 0 clear of the wrap."""
    return np.asarray((np.degrees(np.angle(values)) - _LEAD) % -360 + _LEAD)


def _turns_too_fast(omega: Array, loci: Array) -> Array:
    """The band of frequencies in which a delay, or a row of resonances, winds some locus up."""
    place = np.log(omega / omega[0]) / np.log(omega[-1] / omega[0])
    starts = np.zeros(len(omega), bool)
    for turned in np.degrees(np.unwrap(np.nan_to_num(np.angle(loci)))):
        starts |= np.abs(np.interp(place + _WINDOW, place, turned) - turned) > _DENSE_TURNING
    first, last = place[starts].min(initial=np.inf), place[starts].max(initial=0)
    return np.asarray((place > first + _WINDOW / 2) & (place <= last + 2 * _WINDOW))


def _view(findings: Findings) -> Array:
    margins, poles = findings.margins, findings.poles
    marks = np.array([*margins.gain_frequencies, margins.phase_frequency])
    rates = np.concatenate([marks, np.sort(np.abs(poles))[:3], np.abs(poles[poles.real > 0])])
    rates = rates[np.isfinite(rates) & (rates > margins.omega[0])]
    if not rates.size:
        rates = margins.omega[-1:] / _ABOVE
    shown = (rates.min() / _BELOW <= margins.omega) & (margins.omega <= _ABOVE * rates.max())
    return np.asarray(shown | (shown.sum() < 2))


def _mark_margins(size: Any, phase: Any, margins: Margins, is_fragile: bool) -> None:
    start, end = size.get_xlim()
    style = {"marker": "o", "markevery": [1], "linewidth": 2, "clip_on": False}
    marks = zip(("down", "up"), margins.gain, margins.gain_frequencies, ("C2", "C1"), strict=True)
    for way, factor, at, colour in marks:
        if 0 < factor < np.inf:
            label = f"gain {way} to {factor:.3g}" + (" (short waves)" if np.isinf(at) else "")
            size.plot([np.clip(at, start, end)] * 2, [1, 1 / factor], colour, label=label, **style)
    if is_fragile:
        phase.plot([], [], " ", label="any delay destabilizes")
    elif np.isfinite(at := margins.phase_frequency):
        there = margins.loci[np.abs(margins.omega - at).argmin()]
        side = np.sign(_degrees(there[np.abs(there + 1).argmin()]) + 180)
        label = f"phase margin {margins.phase:.3g}°, delay margin {margins.delay:.3g}"
        phase.plot([at] * 2, [-180, -180 + side * margins.phase], "C3", label=label, **style)
