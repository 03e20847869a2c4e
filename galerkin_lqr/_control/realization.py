"""A discrete state-space realization of a transfer function that keeps every pole where it is.

Each denominator becomes a companion form, which takes no rank decision. A mode is left out only if
it does not decay, is hidden from the inputs or outputs, and the response stays the same without it.
Such a mode is a second copy of an integrator that two entries share, or a factor such as s / s,
and would make every loop look unstable.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.errors import ProblemError
from .._base.tolerances import MACHINE_EPSILON, UNDAMPED
from .._riccati.balancing import Matrices
from .._riccati.response import SchurResponse
from .._riccati.stability import observable_subspace

#: The relative error of a coefficient that a few products have made.
_COEFFICIENT_ERROR = 4 * MACHINE_EPSILON
_MOST_DIFFERENCES = 16  # poles near z = 1 that get states of their own in `_newton_forms`
#: The response is checked at these values of ``s dt``: a little to the right of the imaginary
#: axis, where no integrator or oscillator has its pole.
_CHECKED = (0.01 + 1j) * np.append(np.geomspace(1e-7, 0.1, 49), np.linspace(0.13, 3.1, 60))
#: Two responses agree to this relative error, or to the second share of their peak.
_SAME_RESPONSE, _STOPBAND = 1e-6, 1e-12
#: Round-off in a discrete denominator may change it by this share, wherever ``ω dt`` is above this.
_MOST_UNCERTAINTY, _SLOWEST = 0.1, 1e-4
_HIDDEN = 1e-9  # a relative singular value that makes a mode a candidate for removal


class TransferEntry(NamedTuple):
    """One transfer function, in z or in ``s dt``, with the highest power first."""

    numerator: Array
    denominator: Array


def realization(entries: list[list[TransferEntry]], is_discrete: bool) -> Matrices:
    """Continuous entries are discretized by Tustin's rule. The response is checked."""
    if len(entries) < len(entries[0]):  # Entries share states by column, so have few columns.
        transposed = [list(column) for column in zip(*entries, strict=True)]
        return _dual(realization(transposed, is_discrete))
    points = np.exp(_CHECKED) if is_discrete else _CHECKED
    given, allowed = _response_and_tolerance(entries, points, is_discrete)
    # The signals are scaled meanwhile, so that their units drop out.
    per_output = _reciprocal(np.abs(given[0]).max(axis=1))[:, None]
    per_input = _reciprocal((per_output * np.abs(given[0])).max(axis=0))
    whole = _companion_forms(entries, per_output * per_input, points, is_discrete)
    reduced = _detectable(_dual(_detectable(_dual(whole), is_discrete)), is_discrete)
    for A, B, C, D in (reduced, whole):
        system = A, B / per_input, C / per_output, D / (per_output * per_input)
        system = system if is_discrete else tustin(system)
        # In z − 1, the slow poles of a short period keep their digits.
        response = SchurResponse(system[0] - np.eye(len(system[0])), *system[1:])
        found = response(points - 1 if is_discrete else points / (1 - points / 2))
        if (np.abs(found - given) <= allowed).all():
            return system
    raise ProblemError(
        "system could not be converted to state space without changing its response, since its "
        "polynomials are too ill-conditioned. Convert each factor with control.ss, and multiply "
        "or connect those."
    )


def tustin(system: Matrices) -> Matrices:
    """For time in periods. It keeps stability, integrators and the steady gain."""
    A, B, C, D = system
    if not len(A):
        return system
    balanced, _, _, units, _ = linalg.lapack.dgebal(A, scale=True)
    try:
        implicit = units[:, None] * np.linalg.inv(np.eye(len(A)) - balanced / 2) / units
    except np.linalg.LinAlgError:
        raise ProblemError(
            "system has a pole at 2 / dt, where Tustin's rule cannot discretize it. "
            "Give a shorter dt, or a discrete system."
        ) from None
    # In this form the row or column of an integrator stays exactly that of the identity.
    step, push = np.eye(len(A)) + implicit @ A, implicit @ B
    return step, push, C @ implicit, D + C @ push / 2


def _response_and_tolerance(
    entries: list[list[TransferEntry]], points: Array, is_discrete: bool
) -> tuple[Array, Array]:
    """The entries' values, and how far another evaluation of the same functions may differ."""
    values = np.zeros((len(points), len(entries), len(entries[0])), complex)
    allowed = np.full(values.shape, np.inf)
    for i, j in np.ndindex(values.shape[1:]):
        if not (entry := entries[i][j]).numerator.any():
            continue
        top, bottom = (np.polyval(p, points) for p in entry)
        top_error, bottom_error = (
            MACHINE_EPSILON * np.polyval(np.abs(p), np.abs(points)) for p in entry
        )
        bottom = np.where(bottom == 0, bottom_error, bottom)
        uncertainty = bottom_error / np.abs(bottom)
        if is_discrete and uncertainty[_CHECKED.imag >= _SLOWEST].max() > _MOST_UNCERTAINTY:
            raise ProblemError(
                "system is a discrete transfer function whose poles lie so close together that "
                "round-off in its coefficients decides its response. Give the continuous system, "
                "or convert it with control.ss before you discretize it."
            )
        values[:, i, j], sizes = top / bottom, np.abs(top / bottom)
        round_off = (4 + len(entry.denominator)) * (
            top_error / np.abs(bottom) + uncertainty * sizes
        )
        allowed[:, i, j] = _SAME_RESPONSE * sizes + _STOPBAND * sizes.max() + round_off
    return values, allowed


def _companion_forms(
    entries: list[list[TransferEntry]], factors: Array, points: Array, is_discrete: bool
) -> Matrices:
    """Of the entries times `factors`: one for each different denominator in each column."""
    m, p = len(entries), len(entries[0])
    blocks, D = [(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((m, 0)))], np.zeros((m, p))
    for j in range(p):
        rows_of: dict[tuple[float, ...], list[int]] = {}
        for i in range(m):
            if entries[i][j].numerator.any():
                rows_of.setdefault(tuple(entries[i][j].denominator), []).append(i)
        for denominator, rows in rows_of.items():
            n = len(denominator) - 1
            tops = [np.append(np.zeros(n), entries[i][j].numerator)[-n - 1 :] for i in rows]
            ones, forms = _newton_forms(np.array([denominator, *tops]), points, is_discrete)
            forms[1:] *= factors[rows, j, None]
            D[rows, j] = forms[1:, n]
            A, B, C = np.eye(n, k=1), np.zeros((n, p)), np.zeros((m, n))
            A[n - 1 :] -= forms[0, :n]
            B[n - 1 :, j] = 1
            C[rows] = forms[1:, :n] - np.outer(forms[1:, n], forms[0, :n])
            units = _state_units(forms[0], ones if is_discrete else n)
            A = A * units / units[:, None] + np.diag(np.arange(n) < ones)
            blocks.append((A, B / units[:, None], C * units))
    As, Bs, Cs = zip(*blocks, strict=True)
    return linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D


def _newton_forms(polynomials: Array, points: Array, is_discrete: bool) -> tuple[int, Array]:
    """r, and the coefficients of each row in the basis ``1, w, ..., wʳ, wʳ z, wʳ z², ...``.

    Here ``w = z − 1``. Powers of w suit the slow poles of a short period, and powers of z suit a
    delay. The change is made in exact arithmetic, for the r that leaves the first row, which
    becomes monic, best conditioned.
    """
    n = polynomials.shape[1] - 1
    rows = np.vectorize(Fraction)(polynomials) / Fraction(polynomials[0, 0])
    noise = _COEFFICIENT_ERROR * np.abs(rows.astype(float))
    options = []
    for r in range(min(n, _MOST_DIFFERENCES) * is_discrete + 1):
        forms = rows.astype(float)[:, ::-1]
        # Roots at z = 1 are exact again where only round-off in the coefficients had moved them.
        forms[:, :r][np.minimum.accumulate(np.abs(forms) <= noise[:, ::-1], axis=1)[:, :r]] = 0
        factors = np.abs(points[:, None] - (np.arange(n) < r))
        terms = np.abs(forms[0, 0]) + factors.cumprod(axis=1) @ np.abs(forms[0, 1:])
        options.append((terms, r, forms))
        for array in (rows, noise):  # Division by z − 1 leaves the remainder in the last place.
            array[:, : n + 1 - r] = array[:, : n + 1 - r].cumsum(axis=1)
    least = np.min([terms for terms, _, _ in options], axis=0)
    return min(options, key=lambda option: (option[0] / least).max())[1:]


def _state_units(denominator: Array, differences: int) -> Array:
    """Each state is its neighbour's integral, and so is larger by the time constant of a pole."""
    rates = np.sort(np.abs(np.roots(denominator[differences::-1])))
    rates = rates.clip(rates[rates > MACHINE_EPSILON**0.5 * rates.max(initial=0)].min(initial=1))
    steps = np.append(rates, np.ones(len(denominator) - 1 - len(rates)))
    return 1 / steps[::-1].cumprod()[::-1]


def _detectable(system: Matrices, is_discrete: bool) -> Matrices:
    """Without the modes that do not decay and seem not to reach the outputs."""
    A, B, C, D = system

    def is_undamped(real: float, imag: float) -> bool:
        return bool((np.hypot(real, imag) - 1 if is_discrete else real) > -UNDAMPED)

    if not len(A):
        return system
    _, U, count = linalg.schur(A, sort=is_undamped)
    U, rates = U[:, :count], A - is_discrete * np.eye(len(A))
    rates = U.T @ rates @ U * _reciprocal(np.abs(rates).sum(axis=0).max())
    outputs = C @ U * _reciprocal(np.linalg.norm(C, axis=1))[:, None]
    seen = observable_subspace(rates, outputs, _HIDDEN)
    if seen.shape[1] == count:
        return system
    # The states that the hidden modes move most are eliminated, and the others keep their form.
    hidden = U @ linalg.null_space(seen.T) if seen.size else U
    gone = linalg.qr(hidden.T, pivoting=True, mode="r")[1][: hidden.shape[1]]
    kept = np.setdiff1d(np.arange(len(A)), gone)
    quotient = np.eye(len(A))[kept]
    quotient[:, gone] = -np.linalg.solve(hidden[gone].T, hidden[kept].T).T
    A = quotient @ A[:, kept]
    # Balancing would magnify these.
    A[np.abs(A) < _COEFFICIENT_ERROR * np.abs(A).max(initial=0)] = 0
    return A, quotient @ B, C[:, kept], D


def _reciprocal(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)


def _dual(system: Matrices) -> Matrices:
    A, B, C, D = system
    return A.T, C.T, B.T, D.T
