"""A solution as one .npz file. docs/files.md describes the format.

Each version has every member of the one before, with the same meaning, and adds what that lacks.
Only a large solution leaves out `eigenvalues`, which would take longer than its solve.
"""

import dataclasses

import numpy as np

from .._base import checks
from .._base.files import PathLike
from .._discretization.methods import SUPG, Legendre, Upwind
from .._functions.piecewise import Piecewise, Surface
from .._functions.steps import SteppedSurface
from .._solution.design import CostForm, Design
from .._solution.solution import Refinement, Solution, design_of, refinement_of
from .._system.layout import Layout
from .._system.readings import Readings
from . import fields, systems
from .export import tap_arrays
from .fields import Fields

_METHODS = {kind.__name__: kind for kind in (Legendre, SUPG, Upwind)}


def save(solution: Solution, path: PathLike) -> None:
    design = design_of(solution)
    system, cost, kernel = design.system, design.cost, design.sharp_kernel
    description = {
        "kind": "solution",
        "method": type(design.method).__name__,
        "method_arguments": dataclasses.asdict(design.method),
        "error": solution.error,
        "refinement": dataclasses.asdict(refinement_of(solution)),
        "off_diagonal_deltas": cost.has_lines,
        "kernel_steps": len(kernel.steps),
        "has_eigenvalues": design.has_quick_spectrum,
        **systems.description(system),
    }
    tap_x, tap_matrix, _ = tap_arrays(design)
    fields.write(
        path,
        description,
        {
            **systems.members(system, cost.regular.space),
            "eigenvalues": design.eigenvalues if design.has_quick_spectrum else None,
            "gain": design.gain,
            "tap_x": tap_x,
            "tap_matrix": tap_matrix,
            "feedback": design.feedback,
            "delta": cost.delta,
            "kernel": cost.regular,
            "kernel_continuous": kernel.continuous if kernel.steps else None,
            **{f"kernel_step{j}": step for j, step in enumerate(kernel.steps)},
            "kernel_error": design.kernel_error,
            "kernel_mixed": cost.mixed,
            "kernel_lumped": cost.lumped,
        },
    )


def read(file: Fields) -> Solution:
    about, system = file.description(), systems.read(file)
    layout, n, k, length = system.layout, system.n, system.k, system.length
    if file.version == 1:
        feedback = _feedback_of_version_1(file, layout)
        mixed, lumped = Piecewise.zero(length, (0, n)), np.zeros((0, 0))
    else:
        feedback = file.readings("feedback", layout, layout.m)
        mixed = file.piecewise("kernel_mixed", length, k, n)
        lumped = file.array("kernel_lumped", k, k)
    delta, regular = file.piecewise("delta", length, n, n), file.surface("kernel", length, n)
    cost = CostForm(delta, regular, mixed, lumped, about["off_diagonal_deltas"])
    design = Design(system, _METHODS[about["method"]](**about["method_arguments"]), feedback, cost)
    # What was saved stands, even if a later release would compute it differently.
    vars(design)["sharp_kernel"] = _sharp_kernel(file, regular, about.get("kernel_steps", 0))
    if file.version >= 3:
        vars(design)["kernel_error"] = float(file.raw("kernel_error", ()))
    if about.get("has_eigenvalues", True):
        vars(design)["eigenvalues"] = file.raw("eigenvalues", (design.dofs,))
    return Solution(design, about["error"], Refinement(**about.get("refinement", {})))


def _sharp_kernel(file: Fields, regular: Surface, count: int) -> SteppedSurface:
    """Before version 3 there are no steps, and the kernel is the polynomial."""
    length, n = regular.space.edges[-1], len(regular.coefficients)
    steps = tuple(file.step(f"kernel_step{j}", length, n) for j in range(count))
    return SteppedSurface(file.surface("kernel_continuous", length, n) if steps else regular, steps)


def _feedback_of_version_1(file: Fields, layout: Layout) -> Readings:
    """It has no lumped states, and its components are the waves."""
    n, m, length = layout.n, layout.m, layout.length
    places = checks.positions("tap_x", file.raw("tap_x"), length)
    taps = layout.on_leaving(zip(places, file.array("tap_matrix", len(places), m, n), strict=True))
    return Readings.of(layout, m, density=file.piecewise("gain", length, m, n), leaving=taps)
