"""A scan's conductivity along x as DOLFINx's demos would find it, with GAMG's defaults.

python benchmarks/plain_conductivity.py 100_fiberform.tif
"""

import sys

from mpi4py import MPI

# isort: split
import numpy as np
import tifffile
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

voxels = np.where(tifffile.imread(sys.argv[1]) >= 90, 12.0, 0.0257).T
size = np.array(voxels.shape)
box = mesh.create_box(MPI.COMM_WORLD, [0.0 * size, 1.0 * size], size, mesh.CellType.hexahedron)
kappa = fem.Function(fem.functionspace(box, ("DG", 0)))
kappa.interpolate(lambda x: voxels[tuple(x.astype(int))])

space = fem.functionspace(box, ("Lagrange", 1))
ends = [
    fem.dirichletbc(
        x, fem.locate_dofs_geometrical(space, lambda p, x=x: np.isclose(p[0], x)), space
    )
    for x in (0.0, float(size[0]))
]
u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(degree=2)
field = LinearProblem(
    kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
    fem.Constant(box, 0.0) * v * dx,
    bcs=ends,
    petsc_options_prefix="scan_",
    petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-5},
).solve()
energy = fem.assemble_scalar(fem.form(kappa * ufl.inner(ufl.grad(field), ufl.grad(field)) * dx))
print(box.comm.allreduce(energy) / size.prod())
