"""Optimal control of 1-D first-order hyperbolic PDE systems, from the plant to a controller.

>>> import galerkin_lqr as gl
>>> problem = gl.Problem(speed=1.0, actuators=[gl.Patch(0, 1)], R=0.1)
>>> gl.solve(problem).gain(0.25).round(4)
array([[4.2666]])

The names in ``__all__`` are the public interface; every other module is private.
"""

import typing as _typing

__version__ = "0.1.0"

# Type checkers and freezers such as PyInstaller follow these imports. At run time a name loads on
# first use, so that `--help` answers at once. A test keeps the two lists the same.
if _typing.TYPE_CHECKING:
    from . import models as models
    from ._assess.assessment import Assessment as Assessment
    from ._assess.assessment import assess as assess
    from ._assess.plant import frequency_response as frequency_response
    from ._assess.plant import poles as poles
    from ._base.errors import AccuracyWarning as AccuracyWarning
    from ._base.errors import ProblemError as ProblemError
    from ._base.errors import RobustnessWarning as RobustnessWarning
    from ._base.errors import SolveError as SolveError
    from ._compare.comparison import Comparison as Comparison
    from ._compare.comparison import compare as compare
    from ._control.controller import Controller as Controller
    from ._control.family import Family as Family
    from ._control.lqg.design import lqg as lqg
    from ._discretization.methods import SUPG as SUPG
    from ._discretization.methods import Legendre as Legendre
    from ._discretization.methods import Upwind as Upwind
    from ._files.storage import load as load
    from ._fit.fitting import fit as fit
    from ._fit.result import Fit as Fit
    from ._plant.plant import OperatingPoint as OperatingPoint
    from ._plant.plant import Plant as Plant
    from ._problem.actuators import Boundary as Boundary
    from ._problem.actuators import Input as Input
    from ._problem.actuators import Patch as Patch
    from ._problem.actuators import Point as Point
    from ._problem.problem import Problem as Problem
    from ._problem.signals import Disturbance as Disturbance
    from ._problem.signals import Sensor as Sensor
    from ._simulate.run import Run as Run
    from ._simulate.simulation import simulate as simulate
    from ._solution.feedback import Gain as Gain
    from ._solution.feedback import Kernel as Kernel
    from ._solution.feedback import Tap as Tap
    from ._solution.solution import Solution as Solution
    from ._solve.solving import solve as solve
    from ._study.direct import solve_direct as solve_direct
    from ._study.reference import Reference as Reference
    from ._study.report import Level as Level
    from ._study.report import Study as Study
    from ._study.residual import riccati_residual as riccati_residual
    from ._study.study import study as study
else:
    import lazy_loader as _lazy_loader

    __getattr__, __dir__, __all__ = _lazy_loader.attach(
        __name__,
        ["models"],
        {
            "_assess.assessment": ["Assessment", "assess"],
            "_assess.plant": ["frequency_response", "poles"],
            "_base.errors": ["AccuracyWarning", "ProblemError", "RobustnessWarning", "SolveError"],
            "_compare.comparison": ["Comparison", "compare"],
            "_control.controller": ["Controller"],
            "_control.family": ["Family"],
            "_control.lqg.design": ["lqg"],
            "_discretization.methods": ["SUPG", "Legendre", "Upwind"],
            "_files.storage": ["load"],
            "_fit.fitting": ["fit"],
            "_fit.result": ["Fit"],
            "_plant.plant": ["OperatingPoint", "Plant"],
            "_problem.actuators": ["Boundary", "Input", "Patch", "Point"],
            "_problem.problem": ["Problem"],
            "_problem.signals": ["Disturbance", "Sensor"],
            "_simulate.run": ["Run"],
            "_simulate.simulation": ["simulate"],
            "_solution.feedback": ["Gain", "Kernel", "Tap"],
            "_solution.solution": ["Solution"],
            "_solve.solving": ["solve"],
            "_study.direct": ["solve_direct"],
            "_study.reference": ["Reference"],
            "_study.report": ["Level", "Study"],
            "_study.residual": ["riccati_residual"],
            "_study.study": ["study"],
        },
    )
