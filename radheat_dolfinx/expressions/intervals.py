"""Interval arithmetic on expressions (Moore, 1966), to find what lies between sampled points."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import OPERATIONS, Expression

SMOOTH, CORNER, JUMP = 0, 1, 2  # The degrees of roughness, in rising order.

# The arguments for which some monotone functions are defined.
_DOMAINS = {
    **dict.fromkeys(("log", "log10", "log2", "sqrt"), (0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "acosh": (1, np.inf),
}


class Interval(NamedTuple):
    """Bounds on a value over some range of its variables.

    Attributes:
        low: The lower bound.
        high: The upper bound.
        roughness: The worst that the value may do in that range: SMOOTH, CORNER or JUMP.
    """

    low: Array
    high: Array
    roughness: Array = np.array(SMOOTH)


def enclosure(expression: Expression, boxes: Mapping[str, Interval]) -> Interval:
    """Bounds on an expression while each variable stays in its interval. They may be too wide."""
    if not expression.variables:
        return Interval(expression({}), expression({}))
    head = expression.head
    name = "" if callable(head) else str(head)
    if not expression.parts:
        return boxes[name]
    parts = [enclosure(part, boxes) for part in expression.parts]
    with np.errstate(all="ignore"):
        if isinstance(head, Curve):
            least, most, bent, jumps = head.between(parts[0].low, parts[0].high)
            found = Interval(least, most, np.maximum(CORNER * bent, JUMP * jumps))
        elif name in _PAIRWISE:
            found = functools.reduce(_PAIRWISE[name], parts)
        else:
            found = _OTHERS.get(name, functools.partial(_monotone, name))(*parts)
    low = np.where(np.isnan(found.low), -np.inf, found.low)
    high = np.where(np.isnan(found.high), np.inf, found.high)
    roughness = functools.reduce(np.maximum, [part.roughness for part in (found, *parts)])
    return Interval(low, high, np.where(low < high, roughness, SMOOTH))


def _hull(*values: Array, roughness: Array | int = SMOOTH) -> Interval:
    low, high = (functools.reduce(pick, values) for pick in (np.fmin, np.fmax))
    return Interval(low, high, np.asarray(roughness))


def _rough(a: Interval, b: Interval, own: Array | int = SMOOTH) -> Array:
    return np.maximum(np.maximum(a.roughness, b.roughness), own)


def _monotone(name: str, a: Interval) -> Interval:
    first, last = (np.clip(end, *_DOMAINS.get(name, (-np.inf, np.inf))) for end in a[:2])
    steps = JUMP if name in ("floor", "ceil", "sign") else SMOOTH
    return _hull(OPERATIONS[name](first), OPERATIONS[name](last), roughness=steps)


def _abs(a: Interval) -> Interval:
    least = np.maximum(np.maximum(a.low, -a.high), 0)
    return Interval(least, np.maximum(a.high, -a.low), CORNER * ((a.low <= 0) & (a.high > 0)))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in a[:2] for y in b[:2]), roughness=_rough(a, b))


def _inverse(a: Interval) -> Interval:
    pole = (a.low <= 0) & (a.high >= 0)
    low = np.where(pole & (a.low < 0), -np.inf, 1 / a.high)
    return Interval(low, np.where(pole, np.inf, 1 / a.low))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.low) or b.low != b.high or b.low % 1:
        return _hull(*(np.maximum(x, 0) ** y for x in a[:2] for y in b[:2]))
    base = _abs(a) if b.low % 2 == 0 else a
    powers = _hull(base.low ** abs(b.low), base.high ** abs(b.low))
    return powers if b.low >= 0 else _inverse(powers)


def _cos(a: Interval, shift: float = 0.0) -> Interval:
    first, last = a.low - shift, a.high - shift
    ends = _hull(np.cos(first), np.cos(last))
    crest, trough = (
        np.floor(last / (2 * np.pi) - at) >= np.ceil(first / (2 * np.pi) - at) for at in (0, 0.5)
    )
    return Interval(np.where(trough, -1.0, ends.low), np.where(crest, 1.0, ends.high))


def _mod(a: Interval, b: Interval) -> Interval:
    wraps = (np.floor(a.low / b.low) != np.floor(a.high / b.low)) | (b.low != b.high)
    first = np.where(wraps, np.minimum(b.low, 0), np.mod(a.low, b.low))
    last = np.where(wraps, np.maximum(b.high, 0), np.mod(a.high, b.low))
    return _hull(first, last, roughness=JUMP * wraps)


def _atan2(y: Interval, x: Interval) -> Interval:
    cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    low, high, _ = _hull(*(np.arctan2(b, a) for b in y[:2] for a in x[:2]))
    return Interval(np.where(cut, -np.pi, low), np.where(cut, np.pi, high), JUMP * cut)


def _truth(surely: Array, perhaps: Array) -> Interval:
    """The bounds of a test, from where it surely holds and where it may hold."""
    return Interval(1.0 * surely, 1.0 * perhaps, np.array(JUMP))


def _nonzero(a: Interval) -> Interval:
    return _truth((a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0))


def _not(a: Interval) -> Interval:
    return _truth(_nonzero(a).high == 0, _nonzero(a).low == 0)


def _unequal(a: Interval, b: Interval) -> Interval:
    return _nonzero(Interval(a.low - b.high, a.high - b.low))


def _lesser(a: Interval, b: Interval, pick: Callable[[Array, Array], Array]) -> Interval:
    """The bounds of min or max, which has a corner where its arguments may cross."""
    crossing = CORNER * ((a.low <= b.high) & (b.low <= a.high))
    return Interval(pick(a.low, b.low), pick(a.high, b.high), _rough(a, b, crossing))


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    surely, perhaps, _ = _nonzero(test)
    ends = [
        np.where(t, y, n) for t in (surely, perhaps) for y, n in zip(yes[:2], no[:2], strict=True)
    ]
    return _hull(*ends, roughness=JUMP * (surely != perhaps))


_PAIRWISE: dict[str, Callable[[Interval, Interval], Interval]] = {
    "+": lambda a, b: Interval(a.low + b.low, a.high + b.high),
    "*": _product,
    "/": lambda a, b: _product(a, _inverse(b)),
    "pow": _power,
    "mod": _mod,
    "atan2": _atan2,
    "hypot": lambda a, b: Interval(*(np.hypot(_abs(a)[end], _abs(b)[end]) for end in (0, 1))),
    "min": lambda a, b: _lesser(a, b, np.minimum),
    "max": lambda a, b: _lesser(a, b, np.maximum),
    "<": lambda a, b: _truth(a.high < b.low, a.low < b.high),
    "<=": lambda a, b: _truth(a.high <= b.low, a.low <= b.high),
    ">": lambda a, b: _truth(a.low > b.high, a.high > b.low),
    ">=": lambda a, b: _truth(a.low >= b.high, a.high >= b.low),
    "!=": _unequal,
    "==": lambda a, b: _not(_unequal(a, b)),
    "and": lambda a, b: _product(_nonzero(a), _nonzero(b)),
    "or": lambda a, b: _lesser(_nonzero(a), _nonzero(b), np.maximum),
}
_OTHERS: dict[str, Callable[..., Interval]] = {
    "abs": _abs,
    "cos": _cos,
    "sin": lambda a: _cos(a, np.pi / 2),
    "tan": lambda a: _product(_cos(a, np.pi / 2), _inverse(_cos(a))),
    "cosh": lambda a: _monotone("cosh", _abs(a)),
    "not": _not,
    "where": _where,
}
