"""The one description of what the exported code does. c_source.py and structured_text.py print it.

A statement is a `Note`, a `For`, an `If`, or an assignment as text. Its expressions are those of C,
with ``is_finite(v)``, and with no operators of unlike precedence outside brackets but a product in
a sum. Names in capitals are the constants of tables.py.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .tables import Tables


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class For:
    index: str
    count: str
    body: Sequence["Statement"]


@dataclass(frozen=True)
class If:
    condition: str
    body: Sequence["Statement"]


Statement = str | Note | For | If


@dataclass(frozen=True)
class Declaration:
    """`size` is a name in `Tables.sizes` for an array, or else "real", "flag" or "index"."""

    size: str
    meaning: str = ""


#: What is kept from one period to the next.
KEPT = {
    "x": Declaration("N_STATES", "the controller's states"),
    "carry": Declaration("N_STATES", "what rounding has kept out of x so far"),
    "held": Declaration("N_CONTROLS", "the last controls"),
    "bias": Declaration("N_CONTROLS", "what is left of a bumpless start"),
    "found": Declaration("N_SIGNALS", "the deviations at that start"),
    "starting": Declaration("flag", "whether the next step is the first after it"),
}
TEMPORARY = {
    "signals": Declaration("N_SIGNALS"),
    "change": Declaration("N_STATES"),
    "u": Declaration("N_CONTROLS"),
    "excess": Declaration("N_CONTROLS"),
    "total": Declaration("real"),
    "good": Declaration("flag"),
    "i": Declaration("index"),
    "j": Declaration("index"),
}


def at_rest(tables: Tables) -> list[Statement]:
    carry = ["carry[i] = 0.0"] * (tables.precision == "single")
    return [
        For("i", "N_STATES", ["x[i] = 0.0", *carry]),
        For("i", "N_CONTROLS", ["held[i] = STEADY_CONTROLS[i]", "bias[i] = 0.0"]),
        For("i", "N_SIGNALS", ["found[i] = 0.0"]),
        "starting = false",
    ]


def take_over(present: str) -> list[Statement]:
    """From the samples, and from the controls in the array `present`."""
    sample = If("is_finite(samples[i])", ["found[i] = samples[i] - STEADY_SAMPLES[i]"])
    return [
        Note(
            "Note where the plant is. The next step sets the states, since it has the set points."
        ),
        For("i", "N_SAMPLES", [sample]),
        For("i", "N_CONTROLS", [If(f"is_finite({present}[i])", [f"held[i] = {present}[i]"])]),
        "starting = true",
    ]


def step(tables: Tables) -> list[Statement]:
    """From `samples` and `setpoints` to `held`. It leaves `good` false if it could not be taken."""
    return [
        Note("The deviations from the operating point."),
        For("i", "N_SAMPLES", ["signals[i] = samples[i] - STEADY_SAMPLES[i]"]),
        For("i", "N_SETPOINTS", ["signals[N_SAMPLES + i] = setpoints[i] - STEADY_SETPOINTS[i]"]),
        "good = true",
        For("i", "N_SIGNALS", ["good = good && is_finite(signals[i])"]),
        If("good && starting", _bumpless_start()),
        If("good", [*_controls(tables), *_change_of_states(tables)]),
        If("good", _commit(tables)),
    ]


def _sum(table: str, count: str, vector: str, sign: str = "+") -> For:
    return For("j", count, [f"total = total {sign} {table}[i][j] * {vector}"])


def _bumpless_start() -> list[Statement]:
    states: list[Statement] = [
        "total = 0.0",
        _sum("START_SIGNALS", "N_SIGNALS", "found[j]"),
        _sum("START_CONTROLS", "N_CONTROLS", "(held[j] - STEADY_CONTROLS[j])"),
        "x[i] = total",
    ]
    bias: list[Statement] = [
        "total = held[i] - STEADY_CONTROLS[i]",
        _sum("C_MATRIX", "N_STATES", "x[j]"),
        _sum("D_MATRIX", "N_SIGNALS", "found[j]"),
        "bias[i] = total",
    ]
    return [
        Note("A bumpless start: the states, and then a bias, that give the controls as found."),
        For("i", "N_SETPOINTS", ["found[N_SAMPLES + i] = signals[N_SAMPLES + i]"]),
        For("i", "N_STATES", states),
        For("i", "N_CONTROLS", bias),
    ]


def _controls(tables: Tables) -> list[Statement]:
    bounds = [("<", "held[i] - MAX_MOVE[i]"), (">", "held[i] + MAX_MOVE[i]")]
    bounds *= tables.limits.has_rates
    bounds += [("<", "LOW_LIMIT[i]"), (">", "HIGH_LIMIT[i]")] * tables.limits.has_bounds
    body: list[Statement] = [
        "total = bias[i]",
        _sum("C_MATRIX", "N_STATES", "x[j]", "-"),
        _sum("D_MATRIX", "N_SIGNALS", "signals[j]", "-"),
        "total = STEADY_CONTROLS[i] + total",
        "good = good && is_finite(total)",
        "u[i] = total",
    ]
    for beyond, bound in bounds:
        body.append(
            If(f"u[i] {beyond} {f'({bound})' if ' ' in bound else bound}", [f"u[i] = {bound}"])
        )
    body += ["excess[i] = total - u[i]"] * _has_anti_windup(tables)
    within = ", within their limits" * tables.limits.exist
    return [Note(f"The controls: -(C x + D signals){within}."), For("i", "N_CONTROLS", body)]


def _change_of_states(tables: Tables) -> list[Statement]:
    if not tables.law.order:
        return []
    terms = [_sum("B_MATRIX", "N_SIGNALS", "signals[j]"), _sum("A_MINUS_I", "N_STATES", "x[j]")]
    terms += [_sum("L_MATRIX", "N_CONTROLS", "excess[j]")] * _has_anti_windup(tables)
    body: list[Statement] = ["total = 0.0", *terms]
    body += ["good = good && is_finite(total)", "change[i] = total"]
    anti_windup = ", and L excess against windup" * _has_anti_windup(tables)
    return [
        Note(f"The change of the states: (A - I) x + B signals{anti_windup}."),
        For("i", "N_STATES", body),
    ]


def _commit(tables: Tables) -> list[Statement]:
    advance: list[Statement] = ["x[i] = x[i] + change[i]"]
    if tables.precision == "single":
        advance = [
            Note("Kahan's summation, so that no change is too small to count."),
            "change[i] = change[i] + carry[i]",
            "total = x[i] + change[i]",
            "carry[i] = change[i] - (total - x[i])",
            "x[i] = total",
        ]
    return [
        Note("All is finite, so the step is taken."),
        For("i", "N_STATES", advance),
        For("i", "N_CONTROLS", ["held[i] = u[i]", "bias[i] = FADE * bias[i]"]),
        "starting = false",
    ]


def _has_anti_windup(tables: Tables) -> bool:
    return bool(tables.limits.exist and tables.values["L_MATRIX"].any())


@dataclass(frozen=True)
class Syntax:
    """A language's templates, and the pairs of pattern and replacement for its expressions."""

    note: str
    loop: tuple[str, str]
    branch: tuple[str, str]
    replacements: Sequence[tuple[str, str]]

    def lines(self, statements: Sequence[Statement], sizes: dict[str, int]) -> list[str]:
        """Loops over nothing are left out, since neither language has empty arrays."""
        lines = []
        for statement in statements:
            if isinstance(statement, str):
                lines.append(self._translated(statement) + ";")
            elif isinstance(statement, Note):
                lines.append(self.note.format(statement.text))
            elif isinstance(statement, If):
                head = self.branch[0].format(self._translated(statement.condition))
                lines += [head, *indented(self.lines(statement.body, sizes)), self.branch[1]]
            elif sizes[statement.count]:
                head = self.loop[0].format(statement.index, statement.count)
                lines += [head, *indented(self.lines(statement.body, sizes)), self.loop[1]]
        return lines

    def _translated(self, text: str) -> str:
        for pattern, replacement in self.replacements:
            text = re.sub(pattern, replacement, text)
        return text


def indented(lines: Sequence[str]) -> list[str]:
    return [line and "    " + line for line in lines]


def used(names: Sequence[str], lines: Sequence[str]) -> list[str]:
    """Those that the code in `lines` mentions outside its comments. A compiler warns of others."""
    code = "\n".join(line for line in lines if not line.lstrip().startswith(("/*", "(*")))
    words = set(re.findall(r"\w+", code))
    return [name for name in names if name in words]
