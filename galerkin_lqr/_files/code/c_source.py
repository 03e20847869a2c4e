"""The code in C99: a header, its source, and a program that tests them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._base.arrays import Array
from . import step, text
from .step import KEPT, TEMPORARY, Syntax, indented, used
from .tables import Tables
from .vectors import recorded_vectors

_HEADER = """\
{head}
#ifndef {name}_H
#define {name}_H

#ifdef __cplusplus
extern "C" {{
#endif

typedef {real} {name}_real;

{constants}

typedef struct {{
{fields}
}} {name}_state;

/* Call this first. With NULL for both arrays, the controller starts at rest. Given the present
 * samples and controls, the start is bumpless: a first step with those samples returns those
 * controls. An entry that is not finite counts as its steady value. */
void {name}_start({name}_state *state, const {name}_real *samples, const {name}_real *controls);

/* Call this once a period. With NULL for the set points, they are the steady samples. It returns 0.
 * If an input is not finite it returns 1, repeats the last controls and keeps its state. */
int {name}_step({name}_state *state, const {name}_real *samples, const {name}_real *setpoints,
    {name}_real *controls);

#ifdef __cplusplus
}}
#endif

#endif
"""
_SOURCE = """\
{head}
#include "{name}.h"

{sizes}

{tables}

/* A NaN fails both comparisons, unless an option such as -ffast-math rules NaN out. */
static int is_finite({name}_real value)
{{
    return value >= -LARGEST && value <= LARGEST;
}}

void {name}_start({name}_state *state, const {name}_real *samples, const {name}_real *controls)
{{
{start}
}}

int {name}_step({name}_state *state, const {name}_real *samples, const {name}_real *setpoints,
    {name}_real *controls)
{{
{step}
}}
"""
_TEST = """\
/* Replays recorded signals through {name}.c, to check your compiler and its options:
 *
 *     cc -std=c99 {name}.c {name}_test.c -o {name}_test && ./{name}_test
 *
 * The expected controls were computed in double precision when the code was written. */
#include <math.h>
#include <stdio.h>

#include "{name}.h"

enum {{ STEPS = {steps}, BAD_SAMPLE = {bad}, RESTART = {restart} }};

/* In each row, the samples and then the set points. */
{tables}

int main(void)
{{
    {name}_state state;
    {name}_real signals[{signals}], controls[{name}_NUM_CONTROLS];
    int failures = 0;

    {name}_start(&state, NULL, NULL);
    for (int k = 0; k < STEPS; k++) {{
        for (int j = 0; j < {signals}; j++) {{
            signals[j] = SIGNALS[k][j];
        }}
        if (k == BAD_SAMPLE) {{
            signals[0] = ({name}_real)NAN;
        }}
        if (k == RESTART) {{
            {name}_start(&state, signals, EXPECTED[k]);
        }}
        int status = {name}_step(&state, signals, signals + {name}_NUM_SAMPLES, controls);
        if (status != (k == BAD_SAMPLE)) {{
            printf("Step %d returned the wrong status.\\n", k);
            failures++;
        }}
        for (int j = 0; j < {name}_NUM_CONTROLS; j++) {{
            {name}_real error = controls[j] - EXPECTED[k][j];
            if (!(error >= -TOLERANCE[j] && error <= TOLERANCE[j])) {{
                printf("Step %d, control %d is off by %g.\\n", k, j, (double)error);
                failures++;
            }}
        }}
    }}
    printf("{name}: %s\\n", failures ? "FAILED" : "all steps agree");
    return failures != 0;
}}
"""


def c_files(name: str, tables: Tables, head: Sequence[str]) -> dict[str, str]:
    """By what follows `name` in each file's name."""
    printer = _CPrinter(name, tables)
    comment = "\n".join([f"/* {head[0]}", *(f" * {line}".rstrip() for line in head[1:]), " */"])
    return {".h": printer.header(comment), ".c": printer.source(comment), "_test.c": printer.test()}


class _CPrinter:
    def __init__(self, name: str, tables: Tables) -> None:
        self.name, self.tables, self.real = name, tables, f"{name}_real"
        self._suffix = "f" * (tables.precision == "single")
        replacements = [
            (rf"\b({'|'.join(KEPT)})\b", r"state->\1"),
            (r"\btrue\b", "1"),
            (r"\bfalse\b", "0"),
            (r"\b0\.0\b", f"0.0{self._suffix}"),
            (r"^total = total ([-+])", r"total \1="),
        ]
        loop = "for (int {0} = 0; {0} < {1}; {0}++) {{", "}"
        syntax = Syntax("/* {} */", loop, ("if ({}) {{", "}"), replacements)
        lines = partial(syntax.lines, sizes=tables.sizes)
        self._start = [
            *lines(step.at_rest(tables)),
            "if (!samples && !controls) {",
            "    return;",
            "}",
            "samples = samples ? samples : STEADY_SAMPLES;",
            "controls = controls ? controls : STEADY_CONTROLS;",
            *lines(step.take_over("controls")),
        ]
        default = "setpoints = setpoints ? setpoints : STEADY_SETPOINTS;"
        self._step = [
            default if tables.law.held else "(void)setpoints; /* This controller has none. */",
            *lines([*step.step(tables), step.For("i", "N_CONTROLS", ["controls[i] = held[i]"])]),
            "return !good;",
        ]

    def header(self, head: str) -> str:
        name, law, constants = self.name, self.tables.law, []
        groups = {"SAMPLE": law.sensors, "SETPOINT": law.held, "CONTROL": law.controls}
        for group, signals in groups.items():
            words = [f"{name}_{group}_{word}," for word in text.identifiers(signals)]
            constants += ["enum {", *indented([*words, f"{name}_NUM_{group}S"]), "};"]
        sizes = {key: str(count) for key, count in self.tables.sizes.items()}
        fields = [
            f"{self._declared(key, KEPT[key].size, sizes)} /* {KEPT[key].meaning} */"
            for key in used(list(KEPT), self._step)
        ]
        period = f"#define {name}_PERIOD {self._literal(law.dt)}"
        return _HEADER.format(
            head=head,
            name=name,
            real="float" if self._suffix else "double",
            constants="\n".join(
                [period, "", "/* The places of the signals in their arrays. */", *constants]
            ),
            fields="\n".join(indented(fields)),
        )

    def source(self, head: str) -> str:
        sizes, values = self.tables.sizes, self.tables.values
        names = [key for key in used(list(TEMPORARY), self._step) if TEMPORARY[key].size != "index"]
        temporary = [
            self._declared(key, TEMPORARY[key].size, {k: k for k in sizes}) for key in names
        ]
        constants = [*used(list(values), self._start + self._step), "LARGEST"]
        return _SOURCE.format(
            head=head,
            name=self.name,
            sizes=f"enum {{ {', '.join(f'{key} = {count}' for key, count in sizes.items())} }};",
            tables=self._tables({key: values[key] for key in constants}),
            start="\n".join(indented(self._start)),
            step="\n".join(indented([*temporary, "", *self._step])),
        )

    def test(self) -> str:
        vectors = recorded_vectors(self.tables)
        arrays = {"SIGNALS": vectors.signals, "EXPECTED": vectors.controls}
        return _TEST.format(
            name=self.name,
            steps=len(vectors.signals),
            bad=vectors.bad_sample,
            restart=vectors.restart,
            signals=vectors.signals.shape[1],
            tables=self._tables({**arrays, "TOLERANCE": vectors.tolerance}),
        )

    def _declared(self, name: str, size: str, counts: dict[str, str]) -> str:
        if size in counts:
            return f"{self.real} {name}[{counts[size]}];"
        return f"{self.real if size == 'real' else 'int'} {name};"

    def _tables(self, tables: dict[str, Array]) -> str:
        lines = []
        for key, table in tables.items():
            start = f"static const {self.real} {key}{''.join(f'[{k}]' for k in table.shape)} = "
            entries = text.rows(table, self._literal, "{}" * (np.ndim(table) > 0))
            if table.ndim == 2:
                lines += [start + "{", *indented(entries), "};"]
            else:
                lines += [start + "\n    ".join(entries) + ";"]
        return "\n".join(lines)

    def _literal(self, value: float) -> str:
        return text.number(value, self.tables.precision) + self._suffix
