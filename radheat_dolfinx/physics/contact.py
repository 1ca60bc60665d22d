"""Heat that crosses a contact: its conductance times the jump in temperature."""

from collections.abc import Iterator

import scipy.sparse as sp

from radheat_dolfinx.expressions.fields import padded
from radheat_dolfinx.physics.coefficients import Coefficient, constant_part, with_linear_part
from radheat_dolfinx.physics.forms import Forms
from radheat_dolfinx.physics.terms import Nonlinear, Term


def contact(forms: Forms) -> Iterator[Term]:
    """For each joint: a linear term, and a remainder if its conductance varies."""
    case, points = forms.case, forms.body.domain.points
    for joint in forms.body.contacts.joints:
        gather = sp.vstack([(joint.first + joint.second) / 2, joint.first - joint.second], "csr")
        gather.resize(gather.shape[0], len(points))
        gather.sort_indices()
        places, law = gather[: len(joint.areas)] @ points, joint.conductance(case)
        own = case._contact(joint.name) if joint.name else None
        if own and own.formula is not None:
            constant_part(forms, own, own.value, places)  # This refuses impossible values.
        constant = constant_part(forms, own, law, places) if own else joint.tie
        remainder = Coefficient(law, constant, case.problem.zero)
        linear, rest = with_linear_part(
            Nonlinear(remainder, gather, joint.areas, padded(places), constant, origin=own)
        )
        yield from (linear, rest) if law.variables else (linear,)
