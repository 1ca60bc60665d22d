"""Assemble degree-1 forms with DOLFINx, in the domain's own numbering of the nodes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.assembly.quadrature import DEGREE
from radheat_dolfinx.errors import RunError
from radheat_dolfinx.geometry.domain import CELL_TYPES, Domain
from radheat_dolfinx.runtime.compiler import build_folder, cache_folder, locked
from radheat_dolfinx.runtime.stack import MPI, basix, dolfinx, ufl


class Assembler:
    """A DOLFINx mesh on one rank, which assembles mass and stiffness matrices.

    Args:
        points: The coordinates, (points, dimension).
        cells: The points of each cell, (cells, vertices).
        cell_type: DOLFINx's name for the cells.
        nodes: The row and column of the assembled matrices that each point adds to.
        size: The number of rows and columns of those matrices.

    Attributes:
        space: The DOLFINx space of degree 1.
        node_of_dof: The row of each degree of freedom of that space.
    """

    def __init__(
        self, points: Array, cells: Array, cell_type: str, nodes: Array, size: int
    ) -> None:
        element = basix.ufl.element("Lagrange", cell_type, 1, shape=points.shape[1:])
        self._mesh = mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, np.array(cells, np.int64), ufl.Mesh(element), np.array(points)
        )
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self._cell_order = np.array(mesh.topology.original_cell_index)
        self.node_of_dof = np.empty(len(points), np.int32)
        inputs = np.asarray(mesh.geometry.input_global_indices)
        self.node_of_dof[self.space.dofmap.list] = nodes[inputs][mesh.geometry.dofmaps[0]]
        self._size = size
        self._dx = ufl.dx(metadata={"quadrature_degree": DEGREE})

    @classmethod
    def of_cells(cls, domain: Domain, chosen: Array | slice = slice(None)) -> "Assembler":
        """The assembler over the body, or over some of its cells."""
        nodes, cells = np.unique(corners := domain.cells[chosen], return_inverse=True)
        cells = cells.reshape(corners.shape)
        return cls(domain.points[nodes], cells, domain.cell_type, nodes, len(domain.points))

    @classmethod
    def of_facets(cls, domain: Domain, facets: Array) -> "Assembler":
        """The assembler over some facets. They are kept apart, so need not form a manifold."""
        nodes = facets.ravel()
        cell_type = CELL_TYPES[domain.dimension - 1, facets.shape[1]]
        cells = np.arange(len(nodes)).reshape(facets.shape)
        return cls(domain.points[nodes], cells, cell_type, nodes, len(domain.points))

    def mass(self, coefficient: Array | float) -> Sparse:
        """The matrix of ∫ c u v, for c given on each cell."""
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        return self._matrix(self._per_cell(coefficient) * u * v * self._dx)

    def stiffness(self, conductivity: Array) -> Sparse:
        """The matrix of ∫ κ∇u·∇v, for a number or a matrix κ on each cell."""
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        flux = self._per_cell(conductivity) * ufl.grad(u)
        return self._matrix(ufl.inner(flux, ufl.grad(v)) * self._dx)

    def _per_cell(self, values: Array | float) -> Any:
        shape = np.shape(values)[1:]
        space = dolfinx.fem.functionspace(self._mesh, ("DG", 0, shape) if shape else ("DG", 0))
        function = dolfinx.fem.Function(space)
        given = np.broadcast_to(values, (len(self._cell_order), *shape))
        function.x.array.reshape(given.shape)[space.dofmap.list[:, 0]] = given[self._cell_order]
        return function

    def _matrix(self, form: Any) -> Sparse:
        assembled = dolfinx.fem.assemble_matrix(_compiled(form))
        rows = np.repeat(self.node_of_dof, np.diff(assembled.indptr))
        entries = assembled.data, (rows, self.node_of_dof[assembled.indices])
        return sp.csr_array(entries, (self._size, self._size))


def partitioned_nodes(mpi: Any, domain: Domain) -> Array:
    """The nodes that this rank owns in DOLFINx's partition of the mesh, rising. Collective."""
    cells, points = (np.array_split(a, mpi.size)[mpi.rank] for a in (domain.cells, domain.points))
    element = basix.ufl.element("Lagrange", domain.cell_type, 1, shape=points.shape[1:])
    mesh = dolfinx.mesh.create_mesh(
        mpi, np.array(cells, np.int64), ufl.Mesh(element), np.array(points)
    )
    owned = mesh.geometry.index_map().size_local
    return np.sort(np.asarray(mesh.geometry.input_global_indices)[:owned])


def _compiled(form: Any) -> Any:
    """Compile a form, or load it from the cache, which may be read-only."""
    folder = build_folder()
    if folder != cache_folder():
        with suppress(Exception):  # the form is not in the cache, so it is compiled below
            return _compiled_in(cache_folder(), form, patience=1)
    try:
        return _compiled_in(folder, form, patience=120)
    except Exception as error:  # CFFI and setuptools each have errors of their own
        said = (str(error).strip() or repr(error)).splitlines()[-1]
        raise RunError(
            f"DOLFINx cannot compile a form ({said}). It needs a C compiler, Python's headers, "
            f"and room to write in {folder} (XDG_CACHE_HOME moves that)."
        ) from None


def _compiled_in(folder: Path, form: Any, patience: int) -> Any:
    """Compile a form in a folder that other jobs may share, or may have been killed in."""
    with locked(folder) as alone:
        # FFCx would take a source with no finished module for another process's work.
        for source in folder.glob("*.c") if alone else ():
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        return dolfinx.fem.form(form, jit_options={"cache_dir": folder, "timeout": patience})
