"""The baseline: the paper's first example as one would write it in plain DOLFINx.

Each step is a predictor and a corrector through `LinearProblem`, factorised by Cholesky.
The script prints, as JSON, the seconds that each sample took (imports and set-up left out)
and the temperature that it reached at the centre.
"""

import argparse
import json
import time

import numpy as np
from mpi4py import MPI

# isort: split
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

STEP, STEPS, TERMS, SEED, CONTRAST = 1e-3, 100, 32, 100, 1e4


def main() -> None:
    """Time some sample paths."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--solver", default="mumps", help="PETSc's name of the Cholesky package")
    args = parser.parse_args()

    square = mesh.create_unit_square(
        MPI.COMM_SELF, args.cells, args.cells, mesh.CellType.quadrilateral
    )
    space = fem.functionspace(square, ("Lagrange", 1))
    kappa = fem.Function(fem.functionspace(square, ("DG", 0)))
    kappa.interpolate(
        lambda x: np.where(np.all(abs(x[:2] / 0.125 % 1 - 0.5) < 0.25, axis=0), CONTRAST, 1.0)
    )
    edge = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    cold = fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 1, edge), space)

    old, latest, new = fem.Function(space), fem.Function(space), fem.Function(space)
    t, noise = fem.Constant(square, 0.0), fem.Constant(square, 0.0)
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(square)
    bump = ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])
    source = 3 * np.pi**2 * ufl.exp(np.pi**2 * t) * bump
    vertices = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    gauss = ufl.dx(metadata={"quadrature_degree": 2})
    problem = LinearProblem(
        (u * v / STEP + kappa * ufl.inner(ufl.grad(u), ufl.grad(v))) * gauss
        + kappa * abs(latest) ** 3 * u * v * vertices,
        (old / STEP + source + noise) * v * gauss,
        u=new,
        bcs=[cold],
        petsc_options_prefix="plain_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": args.solver,
            "pc_factor_mat_ordering_type": "nd" if args.solver == "petsc" else "external",
            "ksp_error_if_not_converged": True,
        },
    )

    k = np.arange(1, TERMS + 1)
    eta = np.array([np.random.RandomState([SEED, j]).standard_normal(args.samples) for j in k])
    centre = np.argmin(np.linalg.norm(space.tabulate_dof_coordinates()[:, :2] - 0.5, axis=1))
    seconds, reached = [], []
    for sample in range(args.samples):
        start = time.perf_counter()
        new.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
        for step in range(1, STEPS + 1):
            t.value = step * STEP
            noise.value = (k**-1.5 * np.sqrt(2) * np.sin(k * np.pi * step * STEP)) @ eta[:, sample]
            old.x.array[:] = new.x.array
            for _ in ("predictor", "corrector"):
                latest.x.array[:] = new.x.array
                problem.solve()
        seconds.append(time.perf_counter() - start)
        reached.append(float(new.x.array[centre]))
    print(json.dumps({"seconds": seconds, "centre": reached}))


if __name__ == "__main__":
    main()
