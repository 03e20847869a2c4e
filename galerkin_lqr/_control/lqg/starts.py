"""The controllers from which a robust descent starts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from ..._riccati.balancing import Matrices
from ..state_space import StateSpaceController
from .budget import DESIGN_WORK
from .member import DesignMember
from .optimum import optimum_of
from .reduction import Reduction

#: The starts are LQG designs whose control weight and sensor noise are raised by these multiples
#: of the optimum's ``R + Bᵀ S B`` and of its innovation covariance.
_MORE_WEIGHT, _MORE_NOISE = (0, 3, 100, 1e4), (0, 10, 1e3, 1e6)


class Starts:
    """`ratios` gives a controller's cost over the best, on each member."""

    def __init__(
        self, centre: DesignMember, ratios: Callable[[StateSpaceController], list[float]]
    ) -> None:
        self._centre, self._ratios = centre, ratios

    @property
    def work(self) -> float:
        """That of all the `reductions`, in the units of a `Budget`."""
        size = self._centre.stage.optimum.condensed.model.size
        return len(_MORE_WEIGHT) * len(_MORE_NOISE) * DESIGN_WORK * size**3

    @cached_property
    def reductions(self) -> list[Reduction]:
        """The centre's LQG design, and then ever more cautious ones."""
        plain = Reduction(self._centre.stage.optimum)
        found, optimum, model = [plain], plain.optimum, plain.optimum.model
        n, m = model.size, model.B.shape[1]
        for weight, noise in list(product(_MORE_WEIGHT, _MORE_NOISE))[1:]:
            more = replace(model, weight=model.weight.copy(), noise=model.noise.copy())
            more.weight[n : n + m, n : n + m] += weight * np.diag(np.diag(optimum.control_hessian))
            more.noise[n:, n:] += noise * np.diag(np.diag(optimum.innovation_covariance))
            with suppress(np.linalg.LinAlgError):
                found.append(Reduction(optimum_of(more, optimum.wiring)))
        return found

    def of_order(self, order: int) -> list[Matrices]:
        """The cut that is best on the members, and the best of the far more cautious ones."""
        cuts = [cut for reduction in self.reductions for cut in reduction.of_order(order)[:1]]
        ranks = {cut: self._rank(cut.law) for cut in cuts}
        cuts = [cut for cut in cuts if math.isfinite(self._centre.ratio(cut.law))]
        bold, cautious = (
            min(part, key=ranks.__getitem__, default=None)
            for part in (cuts, cuts[len(cuts) // 2 :])
        )
        return [cut.core for cut in dict.fromkeys([bold, cautious]) if cut]

    def with_more_states(self, core: Matrices, law: StateSpaceController, order: int) -> Matrices:
        """The same controller, with new states that follow its output but do not act yet."""
        A, B, C, D = core
        angle = min(self._centre.bandwidth(law) * self._centre.plant.dt, 1.0) or 0.5
        rates = angle / (1 + np.arange(order - len(A)))
        follows = np.outer(
            rates, np.ones(len(D)) / (np.linalg.norm(np.hstack([C, D]), axis=1) + 1e-300)
        )
        A = np.block([[A, np.zeros((len(A), len(rates)))], [follows @ C, np.diag(np.exp(-rates))]])
        return A, np.vstack([B, follows @ D]), np.pad(C, ((0, 0), (0, len(rates)))), D

    def _rank(self, law: StateSpaceController) -> tuple[int, float]:
        ratios = np.array(self._ratios(law))
        return int(np.isinf(ratios).sum()), float(ratios[np.isfinite(ratios)].max(initial=0))
