"""What a solution prints."""

import textwrap

import numpy as np

from .._base.text import labelled, pole_text
from .._laplace.stability import wording
from .._solution.design import Design
from .._solution.feedback import OFF_DIAGONAL_DELTAS
from .._solution.solution import Solution, design_of, refinement_of, stability_of
from .refinement import USUAL_LIMIT

_MOST = 8  # lines of a list
_PLACES = {
    "patch": "patch on [{:g}, {:g}]",
    "point": "point at x = {:g}",
    "boundary": "boundary",
    "input": "input",
}


def summary(solution: Solution) -> str:
    design, verdict = design_of(solution), stability_of(solution)
    system, control_error = design.system, refinement_of(solution).control_error
    error = "not estimated for a fixed method"
    if solution.error is not None:
        error = f"{solution.error:.1e} (estimated, relative, L²)"
    if control_error is not None and np.isfinite(control_error):
        error += f"; {control_error:.1e} in the controls for smooth profiles"
    sizes = np.linalg.norm(design.gain.coefficients, axis=(0, 2))
    controls = [
        f"{port.name}: {_PLACES[port.kind].format(*port.places)}; L² norm of its gain {size:.4g}"
        for port, size in zip(system.controls, sizes, strict=True)
    ]
    lumped = [
        f"{gain:.8g} from {system.layout.lumped[i]} to {system.controls[j].name}"
        for (j, i), gain in np.ndenumerate(design.feedback.lumped)
    ]
    notes = OFF_DIAGONAL_DELTAS if design.cost.has_lines else ""
    if not solution.method.subtract_delta:
        notes = (
            "The delta is not subtracted. With a local Q, such a gain is often off by 20% or "
            "more; gl.solve(problem) gives the converged one."
        )
    return labelled(
        f"Optimal feedback on 0 < x < {system.length:g}, u = −∫ gain·z dx − taps"
        + (" − gain.lumped·w" if system.k else ""),
        {
            "components": ", ".join(system.components),
            "controls": _shortened(controls),
            "taps": _shortened(_taps(design)) or "none",
            "lumped gains": _shortened(lumped),
            "targets": ", ".join(system.target_names),
            "method": f"{solution.method}, {solution.dofs} unknowns",
            "gain error": error,
            "kernel error": _kernel_error(design),
            "cost of z0 = 1": f"{solution.cost(1.0):.8g}",
            "loop on the PDE": wording.stability(verdict),
            "delay margin": wording.ANY_DELAY if verdict.stable and verdict.fragile else "",
            "rightmost eigenvalue": _rightmost(design),
            "note": textwrap.fill(notes, 76),
        },
    )


def _kernel_error(design: Design) -> str:
    if design.dofs > USUAL_LIMIT:
        return "slow to compute at this size; ask for kernel.error"
    if np.isinf(design.kernel_error):
        return "unbounded, since the kernel imitates a delta"
    return f"{design.kernel_error:.1e} (estimated, relative, L²)"


def _rightmost(design: Design) -> str:
    if not design.has_quick_spectrum:
        return "slow to compute at this size; ask for eigenvalues or poles()"
    return f"{pole_text(design.eigenvalues[0])} (discrete; poles() says if it is the PDE's)"


def _taps(design: Design) -> list[str]:
    system, lines = design.system, []
    for tap in design.taps:
        is_inside = 0 < tap.x < system.length and system.layout.variables is not None
        place = f"x = {tap.x:g}" + (f", {tap.side}" if is_inside else "")
        lines += [
            f"{place}: {tap.matrix[j, i]:.8g} from {system.components[i]} to "
            f"{system.controls[j].name}"
            for j, i in np.argwhere(tap.matrix)
        ]
    return lines


def _shortened(lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST} more"] if len(lines) > _MOST else []
    return "\n".join(lines[:_MOST] + more)
