"""The discretizations that a user can choose from."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import WHOLE_NUMBER
from .._functions.space import Space, apportion, subdivide
from .._system.system import System
from .basis import Basis, DiscontinuousBasis

_MAX_RESOLUTION = 10**12  # Up to this, `solve` can still say what memory a method would take.


@dataclass(frozen=True, repr=False)
class Method:
    """What the rest of the package asks of a discretization. The first field is its resolution."""

    if TYPE_CHECKING:

        @property
        def subtract_delta(self) -> bool: ...

    def _size(self, edges: Array) -> int:
        """The unknowns for each component, without allocating them."""
        raise NotImplementedError

    def _basis(self, edges: Array) -> Basis:
        raise NotImplementedError

    def _settle(self, counts: tuple[str, ...], flags: tuple[str, ...] = ()) -> None:
        for names, check in ((counts, checks.count), (flags, checks.flag)):
            for name in names:
                value = check(f"{type(self).__name__} {name}", getattr(self, name))
                if value > _MAX_RESOLUTION:
                    raise ProblemError(
                        f"{type(self).__name__} {name} is over the limit of {_MAX_RESOLUTION:.0e}, "
                        "and beyond any memory. A few hundred are usually enough."
                    )
                object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        changed = [f for f in fields(self)[1:] if getattr(self, f.name) != f.default]
        arguments = [str(resolution_of(self))]
        arguments += [f"{f.name}={getattr(self, f.name)}" for f in changed]
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(frozen=True, repr=False)
class Legendre(Method):
    """Legendre polynomials on each segment: the method that `solve` refines by itself.

    Parameters
    ----------
    degree : int
    subtract_delta : bool
        False gives the textbook mass-weighted problem, whose gain converges very slowly.
    by_length : bool
        Give the longest segment `degree`, and shorter ones less, down to a quarter of it.

    Examples
    --------
    >>> gl.solve(gl.models.single_patch(), gl.Legendre(16)).dofs
    17
    """

    degree: int
    subtract_delta: bool = True
    by_length: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._settle(("degree",), ("subtract_delta", "by_length"))

    def _degrees(self, edges: Array) -> Array:
        widths = np.diff(edges)
        shares = np.sqrt(widths / widths.max()).clip(0.25) if self.by_length else widths**0
        return np.ceil(float(self.degree) * shares - WHOLE_NUMBER)

    def _size(self, edges: Array) -> int:
        return int((self._degrees(edges) + 1).sum())

    def _basis(self, edges: Array) -> Basis:
        return DiscontinuousBasis(Space(edges, self._degrees(edges).astype(int)), edges)


@dataclass(frozen=True, repr=False)
class SUPG(Method):
    """Streamline-upwind Petrov-Galerkin finite elements.

    Parameters
    ----------
    elements : int
        About how many there are over the whole length. Each segment has at least one.
    degree : 1 or 2
    subtract_delta : bool
        False gives the textbook mass-weighted problem, whose gain converges very slowly.

    Examples
    --------
    >>> gl.solve(gl.models.single_patch(), gl.SUPG(32)).dofs
    33
    """

    elements: int
    degree: int = 1
    subtract_delta: bool = True

    def __post_init__(self) -> None:
        self._settle(("elements", "degree"), ("subtract_delta",))
        if self.degree > 2:
            raise ProblemError(f"SUPG degree is {self.degree}. Give 1 or 2, or use Legendre.")

    def _size(self, edges: Array) -> int:
        segments = len(edges) - 1
        return max(self.elements, segments) * self.degree + segments

    def _basis(self, edges: Array) -> Basis:
        from .supg import SUPGBasis

        return SUPGBasis(edges, apportion(edges, self.elements), self.degree)


@dataclass(frozen=True, repr=False)
class Upwind(Method):
    """First-order upwind differences with the weight ``Q * h``: the baseline to compare with.

    Parameters
    ----------
    cells : int
        The grid is uniform where the breakpoints allow it, and has a cell edge at each of them.

    Examples
    --------
    >>> gl.solve(gl.models.single_patch(), gl.Upwind(100)).dofs
    100
    """

    cells: int
    subtract_delta = False

    def __post_init__(self) -> None:
        self._settle(("cells",))

    def _size(self, edges: Array) -> int:
        return max(self.cells, len(edges) - 1)

    def _basis(self, edges: Array) -> Basis:
        return DiscontinuousBasis(
            Space.uniform(subdivide(edges, apportion(edges, self.cells)), 0), edges
        )


def checked_method(name: str, method: object) -> Method:
    return checks.instance(name, method, Method, "gl.Legendre(16), gl.SUPG(64) or gl.Upwind(100)")


def count_dofs(system: System, method: Method) -> int:
    return system.n * method._size(system.edges) + system.k


def basis_of(method: Method, system: System) -> Basis:
    return method._basis(system.edges)


def resolution_of(method: Method) -> int:
    return int(getattr(method, fields(method)[0].name))


def at_resolution(method: Method, resolution: int) -> Method:
    return replace(method, **{fields(method)[0].name: resolution})
