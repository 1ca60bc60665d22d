"""Interval arithmetic never loses a value, and knows where an expression jumps."""

import numpy as np
import pytest

from radheat_dolfinx.expressions.expression import OPERATIONS, parse
from radheat_dolfinx.expressions.intervals import CORNER, JUMP, SMOOTH, Interval, enclosure

TWO = ("atan2", "hypot", "pow", "mod", "min", "max")
TEXTS = [
    *(f"{n}(x, y)" for n in TWO),
    *(f"x {n} y" for n in OPERATIONS if not n.isalnum() or n in ("and", "or")),
    *(f"{n}(x)" for n in OPERATIONS if n.isalnum() and n not in (*TWO, "and", "or", "where")),
    *("where(x > y, x, 2*y)", "x^2", "x^3", "x^-2", "x^-1", "x % 0.7", "0 < x < y", "-x"),
]


@pytest.mark.parametrize("text", TEXTS)
def test_bounds_hold(text):
    random, expression = np.random.RandomState(0), parse(text)
    low = random.uniform(-4, 4, (2, 500))
    width = 10 ** random.uniform(-3, 1, low.shape)
    found = enclosure(expression, dict(zip("xy", map(Interval, low, low + width), strict=True)))
    for _ in range(30):
        values = expression(dict(zip("xy", low + width * random.rand(*low.shape), strict=True)))
        assert not np.any((values < found.low) | (values > found.high))
    assert (np.isfinite(found.high) & np.isfinite(found.low)).any()


@pytest.mark.parametrize(
    ("text", "roughness"),
    [("t < 1", JUMP), ("t < 3", SMOOTH), ("min(t, 1)", CORNER), ("sin(t) * (t > 5)", SMOOTH)],
)
def test_roughness(text, roughness):
    assert enclosure(parse(text), {"t": Interval(0.5, 1.5)}).roughness == roughness
