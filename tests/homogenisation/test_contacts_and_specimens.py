"""The effective conductivity with contacts, on chosen meshes, and over random microstructures."""

import json

import numpy as np
import pytest
from command import RADHEAT, write_case
from helpers import run

import radheat_dolfinx as rh


def composite(geometry, inclusion=5, contact=None, **tables):
    return rh.Case(
        geometry=geometry,
        materials={
            "m": {"phase": 0, "conductivity": 1},
            "i": {"phase": 1, "conductivity": inclusion},
        },
        contact={"skin": {"between": ["m", "i"]} | contact} if contact else {},
        **tables,
    )


def conductivity(case, **options):
    return rh.conductivity(case, progress=False, **options)


def neutral(dimension, cells, width=0.7):
    """An inclusion whose contact hides it: κ_i / (h a) = κ_i / κ_m − 1."""
    shape = {"kind": "periodic", "shape": "disc", "period": 1, "width": width}
    geometry = shape | {"size": [1] * dimension, "cells": cells and [cells] * dimension}
    return composite(geometry, contact={"conductance": 5 / 4 / (width / 2)})


@pytest.mark.parametrize(
    ("dimension", "width", "error"),
    [(2, 0.4, 1e-3), (2, 0.9, 1e-3), pytest.param(3, 0.7, 5e-3, marks=pytest.mark.slow)],
)
def test_neutral_inclusions_on_a_chosen_mesh(dimension, width, error):
    found = conductivity(neutral(dimension, None, width), axes="x")
    assert found.tensor[0, 0] == pytest.approx(1, abs=error)


@pytest.mark.parametrize("sides", ["insulated", "periodic"])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 96), (3, 24)])
def test_neutral_inclusions_on_a_grid_have_the_area_of_the_true_shape(dimension, cells, sides):
    found = conductivity(neutral(dimension, cells), axes="x", sides=sides)
    assert found.wiener[0] < found.lower[0] < found.tensor[0, 0] < found.wiener[1]
    assert [found.lower[0], found.tensor[0, 0]] == pytest.approx([1, 1], abs=0.02)


@pytest.mark.parametrize(("sides", "contacts"), [("insulated", 1), ("periodic", 2)])
@pytest.mark.parametrize("shape", [(3, 8), (3, 2, 8)])
def test_layers_add_their_resistances(shape, sides, contacts):
    labels = np.broadcast_to(np.arange(8) >= 4, shape).astype(int)
    case = composite(rh.Image(array=labels, size=[1] * len(shape)), contact={"resistance": 0.4})
    found, across = conductivity(case, sides=sides), 1 / (0.6 + 0.4 * contacts)
    for values in found.tensor.diagonal(), found.lower:
        np.testing.assert_allclose(values, [across, 3, 3][: len(shape)], rtol=1e-5)
    assert found.wiener[0] == pytest.approx(across)


def test_a_contact_follows_the_temperature():
    layers = rh.Layers(layers=[{"material": n, "thickness": 0.5} for n in "ab"])
    case = rh.Case(
        geometry=layers,
        materials={"a": {"conductivity": 1}, "b": {"conductivity": 1}},
        contact={"gap": {"between": ["a", "b"], "resistance": "300 / T"}},
    )
    table = conductivity(case, temperature=[300, 600], axes="x").summary["table"]
    assert [row["total"][0] for row in table] == pytest.approx([1 / 2, 2 / 3], rel=1e-5)


def test_the_chosen_mesh_gives_rayleighs_square_array():
    geometry = rh.Periodic(size=(1, 1), period=1, shape="disc", width=2 * np.sqrt(0.4 / np.pi))
    ratio = 6 / 4
    exact = 1 + 0.8 / (ratio - 0.4 - 0.305827 * 0.4**4 / ratio - 0.013362 * 0.4**8 / ratio)
    assert conductivity(composite(geometry)).tensor[0, 0] == pytest.approx(exact, rel=1e-3)


def test_windows_give_the_mean_and_the_spread_of_their_own_conductivities():
    labels = np.tile([0, 0, 0, 1, 1, 1], (2, 1))  # The four windows hold 0 to 3 columns of phase 1.
    case = composite(
        rh.Image(array=labels, voxel_size=1, random=True, window=(3, 2)), sampling={"samples": 100}
    )
    found, each = conductivity(case, axes="y", lower_bound=False), 1 + 4 * np.arange(4) / 3
    assert found.tensor[1, 1] == pytest.approx(each.mean(), abs=3 * each.std() / 10)
    assert found.std[1, 1] == pytest.approx(each.std(), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        neutral(3, 12).replace(method={"distribute": True}),
        composite(
            rh.Inclusions(size=(1, 1), cells=(24, 24), fraction=0.3, radius=0.1, random=True),
            contact={"conductance": 20},
            sampling={"samples": 7},
        ),
    ],
    ids=["shared", "random"],
)
@pytest.mark.parametrize("sides", ["insulated", "periodic"])
def test_ranks_agree_with_one(case, sides, tmp_path):
    path = write_case(case, tmp_path / "a.toml")
    run([*RADHEAT, "conductivity", path, "-o", tmp_path, "--sides", sides, "--no-plots"], ranks=3)
    found, alone = (
        json.loads((tmp_path / "conductivity.json").read_text()),
        conductivity(case, sides=sides),
    )
    np.testing.assert_allclose(
        np.array(found["tensor"], float).diagonal(), alone.tensor.diagonal(), 1e-5
    )
    np.testing.assert_allclose(found["lower"], alone.lower, rtol=1e-5)
