"""The same plant, laid out another way."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._functions.piecewise import side_by_side
from .._functions.space import with_places
from .readings import Readings
from .system import Signals, System

_READINGS = ("links", "entering", "rates", "targets", "sensors")


def split(system: System, places: Iterable[float]) -> System:
    """With an edge at each of `places` too. Every wave is continuous across a new edge."""
    old = system.layout
    new = replace(old, edges=with_places(old.edges, places))
    if new.segments == old.segments:
        return system
    # The new channels that share their entry, and their exit, with each old one.
    position, wave = np.searchsorted(new.edges, old.edges), np.arange(old.channels) % old.n
    starts = (position[old.entry_edges] - old.backward[wave]) * old.n + wave
    stops = (position[old.exit_edges] - ~old.backward[wave]) * old.n + wave

    def moved(readings: Readings) -> Readings:
        entering, leaving = np.zeros((2, len(readings), new.channels))
        entering[:, starts], leaving[:, stops] = readings.entering, readings.leaving
        return replace(readings, entering=entering, leaving=leaving)

    readings: dict[str, Any] = {name: moved(getattr(system, name)) for name in _READINGS}
    # One row of zeros is appended, for the channels that start at a new edge to take.
    source = np.full(new.channels, old.channels)
    source[starts] = np.arange(old.channels)
    entering = Readings.stack(new, [readings["entering"], Readings.of(new, 1)])[source]
    fresh = np.flatnonzero((source == old.channels) & new.moving)
    entering.leaving[fresh, new.upstream[fresh]] = 1
    functions: dict[str, Any] = {
        name: getattr(system, name).cut(new.edges) for name in ("speed", "coupling", "G", "F", "Q")
    }
    return replace(system, layout=new, **functions, **{**readings, "entering": entering})


def with_speeds(system: System, factor: float) -> System:
    """With every wave's speed multiplied by `factor`, and all else in the equations as it is."""
    ports = (*system.layout.controls, *system.layout.disturbances)
    # Across a Point, the state steps by its push over the speed.
    inputs = np.array([1 / factor if port.kind == "point" else 1 for port in ports])
    readings: dict[str, Any] = {
        name: replace(own := getattr(system, name), inputs=own.inputs * inputs)
        for name in _READINGS
    }
    return replace(system, speed=system.speed.scaled(factor), G=system.G.scaled(inputs), **readings)


def with_combined_sensors(
    system: System, weights: Array, names: tuple[str, ...], noise: Array
) -> System:
    """With the sensors ``weights @ sensors`` in place of its own. Each sums those of one delay."""
    delays = system.signals.delays[np.abs(weights).argmax(axis=1)]
    assert not weights[delays[:, None] != system.signals.delays].any()
    signals = replace(system.signals, sensor_names=names, noise=noise, delays=delays)
    return replace(system, sensors=system.sensors.combined(weights), signals=signals)


def disturbances_as_states(system: System) -> System:
    """With the states of `Signals.shaping_filter` as lumped states, after the others."""
    old, m, own = system.layout, system.m, system.signals
    dynamics, count = own.shaping_filter()[0], len(old.disturbances)
    names = [port.name for port in old.disturbances]
    names += [f"{names[j]} in quadrature" for j in np.flatnonzero(own.frequencies)]
    new = replace(old, lumped=(*old.lumped, *names), disturbances=())

    def moved(readings: Readings) -> Readings:
        unread = np.zeros((len(readings), len(dynamics) - count))
        lumped = np.hstack([readings.lumped, readings.inputs[:, m:], unread])
        return replace(readings, lumped=lumped, inputs=readings.inputs[:, :m])

    def of_filter(matrix: Array) -> Readings:
        return Readings.of(new, len(matrix), lumped=np.pad(matrix, ((0, 0), (old.k, 0))))

    readings: dict[str, Any] = {name: moved(getattr(system, name)) for name in _READINGS}
    values = of_filter(np.eye(count, len(dynamics)))
    readings["rates"] = Readings.stack(new, [readings["rates"], of_filter(dynamics)])
    readings["links"] = Readings.stack(new, [readings["links"], values])
    functions: dict[str, Any] = {
        "G": system.G[:, :m],
        "F": side_by_side(system.F, system.G[:, m:]),
    }
    signals = Signals(sensor_names=own.sensor_names, noise=own.noise, delays=own.delays)
    return replace(system, layout=new, signals=signals, **functions, **readings)
