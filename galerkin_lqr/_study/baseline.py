"""Any kind of reference, brought to one form, and a solution's errors against it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._delta.weight import Delta
from .._discretization.methods import Legendre, Method, at_resolution, count_dofs, resolution_of
from .._functions.piecewise import Piecewise
from .._functions.space import nearest
from .._problem.problem import Problem, system_of
from .._solution.design import ONLY_ROUND_OFF, Design
from .._solution.solution import Solution, design_of
from .._solve.level import MAX_DOFS, refuse_oversize, solve_level
from .._system.system import System
from . import norms
from .reference import QUANTITIES, Reference, in_shape, on_arrays

_EXACT = 1e-12  # the accuracy of a closed form
#: Cells for the L² norms: the least, and for the kernel the most, as its rule is a square.
_GAIN_CELLS, _KERNEL_CELLS = 280, (60, 300)
#: Unknowns that a finer solve takes if it can, and that it can afford.
_WANTED_DOFS, _AFFORDABLE_DOFS = 600, 1200
#: Its degree is wanted in this range whatever the levels are, and the last is always afforded.
_LOWEST_WANTED, _HIGHEST_WANTED, _ALWAYS_AFFORDED = 16, 200, 8
#: Cells of the gain's rule: this many, and two for each of a wave's unknowns, if that is more.
_SPARE_GAIN_CELLS = 200


@dataclass(frozen=True, eq=False)
class Baseline:
    """The reference's cost, gain and kernel on the user's components; None where it has none."""

    name: str
    cost: float | None
    gain: norms.Function | None
    taps: Sequence[tuple[float, Array]]
    kernel: norms.Function | None
    lumped_gain: Array | None = None
    accuracy: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, z0: Piecewise) -> "Baseline":
        name = f"{design.method}, {design.dofs} unknowns"
        cost, lumped = design.cost_of(z0), design.feedback.lumped
        return cls(name, cost, design.gain, _taps(design), design.kernel, lumped)

    def errors(self, design: Design, z0: Piecewise) -> dict[str, float]:
        """Relative errors. A gain or kernel that is zero is measured by the taps or the delta."""
        system, own = design.system, design.cost.regular.space
        errors = {}
        if self.cost is not None:
            errors["cost"] = norms.relative(abs(design.cost_of(z0) - self.cost), abs(self.cost))
        if self.gain is not None:
            errors["gain"] = self._gain_error(design, self.gain)
        if self.kernel is not None:
            least, most = _KERNEL_CELLS
            count = min(least + int((own.degrees - 2).clip(0).sum()), most)
            cuts = norms.cells(system.edges, count, own.edges)
            distance, norm = norms.kernel_norms(design.kernel, self.kernel, cuts)
            errors["kernel"] = norms.relative(distance, design.kernel_scale(norm))
        return errors

    def _gain_error(self, design: Design, theirs: norms.Function) -> float:
        """The largest of the errors of the distributed gain, the taps and the lumped gain."""
        system, own = design.system, design.cost.regular.space
        count = max(_GAIN_CELLS, _SPARE_GAIN_CELLS + 2 * design.dofs // system.n)
        cuts = norms.cells(system.edges, count, own.edges)
        distance, norm = norms.gain_norms(design.gain, theirs, cuts)
        our_taps, their_taps = (_by_edge(system, taps) for taps in (_taps(design), self.taps))
        floor = float(np.linalg.norm(their_taps)) / math.sqrt(system.length)
        errors = [norms.relative(distance, norm if norm > ONLY_ROUND_OFF * floor else floor)]
        pairs = [(our_taps, their_taps)] if design.method.subtract_delta else []
        if self.lumped_gain is not None:
            pairs.append((design.feedback.lumped, self.lumped_gain))
        errors += [float(np.linalg.norm(a - b) / np.linalg.norm(b)) for a, b in pairs if b.any()]
        return max(errors)


def _taps(design: Design) -> list[tuple[float, Array]]:
    return [(tap.x, tap.matrix) for tap in design.taps]


def _by_edge(system: System, taps: Iterable[tuple[float, Array]]) -> Array:
    totals = np.zeros((len(system.edges), system.m, system.n))
    for x, matrix in taps:
        totals[nearest(system.edges, x)] += matrix
    return totals


def baseline(
    reference: Any,
    problem: Problem,
    delta: Delta,
    methods: Sequence[Method],
    z0: Piecewise,
    given_z0: Any,
) -> Baseline:
    """From the `reference` of a study. `z0` is `given_z0`, sampled."""
    system = system_of(problem)
    if isinstance(reference, str):
        from .direct import solve_direct

        checks.choice("reference", reference, ("direct",))
        reference = solve_direct(problem)
    if isinstance(reference, Reference):
        return _from_functions(reference, system, given_z0)
    if isinstance(reference, Solution):
        fine = design_of(reference)
        system.refuse_unlike("reference", fine.system)
        half = _at_half_resolution(system, delta, fine.method)
    else:
        wanted = 'None, "direct", a method, a solution or a gl.Reference'
        method = _much_finer(system, methods) if reference is None else reference
        refuse_oversize(system, checks.instance("reference", method, Method, wanted), MAX_DOFS)
        half = _at_half_resolution(system, delta, method)
        fine = solve_level(system, delta, method, near=half)
    result = Baseline.of(fine, z0)
    accuracy = dict.fromkeys(QUANTITIES, math.nan) if half is None else result.errors(half, z0)
    name = f"{'a finer' if reference is None else 'the given'} solve, {result.name}"
    return replace(result, name=name, accuracy=accuracy)


def _at_half_resolution(system: System, delta: Delta, method: Method) -> Design | None:
    """The distance to this bounds the reference's own error. None if there is no coarser level."""
    half = at_resolution(method, max(resolution_of(method) // 2, 1))
    if count_dofs(system, half) < count_dofs(system, method):
        return solve_level(system, delta, half)
    return None


def _much_finer(system: System, methods: Sequence[Method]) -> Legendre:
    """Four times the finest degree among the levels; one and a half times, if that is too dear."""
    channels = system.layout.channels
    usable = [method for method in methods if count_dofs(system, method) <= MAX_DOFS]
    finest = max((method.degree for method in usable if isinstance(method, Legendre)), default=0)
    wanted = max(4 * finest, min(_WANTED_DOFS // channels, _HIGHEST_WANTED), _LOWEST_WANTED)
    affordable = max(_AFFORDABLE_DOFS // channels, finest * 3 // 2, _ALWAYS_AFFORDED)
    return Legendre(max(min(wanted, affordable, (MAX_DOFS - system.k) // channels - 1), 1))


def _from_functions(reference: Reference, system: System, z0: Any) -> Baseline:
    m, n, label = system.m, system.n, "reference taps"
    cost = reference.cost(z0) if callable(reference.cost) else reference.cost
    taps = [
        (checks.number(label, x), in_shape(label, checks.numbers(label, tap)[None], (m, n))[0])
        for x, tap in reference.taps.items()
    ]
    return Baseline(
        reference.name,
        None if cost is None else checks.number("reference cost", cost),
        on_arrays("reference gain", reference.gain, ("x",), (m, n), system.length),
        taps,
        on_arrays("reference kernel", reference.kernel, ("x1", "x2"), (n, n), system.length),
        accuracy={key: reference.accuracy.get(key, _EXACT) for key in QUANTITIES},
    )
