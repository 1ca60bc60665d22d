"""The nonlinear terms as the compiled kernel takes them: numbers, polygons and postfix programs.

Whatever does not depend on the temperature is evaluated by NumPy, and is an input of the program.
No text of a case ever reaches the compiler.
"""

import ctypes
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.physics.coefficients import Coefficient, Exchange
from radheat_dolfinx.physics.enthalpy import Enthalpy
from radheat_dolfinx.physics.radiation import FourthPower
from radheat_dolfinx.physics.terms import Conditions
from radheat_dolfinx.stepping.points import Points, TermPoints

_INPUT, _TEMPERATURE, _TABLE, _FUNCTION, _POWER_OF = range(5)
_BINARY = ["+", "*", "/", "pow", "min", "max", "<", "<=", ">", ">="]
_WHERE = _POWER_OF + len(_BINARY) + 1
_FUNCTIONS = ["exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tanh", "erf"]
_FOURTH_POWER, _COEFFICIENT, _EXCHANGE, _ENTHALPY = range(4)
_DEPTH = 32  # of the kernel's stack
_WHOLE_POWERS = range(1, 9)  # which are taken by multiplying


class Unsupported(Exception):
    """The kernel does not know a law, so NumPy must evaluate it."""


def fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    """Some fields of a structure, all of one type."""
    return [(name, kind) for name in names.split()]


class Strided(ctypes.Structure):
    """Values by row and sample."""

    _fields_ = fields(ctypes.c_void_p, "data") + fields(ctypes.c_int64, "per_row per_sample")

    @classmethod
    def of(cls, values: Array | None) -> "Strided":
        """A view of floats in two dimensions, which its caller keeps. An axis of one repeats."""
        if values is None:
            return cls()
        (rows, samples), (down, along) = values.shape, values.strides
        return cls(values.ctypes.data, down // 8 * (rows > 1), along // 8 * (samples > 1))


class Term(ctypes.Structure):
    """A term."""

    _fields_ = (
        fields(ctypes.c_int64, "kind first sites width power length")
        + fields(ctypes.c_void_p, "program inputs polygons weights")
        + fields(ctypes.c_double, "constant zero typical")
        + fields(Strided, "held")
    )


class Laws:
    """The terms at some points, for one batch of samples.

    Attributes:
        terms: The kernel's array of them.
        stored: Those under d/dt, each with its sites.
    """

    def __init__(self, points: Points) -> None:
        self.terms = (Term * len(points.terms))()
        self._filled = [_Filled(*pair) for pair in zip(self.terms, points.terms, strict=True)]
        self.stored = [(own.term, own.points) for own in self._filled if own.points.stored]

    def set_inputs(self, time: float, parameters: dict[str, Array]) -> None:
        """Evaluate those that may have changed."""
        for own in self._filled:
            own.set_inputs(Conditions(time, parameters, own.points.coordinates))


class _Filled:
    """Fills in the kernel's structure for one term, and keeps the arrays that it points to."""

    def __init__(self, term: Term, points: TermPoints) -> None:
        self.term, self.points, law = term, points, points.law
        self._inputs: list[Expression] = []
        self._polygons: list[Array] = []
        program: list[tuple[int, int]] = []
        if type(law) is FourthPower and points.pointwise:
            term.kind = _FOURTH_POWER
        elif type(law) is Enthalpy and not any(part.shift for part in law.integral.parts):
            parts = law.integral.parts
            term.kind, term.typical, term.length = _ENTHALPY, law.typical, len(parts)
            self._inputs += [part.factor for part in parts]
            self._polygons += [np.vstack([p.shape.knots, p.shape.table]).T.copy() for p in parts]
        elif type(law) is Exchange:
            term.kind, term.power = _EXCHANGE, law.power
            self._inputs.append(law.ambient)
            term.length = len(program := self._postfix(law.law, 1))
        elif type(law) is Coefficient:
            term.kind, term.length = _COEFFICIENT, len(program := self._postfix(law.law, 1))
        else:
            raise Unsupported
        term.first, term.sites = points.rows.start, len(points.rule.points)
        term.width = points.width
        self._values: dict[int, Array] = {}
        self._views = (Strided * max(len(self._inputs), 1))()
        if isinstance(law, FourthPower):  # Its one input is its value at the level.
            self._values[0] = np.zeros((1, 1)) if points.at_level is None else points.at_level
            self._views[0] = Strided.of(self._values[0])
        else:
            term.constant, term.zero = law.constant, law.zero
        self._arrays = (
            np.array(program, np.int64),
            np.array([(p.ctypes.data, len(p)) for p in self._polygons], np.int64),
            np.ascontiguousarray(points.rule.weights, float),
        )
        term.program, term.polygons, term.weights = (a.ctypes.data for a in self._arrays)
        term.inputs = ctypes.addressof(self._views)

    def set_inputs(self, conditions: Conditions) -> None:
        for index, expression in enumerate(self._inputs):
            if index not in self._values or "t" in expression.variables:
                self._values[index] = np.atleast_2d(expression(conditions.variables(np.zeros(0))))
                self._views[index] = Strided.of(self._values[index])

    def _postfix(self, expression: Expression, depth: int) -> list[tuple[int, int]]:
        """The instructions that leave it at this depth of the stack."""
        head, parts = expression.head, expression.parts
        if depth > _DEPTH:
            raise Unsupported
        if "T" not in expression.variables:
            self._inputs.append(expression)
            return [(_INPUT, len(self._inputs) - 1)]
        if not parts:
            return [(_TEMPERATURE, 0)]
        if head in ("+", "*"):
            parts = _gathered(expression)
        program = self._postfix(parts[0], depth)
        if isinstance(head, Curve):
            self._polygons.append(_polygon(head))
            return [*program, (_TABLE, len(self._polygons) - 1)]
        if head in _FUNCTIONS:
            return [*program, (_FUNCTION, _FUNCTIONS.index(head))]
        if head == "pow" and not parts[1].variables and float(parts[1]({})) in _WHOLE_POWERS:
            return [*program, (_POWER_OF, int(parts[1]({})))]
        if head == "where":
            yes, no = self._postfix(parts[1], depth + 1), self._postfix(parts[2], depth + 2)
            return [*program, *yes, *no, (_WHERE, 0)]
        if head not in _BINARY:
            raise Unsupported
        for part in parts[1:]:
            program += [*self._postfix(part, depth + 1), (_POWER_OF + 1 + _BINARY.index(head), 0)]
        return program


def _gathered(expression: Expression) -> tuple[Expression, ...]:
    """The operands of a sum or a product, with all those that are free of T made one."""
    operands = expression.operands(expression.head)
    free = tuple(part for part in operands if "T" not in part.variables)
    others = tuple(part for part in operands if "T" in part.variables)
    return (*others, Expression(expression.head, free)) if free else others


def _polygon(curve: Curve) -> Array:
    """A table, after a first knot that holds its first value."""
    knots, values = (
        np.append(curve.knots[0] - 1, curve.knots),
        np.append(curve.values[0], curve.values),
    )
    widths = np.diff(knots)
    slopes = np.append(np.diff(values) / np.where(widths > 0, widths, np.inf), 0)
    return np.column_stack([knots, 0 * knots, values, slopes])
