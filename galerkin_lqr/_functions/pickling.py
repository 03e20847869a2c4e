"""Pickling for objects that hold users' functions, which the standard pickle takes only by name."""

import io
import pickle
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from .._base.errors import ProblemError

#: The first that keeps arrays read-only.
_PROTOCOL = 5


class Picklable:
    """A frozen dataclass that any pickler can take, with its data as they are.

    Lambdas and closures go by value, through cloudpickle. Nothing is sampled or solved again.
    """

    #: Whether a copy is of no use without the functions, since they were not sampled into data.
    _needs_functions: ClassVar[bool] = True

    def __reduce_ex__(self, _: Any) -> tuple[Any, ...]:
        return pickle.loads, (_pickled(self),)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name, value in vars(self).items():
            is_frozen = isinstance(value, np.ndarray) and not value.flags.writeable
            vars(twin)[name] = value if is_frozen else deepcopy(value, memo)
        return twin


@dataclass(frozen=True)
class _LeftOut:
    """In a copy, in place of a function that could not be pickled."""

    reason: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ProblemError(
            f"A function was left out when this problem was pickled ({self.reason}). Call "
            "dataclasses.replace before pickling, or keep that object out of the function."
        )


def _pickled(owner: Any) -> bytes:
    with suppress(Exception):
        return _dumps(owner)
    with suppress(Exception):  # A script's function that uses a global file or lock, say.
        return _dumps(owner, by_value=False)
    if not owner._needs_functions:
        return _dumps(owner, leave_out=True)
    for field in fields(owner):
        if reason := _obstacle(value := getattr(owner, field.name)):
            if isinstance(value, Picklable):
                _pickled(value)
            raise pickle.PicklingError(
                f"{field.name} cannot be pickled ({reason}). Keep that object out of the function, "
                "or build the plant in the worker. A linearized problem always pickles."
            )
    return _dumps(owner)


def _obstacle(value: Any) -> str:
    """Why it cannot be pickled, or nothing."""
    try:
        _dumps(value)
    except Exception as error:  # An object may refuse in any way that it likes.
        return str(error) or type(error).__name__
    return ""


def _dumps(value: Any, by_value: bool = True, leave_out: bool = False) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            # One pickler takes all, since a function may lead back to the object that holds it.
            if isinstance(item, Picklable):
                return object.__reduce_ex__(item, _PROTOCOL)
            if isinstance(item, np.ndarray) and item.strides == (0,) and item.size:
                return np.broadcast_to, (item[0], item.size)  # It stands for one number.
            if leave_out and callable(item) and (reason := _obstacle(item)):
                return _LeftOut, (reason,)
            return super().reducer_override(item) if by_value else NotImplemented

    Pickler(stream := io.BytesIO(), _PROTOCOL).dump(value)
    return stream.getvalue()
