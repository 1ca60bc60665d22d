"""The heat that travelling radiation carries from one part of the matter to another."""

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Explicit
from radheat_dolfinx.physics.terms import Conditions, Linear, Nonlinear, Term
from radheat_dolfinx.system.equations import System


def carried_heat(system: System, terms: list[Term], temperature: Array, received: Array) -> float:
    """The net emission of all nodes that emit more than they absorb, or the reverse if larger.

    The terms are evaluated with the nominal parameters.

    Args:
        system: The equations.
        terms: The terms that carry radiation between its own unknowns, or out of the body.
        temperature: The absolute temperature at all nodes.
        received: The radiation that each node receives from the surroundings, in W.
    """
    nominal = {name: np.array([x]) for name, x in system.noise.inputs.scope.nominal.items()}
    sent = -received
    for term in terms:
        if isinstance(term, Linear) and isinstance(term.form, Explicit):
            sent += term.form.matrix @ temperature
        elif isinstance(term, Nonlinear):
            values = (term.gather @ temperature).reshape(term.width, -1, 1)
            forces, slopes = np.empty((2, *values.shape))
            term.law(
                values, Conditions(system.scheme.end, nominal, term.coordinates), forces, slopes
            )
            sent += term.gather.T @ (forces[..., 0] * term.weights).ravel()
    assert system.homes is not None
    emitted = system.homes.T @ sent[system.mesh_nodes :]
    return float(max(emitted.clip(0).sum(), (-emitted).clip(0).sum()))
