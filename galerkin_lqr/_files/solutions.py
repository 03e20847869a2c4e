"""A solution as one .npz file. docs/files.md describes the format.

Version 2 has every member of version 1, with the same meaning, and adds what version 1 cannot say.
Only a large solution leaves out `eigenvalues`, which would take longer than its solve.
"""

import dataclasses
from typing import Any

import numpy as np

from .._base import checks
from .._base.files import PathLike
from .._discretization.methods import SUPG, Legendre, Upwind
from .._functions.piecewise import Piecewise
from .._solution.design import CostForm, Design
from .._solution.solution import Refinement, Solution, design_of, refinement_of
from .._system.layout import Layout, Port, Variables
from .._system.nonlocal_weight import NonlocalWeight
from .._system.readings import Readings
from .._system.system import Signals, System
from . import fields
from .export import tap_arrays
from .fields import Fields

_METHODS = {kind.__name__: kind for kind in (Legendre, SUPG, Upwind)}


def save(solution: Solution, path: PathLike) -> None:
    design = design_of(solution)
    system, layout, cost = design.system, design.system.layout, design.cost
    description = {
        "kind": "solution",
        "method": type(design.method).__name__,
        "method_arguments": dataclasses.asdict(design.method),
        "error": solution.error,
        "refinement": dataclasses.asdict(refinement_of(solution)),
        "off_diagonal_deltas": cost.has_lines,
        "conservative": system.conservative,
        "components": layout.components,
        "controls": [dataclasses.asdict(control) for control in layout.controls],
        "lumped": layout.lumped,
        "targets": system.target_names,
        "links": len(system.links),
        "has_eigenvalues": design.has_quick_spectrum,
        "has_Q_kernel": system.Q_kernel is not None,
        "has_T": layout.variables is not None,
    }
    tap_x, tap_matrix, _ = tap_arrays(design)
    own = ("edges", "speed", "coupling", "G", "F", "Gamma", "H", "Q", "Q_targets", "R")
    fields.write(
        path,
        description,
        {
            **{name: getattr(system, name) for name in (*own, "links", "rates", "targets")},
            "reflection": system.Gamma[np.ix_(layout.inlets, layout.outlets)],
            "entering_density": system.entering.density,
            "entering_lumped": system.entering.lumped,
            "Q_kernel": system.Q_kernel and system.Q_kernel.resolving(cost.regular.space),
            "T": layout.variables and layout.variables.T,
            "T_inverse": layout.variables and layout.variables.inverse,
            "eigenvalues": design.eigenvalues if design.has_quick_spectrum else None,
            "gain": design.gain,
            "tap_x": tap_x,
            "tap_matrix": tap_matrix,
            "feedback": design.feedback,
            "delta": cost.delta,
            "kernel": cost.regular,
            "kernel_mixed": cost.mixed,
            "kernel_lumped": cost.lumped,
        },
    )


def read(file: Fields) -> Solution:
    about = file.description()
    layout = _layout(file, about)
    n, length = layout.n, layout.length
    parts = _parts_of_version_1(file, layout) if file.version == 1 else _parts(file, about, layout)
    feedback, mixed, lumped = (parts.pop(name) for name in ("feedback", "mixed", "lumped"))
    Gamma = file.array("Gamma", layout.channels, layout.channels)
    H = file.array("H", layout.channels, layout.m)
    parts["entering"] = dataclasses.replace(parts["entering"], leaving=Gamma, inputs=H)
    Q_kernel = (
        NonlocalWeight(file.surface("Q_kernel", length, n)) if about["has_Q_kernel"] else None
    )
    system = System(
        layout=layout,
        speed=file.piecewise("speed", length, n),
        coupling=file.piecewise("coupling", length, n, n),
        conservative=about["conservative"],
        G=file.piecewise("G", length, n, layout.m),
        target_names=tuple(about.get("targets", ())),
        sensors=Readings.of(layout, 0),
        signals=Signals(),
        Q=file.piecewise("Q", length, n, n),
        Q_kernel=Q_kernel,
        R=file.array("R", layout.m, layout.m),
        **parts,
    )
    delta, regular = file.piecewise("delta", length, n, n), file.surface("kernel", length, n)
    cost = CostForm(delta, regular, mixed, lumped, about["off_diagonal_deltas"])
    design = Design(system, _METHODS[about["method"]](**about["method_arguments"]), feedback, cost)
    # The saved eigenvalues stand, even if a later release would assemble the model differently.
    if about.get("has_eigenvalues", True):
        vars(design)["eigenvalues"] = file.raw("eigenvalues", (design.dofs,))
    return Solution(design, about["error"], Refinement(**about.get("refinement", {})))


def _layout(file: Fields, about: Any) -> Layout:
    edges, n = checks.numbers("edges", file.raw("edges")), len(about["components"])
    variables = None
    if about.get("has_T"):
        variables = Variables(
            *(file.piecewise(name, edges[-1], n, n) for name in ("T", "T_inverse"))
        )
    return Layout(
        edges=edges,
        signs=np.sign(file.piecewise("speed", edges[-1], n).coefficients[0]),
        components=tuple(about["components"]),
        controls=tuple(Port(c["name"], c["kind"], tuple(c["places"])) for c in about["controls"]),
        lumped=tuple(about.get("lumped", ())),
        variables=variables,
    )


def _parts(file: Fields, about: Any, layout: Layout) -> dict[str, Any]:
    n, k, length, channels = layout.n, layout.k, layout.length, layout.channels
    links, targets = about["links"], len(about["targets"])
    return {
        "F": file.piecewise("F", length, n, links),
        "links": file.readings("links", layout, links),
        "entering": Readings.of(
            layout,
            channels,
            density=file.piecewise("entering_density", length, channels, n),
            lumped=file.array("entering_lumped", channels, k),
        ),
        "rates": file.readings("rates", layout, k),
        "targets": file.readings("targets", layout, targets),
        "Q_targets": file.array("Q_targets", targets, targets),
        "feedback": file.readings("feedback", layout, layout.m),
        "mixed": file.piecewise("kernel_mixed", length, k, n),
        "lumped": file.array("kernel_lumped", k, k),
    }


def _parts_of_version_1(file: Fields, layout: Layout) -> dict[str, Any]:
    """It has no links, lumped states or targets, and its components are the waves."""
    n, m, length = layout.n, layout.m, layout.length
    places = checks.positions("tap_x", file.raw("tap_x"), length)
    taps = layout.on_leaving(zip(places, file.array("tap_matrix", len(places), m, n), strict=True))
    return {
        "F": Piecewise.zero(length, (n, 0)),
        **dict.fromkeys(("links", "rates", "targets"), Readings.of(layout, 0)),
        "entering": Readings.of(layout, layout.channels),
        "Q_targets": np.zeros((0, 0)),
        "feedback": Readings.of(
            layout, m, density=file.piecewise("gain", length, m, n), leaving=taps
        ),
        "mixed": Piecewise.zero(length, (0, n)),
        "lumped": np.zeros((0, 0)),
    }
