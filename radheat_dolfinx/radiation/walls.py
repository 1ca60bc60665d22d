"""The facets that bound a space in which radiation travels, and what each does to a ray."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.contacts.cut import Cut
from radheat_dolfinx.geometry.domain import ROUNDING, Domain
from radheat_dolfinx.geometry.interfaces import Interfaces, interfaces
from radheat_dolfinx.geometry.staircase import area_factors, smooth_normals


class Role(IntEnum):
    """What a facet does to a ray that reaches it."""

    WALL = 0  # It absorbs, emits and reflects diffusely.
    OPEN = 1  # It lets the ray pass to the surroundings.
    MIRROR = 2  # It reflects the ray.
    SHADE = 3  # It takes no part in an enclosure, but blocks the ray.
    SIDE = 4  # The ray goes on into a mirrored or a periodic copy of the body.


@dataclass(frozen=True)
class Walls:
    """The facets around a radiating space. Each array has an entry for each facet.

    Attributes:
        found: The facets, whose normals point into the space.
        roles: The `Role` of each facet.
        owners: The index of each facet's material or boundary among `owners_of(case)`.
        areas: The facets' areas, which are those of their rings if the body is axisymmetric.
        normals: The unit normals of the smooth surface that the facets stand for.
        factors: That surface's area over the facets'.
        axisymmetric: Whether the facets are turned about x = 0.
        nodes: The nodes of the matter behind each facet, (facets, vertices).
    """

    found: Interfaces
    roles: Array
    owners: Array
    areas: Array
    normals: Array
    factors: Array
    axisymmetric: bool
    nodes: Array

    @classmethod
    def of(
        cls, domain: Domain, found: Interfaces, roles: Array, owners: Array, normals: Array
    ) -> "Walls":
        """The walls of some facets, without those on the axis of a body of revolution."""
        areas = np.linalg.norm(found.vectors, axis=1)
        kept = np.ones(len(found), bool)
        if domain.axisymmetric:
            radii = np.abs(found.corners[:, :, 0]).mean(axis=1)
            areas, kept = 2 * np.pi * radii * areas, radii > ROUNDING * domain.extent.max()
        normals = normals[kept]
        factors, turned = area_factors(domain, found[kept], normals), domain.axisymmetric
        own = found[kept], roles[kept], owners[kept], areas[kept]
        return cls(*own, normals, factors, turned, found.facets[kept])

    def after(self, cut: Cut) -> "Walls":
        """The walls of a whole mesh, with the nodes that their matter has after a cut."""
        behind = np.where(self.found.others < 0, self.found.cells, self.found.others)
        return replace(self, nodes=cut.seen_from(behind, self.found.facets))


def owners_of(case: Case) -> list[tuple[str, Quantity]]:
    """The name of each material and then of each boundary, with the quantity of its emissivity."""
    materials = [(name, Quantity.WALL_EMISSIVITY) for name in case.materials]
    return materials + [(name, Quantity.EMISSIVITY) for name in case.boundary]


def cells_of(case: Case, material: Array, kind: str) -> Array:
    """The mask of the cells whose material is of a kind, such as ``"transparent"``."""
    return np.array([bool(getattr(own, kind)) for own in case.materials.values()])[material]


def inner_walls(
    case: Case,
    domain: Domain,
    material: Array,
    inside: Array,
    faces: dict[str, Array],
    found: Interfaces | None = None,
) -> Walls:
    """The walls around the transparent or the semi-transparent cells, which `inside` marks.

    Args:
        case: The case.
        domain: The mesh.
        material: The index of each cell's material.
        inside: The mask of the cells.
        faces: The facets of each boundary that counts.
        found: The cells' `interfaces`, if the caller has them.
    """
    found = interfaces(domain, inside) if found is None else found
    outer = found.others < 0
    roles = np.where(outer, Role.MIRROR, Role.WALL)
    owners = np.where(outer, -1, material[found.others])
    _require_opaque(case, material, found)
    for index, (name, boundary) in enumerate(case.boundary.items(), len(case.materials)):
        own = found.among(faces[name]) if name in faces else np.zeros(len(found), bool)
        if boundary.open:
            role, own = Role.OPEN, own & outer
        elif boundary.emissivity is not None:
            role = Role.WALL
        elif boundary.temperature is not None:
            role, own = Role.WALL, own & outer
        else:
            continue
        roles[own], owners[own] = role, index
    _require_emissivities(case, material, found, owners)
    normals = smooth_normals(case, domain, material, inside, found)
    return Walls.of(domain, found, roles, owners, normals)


def outer_walls(case: Case, domain: Domain, faces: dict[str, Array]) -> Walls:
    """The outside of the body, on which the faces of the enclosure are walls."""
    found = interfaces(domain, np.ones(domain.cell_count, bool))
    found = Interfaces(found.facets, found.corners, -found.vectors, found.others, found.cells)
    roles, owners = np.full(len(found), Role.SHADE), np.full(len(found), -1)
    for index, (name, boundary) in enumerate(case.boundary.items(), len(case.materials)):
        if not boundary.enclosure:
            continue
        own = found.among(faces[name])
        if own.sum() < len(faces[name]):
            raise CaseError(
                f"boundary.{name}.enclosure",
                "some of its faces lie inside the mesh. For a cavity that is meshed, make its "
                "material transparent instead.",
            )
        roles[own], owners[own] = Role.WALL, index
    normals = found.vectors / np.linalg.norm(found.vectors, axis=1, keepdims=True)
    return Walls.of(domain, found, roles, owners, normals)


def _require_opaque(case: Case, material: Array, found: Interfaces) -> None:
    names, inner = list(case.materials), found[found.others >= 0]
    if (clear := cells_of(case, material[inner.others], "passes_radiation")).any():
        pair = (names[material[cells[clear][0]]] for cells in (inner.cells, inner.others))
        own, other = sorted(pair, key=lambda name: not case.materials[name].transparent)
        raise CaseError(
            f"materials.{own}.transparent",
            f"it touches the semi-transparent material {other!r}, which is not supported. Make "
            f"{other!r} opaque, with an emissivity and an extinction; or give {own!r} a small "
            "absorption in place of transparent, which is only a rough model of it.",
        )


def is_bonded(case: Case, opaque: str, other: str) -> bool:
    """Whether a contact joins an opaque material to a semi-transparent one.

    The radiation then meets the joint and not the bare material, so an emissivity is optional.
    """
    pairs = ({n.strip().lower() for n in own.between or ()} for own in case.contact.values())
    return case.materials[other].is_semi_transparent and {opaque.lower(), other.lower()} in pairs


def _require_emissivities(case: Case, material: Array, found: Interfaces, owners: Array) -> None:
    names = list(case.materials)
    for index, name in enumerate(names):
        if case.materials[name].emissivity is not None:
            continue
        for clear in (names[own] for own in np.unique(material[found.cells[owners == index]])):
            if is_bonded(case, name, clear):
                continue
            raise CaseError(
                f"materials.{name}.emissivity",
                f"it is required, since radiation reaches {name!r} through {clear!r}. Add it.",
            )
