"""Controllers from `lqg`, against an independent solver's values, shift registers and runs."""

import functools
from dataclasses import replace

import control
import numpy as np
import pytest
from reference.stored import LQG
from reference.tank_register import Register
from scipy.optimize import minimize_scalar

import galerkin_lqr as gl
from galerkin_lqr._cli.main import main
from galerkin_lqr._control.controller import wired
from galerkin_lqr._control.sampled.evaluation import evaluate
from galerkin_lqr._control.sampled.model import SampledPlant
from galerkin_lqr._control.sampled.small_gain import stable_up_to
from galerkin_lqr._problem.problem import system_of
from galerkin_lqr._system.sampling import Sampling

#: The plant, and the values of `lqg` in reference/recompute.py: dt, the best mean cost, that with
#: no control, and the states that plain balancing needs to come within 1%.
PLANTS = {
    "tank": (gl.models.tank, *LQG["tank"]),
    "canal": (lambda: gl.models.canal(pools=1), *LQG["canal"]),
    "pools": (lambda: gl.models.canal(pools=8), *LQG["corning"]),
    "gas": (gl.models.gas_pipeline, *LQG["gas"]),
    "drill": (gl.models.drill, *LQG["drill"]),
    "solar": (gl.models.solar_collector, *LQG["solar"]),
    "exchanger": (gl.models.exchanger, *LQG["exchanger"]),
    "reactor": (gl.models.reactor, *LQG["reactor"]),
}
TANK = gl.models.tank()


@functools.cache
def designed(name):
    problem = PLANTS[name][0]()
    return problem, gl.lqg(problem, PLANTS[name][1])


def judged(problem, controller, dt=None):
    system = system_of(problem, signals=True)
    law = controller and wired(controller, system)
    return evaluate(SampledPlant(system, dt or controller.dt), law, rms=law is not None)


@pytest.mark.parametrize("name", PLANTS)
def test_the_best_cost_is_met_with_few_states(name):
    _, dt, best, idle, states = PLANTS[name]
    problem, controller = designed(name)
    assert controller.best_cost == pytest.approx(best, rel=1e-3)
    assert 0.999 * best <= controller.cost <= 1.01 * best
    assert controller.order <= states
    assert judged(problem, None, dt).cost == pytest.approx(idle, rel=1e-3)


def test_integral_action_against_a_shift_register():
    register, controller = Register(), gl.lqg(TANK, 0.25, integral_action={"tank": 0.3})
    assert controller.best_cost == pytest.approx(register.best_cost(0.3), rel=1e-3)
    assert controller.cost <= 1.01 * register.best_cost(0.3)
    tank, inlet, eigenvalues = register.mean_squares(controller)
    verdict = judged(TANK, controller)
    assert verdict.rms == pytest.approx({"tank": tank**0.5, "inlet": inlet**0.5}, rel=1e-3)
    assert controller.cost - verdict.integral_cost == pytest.approx(tank + inlet, rel=1e-3)
    assert verdict.poles()[0].real == pytest.approx(np.log(abs(eigenvalues).max()) / 0.25, rel=2e-2)
    report = str(gl.assess(TANK, controller))
    assert float(report.split("best possible")[-1].split()[0]) == pytest.approx(
        register.best_cost(0.3), rel=1e-3
    )

    system = controller.system
    assert system.input_labels == ["tank", "tank set point"]
    assert system.A[-1].tolist() == [0] * (controller.order - 1) + [1]
    assert system.B[-1].tolist() == [0.25, -0.25]


@pytest.mark.parametrize("gain", [0.45, 0.55, 0.9, 1.05, 1.2])
def test_a_proportional_controller_against_a_shift_register(gain):
    controller = gl.Controller(control.tf(gain, 1), 0.25)
    tank, inlet, eigenvalues = Register().mean_squares(controller)
    expected = tank + inlet if np.abs(eigenvalues).max() < 1 else np.inf
    assert judged(TANK, controller).cost == pytest.approx(expected, rel=1e-3)


def test_no_offset_on_a_plant_that_differs():
    controller = gl.lqg(TANK, 0.25, integral_action={"tank": 0.3})
    other = gl.models.tank(growth=0.47, delay=1.03)
    given = {"disturbances": {"load": 0.4}, "setpoint": {"tank": 2.0}}
    run = gl.simulate(other, controller, 0, 50, cells=16, **given)
    assert run.samples["tank"][-1] == pytest.approx(2.0, abs=1e-4)
    assert run.u[-1, 0] == pytest.approx(-0.47 * 2.0 - 0.4, abs=1e-3)


@pytest.mark.parametrize("name", ["gas", "exchanger"])
def test_the_stated_cost_is_that_of_the_responses_to_each_noise(name):
    """Superposition leaves no statistical error. A set point stands in for a noisy sample."""
    problem = designed(name)[0]
    controller = gl.lqg(problem, PLANTS[name][1], tol=1e-3)
    dt, (disturbance,), (sensor,) = controller.dt, problem.disturbances, problem.sensors
    own = gl.Controller(controller.system, dt)
    end = 60 * dt

    def cost(**given):
        return gl.simulate(problem, own, 0, end, cells=40, **given)

    total = cost(setpoint={sensor.name: lambda t: sensor.noise * (t < dt / 2)}).cost / dt
    size, time = disturbance.size, disturbance.time
    for start in dt * np.array([0.25, 0.75]):

        def kick(t, start=start):
            return size * np.sqrt(2 / time) * np.exp((start - t) / time) * (t >= start)

        run = cost(disturbances={disturbance.where.name: kick})
        # Once the loop has settled, the cost falls off as the disturbance's square does.
        last = run.cost - np.interp(end - dt, run.t, run.cost_history)
        total += (run.cost + last / np.expm1(2 * dt / time)) / 2
    assert total == pytest.approx(controller.cost, rel=5e-3)


def test_the_stated_cost_is_that_of_a_seeded_run():
    problem, controller = designed("tank")
    run = gl.simulate(problem, controller, 0, 630, cells=12, seed=3)
    means = np.diff(np.interp(np.arange(30, 631, 30), run.t, run.cost_history)) / 30
    error = means.std(ddof=1) / np.sqrt(len(means))
    assert abs(means.mean() - controller.cost) < 3 * error < 0.3 * controller.cost


@pytest.mark.parametrize(
    ("heat", "level", "time", "cost"), [(1e7, 1e-6, 1e4, 1e-12), (1e-5, 1e8, 1e-6, 1e9)]
)
def test_units_change_nothing(heat, level, time, cost):
    problem = gl.Problem(
        components=["heat"],
        length=500,
        speed=500 / time,
        boundary=lambda s: [s.heat(0) / heat - s.inlet / level],
        lumped={
            "tank": lambda s: (0.5 * s.tank + level * (s.heat(500) / heat + s.load / heat)) / time
        },
        actuators=[gl.Input("inlet")],
        disturbances=[gl.Disturbance(gl.Input("load"), heat, 2 * time)],
        sensors=[gl.Sensor("tank", lambda s: heat * s.tank / level, 0.05 * heat)],
        targets={"tank": lambda s: s.tank},
        Q_targets=cost / level**2,
        R=cost / level**2,
    )
    controller, plain = gl.lqg(problem, 0.15 * time), designed("tank")[1]
    assert controller.order == plain.order
    assert controller.cost == pytest.approx(cost * plain.cost, rel=1e-4)


def test_order_and_tolerance():
    best = PLANTS["tank"][2]
    with pytest.raises(gl.SolveError, match=r"lowest order that gave one is \d") as refusal:
        gl.lqg(TANK, 0.15, integral_action={"tank": 0.3}, order=1)
    lowest = int(str(refusal.value).split("order=")[1].split()[0])
    assert gl.lqg(TANK, 0.15, integral_action={"tank": 0.3}, order=lowest).order == lowest
    controllers = [gl.lqg(TANK, 0.25, order=order) for order in (3, 5, 30)]
    assert [controller.order for controller in controllers] == [3, 5, 30]
    for controller in controllers:
        tank, inlet, eigenvalues = Register().mean_squares(controller)
        assert np.abs(eigenvalues).max() < 1
        assert controller.cost == pytest.approx(tank + inlet, rel=1e-3)
    loose, tight = (gl.lqg(TANK, 0.15, tol=tol) for tol in (0.3, 1e-5))
    assert loose.cost < 1.3 * best and tight.cost < 1.00002 * best
    # Where the margins come free, the tolerance buys a lower order.
    loose, tight = (gl.lqg(designed("solar")[0], 30, tol=tol) for tol in (0.3, 1e-4))
    assert loose.order < tight.order


def test_a_higher_order_never_costs_more():
    costs = [gl.lqg(designed("drill")[0], 0.1, order=order).cost for order in (2, 3, 4, 5)]
    assert costs == sorted(costs, reverse=True) and costs[-1] < costs[0]


def test_a_very_short_period():
    """The optimum of every mesh leans on that mesh's own modes, and is unstable on the next."""
    controller = gl.lqg(designed("gas")[0], 0.01)
    assert (
        controller.order <= 4 and controller.cost < 1.01 * controller.best_cost < PLANTS["gas"][2]
    )


def two_tanks(**changes):
    lumped = {**TANK.lumped, "spare": lambda s: 0.2 * s.spare + s.heat(1)}
    return replace(TANK, lumped=lumped, **changes)


def test_a_mode_that_nothing_weighs_or_stirs_is_held_too():
    problem = two_tanks(sensors=[*TANK.sensors, gl.Sensor("spare", lambda s: s.spare, 0.1)])
    run = gl.simulate(problem, gl.lqg(problem, 0.25), 0, 120, cells=12, lumped={"spare": 1})
    assert abs(run.lumped["spare"][-1]) < 1e-3


def swinging():
    lumped = {
        "tank": lambda s: 0.05 * s.tank + np.pi * s.flow + s.load,
        "flow": lambda s: 0.05 * s.flow - np.pi * s.tank + s.heat(1),
    }
    return replace(TANK, lumped=lumped)


def ringing():
    return replace(TANK, boundary=lambda s: [s.heat(0) - s.heat(1) - s.inlet])


def with_load_sensor():
    return replace(TANK, sensors=[*TANK.sensors, gl.Sensor("feed", lambda s: s.load, 0.1)])


@pytest.mark.parametrize(
    ("problem", "arguments", "kind", "message"),
    [
        (lambda: replace(TANK, sensors=[]), {}, gl.ProblemError, "no sensors"),
        (gl.models.single_patch, {}, gl.ProblemError, "no sensors"),
        (gl.models.reactor_plant, {}, gl.ProblemError, "linearize"),
        (
            lambda: replace(TANK, disturbances=[], lumped={"tank": lambda s: s.heat(1)}),
            {},
            gl.ProblemError,
            "no disturbances",
        ),
        (
            lambda: replace(TANK, sensors=[gl.Sensor("exact", lambda s: s.tank, 0)]),
            {},
            gl.ProblemError,
            "'exact' has no noise",
        ),
        (two_tanks, {}, gl.SolveError, "no sensor sees the unstable mode .* 0.2, .* 'spare'"),
        (
            lambda: replace(TANK, lumped={"tank": lambda s: s.load}),
            {},
            gl.SolveError,
            "no actuator reaches the undamped mode .* 'tank'",
        ),
        (ringing, {}, gl.SolveError, "short waves do not decay.*damping of its own"),
        (None, {"dt": 20}, gl.SolveError, "dt is 20, too long.*doubles 14.4 times.*under 1"),
        (None, {"dt": 1e6}, gl.SolveError, "too long"),
        (swinging, {"dt": 1}, gl.SolveError, "too long.*swings 0.5 times"),
        (
            with_load_sensor,
            {"integral_action": {"tank": 1, "feed": 1}},
            gl.ProblemError,
            "holds 2 sensors.*no more than 1",
        ),
        (with_load_sensor, {"integral_action": {"feed": 1}}, gl.SolveError, "cannot hold 'feed'"),
        (None, {"integral_action": {"level": 1}}, gl.ProblemError, "'level'.*are 'tank'"),
        (None, {"integral_action": {"tank": 0}}, gl.ProblemError, "above 0"),
        (None, {"integral_action": ["tank"]}, gl.ProblemError, "a dict"),
        (None, {"integral_action": {"tank": 1}, "order": 0}, gl.ProblemError, "alone takes 1"),
        (None, {"order": 2.5}, gl.ProblemError, "order is 2.5"),
        (None, {"order": -1}, gl.ProblemError, "order is -1"),
        (None, {"order": 0}, gl.SolveError, "lowest order"),
        (None, {"tol": 0}, gl.ProblemError, "tol is 0"),
        (None, {"dt": np.nan}, gl.ProblemError, "dt holds NaN"),
    ],
)
def test_refusals(problem, arguments, kind, message):
    with pytest.raises(kind, match=message):
        gl.lqg(problem() if problem else TANK, **{"dt": 0.15, **arguments})


def test_a_static_gain_is_the_best_that_a_search_finds():
    register, controller = Register(-0.2), gl.lqg(gl.models.tank(growth=-0.2), 0.25, order=0)

    def cost(gain):
        return sum(register.mean_squares(gl.Controller(control.tf(gain, 1), 0.25))[:2])

    best = minimize_scalar(cost, bounds=(0, 1.2), options={"xatol": 1e-3})
    assert controller.cost == pytest.approx(best.fun, rel=1e-3)


def test_a_resonance_beyond_the_models_is_not_missed():
    """A faint ringing mode behind the delay, which the coarse models all but cut off."""
    fast, damping = 200.0, 0.01
    lumped = {
        "tank": lambda s: -s.tank + s.heat(1) + s.load,
        "swing": lambda s: -damping * s.swing + fast * s.rate,
        "rate": lambda s: -damping * s.rate - fast * s.swing + s.heat(1),
    }
    controller = gl.Controller(control.tf(0.5, 1), 0.01)
    for gain in (0.01, 0.2, -0.2):
        sensor = gl.Sensor("tank", lambda s, gain=gain: s.tank + gain * s.swing, 0.05)
        system = system_of(replace(TANK, lumped=lumped, sensors=[sensor]), signals=True)
        plant = SampledPlant(system, controller.dt)
        verdict = evaluate(plant, wired(controller, system))
        # The mode's pole moves by its residue in the loop: delay, hold and mean included.
        held = np.exp(-1.01j * fast) * np.sinc(fast * 0.01 / (2 * np.pi)) ** 2
        growth = -damping - (0.5 * gain * held / 2j).real
        stable = verdict.stable and stable_up_to(plant, verdict) == np.inf
        assert (verdict.stable, stable) == (True, growth < 0)


@pytest.mark.parametrize("edge", [0, 2, 5, 40])
def test_the_small_gain_test_counts_the_aliases_on_both_sides(edge):
    angles = np.array([0.1, 1, 3])
    aliases = angles + 2 * np.pi * np.arange(-100_000, 100_001)[:, None]
    terms = np.sinc(aliases / (2 * np.pi)) ** 2 * (np.abs(aliases) >= edge)
    share = Sampling(0.5, np.zeros(1)).share_beyond(2 * angles, 2 * edge)
    assert share == pytest.approx(terms.sum(axis=0), rel=1e-3)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda text: (main(text.split()), *capsys.readouterr())


def test_the_design_command(command, tmp_path):
    code, out, err = command("design tank --dt 0.25 --integral-action tank=0.3 --tol 0.05")
    assert code == 0 and "speed margin" in out
    assert (
        err.startswith("galerkin-lqr: warning: The controller is fragile") and err.count("\n") == 1
    )
    names = {path.name for path in (tmp_path / "results" / "tank").iterdir()}
    endings = ("npz", "json", "mat", "png")
    assert names == {"assessment.png", *(f"controller.{ending}" for ending in endings)}
    controller = gl.load("results/tank/controller.npz")
    assert controller.cost < 1.05 * Register().best_cost(0.3) < 1.06 * controller.cost


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("tank --dt -1", "--dt is -1"),
        ("tank --dt 0.15 --order 0", "lowest order"),
        ("tank --dt 1 --integral-action tank", "SENSOR=WEIGHT"),
        ("tank --dt 1 --integral-action tank=1 --integral-action tank=2", "twice"),
        ("single_patch --dt 1", "no sensors"),
    ],
)
def test_the_design_command_refuses_in_one_line(command, tmp_path, flags, message):
    code, _, err = command(f"design {flags}")
    assert code == 1 and message in err and err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_the_fastest_hidden_mode_is_named():
    lumped = {
        "a": lambda s: 2 * s.a + s.u,
        "b": lambda s: 6 * s.a - s.b,
        "c": lambda s: s.c + s.u + s.d,
    }
    problem = gl.Problem(
        speed=1,
        actuators=[gl.Input("u")],
        lumped=lumped,
        disturbances=[gl.Disturbance(gl.Input("d"), 1, 1)],
        sensors=[gl.Sensor("probe", lambda s: s.z1(1), 0.1)],
    )
    with pytest.raises(gl.SolveError, match="pole 2, which lies mostly in '[ab]' and '[ab]'"):
        gl.lqg(problem, 0.1)
