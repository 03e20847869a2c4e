"""What the scripts here share: their options, their output, and one problem."""

import argparse
from pathlib import Path

import galerkin_lqr as gl


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a smoke test")
    parser.add_argument("--out", type=Path, default=Path("results"), help="where files go")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments


def co_current(actuator):
    """Two coupled waves that travel the same way, at the speeds 1 and 0.4."""
    coupling, Q = [[0, 0.8], [-0.5, 0.2]], [[1, 0.5], [0.5, 1]]
    return gl.Problem(speed=[1, 0.4], coupling=coupling, Q=Q, R=0.1, actuators=[actuator])


def publish(study, out, name):
    print(study)
    study.to_csv(out / f"{name}.csv")
    study.plot().savefig(out / f"{name}.png", dpi=80)
    print(f"\nWrote {out / name}.csv and .png")
