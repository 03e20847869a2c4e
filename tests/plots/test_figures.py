import io

import cases
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import galerkin_lqr as gl
from galerkin_lqr._functions.piecewise import Piecewise, Surface
from galerkin_lqr._functions.space import Space
from galerkin_lqr._plots import canvas


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def test_the_overview_names_components_and_controls():
    shown = texts(cases.solution("reactor", gl.Legendre(8)).plot())
    assert all(
        words in shown for words in ("gain on conversion", "jacket 5", "S_{12}", "delta weight")
    )


def test_a_plot_takes_axes_and_draws_the_gain_and_the_taps():
    figure, ax = plt.subplots()
    solution = cases.solution("patch_and_point")
    assert solution.plot("gain", axes=ax) is figure
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(solution.gain(x)[:, 0, 0])
    assert any(
        np.allclose(line.get_xydata()[-1], [0.7, 0.380642])
        for line in ax.lines
        if len(line.get_xdata())
    )
    with pytest.raises(gl.ProblemError, match=r"axes.*\(1, 2\)"):
        solution.plot("kernel", axes=ax)


def test_the_spectrum_tells_poles_from_the_meshs_eigenvalues():
    solution = cases.solution("single_patch")
    mesh, poles = solution.plot("spectrum").axes[0].lines[:2]
    assert poles.get_xydata()[0] == pytest.approx([-3.95679831, 6.46807247])
    assert len(mesh.get_xdata()) + len(poles.get_xdata()) == solution.dofs


def test_the_residual_plot():
    assert "Riccati PDE residual" in texts(cases.solution("unstable_pair").plot("residual"))


def test_the_steady_reactor_is_drawn_in_kelvin():
    temperature, concentration = gl.models.reactor_plant().operating_point().plot().axes
    assert temperature.lines[0].get_ydata()[-1] == pytest.approx(340 * 1.08042049)
    assert concentration.lines[0].get_ydata()[0] == pytest.approx(0.02)


def test_names_stay_text():
    name = r"$\broken{ in $"
    problem = cases.simple(components=[name], actuators=[gl.Patch(0, 1, name="_" + name)])
    solution = gl.solve(problem, gl.Legendre(4))
    for figure in (solution.plot(), gl.simulate(problem, solution, 1, 0.1, cells=10).plot()):
        assert r"_\$\broken{ in \$" in texts(figure)


def test_a_heat_map_puts_uneven_cells_in_their_places():
    figure, ax = plt.subplots(figsize=(1, 1))
    faces = np.array([0, 0.1, 1]), np.array([0, 0.8, 1])
    canvas.heat_map(ax, *faces, np.array([[1.0, -1], [-1, -1]]), 1)
    figure.canvas.draw()
    image = np.asarray(figure.canvas.buffer_rgba())[::-1]
    places = ax.transData.transform([[0.05, 0.7], [0.2, 0.7], [0.05, 0.9]]).astype(int)
    red, _, blue, _ = image[places[:, 1], places[:, 0]].T
    assert (red > blue).tolist() == [True, False, False]


@pytest.mark.parametrize("degrees", [[9], [6, 3, 7], [1] * 30])
def test_a_surface_has_the_same_values_on_a_grid_and_at_pairs(degrees):
    space = Space(np.linspace(0, 1, len(degrees) + 1), np.array(degrees))
    f = Piecewise.interpolate(space, lambda x: np.stack([1 + x, 2 - 3 * x], axis=-1))
    surface = Surface(space, np.einsum("ai,bk->ikab", f.coefficients, f.coefficients[:, ::-1]))
    x, y = np.random.default_rng(0).random((2, 40))
    grids = (x[:, None], y), (np.sort(x)[:, None], np.sort(y)[None]), (x, y[:, None])
    for x1, x2 in (*grids, (x, y), (x[:, None], y[:, None]), (x[:0, None], y), (x[0], y[0])):
        exact = np.stack([1 + x1, 2 - 3 * x1], -1)[..., None]
        exact = exact * np.stack([2 - 3 * x2, 1 + x2], -1)[..., None, :]
        assert surface(x1, x2) == pytest.approx(exact)


def test_taps_that_would_flatten_the_gain_are_scaled_and_say_so():
    solution = gl.solve(gl.models.canal(), gl.Legendre(6))
    ax = solution.plot("gain").axes[0]
    factor = float(ax.get_title().split("×")[1].strip(" )"))
    (stem,) = (line.get_ydata()[1] for line in ax.lines if line.get_markevery() == [1])
    assert stem == pytest.approx(factor * solution.gain.taps[0].matrix[0, 0])
    assert 1 <= abs(stem) / np.abs(ax.lines[0].get_ydata()).max() < 10


def test_a_constant_steady_flow_is_drawn_without_its_round_off():
    flow = gl.models.gas_pipeline_plant().operating_point().plot().axes[1]
    assert flow.get_ylim() == pytest.approx((0.95 * 21, 1.05 * 21))
