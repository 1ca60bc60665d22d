"""The network through which radiation travels, and the unknowns that it adds to the mesh's nodes.

Every further unknown is a radiation temperature θ, which stands for the radiosity or the intensity
σθ⁴. Radiation then passes along links, each of which carries σ × area × (θ₁⁴ − θ₂⁴). So energy is
conserved, and nothing flows in an isothermal body, whatever the links are.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.properties import Quantity

EMISSIVITIES = 1e-6, 1 - 1e-5
"""An emissivity is held within these bounds, so that ε / (1 − ε) is finite and above 0."""


class Kind(Enum):
    """What multiplies the areas of some links."""

    BLACK = auto()  # Nothing.
    PROPERTY = auto()  # An emissivity ε, or a coefficient of absorption or scattering.
    SURFACE = auto()  # Oppenheim's conductance of a grey surface, ε / (1 − ε).


@dataclass(frozen=True)
class Links:
    """Links of one kind. Node numbers count the further unknowns after the mesh's nodes.

    Attributes:
        first: The temperature at each link's first end, as a mean of some nodes, (links, nodes).
            It may have fewer columns than there are nodes.
        second: The node at each link's second end.
        areas: The area of each link in m², or its volume in m³ for absorption and scattering.
        kind: What multiplies the areas.
        owner: The material or the boundary, and the quantity, that give that factor. With None,
            an emissivity is 1.
        crossing: The boundary through which the links leave the body, if they do.
    """

    first: Sparse
    second: Array
    areas: Array
    kind: Kind = Kind.BLACK
    owner: tuple[str, Quantity] | None = None
    crossing: str | None = None


@dataclass(frozen=True)
class Escapes:
    """Links to the black surroundings of one boundary.

    Attributes:
        boundary: The boundary whose ambient temperature the surroundings have.
        nodes: The node at which each link starts.
        facets: The facet at which its ambient temperature is taken, (links, vertices).
        areas: The area of each link.
        inside: Whether the links start inside the body, and so are a part of the boundary's flow.
    """

    boundary: str
    nodes: Array
    facets: Array
    areas: Array
    inside: bool


@dataclass(frozen=True)
class Intensities:
    """The radiation fields in one semi-transparent material.

    Attributes:
        material: The material's name.
        cells: The material's cells in the mesh.
        nodes: The unknowns of each field at the corners of those cells, (fields, cells, vertices).
        factors: Each field diffuses with this factor over the extinction coefficient, (fields,).
    """

    material: str
    cells: Array
    nodes: Array
    factors: Array


@dataclass
class Network:
    """The whole network. It is filled in once, by the package `radiation`.

    Attributes:
        mesh_nodes: The number of the mesh's own nodes.
        homes: For each group of further unknowns, the mesh nodes that each lies at, as rows that
            sum to 1, (unknowns, mesh nodes).
        links: The links between nodes.
        escapes: The links to the surroundings.
        intensities: The radiation fields.
        shut: For each open boundary, its facets that lie on an opaque material.
        traced: What the rays have found, for saving: arrays under the digest of each set of walls.
        figures: The numbers of rays, patches and so on, for the summary.
    """

    mesh_nodes: int
    homes: list[Sparse] = field(default_factory=list)
    links: list[Links] = field(default_factory=list)
    escapes: list[Escapes] = field(default_factory=list)
    intensities: list[Intensities] = field(default_factory=list)
    shut: dict[str, Array] = field(default_factory=dict)
    traced: dict[str, dict[str, Array]] = field(default_factory=dict)
    figures: dict[str, int] = field(default_factory=dict)

    @property
    def nodes(self) -> int:
        """The number of the mesh's nodes and the further unknowns together."""
        return self.mesh_nodes + sum(own.shape[0] for own in self.homes)

    def add_unknowns(self, homes: Sparse) -> int:
        """Add an unknown for each row of `homes`, and give the number of the first."""
        first = self.nodes
        self.homes.append(homes)
        return first
