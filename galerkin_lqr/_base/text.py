"""Layout of printed reports, in text that any stream can take."""

import itertools
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence

# Our own notation is always written in ASCII, since a report may be bound for a file or a log
# whose encoding cannot be known here. Longer keys come before those that they start with.
_NOTATION = {
    "L²": "L2", ")²": ")^2", "⁻¹": "^-1", "ᵀ": "^T", "πx": "pi x", "π": "pi", "−": "-", "–": "-",
    "—": "--", "±": "+/-", "×": "x", "·": "*", "∫": "integral", "∬": "double integral",
    "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "→": "->", "∞": "inf", "…": "...", "⟨": "<",
    "⟩": ">", "½": "1/2",
}  # fmt: skip
_ANY_NOTATION = re.compile("|".join(map(re.escape, _NOTATION)))


def printable(text: str) -> str:
    """`text` with our notation in ASCII. Letters stay as far as the standard streams can show them.

    So a user's "θ" is kept on a UTF-8 terminal, and is "theta" on a cp1252 one.
    """
    if text.isascii():
        return text
    text = _ANY_NOTATION.sub(lambda match: _NOTATION[match[0]], text)
    return encodable(encodable(text, sys.stdout), sys.stderr)


def encodable(text: str, stream: object) -> str:
    """`text`, with the characters that `stream` cannot encode spelled out in ASCII."""
    if text.isascii():
        return text
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return "".join(
        c if c.encode(encoding, "ignore").decode(encoding) else _spelled(c) for c in text
    )


def _spelled(character: str) -> str:
    if character in _NOTATION:
        return _NOTATION[character]
    # Decomposing turns ä into a and an accent, ₁ into 1, and the micro sign into mu.
    parts = unicodedata.normalize("NFKD", character)
    name = unicodedata.name(parts[0], "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        word = greek[2].replace("LAMDA", "LAMBDA")  # Unicode's own spelling has no b.
        return word.lower() if greek[1] == "SMALL" else word.capitalize()
    plain = parts.encode("ascii", "ignore") or character.encode("ascii", "backslashreplace")
    return {"°": "deg", "ß": "ss"}.get(character, plain.decode())


def pole_text(value: complex, digits: int = 6) -> str:
    """A real pole, or a conjugate pair."""
    real = f"{value.real + 0:.{digits}g}"
    return f"{real} ± {abs(value.imag):.{digits}g}i" if value.imag else real


def labelled(title: str, entries: Mapping[str, str]) -> str:
    """A title over aligned pairs of label and text. Pairs with no text are left out."""
    shown = [(printable(label), printable(text)) for label, text in entries.items() if text]
    width = max((len(label) for label, _ in shown), default=0) + 2
    lines = [printable(title)]
    for label, text in shown:
        first, *others = text.split("\n")
        lines += [f"  {label:{width}}{first}", *(" " * (width + 2) + line for line in others)]
    return "\n".join(lines)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    return "\n".join(lines)


def signal_names(names: Sequence[str]) -> list[str]:
    """Names as python-control takes them: without dots, and a number on any that is repeated."""
    unique: dict[str, None] = {}
    for name in (name.replace(".", "_") for name in names):
        copies = (f"{name} ({copy})" for copy in itertools.count(2))
        unique[next(n for n in itertools.chain([name], copies) if n not in unique)] = None
    return list(unique)
