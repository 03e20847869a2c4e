"""Ready problems and plants. Every constant is a keyword argument; docs/models.md derives them."""

from ._freeway import congested_traffic, traffic, traffic_plant
from ._lumped import chemostat, drill, exchanger, tank
from ._reactor import reactor, reactor_plant
from ._simple import heat_exchanger, recycle, single_patch, unstable_pair

__all__ = [
    "chemostat",
    "congested_traffic",
    "drill",
    "exchanger",
    "heat_exchanger",
    "reactor",
    "reactor_plant",
    "recycle",
    "single_patch",
    "tank",
    "traffic",
    "traffic_plant",
    "unstable_pair",
]
