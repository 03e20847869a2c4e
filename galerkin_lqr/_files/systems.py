"""A linear plant and its cost, without disturbances and sensors, as members of an .npz file."""

import dataclasses
from typing import Any

import numpy as np

from .._base import checks
from .._functions.piecewise import Piecewise
from .._functions.space import Space
from .._system.layout import Layout, Port, Variables
from .._system.nonlocal_weight import NonlocalWeight
from .._system.readings import Readings
from .._system.system import Signals, System
from .fields import Fields


def description(system: System) -> dict[str, Any]:
    layout = system.layout
    return {
        "conservative": system.conservative,
        "components": layout.components,
        "controls": [dataclasses.asdict(control) for control in layout.controls],
        "lumped": layout.lumped,
        "targets": system.target_names,
        "links": len(system.links),
        "has_Q_kernel": system.Q_kernel is not None,
        "has_T": layout.variables is not None,
    }


def members(system: System, space: Space) -> dict[str, Any]:
    """`Q_kernel` is kept as finely as functions in `space` can tell."""
    layout = system.layout
    own = ("edges", "speed", "coupling", "G", "F", "Gamma", "H", "Q", "Q_targets", "R")
    return {
        **{name: getattr(system, name) for name in (*own, "links", "rates", "targets")},
        "reflection": system.Gamma[np.ix_(layout.inlets, layout.outlets)],
        "entering_density": system.entering.density,
        "entering_lumped": system.entering.lumped,
        "Q_kernel": system.Q_kernel and system.Q_kernel.resolving(space),
        "T": layout.variables and layout.variables.T,
        "T_inverse": layout.variables and layout.variables.inverse,
    }


def read(file: Fields) -> System:
    about = file.description()
    layout = _layout(file, about)
    n, length = layout.n, layout.length
    parts = _parts_of_version_1(layout) if file.version == 1 else _parts(file, about, layout)
    Gamma = file.array("Gamma", layout.channels, layout.channels)
    H = file.array("H", layout.channels, layout.m)
    parts["entering"] = dataclasses.replace(parts["entering"], leaving=Gamma, inputs=H)
    Q_kernel = (
        NonlocalWeight(file.surface("Q_kernel", length, n)) if about["has_Q_kernel"] else None
    )
    return System(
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
    }


def _parts_of_version_1(layout: Layout) -> dict[str, Any]:
    """It has no links, lumped states or targets, and its components are the waves."""
    return {
        "F": Piecewise.zero(layout.length, (layout.n, 0)),
        **dict.fromkeys(("links", "rates", "targets"), Readings.of(layout, 0)),
        "entering": Readings.of(layout, layout.channels),
        "Q_targets": np.zeros((0, 0)),
    }
