"""The separated representation of loads and temperatures that depend on uncertain parameters."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.expressions.separation import Separated, separated
from radheat_dolfinx.loads.factors import Combination, Evaluated, Factor, Mapped, Product
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.loads.pulses import INSTANT
from radheat_dolfinx.loads.sampler import SUBCELL_SOURCE, UNCERTAIN_SUBCELL_SOURCE, Sampler
from radheat_dolfinx.loads.step_means import StepMeans
from radheat_dolfinx.loads.timed_parts import watch_timing
from radheat_dolfinx.remarks import Remark, Remarks

_POINTS = 10_000  # An empirical interpolation is fitted on at most this many points of the body.


def uncertain_history(
    field: Field,
    scope: Scope,
    sampler: Sampler,
    points: Array,
    certain: Callable[[Field], SeparatedField],
    heat: bool,
) -> SeparatedField:
    """Separate an uncertain field into shapes, times factors of the time and the parameters.

    Args:
        field: The field, which is an expression.
        scope: The parameters of the case.
        sampler: The steps, and the collection of warnings.
        points: Where the field is evaluated, (points, dimension).
        certain: Discretises a field that has no uncertain parameter.
        heat: Whether the field is a heat load, of which each step takes the mean.
    """
    assert field.expression is not None
    some = points[np.random.RandomState(0).permutation(len(points))[:_POINTS]]
    if "z" in field.expression.variables and points.shape[1] == 2:
        raise CaseError(field.key, "it uses z, but the body is 2D. Use x and y.")
    inner = dict(zip("xyz", some.T, strict=False))
    nominal = {name: np.array([value]) for name, value in scope.nominal.items()}
    factor = functools.cache(functools.partial(_factor, field.key, scope, sampler, heat))
    parts = []
    for term in separated(field.key, field.expression, scope, inner, sampler.times[1:]):
        history = certain(Field(field.key, term.certain))
        if factors := _factors(term, factor):
            columns: dict[int, Factor] = {
                k: Product(f, factors) for k, f in enumerate(history.factors.T)
            }
            history = replace(history, uncertain=columns)
            history = replace(history, factors=history.realised(nominal)[..., 0])
        parts.append(history)
        if term.weights is not None:
            _sharpen_subcell_warning(field.key, sampler.remarks)
    return SeparatedField.sum(parts)


def _sharpen_subcell_warning(key: str, remarks: Remarks) -> None:
    """Replace a key's warning of a sub-cell source by one that says that its heat may be lost.

    An interpolation is fitted on the quadrature points, which see little of such a source.
    """
    text = (
        f"{key} has a spot that is smaller than the cells, and whose shape is uncertain. Up to all "
        "of its heat is lost. Use smaller cells there."
    )
    remarks.warnings[:] = [
        Remark(UNCERTAIN_SUBCELL_SOURCE, key, text)
        if (said.code, said.key) == (SUBCELL_SOURCE, key)
        else said
        for said in remarks.warnings
    ]


def _factors(term: Separated, factor: Callable[[Expression], Factor]) -> tuple[Factor, ...]:
    found = [factor(term.uncertain)] if term.uncertain.variables else []
    if term.weights is not None:
        found.append(Combination(term.weights, tuple(map(factor, term.mixed))))
    return tuple(found)


def _factor(key: str, scope: Scope, sampler: Sampler, heat: bool, expression: Expression) -> Factor:
    """A temperature is taken just before each step's end, and a heat by its mean over the step."""
    scheme = sampler.scheme
    ends = np.append(scheme.times[1], scheme.times[1:])
    if "t" not in expression.variables:
        return Evaluated(key, expression, ends)
    watch_timing(key, expression, scope, sampler, np.zeros((1, 1)), heat)
    if not heat:
        margin = 0.0 if scheme.plain else 4 * INSTANT * scheme.end
        return Evaluated(key, expression, ends - margin)
    means = StepMeans(key, expression, scheme.times)
    return Mapped(sp.block_diag([np.ones((1, 1)), scheme.from_means], "csr"), means)
