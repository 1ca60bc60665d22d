"""Save and load the space that a run has chosen, so that it need not be trained again."""

from collections.abc import Callable

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.reduction.plan import Choice, Plan
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.stepping.points import Rule
from radheat_dolfinx.storage.files import Stack, Unreadable, load, save
from radheat_dolfinx.storage.folder import SPACE, Folder
from radheat_dolfinx.system.equations import System


def save_plan(folder: Folder, system: System, plan: Plan, samples: int) -> None:
    """Write the plan, which has been checked for this many samples. Collective."""
    rows, space = system.unknowns, plan.space
    arrays: dict[str, Array | Stack] = {}
    header = {**folder.stamp, "samples": samples, "choice": plan.choice.stored()}
    if isinstance(space, CompressedSpace):
        arrays = {"vectors": Stack.of(rows, space.vectors, 1)}
        arrays |= _stored_rules(system, space.points.rules)
    elif isinstance(space, MultiscaleSpace):
        arrays = {"vectors": space.vectors}
        header["cutoff"] = space.cutoff
    save(rows, folder.path / SPACE, "space", header, arrays.items())


def load_plan(
    folder: Folder, system: System, samples: int | None, stored_basis: Callable[[], Basis | None]
) -> Plan | None:
    """The folder's plan, if it was checked for this many `samples`; None accepts any number."""
    header = system.unknowns.first(lambda: folder.holds(SPACE))
    if header is None or samples not in (None, header["samples"]):
        return None
    try:
        _, arrays = load(system.unknowns, folder.path / SPACE, "space", {"vectors": 1})
    except Unreadable:
        return None
    choice = Choice.from_stored(header["choice"])
    if choice.compress:
        return Plan(CompressedSpace(system, arrays["vectors"], _rules(system, arrays)), choice)
    if choice.space == "fine":
        return Plan(None, choice)
    basis = None if system.unknowns.distributed else stored_basis()
    if basis is None or basis.size != (choice.multiscale or {})["functions"]:
        return None
    galerkin = Galerkin.of(system, basis)
    return Plan(MultiscaleSpace(system, galerkin, arrays["vectors"], header["cutoff"]), choice)


def _stored_rules(system: System, rules: list[Rule]) -> dict[str, Array]:
    """The cubature rules as format 1 keeps them.

    If the first term is pointwise, its points are stored as the numbers of their unknowns.
    """
    arrays = {"nodes": np.zeros(0, int), "weights": np.zeros(0)}
    if system.pointwise:
        first, *rules = rules
        numbers = system.on_all_nodes(system.unknowns.own)
        nodes = system.nonlinear[0].first_nodes[first.points]
        arrays = {"nodes": system.nodes.take(numbers, nodes).astype(int), "weights": first.weights}
    for index, rule in enumerate(rules):
        arrays |= {f"sites/{index}": rule.points, f"site_weights/{index}": rule.weights}
    return arrays


def _rules(system: System, arrays: dict[str, Array]) -> list[Rule]:
    """The cubature rules in a file's arrays: the inverse of `_stored_rules`."""
    rules = []
    if system.pointwise:
        nodes = system.unknowns.take(system.nodes.own[system.free], arrays["nodes"])
        points = np.searchsorted(system.nonlinear[0].first_nodes, nodes)
        rules.append(Rule(points, arrays["weights"]))
    others = range(len(system.nonlinear) - len(rules))
    return rules + [Rule(arrays[f"sites/{i}"], arrays[f"site_weights/{i}"]) for i in others]
