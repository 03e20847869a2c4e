"""A controller's operating point, and its code in C and in Structured Text."""

import dataclasses
import json
import pickle
import re
from functools import cache

import cases
import control
import numpy as np
import pytest
from generated_code import CompiledC, FunctionBlock, passes_its_own_test
from pytest import approx
from scipy.io import loadmat

import galerkin_lqr as gl

#: By name: the model, its constants, the period, and the weights of integral action.
PLANTS = {
    "gas": ("gas_pipeline", {}, 60, {"gauge": 1e-16}),
    "canal": ("canal", {"pools": 2}, 300, None),
}
#: The room that the limits leave, the rate limit, and the disturbance with its size.
UPSETS = {"gas": (1.2e5, 100, "demand", 5), "canal": (0.6, 2e-4, "offtake 2", 1)}


@cache
def designed(name):
    model, constants, dt, held = PLANTS[name]
    point = getattr(gl.models, f"{model}_plant")(**constants).operating_point()
    return point, gl.lqg(getattr(gl.models, model)(**constants), dt, integral_action=held)


def pi(dt=0.5, **names):
    return gl.Controller(control.tf([2, 0.5], [1, 0], **names), dt)


def test_a_controller_knows_its_operating_point(tmp_path):
    point, controller = designed("gas")
    controller.save(tmp_path / "c.npz")
    own = gl.Controller(control.tf(1, 1), 60, at=point)
    for each in (controller, gl.load(tmp_path / "c.npz"), own, pickle.loads(pickle.dumps(own))):
        assert each.steady_controls == approx([50e5])
        assert each.steady_samples == approx([point(1e5)[0]])
    controller.export(tmp_path / "c.mat", limits=(None, 60e5))
    controller.export(tmp_path / "c.json", limits=(None, 60e5), rate_limits=3)
    file = json.loads((tmp_path / "c.json").read_text())
    assert [file[key] for key in ("steady_controls", "low", "high", "rate_limits")] == [
        [50e5],
        [None],
        [60e5],
        [3],
    ]
    assert loadmat(tmp_path / "c.mat")["steady_samples"].item() == approx(point(1e5)[0])
    assert gl.lqg(gl.models.exchanger(), 0.1).steady_controls == approx([0])


def test_the_operating_point_passes_through_replace():
    """``c' = −c²`` from 2 gives ``c = 2 / (1 + 2x)``."""
    plant = gl.Plant(
        components=["c"],
        speed=1,
        source=lambda x, c: -c * c,
        boundary=lambda s: [s.c(0) - s.feed],
        actuators=[gl.Input("feed")],
        sensors=[gl.Sensor("root", lambda s: s.c(1) ** 0.5, 0.1)],
    )
    problem = plant.operating_point([2], guess=1).linearize()
    sensors = [
        gl.Sensor("mean", lambda s: s.c.integral() + s.feed, 0.1),
        dataclasses.replace(problem.sensors[0], noise=0.2),
        gl.Sensor("middle", lambda s: s.c(0.5), 0.1),
    ]
    changed = pickle.loads(pickle.dumps(dataclasses.replace(problem, R=3, sensors=sensors)))
    system = control.ss([], [], [], [[1, 1, 1]], inputs=["root", "middle", "mean"])
    controller = gl.Controller(system, 1, at=changed)
    assert controller.steady_samples == approx([(2 / 3) ** 0.5, 1, np.log(3) + 2])
    assert controller.steady_controls == approx([2])


def test_old_files_have_no_operating_point_and_new_ones_keep_theirs(tmp_path):
    old = gl.load(cases.ROOT / "tests/data/format_version_2_controller.npz")
    assert not old.steady_controls.any() and not old.steady_samples.any()
    new = gl.load(cases.ROOT / "tests/data/format_version_3_controller.npz")
    assert new.steady_controls == approx([50e5])
    assert (
        "keeps the loop stable" in new.export(tmp_path / "a.st", precision="single")[0].read_text()
    )


def test_interconnect_closes_the_loop_by_names():
    plant = control.ss(0.9, 0.5, 1, 0, dt=1, inputs="heater", outputs="probe")
    controller = gl.Controller(control.tf(1.2, 1, inputs="probe", outputs="heater"), 1)
    loop = control.interconnect(
        [plant, controller.to_statespace()], inplist=["heater"], outlist=["probe"]
    )
    assert loop.poles() == approx([0.9 - 0.5 * 1.2])


@pytest.mark.parametrize("name", PLANTS)
def test_the_c_controls_the_nonlinear_plant_as_simulate_does(name, tmp_path):
    (point, controller), (room, rate, disturbance, size) = designed(name), UPSETS[name]
    steady, dt = point.controls, controller.dt
    limits = {"limits": (steady - room, steady + room), "rate_limits": rate}
    scenario = {"z0": None, "t_end": 50 * dt, "cells": 6, "absolute": True}
    scenario["disturbances"] = {disturbance: lambda t: size * (dt < t < 35 * dt)}
    expected = gl.simulate(point, controller, **scenario, **limits).u
    assert np.abs(expected - steady).max() == approx(room)
    assert np.abs(np.diff(expected, axis=0)).max() == approx(rate * dt)
    for precision, share in (("double", 1e-6), ("single", 1e-2)):
        _, source, _ = controller.export(
            tmp_path / f"{precision}_c.c", precision=precision, **limits
        )
        code = CompiledC(source, len(steady), precision)
        run = gl.simulate(point, lambda t, y, c=code: c.step([*y.values()])[1], dt=dt, **scenario)
        assert run.u == approx(expected, abs=share * 2 * room, rel=0)
        assert passes_its_own_test(source)


def test_the_structured_text_gives_the_controls_of_the_c(tmp_path):
    point, controller = designed("gas")
    options = {"limits": (49.4e5, 50.6e5), "rate_limits": 500}
    block = FunctionBlock(controller.export(tmp_path / "gas.st", **options)[0])
    code = CompiledC(controller.export(tmp_path / "gas.c", **options)[1], 1)
    samples = controller.steady_samples + 1e4 * np.sin(0.3 * np.arange(40))[:, None]
    samples[7], controls = np.nan, []
    for k, sample in enumerate(samples):
        if k == 25:
            block.start(sample, [49.5e5])
            code.start(sample, [49.5e5])
        (status, ours), theirs = (f.step(sample, [46.82e5]) for f in (block, code))
        assert (status, ours) == (
            k == 7,
            approx(theirs[1], rel=0, abs=1e-6),
        )
        controls += [*ours]
    assert (min(controls), max(controls), controls[25]) == approx((49.4e5, 50.6e5, 49.5e5))


def test_a_bad_sample_is_skipped_and_the_start_is_bumpless(tmp_path):
    """Under a constant error e, a PI controller ramps by ``ki e dt`` from where it starts."""
    code = CompiledC(pi().export(tmp_path / "pi.c")[1], 1)
    code.start([3.0], [7.0])
    results = [
        code.step([y], [r])
        for y, r in [(3, 4), (np.nan, 4), (3, np.inf), (1e308, 4), (3, 4), (3, 4)]
    ]
    assert [status for status, _ in results] == [0, 1, 1, 1, 0, 0]
    assert np.ravel([u for _, u in results]) == approx([7, 7, 7, 7, 7.25, 7.5])


def test_a_plain_gain_starts_without_a_bump_and_ends_at_its_own_value(tmp_path):
    source = gl.Controller(control.tf(2, 1), 1).export(tmp_path / "gain.c", rate_limits=np.inf)[1]
    code = CompiledC(source, 1)
    code.start([1.0], [5.0])
    controls = [code.step([1.0])[1].item() for _ in range(200)]
    assert (controls[0], controls[-1]) == approx((5, -2))
    assert passes_its_own_test(source)


def test_single_precision_keeps_an_integrator_behind_a_slow_filter(tmp_path):
    """A unit error for 20 time units ramps to ``20 − 2`` behind two lags of 1."""
    controller = gl.Controller(control.tf(1, [1, 2, 1, 0]), 1e-3)
    code = CompiledC(controller.export(tmp_path / "slow.c", precision="single")[1], 1, "single")
    controls = [code.step([-1.0])[1] for _ in range(20_000)]
    assert controls[-1] == approx([18], rel=1e-4)


def test_single_precision_is_refused_where_rounding_harms(tmp_path):
    """The difference of two lags that are 1e-7 apart is lost in rounding."""
    lags = control.ss(np.diag([0.5, 0.5 + 1e-7]), [[1], [1]], [[1e7, -1e7]], 0, dt=1)
    with pytest.raises(gl.ProblemError, match="rounding.*changes its frequency response"):
        gl.Controller(lags, 1).export(tmp_path / "a.c", precision="single")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("factor", "harm"), [(1.3, "adds .*% to its cost"), (5, "makes its loop unstable")]
)
def test_a_designed_controller_is_assessed_with_its_rounded_coefficients(
    factor, harm, tmp_path, monkeypatch
):
    from galerkin_lqr._files.code import tables

    monkeypatch.setattr(tables, "rounded", lambda v, _: v * (factor if v.shape == (1, 2) else 1))
    with pytest.raises(gl.ProblemError, match=harm):
        designed("gas")[1].export(tmp_path / "a.c", precision="single")


def test_users_names_stay_text(tmp_path):
    names = [
        "*/ int x; /*",
        "(* a *) {b} // c",
        "line\nbreak \\",
        "??/",
        "Füllstand",
        "水位",
        "a b",
        "a-b",
        "\u202e",
    ]
    system = control.ss(0.5, np.ones((1, len(names))), 1, 0, dt=1, inputs=names, outputs=["'\"$"])
    controller = gl.Controller(system, 1)
    header, source, _ = controller.export(tmp_path / "odd.c", limits=(-1, 1))
    assert passes_its_own_test(source)
    words = re.findall(r"odd_SAMPLE_(\w+)", text := header.read_text("utf-8"))
    assert len(set(words)) == len(names) and "FULLSTAND" in words and '"Füllstand"' in text
    block = FunctionBlock(controller.export(tmp_path / "odd.st", precision="single")[0])
    assert [block.step(np.ones(len(names)))[1].item() for _ in range(2)] == approx([0, -len(names)])


def test_the_head_and_the_test_program(tmp_path):
    header, source, _ = designed("gas")[1].export(tmp_path / "gas.c", limits=(45e5, 55e5))
    for fact in ("once every 60", '"supply": steady at 5000000, at least 4500000', "phase margin"):
        assert fact in header.read_text()
    source.write_text(source.read_text().replace("total += L_MATRIX", "total -= L_MATRIX"))
    assert not passes_its_own_test(source)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.cpp", {}, r"ends in \.mat or \.json.*\.c or \.st"),
        ("my plant.c", {}, r"my_plant\.c"),
        ("2nd.st", {}, r"plant_2nd\.st"),
        ("a.c", {"limits": (-1e5, 1e5)}, "steady value is 5e.06. Give absolute"),
        ("a.c", {"limits": (6e6, 4e6)}, "low above its high"),
        ("a.st", {"limits": (np.nan, 6e6)}, "limits holds NaN"),
        ("a.c", {"limits": ([1, 2], 6e6)}, "limits"),
        ("a.c", {"rate_limits": 0}, "rate_limits holds 0"),
        ("a.c", {"precision": "half"}, "precision is 'half'"),
        ("a.json", {"precision": "single"}, "unrounded"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(name, options, message, tmp_path):
    with pytest.raises(gl.ProblemError, match=message):
        designed("gas")[1].export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_no_file_is_written_unless_all_can_be(tmp_path):
    (tmp_path / "pi_test.c").mkdir()
    with pytest.raises(gl.ProblemError, match="is a folder"):
        pi().export(tmp_path / "pi.c")
    assert [path.name for path in tmp_path.iterdir()] == ["pi_test.c"]
