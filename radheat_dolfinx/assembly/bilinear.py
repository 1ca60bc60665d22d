"""Bilinear forms, described by their coefficients. Each rank assembles its own rows of them."""

from dataclasses import dataclass

from radheat_dolfinx.arrays import Array


@dataclass(frozen=True)
class Mass:
    """∫ c u v, over the body or over some facets, for c given on each.

    Over facets it may be `lumped`: each row of its matrix is then summed onto the diagonal.
    """

    coefficient: Array | float
    facets: Array | None = None
    lumped: bool = False


@dataclass(frozen=True)
class Stiffness:
    """∫ κ∇u·∇v, for a number or a matrix κ on each cell."""

    conductivity: Array


@dataclass(frozen=True)
class Stamp:
    """On each cell, a combination of the same element matrices.

    Attributes:
        coefficients: (cells, k).
        elements: (k, vertices, vertices).
    """

    coefficients: Array
    elements: Array


type Form = Mass | Stiffness | Stamp
