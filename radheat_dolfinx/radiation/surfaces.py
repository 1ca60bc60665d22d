"""Add the exchange between grey, diffuse surfaces to the network, by Oppenheim's analogy (1956).

Each patch has a radiosity. Black links join the radiosities, and a link of conductance
εA / (1 − ε) joins each radiosity to its patch's mean temperature.
"""

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.network import Escapes, Kind, Links, Network
from radheat_dolfinx.radiation.views import Views
from radheat_dolfinx.radiation.walls import Role, Walls, owners_of

_TIGHT = 2e-4  # An enclosure from which less than this share of the rays escapes is closed.
_SCALINGS = 100  # The rounds of Sinkhorn's scaling.


def add_surfaces(
    network: Network, case: Case, faces: dict[str, Array], walls: Walls, views: Views
) -> None:
    """Add the patches of some walls, with their links. `faces` holds each boundary's facets."""
    own, outside = walls.roles == Role.WALL, bool((walls.found.cells < 0).all())
    groups, vertices = views.patches[own], views.patches.shape[1]
    nodes = wall_nodes(case, faces, walls)[own]
    shares = np.repeat(walls.areas[own] / vertices, vertices)
    true = shares * np.repeat(walls.factors[own], vertices)
    owners = np.zeros(groups.max() + 1, int)
    owners[groups] = walls.owners[own, None]
    parts = sp.csr_array((true, (groups.ravel(), nodes.ravel())), (len(owners), network.mesh_nodes))
    first = add_radiosities(network, case, parts, owners, outside)
    _add_local_emission(network, case, parts, owners)

    escaped = views.escaped * _is_real(case, walls, views)
    shared, escaped = _closed(views, escaped, np.bincount(groups.ravel(), shares))
    apart = views.pairs[0] != views.pairs[1]
    here, there = first + views.pairs[:, apart]
    network.links.append(Links(node_rows(here, network.nodes), there, shared[apart]))
    patches, facets = views.escapes
    for owner in np.unique(walls.owners[facets[escaped > 0]]):
        chosen = (walls.owners[facets] == owner) & (escaped > 0)
        ends = first + patches[chosen], walls.found.facets[facets[chosen]], escaped[chosen]
        network.escapes.append(Escapes(owners_of(case)[owner][0], *ends, inside=not outside))


def add_radiosities(
    network: Network, case: Case, areas: Sparse, owners: Array, outside: bool = False
) -> int:
    """Add some radiosities, each behind its surface resistance, and give the first one's number.

    Args:
        network: The network.
        case: The case.
        areas: The area that each radiosity has at each node, (radiosities, mesh nodes).
        owners: The index of each one's material or boundary.
        outside: Whether the radiosities lie outside the body.
    """
    totals, means = _means(areas)
    first = network.add_unknowns(means)
    for index in np.unique(owners):
        own, owner = np.flatnonzero(owners == index), _emissivity(case, index)
        crossing = owners_of(case)[index][0] if outside else None
        network.links.append(
            Links(means[own], first + own, totals[own], Kind.SURFACE, owner, crossing)
        )
    return first


def wall_nodes(case: Case, faces: dict[str, Array], walls: Walls) -> Array:
    """The node that gives its temperature to each vertex of each facet, (facets, vertices).

    Where two boundaries of fixed temperature meet, the node has their mean. A wall radiates at its
    own temperature up to that edge, so the nearest node that it has to itself stands in there.
    """
    nodes = walls.nodes.copy()
    held = [name for name, own in case.boundary.items() if own.temperature is not None]
    for name in held:
        own = walls.found.among(faces[name])
        others = [faces[other].ravel() for other in held if other != name]
        chosen, places = nodes[own], walls.found.corners[own]
        if not (foreign := np.isin(walls.found.facets[own], np.concatenate([[], *others]))).any():
            continue
        if foreign.all():
            raise CaseError(
                f"boundary.{name}.temperature",
                "these faces are only one cell wide, so they share all their nodes with other "
                "faces of fixed temperature. Use smaller cells, or set geometry.refine = 2.",
            )
        from scipy.spatial import KDTree

        chosen[foreign] = chosen[~foreign][KDTree(places[~foreign]).query(places[foreign])[1]]
        nodes[own] = chosen
    return nodes


def _means(areas: Sparse) -> tuple[Array, Sparse]:
    """The sum of each row, and the rows divided by their sums."""
    totals = areas.sum(axis=1)
    return totals, sp.csr_array(areas / totals[:, None])


def _emissivity(case: Case, index: int) -> tuple[str, Quantity] | None:
    """The emissivity of a material or a boundary, as `Links.owner` names it."""
    owner = owners_of(case)[index]
    return None if case._property(*owner).given is None else owner


def _add_local_emission(network: Network, case: Case, areas: Sparse, owners: Array) -> None:
    """Let each node of a patch emit at its own temperature, and not at the patch's mean.

    The difference between the two is a link of conductance εA to a hub, which all the patch's
    nodes share.
    """
    several = np.flatnonzero(np.diff(areas.indptr) > 1)
    if not len(several):
        return
    first, spokes = network.add_unknowns(_means(areas[several])[1]), areas[several].tocoo()
    hubs, nodes = spokes.coords
    for index in np.unique(owners[several]):
        own = owners[several][hubs] == index
        ends = node_rows(nodes[own], network.mesh_nodes), first + hubs[own]
        network.links.append(
            Links(*ends, spokes.data[own], Kind.PROPERTY, _emissivity(case, index))
        )


def _is_real(case: Case, walls: Walls, views: Views) -> Array:
    """Whether each escape leads to an ambient temperature. Refuses a leak that leads to none."""
    owners = walls.owners[views.escapes[1]]
    real = np.ones(len(owners), bool)
    for index in np.unique(owners):
        if case.boundary[name := owners_of(case)[index][0]].ambient is not None:
            continue
        real[own := owners == index] = False
        if (share := views.escaped[own].sum() / walls.areas[walls.owners == index].sum()) > _TIGHT:
            raise CaseError(
                f"boundary.{name}.ambient",
                f"the enclosure leaks: {100 * share:.3g} % of the radiation from these faces meets "
                "no face with enclosure = true. Give the ambient temperature that it escapes to, "
                "or add the missing faces to the enclosure.",
            )
    return real


def _closed(views: Views, escaped: Array, areas: Array) -> tuple[Array, Array]:
    """Scale the exchange areas until each patch's add up to its own area (Sinkhorn, 1964).

    That removes most of the rays' noise from the heat flows, and keeps the areas reciprocal.
    """
    size = len(areas)
    half = sp.csr_array((views.shared, tuple(views.pairs)), (size, size))
    shared, outward = half + half.T, np.bincount(views.escapes[0], escaped, size)
    scales = np.ones(size)
    for _ in range(_SCALINGS):
        sums = scales * (shared @ scales + outward)
        scales *= np.sqrt(np.divide(areas, sums, out=np.ones(size), where=sums > 0))
    return views.shared * scales[views.pairs].prod(axis=0), escaped * scales[views.escapes[0]]
