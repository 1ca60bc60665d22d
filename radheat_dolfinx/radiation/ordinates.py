"""Add the radiation fields of the semi-transparent materials to the network.

The model is simplified transport in even-parity form. Each Gauss point μ of [0, 1], with the weight
w, has one field ψ with

    −∇·(μ²/β ∇ψ) + βψ = κ n²σT⁴ + σ_s Σ wψ,    (μ²/β) ∂ψ/∂n + μ (ψ − J) = 0 at a wall.

Multiplied by 4w, these are a diffusion of each field, and links to the material, to the other
fields and to the wall's radiosity J.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.geometry.contacts.cut import Cut
from radheat_dolfinx.geometry.domain import Domain, node_rows
from radheat_dolfinx.geometry.network import Escapes, Intensities, Kind, Links, Network
from radheat_dolfinx.radiation.surfaces import add_radiosities, wall_nodes
from radheat_dolfinx.radiation.walls import Role, Walls, cells_of, owners_of
from radheat_dolfinx.remarks import Remark

_THIN = 5.0  # The model is poor below this optical thickness along a mean chord, but for a slab.
_FLAT = 0.1  # The walls of a slab are parallel to within this angle, in radians.


def quadrature(count: int, critical: Array) -> tuple[Array, Array, Array, Array | None]:
    """For each field: its weight w, the factors 4wμ² of diffusion and 4wμ at a wall, and μ.

    Total reflection makes the radiation jump at each `critical` cosine, so the cosines on either
    side of one have `count` Gauss points of their own.
    """
    if count == 1:  # The P1 model, with Marshak's condition.
        return np.ones(1), np.array([4 / 3]), np.array([2.0]), None
    points, weights = np.polynomial.legendre.leggauss(count)
    edges = np.union1d(critical, [0, 1])
    halves = np.diff(edges)[:, None] / 2
    cosines, weights = (
        (edges[:-1, None] + halves * (points + 1)).ravel(),
        (halves * weights).ravel(),
    )
    return weights, 4 * weights * cosines**2, 4 * weights * cosines, cosines


def add_fields(
    network: Network,
    case: Case,
    cut: Cut,
    material: Array,
    faces: dict[str, Array],
    walls: Walls,
    count: int,
) -> None:
    """Add the fields on the nodes of the semi-transparent cells, which the `walls` bound.

    Radiation passes a contact between two such materials, so the fields lie on the whole mesh.
    """
    domain = cut.whole
    squares = np.array([(own.refractive_index or 1) ** 2 for own in case.materials.values()])
    squares = squares[material[walls.found.cells]]
    critical = np.sqrt(1 - 1 / squares)
    weights, diffusion, at_wall, cosines = quadrature(count, critical[walls.roles == Role.OPEN])
    used = np.unique(domain.cells[cells_of(case, material, "is_semi_transparent")])
    homes = node_rows(used, network.mesh_nodes)
    unknown = np.zeros((len(weights), network.mesh_nodes), np.int32)
    for field in unknown:
        field[used] = network.add_unknowns(homes) + np.arange(len(used))
    unknown = unknown[:, cut.homes]
    for index, (name, own) in enumerate(case.materials.items()):
        if own.is_semi_transparent and len(cells := np.flatnonzero(material == index)):
            corners, square = domain.cells[cells], (own.refractive_index or 1) ** 2
            network.intensities.append(
                Intensities(name, cells, unknown[:, corners], square * diffusion)
            )
            emits = np.ones(corners.shape)
            if case._is_zero(name, Quantity.CONDUCTIVITY):
                # The temperature then jumps at a wall, whose nodes have the wall's temperature.
                on_wall = np.isin(corners, walls.found.facets[walls.roles == Role.WALL])
                emits[on_wall & ~on_wall.all(axis=1, keepdims=True)] = 0
            shares = square * domain.volumes[cells] * domain.turn(corners) / emits.sum(axis=1)
            volumes = np.bincount(cut.nodes_in(cells).ravel(), (shares[:, None] * emits).ravel())
            _add_volume(network, name, unknown, 4 * weights, volumes)
    _add_walls(network, case, faces, walls, unknown, at_wall, squares)
    # The P1 model has no directions, so it reflects the share 1 − 1/n² of all its radiation.
    passing = 1 / (2 * squares - 1) if cosines is None else cosines[:, None] > critical
    _add_openings(network, case, walls, unknown, at_wall[:, None] * squares * passing)


def _add_volume(
    network: Network, name: str, unknown: Array, weights: Array, volumes: Array
) -> None:
    """Add one material's absorption and scattering, for its volume at each node."""
    nodes = np.flatnonzero(volumes)
    fields, volumes = unknown[:, nodes], volumes[nodes]
    matter = node_rows(np.tile(nodes, len(fields)), network.mesh_nodes)
    areas = np.outer(weights, volumes).ravel()
    network.links.append(
        Links(matter, fields.ravel(), areas, Kind.PROPERTY, (name, Quantity.ABSORPTION))
    )
    if pairs := list(itertools.combinations(range(len(fields)), 2)):
        first, second = np.transpose(pairs)
        ends = node_rows(fields[first].ravel(), network.nodes), fields[second].ravel()
        areas = np.outer(weights[first] * weights[second] / 4, volumes).ravel()
        network.links.append(Links(*ends, areas, Kind.PROPERTY, (name, Quantity.SCATTERING)))


def _add_walls(
    network: Network,
    case: Case,
    faces: dict[str, Array],
    walls: Walls,
    unknown: Array,
    factors: Array,
    squares: Array,
) -> None:
    """Give each node of each opaque wall a radiosity, and link that to the fields."""
    if not (own := walls.roles == Role.WALL).any():
        return
    facets, size = walls.found.facets[own], network.mesh_nodes
    areas = np.repeat(
        (walls.areas * walls.factors * squares)[own] / facets.shape[1], facets.shape[1]
    )
    keys, sites = np.unique(walls.owners[own, None] * np.int64(size) + facets, return_inverse=True)
    owners, nodes = np.divmod(keys, size)
    places = sites.ravel(), wall_nodes(case, faces, walls)[own].ravel()
    parts = sp.csr_array((areas, places), (len(keys), size))
    radiosities = add_radiosities(network, case, parts, owners) + np.arange(len(keys))
    first = node_rows(np.tile(radiosities, len(factors)), network.nodes)
    areas = np.outer(factors, parts.sum(axis=1)).ravel()
    network.links.append(Links(first, unknown[:, nodes].ravel(), areas))


def _add_openings(
    network: Network, case: Case, walls: Walls, unknown: Array, factors: Array
) -> None:
    """Link the fields to the surroundings of the open faces. `factors` is (fields, facets)."""
    vertices = walls.found.facets.shape[1]
    for index in np.unique(walls.owners[walls.roles == Role.OPEN]):
        fields, own = np.nonzero(factors * (walls.owners == index))
        facets, areas = walls.found.facets[own], factors[fields, own] * walls.areas[own] / vertices
        nodes, at = unknown[fields[:, None], facets].ravel(), np.repeat(facets, vertices, axis=0)
        name = owners_of(case)[index][0]
        network.escapes.append(Escapes(name, nodes, at, np.repeat(areas, vertices), inside=True))


def thin_and_not_flat(
    case: Case, domain: Domain, material: Array, walls: Walls
) -> Iterator[Remark]:
    """Warn of semi-transparent bodies in which the model is poor. The `walls` bound them."""
    normals = walls.normals[walls.roles != Role.MIRROR]
    if not len(normals):
        return
    rings = domain.axisymmetric and np.abs(normals[:, 0]).max() > _FLAT
    if not rings and np.abs(normals @ normals[0]).min() > 1 - _FLAT**2 / 2:
        return
    thicknesses = {}
    for index, (name, own) in enumerate(case.materials.items()):
        if own.is_semi_transparent and len(cells := np.flatnonzero(material == index)):
            volume = np.sum(domain.volumes[cells] * domain.turn(domain.cells[cells]))
            given = (
                case._property(name, q).value for q in (Quantity.ABSORPTION, Quantity.SCATTERING)
            )
            extinction = sum(x(case.scope.nominal) if callable(x) else x or 0 for x in given)
            thicknesses[name] = 4 * volume * float(extinction)
    area = (walls.areas * walls.factors) @ (walls.roles != Role.MIRROR)
    if (thickness := sum(thicknesses.values()) / area) < _THIN:
        key = f"materials.{max(thicknesses, key=thicknesses.__getitem__)}.absorption"
        yield Remark(
            "thin-and-not-a-slab",
            key,
            f"{key}: the semi-transparent body is not a slab, and its optical thickness along a "
            f"mean chord is only {thickness:.2g}. The simplified transport may then pass far too "
            "much heat, and the error bar does not cover that. Below 0.2, transparent = true is "
            "usually the better model.",
        )
