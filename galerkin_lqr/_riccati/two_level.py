"""The Riccati equation of a fine model, by Lyapunov equations in one fixed Schur form.

With any base gain K₀, ``A₀ = A − B K₀`` and ``D = K − K₀``, the equation reads

    A₀ᵀ Y + Y A₀ = Dᵀ D − Q₀        D = Bᵀ Y + Lᵀ − K₀        Q₀ = Q − L K₀ − K₀ᵀ Lᵀ + K₀ᵀ K₀

which is a fixed point for D alone. There are two good choices of K₀:

- Zero, if A is block triangular, since its Schur form is then cheap. Each step is corrected by the
  Newton step of a coarse model, which knows how the feedback acts on itself.
- The gain of a coarser level otherwise. D is then small, and these are chord steps.

A fixed point need not be the stabilizing solution. So the same iteration then solves the closed
loop's Lyapunov equation, just well enough to prove that it is stable.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Array
from .equation import GOOD_RESIDUAL, Answer, RiccatiEquation
from .triangular import SchurForm, irreducible_blocks

# An iteration is given up when the next route would be quicker. The chord steps with their Schur
# form cost about as much as 20 sweeps in the open loop, and doubling as much as 30 chord steps.
_OPEN_SWEEPS = 20
_CHORD_SWEEPS = 30
# The iteration aims this far under the residual that is accepted, to leave room for round-off.
_MARGIN = 0.5
# Blocks that save less than this share of the work of a full Schur form are not worth having.
_LEAST_SAVING = 0.5
# An open loop with a mode this close to the axis, relative to the median, loses too many digits.
_NEAR_AXIS = 1e-6
# The proof needs a defect under 1 in all. The iteration may take this much, and round-off the rest.
_PROOF_DEFECT = 0.9
# How far the gain's weight in the proof outweighs the identity. The coarse level knows the first
# part much better, so the first guess is then often good enough.
_GAIN_WEIGHT = 30.0
_MEMORY = 8  # earlier steps that are mixed; each is kept twice, at the size of the gain
_PATIENCE = 4  # steps over which the rate of convergence is judged


class Anderson:
    """Anderson acceleration. It raises `LinAlgError` once `budget` steps look too few.

    `corrected` turns a defect into the step of the plain iteration.
    """

    def __init__(self, budget: int, corrected: Callable[[Array], Array] = np.copy) -> None:
        self._budget, self._corrected = budget, corrected
        self._steps: list[Array] = []
        self._targets: list[Array] = []
        self._excesses: list[float] = []

    def next(self, point: Array, defect: Array, excess: float) -> Array:
        """The next point. `excess` is the factor by which the defect still has to fall."""
        self._refuse_slow_progress(excess)
        step = self._corrected(defect)
        self._steps = [*self._steps[-_MEMORY:], step.ravel()]
        self._targets = [*self._targets[-_MEMORY:], (point + step).ravel()]
        if len(self._steps) == 1:
            return point + step
        shares = np.linalg.lstsq(np.diff(self._steps, axis=0).T, self._steps[-1])[0]
        return (self._targets[-1] - shares @ np.diff(self._targets, axis=0)).reshape(point.shape)

    def _refuse_slow_progress(self, excess: float) -> None:
        self._excesses.append(excess)
        left = self._budget - len(self._excesses)
        hopeless = not np.isfinite(excess) or left <= 0
        if len(self._excesses) > _PATIENCE and not hopeless:
            best = min(self._excesses)
            rate = np.log(min(self._excesses[:-_PATIENCE]) / best) / _PATIENCE
            hopeless = rate * left < np.log(best)
        if hopeless:
            raise np.linalg.LinAlgError("the iteration converges too slowly")


def two_level_answers(equation: RiccatiEquation, coarse: Array, start: Array) -> Iterator[Answer]:
    """Candidates, the cheapest first, from the indices of the coarse unknowns and a first gain."""
    for attempt in (_from_open_loop, _from_closed_loop):
        try:
            yield attempt(equation.standard, coarse, start)
        except np.linalg.LinAlgError:
            continue


def _from_open_loop(equation: RiccatiEquation, coarse: Array, start: Array) -> Answer:
    blocks = irreducible_blocks(equation.A)
    if sum((len(block) / len(equation.A)) ** 3 for block in blocks) > 1 - _LEAST_SAVING:
        raise np.linalg.LinAlgError("the open loop is not block triangular")
    form = SchurForm(equation.A, blocks)
    rates = np.abs(form.growth_rates)
    if rates.min() <= _NEAR_AXIS * np.median(rates):
        raise np.linalg.LinAlgError("the open loop has an undamped mode")
    loop = _CoarseLoop(equation, coarse, start, form)
    B, L = form.rotated(equation.B.T), form.rotated(equation.L.T)
    steps = Anderson(_OPEN_SWEEPS, loop.corrected)
    Y, D = _riccati(form, B, form.rotated_form(equation.Q), L, form.rotated(start), steps)
    stable = _proves_stable(form, B, D, *loop.first_guess(), Anderson(_OPEN_SWEEPS, loop.corrected))
    return Answer(form.restored_form(Y), stable)


def _from_closed_loop(equation: RiccatiEquation, coarse: Array, start: Array) -> Answer:
    form = SchurForm(equation.A - equation.B @ start)
    if form.growth_rates.max() >= 0:
        raise np.linalg.LinAlgError("the first gain does not stabilize")
    B, L, K = (form.rotated(rows) for rows in (equation.B.T, equation.L.T, start))
    Q = form.rotated_form(equation.Q)
    Q += _symmetrized(K, K / 2 - L)
    Y, D = _riccati(form, B, Q, L - K, 0 * K, Anderson(_CHORD_SWEEPS))
    del Q
    stable = _proves_stable(form, B, D, 0 * K, 0.0, Anderson(_CHORD_SWEEPS))
    return Answer(form.restored_form(Y), stable)


class _CoarseLoop:
    """The closed loop of the coarse unknowns alone. Gains come and go in the basis of `fine`."""

    def __init__(
        self, equation: RiccatiEquation, coarse: Array, gain: Array, fine: SchurForm
    ) -> None:
        self.coarse, self.fine, self.shape = coarse, fine, gain.shape
        B, K = equation.B[coarse], gain[:, coarse]
        self.form = SchurForm(equation.A[np.ix_(coarse, coarse)] - B @ K)
        self.B, self.K = self.form.rotated(B.T), self.form.rotated(K)

    def corrected(self, defect: Array) -> Array:
        """Newton's step ``r + Bᵀ Z`` for the defect r, where ``A_cᵀ Z + Z A_c = rᵀ K + Kᵀ r``."""
        r = self.form.rotated(self.fine.restored(defect)[:, self.coarse])
        return defect + self._response(_symmetrized(r, self.K))

    def first_guess(self) -> tuple[Array, float]:
        """The coarse level's J for `_proves_stable`, and its α."""
        of_state = self._response(-np.eye(len(self.coarse)))
        of_gain = self._response(-self.K.T @ self.K)
        if not of_gain.any():
            return of_state, 0.0
        alpha = float(_GAIN_WEIGHT * np.linalg.norm(of_state) / np.linalg.norm(of_gain))
        return of_state + alpha * of_gain, alpha

    def _response(self, right_side: Array) -> Array:
        rows = np.zeros(self.shape)
        rows[:, self.coarse] = self.form.restored(self.B @ self.form.lyapunov(right_side))
        return self.fine.rotated(rows)


def _riccati(
    form: SchurForm, B: Array, Q: Array, L: Array, D: Array, steps: Anderson
) -> tuple[Array, Array]:
    """Y and D, from a first D. All are in the Schur basis, with a row of B and L to a control."""
    Y, weight = np.empty(Q.shape), np.linalg.norm(Q)
    while True:
        np.subtract(np.matmul(D.T, D, out=Y), Q, out=Y)
        terms = np.linalg.norm(Y) + weight + _norm_of_product(D, D)
        defect = B @ form.lyapunov(Y) + L - D
        # The Riccati residual of this Y is Dᵀ D − (D + defect)ᵀ (D + defect).
        residual = 2 * _norm_of_product(defect, D + defect / 2)
        allowed = _MARGIN * GOOD_RESIDUAL * terms
        if residual <= allowed:
            return Y, D + defect
        D = steps.next(D, defect, residual / allowed)


def _proves_stable(
    form: SchurForm, B: Array, D: Array, J: Array, alpha: float, steps: Anderson
) -> bool:
    """Lyapunov's test of ``F = T − Bᵀ D``. False if it cannot tell; an error if F is unstable.

    For any J, the W with ``Tᵀ W + W T = Jᵀ D + Dᵀ J − α Dᵀ D − I`` has, with ``r = B W − J``,

        Fᵀ W + W F = −I − α Dᵀ D − rᵀ D − Dᵀ r

    That is negative definite once ``2 ‖rᵀ D‖`` or ``‖r‖² / α`` is under 1. F is then stable if and
    only if W is positive definite.
    """
    W = np.empty((D.shape[1],) * 2)
    while True:
        _symmetrized(J - alpha / 2 * D, D, out=W)
        W.flat[:: len(W) + 1] -= 1
        r = B @ form.lyapunov(W) - J
        defect = 2 * _norm_of_product(r, D)
        if alpha and defect > _PROOF_DEFECT:
            defect = min(defect, np.linalg.eigvalsh(r @ r.T)[-1] / alpha)
        if defect <= _PROOF_DEFECT:
            break
        try:
            J = steps.next(J, r, defect / _PROOF_DEFECT)
        except np.linalg.LinAlgError:
            return False
    # The Schur form and the sweep are backward stable, which bounds what they add to the defect.
    rates = form.norm + _norm_of_product(B, D)
    round_off = len(W) ** 0.5 * np.finfo(float).eps * rates * np.linalg.norm(W)
    if not round_off < 1 - _PROOF_DEFECT:
        return False
    if lapack.dpotrf(W.T, overwrite_a=True, clean=False)[1]:
        raise np.linalg.LinAlgError("the closed loop is not stable")
    return True


def _symmetrized(left: Array, right: Array, out: Array | None = None) -> Array:
    """``leftᵀ right + rightᵀ left``"""
    return np.matmul(np.vstack([left, right]).T, np.vstack([right, left]), out=out)


def _norm_of_product(left: Array, right: Array) -> float:
    """The Frobenius norm of ``leftᵀ right``, without forming it."""
    return float(np.sqrt(np.abs(np.vdot(left @ left.T, right @ right.T))))
