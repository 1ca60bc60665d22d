"""A term from outside the package that joins distant nodes, and a case with an exact solution."""

import numpy as np
import scipy.sparse as sp
from helpers import block

from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.physics.terms import Law, Nonlinear


class Ray(Law):
    """Carries a⁴ − b⁴, as a conductance times the third value, a − b."""

    def __call__(self, values, conditions, forces, slopes):
        a, b, difference = values
        forces[:2] = slopes[:2] = 0
        slopes[2] = (a * a + b * b) * (a + b)
        forces[2] = slopes[2] * difference


def mirror_exchange(forms):
    """Each node of the unit-high box exchanges radiation with its mirror image in y = 0.5."""
    points = forms.body.domain.points
    lower = np.flatnonzero(points[:, 1] < 0.499)
    upper = [np.linalg.norm(points - (x, 1 - y), axis=1).argmin() for x, y in points[lower]]
    here, there = (node_rows(np.array(nodes), len(points)) for nodes in (lower, upper))
    gather = sp.vstack([here, there, here - there], "csr")
    yield Nonlinear(Ray(), gather, forms.volume.lumped(1.0)[lower])


def mirror_case(**method):
    """Its solution is u = 2 + t cos(πy), on which backward Euler is exact."""
    source = "cos(pi*y) + pi^2*t*cos(pi*y) + (2 + t*cos(pi*y))^4 - (2 - t*cos(pi*y))^4"
    problem, time = {"initial": 2, "source": source}, {"end": 1, "step": 0.05}
    return block((2, 200), (0.01, 1), problem=problem, time=time, method=method)
