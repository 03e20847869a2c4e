"""Runs exported code: C through a compiler and ctypes, and Structured Text as blark parses it.

Both runners have ``start(samples, controls)`` and ``step(samples, setpoints)``, which gives the
status and the controls.
"""

import ctypes
import operator
import os
import shutil
import subprocess

import numpy as np
import pytest

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2"]


def require_compiler():
    if shutil.which("cc") is None:
        (pytest.fail if os.environ.get("NEEDS_COMPILER") else pytest.skip)(
            "There is no C compiler, cc."
        )


def compiled(*arguments):
    require_compiler()
    result = subprocess.run(["cc", *FLAGS, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def passes_its_own_test(source):
    program = source.with_suffix("")
    compiled(source, source.with_stem(f"{source.stem}_test"), "-o", program)
    return subprocess.run([program], capture_output=True).returncode == 0


class CompiledC:
    def __init__(self, source, controls, precision="double"):
        compiled("-shared", "-fPIC", source, "-o", source.with_suffix(".so"))
        library = ctypes.CDLL(str(source.with_suffix(".so")))
        self._start, self._step = (
            getattr(library, f"{source.stem}_{f}") for f in ("start", "step")
        )
        self._real = ctypes.c_double if precision == "double" else ctypes.c_float
        self._state, self._controls = (ctypes.c_double * 4096)(), (self._real * controls)()
        self.start(None, None)

    def start(self, samples, controls):
        self._start(self._state, self._array(samples), self._array(controls))

    def step(self, samples, setpoints=None):
        arrays = self._array(samples), self._array(setpoints), self._controls
        return self._step(self._state, *arrays), np.array(self._controls, float)

    def _array(self, values):
        return None if values is None else (self._real * len(values))(*values)


OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    "AND": operator.and_,
}
TYPES = {"LREAL": np.float64, "REAL": np.float32, "BOOL": np.bool_, "DINT": np.int32}


class FunctionBlock:
    """An interpreter for as much of the language as the export uses. Names ignore their case."""

    def __init__(self, path):
        import blark

        parsed = blark.parse_source_code(path.read_text("utf-8"))
        assert parsed.exception is None
        (self._block,) = parsed.transform().items
        self.values = {}
        for item in (item for section in self._block.declarations for item in section.items):
            name = str(item.variables[0].variable).lower()
            assert name not in self.values
            self.values[name] = self._initial(item.init)

    def start(self, samples, controls):
        self._call(samples=samples, manual=True, manual_controls=controls)

    def step(self, samples, setpoints=None):
        self._call(samples=samples, manual=False, setpoints=setpoints)
        return int(self.values["fault"]), self.values["controls"].astype(float)

    def _call(self, **inputs):
        for name, value in inputs.items():
            if value is not None:
                self.values[name][...] = value
        with np.errstate(all="ignore"):
            self._run(self._block.body)

    def _initial(self, init):
        ranges = getattr(init.spec, "subranges", [])
        kind = TYPES[str(init.spec.type)]
        array = np.zeros([self._value(span.stop) + 1 for span in ranges], kind)
        if init.value is not None:
            array[...] = np.reshape(self._flat(init.value), array.shape)
        return array

    def _flat(self, node):
        if hasattr(node, "brackets"):
            return [value for item in node.elements for value in self._flat(item.element)]
        return [self._value(node)]

    def _run(self, body):
        for statement in body.statements:
            kind = type(statement).__name__
            if kind == "AssignmentStatement":
                array, index = self._place(statement.variables[0])
                array[index] = self._value(statement.expression)
            elif kind == "ForStatement":
                for k in range(self._value(statement.from_), self._value(statement.to) + 1):
                    self._place(statement.control)[0][()] = k
                    self._run(statement.statements)
            elif self._value(statement.if_expression):
                self._run(statement.statements)
            elif statement.else_clause:
                self._run(statement.else_clause.statements)

    def _place(self, node):
        subscripts = node.elements[0].subscripts if hasattr(node, "elements") else []
        return self.values[str(node.name).lower()], tuple(map(self._value, subscripts))

    def _value(self, node):
        match type(node).__name__:
            case "Integer":
                return int(node.value)
            case "Real":
                return float(node.value)
            case "Boolean":
                return node.value == "TRUE"
            case "ParenthesizedExpression":
                return self._value(node.expr)
            case "UnaryOperation":
                return {"-": operator.neg, "NOT": np.logical_not}[node.op](self._value(node.expr))
            case "BinaryOperation":
                return OPERATORS[node.op](self._value(node.left), self._value(node.right))
            case "FunctionCall":
                return {"ABS": abs}[str(node.name)](self._value(node.parameters[0].value))
        array, index = self._place(node)
        return array[index]
