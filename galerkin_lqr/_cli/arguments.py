"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import re

from .. import __version__

#: The names in `gl.models`, which would import NumPy. Each NAME_plant there is taken as NAME.
MODELS = (
    "canal",
    "chemostat",
    "congested_freeway",
    "congested_traffic",
    "drill",
    "exchanger",
    "gas_pipeline",
    "heat_exchanger",
    "heating_pipe",
    "hydropower",
    "reactor",
    "recycle",
    "single_patch",
    "solar_collector",
    "tank",
    "traffic",
    "unstable_pair",
)
_MODEL = f"{', '.join(MODELS)}, or file.py:name for your own Problem, Plant or operating point"
_METHODS = ("legendre", "supg", "supg2", "upwind")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="galerkin-lqr",
        description="Optimal (LQR) control of 1-D first-order hyperbolic PDE systems.",
        epilog=f"Each command takes a MODEL: {_MODEL}.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"galerkin-lqr {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # Or -1e-2 would be taken for a flag.
        sub.add_argument("model", metavar="MODEL", help=_MODEL)
        sub.add_argument("--out", metavar="DIR", help="where files go (default: results/MODEL)")
        sub.add_argument(
            "--format", choices=("png", "pdf", "svg"), default="png", help="of the figures"
        )
        sub.add_argument(
            "-v", "--verbose", action="store_true", help="log each route, solver and size tried"
        )
        if name in ("design", "fit"):
            return sub
        sub.add_argument("--plain", action="store_true", help="do not subtract the delta")
        if name != "study":
            sub.add_argument(
                "--method", choices=_METHODS, help="default: refine to --tol; supg2 has degree 2"
            )
            sub.add_argument(
                "--resolution", type=int, metavar="N", help="the degree, elements or cells"
            )
            sub.add_argument(
                "--tol", type=float, help="on the gain's relative error (default: 1e-4)"
            )
            sub.add_argument("--solver", default="auto", help="auto, doubling, sb02md or sg02ad")
            sub.add_argument("--max-dofs", type=int, metavar="N", help="the limit on the unknowns")
        return sub

    command("solve", "find the optimal feedback, draw it and save it")

    study = command("study", "measure how the methods converge")
    study.add_argument(
        "--method", choices=_METHODS, nargs="+", help="default: legendre supg upwind"
    )
    study.add_argument(
        "--resolution", type=int, nargs="+", metavar="N", help="degrees, elements or cells"
    )
    study.add_argument(
        "--reference", choices=("finer", "direct"), default="finer", help="default: a finer solve"
    )
    study.add_argument("--jobs", type=int, default=1, metavar="N", help="levels solved at once")

    compare = command("compare", "measure a finite-difference P or K against the solution")
    compare.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help=".mat, .npz, .npy, CSV or text (default: our own upwind grids)",
    )
    compare.add_argument(
        "--grid", default="centres", help="centres (default), right, nodes, or a file of positions"
    )
    compare.add_argument(
        "--order", choices=("stacked", "interleaved"), default="stacked", help="of the components"
    )
    compare.add_argument(
        "--variable",
        metavar="NAME",
        help="which one to take from a .mat or .npz file; a struct's field is named as design.K",
    )

    fit = command("fit", "find the constants with which the plant best reproduces logs")
    fit.add_argument("files", metavar="FILE", nargs="+", help="a CSV log of each experiment")
    fit.add_argument("--time", required=True, metavar="COLUMN", help="of numbers or timestamps")
    for flag, kinds in (("input", "a control or disturbance"), ("output", "a sensor or target")):
        fit.add_argument(
            f"--{flag}", action="append", required=True, metavar="NAME=COLUMN", help=kinds
        )
    fit.add_argument(
        "--range",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="fit this constant of MODEL within this range; MODEL may also name a gl.Family",
    )

    simulate = command("simulate", "run the open and the closed loop side by side")
    simulate.add_argument(
        "--upset",
        type=float,
        nargs="+",
        metavar="Z",
        help="the height of the initial bump in each component (default: in the first only, 1 for "
        "a linear problem and up to 2%% of the steady value for a plant)",
    )
    simulate.add_argument("--t-end", type=float, metavar="T", help="default: long enough to settle")
    simulate.add_argument(
        "--cells", type=int, metavar="N", help="default: 200, or what the run can afford"
    )
    simulate.add_argument("--limit", type=float, metavar="U", help="keep each control in [-U, U]")
    simulate.add_argument("--linear", action="store_true", help="run a plant's linearization")

    design = command("design", "design a sampled controller from the sensors, and assess it")
    design.add_argument("--dt", type=float, required=True, help="the sample period")
    design.add_argument("--order", type=int, metavar="N", help="default: the lowest within --tol")
    design.add_argument(
        "--tol", type=float, default=0.01, help="on the cost over the best possible (default: 0.01)"
    )
    design.add_argument(
        "--integral-action",
        nargs="+",
        action="extend",
        default=[],
        metavar="SENSOR=WEIGHT",
        help="hold these sensors at their set points",
    )
    for flag, unit in (("gain", "a factor, such as 2"), ("speed", "a share, such as 0.1")):
        design.add_argument(
            f"--{flag}-margin", type=float, nargs="+", metavar="M", help=f"{unit}; or LOW HIGH"
        )
    design.add_argument("--phase-margin", type=float, metavar="DEGREES")
    design.add_argument(
        "--range",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="design for this range of one of MODEL's constants; MODEL may also name a gl.Family",
    )
    design.add_argument(
        "--rate-weight",
        type=float,
        nargs="+",
        default=0,
        metavar="W",
        help="R_rate, on the controls' rates",
    )
    design.add_argument("--code", choices=("c", "st"), help="write C99 or Structured Text too")
    design.add_argument(
        "--limits",
        type=float,
        nargs="+",
        metavar="U",
        help="absolute LOW HIGH for all controls, or such a pair for each",
    )
    design.add_argument(
        "--rate-limits", type=float, nargs="+", metavar="RATE", help="for all controls, or for each"
    )
    design.add_argument(
        "--precision", choices=("double", "single"), default="double", help="of the code"
    )
    return top
