"""Seeded property tests of the expression parser, the case reader and the merging of statistics."""

import operator
from contextlib import suppress

import numpy as np
from command import write_case
from helpers import small
from hypothesis import given
from hypothesis import strategies as st

import radheat_dolfinx as rh
from radheat_dolfinx.case.toml_file import example_text
from radheat_dolfinx.expressions.expression import parse

X, T = np.array([0.3, -1.5, 2.0]), np.array([0.7, 0.1, 4.0])
BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "<": np.less}


def branches(children):
    binary = st.tuples(st.sampled_from(sorted(BINARY)), children, children).map(
        lambda e: (f"({e[1][0]} {e[0]} {e[2][0]})", 1.0 * BINARY[e[0]](e[1][1], e[2][1]))
    )
    unary = children.map(lambda e: (f"sin({e[0]})", np.sin(e[1])))
    return binary | unary | children.map(lambda e: (f"(-({e[0]})^2)", -(e[1] ** 2)))


NUMBERS = st.integers(0, 24).map(lambda n: (repr(n / 8), np.full(3, n / 8)))
EXPRESSIONS = st.recursive(NUMBERS | st.sampled_from([("x", X), ("t", T)]), branches, max_leaves=8)


@given(EXPRESSIONS)
def test_expressions_evaluate_as_numpy_does_whole_and_separated(example):
    text, exact = example
    expression, values = parse(text), {"x": X, "t": T}
    np.testing.assert_allclose(expression(values), exact, rtol=1e-9, atol=1e-9)
    if (terms := expression.separated()) is not None:
        total = sum(space({"x": X}) * time({"t": T}) for space, time in terms)
        np.testing.assert_allclose(total, exact, rtol=1e-9, atol=1e-9)


@given(st.text("xt0129.e+-*/^%()<=>, _'[]:sinmax\\\n\0π", max_size=20))
def test_any_text_is_a_number_or_a_case_error(text):
    with suppress(rh.CaseError):
        assert parse(text)(dict.fromkeys("xyzt", X)).dtype == float


VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.none(),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=6,
)
KEYS = [(table, key) for table, keys in small().as_dict().items() for key in keys]


@given(st.sampled_from(KEYS), VALUES)
def test_any_value_gives_a_case_that_reads_back_or_an_error_with_its_table(where, value):
    try:
        case = small().replace(**{where[0]: {where[1]: value}})
    except rh.CaseError as error:
        assert error.key.split(".")[0] in (where[0], "materials")
    else:
        assert rh.Case(**case.as_dict()).as_dict() == case.as_dict()


@given(st.integers(0, 600), st.integers(0, 40), st.text("[]=\"'.,{}#\\\n a1", max_size=4))
def test_a_damaged_file_is_a_case_or_a_case_error(tmp_path_factory, start, length, insert):
    text, path = example_text("periodic"), tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text(text[:start] + insert + text[start + length :])
    with suppress(rh.CaseError):
        assert rh.load_case(path).materials


def test_a_written_case_reads_back(tmp_path):
    assert rh.load_case(write_case(small(), tmp_path / "a.toml")).as_dict() == small().as_dict()
