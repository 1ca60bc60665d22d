"""Give a body the network through which its radiation travels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import Body, boundary_faces, separate_parts
from radheat_dolfinx.geometry.clusters import face_clusters, linked, node_clusters
from radheat_dolfinx.geometry.domain import rows_among
from radheat_dolfinx.geometry.network import Network
from radheat_dolfinx.radiation.ordinates import add_fields, thin_and_not_flat
from radheat_dolfinx.radiation.surfaces import add_surfaces
from radheat_dolfinx.radiation.views import Views, digest_of, traced_views
from radheat_dolfinx.radiation.walls import Role, Walls, cells_of, inner_walls, outer_walls
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.communicator import Communicator

ORDINATES = 2
"""The default number of radiation fields."""

_SHARPER = 4  # A sharper network has this many times the rays and the links, and one more field.
_MANY_LOST = 0.01  # A run warns if it loses a larger share of its rays.

type Recall = Callable[[str], dict[str, Array] | None]
"""Gives the arrays of the `Views` that were saved under a digest, if there are any."""


@dataclass(frozen=True)
class _Spaces:
    """The walls of a body: where rays are traced, and around its semi-transparent cells."""

    faces: dict[str, Array]
    traced: list[Walls]
    hazy: Walls | None


def irradiated(
    comm: Communicator,
    case: Case,
    body: Body,
    recall: Recall = lambda _: None,
    sharper: bool = False,
) -> Body:
    """The body with its network and its further unknowns, if its radiation travels. Collective.

    Args:
        comm: The ranks, which share the rays.
        case: The case.
        body: The body, as `attach` gives it.
        recall: Gives rays that an earlier run has traced. Only the root calls it.
        sharper: Whether to make a finer network than the case's, to estimate that one's error.
    """
    if not case.radiation_travels:
        return body
    spaces = comm.once(lambda: _spaces(case, body))

    def views_of(walls: Walls) -> tuple[str, Views]:
        key = digest_of(walls, case.method.rays)
        if (arrays := comm.once(lambda: recall(key))) is not None:
            return key, Views(**arrays)
        comm.report(f"tracing rays from {np.sum(walls.roles == Role.WALL):,} facets")
        return key, traced_views(comm, walls, case.method.rays, _SHARPER if sharper else 1)

    views = [views_of(walls) for walls in spaces.traced]

    def built() -> tuple[Network, Array]:
        network = _network(case, body, spaces, views, sharper)
        return network, _parts(case, body, network)

    network, parts = comm.once(built)
    more = network.nodes - network.mesh_nodes
    rows = body.probes.rows
    rows = sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], network.nodes))
    probes, fixed = replace(body.probes, rows=rows), np.pad(body.fixed, (0, more))
    return replace(body, fixed=fixed, parts=parts, probes=probes, network=network)


def _spaces(case: Case, body: Body) -> _Spaces:
    cut, domain, material = body.contacts.cut, body.whole, body.properties.material
    faces = boundary_faces(body.contacts, list(case.boundary))
    inner = {
        kind: inner_walls(case, domain, material, inside, faces).after(cut)
        for kind in ("transparent", "is_semi_transparent")
        if (inside := cells_of(case, material, kind)).any()
    }
    _check_use(case, body, list(inner.values()))
    traced = [inner["transparent"]] if "transparent" in inner else []
    if any(boundary.enclosure for boundary in case.boundary.values()):
        traced.append(outer_walls(case, domain, faces).after(cut))
    traced = [walls for walls in traced if (walls.roles == Role.WALL).any()]
    return _Spaces(faces, traced, inner.get("is_semi_transparent"))


def _check_use(case: Case, body: Body, inner: list[Walls]) -> None:
    """Refuse or warn of keys that do nothing, since no radiation reaches their faces."""
    reached = {int(owner) for walls in inner for owner in np.unique(walls.owners)}
    for index, (name, material) in enumerate(case.materials.items()):
        key = f"materials.{name}.emissivity"
        if material.emissivity is None and index in reached:
            text = f"{key} is left out, so its contact with a semi-transparent material is black."
            body.remarks.note(Remark("contact-is-black", key, text))
        if material.emissivity is not None and index not in reached:
            text = (
                f"{key} does nothing, since no transparent or semi-transparent material touches "
                f"{name!r}. An outer face radiates by the emissivity of its boundary."
            )
            body.remarks.warn(Remark("emissivity-unused", key, text))
    for index, (name, boundary) in enumerate(case.boundary.items(), len(case.materials)):
        if index in reached:
            continue
        if boundary.open:
            raise CaseError(
                f"boundary.{name}.open",
                "no transparent or semi-transparent material reaches these faces. Remove it.",
            )
        boundary.require_outward(f"boundary.{name}")


def _network(
    case: Case, body: Body, spaces: _Spaces, views: list[tuple[str, Views]], sharper: bool
) -> Network:
    network = Network(body.domain.node_count)
    for walls, (key, own) in zip(spaces.traced, views, strict=True):
        add_surfaces(network, case, spaces.faces, walls, own)
        network.traced[key] = vars(own)
    count = 0 if spaces.hazy is None else (case.method.ordinates or ORDINATES) + sharper
    if spaces.hazy is not None:
        material = body.properties.material
        add_fields(network, case, body.contacts.cut, material, spaces.faces, spaces.hazy, count)
        body.remarks.warn(*thin_and_not_flat(case, body.whole, material, spaces.hazy))
    opaque = ~cells_of(case, body.properties.material, "passes_radiation")
    for name in (name for name, boundary in case.boundary.items() if boundary.open):
        network.shut[name] = _on_cells(body, body.faces[name], opaque)
    rays, lost = sum((own.counts for _, own in views), np.zeros(2, int)).tolist()
    network.figures |= {
        "rays": rays,
        "lost_rays": lost,
        "patches": sum(int(own.patches.max()) + 1 for _, own in views),
        "links": sum(len(own.shared) for _, own in views),
        "ordinates": count,
    }
    if lost > _MANY_LOST * rays:
        text = (
            f"{lost / rays:.1%} of the rays were lost, and the error bar may not cover that. Look "
            "for gaps that are under 1e-5 of the body wide, and for parts that overlap."
        )
        body.remarks.warn(Remark("rays-lost", "geometry", text))
    return network


def _on_cells(body: Body, facets: Array, cells: Array) -> Array:
    """Those of some facets that belong to the cells which a mask marks."""
    near = cells & np.isin(body.domain.cells, facets).any(axis=1)
    own = replace(body.domain, cells=body.domain.cells[near], grid=None).facets()
    return facets[rows_among(facets, own)]


def _parts(case: Case, body: Body, network: Network) -> Array:
    """The part of each node, where parts exchange heat neither by conduction nor by radiation."""
    domain = body.domain
    clusters = node_clusters(domain.corners, face_clusters(domain, ~body.vacuum), domain.node_count)
    solid = np.flatnonzero(clusters)
    pairs = [(solid, network.nodes + clusters[solid]), body.contacts.links.nonzero()]
    for links in network.links:
        if links.owner is None or not case._is_zero(*links.owner):
            seconds = np.repeat(links.second, np.diff(links.first.indptr))
            pairs.append((links.first.indices, seconds))
    for own in network.intensities:
        pairs.append((own.nodes.ravel(), np.repeat(own.nodes[..., 0], own.nodes.shape[2])))
    parts = linked(network.nodes + clusters.max() + 1, *np.hstack(pairs))[: network.nodes]
    # What exchanges no heat with matter, such as the inside of a vacuum, joins any part.
    with_matter = np.isin(parts, parts[np.flatnonzero(~body.void)])
    real = with_matter & (np.bincount(parts)[parts] > 1)
    parts[~real] = parts[real.argmax()]
    parts = np.unique(parts, return_inverse=True)[1]
    if body.whole.grid is None:
        body.remarks.warn(*separate_parts(parts))
    return parts
