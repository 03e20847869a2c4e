"""The small-gain test for the dynamics that a model leaves out: spillover.

Beyond its band a model is wrong by about the size of the plant's own response. Holding and
averaging weaken a frequency ω by ``sinc²(ω dt / 2)`` and fold it down. The loop on the PDE is
stable if that folded error has a small gain against the model's closed loop, or, at frequencies
that are all beyond the band, if plant and controller have a small gain together. That test
is quick but cautious, and where it fails the Nyquist criterion is applied to the PDE itself.
"""

import math

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import SolveError
from ..._base.log import LOG
from ..._base.threads import blas_threads
from ..._laplace.stability.aliases import AliasedPlant
from ..._laplace.stability.sampled import SampledPdeLoop
from ..._riccati.response import SchurResponse
from ..._system.system import System
from ..state_space import StateSpaceController
from .evaluation import LoopEvaluation
from .loop import ClosedLoop
from .model import GalerkinModel, SampledPlant

_POINTS = 96  # frequencies of a sweep, besides those of the least damped poles
_POLES = 64
_CHEAP = 200  # unknowns, beyond which one more model takes about as long as the PDE itself
_FAR = 100.0  # how many times the band the plant's response is followed up to
#: The gains that count as small. The first allows for an error of twice the response's peak.
_SMALL_ERROR, _SMALL_LOOP = 0.5, 0.98


def pde_loop(system: System, law: StateSpaceController) -> SampledPdeLoop:
    return SampledPdeLoop(AliasedPlant(system, law.dt), law.on_samples())


def stable_up_to(plant: SampledPlant, verdict: LoopEvaluation) -> float:
    """For a loop that is stable on the models: the frequency up to which it is so on the PDE.

    That is inf if it is stable, and 0 if it is not. Between the two, the work allowed ran out.
    """
    loop, finest = verdict.loops[1], plant[verdict.number]
    if _passes_on_models(plant, verdict):
        LOG.info("Stability of order %d on the PDE by the small-gain test: stable", loop.law.order)
        return math.inf
    plant.report(f"Checking order {loop.law.order} on the PDE")
    try:
        with blas_threads(0):
            exact = SampledPdeLoop(plant.on_the_pde, loop.law.on_samples()).verdict
    except SolveError:
        return finest.band
    return max(exact.checked_to, finest.band) if exact.stable else 0.0


def _passes_on_models(plant: SampledPlant, verdict: LoopEvaluation) -> bool:
    """The small-gain test, on the verdict's last two levels and then on further cheap ones."""
    # A model cannot bound the response of a lumped state that rings on waves it does not pass.
    ringing = np.abs(np.linalg.eigvals(plant.system.rates.lumped).imag).max(initial=0)
    (before, after), number = verdict.loops, verdict.number
    while before.stable and after.stable:
        coarser, finer = plant[number - 1], plant[number]
        if ringing < coarser.band and _is_safe_beyond(coarser, before, finer.band):
            return True
        number += 1
        if number == len(plant) or finer.dofs > _CHEAP:
            break
        before, after = after, ClosedLoop(plant[number].model, after.law)
    return False


def _is_safe_beyond(level: GalerkinModel, loop: ClosedLoop, band: float) -> bool:
    """For a stable `loop` on `level`, which is known to stay stable on a model with this `band`."""
    law, dt = loop.law, loop.law.dt
    A, B, C, D = law.on_samples()
    if not (C.any() or D.any()):
        return True
    peak = _peak_response(level)
    n, p = loop.model.size, B.shape[1]
    on_samples = np.eye(len(loop.A))[:, n : n + p]
    closed = SchurResponse(loop.A, loop.A @ on_samples, loop.controls, -D)
    least_damped = closed.poles[np.argsort(-np.abs(closed.poles))[:_POLES]]
    angles = np.concatenate([
        np.linspace(0, np.pi, _POINTS),
        np.geomspace(min(band * dt, 1), np.pi, _POINTS),
        np.abs(np.angle(least_damped)),
    ])  # fmt: skip
    angles = angles[angles > 0]
    points = np.exp(1j * angles)
    folded = level.plant.sampling.share_beyond(angles / dt, band)
    safe = _radius(closed(points), peak) * folded < _SMALL_ERROR
    beyond = ~safe & (angles >= band * dt)
    with np.errstate(divide="ignore", invalid="ignore"):  # The controller may have a pole there.
        safe[beyond] = _radius(SchurResponse(A, B, C, D)(points[beyond]), peak) < _SMALL_LOOP
    return bool(safe.all())


def _peak_response(level: GalerkinModel) -> Array:
    """The largest response of each sensor to each control, from the band's top octave upwards."""
    response = SchurResponse(level.A, level.B, level.C, level.D)
    high = response.poles[response.poles.imag > level.band / 2]
    resonances = high[np.argsort(-high.real)[:_POLES]].imag
    octave = np.linspace(level.band / 2, level.band, _POINTS)
    far = np.geomspace(level.band, _FAR * level.band, _POINTS // 4)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(response(1j * np.concatenate([octave, far, resonances]))).max(axis=0)


def _radius(responses: Array, peak: Array) -> Array:
    """A bound on the loop's gain for any phases, which no choice of units changes."""
    gains = np.abs(responses) @ peak
    finite = np.isfinite(gains).all(axis=(1, 2))
    radii = np.full(len(gains), np.inf)
    radii[finite] = np.abs(np.linalg.eigvals(gains[finite])).max(axis=1)
    return radii
