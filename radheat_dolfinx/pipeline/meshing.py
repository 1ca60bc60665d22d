"""Choose the mesh of a case that gives no cells, or take up the one that its folder holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError, Runaway
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.estimation.mesh_choice import ChosenMesh, Verdict, judge_mesh
from radheat_dolfinx.estimation.step_choice import Timing, choose_steps, still_serve
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.body import Body, build_body
from radheat_dolfinx.geometry.equidistribution import restrained
from radheat_dolfinx.geometry.generated.regions import curved_regions
from radheat_dolfinx.geometry.specimen import Specimen
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.pipeline.assembly import formulated
from radheat_dolfinx.radiation.irradiate import irradiated
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.storage.fingerprint import case_fingerprint
from radheat_dolfinx.storage.mesh_file import load_mesh
from radheat_dolfinx.storage.rays_file import load_rays
from radheat_dolfinx.system.formulation import formulate
from radheat_dolfinx.timegrid.schedule import restarted

_ATTEMPTS = 9  # The most meshes that are tried.
_POOR_GAIN = 0.7  # If a finer mesh leaves more than this of the error, all cells shrink next,
_UNIFORM = 0.7  # by at least this factor.
_STALLED = 0.85  # If that leaves more than this of the error, finer cells are taken not to help.
_PLENTY = {2: 20_000, 3: 15_000}  # With no accuracy given, no mesh has more nodes, by dimension.
_WORTHWHILE = 1.3  # A mesh that could have only this many times the nodes is not tried.
_STAIRS = 5  # With curved regions and an accuracy, a mesh may have this many times those nodes.
_RUNAWAYS, _AGAINST_RUNAWAY = 2, 0.25  # So often, and by so much, cells shrink after a runaway.
_SMALL = 1000  # On a mesh of up to this many nodes, the steps are always chosen anew.


@dataclass(frozen=True)
class _Steps:
    """The steps that were last chosen, and their `Verdict.after_jumps` on the mesh of that time."""

    timing: Timing | None = None
    after_jumps: float = 0.0


def settle_mesh(
    comm: Communicator, console: Console, case: Case, physics: Sequence[Physics], path: Path | None
) -> ChosenMesh:
    """The mesh that the folder at `path` holds, or else a newly chosen one. Collective."""
    with console.stage("mesh", "choosing the mesh"):
        with comm.alone() as own:
            stored = comm.once(lambda: _stored(own, case, physics, path) if path else None)
        return stored or _chosen(comm, console, case, physics)


def _stored(
    comm: Communicator, case: Case, physics: Sequence[Physics], path: Path
) -> ChosenMesh | None:
    """The mesh that a folder holds for this very case, if there is one. `comm` is one rank."""
    if (found := load_mesh(path, case)) is None:
        return None
    try:
        body = irradiated(comm, case, build_body(case, found[0].specimen), partial(load_rays, path))
        data = formulate(case, body, comm.tick, physics).data
    except CaseError:  # The mesh was chosen for other materials or probes.
        return None
    return found[0] if case_fingerprint(case, body, data) == found[1] else None


def _chosen(
    comm: Communicator, console: Console, case: Case, physics: Sequence[Physics]
) -> ChosenMesh:
    """Refine a first mesh until its error is allowed."""
    specimen, errors, is_uniform = Specimen(), [np.inf], False
    steps, runaways = _Steps(), 0
    # A staircase's error falls erratically, and the surplus of the temperature does not show it.
    has_stairs = comm.once(lambda: bool(curved_regions(case)))
    while True:
        body = irradiated(comm, case, comm.once(partial(build_body, case, specimen)))
        room, limit = comm.once(partial(_room, case, body, comm.on_node, has_stairs))
        try:
            with comm.together():
                verdict, steps = _judged(comm, case, body, physics, steps)
        except Runaway:  # Coarse cells run away a little sooner than the body does.
            if (runaways := runaways + 1) > _RUNAWAYS or room < _WORTHWHILE:
                raise
            shrink = np.full((body.domain.cell_count, body.domain.dimension), _AGAINST_RUNAWAY)
        else:
            console.say(
                f"mesh: {body.domain.node_count:,} nodes, with an error of {verdict.error:.2g}"
            )
            errors.append(verdict.error)
            if verdict.error <= verdict.allowed:
                break
            gain = errors[-1] / errors[-2]
            if room < _WORTHWHILE:
                specimen = replace(specimen, remarks=limit)
                break
            if len(errors) > _ATTEMPTS or (is_uniform and gain > _STALLED and not has_stairs):
                break
            is_uniform = has_stairs or gain > _POOR_GAIN or verdict.shrink.min() > _STALLED
            shrink = np.minimum(verdict.shrink, _UNIFORM if is_uniform else 1)
        shrink = restrained(body.domain, shrink, room)
        specimen = comm.once(partial(specimen.finer, case, body.whole, shrink))
    return ChosenMesh(specimen, verdict.difference, steps.timing)


def _judged(
    comm: Communicator, case: Case, body: Body, physics: Sequence[Physics], earlier: _Steps
) -> tuple[Verdict, _Steps]:
    """The verdict on a body's mesh, and the steps on it.

    On a large mesh the `earlier` steps are kept while they serve, since choosing is costly.
    """
    given, shared = comm.once(lambda: formulated(comm, case, body, physics))
    tracer = Tracer(comm, case, body, physics, shared)
    if not case.chooses_steps:
        scheme = given.scheme if given.events is None else restarted(case, given.events)
        return judge_mesh(tracer, scheme, None), earlier
    if (timing := earlier.timing) and len(body.fixed) > _SMALL:
        verdict = judge_mesh(tracer, timing.scheme, timing.span)
        if still_serve(case, timing, earlier.after_jumps, verdict.after_jumps):
            return verdict, replace(earlier, timing=replace(timing, error=None))
    timing = choose_steps(tracer, given)
    verdict = judge_mesh(tracer, timing.scheme, timing.span)
    return verdict, _Steps(timing, verdict.after_jumps)


def _room(case: Case, body: Body, on_node: int, has_stairs: bool) -> tuple[float, Remarks]:
    """The factor by which the mesh may still grow, and what to say if that stops it."""
    nodes, dimension, remarks = len(body.fixed), body.domain.dimension, Remarks()
    most = memory.most_chosen_nodes(dimension, on_node)
    if case.accuracy.temperature is None and _PLENTY[dimension] < most:
        text = (
            f"The mesh stops at {body.domain.node_count:,} nodes, since the case asks for no "
            "accuracy. For a finer one, give accuracy.temperature."
        )
        remarks.note(Remark("mesh-at-default-size", "accuracy.temperature", text))
        return _PLENTY[dimension] / nodes, remarks
    if has_stairs and _STAIRS * _PLENTY[dimension] < most:  # A missed accuracy has its own warning.
        return _STAIRS * _PLENTY[dimension] / nodes, remarks
    text = (
        f"The mesh stops at {body.domain.node_count:,} nodes, since the memory would not hold the "
        "check of a finer one. Use fewer ranks on each machine, a smaller body, or more memory."
    )
    remarks.warn(Remark("mesh-limited-by-memory", "geometry.cells", text))
    return most / nodes, remarks
