"""Predict how much memory a run needs, and decide whether its ranks share the mesh.

A constant "per node" is for each node of the mesh. `on_node` counts the ranks on one machine.
"""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.assembly.solvers import needs_multigrid
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.reduction.plan import FEW_SAMPLES
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits, transport

# Bytes, fitted to the peaks of whole runs by benchmarks/memory.py.
_PROCESS = 0.19e9  # Python and its libraries.
_BODY_PER_CELL = {"grid": 150, "mesh": 150}  # Mesh, materials and loads, once on each machine.
_SOLVING_PER_NODE = {  # The matrices with their factors or multigrid levels, by dimension.
    ("grid", 2): 1_700,
    ("mesh", 2): 1_900,
    ("grid", 3): 1_400,
    ("mesh", 3): 3_500,
}
_CELL_PROBLEM_PER_NODE = {"grid": 600, "mesh": 2_000}  # The solve for an effective conductivity.
_FACTORS_PER_NODE = 3_500  # The further fill of factors in 3D, until multigrid takes over.
_TRAINING_PER_NODE = 900  # The training paths: some forty fields, and their POD.
_BATCH_PER_NODE = 200  # Each sample of a fine batch: its states, their trend, and its iterates.

_JUDGING_PER_NODE = {2: 3_000, 3: 12_000}  # A halved mesh of simplices, its terms, and its fields.
# From this many fine samples on each rank, it is faster to share out the samples than the mesh.
_SAMPLES_PER_RANK = 2


@dataclass(frozen=True)
class Ranks:
    """The ranks of a run: how many in all and on one machine, and whether they share the mesh."""

    count: int = 1
    on_node: int = 1
    distributed: bool = False


def distributes(case: Case, body: Body, ranks: int, on_node: int, crowded: bool = False) -> bool:
    """Whether the fine system is distributed by rows, in PETSc's matrices.

    For a large system that form pays even on one rank. `crowded` ranks outnumber their cores.
    """
    method = case.method
    if case.geometry.is_random and ranks > 1:
        return False
    if method.space == "cem" or (ranks > 1 and method.distribute is not None):
        return bool(method.distribute)
    if crowded or not needs_multigrid(body.domain, int(np.sum(~body.fixed))):
        return False
    if ranks == 1 or _has_training(case) or case.samples < _SAMPLES_PER_RANK * ranks:
        return True
    return sum(_on_node(case, body, Ranks(ranks, on_node))) > limits.available_memory()


def may_share(case: Case, lossy: bool, remarks: Remarks) -> bool:
    """Whether the ranks can share the mesh. If MPI's transport is `lossy`, warn or refuse."""
    if lossy and case.method.distribute:
        raise CaseError("method.distribute", f"{transport.FAULT}.")
    if lossy:
        text = f"The ranks do not share the mesh, which is slower: {transport.FAULT}."
        remarks.warn(Remark("mesh-not-shared", "method.distribute", text))
    return not lossy


def expected_memory(case: Case, body: Body, ranks: Ranks) -> float:
    """Roughly the peak bytes of one rank, including the body that the ranks of a machine share.

    A multiscale basis comes on top, and is checked when its blocks are known.
    """
    return _PROCESS + _body(body) + sum(_parts(case, body, ranks))


def require_room(case: Case, body: Body, ranks: Ranks) -> None:
    """Refuse a run that does not fit, naming the key that costs the most."""
    parts = _on_node(case, body, ranks)
    more = "more nodes" if ranks.distributed else "fewer ranks on each node"
    key, remedy = (
        ("geometry", f"Use fewer cells, or {more}."),
        ("output.every", "Raise it, to save fewer fields."),
        ("output.probes", "Use fewer probes, or fewer steps."),
    )[parts.index(max(parts))]
    limits.require_memory(sum(parts), key, remedy)


def _has_training(case: Case) -> bool:
    """Whether the run is expected to solve training paths for a reduced space."""
    method = case.method
    by_default = method.space == "auto" and method.compress is None and case.samples > FEW_SAMPLES
    return bool(method.compress or by_default or method.space == "cem")


def _body(body: Body) -> float:
    return _BODY_PER_CELL["grid" if body.domain.grid else "mesh"] * len(body.domain.cells)


def _on_node(case: Case, body: Body, ranks: Ranks) -> list[float]:
    """The further bytes that all ranks of a machine will need, in the order of `_parts`."""
    solving, fields, probes = _parts(case, body, ranks)
    serial = _has_training(case) and not ranks.distributed
    return [
        solving * (1 if serial else ranks.on_node),
        fields * ranks.on_node,
        probes * ranks.on_node,
    ]


def _parts(case: Case, body: Body, ranks: Ranks) -> list[float]:
    """The bytes that one rank needs for the solves, for the saved fields, and for the probes."""
    domain, total = body.domain, len(body.fixed)
    nodes = total / ranks.count if ranks.distributed else total
    solving = _SOLVING_PER_NODE["grid" if domain.grid else "mesh", domain.dimension]
    batch = 1
    if not needs_multigrid(domain, int(np.sum(~body.fixed))):
        if domain.dimension == 3:
            solving += _FACTORS_PER_NODE
        batch = min(case.samples, max(250_000 // total, 8), 256)
    solving += _TRAINING_PER_NODE if _has_training(case) else _BATCH_PER_NODE * batch
    return [
        solving * nodes,
        8.0 * 6 * nodes * (len(case.saved_steps) + 1),
        8.0 * 4 * min(case.samples, 1024) * len(case.times) * len(case.output.probes),
    ]


def require_room_for_cell_problem(domain: Domain, ranks: int, on_node: int) -> None:
    """Refuse a body whose effective conductivity would take more memory than a machine has."""
    each = _CELL_PROBLEM_PER_NODE["grid" if domain.grid else "mesh"] * domain.node_count / ranks
    limits.require_memory(each * on_node, "geometry", "Use fewer cells, or more nodes.")


def require_room_for_path(case: Case, body: Body, ranks: int, on_node: int) -> None:
    """Refuse a body on which the ranks have no room for a few paths in the fine space."""
    few = case.replace(method={"space": "fine", "compress": False}, sampling={"samples": 3})
    solving = _on_node(few, body, Ranks(ranks, on_node, distributed=True))[0]
    limits.require_memory(solving, "", 'Leave "mesh" out of it.')


def most_chosen_nodes(dimension: int, on_node: int) -> float:
    """The most nodes of a mesh on whose halved cells each rank of a machine can solve paths."""
    each = _SOLVING_PER_NODE["mesh", dimension] + _BATCH_PER_NODE * 8 + _JUDGING_PER_NODE[dimension]
    return limits.available_memory() / (on_node * each * 2**dimension)
