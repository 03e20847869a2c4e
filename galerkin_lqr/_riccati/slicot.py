"""SLICOT's Riccati solvers, through slycot.

SB02MD is the Schur method, and SG02AD the QZ method. Every argument is a fresh copy, since some
routines overwrite Fortran-ordered input. Their eigenvalues are not used: those of SB02MD come back
in single precision.
"""

import numpy as np

from .._base.threads import blas_threads
from .equation import Answer, RiccatiEquation, typical_rate

_WORK_PER_ROW = 140  # enough for LAPACK's blocked code, which slycot's default is not


def sg02ad(equation: RiccatiEquation) -> Answer:
    """The QZ method on the generalized equation."""
    # slycot.sg02ad turns a doubt about accuracy into a Python warning, which only a change to the
    # filters of the whole process could silence. The routine under it returns the doubt as a
    # flag, and the caller's check of the residual settles it.
    from slycot._wrapper import sg02ad_bn

    size, m = equation.B.shape
    mass = np.eye(size) if equation.mass is None else equation.mass
    rate, unit = _units(equation)
    root = np.sqrt(unit / rate)
    A, B, L = equation.A / rate, equation.B * root, equation.L * root / unit
    matrices = map(np.array, (A, mass, B, equation.Q / (unit * rate), np.eye(m), L))
    # Continuous time, upper triangles, L given, no scaling, stable eigenvalues first, refinement.
    with blas_threads(0):  # The import may just have brought slycot's own pool.
        _, X, *_, code = sg02ad_bn("C", "U", "N", "N", "S", "R", size, m, *matrices)
    if code:
        raise np.linalg.LinAlgError(f"SG02AD stopped with code {code}")
    return Answer(unit * (X if equation.mass is None else mass.T @ X @ mass))


def sb02md(equation: RiccatiEquation) -> Answer:
    """The Schur method on the standard form."""
    import slycot
    from slycot.exceptions import SlycotError

    A, B, Q = equation.without_cross_term()
    rate, unit = _units(equation)
    G = B @ B.T * (unit / rate)
    work = _WORK_PER_ROW * len(A)
    try:
        with blas_threads(0):
            X = slycot.sb02md(len(A), A / rate, G, Q / (unit * rate), "C", ldwork=work)[0]
    except SlycotError as error:
        raise np.linalg.LinAlgError(f"SB02MD stopped with code {error.info}") from error
    return Answer(unit * X)


def _units(equation: RiccatiEquation) -> tuple[float, float]:
    """Units of 1/time and of cost in which A and the solution are of order one."""
    A, B, Q = equation.without_cross_term()
    rate, q, g = typical_rate(A), float(np.linalg.norm(Q)), float(np.linalg.norm(B)) ** 2
    if q == 0:
        return rate, rate / g if g else 1.0
    return rate, q / max(rate, (q * g) ** 0.5)
