"""From a speed to its waves: ``speed = T diag(V) T⁻¹``, with T smooth along each segment."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array
from ..._base.errors import ProblemError
from ..._functions.fitting import fit
from ..._functions.piecewise import Piecewise
from ..._functions.space import Space, cell_of, gauss
from ..._system.layout import Variables

#: Shares of the matrix's size. An eigenvalue or an entry of T below the first is zero, and so is
#: an imaginary part or a gap below the second: a double root is found only to the noise's root.
_ZERO, _DOUBLE = 1e-9, 1e-6
#: Eigenvectors that are closer to dependent would cost the kernel more than half its digits.
_WORST_CONDITION = 3e4
_FIT, _UNRESOLVED = 1e-12, 1e-7  # what T is fitted to, and the error at which that has failed
_PROBES = 48  # on each piece of the speed, to follow the eigenvectors along
#: No choice of units explains an entry below this share of the speeds: it is the user's round-off.
_NEGLIGIBLE_ENTRY = 1e-14


def waves_of(speed: Piecewise, edges: Array) -> tuple[Piecewise, Variables | None]:
    """V, and the change of variables unless `speed` is diagonal."""
    if len(speed.shape) == 1:
        return speed, None
    n = speed.shape[0]
    if not (speed.coefficients * (1 - np.eye(n))).any():
        return Piecewise(speed.space, np.einsum("aii->ai", speed.coefficients).copy()), None
    units = balancing_units(speed.peaks())
    balanced = speed.scaled(units / units[:, None])
    segments: list[_SegmentEigenvectors] = []
    for start, end in zip(edges[:-1], edges[1:], strict=True):
        segments.append(
            _SegmentEigenvectors.of(balanced, start, end, segments[-1] if segments else None)
        )

    def sample(x: Array) -> Array:
        """V, T and its inverse, stacked as rows."""
        rows = np.empty((len(x), 2 * n + 1, n))
        owner = cell_of(edges, x)
        for k in np.unique(owner):
            V, T = segments[k](x[owner == k])
            rows[owner == k] = np.concatenate([V[:, None], T, np.linalg.inv(T)], axis=1)
        return rows

    if speed.space.degrees.any():
        result = fit(sample, speed.space.edges, _FIT)
        if result.jumps or result.error > _UNRESOLVED:
            _refuse_defective(result.jumps[0] if result.jumps else result.worst_place)
        stack = result.function
    else:
        stack = Piecewise.interpolate(speed.space, sample)
    T, inverse = (f.scaled(f.peaks() > _ZERO) for f in (stack[1 : n + 1], stack[n + 1 :]))
    return stack[0], Variables(T.scaled(units[:, None]), inverse.scaled(1 / units))


@dataclass(frozen=True, eq=False)
class _SegmentEigenvectors:
    """The waves of one segment, fastest to the right first, each followed along the `probes`."""

    speed: Piecewise
    probes: Array
    bases: Array  # T at each probe
    families: list[Array]  # waves that share one speed all along
    standing: Array

    @classmethod
    def of(
        cls, speed: Piecewise, start: float, end: float, before: "_SegmentEigenvectors | None"
    ) -> "_SegmentEigenvectors":
        probes = _probes(speed.space, start, end)
        A = speed(probes)
        values = -np.sort(-_real_eigenvalues(np.linalg.eigvals(A), A, probes), axis=1)
        standing = (np.abs(values) <= _ZERO * np.abs(A).max()).all(axis=0)
        values = values * ~standing
        apart = (np.abs(np.diff(values)) > _DOUBLE * np.abs(values[:, 1:])).any(axis=0)
        families = np.split(np.arange(len(standing)), np.flatnonzero(apart) + 1)
        basis = _eigenvectors(A[:1], values[:1], families, probes[:1])
        if before is not None:  # Where the speed is continuous, so should T be.
            basis = _aligned(basis, before.bases[-1:], families)
        bases = [basis]
        for j in range(1, len(probes)):
            here = slice(j, j + 1)
            bases.append(_followed(A[here], bases[-1], bases[-1], families, probes[here])[1])
        return cls(speed, probes, np.concatenate(bases), families, standing)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        near = self.bases[np.searchsorted((self.probes[:-1] + self.probes[1:]) / 2, x)]
        # A family's basis can turn freely within its space. One fixed anchor makes it smooth.
        anchor = near.copy()
        for family in self.families:
            if len(family) > 1:
                anchor[..., family] = self.bases[0][:, family]
        V, T = _followed(self.speed(x), near, anchor, self.families, x)
        return V * ~self.standing, T


def _probes(space: Space, start: float, end: float) -> Array:
    own = np.flatnonzero((start < space.centres) & (space.centres < end))
    count = max(_PROBES // len(own), 6) if space.degrees[own].any() else 1
    return (space.edges[own, None] + space.widths[own, None] * gauss(count)[0]).ravel()


def _followed(
    A: Array, near: Array, anchor: Array, families: list[Array], x: Array
) -> tuple[Array, Array]:
    """V and T in the order of the waves `near` by, so that speeds may cross."""
    values, vectors = np.linalg.eig(A)
    overlaps = np.abs(np.linalg.solve(near, vectors)) ** 2
    owners = np.stack([overlaps[:, family].sum(axis=1) for family in families]).argmax(axis=0)
    V = np.take_along_axis(_real_eigenvalues(values, A, x), np.argsort(owners, axis=1), axis=1)
    for family in families:
        V[:, family] = V[:, family].mean(axis=1, keepdims=True)
    return V, _aligned(_eigenvectors(A, V, families, x), anchor, families)


def _real_eigenvalues(values: Array, A: Array, x: Array) -> Array:
    complex_at = np.abs(values.imag).max(axis=1) > _DOUBLE * np.abs(A).max(axis=(1, 2))
    if complex_at.any():
        first = complex_at.argmax()
        value = values[first, np.abs(values[first].imag).argmax()]
        raise ProblemError(
            f"speed has the complex eigenvalues {value.real:.4g} +/- {abs(value.imag):.4g}i at "
            f"x = {x[first]:.4g}, so the equations are not hyperbolic and have no waves. Check the "
            "signs in the matrix: it multiplies y_x on the left side, y_t + speed y_x = ..."
        )
    return np.array(values.real)


def _eigenvectors(A: Array, V: Array, families: list[Array], x: Array) -> Array:
    """For each family, an orthonormal basis of the null space of ``A − V``."""
    T, fastest = np.empty(A.shape), np.abs(V).max(axis=1)
    defective = np.zeros(len(A), bool)
    for family in families:
        shifted = A - V[:, family[0], None, None] * np.eye(A.shape[1])
        _, sizes, right = np.linalg.svd(shifted)
        T[..., family] = right[:, -len(family) :].transpose(0, 2, 1)
        defective |= sizes[:, -len(family)] > 10 * _DOUBLE * fastest
    sizes = np.linalg.svd(T, compute_uv=False)
    defective |= sizes[:, 0] > _WORST_CONDITION * sizes[:, -1]
    if defective.any():
        _refuse_defective(x[defective.argmax()])
    return T


def _aligned(T: Array, anchor: Array, families: list[Array]) -> Array:
    """Each family's basis, turned as near to `anchor` as it can be (orthogonal Procrustes)."""
    for family in families:
        left, _, right = np.linalg.svd(T[..., family].transpose(0, 2, 1) @ anchor[..., family])
        T[..., family] = T[..., family] @ left @ right
    return T


def _refuse_defective(x: float) -> NoReturn:
    raise ProblemError(
        f"speed is defective near x = {x:.4g}: a repeated eigenvalue lacks a full set of "
        "eigenvectors, so the state does not split into waves. Make the speeds differ, or remove "
        "the entry that ties them. If they only part company there, list that x in breakpoints."
    )


def balancing_units(sizes: Array) -> Array:
    """The diagonal of a D for which ``D⁻¹ sizes D`` is balanced."""
    units = _balanced(sizes)
    units = units * _for_one_way_entries(sizes * units / units[:, None])
    return units * _balanced(sizes * units / units[:, None])


def _balanced(sizes: Array) -> Array:
    return matrix_balance(sizes, permute=False, separate=True)[1][0]


def _for_one_way_entries(sizes: Array) -> Array:
    """Balancing weighs an entry against the way back. One with none is made as large as a speed."""
    count, block = connected_components(sizes > 0, connection="strong")
    within = block[:, None] == block
    speed = (sizes * within).max() or 1.0
    rows, columns = np.nonzero(~within & (sizes > _NEGLIGIBLE_ENTRY * speed))
    differences = np.eye(count)[block[rows]] - np.eye(count)[block[columns]]
    exponents = np.linalg.lstsq(differences, np.log2(sizes[rows, columns] / speed))[0]
    return np.ldexp(1.0, np.round(exponents).astype(int)[block])
