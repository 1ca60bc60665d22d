"""Materials that radiation crosses, and that conduct no heat.

They get a stand-in conductivity, far too faint to matter, so that the equations keep every node.
The temperatures that this gives inside a vacuum mean nothing, and the results leave them out.
"""

from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import Domain, rows_among
from radheat_dolfinx.geometry.interfaces import interfaces
from radheat_dolfinx.geometry.materials import Properties, mean_conductivity, plus_isotropic

_FAINT = 1e-11  # The stand-in conductivity, as a share of the least true one and of 1 W/(m K).


def vacuum_cells(case: Case, material: Array) -> Array:
    """The mask of the cells whose material is transparent and has no conductivity."""
    return np.array([case.is_vacuum(name) for name in case.materials])[material]


def with_stand_ins(case: Case, properties: Properties) -> Properties:
    """The properties with a faint conductivity in place of 0. Refuses 0 in an opaque material."""
    conductivity, material = mean_conductivity(properties.conductivity), properties.material
    if conductivity.all():
        return properties
    for index in np.unique(material[conductivity == 0]):
        name = list(case.materials)[index]
        if not (case.is_vacuum(name) or case.materials[name].is_semi_transparent):
            raise CaseError(
                f"materials.{name}.conductivity",
                "must be above 0 for a run; only radheat conductivity takes voids. Give the gas's "
                "own. For a vacuum that radiation crosses, set transparent = true.",
            )
    faint = _FAINT * conductivity.min(where=conductivity > 0, initial=1.0) * (conductivity == 0)
    vacuum = vacuum_cells(case, material)
    return replace(
        properties,
        conductivity=plus_isotropic(properties.conductivity, faint),
        heat_capacity=np.where(vacuum, faint, properties.heat_capacity),
        radiation=properties.radiation * ~vacuum,
    )


def faces_on_matter(
    case: Case, domain: Domain, vacuum: Array, faces: dict[str, Array]
) -> dict[str, Array]:
    """Each boundary's facets, less those on a vacuum, unless the boundary is an opaque wall."""
    if not vacuum.any():
        return faces
    found = interfaces(domain, vacuum)
    empty, kept = found.facets[found.others < 0], {}
    for name, facets in faces.items():
        boundary = case.boundary[name]
        kept[name] = facets if boundary.is_wall else facets[~rows_among(facets, empty)]
        if boundary.flux and not len(kept[name]):
            raise CaseError(
                f"boundary.{name}.flux",
                "these faces lie on a vacuum, which takes no heat. Give them an emissivity, which "
                "makes them a wall.",
            )
    return kept


def void_nodes(domain: Domain, vacuum: Array, faces: dict[str, Array]) -> Array:
    """The mask of the nodes that have no temperature: they touch neither matter nor a wall."""
    void = np.full(domain.node_count, vacuum.any())
    if vacuum.any():
        for nodes in (*(own[~vacuum] for own in domain.corners()), *faces.values()):
            void[nodes] = False
    return void
