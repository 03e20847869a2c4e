"""Operating points under a steady load, against closed forms."""

import numpy as np
import pytest

import galerkin_lqr as gl


def pipe(**entry):
    """The flow is 1 + load, so the outlet is at feed exp(-1 / (1 + load))."""
    return gl.Plant(
        components=["c"],
        speed=lambda x, c, s: 1 + s.load,
        source=lambda x, c: -c,
        disturbances=[gl.Disturbance(gl.Input("load"), 0.1, 1)],
        targets={"outlet": lambda s: s.c(1)},
        sensors=[gl.Sensor("flux", lambda s: (1 + s.load) * s.c(1), 0.1)],
        controls=1,
        **entry,
    )


ENTRIES = [
    {"inflow": 0, "actuators": [gl.Boundary(name="feed")]},
    {"boundary": lambda s: [s.c(0) - s.feed], "actuators": [gl.Input("feed")]},
]


@pytest.mark.parametrize("entry", ENTRIES, ids=["inflow", "boundary"])
def test_the_steady_state_its_slopes_and_its_runs_follow_the_load(entry):
    point = pipe(**entry).operating_point(disturbances={"load": 1})
    assert point.sensors["flux"] == pytest.approx(2 * np.exp(-1 / 2))
    step = {"disturbances": {"load": 0.5}}
    linear = gl.simulate(point.linearize(), None, 0, 2, cells=30, **step)
    assert linear.targets["outlet"][-1] == pytest.approx(0.5 * np.exp(-1 / 2) / 4, 1e-3)
    for cells in (None, 30):
        run = gl.simulate(point, None, 0, 2, cells=cells, **step)
        assert run.targets["outlet"][-1] == pytest.approx(np.exp(-1 / 2.5) - np.exp(-1 / 2), 3e-3)


def test_a_target_is_held_under_the_load():
    point = pipe(**ENTRIES[1]).operating_point(hold={"outlet": 1}, disturbances={"load": 3})
    assert point.controls == pytest.approx([np.exp(1 / 4)])


def test_a_load_that_multiplies_the_state_enters_the_coupling():
    leak = gl.Disturbance(gl.Patch(0, 1, lambda x, c: -c, name="leak"), 0.1, 1)
    plant = gl.Plant(speed=1, inflow=1, actuators=[gl.Boundary()], disturbances=[leak])
    point = plant.operating_point(disturbances={"leak": 2})
    assert point(1.0) == pytest.approx(np.exp(-2))
    assert point.linearize().coupling(0.5).item() == pytest.approx(-2)
    assert abs(gl.simulate(point, None, 0, 1, cells=10).z).max() < 1e-12


def test_a_misspelt_load_gets_the_nearest_name():
    with pytest.raises(gl.ProblemError, match="disturbances names 'lode'.*Did you mean 'load'"):
        pipe(**ENTRIES[0]).operating_point(disturbances={"lode": 1})
