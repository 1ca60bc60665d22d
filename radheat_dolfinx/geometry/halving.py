"""Halve the cells of a body and draw its shapes again, for the error of its mesh."""

from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.geometry.body import Body, attach
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import (
    Properties,
    assign_materials,
    has_arrays,
    has_regions,
    properties_at,
)
from radheat_dolfinx.geometry.refinement import halved_lines, refined
from radheat_dolfinx.remarks import Remarks


def halved(case: Case, body: Body) -> tuple[Body, Array]:
    """The body with its cells halved and without a network, and the new number of each old node.

    A region's extreme may lie between the nodes of both meshes. So the new probes also take the
    crest of a parabola through neighbouring nodes.
    """
    domain, properties, nodes = refined(body.whole, body.properties, 2)
    domain, properties = _redrawn(case, body, domain, properties)
    finer = attach(case, domain, properties, Remarks(), body.specimen)
    if finer.probes.has_extremes:
        finer = replace(finer, probes=finer.probes.along(halved_lines(body.whole, finer.domain)))
    if finer.domain is not finer.whole or body.domain is not body.whole:
        nodes = np.empty(body.domain.node_count, np.int32)
        nodes[body.domain.cells] = halved_corners(body.whole, finer.domain)
    return finer, nodes


def halved_corners(domain: Domain, finer: Domain) -> Array:
    """The node of a halved mesh at each corner of each cell, (cells, vertices)."""
    lines = halved_lines(domain, finer)  # The first lines lead from the first corner to the others.
    return np.column_stack([lines[:, 0, 0], lines[:, : domain.vertices - 1, 2]])


def _redrawn(
    case: Case, body: Body, domain: Domain, inherited: Properties
) -> tuple[Domain, Properties]:
    """A halved mesh with generated shapes and regions drawn on its own cells, where they can be."""
    if has_arrays(case):
        return domain, inherited
    domain = body.specimen.redrawn(case, domain)
    material = assign_materials(case, domain)
    if np.array_equal(material, inherited.material) and not case.geometry.chooses_mesh:
        return domain, inherited
    return domain, properties_at(case, domain, material, inherited.temperature)


def is_redrawn(case: Case, body: Body) -> bool:
    """Whether the body's materials have staircases, which change as its cells are halved."""
    if not (has_regions(case) or (body.whole.grid and hasattr(case.geometry, "cells"))):
        return False
    domain, inherited, _ = refined(body.whole, body.properties, 2)
    material = _redrawn(case, body, domain, inherited)[1].material
    return not np.array_equal(material, inherited.material)
