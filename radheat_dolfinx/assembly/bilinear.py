"""Bilinear forms, described by their coefficients. Each rank assembles its own rows of them."""

from dataclasses import dataclass

from radheat_dolfinx.arrays import Array, Sparse


@dataclass(frozen=True)
class Mass:
    """The form ∫ c u v, over the body or over some facets.

    Attributes:
        coefficient: c, as one number or as one for each cell or facet.
        facets: The nodes of the facets to integrate over, (facets, vertices); None for the body.
        lumped: Whether each row is summed onto the diagonal. This applies only over facets.
    """

    coefficient: Array | float
    facets: Array | None = None
    lumped: bool = False


@dataclass(frozen=True)
class Stiffness:
    """The form ∫ κ∇u·∇v, for a number or a matrix κ on each cell."""

    conductivity: Array


@dataclass(frozen=True)
class Stamp:
    """A form whose matrix on each cell is a linear combination of the same k element matrices.

    Attributes:
        coefficients: The weight of each element matrix in each cell, (cells, k).
        elements: The element matrices, (k, vertices, vertices).
    """

    coefficients: Array
    elements: Array


@dataclass(frozen=True)
class Explicit:
    """A form whose `matrix` on all nodes is given. In a body of revolution it holds the 2πr."""

    matrix: Sparse


type MeshForm = Mass | Stiffness | Stamp
type Form = MeshForm | Explicit
