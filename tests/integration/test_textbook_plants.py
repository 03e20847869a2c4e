"""Plants typed as a textbook has them: in SI units, with `math`, and with little or no guess."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gammainc

import galerkin_lqr as gl
from galerkin_lqr._control.lqg import refinement
from galerkin_lqr._control.lqg.refusals import controller_signals
from galerkin_lqr._control.sampled.model import SampledPlant
from galerkin_lqr._problem.problem import system_of

LARGEST, STAY, SATURATION, SOLID = 2e-3, 3600, 980, 0.5 * 1770


def crystallizer(births=lambda excess: 1e4 * excess**2):
    def growth(s):
        return 5e-9 * max(s.c - SATURATION, 0)

    def balance(s):
        surface = s.n.integral(weight=lambda x: x * x)
        return (s.feed + s.upset - s.c) / STAY - 3 * SOLID * growth(s) * surface

    return gl.Plant(
        components=["n"],
        length=LARGEST,
        speed=lambda x, n, s: growth(s),
        source=lambda x, n: -n / STAY,
        boundary=lambda s: [growth(s) * s.n(0) - births(s.c - SATURATION)],
        lumped={"c": balance},
        actuators=[gl.Input("feed")],
        disturbances=[gl.Disturbance(gl.Input("upset"), size=2, time=7200)],
        sensors=[gl.Sensor("c", lambda s: s.c, noise=0.05)],
        targets={"mass": lambda s: SOLID * s.n.integral(weight=lambda x: x**3)},
    )


def test_a_crystallizer_needs_no_guess():
    def surplus(excess):  # The sizes are exponential, with the mean G τ.
        nuclei, mean = 2e12 * excess, 5e-9 * excess * STAY
        crystals = 6 * SOLID * nuclei * mean**4 * gammainc(3, LARGEST / mean)
        return 1100 - SATURATION - excess - crystals

    excess = brentq(surplus, 1, 100, xtol=1e-13)
    point = crystallizer().operating_point([1100])
    assert point.lumped["c"] - SATURATION == pytest.approx(excess, rel=1e-8)
    assert point(0)[0] == pytest.approx(2e12 * excess, rel=1e-8)


def test_the_growing_modes_of_coarse_meshes_are_not_blamed_on_the_period(monkeypatch):
    monkeypatch.setattr(refinement, "_AMPLE", 20)  # Longer crystals need 200 unknowns, and seconds.
    # Nucleation of an order above 21 makes a crystallizer cycle, here once in six periods.
    plant = crystallizer(lambda excess: 1e6 * (excess / 10) ** 25)
    problem = plant.operating_point([1100], guess={"c": 990, "n": 1e13}).linearize()
    system = system_of(problem, signals=True)
    stage = next(refinement.stages(SampledPlant(system, 1500), controller_signals(system, None)))
    assert stage.cost == pytest.approx(stage.best_cost, rel=0.01)


def test_a_growth_rate_that_vanishes_at_size_zero_is_refused_at_once():
    with pytest.raises(gl.ProblemError, match="speed of c is zero at x = 0"):
        fed(speed=lambda x, c: x)


def test_a_speed_that_is_zero_at_the_guess_is_named():
    with pytest.raises(gl.ProblemError, match="leaves n standing where the search starts"):
        crystallizer().operating_point([1100], guess={"c": 900, "n": 1e13})


def compressor_line():
    """Euler's equations without friction, so that the state is constant on each side."""
    gamma, left, right = 1.3, (1e4, "left"), (1e4, "right")

    def pressure(density, flow, energy):
        return (gamma - 1) * (energy - flow**2 / (2 * density))

    def flux(x, y):
        return [y[1], y[1] ** 2 / y[0] + pressure(*y), (y[2] + pressure(*y)) * y[1] / y[0]]

    def p(s, *at):
        return pressure(s.density(*at), s.flow(*at), s.energy(*at))

    def T(s, *at):
        return p(s, *at) / (500 * s.density(*at))

    def compressor(s):
        return [
            s.flow(*left) - s.flow(*right),
            p(s, *right) - s.ratio * p(s, *left),
            T(s, *right) - T(s, *left) * s.ratio ** (1 - 1 / gamma),
        ]

    return gl.Plant(
        components=["density", "flow", "energy"],
        length=2e4,
        flux=flux,
        boundary=lambda s: [p(s, 0) - 50e5, T(s, 0) - 290, s.flow(2e4) - 250],
        joints={1e4: compressor},
        actuators=[gl.Input("ratio")],
        targets={"delivery": lambda s: p(s, 2e4)},
    )


@pytest.mark.parametrize(
    "asked", [{"controls": [1.2]}, {"hold": {"delivery": 60e5}, "guess": [35, 250, 1.6e7]}]
)
def test_a_compressor_needs_no_guess_of_the_gas_or_of_its_ratio(asked):
    point = compressor_line().operating_point(**asked)
    assert point.controls == pytest.approx([1.2], rel=1e-8)
    assert point(2e4)[0] == pytest.approx(50e5 / (500 * 290) * 1.2 ** (1 / 1.3), rel=1e-8)


def test_a_pump_that_was_left_at_zero_is_named():
    exchanger = gl.Plant(
        components=["hot", "cold"],
        speed=lambda x, y, s: [1, -s.pump],
        source=lambda x, y, s: [s.pump * (y[1] - y[0]), s.pump * (y[0] - y[1])],
        boundary=lambda s: [s.hot(0) - 360, s.cold(1) - 290],
        actuators=[gl.Input("pump")],
    )
    with pytest.raises(gl.SolveError, match=r"under the controls \[0.\] a speed is zero"):
        exchanger.operating_point()


def carried(c, deposit):
    return c * math.exp(0.1 * deposit)


def fouled_pipe(read):
    return gl.Plant(
        components=["c", "deposit"],
        flux=lambda x, y: [carried(*y), 0],
        source=lambda x, y: [0, y[0] - y[1]],
        boundary=lambda s: [read(s.c(0), s.deposit(0)) - s.feed],
        actuators=[gl.Input("feed")],
        sensors=[gl.Sensor("out", lambda s: carried(s.c(1), s.deposit(1)), noise=1)],
    )


def test_a_flux_that_carries_a_standing_component_is_read_as_a_flux():
    with pytest.raises(gl.ProblemError, match="made of deposit.*not in the flux"):
        fouled_pipe(lambda c, deposit: c).operating_point([1]).linearize()
    problem = fouled_pipe(carried).operating_point([math.exp(0.1)]).linearize()
    # About c = deposit = 1, the flux changes by exp(0.1) (1 + 0.1 / (1 + s)) times c.
    s = 2j
    delay = 1 / (math.exp(0.1) * (1 + 0.1 / (1 + s)))
    response = gl.frequency_response(problem, [2.0]).frdata.item()
    assert response == pytest.approx(np.exp(-s * delay), rel=1e-7)


def test_a_float_only_source_reads_one_weighted_integral_at_every_place():
    def source(x, c, s):
        return -math.fabs(s.c.integral(weight=lambda x: 2 * x))

    plant = gl.Plant(components=["c"], speed=1, source=source, inflow=1, actuators=[gl.Boundary()])
    # c = 1 − I x, with I = 1 − 2 I / 3.
    assert plant.operating_point()(1.0) == pytest.approx(0.4, rel=1e-8)


def test_the_guess_picks_the_middle_state_of_a_reactor_with_recycle():
    reactor = gl.Plant(
        components=["heat"],
        speed=1,
        source=lambda x, heat: 0.02 * (8 - heat) * math.exp(heat),
        boundary=lambda s: [s.heat(0) - s.heat(1) / 2 - s.feed],
        actuators=[gl.Input("feed")],
    )

    def surplus_length(outlet):
        return quad(lambda heat: 50 * math.exp(-heat) / (8 - heat), outlet / 2, outlet)[0] - 1

    middle = brentq(surplus_length, 3, 6)
    assert reactor.operating_point(guess=2.5)(1.0) == pytest.approx(middle, rel=1e-8)


def test_a_profile_that_passes_through_the_rows_of_a_table_has_no_kink():
    def source(x, c):
        return -np.interp(c, [0, 0.5, 0.8, 2], [0, 0.5, 1.1, 2.3])

    plant = gl.Plant(speed=1, source=source, inflow=1, actuators=[gl.Boundary()])
    problem = plant.operating_point().linearize()
    slopes = [problem.coupling(x).item() for x in (0.05, 0.3, 0.9)]
    assert slopes == pytest.approx([-1, -2, -1], rel=1e-8)


def fed(**form):
    return gl.Plant(
        components=["c"],
        boundary=lambda s: [s.c(0) - s.feed - s.step],
        actuators=[gl.Input("feed")],
        disturbances=[gl.Disturbance(gl.Input("step"), size=1, time=1)],
        targets={"outlet": lambda s: s.c(1)},
        **form,
    ).operating_point(guess=0)


def test_a_strong_shock_in_the_speed_form_is_doubted():
    # Langmuir's isotherm holds 6 c / (1 + 0.8 c), and sets the time that a front takes.
    column = fed(speed=lambda x, c: 1 / (1 + 6 / (1 + 0.8 * c) ** 2))
    with pytest.warns(gl.AccuracyWarning, match="strong shock.*flux="):
        gl.simulate(column, None, 0, 1, cells=20, disturbances={"step": 1})
    run = gl.simulate(column, None, 0, 10, cells=30, disturbances={"step": 0.1})
    delay = np.trapezoid(1 - run.targets["outlet"] / 0.1, run.t)
    assert delay == pytest.approx(1 + 6 / 1.08, rel=5e-3)


def test_a_pump_that_is_driven_backwards_calls_for_limits():
    pipe = fed(speed=lambda x, c, s: 1 + s.step)
    with pytest.warns(gl.AccuracyWarning, match="negative near x = 0:.*give limits"):
        run = gl.simulate(pipe, None, 0, 10, cells=10, disturbances={"step": lambda t: -2 * t})
    assert run.t[-1] == pytest.approx(0.5, abs=0.05)


def test_quadratic_friction_does_not_damp_a_pipe_at_rest():
    pipe = gl.Plant(
        components=["p", "flow"],
        length=1e4,
        flux=lambda x, y: [1.4e5 * y[1], y[0]],
        source=lambda x, y: [0, -1400 * y[1] * abs(y[1]) / y[0] - 1.4e-6 * y[0]],
        boundary=lambda s: [s.p(0) - s.supply, s.flow(1e4)],
        actuators=[gl.Input("supply")],
    )
    coupling = pipe.operating_point([50e5]).linearize().coupling(5e3)
    assert coupling[1, 0] == pytest.approx(-1.4e-6, rel=1e-8)
    assert coupling[1, 1] == 0
