"""Figures stay readable: with many signals, unlike sizes, long names and the user's settings."""

import itertools

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from pytest import approx

import galerkin_lqr as gl

LONG = "temperature of the cooling water in the outer jacket, upstream of valve"


def collisions(figure):
    """The texts that leave the figure, or that run into each other, as it is drawn."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer).padded(-1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    inside = {
        t: all(figure.bbox.contains(*p) for p in box.get_points()) for t, box in boxes.items()
    }
    pairs = itertools.combinations(boxes, 2)
    return [text.get_text() for text in boxes if not inside[text]] + [
        (a.get_text(), b.get_text()) for a, b in pairs if boxes[a].overlaps(boxes[b])
    ]


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def species(n, **options):
    return gl.Problem(speed=[1] * n, actuators=[gl.Patch(0, 1, [1] * n)], **options)


def vessels(sizes, **options):
    """Each lumped state lags behind its own multiple of the outlet."""
    lumped = {
        f"w{j}": lambda s, j=j, size=size: size * s.z(1) - s[f"w{j}"]
        for j, size in enumerate(sizes)
    }
    options = {"actuators": [gl.Patch(0, 1)], **options}
    return gl.Problem(components=["z"], speed=1, lumped=lumped, **options)


@pytest.mark.parametrize(("n", "shown"), [(5, 5), (40, 36)])
def test_many_components_go_on_a_grid_that_says_what_it_leaves_out(n, shown):
    plant = gl.Plant(speed=[1] * n, inflow=range(1, n + 1), actuators=[gl.Patch(0, 1, [1] * n)])
    figure = plant.operating_point().plot()
    # With no source, each component keeps the value of its inflow.
    assert [ax.lines[0].get_ydata()[-1] for ax in figure.axes] == approx(range(1, shown + 1))
    assert max(figure.get_size_inches()) < 20
    assert (f"first {shown} of {n} components" in figure.get_suptitle()) is (shown < n)


def test_given_axes_get_every_component_and_the_default_figure_the_first():
    solution = gl.solve(species(37), gl.Legendre(1))
    assert "first 36 of 37 components\nno kernel" in solution.plot().get_suptitle()
    figure, axes = plt.subplots(1, 37)
    assert solution.plot(axes=axes) is figure
    assert axes[-1].get_title() == "gain on z37" and not figure.get_suptitle()


def test_runs_of_many_components_say_what_they_leave_out():
    run = gl.simulate(species(19), None, 1, 0.1, cells=4)
    figure = run.plot(beside=run)
    assert figure.get_suptitle() == "the first 18 of 19 components"
    assert sum(len(ax.images) for ax in figure.axes) == 36 and max(figure.get_size_inches()) < 20


def test_no_signal_of_a_run_is_flattened_by_another():
    sizes = 10.0 ** np.array([0, -1.5, 3, -3, 1.5, -5])
    run = gl.simulate(vessels(sizes), None, 1, 1, cells=4)
    figure = run.plot()
    lines = [line for ax in figure.axes if ax.get_ylabel() == "lumped" for line in ax.lines]
    assert len(lines) == len(sizes) and not collisions(figure)
    for line in lines:
        name, _, factor = line.get_label().strip(")").partition(" (× ")
        assert line.get_ydata() == approx(float(factor or 1) * run.lumped[name])
        assert np.ptp(line.get_ydata()) > 0.1 * np.ptp(line.axes.get_ylim())


def test_controls_of_one_name_are_all_drawn_and_a_shortened_legend_says_so():
    problem = gl.Problem(speed=1, actuators=[gl.Patch(0, 1, name="jet")] * 21)
    ax = gl.simulate(problem, None, 1, 0.1, cells=4).plot().axes[-1]
    assert len(ax.lines) == 21 and ax.get_legend().get_title().get_text() == "5 of 21 listed"


def test_a_small_gain_is_magnified_except_on_given_axes():
    """The second control is the first in units 3000 times as large, so its gain is 1/3000."""
    controls = [gl.Patch(0, 1, name="fine"), gl.Patch(0, 1, 3000, name="coarse")]
    problem = gl.Problem(speed=1, actuators=controls, R=np.diag([1, 3000**2]))
    solution = gl.solve(problem, gl.Legendre(4))
    for axes, label, ratio in ((None, "coarse (× 1000)", 3), (plt.subplots()[1], "coarse", 3000)):
        lines = solution.plot("gain", axes=axes).axes[0].lines
        curves = {line.get_label(): line.get_ydata() for line in lines}
        assert curves["fine"] == approx(ratio * curves[label])


@pytest.mark.parametrize("settings", [{}, {"font.size": 14, "axes.titlelocation": "left"}])
def test_long_names_run_into_nothing(settings):
    names = [f"{LONG} {j}" for j in range(2)]
    controls = [gl.Patch(0, 1, [1, j], name=f"{name} {name}") for j, name in enumerate(names)]
    problem = gl.Problem(components=names, speed=[1, 2], actuators=controls)
    solution = gl.solve(problem, gl.Legendre(3))
    with plt.rc_context(settings):
        for figure in (solution.plot("gain"), gl.simulate(problem, None, 1, 1, cells=4).plot()):
            assert not collisions(figure)
            assert all(ax.bbox.width > 2 * figure.dpi for ax in figure.axes)
            ends = [text.get_text()[-7:] for text in figure.axes[-1].get_legend().texts[:2]]
            assert ends == ["valve 0", "valve 1"]


def test_the_spectrum_keeps_its_verdict_and_its_axis_under_a_users_style():
    with plt.style.context(["dark_background", {"axes.titlelocation": "left"}]):
        (ax,) = gl.solve(species(1), gl.Legendre(4)).plot("spectrum").axes
    assert ax.get_title("left") == "Legendre(4)\nclosed loop stable on the PDE"
    assert to_rgb(ax.lines[-1].get_color()) == (1, 1, 1)


def test_the_phase_of_a_long_delay_is_right_where_drawn_and_shaded_where_dense():
    problem = gl.Problem(
        components=["z"],
        speed=1 / 100,
        actuators=[gl.Input("u")],
        boundary=lambda s: [s.z(0) - s.u],
        lumped={"y": lambda s: (s.z(1) - s.y) / 5},
        sensors=[gl.Sensor("y", lambda s: s.y, 0.01)],
    )
    figure = gl.assess(problem, gl.Controller(control.tf([0.02, 0.004], [1, 0]), 1)).plot()
    (phase,) = (ax for ax in figure.axes if ax.get_ylabel() == "phase (degrees)")
    omega, degrees = phase.lines[0].get_data()
    drawn = np.isfinite(degrees)
    # The PI cancels the lag. That leaves an integrator, the delay, and a period for hold and mean.
    exact = -1j * np.exp(-101j * omega[drawn])
    assert np.exp(1j * np.radians(degrees[drawn])) == approx(exact, abs=0.01)
    assert 1 < 101 * omega[drawn].max() / (2 * np.pi) < 5
    assert "phase turns too fast to draw" in texts(figure)


def test_a_controllers_long_delay_is_unwrapped():
    """A delay of n samples has the phase -n omega dt."""
    n = 150
    delay = control.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), 0, 0.5)
    omega, degrees = gl.Controller(delay, 0.5).plot().axes[1].lines[0].get_data()
    assert np.radians(degrees) == approx(-n * omega * 0.5)


def test_the_zero_that_tustins_rule_adds_does_not_fill_the_panel():
    gain, _ = gl.Controller(control.tf(1, [1, 1]), 0.1).plot().axes
    assert gain.get_ylim()[0] > 1e-5


def test_a_solution_short_of_its_tolerance_is_marked_also_after_loading(tmp_path):
    with pytest.warns(gl.AccuracyWarning, match="short of tol"):
        solution = gl.solve(species(1), tol=1e-9, max_dofs=12)
    solution.save(tmp_path / "short.npz")
    loaded = gl.load(tmp_path / "short.npz")
    mark = f"gain not converged: estimated error {solution.error:.1e}"
    for figure in (solution.plot(), loaded.plot("gain"), loaded.plot("kernel")):
        assert figure.get_suptitle() == mark
    figure, ax = plt.subplots()
    figure.suptitle("mine")
    loaded.plot(axes=ax)
    assert " ".join(ax.get_title().split()) == f"{mark} gain on z1"
    assert figure.get_suptitle() == "mine"


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"method": gl.Legendre(2)}])
def test_other_solutions_are_not_marked(options):
    assert gl.solve(species(1), **options).plot("gain").get_suptitle() == ""


def test_a_large_error_is_told_even_if_it_met_the_tolerance():
    solution = gl.solve(gl.models.exchanger(), tol=0.5, max_dofs=24)
    assert 0.01 < solution.error < 0.5
    assert (
        solution.plot("gain").get_suptitle() == f"coarse gain: estimated error {solution.error:.1e}"
    )
