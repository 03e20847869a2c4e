"""The code as one function block in IEC 61131-3 Structured Text."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._base.arrays import Array
from . import step, text
from .step import KEPT, TEMPORARY, Declaration, Syntax, indented, used
from .tables import Tables

_SYNTAX = Syntax(
    note="(* {} *)",
    loop=("FOR {0} := 0 TO {1} - 1 DO", "END_FOR;"),
    branch=("IF {} THEN", "END_IF;"),
    replacements=[
        (r" = ", " := "),
        (r"\]\[", ", "),
        (r"&&", "AND"),
        (r"is_finite\((.*)\)", r"(ABS(\1) <= LARGEST)"),
        (r"\btrue\b", "TRUE"),
        (r"\bfalse\b", "FALSE"),
    ],
)
_USE = (
    "Call the block once a period. It starts at rest. While manual is TRUE, the controls are "
    "manual_controls, and the return to automatic is bumpless. If an input is not finite, fault is "
    "TRUE, the last controls are repeated and the state is kept. Try this code in your PLC's "
    "simulator before it runs a plant."
)


def function_block(name: str, tables: Tables, head: Sequence[str]) -> str:
    printer, values = _StructuredTextPrinter(tables), tables.values
    lines = partial(_SYNTAX.lines, sizes=tables.sizes)
    body = [
        "IF manual THEN",
        *indented(lines([*step.take_over("manual_controls"), "fault = false"])),
        "ELSE",
        *indented(lines([*step.step(tables), "fault = NOT good"])),
        "END_IF;",
        *lines([step.For("i", "N_CONTROLS", ["controls[i] = held[i]"])]),
    ]
    inputs = {"samples": "STEADY_SAMPLES", "setpoints": "STEADY_SETPOINTS"}
    sections = {
        "VAR_INPUT": [
            *(printer.table(key, values[inputs[key]]) for key in used(list(inputs), body)),
            "manual : BOOL;",
            printer.table("manual_controls", values["STEADY_CONTROLS"]),
        ],
        "VAR_OUTPUT": [printer.table("controls", values["STEADY_CONTROLS"]), "fault : BOOL;"],
        "VAR CONSTANT": [
            *(f"{key} : DINT := {tables.sizes[key]};" for key in used(list(tables.sizes), body)),
            *(printer.table(key, values[key]) for key in used(list(values), body)),
        ],
        "VAR": [printer.variable(key, KEPT[key]) for key in used(list(KEPT), body)],
        "VAR_TEMP": [printer.variable(key, TEMPORARY[key]) for key in used(list(TEMPORARY), body)],
    }
    comment = [*head, "", *text.prose(_USE)]
    code = [f"(* {comment[0]}", *(f"   {line}".rstrip() for line in comment[1:]), "*)"]
    code.append(f"FUNCTION_BLOCK FB_{name}")
    for title, declarations in sections.items():
        code += [title, *indented("\n".join(declarations).split("\n")), "END_VAR"]
    return "\n".join([*code, "", *body, "END_FUNCTION_BLOCK", ""])


class _StructuredTextPrinter:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.real = tables, "REAL" if tables.precision == "single" else "LREAL"

    def table(self, name: str, values: Array) -> str:
        """A declaration with these initial values."""
        entries = text.rows(values, partial(text.number, precision=self.tables.precision))
        start = f"{name} : {self._type(np.shape(values))} := "
        if not np.ndim(values):
            return f"{start}{entries[0]};"
        if len(entries) == 1:
            return f"{start}[{entries[0]}];"
        return "\n".join([f"{start}[", *indented(entries), "];"])

    def variable(self, name: str, variable: Declaration) -> str:
        """All start at zero, but for the controls that are held."""
        sizes, note = self.tables.sizes, variable.meaning and f" (* {variable.meaning} *)"
        if name == "held":
            return self.table(name, self.tables.values["STEADY_CONTROLS"]) + note
        scalars = {"real": self.real, "flag": "BOOL", "index": "DINT"}
        return f"{name} : {scalars.get(variable.size) or self._type([sizes[variable.size]])};{note}"

    def _type(self, shape: Sequence[int]) -> str:
        ranges = ", ".join(f"0..{count - 1}" for count in shape)
        return f"ARRAY[{ranges}] OF {self.real}" if ranges else self.real
