"""The baseline: the paper's first example as an expert would solve it.

DOLFINx assembles once. Each step starts from the parabola through the last three states, and
iterates with one sparse factor as the Jacobian, which is renewed only when an iteration gains less
than a factor 2. The script prints, as JSON, the seconds that each sample took (imports and
assembly left out), the temperature that it reached at the centre, and the work of the last.
"""

import argparse
import json
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import SuperLU, splu
from threadpoolctl import threadpool_limits

# isort: split
import ufl
from dolfinx import fem, mesh

STEP, STEPS, TERMS, SEED, CONTRAST = 1e-3, 100, 32, 100, 1e4
TOLERANCE = 1e-4  # of a step's last correction, relative to the state


@dataclass(frozen=True)
class Equations:
    """The matrices and vectors on the inner nodes."""

    rate: sp.csr_array
    operator: sp.csr_array
    sigma: np.ndarray
    source: np.ndarray
    volumes: np.ndarray
    initial: np.ndarray


def assemble(cells: int) -> Equations:
    """The equations on so many cells along each side."""
    square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType.quadrilateral)
    space = fem.functionspace(square, ("Lagrange", 1))
    kappa = fem.Function(fem.functionspace(square, ("DG", 0)))
    kappa.interpolate(
        lambda x: np.where(np.all(abs(x[:2] / 0.125 % 1 - 0.5) < 0.25, axis=0), CONTRAST, 1.0)
    )
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(square)
    vertices = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    gauss = ufl.dx(metadata={"quadrature_degree": 2})
    points = space.tabulate_dof_coordinates()[:, :2]
    inner = np.flatnonzero(np.abs(points - 0.5).max(axis=1) < 0.5 - 1e-9)
    rate, stiffness = (
        sp.csr_array(fem.assemble_matrix(fem.form(form)).to_scipy())[inner][:, inner]
        for form in (u * v / STEP * gauss, kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * gauss)
    )
    bump = 3 * np.pi**2 * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])
    vectors = (
        fem.assemble_vector(fem.form(form)).array[inner]
        for form in (kappa * v * vertices, bump * v * gauss, v * gauss)
    )
    return Equations(rate, rate + stiffness, *vectors, np.sin(np.pi * points[inner]).prod(axis=1))


def path(given: Equations, noise: np.ndarray, work: Counter) -> np.ndarray:
    """The last state of one sample, for the noise at the end of each step."""

    def factorised(u: np.ndarray) -> SuperLU:
        work["factorisations"] += 1
        jacobian = given.operator + sp.diags_array(4 * given.sigma * np.abs(u) * u * u)
        options = {"SymmetricMode": True}
        return splu(jacobian.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    states, factor = [given.initial], factorised(given.initial)
    for step, drawn in enumerate(noise, 1):
        load = given.rate @ states[0] + np.exp(np.pi**2 * step * STEP) * given.source
        load += drawn * given.volumes
        # The initial state is no part of the smooth path: the inclusions forget it at once.
        weights = [[1], [1], [2, -1], [3, -3, 1]][min(step - 1, 3)]
        u, before = sum(w * state for w, state in zip(weights, states, strict=False)), np.inf
        while True:
            change = factor.solve(load - given.operator @ u - given.sigma * np.abs(u) * u * u * u)
            work["solves"] += 1
            u += change
            if (size := np.linalg.norm(change)) <= TOLERANCE * np.linalg.norm(u):
                break
            if size > before / 2:
                factor, size = factorised(u), np.inf
            before = size
        states = [u, *states[:2]]
    return states[0]


def main() -> None:
    """Time some sample paths."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1)
    parser.add_argument("--cells", type=int, default=100)
    args = parser.parse_args()
    given, k = assemble(args.cells), np.arange(1, TERMS + 1)
    eta = np.array([np.random.RandomState([SEED, j]).standard_normal(args.samples) for j in k])
    sines = k**-1.5 * np.sqrt(2) * np.sin(np.pi * np.outer(STEP * np.arange(1, STEPS + 1), k))
    seconds, reached = [], []
    for noise in (sines @ eta).T:
        start, work = time.perf_counter(), Counter()
        state = path(given, noise, work)
        seconds.append(time.perf_counter() - start)
        reached.append(float(state[given.initial.argmax()]))
    print(json.dumps({"seconds": seconds, "centre": reached, **work}))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
