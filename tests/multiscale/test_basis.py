"""The multiscale basis against dense solves of the problems that define it."""

import math

import numpy as np
import pytest
import scipy.linalg
from helpers import PUBLISHED, assembled, errors, fine, slope, small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.multiscale.build import Medium, checked_grid
from radheat_dolfinx.multiscale.condense import block_modes
from radheat_dolfinx.pipeline.basis_source import Bases
from radheat_dolfinx.runtime.communicator import Communicator


def built(case):
    """The stiffness, the basis as columns, the constraints as rows, and the coarse grid."""
    body, system = assembled(case)
    basis = Bases(Communicator(), case, body, system, None).built(0)
    conductivity = body.properties.conductivity
    grid, _ = checked_grid(
        Medium(body.domain, conductivity, system.free, system.stiffness), case.method
    )
    found = block_modes(body.domain, conductivity, grid.pieces, case.method.modes, 0, lambda: None)
    rows = []
    for piece, kind in zip(grid.pieces, grid.kinds, strict=True):
        rows.append(np.zeros((case.method.modes, system.size)))
        rows[-1][:, piece.free[piece.free >= 0]] = found[kind][1].T
    return system.stiffness.toarray(), basis.expand(np.eye(basis.size)), np.vstack(rows), grid


def cem(contrast=1e4, cells=24, **method):
    return small(contrast, cells, method=PUBLISHED | {"blocks": (6, 6), "modes": 3} | method)


@pytest.mark.parametrize("contrast", [1, 1e4, 1e9])
def test_constraints_hold_and_energy_is_one(contrast):
    stiffness, functions, constraints, _ = built(cem(contrast, layers=2))
    moments = constraints @ functions
    np.testing.assert_allclose(moments / moments.diagonal(), np.eye(108), atol=1e-6)
    np.testing.assert_allclose((functions.T @ stiffness @ functions).diagonal(), 1, rtol=1e-5)


@pytest.mark.parametrize("relaxed", [False, True])
def test_functions_solve_the_whole_saddle_system_of_their_patch(relaxed):
    stiffness, functions, constraints, grid = built(cem(layers=1, relaxed=relaxed))
    for block in (0, 8, 14, 21, 35):
        near = [b for b in range(36) if max(abs(b // 6 - block // 6), abs(b % 6 - block % 6)) <= 1]
        outside = np.concatenate([grid.pieces[b].free for b in range(36) if b not in near])
        nodes = np.setdiff1d(np.arange(len(stiffness)), outside)
        rows = constraints[np.ix_([3 * b + j for b in near for j in range(3)], nodes)]
        saddle = np.block(
            [[stiffness[np.ix_(nodes, nodes)], rows.T], [rows, -1.0 * relaxed * np.eye(len(rows))]]
        )
        exact = np.zeros((len(stiffness), 3))
        exact[nodes] = np.linalg.inv(saddle)[: len(nodes), len(nodes) + 3 * near.index(block) :][
            :, :3
        ]
        found = functions[:, 3 * block : 3 * block + 3]
        np.testing.assert_allclose(
            *(f / np.linalg.norm(f, axis=0) for f in (found, exact)), atol=1e-8
        )


@pytest.mark.slow
@pytest.mark.parametrize("relaxed", [False, True])
def test_functions_approach_the_global_ones_with_the_layers(relaxed):
    stiffness, whole, _, _ = built(cem(layers=5, relaxed=relaxed))
    gaps = []
    for layers in (1, 2, 3, 4):
        gap = built(cem(layers=layers, relaxed=relaxed))[1] - whole
        gaps.append(np.sqrt((gap.T @ stiffness @ gap).diagonal().max()))
    assert np.all(np.diff(np.log(gaps)) < -np.log(2))


@pytest.mark.parametrize("cells", [8, 24])  # SLEPc's dense solver, and Krylov–Schur
def test_local_modes_of_a_uniform_block_with_repeated_eigenvalues(cells):
    case = small(1, cells, boundary={"all": None})
    body, system = assembled(case.replace(method={"blocks": (1, 1)}))
    medium = Medium(body.domain, body.properties.conductivity, system.free, system.stiffness)
    pieces = checked_grid(medium, rh.Method(blocks=(1, 1)))[0].pieces
    ((modes, constraints),) = block_modes(
        body.domain, medium.conductivity, pieces, 6, 0, lambda: None
    )

    x, y = body.domain.centres.T
    hats = 2 * (x**2 + (1 - x) ** 2 + y**2 + (1 - y) ** 2)
    weight = solve(case.replace(noise=None))._assembler.mass(hats).toarray()
    exact = scipy.linalg.eigh(system.stiffness.toarray(), weight, eigvals_only=True)
    np.testing.assert_allclose(modes.vectors.T @ constraints, np.eye(6), atol=1e-9)
    energies = modes.vectors.T @ system.stiffness @ modes.vectors
    np.testing.assert_allclose(energies, np.diag(exact[:6]), atol=1e-8)
    assert modes.left_out == pytest.approx(exact[6])
    assert exact[1] == pytest.approx(exact[2])


def test_accuracy_does_not_depend_on_the_contrast():
    found = []
    for contrast in (1e4, 1e9):
        case = cem(contrast, modes=4, layers=5).replace(materials={"inclusion": {"radiation": 1}})
        found.append(errors(solve(case), fine(case))[0])
    assert found[0] < 0.03
    assert found[1] == pytest.approx(found[0], rel=0.02)


@pytest.mark.slow
def test_convergence_in_the_coarse_size():
    case = small(cells=64, noise=None, geometry={"period": 1 / 8})
    reference, blocks, found = fine(case), np.array([4, 8, 16]), []
    for count in blocks:
        layers = math.ceil(4 * math.log10(count))
        method = PUBLISHED | {"blocks": (count, count), "layers": layers, "tolerance": 1}
        found.append(rh.relative_errors(solve(case.replace(method=method)), reference))
    assert slope(1 / blocks, [e.energy for e in found]) >= 1
    assert slope(1 / blocks, [e.l2 for e in found]) >= 2


def test_modes_follow_the_spectrum():
    # Each of these blocks touches four inclusions, so it has four eigenvalues near zero.
    case = small(1e6, 32, geometry={"period": 1 / 8}, method=PUBLISHED | {"blocks": (4, 4)})
    short = solve(case.replace(method={"modes": 3}))
    assert short.summary["multiscale"]["lambda"] < 1e-3
    assert short.summary["multiscale"]["modes"] == [3, 3]
    assert "raise modes" in short.warnings[0] and "correctors = true" in short.warnings[0]
    chosen = solve(case.replace(method={"tolerance": 1})).summary["multiscale"]
    assert chosen["lambda"] >= 10 and chosen["modes"][0] >= 4


@pytest.mark.slow
def test_a_saved_basis_serves_other_loads_and_no_other_medium(tmp_path):
    case = cem(layers=2, correctors=True, basis=tmp_path / "basis.h5")
    assert "basis" in solve(case).summary["seconds"]
    other = case.replace(problem={"source": "9*x"}, noise={"amplitude": "y"}, time={"end": 0.2})
    reused = solve(other)
    assert "basis" not in reused.summary["seconds"]
    assert max(errors(reused, solve(other.replace(method={"basis": None})))) < 1e-9
    for change, message in (
        ({"materials": {"inclusion": {"conductivity": 2e4}}}, "other geometry"),
        ({"geometry": {"width": 0.3}}, "other geometry"),
        ({"boundary": {"xmin": {"flux": 1}}}, "other geometry"),
        ({"method": {"modes": 4}}, "modes = "),
    ):
        with pytest.raises(rh.CaseError, match=message) as refusal:
            solve(case.replace(**change))
        assert refusal.value.key == "method.basis"
