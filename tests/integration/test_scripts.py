"""The examples, the convergence scripts and the code in the docs all run."""

import re
import runpy
import sys

import pytest
from cases import ROOT
from generated_code import require_compiler
from matplotlib.layout_engine import ConstrainedLayoutEngine

# What each script must print: one text or several, with a number among them. A run of spaces
# counts as one.
PINNED = {
    "examples/reactor.py": "-0.793409 +/- 0.86381",
    "examples/freeway.py": "0.19750368",
    "examples/single_patch.py": "Gain at x = 0.25: 4.2666",
    "examples/recycle.py": ("Tap at the outlet: 1.0868", "delay margin 0:"),
    "examples/tank.py": ("Gain on the vessel: 2.6677", "best possible 5.569"),
    "examples/drill.py": ("-0.04239+1.32035j", "mean cost 0.31"),
    "examples/exchanger.py": ("with no control 1.1598", "best possible 0.8041"),
    "examples/chemostat.py": "-0.0002419 open, -0.67004 closed",
    "examples/own_problem.py": "1.292490",
    "examples/reactor_upset.py": "Steady hot spot: 369.4 K",
    "examples/freeway_platoon.py": "highest density 78.4 cars/km, last ramp jammed for 0 min",
    "examples/unstable_pair.py": "-1.287566",
    "examples/heat_exchanger.py": ("cold inlet: boundary", "cost of z0 = 1 69.365"),
    "examples/stop_and_go.py": "cost 0.149; after 150 s the speed still swings by 0.000 m/s",
    "examples/reactor_controller.py": "mean cost 0.00069",
    "examples/freeway_controller.py": (
        "No control: the last detector ends 1.50",
        "Metered: the last detector ends 0.00",
    ),
    "convergence/controllers.py": "| `tank()` | 0.15 | 5.5697 |",
    "convergence/robustness.py": ("delay 0.95 to 1.05", "stable at 3 of 3"),
    "examples/heating_pipe.py": ("stable at every flow? False", "flow from 0.25 to 2.3"),
    "examples/fit_from_log.py": ("film = 0.79", "steel = 1.09", "Controller of order 2"),
    "convergence/fitting.py": ("| 0.0 | delay | 1 | 0.003", "| 0.9 | loss | 1 | 0.005"),
    "examples/hydropower.py": "The speed dips by 0.5%",
    "examples/canal.py": "after two days by 0.0 mm",
    "examples/gas_pipeline.py": "Steady delivery: 46.81 bar",
    "examples/solar_collector.py": "within 0.0 K of 223.5",
    "examples/congested_freeway.py": "Open loop: 3.6 extra cars",
    "convergence/single_patch.py": "2.6e-01",
    "convergence/kernel.py": "| Co-current, boundary | `Legendre(16)` | 1.6e-02",
    "convergence/design_speed.py": "gas pipes: 2 | 1 | 3.803",
    "convergence/reactor.py": "2.7e-01",
    "convergence/freeway.py": ("gain does not converge", "3.1e-01 diverges"),
    "convergence/co_current.py": ("Legendre(16) 34", "7.1e-03", "-0.90"),
    "convergence/pde_check.py": "reactor, default: cost 34.586",
    "convergence/delta_subtraction.py": "1.8e-01",
    "convergence/commands.py": ("cost of z0 = 1 0.3014", "yardstick"),
    "convergence/paper_traffic.py": "136.29   -0.1593 ± 0.1383i",
    "convergence/smooth_runs.py": ("| 10.5 |", "| 3.8 |"),
    "convergence/benchmark.py": ("sg02ad", "4.2e-01"),
}
# What the closed loop must do better than the open loop.
LOWER_IN_CLOSED_LOOP = {
    "examples/reactor_upset.py": lambda run: (run.cost, run.z[-200:, :, 0].max()),
    "examples/gas_pipeline.py": lambda run: (run.cost, -run.targets["delivery"].min()),
    "examples/congested_freeway.py": lambda run: (run.cost, abs(run.z[-1, :, 0]).max()),
    "examples/heat_exchanger.py": lambda run: (run.cost,),
    "examples/stop_and_go.py": lambda run: (run.cost, abs(run.z[-200:]).max()),
}


@pytest.fixture(autouse=True)
def _draw_without_layout(monkeypatch):
    """Figures are still drawn and saved. Spacing them takes longer, and tests/cli does that."""
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)


def pins(script):
    texts = [PINNED[script]] if isinstance(PINNED[script], str) else PINNED[script]
    return [" ".join(text.split()) for text in texts]


def test_every_script_pins_a_number():
    assert [script for script in PINNED if not re.search(r"\d\.\d", " ".join(pins(script)))] == []


def test_no_script_is_left_out():
    scripts = {
        f"{path.parent.name}/{path.name}"
        for folder in ("examples", "convergence")
        for path in (ROOT / folder).glob("*.py")
    }
    assert scripts - set(PINNED) == {
        f"convergence/{name}.py"
        for name in ("common", "closed_forms", "measuring", "networks", "recipe")
    }


@pytest.mark.parametrize("script", PINNED)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, "--quick"])
    names = runpy.run_path(str(ROOT / script), run_name="__main__")
    printed = " ".join(capsys.readouterr().out.split())
    assert [text for text in pins(script) if text not in printed] == []
    if figures := LOWER_IN_CLOSED_LOOP.get(script):
        pairs = zip(figures(names["closed_loop"]), figures(names["open_loop"]), strict=True)
        assert all(closed < opened for closed, opened in pairs)


PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
}


@pytest.mark.parametrize("page", PAGES)
def test_the_docs_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    """A comment after print(...) gives the start of what is printed."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(PAGES[page])
    if "subprocess" in code:
        require_compiler()
    exec(compile(code, page, "exec"), {})
    printed, promised = capsys.readouterr().out, re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    assert promised
    assert [text for text in promised if text.removesuffix("...") not in printed] == []
