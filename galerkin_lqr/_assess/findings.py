"""What an assessment has found, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass

from .._base.arrays import Array
from .._laplace.stability.loop import Stability
from .._laplace.stability.margins import Margins


@dataclass(frozen=True, eq=False)
class Performance:
    """What only a sampled controller has."""

    order: int
    dt: float
    is_lqg: bool
    cost: float
    #: The part of the cost that integral action adds.
    integral_cost: float
    rms: dict[str, float]
    #: Gives the cost with no control and the best possible, or None where there is none. That
    #: takes a design, so it waits until the report is printed.
    reference_costs: Callable[[], tuple[float | None, float | None]]


@dataclass(frozen=True, eq=False)
class Findings:
    verdict: Stability
    poles: Array
    margins: Margins
    performance: Performance | None = None
