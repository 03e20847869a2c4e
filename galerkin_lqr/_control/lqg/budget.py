"""The work that a search may still do, in the units of `LoopSet.work`. No clock is read."""

import math
from dataclasses import dataclass

#: For the cube of a model's size: its coprime factors, and an LQG design with its balancings.
FACTORS_WORK, DESIGN_WORK = 6e-9, 5.5e-8
#: Of `Measured.work`, which counts a new model for each speed. Most speeds recur.
_CHECK_SHARE = 0.5


@dataclass
class Budget:
    left: float = math.inf
    #: The most that one check of the margins has taken.
    dearest_check: float = 0.0

    def charge_check(self, work: float) -> None:
        self.left -= _CHECK_SHARE * work
        self.dearest_check = max(self.dearest_check, _CHECK_SHARE * work)

    @property
    def for_descent(self) -> float:
        """What is left, once the check of the descent's result is paid for."""
        return self.left - self.dearest_check

    def affords_a_start(self, work: float = 0.0) -> bool:
        """One that takes this `work` to find, and a check before, in and after its descent."""
        return self.left > work + 3 * self.dearest_check
