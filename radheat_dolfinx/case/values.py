"""The kinds of value that a key can take, and the base class that checks a table of keys.

A `Check` takes the value that the user gave, and returns it in its normal form or raises
ValueError. Each function here is a check, or makes one.
"""

import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.expressions.expression import Names, parse
from radheat_dolfinx.expressions.fields import Function

type Check = Callable[[Any], Any]


class Table(BaseModel):
    """A frozen table of a case. Wrong keys and values raise CaseError."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        for key in keys:
            if key not in known:
                raise CaseError(key, f"unknown key. {suggestion(key, known)}")
        try:
            super().__init__(**keys)
        except ValidationError as failure:
            error = failure.errors()[0]
            cause = error.get("ctx", {}).get("error", error["msg"])
            reason = "this key is required. Add it." if error["type"] == "missing" else str(cause)
            raise CaseError(".".join(map(str, error["loc"])), reason) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy of the table in which the given keys have new values."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)


class Derived(float):
    """A number that a case gives as an expression in its parameters.

    A table alone does not know the parameters, so the number is NaN until a `Case` has put them in.

    Attributes:
        text: The expression.
    """

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        """Join a value to the expression that it comes from."""
        own = super().__new__(cls, value)
        own.text = text
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (float(self), self.text)


def _shown(value: Any) -> str:
    if isinstance(value, Derived):
        return f"{value.text[:60]!r}, which is {value:g}"
    return repr(value)[:60]


def _parsed(text: str, variables: str | Names) -> Any:
    try:
        return parse(text, variables)
    except CaseError as error:
        raise ValueError(error.reason) from None


def number(value: Any) -> float:
    """A finite number, perhaps written as a constant expression such as "1/8"."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise ValueError(f"must be a number, not {_shown(value)}.")
    try:
        result = float(_parsed(value, "")({}) if isinstance(value, str) else value)
    except OverflowError:
        result = math.inf
    except ValueError as error:
        raise ValueError(f"must be a number, not {_shown(value)}: {error}") from None
    if not math.isfinite(result):
        raise ValueError(f"must be a finite number, not {_shown(value)}.")
    return result


def positive(value: Any) -> float:
    """A number above zero."""
    if number(value) <= 0:
        raise ValueError(f"must be above 0, not {_shown(value)}.")
    return number(value)


def between(low: float, high: float = math.inf) -> Check:
    """A number in a closed range."""

    def check(value: Any) -> float:
        if not low <= number(value) <= high:
            span = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
            raise ValueError(f"must be {span}, not {_shown(value)}.")
        return number(value)

    return check


def whole(low: int, high: float = math.inf) -> Check:
    """A whole number in a closed range."""

    def check(value: Any) -> int:
        if not number(value).is_integer():
            raise ValueError(f"must be a whole number, not {_shown(value)}.")
        return int(between(low, high)(value))

    return check


def name(value: Any) -> str:
    """The name of something, which may be a whole number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"must be a name in quotes, not {_shown(value)}.")
    return str(value)


def name_or_number(value: Any) -> str | int:
    """A name, or a position counted from 1."""
    return value if isinstance(value, str) else whole(1)(value)


def flag(value: Any) -> bool:
    """True or false."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    raise ValueError(f"must be true or false, not {_shown(value)}.")


def choice(*options: str) -> Check:
    """One of the `options`, in any letter case."""

    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in options:
            raise ValueError(f"cannot be {_shown(value)}. {suggestion(str(value), options)}")
        return value.strip().lower()

    return check


def is_list(value: Any) -> bool:
    """Whether the value is a sequence of entries."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def several(entry: Check, *lengths: int) -> Check:
    """A list whose length is one of `lengths`, and whose entries each pass `entry`."""

    def check(value: Any) -> tuple[Any, ...]:
        if not is_list(value) or len(value) not in lengths:
            count = " or ".join(map(str, lengths))
            raise ValueError(f"must be a list of {count} entries, not {_shown(value)}.")
        return tuple(entry(item) for item in value)

    return check


def per_axis(entry: Check) -> Check:
    """One value, or one for each axis."""
    return lambda value: several(entry, 2, 3)(value) if is_list(value) else entry(value)


def interval(entry: Check) -> Check:
    """A pair [low, high] in order."""

    def check(value: Any) -> tuple[Any, ...]:
        low, high = several(entry, 2)(value)
        if low > high:
            raise ValueError(f"must be [low, high] in that order, not {_shown(value)}.")
        return low, high

    return check


def expression(variables: str, constant: Check = number) -> Check:
    """A `constant`, a Python function, or an expression in `variables` and the case's names."""

    def check(value: Any) -> Any:
        if callable(value):
            return value
        if isinstance(value, str) and _parsed(value, Names(variables, open_=True)).variables:
            return value
        return constant(value)

    return check


def derived(constant: Check = number) -> Check:
    """A `constant`, or an expression in the case's parameters that gives one."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and _parsed(value, Names("", open_=True)).variables:
            return Derived(math.nan, value)
        if not isinstance(value, Derived):
            return constant(value)
        return value if math.isnan(value) else Derived(constant(value), value.text)

    return check


def path(value: Any) -> Path:
    """A file's path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError(f"must be a path in quotes, not {_shown(value)}.")
    return Path(value)


def optional(entry: Check) -> PlainValidator:
    """The validator of a key that may be None."""
    return PlainValidator(lambda value: None if value is None else entry(value))


length = derived(positive)
"""The check of a length or a duration."""

Length = Annotated[float, PlainValidator(length)]
Flag = Annotated[bool, PlainValidator(flag)]
Seed = Annotated[int, PlainValidator(whole(0, 2**32 - 1))]
Field = Annotated[Function, PlainValidator(expression("xyzt"))]
OptionalField = Annotated[Function | None, optional(expression("xyzt"))]
OptionalPath = Annotated[Path | None, optional(path)]
