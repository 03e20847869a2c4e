"""Checks on plain arguments. Each returns a clean copy or raises `ProblemError`."""

import inspect
import reprlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .errors import ProblemError
from .tolerances import SAME_PLACE

T = TypeVar("T")


def numbers(name: str, value: Any) -> Array:
    """A finite real array that shares no memory with `value`."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.array(value)
        if array.dtype.kind == "O" and not any(v is None or isinstance(v, str) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind == "c":
        if np.any(array.imag):
            raise ProblemError(f"{name} is complex. Give real numbers.")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise ProblemError(
            f"{name} is {reprlib.repr(value)}. Give a number or a rectangular array of numbers."
        )
    if not np.isfinite(array).all() or np.ma.is_masked(value):
        raise ProblemError(f"{name} holds NaN or an infinite value. Give finite numbers.")
    return np.asarray(array, dtype=float, order="C")


def number(name: str, value: Any) -> float:
    array = numbers(name, value)
    if array.size != 1:
        raise ProblemError(f"{name} has shape {array.shape}; expected one number.")
    return array.item()


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ProblemError(f"{name} is {result:g}. Give a number above 0.")
    return result


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise ProblemError(f"{name} is {reprlib.repr(value)}. Give a positive integer.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise ProblemError(f"{name} is {reprlib.repr(value)}. Give True or False.")
    return bool(value)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ProblemError(f"{name} is {reprlib.repr(value)}. Give one of {listed}.")
    return value


def instance(name: str, value: Any, kind: type[T], wanted: str) -> T:
    if not isinstance(value, kind):
        found = type(value).__name__
        given = "None" if value is None else f"{'an' if found[0] in 'AEIO' else 'a'} {found}"
        if callable(value) and hasattr(value, "__name__"):
            given = f"{value.__name__} itself, not called"
        raise ProblemError(f"{name} is {given}. Give {wanted}.")
    return value


def positions(name: str, value: Any, length: float) -> Array:
    """Points of [0, length]; those outside by round-off are moved onto the ends."""
    x = numbers(name, value)
    outside = np.abs(x - length / 2) > (0.5 + SAME_PLACE) * length
    if outside.any():
        raise ProblemError(
            f"{name} = {x[outside].flat[0]:.10g} is outside the domain. "
            f"Give positions from 0 to the length, {length:g}."
        )
    return np.asarray(x.clip(0, length))


def labels(name: str, value: Any, size: int, prefix: str) -> tuple[str, ...]:
    """`size` names; by default the prefix and a number from 1."""
    if value is None:
        return tuple(f"{prefix}{i + 1}" for i in range(size))
    names = tuple(value) if isinstance(value, list | tuple | np.ndarray) else (value,)
    if len(names) != size or not all(isinstance(text, str) for text in names):
        raise ProblemError(f"{name} is {reprlib.repr(value)}; expected {size} string(s).")
    return tuple(map(str, names))


def takes(name: str, function: Callable[..., Any], *arguments: str) -> None:
    """Refuse a function that cannot be called with these arguments."""
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:  # Some built-in functions have no signature to check.
        pass
    except TypeError:
        call = ", ".join(arguments)
        raise ProblemError(f"{name} cannot be called as f({call}). Give such a function.") from None
