"""The result of `lqg`, or a user's own controller."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base import checks
from .._base.files import PathLike
from .._base.text import labelled
from .._system.system import System
from . import conversion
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

    Examples
    --------
    >>> import control
    >>> pi = gl.Controller(control.tf([2, 0.5], [1, 0]), dt=0.1)
    >>> pi.order, pi.dt, pi.cost
    (1, 0.1, None)
    """

    def __init__(self, system: Any, dt: float) -> None:
        self._law = conversion.law_of(system, checks.positive("dt", dt))
        self._record: DesignRecord | None = None

    @property
    def system(self) -> Any:
        """A discrete python-control `StateSpace` with named signals. The controls are -output.

        Its inputs are the samples in the order of the sensors, then the set points.
        """
        return conversion.state_space(self._law)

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

    def export(self, path: PathLike) -> list[Path]:
        """Write the matrices, the signals' names and the period, for another program to run.

        Parameters
        ----------
        path : file name
            It ends in .mat or .json.

        Returns
        -------
        list of Path
            The file written.

        Examples
        --------
        >>> [path.name for path in gl.lqg(gl.models.exchanger(), dt=0.1).export("plc.json")]
        ['plc.json']
        """
        from .._files.controllers import export

        return export(self._law, path)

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
        entries |= {} if self._record is None else _summary(self._record)
        return labelled(f"Controller of order {self.order}", entries)


def _summary(record: DesignRecord) -> dict[str, str]:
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


def controller_of(law: StateSpaceController, record: DesignRecord | None = None) -> Controller:
    controller = Controller.__new__(Controller)
    controller._law, controller._record = law, record
    return controller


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
    """A user's own controller with no inputs for set points acts on the error of every sensor."""
    law = controller._law
    if controller.cost is None and not law.held:
        law = law.acting_on_errors()
    return law.wired_to(sensors, controls, name)
