"""What ``radheat check`` does: validate a case as a run would, and describe it."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Layers
from radheat_dolfinx.diagnostics.input_checks import input_warnings
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.geometry.body import Body, build_body, build_medium
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import Properties
from radheat_dolfinx.multiscale.build import Medium, checked_grid
from radheat_dolfinx.radiation.irradiate import irradiated
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.stochastic.noise import Expansion
from radheat_dolfinx.system.formulation import formulate

_LOADS = {"source", "ambient", "initial"}  # Any of these keys of [problem] makes a case a run's.
_ROOM_TEMPERATURE = 293.15  # A case with no loads has its materials checked at this many K.


def check(comm: Communicator, case: Case, ranks: int = 1, on_node: int = 1) -> Iterator[str]:
    """Lines that describe the case on so many ranks. Raises CaseError if it cannot run.

    `comm` is one rank alone, which does the checking.
    """
    if case.boundary or case.time is not None or case.problem.model_fields_set & _LOADS:
        body = irradiated(comm, case, build_body(case))
        remarks = body.remarks
        yield from _medium(case, body.domain, body.properties)
        yield from _run(case, body, ranks, on_node)
    else:
        domain, properties, remarks = build_medium(case, _ROOM_TEMPERATURE - case.problem.zero)
        yield from _medium(case, domain, properties)
        memory.require_room_for_cell_problem(domain, ranks, on_node)
        text = (
            "The case has no [boundary], no [time] and no load, so it serves radheat conductivity "
            "but not radheat run."
        )
        remarks.note(Remark("conductivity-only", "", text))
    yield from (f"note: {note.text}" for note in remarks.notes)
    yield from (f"warning: {warning.text}" for warning in remarks.warnings)


def _medium(case: Case, domain: Domain, properties: Properties) -> Iterator[str]:
    """Lines on the mesh and on each material."""
    grid = f" ({' × '.join(map(str, domain.grid))})" if domain.grid else ""
    size = " × ".join(f"{length:g}" for length in domain.extent)
    cells = f"{len(domain.cells):,} {domain.cell_type} cells{grid}"
    yield f"mesh: {cells}, {len(domain.points):,} nodes"
    if case.geometry.chooses_mesh:
        yield "      the run starts from this mesh, and refines it until the accuracy is met"
    if case.geometry.is_random:
        yield "      this is the first sample's microstructure, and each sample has its own"
    yield f"size: {domain.extent[0]:g}" if isinstance(case.geometry, Layers) else f"size: {size}"
    for index, (name, material) in enumerate(case.materials.items()):
        own = properties.material == index
        labels = np.unique(domain.labels[own])
        phases = " to ".join(
            f"{label:g}" for label in np.unique(labels[:1].tolist() + labels[-1:].tolist())
        )
        volumes = domain.volumes * domain.turn(domain.cells)
        fraction = volumes[own].sum() / volumes.sum()
        placed = material.region is not None or isinstance(case.geometry, Layers)
        where = "" if placed else f"phase {phases or 'none'}, "
        yield f"material {name}: {where}volume fraction {fraction:.3%}"


def _run(case: Case, body: Body, ranks: int, on_node: int) -> Iterator[str]:
    """Lines on the boundaries, the steps, the random inputs, and the size of the run."""
    for name, facets in body.faces.items():
        yield f"boundary {name}: {len(facets):,} faces"
    for joint in body.contacts.joints:
        name = f"contact {joint.name}" if joint.name else "tie of the mesh file"
        if not isinstance(case.geometry, Layers):
            yield f"{name}: area {joint.areas.sum():.4g}"
    if body.network is not None:
        yield "radiation: " + ", ".join(
            f"{n:,} {what.replace('_', ' ')}" for what, n in body.network.figures.items() if n
        )
    yield _time(case)
    job = memory.Ranks(ranks, on_node, memory.distributes(case, body, ranks, on_node))
    memory.require_room(case, body, job)
    given = formulate(case, body)
    body.remarks.warn(*input_warnings(case, body, given.data))
    if case.noise is not None:
        yield _noise(case, given.noise)
    if case.scope.uncertain:
        yield f"uncertain: {', '.join(case.scope.uncertain)}"
    expected = memory.expected_memory(case, body, job)
    free = np.flatnonzero(~body.fixed)
    if case.method.space == "cem":
        coarse, needed = checked_grid(
            _unassembled(case, body, free[free < body.domain.node_count]), case.method
        )
        expected += needed
        yield f"multiscale: {len(coarse.pieces)} blocks, {len(set(coarse.kinds))} of them distinct"
    yield f"unknowns: {len(free):,}"
    sharing = ", which share the mesh" if job.distributed else ""
    where = "on one rank" if ranks == 1 else f"on each of {ranks} ranks{sharing}"
    decimals = 2 if expected < 1e9 else 1
    yield f"expected memory: {expected / 1e9:.{decimals}f} GB {where}"


def _time(case: Case) -> str:
    if (time := case.time) is None:
        return "time: steady state"
    steps = "chosen" if case.chooses_steps else f"{time.steps:,}"
    order = ", of order 2" if case.order == 2 else ""
    return f"time: {steps} {time.scheme} steps to {time.end:g}{order}"


def _noise(case: Case, noise: Expansion) -> str:
    count = "chosen" if case.chooses_samples else f"{case.samples:,}"
    line = f"noise: {count} samples, {noise.sines.shape[1]} terms"
    if noise.variance < 1:
        line += f", {noise.modes} spatial modes with {noise.variance:.1%} of the variance"
    return line


def _unassembled(case: Case, body: Body, free: Array) -> Medium:
    """A medium that tells the distinct coarse blocks apart, with no need to assemble a matrix.

    Blocks differ where their conductivity does, or the convection on their faces. So a diagonal
    matrix that marks the nodes of each convecting boundary can stand in for the stiffness.
    """
    marks = np.zeros(len(body.fixed))
    for number, (name, boundary) in enumerate(case.boundary.items(), start=1):
        if boundary.convection:
            marks[body.faces[name]] += number
    stiffness = sp.diags_array(1 + marks[free])
    return Medium(body.domain, body.properties.conductivity, free, stiffness, body.contacts)
