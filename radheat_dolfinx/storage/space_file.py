"""The space that a run has chosen, kept so that it need not run its pilots again."""

from collections.abc import Callable
from dataclasses import asdict

from radheat_dolfinx.fem.system import System
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.reduction.plan import Choice, Plan
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.folder import SPACE, Folder


def save_plan(folder: Folder, plan: Plan, samples: int) -> None:
    """Write the plan, which has been checked for this many samples."""
    space, arrays = plan.space, {}
    header = {"case": folder.case, "samples": samples, "choice": asdict(plan.choice)}
    if isinstance(space, CompressedSpace):
        arrays = {
            "vectors": space.vectors,
            "nodes": space.points.nodes,
            "weights": space.points.weights,
        }
    elif isinstance(space, MultiscaleSpace):
        arrays, header["cutoff"] = {"vectors": space.vectors}, space.cutoff
    write_whole({folder.path / SPACE: packed("space", header, arrays)})


def load_plan(
    folder: Folder, system: System, samples: int | None, stored_basis: Callable[[], Basis | None]
) -> Plan | None:
    """The folder's plan, if it was checked for this many samples, or with None for any number."""
    header = folder.holds(SPACE)
    if header is None or samples not in (None, header["samples"]):
        return None
    try:
        _, arrays = unpacked(folder.path / SPACE, "space")
    except Unreadable:
        return None
    choice = Choice(**header["choice"])
    if choice.compress:
        return Plan(CompressedSpace(system, **arrays), choice)
    if choice.space == "fine":
        return Plan(None, choice)
    basis = stored_basis()
    if basis is None or basis.size != (choice.multiscale or {})["functions"]:
        return None
    galerkin = Galerkin.of(system, basis)
    return Plan(MultiscaleSpace(system, galerkin, arrays["vectors"], header["cutoff"]), choice)
