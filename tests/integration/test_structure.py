"""Rules on the source that the linters do not check, and the private names of dependencies."""

import ast
import logging
from collections import Counter

import numpy as np
import pytest
from cases import ROOT

import galerkin_lqr as gl
from galerkin_lqr._cli.arguments import parser
from galerkin_lqr._cli.main import main
from galerkin_lqr._riccati.balancing import minimal

FILES = sorted((ROOT / "galerkin_lqr").rglob("*.py"))
NODES = {path: list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in FILES}


def test_no_class_name_means_two_things():
    names = Counter(
        n.name for nodes in NODES.values() for n in nodes if isinstance(n, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_only_private_names_from_elsewhere_are_those_that_the_manual_lists():
    foreign = set()
    for nodes in NODES.values():
        own = {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls")}
        foreign |= {n.attr for n in attributes if n.attr[0] == "_" and n.attr[-1] != "_"} - own
        modules = [n.module for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
        foreign |= {module for module in modules if "._" in module}
    foreign.discard("_replace")  # A named tuple's public method.
    assert foreign == {"slycot._wrapper", "_negative_number_matcher"}
    manual = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    assert all(name in manual for name in foreign)


def test_slycots_private_routines_still_take_our_arguments():
    # The second state is out of reach, and the first has the transfer function 6 / (z − 1/2).
    A, B, C = minimal(np.diag([0.5, 0.2]), np.array([[2.0], [0]]), np.array([[3.0, 1]]), 1e-9)
    assert (A.item(), (C @ B).item()) == pytest.approx((0.5, 6))
    solution = gl.solve(gl.models.tank(), gl.Legendre(24), solver="sg02ad")
    assert solution.gain.lumped.item() == pytest.approx((0.5 + 1.25**0.5) * np.exp(0.5))


def test_argparse_still_takes_our_pattern_for_negative_numbers():
    assert parser().parse_args(["simulate", "tank", "--upset", "-1e-2"]).upset == [-0.01]


def test_the_log_is_silent_unless_asked_for(tmp_path, capsys):
    command = ["design", "tank", "--dt", "0.15", "--out", str(tmp_path)]
    assert main([*command, "-v"]) == 0
    assert "galerkin-lqr: LQG design with " in capsys.readouterr().err
    gl.solve(gl.models.tank())
    assert capsys.readouterr().err == ""
    assert logging.getLogger("galerkin_lqr").level == logging.NOTSET


def test_the_log_names_the_size_the_solver_and_the_time(caplog):
    with caplog.at_level(logging.INFO, "galerkin_lqr"):
        gl.solve(gl.models.single_patch(), gl.Legendre(8), solver="sb02md")
    assert caplog.messages[0].startswith("Riccati equation of size 9 by sb02md: done (")
    assert caplog.messages[1].startswith("Solve by Legendre(8), 9 unknowns: done (")
