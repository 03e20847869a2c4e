"""The linear part of the linear scheme, as matrices on a *work vector*.

Only the limited face values are not linear in the state. So they are put beside it, and two
products do the rest: one for the readings, and one for the state's rate.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._system.readings import Readings
from ..._system.system import System
from ..grid import Grid
from ..scheme import feedback_rate, transport_rate
from .stretches import StretchChannels, cell_by_cell, placed


class Matrices:
    """`part` tells where each part of the work vector lies. The state is the first three."""

    def __init__(self, system: System, grid: Grid, stretches: StretchChannels) -> None:
        self._system, self._grid, self._stretches = system, grid, stretches
        slots, ends = len(grid.x) * system.n, len(stretches.exits)
        sizes = {"averages": slots, "lumped": system.k, "ghost_cells": ends, "faces": slots}
        sizes |= {"controls": system.m, "disturbances": system.layout.inputs - system.m}
        sizes |= {"entering": ends, "links": len(system.links)}
        sizes |= {"shown": len(system.targets) + len(system.sensors)}
        stops = np.cumsum(list(sizes.values())).tolist()
        self.part = {
            name: slice(stop - size, stop)
            for (name, size), stop in zip(sizes.items(), stops, strict=True)
        }
        self.part["state"] = slice(0, self.part["ghost_cells"].stop)
        self.part["readings"] = slice(self.part["entering"].start, stops[-1])
        self.size = stops[-1]

        self._E = system.coupling.averages(grid.faces)
        self._speed_in, self._speed_out = self._face_speeds()
        entering = system.entering[stretches.entry_channels]
        readings = [entering, system.links, system.targets, system.sensors]
        self.readings = sparse.vstack([self.of(rows) for rows in readings], format="csr")
        rates = [self._transport() + self._sources(), self.of(system.rates), self._ghost_cells()]
        self.rate = sparse.vstack(rates, format="csr")

    def of(self, readings: Readings) -> Any:
        return self._joined(
            averages=self._stretches.on_averages(readings),
            lumped=readings.lumped,
            faces=self._stretches.on_faces(readings),
            controls=readings.inputs[:, : self._system.m],
            disturbances=readings.inputs[:, self._system.m :],
        )

    def cfl_rate(self, feedback: Any) -> float:
        """For the transport, and for readings and `feedback` that act back on themselves."""
        speeds = np.maximum(self._speed_in, self._speed_out)
        transport = transport_rate(speeds, self._grid.widths, self._E)

        # The lumped states count as readings here. To first order, a face has its cell's average.
        part, identity = self.part, sparse.eye_array(self.size, format="csr")
        state = part["state"]
        faces_as_averages = identity[:, part["faces"]] @ identity[part["averages"], state]
        spread = identity[:, state] + faces_as_averages
        read = sparse.vstack([self.readings, identity[part["lumped"]]], format="csr") @ spread
        pushes = sparse.hstack([self.rate[:, part["readings"]], self.rate[:, part["lumped"]]])
        own = (read @ pushes).toarray()
        in_loop = own.any(axis=0) & own.any(axis=1)

        by_readings = self.rate[:, part["readings"]] @ self.readings[:, part["controls"]]
        controlled = feedback[:, state] @ (self.rate[:, part["controls"]] + by_readings)
        return (
            transport
            + feedback_rate(own[in_loop][:, in_loop])
            + feedback_rate(controlled.toarray())
        )

    def _face_speeds(self) -> tuple[Array, Array]:
        """|V| where each wave enters and leaves each cell."""
        system, grid = self._system, self._grid
        if system.conservative:
            left = np.abs(system.speed(grid.faces[:-1], "right"))
            right = np.abs(system.speed(grid.faces[1:], "left"))
        else:
            left = right = np.abs(system.speed(grid.x))
        backward = system.layout.backward
        return np.where(backward, right, left), np.where(backward, left, right)

    def _transport(self) -> Any:
        """Each cell gains from the face upstream, or the entering value, and loses by its own."""
        gain = (self._speed_in / self._grid.widths[:, None]).ravel()
        loss = (self._speed_out / self._grid.widths[:, None]).ravel()
        slots, entries = np.arange(len(gain)), self._stretches.entries
        own = self.part["faces"].start + slots
        strides = np.tile(self._system.layout.signs.astype(int), len(self._grid.x)) * self._system.n
        upstream = own - strides
        upstream[entries] = self.part["entering"].start + np.arange(len(entries))
        shape = len(slots), self.size
        return placed(gain, slots, upstream, shape) - placed(loss, slots, own, shape)

    def _sources(self) -> Any:
        system, faces = self._system, self._grid.faces
        slots = len(self._grid.x) * system.n
        G = system.G.averages(faces).reshape(slots, system.layout.inputs)
        return self._joined(
            averages=cell_by_cell(self._E),
            controls=G[:, : system.m],
            disturbances=G[:, system.m :],
            links=system.F.averages(faces).reshape(slots, len(system.links)),
        )

    def _ghost_cells(self) -> Any:
        """A ghost cell is a cell like the last one, fed by its face and emptied to first order."""
        exits, wave = self._stretches.exits, self._stretches.wave
        cell, rows = exits // self._system.n, np.arange(len(exits))
        ghost_cells, shape = self.part["ghost_cells"].start + rows, (len(exits), self.size)
        renewal = self._speed_out[cell, wave] / self._grid.widths[cell]
        # It shares the last cell's sources, but grows or decays by its own value.
        growth = self._system.E.averages(self._grid.faces)[cell, wave, wave]
        return (
            self._sources()[exits]
            - placed(self._E[cell, wave, wave], rows, exits, shape)
            + placed(growth - renewal, rows, ghost_cells, shape)
            + placed(renewal, rows, self.part["faces"].start + exits, shape)
        )

    def _joined(self, **blocks: Any) -> Any:
        """The sparse matrix with each block in the columns of the part that it is named after."""
        entries = [(sparse.coo_array(block), self.part[name]) for name, block in blocks.items()]
        return placed(
            np.concatenate([block.data for block, _ in entries]),
            np.concatenate([block.row for block, _ in entries]),
            np.concatenate([block.col + part.start for block, part in entries]),
            (entries[0][0].shape[0], self.size),
        )
