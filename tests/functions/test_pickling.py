"""Problems, plants and operating points go to other processes. The original is the reference."""

import copy
import dataclasses
import math
import multiprocessing
import pickle
import sys
import threading
import types

import pytest
from pytest import approx

import galerkin_lqr as gl


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def cost(problem):
    return gl.solve(problem, gl.Legendre(4)).cost(1)


def pipe(rate=lambda c: c * c):
    return gl.Plant(
        components=["c"],
        speed=lambda x, c, s: 1 + s.pump,
        source=lambda x, c: -rate(c),
        inflow=1.0,
        actuators=[gl.Input("pump"), gl.Patch(0, 0.5, lambda x, c: c)],
        targets={"moment": lambda s: s.c.integral(weight=lambda x: 1 + x)},
    )


@pytest.mark.filterwarnings("ignore:The loop is unstable on the PDE")  # Legendre(4) is coarse.
@pytest.mark.parametrize("name", gl.models.__all__)
def test_every_model_pickles(name):
    model = getattr(gl.models, name)()
    other = pickled(model)
    if isinstance(model, gl.Plant):
        point = model.operating_point()
        assert pickled(point).sensors == point.sensors
    else:
        assert cost(other) == approx(cost(model), rel=1e-9)
    assert repr(other) == repr(model)


@pytest.mark.parametrize("method", ["spawn"] if sys.platform != "linux" else ["spawn", "fork"])
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_work_goes_to_a_pool_and_results_and_errors_come_back(method):
    point = pipe().operating_point()
    expected = cost(point.linearize())
    with multiprocessing.get_context(method).Pool(1) as pool:
        problem = pool.apply(gl.OperatingPoint.linearize, (point,))
        solution = pool.apply(gl.solve, (problem, gl.Legendre(4)))
        with pytest.raises(gl.SolveError, match="x = 0"):
            pool.apply(gl.Plant.operating_point, (point.plant, [-2, 0]))
    assert problem.coupling(0.5).item() == approx(-2 / 1.5)  # −2c, with c = 1 / (1 + x)
    assert solution.cost(1) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy, copy.copy])
def test_a_copy_can_be_changed_as_the_original_can(duplicate):
    problem = gl.Problem(
        speed=lambda x: 1 + abs(x - 1.2),
        actuators=[gl.Patch(0, 1)],
        targets={"all": lambda s: s.z1.integral()},
    )
    other = duplicate(problem)
    assert other.speed(3.2) == 3
    longer = (cost(dataclasses.replace(p, length=2)) for p in (problem, other))
    assert next(longer) == approx(next(longer), rel=1e-12)
    with pytest.raises(ValueError, match="read-only"):
        other.R[...] = 2
    plant = duplicate(pipe())
    fewer = dataclasses.replace(plant, actuators=plant.actuators[:1])
    assert fewer.operating_point()(1.0) == approx(0.5)  # c = 1 / (1 + x)


def test_a_problem_is_not_sampled_again_and_a_solution_keeps_its_kernel():
    rate = 1.0
    problem = gl.Problem(
        speed=1,
        coupling=lambda x: -rate,
        actuators=[gl.Patch(0, 1)],
        Q_kernel=lambda a, b: math.exp(-abs(a - b)),
    )
    solution = gl.solve(problem, gl.Legendre(4))
    rate = 5.0
    assert cost(pickled(problem)) == approx(solution.cost(1), rel=1e-12)
    assert pickled(solution).cost(1) == approx(solution.cost(1), rel=1e-12)


class Rig:
    def __init__(self):
        self.problem = gl.Problem(speed=self.speed, actuators=[gl.Patch(0, 1, lambda x: x)])

    def speed(self, x):
        return 2.0


def test_a_function_may_lead_back_to_its_problem():
    problem = pickled(Rig().problem)
    assert problem.speed.__self__.problem is problem


def test_a_scripts_function_that_uses_a_lock_goes_by_name(monkeypatch):
    script = types.ModuleType("__main__")
    script.lock = threading.Lock()
    exec("def source(x, c):\n with lock: return -c", vars(script))
    monkeypatch.setitem(sys.modules, "__main__", script)
    plant = gl.Plant(speed=1, source=script.source, inflow=1, actuators=[gl.Boundary()])
    assert pickled(plant).source is script.source


def test_what_is_sampled_pickles_even_if_its_functions_cannot():
    lock = threading.Lock()

    def guarded(value):
        with lock:
            return value

    point = pipe(guarded).operating_point()
    with pytest.raises(pickle.PicklingError, match="source cannot be pickled.*lock"):
        pickle.dumps(point)
    assert copy.deepcopy(point)(1.0) == approx(math.exp(-1))
    linear = point.linearize()
    costs = [cost(dataclasses.replace(p, R=3)) for p in (linear, pickled(linear))]
    assert costs[1] == approx(costs[0], rel=1e-9)
    stated = gl.Problem(speed=1, coupling=guarded, actuators=[gl.Patch(0, 1)])
    assert cost(pickled(stated)) == approx(cost(stated), rel=1e-12)
    with pytest.raises(gl.ProblemError, match="left out when this problem was pickled.*lock"):
        dataclasses.replace(pickled(stated), R=3)
