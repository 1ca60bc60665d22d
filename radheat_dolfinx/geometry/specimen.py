"""Make the mesh of a case: for any of its samples, and at any fineness that a run chooses."""

from dataclasses import dataclass, field, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Box, Image, Layers, Mesh
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.geometry.domain import ROUNDING, Domain, for_each_axis, grid_domain
from radheat_dolfinx.geometry.generated import fitted, graded
from radheat_dolfinx.geometry.generated.grids import box_domain
from radheat_dolfinx.geometry.generated.particles import Seed
from radheat_dolfinx.geometry.image_domain import image_domain
from radheat_dolfinx.geometry.mesh_domain import mesh_domain
from radheat_dolfinx.remarks import Remarks


@dataclass(frozen=True)
class Specimen:
    """Which of a case's meshes is meant.

    Attributes:
        given: A mesh that has been read or chosen. With None, the case's first mesh is generated.
        remarks: The remarks on how that mesh was read.
        sample: The number of the sample, if each has a microstructure of its own.
        fineness: A factor on the size of all cells, if Gmsh meshes each sample's shapes.
    """

    given: Domain | None = None
    remarks: Remarks = field(default_factory=Remarks)
    sample: int = 0
    fineness: float = 1.0

    @classmethod
    def first(cls, case: Case) -> "Specimen":
        """The specimen of the case's first sample. This reads the file of an image or a mesh."""
        body, remarks = case.geometry, Remarks()
        with under_key("geometry"):
            if isinstance(body, Image):
                return cls(image_domain(body, remarks), remarks)
            return cls(mesh_domain(body, remarks) if isinstance(body, Mesh) else None, remarks)

    def seed(self, case: Case) -> Seed:
        """The seed of the shapes, or of a window's place."""
        own = getattr(case.geometry, "seed", 0)
        return [own, case.sampling.seed, self.sample] if case.geometry.is_random else own

    def domain(self, case: Case) -> Domain:
        """The mesh, before ``geometry.refine`` splits its cells."""
        with under_key("geometry"):
            domain = self._plane_domain(case)
            return _axisymmetric(domain) if case.geometry.axisymmetric else domain

    def _plane_domain(self, case: Case) -> Domain:
        body = case.geometry
        if self.given is not None:
            window = getattr(body, "window", None)
            return self.given if window is None else _window(self.given, window, self.seed(case))
        assert isinstance(body, Box | Layers)
        if isinstance(body, Box) and body.cells is not None:
            return box_domain(body, self.seed(case))
        if fitted.has_curves(body):
            return fitted.first_mesh(case, self.seed(case), self.fineness)
        return graded.graded_domain(body, graded.first_lines(case))

    def finer(self, case: Case, domain: Domain, shrink: Array) -> "Specimen":
        """The specimen with cells that are smaller than the `domain`'s by `shrink`, (cells, axes).

        Random microstructures have no places in common, so all their cells shrink by the mean.
        """
        body = case.geometry
        assert isinstance(body, Box | Layers)
        if body.is_random:
            return replace(self, fineness=self.fineness * float(shrink.mean()))
        with under_key("geometry"):
            if fitted.has_curves(body):
                finer = fitted.finer_mesh(case, self.seed(case), domain, shrink.min(axis=1))
            else:
                finer = graded.graded_domain(body, graded.finer_lines(case, domain, shrink))
        return replace(self, given=finer)

    def redrawn(self, case: Case, halved: Domain) -> Domain:
        """A halved mesh, on which generated shapes are as near the true ones as its cells allow."""
        body = case.geometry
        if isinstance(body, Box) and halved.grid is not None:
            labels = box_domain(body, self.seed(case), halved.grid).labels
            is_same = np.array_equal(labels, halved.labels)
            return halved if is_same else replace(halved, labels=labels, split=1)
        if fitted.has_curves(body):
            return fitted.on_true_shapes(fitted.Curved.of(case, self.seed(case)), halved)
        return halved


def _window(scan: Domain, window: int | tuple[int, ...], seed: Seed) -> Domain:
    """A part of a scan with so many voxels along each axis, at a random place."""
    assert scan.grid is not None
    counts = for_each_axis(window, scan.dimension, "window")
    room = scan.grid - counts
    if room.min() < 0 or not room.any():
        raise CaseError(
            "window", f"the image has only {list(scan.grid)} voxels. Take a smaller window."
        )
    starts = np.random.RandomState(seed).randint(room.astype(int) + 1)
    part = tuple(slice(start, start + count) for start, count in zip(starts, counts, strict=True))
    labels = scan.labels.reshape(scan.grid[::-1])[part[::-1]]
    return grid_domain(list(scan.cell_sides * counts), labels)


def _axisymmetric(domain: Domain) -> Domain:
    if domain.dimension != 2 or domain.points[:, 0].min() < -ROUNDING * np.ptp(domain.points):
        raise CaseError("axisymmetric", "it takes a 2D body that lies in x ≥ 0. Move it there.")
    return replace(domain, axisymmetric=True)
