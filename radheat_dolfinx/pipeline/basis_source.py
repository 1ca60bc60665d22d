"""Get a run's multiscale basis: from the user's file, from the run's folder, or by building it."""

from dataclasses import dataclass
from functools import cached_property

from radheat_dolfinx.assembly.bilinear import Stiffness
from radheat_dolfinx.assembly.rows import RowAssembler
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.tables import Method
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.multiscale.blocks import blocks_per_axis
from radheat_dolfinx.multiscale.build import Medium, TooLarge, build_basis, checked_grid
from radheat_dolfinx.multiscale.coarse import CoarseGrid
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.storage.basis_file import load_basis, save_basis
from radheat_dolfinx.storage.files import Unreadable
from radheat_dolfinx.storage.fingerprint import medium_fingerprint
from radheat_dolfinx.storage.folder import BASIS, Folder
from radheat_dolfinx.system.equations import System


@dataclass(frozen=True)
class Bases:
    """The source of a run's bases. Only `built` is collective; the rest reads or writes files."""

    comm: Communicator
    case: Case
    body: Body
    system: System
    folder: Folder | None

    @property
    def given(self) -> bool:
        """Whether the file ``method.basis`` exists. Its basis is then used as it is."""
        return self.case.method.basis is not None and self.case.method.basis.exists()

    def stored(self) -> Basis | None:
        """The user's basis, or the one that this run saved before it was stopped."""
        if self.given:
            assert self.case.method.basis is not None
            with under_key("method.basis"):
                return self._as_asked(load_basis(self.case.method.basis, self._medium))
        if self.folder is None or self.folder.holds(BASIS) is None:
            return None
        try:
            return load_basis(self.folder.path / BASIS, self._medium)
        except Unreadable:
            return None

    def built(self, refinement: int) -> Basis:
        """Build and save a basis. Each level of `refinement` keeps more modes in each block."""
        system, body, method = self.system, self.body, self.case.method
        free, stiffness = system.free, system.stiffness
        if system.homes is not None:  # Radiation joins distant blocks, so only conduction counts.
            free = free[free < system.mesh_nodes]
            stiffness = RowAssembler(body.domain, free)(Stiffness(body.properties.conductivity))
            for joint in body.contacts.joints:
                stiffness += joint.matrix(joint.nominal(self.case, body.properties.temperature))[
                    free
                ]
            stiffness = stiffness[:, free]
        medium = Medium(body.domain, body.properties.conductivity, free, stiffness, body.contacts)
        grid = self.comm.once(lambda: _grid_or_refusal(medium, method, refinement))
        if isinstance(grid, TooLarge):
            raise grid
        basis = build_basis(self.comm, medium, grid, refinement, method)
        if (folder := self.folder) is not None:
            self.comm.once(
                lambda: save_basis(folder.path / BASIS, basis, self._medium, folder.case)
            )
        return basis

    def keep(self, basis: Basis) -> None:
        """Write the basis to ``method.basis``, if the case names a file that is not yet there."""
        if self.case.method.basis is not None and not self.given:
            save_basis(self.case.method.basis, basis, self._medium)

    def _as_asked(self, basis: Basis) -> Basis:
        """The basis, unless it was built with other keys of ``[method]`` than the case gives."""
        method, design = self.case.method, basis.design
        blocks = method.blocks and blocks_per_axis(self.body.whole, method.blocks)
        for key, wanted, held in (
            ("blocks", blocks and list(blocks), list(design.blocks)),
            ("modes", method.modes and [method.modes], sorted(set(design.modes))),
            ("layers", method.layers, design.layers),
            ("relaxed", method.relaxed, design.relaxed),
        ):
            if wanted is not None and wanted != held:
                raise CaseError(
                    "",
                    f"{method.basis} was made with {key} = {held}, not {wanted}. Name another "
                    "file, or delete this one.",
                )
        return basis

    @cached_property
    def _medium(self) -> str:
        return medium_fingerprint(self.case, self.body)


def _grid_or_refusal(medium: Medium, method: Method, refinement: int) -> CoarseGrid | TooLarge:
    """The coarse grid, or the refusal of a basis that is too large.

    The refusal is returned, not raised, so that all ranks get it and can go on without a basis.
    """
    try:
        return checked_grid(medium, method, refinement)[0]
    except TooLarge as refusal:
        return refusal
