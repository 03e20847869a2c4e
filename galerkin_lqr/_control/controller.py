"""The result of `lqg`, or a user's own controller."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.files import PathLike
from .._base.text import labelled
from .._plant.plant import OperatingPoint, steady_state_of
from .._problem.origin import SteadySignals
from .._problem.problem import Problem, steady_signals_of, system_of
from .._system.system import System
from . import conversion
from .sampled.discrete import DiscreteModel
from .sampled.margins import Robustness, degrees_text, range_text
from .state_space import StateSpaceController

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class DesignRecord:
    """What `lqg` found, and the plant that it designed for, without disturbances and sensors."""

    cost: float
    best_cost: float
    error: float  # the estimated relative error of both
    system: System
    #: The least margins over the members, on their models, and the speeds that were tried.
    robustness: Robustness | None = None
    speeds_tried: tuple[float, float] = (1.0, 1.0)
    #: The members that it is for, and the margins that were asked for, in words.
    scope: str = ""
    asked: str = ""
    #: The weight on the controls' rates, which is part of the cost; None if there is none.
    R_rate: Array | None = None
    #: For each member, a small model on which any controller has its true cost.
    models: tuple[DiscreteModel, ...] = ()


class Controller:
    """A sampled controller: it reads the sensors once a period, and holds the controls in between.

    `lqg` designs one. This wraps your own, so that `assess` and `simulate` take it.

    Parameters
    ----------
    system : control.StateSpace or control.TransferFunction
        From the samples to **minus** the controls, as in negative feedback. A continuous one is
        discretized by Tustin's rule. Signals that are named after a plant's sensors and controls
        are wired by name, and others in order. A set point is subtracted from its sample, unless
        the last inputs are named like ``"level set point"``.
    dt : float
        The period.
    at : OperatingPoint, optional
        Gives `steady_controls` and `steady_samples`, which the exports need. A linearized problem
        will do too.

    Examples
    --------
    >>> import control
    >>> pi = gl.Controller(control.tf([2, 0.5], [1, 0]), dt=0.1)
    >>> pi.order, pi.dt, pi.cost
    (1, 0.1, None)
    """

    def __init__(self, system: Any, dt: float, at: OperatingPoint | Problem | None = None) -> None:
        self._law = conversion.law_of(system, checks.positive("dt", dt))
        self._steady = _steady_at(at, self._law)
        self._record: DesignRecord | None = None

    @property
    def system(self) -> Any:
        """A discrete python-control `StateSpace` with named signals. The controls are -output.

        Its inputs are the samples in the order of the sensors, then the set points.
        """
        return conversion.state_space(self._law, negated=True)

    def to_statespace(self) -> Any:
        """`system` with the output u, named as the controls are, for ``control.interconnect``.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> gl.lqg(gl.models.gas_pipeline(), dt=60).to_statespace().output_labels
        ['supply']
        """
        return conversion.state_space(self._law, negated=False)

    @property
    def steady_controls(self) -> Array:
        """The controls at the operating point that it was designed for; zeros if there is none."""
        return self._steady.controls.copy()

    @property
    def steady_samples(self) -> Array:
        """The samples there, in the order of its sensors."""
        return self._steady.samples.copy()

    @property
    def order(self) -> int:
        """The number of states, integrators included."""
        return self._law.order

    @property
    def dt(self) -> float:
        """The period."""
        return self._law.dt

    @property
    def cost(self) -> float | None:
        """The mean running cost on the PDE, or on a family's worst member; None for your own."""
        return None if self._record is None else self._record.cost

    @property
    def best_cost(self) -> float | None:
        """The least mean running cost that these sensors and this period allow, or None."""
        return None if self._record is None else self._record.best_cost

    def save(self, path: PathLike) -> None:
        """Write one .npz file for `load`. It holds numbers and text, and no pickles.

        Parameters
        ----------
        path : file name

        Examples
        --------
        >>> gl.lqg(gl.models.exchanger(), dt=0.1).save("controller.npz")
        >>> gl.load("controller.npz")
        <Controller of order 1, dt=0.1>
        """
        from .._files.controllers import save

        save(self, path)

    def export(
        self,
        path: PathLike,
        *,
        limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        rate_limits: ArrayLike | None = None,
        precision: str = "double",
    ) -> list[Path]:
        """Write code that runs on the plant as it is, or the matrices for another program.

        Parameters
        ----------
        path : file name
            NAME.c gives NAME.h, NAME.c and NAME_test.c in C99. NAME.st gives a function block in
            IEC 61131-3 Structured Text. NAME.json and NAME.mat hold the matrices.
        limits : (low, high)
            Absolute bounds on the controls; each is a number, m numbers or None.
        rate_limits : number or m numbers
            The largest change of each control in a unit of time.
        precision : "double" or "single"
            That of the code. Single precision is refused if rounding would harm the loop.

        Returns
        -------
        list of Path
            The files written.

        Examples
        --------
        >>> controller = gl.lqg(gl.models.gas_pipeline(), dt=60)
        >>> [path.name for path in controller.export("plc.c", limits=(45e5, 55e5))]
        ['plc.h', 'plc.c', 'plc_test.c']
        """
        from .._files.controllers import export

        return export(self, path, limits, rate_limits, precision)

    def plot(self, *, axes: Any = None) -> "Figure":
        """Draw the gain and the phase from each sample to minus each control.

        Parameters
        ----------
        axes : Matplotlib axes, optional
            Two rows, with a column for each sensor.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> len(gl.lqg(gl.models.exchanger(), dt=0.1).plot().axes)
        2
        """
        from .._plots.controller import bode

        return bode(self._law, axes)

    def __repr__(self) -> str:
        return f"<Controller of order {self.order}, dt={self.dt:g}>"

    def __str__(self) -> str:
        law = self._law
        entries = {
            "samples": f"{', '.join(law.sensors)}, every {law.dt:g}",
            "set points": ", ".join(law.held),
            "controls": ", ".join(law.controls),
        }
        entries |= {} if self._record is None else summary_of(self._record)
        return labelled(f"Controller of order {self.order}", entries)


def summary_of(record: DesignRecord) -> dict[str, str]:
    ours, best = record.cost, record.best_cost
    excess = f"{ours / best - 1:.2%} over the best possible" if best else ""
    cost = ", ".join(filter(None, [f"{ours:.5g}" + " at worst" * bool(record.scope), excess]))
    entries = {
        "designed for": record.scope,
        "mean cost": f"{cost} (estimated relative error {record.error:.0e})",
    }
    if (margins := record.robustness) is not None:
        is_open = [a == b for a, b in zip(margins.speed, record.speeds_tried, strict=True)]
        entries |= {
            "gain margin": range_text(margins.gain),
            "phase margin": degrees_text(margins.phase),
            "speed margin": range_text(margins.speed, is_open),
            "by itself": ""
            if margins.is_stable_alone
            else "UNSTABLE, although the plant is stable",
        }
    if record.asked and best:
        causes = "the margins and the range together" if record.scope else record.asked
        entries["price"] = f"{ours / best - 1:.2%} of the cost at most, for {causes}"
    return entries


def _steady_at(point: Any, law: StateSpaceController) -> SteadySignals:
    if point is None:
        return SteadySignals(np.zeros(len(law.controls)), np.zeros(len(law.sensors)))
    if isinstance(point, Problem):
        system, steady = system_of(point, signals=True), steady_signals_of(point)
        sensors, controls = system.signals.sensor_names, tuple(c.name for c in system.controls)
    else:
        checks.instance(
            "at", point, OperatingPoint, "plant.operating_point(), or its linearization"
        )
        sensors, steady = (
            tuple(point.sensors),
            SteadySignals(point.controls, np.array([*point.sensors.values()])),
        )
        controls = tuple(steady_state_of(point).equations.parts.names.by_kind["control"])
    read, driven = law.places_among(sensors, controls, "system")
    return SteadySignals(steady.controls[driven], steady.samples[read])


def controller_of(
    law: StateSpaceController,
    record: DesignRecord | None = None,
    steady: SteadySignals | None = None,
) -> Controller:
    controller = Controller.__new__(Controller)
    controller._law, controller._record = law, record
    controller._steady = steady or _steady_at(None, law)
    return controller


def steady_of(controller: Controller) -> SteadySignals:
    return controller._steady


def law_of(controller: Controller) -> StateSpaceController:
    return controller._law


def design_record_of(controller: Controller) -> DesignRecord | None:
    return controller._record


def wired(controller: Controller, system: System, name: str = "controller") -> StateSpaceController:
    """The controller's law on the sensors and controls of `system`; `name` is for errors."""
    controls = tuple(port.name for port in system.controls)
    return wired_by_name(controller, system.signals.sensor_names, controls, name)


def wired_by_name(
    controller: Controller, sensors: tuple[str, ...], controls: tuple[str, ...], name: str
) -> StateSpaceController:
    return running_law(controller).wired_to(sensors, controls, name)


def running_law(controller: Controller) -> StateSpaceController:
    """A user's own controller with no inputs for set points acts on the error of every sensor."""
    law = controller._law
    return law.acting_on_errors() if controller.cost is None and not law.held else law
