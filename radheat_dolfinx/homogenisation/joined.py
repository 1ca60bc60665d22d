"""The contacts of a body, as its cell problems need them.

Across periodic sides, a contact also lies wherever its two materials face each other.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, match_name
from radheat_dolfinx.geometry.clusters import linked
from radheat_dolfinx.geometry.contacts.joints import TIE, Contacts, Joint, Seam, is_perfect
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.geometry.interfaces import Interfaces, area_vectors
from radheat_dolfinx.geometry.materials import Properties, mean_conductivity
from radheat_dolfinx.homogenisation.sides import opposite_sides, periodic_nodes


@dataclass(frozen=True)
class Joined:
    """A body's contacts at one temperature.

    Attributes:
        contacts: The cut, the seams and the joints, including those across periodic sides.
        merged: The number that each node of the cut mesh shares with its periodic images. The
            numbers rise with their `homes`.
        homes: For each of those numbers, the number that its place has without contacts.
        conductances: The conductance of each joint, in W/(m² K).
    """

    contacts: Contacts
    merged: Array
    homes: Array
    conductances: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, case: Case, contacts: Contacts, properties: Properties, periodic: bool
    ) -> "Joined | None":
        """The contacts of a body, as yet without their conductances; None if there are none."""
        cut = contacts.cut
        places, merged = cut.homes, np.arange(cut.node_count)
        if periodic:
            contacts, places, merged = _across_sides(case, contacts, properties)
        if not contacts.joints:
            return None
        homes = places[np.unique(merged, return_index=True)[1]]
        order = np.argsort(homes, kind="stable")
        return cls(contacts, np.argsort(order).astype(np.int32)[merged], homes[order])

    def at(self, case: Case, temperature: float | None) -> "Joined":
        """The contacts at a temperature, with the nominal parameters."""
        values = [joint.nominal(case, temperature or 0.0) for joint in self.contacts.joints]
        for joint, value in zip(self.contacts.joints, values, strict=True):
            if not value > 0:
                raise CaseError(f"contact.{joint.name}", f"its conductance is {value:g}. Check it.")
        return replace(self, conductances=tuple(values))

    @property
    def jumps(self) -> Sparse:
        """The jump at each point of the joints, times the root of its conductance in W/K."""
        pairs = zip(self.contacts.joints, self.conductances, strict=True)
        rows = [sp.diags_array(np.sqrt(h * j.areas)) @ (j.first - j.second) for j, h in pairs]
        return sp.vstack(rows, format="csr")

    def moved_cells(self) -> Array:
        """The cells that have a corner whose number is not the first at its place."""
        cut, is_later = self.contacts.cut, np.append(False, np.diff(self.homes) == 0)[self.merged]
        moved = np.any([is_later[nodes] for nodes in cut.whole.corners()], axis=0)
        moved[cut.cells] = is_later[cut.nodes].any(axis=1)
        return np.flatnonzero(moved)

    def resistances(self) -> list[tuple[Interfaces, Array]]:
        """Each seam's facets, and the resistance of each facet's own area in m² K/W."""
        named = {
            own.name: h for own, h in zip(self.contacts.joints, self.conductances, strict=True)
        }
        return [
            (own.found, np.linalg.norm(own.found.vectors, axis=1) / (named[own.name] * own.areas))
            for own in self.contacts.seams
        ]

    def in_series(self) -> Array:
        """What the contacts add to ∫ 1/κ for a uniform flux along each axis, or a bound on that."""
        total = np.zeros(self.contacts.cut.whole.dimension)
        for found, resistances in self.resistances():
            total += resistances / np.linalg.norm(found.vectors, axis=1) @ found.vectors**2
        if len(self.contacts.covered):
            pairs = zip(self.contacts.joints, self.conductances, strict=True)
            total += sum(own.areas.sum() / h for own, h in pairs if own.first.nnz > len(own.areas))
        return total


def _across_sides(
    case: Case, contacts: Contacts, properties: Properties
) -> tuple[Contacts, Array, Array]:
    """Add the contacts across periodic sides.

    Returns:
        All contacts; the number that each node of the cut mesh shares with the images of its place;
            and the number that it shares with the images which no contact parts it from.
    """
    cut, domain = contacts.cut, contacts.cut.whole
    conductivity, sides = (
        mean_conductivity(properties.conductivity),
        [opposite_sides(domain, a, True) for a in range(domain.dimension)],
    )
    places = periodic_nodes(domain.node_count, sides)[cut.homes]
    cells = np.hstack([own.cells for own in sides])
    facets = np.hstack([own.facets for own in sides])
    nodes = np.array([cut.seen_from(*own) for own in zip(cells, facets, strict=True)])
    corners = domain.points[facets[0]]
    found = Interfaces(facets[0], corners, area_vectors(corners), *cells)
    sizes, whole = np.linalg.norm(found.vectors, axis=1), conductivity[cells].all(axis=0)
    seams, joints, is_cut = [], [], np.isin(np.arange(places.max() + 1), places[cut.originals])
    for name, contact in case.contact.items():
        pair = [
            list(case.materials).index(match_name(n, case.materials, ""))
            for n in contact.between or ()
        ]
        own = (
            whole
            & np.isin(properties.material[cells], pair).all(axis=0)
            & np.not_equal(*properties.material[cells])
        )
        if is_perfect(case, name) or not own.any():
            continue
        first, second = (node_rows(side[own].ravel(), cut.node_count) for side in nodes)
        areas = np.repeat(sizes[own] / nodes.shape[2], nodes.shape[2])
        tie = TIE * np.median(
            conductivity[cells[:, own]].min(axis=0) * sizes[own] / domain.volumes[cells[0, own]]
        )
        seams.append(Seam(name, found[own], sizes[own]))
        joints.append(Joint(name, first, second, areas, float(tie)))
        whole, is_cut[places[nodes[0, own]]] = whole & ~own, True
    # At a contact, only facets that conduct on both sides join their nodes.
    joins = whole[:, None] | ~is_cut[places[nodes[0]]]
    merged = linked(cut.node_count, nodes[0][joins], nodes[1][joins])
    contacts = replace(
        contacts, seams=[*contacts.seams, *seams], joints=[*contacts.joints, *joints]
    )
    return contacts, places, merged
