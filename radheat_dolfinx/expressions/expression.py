"""Arithmetic expressions from case files.

Python's parser turns the text into a syntax tree, which is then rebuilt from a fixed list of
operations on floating-point arrays. The text is never compiled or executed.
"""

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.expressions.curves import Curve, PythonCall
from radheat_dolfinx.runtime import limits

_CONSTANTS = {"pi": math.pi, "e": math.e}
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"})
_PLAIN = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt abs sign floor ceil"
_INVERSE = "asin acos atan asinh acosh atanh"

type _Operation = Callable[..., Any]


def _fold(pairwise: _Operation) -> _Operation:
    return lambda *terms: functools.reduce(pairwise, terms)


def _strict(operation: _Operation) -> _Operation:
    """Make a test give 1.0 or 0.0, and NaN if an operand is NaN, so that no fault is hidden."""

    def apply(*values: Array) -> Array:
        return np.where(_ANY(*map(np.isnan, values)), np.nan, operation(*values))

    return apply


def _choose(test: Array, yes: Array, no: Array) -> Array:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


_ANY = _fold(np.logical_or)
# Each function with its number of arguments, where None means two or more.
_FUNCTIONS: dict[str, tuple[_Operation, int | None]] = {
    **{name: (getattr(np, name), 1) for name in f"{_PLAIN} {_INVERSE}".split()},
    "erf": (np.vectorize(math.erf, otypes=[float]), 1),
    "erfc": (np.vectorize(math.erfc, otypes=[float]), 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "min": (_fold(np.minimum), None),
    "max": (_fold(np.maximum), None),
    "where": (_choose, 3),
}
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
RESERVED = {*"xyzt", *_CONSTANTS, *_FUNCTIONS, *_SYNONYMS, "noise", "sample"}
"""The names that no parameter or table may have."""

OPERATIONS: dict[str, _Operation] = {
    **{name: function for name, (function, _) in _FUNCTIONS.items()},
    "+": _fold(np.add),
    "*": _fold(np.multiply),
    "/": np.divide,
    "<": _strict(np.less),
    "<=": _strict(np.less_equal),
    ">": _strict(np.greater),
    ">=": _strict(np.greater_equal),
    "==": _strict(np.equal),
    "!=": _strict(np.not_equal),
    "and": _strict(_fold(np.logical_and)),
    "or": _strict(_ANY),
    "not": _strict(np.logical_not),
}
_OPERATORS: dict[type, str] = {
    ast.Div: "/",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
}


@dataclass(frozen=True)
class Expression:
    """A node of an expression's tree.

    Attributes:
        head: A number, a variable's name, a key of `OPERATIONS`, a table or a Python function.
        parts: The operands. A number or a variable has none.
    """

    head: float | str | Curve | PythonCall
    parts: tuple["Expression", ...] = ()

    @functools.cached_property
    def variables(self) -> frozenset[str]:
        """The names of the variables that the expression uses."""
        if isinstance(self.head, str) and not self.parts:
            return frozenset([self.head])
        return frozenset().union(*(part.variables for part in self.parts))

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """Evaluate the expression. Overflow and undefined results give infinity and NaN."""
        if not self.parts:
            return np.asarray(values[self.head] if isinstance(self.head, str) else self.head, float)
        with np.errstate(all="ignore"):
            operation: Any = self.head if callable(self.head) else OPERATIONS[str(self.head)]
            return np.asarray(operation(*(part(values) for part in self.parts)), float)

    def given(self, values: Mapping[str, "float | Expression"]) -> "Expression":
        """The expression with some of its variables replaced."""
        if self.variables.isdisjoint(values):
            return self
        if self.parts:
            return Expression(self.head, tuple(part.given(values) for part in self.parts))
        value = values[str(self.head)]
        return value if isinstance(value, Expression) else Expression(float(value))

    def calls(self) -> Iterator["Expression"]:
        """The subexpressions, at any depth, that call a table or a Python function."""
        if callable(self.head):
            yield self
        for part in self.parts:
            yield from part.calls()

    @property
    def calls_python(self) -> bool:
        """Whether the expression calls a Python function, which has no interval bounds."""
        return any(isinstance(call.head, PythonCall) for call in self.calls())

    def separated(self) -> list[tuple["Expression", "Expression"]] | None:
        """The pairs (factor without t, factor in t alone) that sum to this; None if not evident."""
        terms = []
        for term in self.operands("+"):
            factors = term.operands("*")
            if any(factor.variables > {"t"} for factor in factors):
                return None
            space, time = (
                (Expression(1.0), *(f for f in factors if ("t" in f.variables) == timed))
                for timed in (False, True)
            )
            terms.append((Expression("*", space), Expression("*", time)))
        return terms

    def canonical(self) -> str:
        """A text that is the same however constants are spelt, and sums and products ordered."""
        if not self.variables:
            return f"{float(self({})) + 0.0:.12g}"
        if not self.parts:
            return str(self.head)
        if self.head not in ("+", "*"):
            return f"{self.head}({','.join(part.canonical() for part in self.parts)})"
        operands, neutral = self.operands(self.head), Expression(float(self.head == "*"))
        constant = Expression(self.head, (neutral, *(p for p in operands if not p.variables)))
        texts = sorted(part.canonical() for part in operands if part.variables)
        texts += {constant.canonical()} - {neutral.canonical()}
        return texts[0] if len(texts) == 1 else f"{self.head}({','.join(texts)})"

    def operands(self, operation: Any) -> list["Expression"]:
        """The terms of a sum, or the factors of a product."""
        if self.head != operation:
            return [self]
        return [operand for part in self.parts for operand in part.operands(operation)]


def product(factors: Collection[Expression]) -> Expression:
    """The product of any number of expressions."""
    return Expression("*", (Expression(1.0), *factors))


def total(terms: Collection[Expression]) -> Expression:
    """The sum of any number of expressions."""
    return Expression("+", (Expression(0.0), *terms))


@dataclass(frozen=True)
class Names:
    """The names that an expression may use.

    Attributes:
        variables: The letters of the variables. ``T`` is read as ``t`` unless it is among them.
        parameters: What each parameter stands for, by its name in lower case.
        tables: The tables, by their names in lower case.
        open_: Whether unknown names pass as variables. One section of a case is validated alone,
            before the case's parameters and tables are known.
    """

    variables: str = "xyzt"
    parameters: Mapping[str, Expression] = field(default_factory=dict)
    tables: Mapping[str, Curve] = field(default_factory=dict)
    open_: bool = False


def parse(text: str, names: str | Names = "xyzt") -> Expression:
    """Parse an expression. `names` is a `Names`, or just the letters of the variables."""
    names = Names(names) if isinstance(names, str) else names
    if len(text) > limits.EXPRESSION_LENGTH:
        raise CaseError(
            "", f"the expression has over {limits.EXPRESSION_LENGTH:,} characters. Shorten it."
        )
    pieces = re.split(r"\bT\b", text) if "T" in names.variables else [text]
    source = " ".join("T".join(piece.lower() for piece in pieces).translate(_SPELLINGS).split())
    source = re.sub(r"\blambda\b", "LAMBDA", source)  # Python reserves the lower-case word.
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise CaseError(
            "",
            f"cannot read the expression {text[:80]!r}. Close every bracket, nest at most "
            f"{limits.EXPRESSION_DEPTH} deep, and write products with *, as in 2*sin(pi*x).",
        ) from None
    return _rebuild(tree, names, 0)


def _rebuild(node: ast.expr, names: Names, depth: int) -> Expression:
    """Turn Python's syntax tree into an `Expression`, refusing all but the allowed operations."""
    if depth > limits.EXPRESSION_DEPTH:
        raise CaseError(
            "", f"the expression nests over {limits.EXPRESSION_DEPTH} deep. Write it flatter."
        )

    def apply(operation: str, *children: ast.expr) -> Expression:
        return Expression(operation, tuple(_rebuild(c, names, depth + 1) for c in children))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return Expression(float(value) if value < 1e308 else math.inf)
        case ast.Name(id=name):
            return _named(name.replace("LAMBDA", "lambda"), names)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = _chain(node, ast.Add, ast.Sub)
            return apply("+", *(_negated(term) if minus else term for term, minus in terms))
        case ast.BinOp(op=ast.Mult()):
            return apply("*", *(factor for factor, _ in _chain(node, ast.Mult, ())))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return apply(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.UnaryOp(op=ast.Not()):
            return apply("not", node.operand)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return apply(
                "*", ast.Constant(-1 if isinstance(node.op, ast.USub) else 1), node.operand
            )
        case ast.BoolOp():
            return apply(_OPERATORS[type(node.op)], *node.values)
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            return _comparisons(node.ops, apply("*", node.left, *node.comparators).parts)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            name = name.replace("LAMBDA", "lambda")
            if len(node.args) == 1 and name in names.tables:
                return Expression(names.tables[name], apply("*", *node.args).parts)
            if len(node.args) == 1 and names.open_ and name not in RESERVED and name[:2] != "__":
                return apply("*", ast.Name("table"), *node.args)
            return apply(_function(name, len(node.args), names), *node.args)
        case ast.Tuple():
            raise CaseError("", "a comma cannot stand here. Write decimals with a point: 0.5.")
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            raise CaseError("", "write and for &, and or for |.")
    raise CaseError(
        "",
        "an expression may hold only numbers, names, + - * / ^ %, comparisons, "
        "and, or, not, and calls of the usual functions.",
    )


def _comparisons(operators: list[ast.cmpop], sides: tuple[Expression, ...]) -> Expression:
    if any(_has_chain(side) for side in sides[1:-1]):  # Nesting would double the work each time.
        raise CaseError("", "a chain of comparisons cannot hold another. Join them with and.")
    tests = [Expression(_OPERATORS[type(op)], sides[i : i + 2]) for i, op in enumerate(operators)]
    return tests[0] if len(tests) == 1 else Expression("and", tuple(tests))


def _has_chain(expression: Expression) -> bool:
    """Whether the expression holds a chain such as a < b < c, whose tests share an operand."""
    parts = expression.parts
    shared = any(a.parts and b.parts and a.parts[-1] is b.parts[0] for a, b in pairwise(parts))
    return shared or any(map(_has_chain, parts))


def _named(name: str, names: Names) -> Expression:
    if name in set(names.variables) or name in _CONSTANTS or (names.open_ and name not in RESERVED):
        return Expression(_CONSTANTS.get(name, name))
    if name in names.parameters:
        return names.parameters[name]
    if name in names.tables:
        raise CaseError("", f"{name!r} is a table. Give it an argument, as in {name}(t).")
    if name == "t" and "T" in names.variables:
        raise CaseError("", "it cannot depend on the time t. For the temperature, write T.")
    known = [*names.variables, *_CONSTANTS, *names.parameters]
    raise CaseError("", f"unknown name {name!r}. {suggestion(name, known)}")


def _function(name: str, count: int, names: Names) -> str:
    name = _SYNONYMS.get(name, name)
    if name in names.tables:
        raise CaseError("", f"the table {name!r} takes one argument, not {count}.")
    if name not in _FUNCTIONS:
        known = [*names.tables, *_FUNCTIONS]
        raise CaseError("", f"unknown function {name!r}. {suggestion(name, known)}")
    _, wanted = _FUNCTIONS[name]
    if count < 2 if wanted is None else count != wanted:
        raise CaseError("", f"{name} takes {wanted or 'two or more'} argument(s), not {count}.")
    return name


def _chain(node: ast.expr, plain: Any, inverse: Any) -> list[tuple[ast.expr, bool]]:
    """The operands of a + b - c ..., each with whether it is subtracted.

    Python nests such a sum, so without this a long one would count as too deep.
    """
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, (plain, inverse)):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(operands)]


def _negated(term: ast.expr) -> ast.expr:
    return ast.BinOp(term, ast.Mult(), ast.Constant(-1))
