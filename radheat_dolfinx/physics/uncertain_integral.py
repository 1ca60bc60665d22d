"""The integral over the temperature of a property that may depend on uncertain parameters."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.scope import Scope, Values
from radheat_dolfinx.expressions.separation import separated, summands
from radheat_dolfinx.physics.antiderivative import Antiderivative

# An empirical interpolation is fitted at these temperatures, in the case's scale.
_FITTED_ON = np.append(np.linspace(-273, 4000, 4000), np.linspace(-10, 10, 400))
_MOST_KNOTS = 4000  # It is also fitted at up to this many knots of the nominal polygon.
_SAME = 1e-6  # A shifted function may differ from the original by this fraction, through rounding.
# The middle of a piece that is wider than this fraction of its temperature is clear of any jump.
_CLEAR = 1e-6


@dataclass(frozen=True)
class Part:
    """One term of a property: factor(parameters, place) × shape(T − shift(parameters))."""

    shape: Antiderivative
    factor: Expression
    shift: Expression | None = None


@dataclass(frozen=True)
class Integral:
    """A property as a sum of parts, each of which has been integrated over T in advance."""

    parts: list[Part]

    @classmethod
    def of(cls, key: str, law: Expression, scope: Scope, typical: float) -> "Integral":
        """Integrate a property. A term that is no `Part`, even with a shift, is interpolated."""
        parts = []
        for term in _multiplied_out(law):
            certain, uncertain, mixed = _factors(term)
            shaped = product([certain, mixed])
            shape = Antiderivative.of(scope.at_nominal(shaped), typical)
            if not mixed.variables:
                parts.append(Part(shape, uncertain))
            elif shift := _shift(shaped, shape, scope):
                parts.append(Part(shape, uncertain, shift))
            else:
                own = _interpolated(key, shaped, shape, scope, typical)
                parts += [Part(part.shape, product([uncertain, part.factor])) for part in own]
        return cls(parts)

    def __call__(self, temperature: Array, parameters: Values) -> tuple[Array, Array]:
        """The integral, up to a constant in each sample, and the property.

        The `parameters` also hold the coordinates, if a factor needs them.
        """
        integral = value = np.zeros(())
        for part in self.parts:
            factor = part.factor(parameters)
            own = part.shape(temperature - part.shift(parameters) if part.shift else temperature)
            integral, value = integral + factor * own[0], value + factor * own[1]
        return integral, value


def is_separable(law: Expression) -> bool:
    """Whether a law's dependence on the place lies in factors that are free of T."""
    factors = (own for term in summands(law) for own in term.operands("*") if "T" in own.variables)
    return all(
        all(map(is_separable, own.parts)) if own.head == "+" else "x" not in own.variables
        for own in factors
    )


def _factors(term: Expression) -> tuple[Expression, Expression, Expression]:
    """A product's factors in T alone, in the parameters and the place, and in both."""
    groups: dict[tuple[bool, bool], list[Expression]] = defaultdict(list)
    for own in term.operands("*"):
        varies = bool(own.variables - {"T"})
        groups[varies, varies and "T" in own.variables].append(own)
    return product(groups[False, False]), product(groups[True, False]), product(groups[True, True])


def _multiplied_out(law: Expression) -> Iterator[Expression]:
    """The law's terms. A bracket is opened if it is the only factor to mix T and parameters."""
    for term in summands(law):
        certain, uncertain, mixed = _factors(term)
        brackets = [factor for factor in mixed.operands("*") if factor.variables]
        if len(brackets) == 1 and brackets[0].head == "+":
            for inner in _multiplied_out(brackets[0]):
                yield product([certain, uncertain, inner])
        else:
            yield term


def _shift(function: Expression, nominal: Antiderivative, scope: Scope) -> Expression | None:
    """The function's shift along T, if its one parameter only moves it, as a melting point does."""
    name, *others = function.variables - {"T"}
    if others:
        return None
    middles = (nominal.knots[1:] + nominal.knots[:-1]) / 2
    middles = middles[np.diff(nominal.knots) > _CLEAR * np.abs(middles)]
    centre = scope.nominal[name]
    values = np.unique([scope.spread(reach)[name] for reach in (0.7, 5.0)])
    values = values[:: len(values) // 8 + 1, None]
    moved = function({"T": middles + (values - centre), name: values})
    same = function({"T": middles, name: centre})
    if np.allclose(
        moved, same, rtol=_SAME, atol=_SAME * np.nanmedian(np.abs(same)), equal_nan=True
    ):
        return total([Expression(name), Expression(-centre)])
    return None


def _interpolated(
    key: str, term: Expression, nominal: Antiderivative, scope: Scope, typical: float
) -> Iterator[Part]:
    """Separate a term by empirical interpolation. The nominal polygon's knots mark any spike."""
    knots = nominal.knots[1 :: len(nominal.knots) // _MOST_KNOTS + 1]
    for own in separated(key, term, scope, {"T": np.append(_FITTED_ON, knots)}, np.zeros(1)):
        assert own.weights is not None
        pairs = zip(own.weights.tolist(), own.mixed, strict=True)
        mixed = total([product([Expression(weight), part]) for weight, part in pairs])
        yield Part(Antiderivative.of(own.certain, typical), product([own.uncertain, mixed]))
