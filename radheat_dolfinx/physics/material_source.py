"""Heat that is made in one material, and that may depend on the temperature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Mass
from radheat_dolfinx.assembly.quadrature import Quadrature
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.coefficients import SELDOM, constant_part, sampled
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Conditions, Law, Linear, Load, Nonlinear, Term

# Arrhenius' law levels off, so its runaway ends in a state that is steady but absurdly hot. The
# run reports a runaway where all three of these limits are passed.
_ABSURD = 2e4  # The absolute temperature.
_TIMES_STATED = 100  # That temperature over the hottest one that the case states.
_GROWTH = 1e3  # The source at that temperature over the source at the stated ones.


@dataclass(frozen=True)
class Source(Law):
    """The law constant − source, at nodes.

    Where the source rises with the temperature, the slope is taken as 0. The solvers then only
    ever lower the energy, so they find a stable state or none.

    Attributes:
        law: The source.
        constant: The part of the source that a load holds.
        zero: The absolute temperature at which the case's scale reads 0.
        feeds_back: See `Law`.
        ceiling: See `Law`.
    """

    law: Expression
    constant: float
    zero: float
    feeds_back: bool = True
    ceiling: float = np.inf
    makes_heat = True

    def __call__(self, values: Array, conditions: Conditions, forces: Array, slopes: Array) -> None:
        """Fill in the forces. The source's derivative by T is a difference quotient."""
        given = conditions.variables(values[0] - self.zero)
        own, change = self.law(given), 1e-6 * np.abs(values[0]) + 1e-9
        forces[0] = self.constant - own
        slopes[0] = np.fmax((own - self.law(given | {"T": given["T"] + change})) / change, 0)


def material_sources(forms: Forms) -> Iterator[Term]:
    """A load for each material's source, and a nonlinear term for one that depends on T."""
    body = forms.body
    for index, own in enumerate(forms.case._properties(Quantity.SOURCE)):
        inside = body.properties.material == index
        if not (own.value and inside.any()):
            continue
        if body.vacuum[inside].any():
            raise CaseError(own.key, "a vacuum takes no heat. Remove it.")
        rule = Quadrature.of_cells(body.domain, among=inside)
        if any("T" in law.variables for law in own.expressions):
            yield from _of_temperature(forms, own, rule.lumped(1.0), inside)
        else:
            value = own.given if callable(own.given) else own.value
            yield Load(forms.heating(own.key, value, rule), name="source")


def _of_temperature(forms: Forms, own: Property, volumes: Array, inside: Array) -> Iterator[Term]:
    """The terms of a source that depends on T, by the vertex rule with these nodal `volumes`."""
    case, domain, law = forms.case, forms.body.domain, own.value
    nodes = np.flatnonzero(volumes)
    if "z" in law.variables and domain.dimension == 2 and not law.calls_python:
        raise CaseError(own.key, "it uses z, but the body is 2D. Use x and y.")
    places = padded(domain.points[nodes])
    constant_part(forms, own, law, domain.points[nodes])  # It refuses a source that is not finite.
    forms.trace(own.key, law, nodes)
    values = partial(sampled, forms, law, domain.points[nodes], reach=SELDOM)
    constant, stated, zero = 0.0, forms.temperatures, case.problem.zero
    # A user's function may refuse temperatures that the run never reaches.
    feedback = (True, np.inf) if law.calls_python else _feedback(values, stated, zero)
    if case.time is None:  # The typical temperature of a steady state is found from these terms.
        given = case.scope.nominal | dict(zip("xyz", places.T, strict=True))
        constant = load = float(np.mean(law(given | {"T": stated[0]})))
        if 0 < (sink := float(np.min(values(stated) - values(stated + 1)))) < np.inf:
            # As with convection, the least loss for each degree is split off as a linear term.
            rise = total([Expression("T"), Expression(-float(stated[0]))])
            law, load = (
                total([law, product([Expression(sink), rise])]),
                load + sink * (stated[0] + zero),
            )
            yield Linear(Mass(sink * inside), name="source")
        yield Load(SeparatedField.constant(load * volumes, len(forms.times)), name="source")
    conductivity = mean_conductivity(forms.body.properties.conductivity[inside]).min()
    yield Nonlinear(
        Source(law, constant, zero, *feedback),
        node_rows(nodes, len(volumes)),
        volumes[nodes],
        places,
        floor=conductivity / domain.extent.max() ** 2,
        origin=own,
        name="source",
    )


def _feedback(values: Callable[[Array], Array], stated: Array, zero: float) -> tuple[bool, float]:
    """Whether a source ever rises with the temperature, and its `Law.ceiling`.

    `values` samples the source at some temperatures on the case's scale, as the `stated` ones are.
    """
    hottest = max(_ABSURD, _TIMES_STATED * float(np.abs(stated + zero).max()))
    ladder = stated.min() + np.append(0, np.geomspace(1e-7, 1, 100) * hottest)
    rises = bool((values(ladder[1:]) > values(ladder[:-1])).any())
    is_steep = values(ladder[-1:]).max() > _GROWTH * np.abs(values(stated)).max()
    return rises, hottest if rises and is_steep else np.inf
