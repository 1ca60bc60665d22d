"""What ``radheat check`` does: validate a case as a run would, and describe it."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics.input_checks import input_warnings
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.geometry.body import Body, build_body, build_medium
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import Properties
from radheat_dolfinx.multiscale.build import Medium, checked_grid
from radheat_dolfinx.system.formulation import formulate

_LOADS = {"source", "ambient", "initial"}
_ROOM_TEMPERATURE = 293.15  # K, at which a conductivity case's materials are checked


def check(case: Case, ranks: int = 1, on_node: int = 1) -> Iterator[str]:
    """Lines that describe the case on so many ranks. Raises CaseError if it cannot run."""
    if case.boundary or case.time is not None or case.problem.model_fields_set & _LOADS:
        remarks = (body := build_body(case)).remarks
        yield from _medium(case, body.domain, body.properties)
        yield from _run(case, body, ranks, on_node)
    else:
        domain, properties, remarks = build_medium(case, _ROOM_TEMPERATURE - case.problem.zero)
        yield from _medium(case, domain, properties)
        memory.require_room_for_cell_problem(domain, ranks, on_node)
        remarks.note(
            "The case has no [boundary], no [time] and no load, so it serves radheat conductivity "
            "but not radheat run."
        )
    yield from (f"note: {note}" for note in remarks.notes)
    yield from (f"warning: {warning}" for warning in remarks.warnings)


def _medium(case: Case, domain: Domain, properties: Properties) -> Iterator[str]:
    grid = f" ({' × '.join(map(str, domain.grid))})" if domain.grid else ""
    size = " × ".join(f"{length:g}" for length in domain.extent)
    cells = f"{len(domain.cells):,} {domain.cell_type} cells{grid}"
    yield f"mesh: {cells}, {len(domain.points):,} nodes"
    yield f"size: {size}"
    for index, name in enumerate(case.materials):
        own = properties.material == index
        labels = np.unique(domain.labels[own])
        phases = " to ".join(
            f"{label:g}" for label in np.unique(labels[:1].tolist() + labels[-1:].tolist())
        )
        volumes = domain.volumes * domain.turn(domain.cells)
        fraction = volumes[own].sum() / volumes.sum()
        yield f"material {name}: phase {phases or 'none'}, volume fraction {fraction:.3%}"


def _run(case: Case, body: Body, ranks: int, on_node: int) -> Iterator[str]:
    domain, properties = body.domain, body.properties
    for name, facets in body.faces.items():
        yield f"boundary {name}: {len(facets):,} faces"
    if (time := case.time) is None:
        yield "time: steady state"
    else:
        steps = "chosen" if case.chooses_steps else f"{time.steps:,}"
        yield f"time: {steps} {time.scheme} steps to {time.end:g}" + ", of order 2" * (
            case.order - 1
        )
    job = memory.Ranks(ranks, on_node, memory.distributes(case, body, ranks, on_node))
    memory.require_room(case, body, job)
    given = formulate(case, body)
    body.remarks.warn(*input_warnings(case, body, given.data))
    if case.noise is not None:
        noise = given.noise
        spatial = f", {noise.modes} spatial modes with {noise.variance:.1%} of the variance"
        count = "chosen" if case.chooses_samples else f"{case.samples:,}"
        yield f"noise: {count} samples, {noise.sines.shape[1]} terms" + spatial * (
            noise.variance < 1
        )
    if case.scope.uncertain:
        yield f"uncertain: {', '.join(case.scope.uncertain)}"
    expected, free = memory.expected_memory(case, body, job), np.flatnonzero(~body.fixed)
    if case.method.space == "cem":
        # Blocks differ where their conductivity does, or the convection on their faces.
        marks = np.zeros(len(body.fixed))
        for name, boundary in case.boundary.items():
            marks[body.faces[name]] += bool(boundary.convection) * (
                1 + list(case.boundary).index(name)
            )
        medium = Medium(domain, properties.conductivity, free, sp.diags_array(1 + marks[free]))
        coarse, needed = checked_grid(medium, case.method)
        expected += needed
        yield f"multiscale: {len(coarse.pieces)} blocks, {len(set(coarse.kinds))} of them distinct"
    yield f"unknowns: {len(free):,}"
    sharing = ", which share the mesh" * job.distributed
    where = "on one rank" if ranks == 1 else f"on each of {ranks} ranks{sharing}"
    yield f"expected memory: {expected / 1e9:.{1 + (expected < 1e9)}f} GB {where}"
