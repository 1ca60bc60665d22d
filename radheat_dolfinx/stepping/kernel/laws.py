"""The laws as the compiled kernel takes them: numbers, polygons and postfix programs.

Whatever does not depend on the temperature is evaluated by NumPy, and is an input of the program.
An input may differ from step to step, from point to point and from sample to sample. No text of a
case ever reaches the compiler.
"""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.physics.coefficients import Coefficient, Exchange
from radheat_dolfinx.physics.enthalpy import Enthalpy
from radheat_dolfinx.physics.kirchhoff import Kirchhoff
from radheat_dolfinx.physics.material_source import Source
from radheat_dolfinx.physics.radiation import FourthPower
from radheat_dolfinx.physics.terms import Conditions
from radheat_dolfinx.physics.transport import Link
from radheat_dolfinx.physics.uncertain_integral import Integral
from radheat_dolfinx.stepping.kernel.structures import Input, Term, Unsupported
from radheat_dolfinx.stepping.points import TermPoints

_INPUT, _TEMPERATURE, _TABLE, _FUNCTION, _POWER_OF = range(5)
_BINARY = ["+", "*", "/", "pow", "min", "max", "<", "<=", ">", ">="]
_WHERE = _POWER_OF + len(_BINARY) + 1
_FUNCTIONS = ["exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tanh", "erf"]
_FOURTH_POWER, _COEFFICIENT, _EXCHANGE, _ENTHALPY, _LINK, _KIRCHHOFF, _SOURCE = range(7)
_PROGRAMMED = {Coefficient: _COEFFICIENT, Link: _LINK, Source: _SOURCE}  # Laws of one formula.
_DEPTH = 32  # The depth of the kernel's stack.
_WHOLE_POWERS = range(1, 9)  # These powers are taken by multiplying.


class CompiledLaw:
    """One term's law, translated for the kernel.

    Attributes:
        acting: Which of a point's values carry a force.

    Raises:
        Unsupported: The kernel does not know the law, or a function in it.
    """

    def __init__(self, points: TermPoints) -> None:
        self._points, law = points, points.law
        self._inputs: list[Expression] = []
        self._polygons: list[Array] = []
        self._numbers: dict[str, float] = {}
        program: list[tuple[int, int]] = []
        self.acting = slice(int(points.width > 1), None)
        if type(law) is FourthPower and points.pointwise:
            self._numbers["kind"] = _FOURTH_POWER
        elif type(law) is Enthalpy:
            self._numbers = {"kind": _ENTHALPY, "typical": law.typical} | self._integral(
                law.integral
            )
        elif type(law) is Kirchhoff:
            self._numbers = {"kind": _KIRCHHOFF, "power": law.vertices} | self._integral(
                law.integral
            )
            self.acting = slice(1, -law.vertices)
        elif type(law) is Exchange:
            self._inputs.append(law.ambient)
            program = self._postfix(law.law, 1)
            self._numbers = {"kind": _EXCHANGE, "power": law.power, "length": len(program)}
        elif type(law) is Coefficient or type(law) is Link or type(law) is Source:
            program = self._postfix(law.law, 1)
            self._numbers = {"kind": _PROGRAMMED[type(law)], "length": len(program)}
        else:
            raise Unsupported
        if not isinstance(law, FourthPower):
            self._numbers |= {"constant": law.constant, "zero": law.zero}
        self._program = np.array(program, np.int64)

    def _integral(self, integral: Integral) -> dict[str, float]:
        """Take in each part of an integral: a polygon, and its factor and shift as inputs."""
        for part in integral.parts:
            self._inputs += [part.factor, part.shift or Expression(0.0)]
            self._polygons.append(np.vstack([part.shape.knots, part.shape.table]).T.copy())
        return {"length": len(integral.parts)}

    @property
    def varies_in_time(self) -> bool:
        """Whether an input depends on the time."""
        return any("t" in expression.variables for expression in self._inputs)

    def fill(self, term: Term) -> None:
        """Set the fields of the kernel's structure that describe the law."""
        polygons = np.array([(own.ctypes.data, len(own)) for own in self._polygons], np.int64)
        term.set(program=self._program, polygons=polygons, **self._numbers)

    def inputs(self, times: Array, parameters: Values) -> list[Input]:
        """The law's inputs for some samples, at the times of some steps."""
        if self._numbers["kind"] == _FOURTH_POWER:
            at_level = self._points.at_level
            return [Input.of(np.zeros(1) if at_level is None else at_level)]
        variables = Conditions(0.0, parameters, self._points.coordinates).variables(np.zeros(0))

        def evaluated(expression: Expression) -> Array:
            if "t" in expression.variables and expression.calls_python:
                steps = [np.atleast_2d(expression(variables | {"t": t})) for t in times.tolist()]
                return np.array(np.broadcast_arrays(*steps))
            return expression(variables | {"t": times[:, None, None]})

        return [Input.of(evaluated(expression)) for expression in self._inputs]

    def _postfix(self, expression: Expression, depth: int) -> list[tuple[int, int]]:
        """The instructions that leave an expression's value at this depth of the stack."""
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
