"""The forms in which a user may write a vector or a matrix.

Each function takes a stack of values, one for each position, and returns the stack in full shape.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import ProblemError

#: Takes the argument's name, the stack and the size.
Shaper = Callable[[str, Array, int], Array]

#: What a user's own algebra in double precision, an inverse included, may leave in a weight.
_WEIGHT_NOISE = 1e-10
#: A diagonal entry below this share of the largest may be all round-off, and is judged as such.
_SMALLEST_DIAGONAL = 1e-4
_SINGULAR = 1e-14  # the lowest eigenvalue of R with a unit diagonal that can still be inverted


class BadValue(ProblemError):
    """A fault in one value of a stack. Whoever knows that value's position adds it."""

    def __init__(self, fault: str, fix: str, index: int = 0) -> None:
        super().__init__(f"{fault}. {fix}")
        self.fault, self.fix, self.index = fault, fix, index


def _wrong_shape(name: str, stack: Array, expected: str) -> BadValue:
    return BadValue(f"{name} has shape {stack.shape[1:]}", f"Expected {expected}.")


def _is_vector(stack: Array, size: int) -> bool:
    return stack[0].size == size == max(stack.shape[1:], default=1)


def vector(name: str, stack: Array, size: int) -> Array:
    """Exactly `size` numbers."""
    if not _is_vector(stack, size):
        raise _wrong_shape(name, stack, f"shape ({size},): one number for each component")
    return stack.reshape(-1, size)


def number_or_vector(name: str, stack: Array, size: int) -> Array:
    if stack[0].size == 1:
        return stack.reshape(-1, 1) * np.ones(size)
    if not _is_vector(stack, size):
        raise _wrong_shape(name, stack, f"a number or shape ({size},)")
    return stack.reshape(-1, size)


def speeds(name: str, stack: Array, size: int) -> Array:
    if size > 1 and stack.shape[1:] == (size, size):
        mixed = (stack * (1 - np.eye(size))).any(axis=(1, 2))
        if mixed.any():
            raise BadValue(
                f"{name} is a matrix that is not diagonal",
                "Return a full matrix at every position, or n speeds at every position.",
                int(mixed.argmax()),
            )
        stack = np.einsum("pii->pi", stack)
    return number_or_vector(name, stack, size)


def speed_matrix(name: str, stack: Array, size: int) -> Array:
    """A full matrix, or its diagonal."""
    if stack.shape[1:] == (size, size):
        return stack
    return number_or_vector(name, stack, size)[..., None] * np.eye(size)


def matrix(name: str, stack: Array, size: int) -> Array:
    """A number, meaning a multiple of the identity, or a full matrix."""
    if stack[0].size == 1:
        return stack.reshape(-1, 1, 1) * np.eye(size)
    if stack.shape[1:] != (size, size):
        raise _wrong_shape(name, stack, f"a number or shape ({size}, {size})")
    return stack


def weight(name: str, stack: Array, size: int) -> Array:
    """A symmetric nonnegative matrix, which may be given by its diagonal."""
    if _is_vector(stack, size):
        stack = stack.reshape(-1, size, 1) * np.eye(size, dtype=stack.dtype)
    elif stack[0].size != 1 and stack.shape[1:] != (size, size):
        raise _wrong_shape(name, stack, f"a number, shape ({size},) or shape ({size}, {size})")
    stack = matrix(name, stack, size)
    skew, lowest = symmetry_and_sign(stack, round_off_of(stack))
    is_rough, stack = stack.dtype != float, stack.astype(float)
    if skew.max() > 1:
        fix = "Give (W + W.T) / 2 in place of W if that is what you mean."
        raise BadValue(f"{name} is not symmetric", fix, int(skew.argmax()))
    if lowest.min() < -1:
        index = int(lowest.argmin())
        value = np.linalg.eigvalsh(stack[index])[0]
        raise BadValue(
            f"{name} has the negative eigenvalue {value:.3g}",
            "An indefinite weight rewards deviations: make it positive (semi)definite.",
            index,
        )
    stack = (stack + stack.transpose(0, 2, 1)) / 2
    return _without_negative_part(stack) if is_rough and lowest.min() < 0 else stack


def _without_negative_part(stack: Array) -> Array:
    """Clip what low precision has made negative, in units where the diagonal is 1."""
    root = np.sqrt(np.abs(np.einsum("pii->pi", stack)))
    units = root[:, None] * root[..., None]
    values, vectors = np.linalg.eigh(stack / np.where(units > 0, units, 1))
    return units * ((vectors * values.clip(0)[:, None]) @ vectors.transpose(0, 2, 1))


def definite_weight(name: str, stack: Array, size: int) -> Array:
    stack = weight(name, stack, size)
    root = np.sqrt(np.abs(np.einsum("pii->pi", stack)))
    if (
        not root.all()
        or np.linalg.eigvalsh(stack / root[:, None] / root[..., None]).min() < _SINGULAR
    ):
        raise BadValue(
            f"{name} is singular, not positive definite", "Give every control a cost above 0."
        )
    return stack


def round_off_of(stack: Array) -> float:
    """The relative error that arithmetic in the precision of `stack` can have left in a matrix."""
    return max(_WEIGHT_NOISE, 4 * stack.shape[-1] * float(np.finfo(stack.dtype).eps))


def symmetry_and_sign(stack: Array, round_off: float) -> tuple[Array, Array]:
    """Each matrix's asymmetry and lowest eigenvalue, in units of what round-off can explain.

    Rows are scaled by the diagonal first, so that a component in small units is judged too.
    """
    stack = stack.astype(float)
    floor = _SMALLEST_DIAGONAL * np.abs(stack).max() or 1.0
    root = np.sqrt(round_off * (np.abs(np.einsum("pii->pi", stack)) + floor))
    scaled = stack / root[:, None] / root[..., None]
    skew = np.abs(scaled - scaled.transpose(0, 2, 1)).max(axis=(1, 2))
    return skew, np.linalg.eigvalsh(scaled)[:, 0]
