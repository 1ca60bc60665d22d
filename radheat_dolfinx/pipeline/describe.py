"""What ``radheat check`` does: validate a case as a run would, and describe it."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.fem.discretise import discretise
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.multiscale.build import Medium, checked_grid
from radheat_dolfinx.pipeline import memory
from radheat_dolfinx.pipeline.slips import slips


def check(case: Case) -> Iterator[str]:
    """Lines that describe the case. Raises CaseError if it cannot run."""
    body = build_body(case)
    domain, properties = body.domain, body.properties
    grid = f" ({' × '.join(map(str, domain.grid))})" if domain.grid else ""
    size = " × ".join(f"{length:g}" for length in np.ptp(domain.points, axis=0))
    cells = f"{len(domain.cells):,} {domain.cell_type} cells{grid}"
    yield f"mesh: {cells}, {len(domain.points):,} nodes"
    yield f"size: {size}"
    for index, name in enumerate(case.materials):
        own = properties.material == index
        labels = np.unique(domain.labels[own])
        phases = " to ".join(
            f"{label:g}" for label in np.unique(labels[:1].tolist() + labels[-1:].tolist())
        )
        fraction = domain.volumes[own].sum() / domain.volumes.sum()
        yield f"material {name}: phase {phases or 'none'}, volume fraction {fraction:.3%}"
    for name, facets in body.faces.items():
        yield f"boundary {name}: {len(facets):,} faces"
    time = case.time
    yield (
        "time: steady state"
        if time is None
        else f"time: {time.steps:,} {time.scheme} steps to {time.end:g}"
    )
    memory.require_room(case, body, 1)
    found = discretise(case, body, lambda: None)
    system = found.system
    body.remarks.warn(*slips(case, body, found.data))
    if case.noise is not None:
        noise = system.noise
        spatial = f", {noise.modes} spatial modes with {noise.variance:.1%} of the variance"
        yield f"noise: {case.samples:,} samples, {case.noise.terms} terms" + spatial * (
            noise.variance < 1
        )
    expected = memory.expected_memory(case, body)
    if case.method.space == "cem":
        medium = Medium(domain, properties.conductivity, system.free, system.stiffness)
        coarse, needed = checked_grid(medium, case.method)
        expected += needed
        yield f"multiscale: {len(coarse.pieces)} blocks, {len(set(coarse.kinds))} of them distinct"
    yield f"unknowns: {system.size:,}"
    yield f"expected memory: {expected / 1e9:.1f} GB on one rank"
    yield from (f"note: {note}" for note in body.remarks.notes)
    yield from (f"warning: {warning}" for warning in body.remarks.warnings)
