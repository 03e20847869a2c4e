"""The linear problem around a steady state, with the full Jacobian."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._problem.actuators import Patch
from ..._problem.origin import Origin
from ..._problem.problem import Problem
from ..._problem.readings.reading import Reading
from ..steady.state import SteadyState
from ..terms import evaluate
from .edges import linear_edges
from .field import LinearField
from .jacobians import Differentiator


def linearize(steady: SteadyState, **weights: Any) -> Problem:
    equations, parts = steady.equations, steady.equations.parts
    slopes = Differentiator(steady)
    pde = LinearField(steady, slopes)
    edges = linear_edges(pde)
    # The sources come in the order actuators, disturbances, links.
    wheres = (
        pde.patch(j, where) if isinstance(where, Patch) else edges.wheres.get(j, where)
        for j, where in enumerate(equations.wheres)
    )
    actuators: Any = [next(wheres) for _ in parts.actuators]
    disturbances = [replace(d, where=next(wheres)) for d in parts.disturbances]  # type: ignore[arg-type]
    links = [
        (where, slopes.reading(reading))
        for where, (_, reading) in zip(wheres, parts.links, strict=True)
        if where is not None
    ]

    def with_steady_value(f: Reading) -> Any:
        return replace(slopes.reading(f), steady=evaluate(f, steady.values, 1).item())

    sensors: Any = [replace(sensor, reading=with_steady_value(f)) for sensor, f in parts.sensors]
    moving = int(equations.moving.sum())
    problem = Problem(
        **weights,
        speed=pde.speed(),
        coupling=pde.coupling(),
        actuators=actuators,
        length=equations.length,
        breakpoints=np.append(equations.declared, equations.breaks),
        conservative=equations.conservative,
        components=equations.components,
        boundary=edges.boundary,
        joints={x: slopes.reading(joint, moving) for x, joint in parts.joints.items()},
        lumped={name: slopes.reading(rate) for name, rate in parts.lumped.items()},
        links=[*links, *pde.links(), *edges.links],
        targets={name: with_steady_value(target) for name, target in parts.targets.items()},
        disturbances=disturbances,
        sensors=sensors,
        _origin=_origin(steady),
    )
    slopes.warn_of_kinks()
    return problem


def _origin(steady: SteadyState) -> Origin:
    by_kind, terms = steady.equations.parts.names.by_kind, steady.equations.terms
    names = [*by_kind["lumped state"], *by_kind["control"], *by_kind["disturbance"]]
    scalars = dict(zip(names, steady.values.array[terms.scalars].tolist(), strict=True))
    controls = zip(by_kind["control"], steady.controls.tolist(), strict=True)
    return Origin(steady.profile, scalars, tuple(controls), steady.equations.inflow)
