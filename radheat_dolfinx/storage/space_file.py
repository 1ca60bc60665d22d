"""The space that a run has chosen, kept so that it need not run its pilots again."""

from collections.abc import Callable
from dataclasses import asdict

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.reduction.plan import Choice, Plan
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace, multiscale_space
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.storage.files import Stack, Unreadable, load, save
from radheat_dolfinx.storage.folder import SPACE, Folder
from radheat_dolfinx.system.equations import System


def save_plan(folder: Folder, rows: Layout, plan: Plan, samples: int) -> None:
    """Write the plan, which has been checked for this many samples. Collective."""
    space, arrays = plan.space, dict[str, Array | Stack]()
    header = {**folder.stamp, "samples": samples, "choice": asdict(plan.choice)}
    if isinstance(space, CompressedSpace):
        arrays = {
            "vectors": Stack.of(rows, space.vectors, 1),
            "nodes": space.points.nodes,
            "weights": space.points.weights,
        }
        for index, rule in enumerate(space.rules):
            arrays |= {f"sites/{index}": rule[0], f"site_weights/{index}": rule[1]}
    elif isinstance(space, MultiscaleSpace):
        arrays, header["cutoff"] = {"vectors": space.vectors}, space.cutoff
    save(rows, folder.path / SPACE, "space", header, arrays.items())


def load_plan(
    folder: Folder, system: System, samples: int | None, stored_basis: Callable[[], Basis | None]
) -> Plan | None:
    """The folder's plan, if it was checked for this many samples, or with None for any number."""
    header = system.unknowns.first(lambda: folder.holds(SPACE))
    if header is None or samples not in (None, header["samples"]):
        return None
    try:
        _, arrays = load(system.unknowns, folder.path / SPACE, "space", {"vectors": 1})
    except Unreadable:
        return None
    choice = Choice(**header["choice"])
    if choice.compress:
        rules = [
            (arrays[f"sites/{i}"], arrays[f"site_weights/{i}"]) for i in range(len(system.sited))
        ]
        rule = arrays["nodes"], arrays["weights"]
        return Plan(CompressedSpace(system, arrays["vectors"], *rule, rules), choice)
    if choice.space == "fine":
        return Plan(None, choice)
    basis = None if system.unknowns.distributed else stored_basis()
    if basis is None or basis.size != (choice.multiscale or {})["functions"]:
        return None
    galerkin = Galerkin.of(system, basis)
    return Plan(multiscale_space(system, galerkin, arrays["vectors"], header["cutoff"]), choice)
