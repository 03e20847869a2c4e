"""Problems with no unique solution, and slips in readings, are refused in the user's terms."""

import math

import numpy as np
import pytest

import galerkin_lqr as gl

LINE = {
    "components": ["pressure", "flow"],
    "speed": [[0, 4e6], [1e-6, 0]],
    "coupling": np.diag([0, -0.5]),
    "boundary": lambda s: [s.pressure(0) - s.supply, s.flow(1)],
    "actuators": [gl.Input("supply")],
}
WALL = {
    "components": ["oil", "wall"],
    "speed": [1, 0],
    "coupling": [[-1, 1], [1, -2]],
    "actuators": [gl.Boundary([1, 0])],
}
GATE = {0.5: lambda s: [s.flow(0.5, "left") - s.supply, s.flow(0.5, "right") - s.flow(0.5, "left")]}


def target(reading):
    return {"targets": {"v": reading}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"speed": [[0, 1], [-1, 0]]}, r"complex eigenvalues .* at x = "),
        ({"speed": lambda x: [[0, 1], [0.7 - x, 0]]}, r"complex eigenvalues .* at x = 0\.7"),
        ({"speed": [[1, 1], [0, 1]]}, "defective"),
        ({"speed": [[1, 1e-11], [0, 1]]}, "defective"),
        ({"speed": [[3, 1], [-1, 1]]}, "defective"),
        ({"speed": [[1, -1], [1, -1]]}, "defective"),
        ({"speed": lambda x: [[1 + x, 1], [0, 2 - x]]}, r"defective near x = 0\.[45]"),
        ({"speed": lambda x: [[2 * x, 1], [1, 2 * x]]}, r"zero or changes sign near x = 0\.5"),
        ({"speed": lambda x: [[x > 0.4, 0.5], [0.5, x > 0.4]]}, r"changes sign near x = 0\.4"),
        ({"boundary": None}, "Give the conditions at the ends as boundary"),
        ({"boundary": lambda s: s.flow(0)}, r"too few: 1 wave\(s\) enter at x = 0 and 1 at x = 1"),
        ({"boundary": lambda s: [s.flow(0), s.flow(1), s.supply]}, "3 residual.*too many"),
        ({"boundary": lambda s: [s.pressure(0) - s.supply, s.flow(0)]},
         "ill posed.*2 read x = 0 and 0 read x = 1"),
        ({"boundary": lambda s: [s.pressure(0) - 2e6 * s.flow(0), s.flow(1)]}, "leaving wave"),
        ({"boundary": lambda s: [s.flow(0) - s.flow(1), s.flow(1) - s.flow(0)]}, "ill posed"),
        ({"boundary": lambda s: [s.pressure(0) == s.supply, s.flow(1)]}, "residual a - b"),
        ({"boundary": lambda s: [s.pressure(0) - 5e6, s.flow(1)]}, "not linear.*-5e\\+06.*Plant"),
        ({"boundary": [0, 0]}, "boundary is .*function of s"),
        ({"boundary": lambda x, y: 0}, r"boundary cannot be called as f\(s\)"),
        ({"reflection": 0.5}, "reflection was given with boundary"),
        ({"actuators": [gl.Input("supply"), gl.Boundary([1, 0])]}, "Boundary, which boundary="),
        ({"joints": {0.5: lambda s: s.flow(0.5, "left")}}, r"joints\[0.5\] gives 1.*too few"),
        ({"joints": {0.5: lambda s: [s.flow(0.5, "left"), s.pressure(0.5, "left")]}},
         r"joints\[0.5\] is ill posed"),
        ({"joints": {0.5: lambda s: [s.flow(0.5), s.pressure(0.5, "left")]}}, "Name a side"),
        ({"joints": {1: GATE[0.5]}}, "Write that in boundary"),
        ({"joints": GATE, **target(lambda s: s.pressure(0.5))}, "pressure at x = 0.5.*can jump"),
        ({"joints": GATE, "actuators": [gl.Input("supply"), gl.Point(0.5, [1, 0])]}, "the joint"),
        (target(lambda s: s.presure(1)), r"targets\['v'\].*Did you mean 'pressure'"),
        (target(lambda s: s["Supply"]), "Did you mean 'supply'"),
        (target(lambda s: s.flow), "s.flow is a profile"),
        (target(lambda s: 2 * s.flow), "s.flow is a profile"),
        (target(lambda s: s.supply(0)), "a number is called with a position"),
        (target(lambda s: s.flow(2)), "outside the domain"),
        (target(lambda s: s.flow(0, "left")), "side is 'left'.*'right'"),
        (target(lambda s: s.flow.integral(0.6, 0.2)), "start < end"),
        (target(lambda s: [s.flow(0), s.flow(1)]), "gives 2 numbers"),
        (target(lambda s: None), "the result is None"),
        (target(lambda s: s.flow(1) * s.pressure(1)), "not linear"),
        (target(lambda s: abs(s.flow(1))), "not linear"),
        (target(lambda s: math.sin(s.flow(1))), "not linear"),
        (target(lambda s: s.flow(1) / s.pressure(1)), "not linear"),
        (target(lambda s: math.sqrt(s.flow(1))), "not linear"),
        (target(lambda s: math.sqrt(s.flow(1) - 5)), "not linear"),
        (target(lambda s: min(s.flow(1), 1e5)), "not linear"),
        (target(lambda s: 1e12 * s.flow(0) + math.tanh(s.flow(1))), "not linear"),
        (target(lambda s: s.flow(0) if s.supply > 0 else s.flow(1)), "not linear"),
        (target(lambda s: s.flow.integral(weight=lambda x: x * s.supply)), "not linear"),
        ({**target(lambda s: s.flow(1)), "Q_targets": -1}, "Q_targets has the negative"),
        ({"Q_targets": 2}, "without targets"),
        ({"lumped": {"flow": lambda s: 0}}, "names a component and also a lumped state"),
        ({"lumped": [lambda s: 0]}, "lumped is a list"),
        ({"links": [gl.Patch(0, 1, [1, 0])]}, r"links\[0\] is no pair"),
        ({"sensors": [gl.Sensor("a", lambda s: s.flow(1), 1)] * 2}, "2 named 'a'"),
        ({"sensors": [gl.Sensor("a", lambda s: s.flow(0.3), 1)],
          "disturbances": [gl.Disturbance(gl.Point(0.3, [1, 0]), 1, 1)]}, "sensor 'a'.*can jump"),
    ],
)  # fmt: skip
def test_a_line_that_makes_no_sense(changes, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.Problem(**{**LINE, **changes})


def test_a_side_is_not_needed_where_a_joint_keeps_the_value():
    problem = gl.Problem(**LINE, joints=GATE, **target(lambda s: s.flow(0.5)))
    assert "2 segment(s)" in repr(problem)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (target(lambda s: s.wall(1)), "reads wall at a point.*integral"),
        ({"lumped": {"lag": lambda s: s.wall(0.5) - s.lag}}, "reads wall at a point"),
        ({"boundary": lambda s: s.oil(0) - s.wall(0), "actuators": [gl.Patch(0, 1, [1, 0])]},
         "boundary reads wall at a point"),
        ({"actuators": [gl.Point(0.5, [0, 1])]}, "pushes wall at one point"),
        ({"reflection": [[0, 1], [0, 0]]}, "standing component"),
        ({"actuators": [gl.Patch(0, 0.5, [0, 1])],
          "sensors": [gl.Sensor("t", lambda s: s.wall(0.5), 1)]}, "Name a side"),
        ({"speed": lambda x: [1, x > 0.5]}, "component 2 is zero or changes sign"),
    ],
)  # fmt: skip
def test_a_wall_that_makes_no_sense(changes, message):
    with pytest.raises(gl.ProblemError, match=message):
        gl.Problem(**{**WALL, **changes})


@pytest.mark.parametrize("method", [None, gl.Upwind(10)])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({**WALL, "coupling": lambda x: [[-1, 1], [1, x - 0.9]]}, r"\(wall\) grows.* x = 1"),
        ({**WALL, "coupling": [[-1, 1], [1, 0]]}, r"\(wall\) does not decay"),
        ({**LINE, "coupling": 0, "boundary": lambda s: [s.pressure(0), s.flow(1)],
          "actuators": [gl.Patch(0, 0.3, [0, 1])]}, "lacks damping"),
        ({**LINE, "coupling": 0, "boundary": lambda s: [s.pressure(0) - s.drum, s.flow(1)],
          "lumped": {"drum": lambda s: s.supply - s.flow(0)}}, "lacks damping"),
        ({**LINE, "coupling": 0, **target(lambda s: s.flow.integral())}, "lacks damping"),
        ({**LINE, "boundary": lambda s: [s.flow(0) - s.supply, s.flow(1) - s.supply]},
         "conserved amount.*lacks damping"),
        ({**WALL, "lumped": {"runaway": lambda s: 0.25 * s.runaway}}, "no actuator reaches.*0.25"),
    ],
)  # fmt: skip
def test_what_cannot_be_stabilized(method, arguments, message):
    with pytest.raises(gl.SolveError, match=message):
        gl.solve(gl.Problem(**arguments), method)


def test_an_input_that_nothing_reads_is_noticed():
    with pytest.warns(gl.AccuracyWarning, match=r"actuators\[1\].*no reading names it"):
        gl.Problem(**{**LINE, "actuators": [gl.Input("supply"), gl.Input("spare")]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p, s: s.cost(1, {"tnak": 1}), "Did you mean 'tank'"),
        (lambda p, s: s.control(1, [1, 2]), r"lumped has shape \(2,\)"),
        (lambda p, s: s.sensor_weights([0.5]), "does not take lumped states"),
        (lambda p, s: gl.compare(s, np.ones((1, 20))), "does not take a problem with lumped"),
        (lambda p, s: gl.solve_direct(p), "lumped states and targets.*beyond the direct solver"),
        (lambda p, s: gl.Disturbance(gl.Input("d"), 1, 0), "time is 0"),
        (lambda p, s: gl.Disturbance("d", 1, 1), "where is a str"),
        (lambda p, s: gl.Sensor("a", abs, -1), "noise is -1"),
    ],
)  # fmt: skip
def test_calls_that_do_not_fit(call, message):
    problem = gl.models.tank()
    with pytest.raises(gl.ProblemError, match=message):
        call(problem, gl.solve(problem, gl.Legendre(4)))
