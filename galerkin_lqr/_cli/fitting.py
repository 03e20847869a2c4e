"""The command `fit`."""

import json
import math
from argparse import Namespace

from .._base.errors import ProblemError
from .._control.family import ranges_of
from .._fit import fitting
from .loading import load_family, parsed_ranges
from .output import Output


def fit(arguments: Namespace) -> None:
    inputs, outputs = _columns("--input", arguments.input), _columns("--output", arguments.output)
    name, family = load_family(arguments.model, parsed_ranges(arguments.range))
    output = Output(arguments, name)
    result = fitting.fit(
        family, arguments.files, time=arguments.time, inputs=inputs, outputs=outputs
    )
    print(result, flush=True)
    content = {
        "values": result.values,
        "errors": {name: None if math.isinf(x) else x for name, x in result.errors.items()},
        "rms": result.rms,
        "ranges": ranges_of(result.family),
    }
    output.write("fit.json", json.dumps(content, indent=2).encode() + b"\n")
    output.figure("fit", result.plot())
    output.report()


def _columns(flag: str, pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        name, _, column = pair.partition("=")
        if not column or name in columns:
            raise ProblemError(f"{flag} has {pair!r}. Give NAME=COLUMN, once for each name.")
        columns[name] = column
    return columns
