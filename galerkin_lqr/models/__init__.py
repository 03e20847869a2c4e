"""Ready problems and plants. Every constant is a keyword argument; docs/models.md derives them."""

from ._canal import canal, canal_plant
from ._congestion import congested_freeway, congested_freeway_plant
from ._freeway import congested_traffic, traffic, traffic_plant
from ._heating import heating_pipe, heating_pipe_plant
from ._hydropower import hydropower, hydropower_plant
from ._lumped import chemostat, drill, exchanger, tank
from ._pipeline import gas_pipeline, gas_pipeline_plant
from ._reactor import reactor, reactor_plant
from ._simple import heat_exchanger, recycle, single_patch, unstable_pair
from ._solar import solar_collector, solar_collector_plant

__all__ = [
    "canal",
    "canal_plant",
    "chemostat",
    "congested_freeway",
    "congested_freeway_plant",
    "congested_traffic",
    "drill",
    "exchanger",
    "gas_pipeline",
    "gas_pipeline_plant",
    "heat_exchanger",
    "heating_pipe",
    "heating_pipe_plant",
    "hydropower",
    "hydropower_plant",
    "reactor",
    "reactor_plant",
    "recycle",
    "single_patch",
    "solar_collector",
    "solar_collector_plant",
    "tank",
    "traffic",
    "traffic_plant",
    "unstable_pair",
]
