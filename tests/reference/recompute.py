"""Give the values of stored.py again, without the package.

    python tests/reference/recompute.py [names]

A name is a function, such as lqg, a plant, such as tank, or both, such as lqg:tank. With none, all
are done, in a few minutes. Each value is printed beside the stored one, with their relative
difference, its own error (the change from half the resolution), and the tolerance of the tests that
hold it. The exit status is 1 if a difference or an error exceeds that tolerance, or a stored
ceiling is above the one found here.
"""

import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import linalg

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from reference import plants, stored
from reference.discretization import Model, Regulator
from reference.sampled import SampledLoop
from reference.shift_registers import ShiftRegisters

PLANTS = {
    "single_patch": plants.single_patch,
    "traffic": plants.traffic,
    "traffic_advective": partial(plants.traffic, conservative=False),
    "reactor": plants.reactor,
    "tubular": partial(plants.reactor, v2=0.1),
    "patch_and_point": plants.patch_and_point,
    "nonlocal": plants.nonlocal_weight,
    "recycle": plants.recycle,
    "unstable_pair": plants.unstable_pair,
    "tank": plants.tank,
    "canal": plants.canal,
    "corning": partial(plants.canal, pools=8),
    "gas": plants.gas_pipeline,
    "drill": plants.drill,
    "solar": plants.solar_collector,
    "exchanger": plants.exchanger,
    "chemostat": plants.chemostat,
}
#: An eigenvalue is the PDE's if it moves by less than this when the degree doubles.
SETTLED = 1e-5


class Row(NamedTuple):
    label: str
    stored: object
    coarse: object
    fine: object
    tolerance: float
    is_ceiling: bool = False  # The tests hold the package under it, so a lower one is stricter.

    @property
    def difference(self):
        return _distance(self.stored, self.fine)

    @property
    def error(self):
        return _distance(self.coarse, self.fine)

    @property
    def confirmed(self):
        if self.is_ceiling:
            return self.stored <= self.fine
        return self.difference <= self.tolerance and self.error <= self.tolerance


def _distance(value, fine):
    """Relative, in the 2-norm; or absolute, from a value of zero."""
    value, fine = np.ravel(value), np.ravel(fine)
    if np.array_equal(value, fine):
        return 0.0
    return np.linalg.norm(fine - value) / (np.linalg.norm(value) or 1)


def _degrees(plant, unknowns, most=128):
    """A coarse degree, and the double of it that gives about this many unknowns."""
    fine = min(most, unknowns // Model(plant, 1, feedback=True).field * 2)
    return fine // 2, fine


def _cost_and_control(regulator, size):
    size, length = np.ones(regulator.model.elements[0].n) * size, regulator.model.plant.edges[-1]
    return regulator.cost_and_control(lambda x: size * (1 + np.sin(np.pi * x / length)))


def _poles(coarse, fine, key):
    """Pairs of a coarse and a fine eigenvalue that agree, in the order of `key`."""
    zero = 1e-12 * abs(fine).max()
    coarse, fine = (np.where(abs(s) < zero, 0, s) for s in (coarse, fine))
    pairs = [(coarse[abs(coarse - s).argmin()], s) for s in sorted(fine[fine.imag >= 0], key=key)]
    return [(first, second) for first, second in pairs if _distance(first, second) < SETTLED]


def linear_case(name, unknowns=800):
    plant, held = PLANTS[name](), stored.CASES[name]
    levels = [Regulator(plant, degree) for degree in _degrees(plant, unknowns)]
    costs = [_cost_and_control(level, 1)[0] for level in levels]
    yield Row("cost", held["cost"], *costs, 1e-7 if name == "single_patch" else 1e-6)
    if held["pole"]:
        poles = _poles(*(level.eigenvalues for level in levels), key=lambda s: -s.real)
        yield Row("pole", complex(*held["pole"]), *poles[0], 1e-5)
    if held["taps"]:
        taps = (level.model.taps.sum(axis=0) for level in levels)
        pairs = [np.column_stack([plant.edges[1:], tap])[tap != 0] for tap in taps]
        yield Row("taps", held["taps"], *pairs, 1e-9)
    if held["gain"]:
        x = (np.arange(40) + 0.5) / 40 * plant.edges[-1]
        yield Row("gain", held["gain"], *(level.gain(x) for level in levels), 1e-4)


def optimum(name, unknowns=600):
    plant, (size, cost, control, pole) = PLANTS[name](), stored.OPTIMA[name]
    levels = [Regulator(plant, degree) for degree in _degrees(plant, unknowns)]
    costs, controls = zip(*(_cost_and_control(level, size) for level in levels), strict=True)
    yield Row("cost", cost, *costs, 2e-6)
    yield Row("control", control, *(u[0] for u in controls), 2e-3)
    yield Row("pole", pole, *_poles(*(level.eigenvalues for level in levels), key=abs)[0], 1e-4)


def steady(name):
    """The backwater curve is integrated to 1e-13, and the other two are exact."""
    value = {
        "canal": plants.backwater(0)(0)[0],
        "gas": plants.gas_pressure(1e5),
        "solar": plants.oil_temperature(148),
    }[name]
    yield Row("value", stored.STEADY[name], value, value, 1e-6)


def open_loop(name):
    poles = _poles(*(Model(PLANTS[name](), degree).eigenvalues() for degree in (16, 32)), key=abs)
    for held, pair in zip(stored.OPEN_LOOP_POLES[name], poles[:2], strict=True):
        yield Row("pole", held, *pair, 1e-5)


def lqg(name):
    plant, (dt, best, uncontrolled, states) = PLANTS[name](), stored.LQG[name]
    levels = []
    for degree in _degrees(plant, unknowns=330, most=64):
        loop = SampledLoop(plant, dt, degree)
        controller = loop.optimal_controller()
        least = loop.mean_cost(controller)
        good = (law for law in _truncations(*controller) if loop.mean_cost(law) <= 1.01 * least)
        levels.append((least, loop.mean_cost(), len(next(good)[0])))
    bests, costs, orders = zip(*levels, strict=True)
    yield Row("best cost", best, *bests, 1e-3)
    yield Row("no control", uncontrolled, *costs, 1e-3)
    yield Row("states", states, *orders, 0, is_ceiling=True)


def _truncations(A, B, C, D):
    """The balanced truncations of a controller, by rising order. Its unstable modes stay."""
    T, Z, k = linalg.schur(A, sort="ouc")
    if k:
        Z[:, k:] += Z[:, :k] @ linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    left, stable = np.linalg.inv(Z), T[k:, k:]
    roots = []
    for step, drive in ((stable, left[k:] @ B), (stable.T, (C @ Z[:, k:]).T)):
        values, vectors = linalg.eigh(linalg.solve_discrete_lyapunov(step, drive @ drive.T))
        roots.append(vectors * np.sqrt(values.clip(0)))
    U, hankel, Vt = linalg.svd(roots[1].T @ roots[0])
    for r in range(len(stable) + 1):
        scale = hankel[:r] ** -0.5
        W = np.vstack([left[:k], (roots[1] @ U[:, :r] * scale).T @ left[k:]])
        V = np.hstack([Z[:, :k], Z[:, k:] @ roots[0] @ Vt[:r].T * scale])
        yield W @ A @ V, W @ B, C @ V, D


def wedge(name):
    """By shift registers, since a polynomial would ring at this gain's step."""
    pair = {"speed": [1, 0.4], "coupling": [[0, 0.8], [-0.5, 0.2]], "Q": [[1, 0.5], [0.5, 1]]}
    gains = []
    for steps in (24, 48, 96, 192):
        inlet = SimpleNamespace(direction=[1, 0])
        chain = ShiftRegisters(1 / steps, **pair, R=0.1, actuators=[inlet])
        A, B, W, y, u = chain.A, chain.B, chain.W, slice(chain.size), slice(chain.size, None)
        P = linalg.solve_discrete_are(A, B, W[y, y], W[u, u], s=W[y, u], balanced=False)
        K = np.linalg.solve(W[u, u] + B.T @ P @ B, B.T @ P @ A + W[u, y])[0, chain.first[1] :]
        # At these speeds the registers' gain ripples with a period of three cells. One mean over
        # that period takes out the ripple, and two more take out its slope and its curvature.
        for _ in range(3):
            K = np.convolve(K, np.ones(3) / 3, "same")
        centres = (np.arange(len(K)) + 0.5) / len(K)
        gains.append(np.interp(list(stored.WEDGE_GAIN), centres, K * len(K)))
    # Richardson's extrapolation takes out the first and second powers of the step.
    levels = [np.dot([1, -6, 8], gains[first : first + 3]) / 3 for first in (0, 1)]
    for (x, held), *values in zip(stored.WEDGE_GAIN.items(), *levels, strict=True):
        yield Row(f"gain at {x}", held, *values, 1e-4 / abs(held))


TABLES = {
    linear_case: stored.CASES,
    optimum: stored.OPTIMA,
    steady: stored.STEADY,
    open_loop: stored.OPEN_LOOP_POLES,
    lqg: stored.LQG,
    wedge: ["pair"],
}


def _text(value):
    return f"{np.real_if_close(value):.9g}" if np.ndim(value) == 0 else f"{np.size(value)} numbers"


def main(names):
    jobs = {f"{f.__name__}:{name}": partial(f, name) for f in TABLES for name in TABLES[f]}
    aliases = {job: {job, *job.split(":")} for job in jobs}
    if unknown := set(names).difference(*aliases.values()):
        sys.exit(f"Nothing is named {', '.join(sorted(unknown))}. Choose from {', '.join(jobs)}.")
    print(f"{'':35}{'stored':>32}{'recomputed':>32} difference    error tolerance")
    confirmed = True
    for job in (job for job in jobs if not names or aliases[job] & set(names)):
        for row in jobs[job]():
            confirmed &= row.confirmed
            print(
                f"{job + ' ' + row.label:35}{_text(row.stored):>32}{_text(row.fine):>32}"
                f"{row.difference:11.1e}{row.error:9.1e}{row.tolerance:10.0e}"
                + "  (a ceiling)" * row.is_ceiling
                + "  NOT CONFIRMED" * (not row.confirmed),
                flush=True,
            )
    return int(not confirmed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
