"""Contacts on inner faces and between parts that were meshed apart, against closed forms."""

import itertools

import numpy as np
import pytest
from helpers import solve, triangles

import radheat_dolfinx as rh


def part(name, counts, first_x, shift=0):
    """An Abaqus part of bricks, or of quadrilaterals, 0.1 m along each axis, and its end faces."""
    dimension, shape = len(counts), np.add(counts, 1)
    numbers = 1 + shift + np.arange(shape.prod()).reshape(shape)
    places = np.indices(shape).reshape(dimension, -1).T * 0.1 / counts
    places[:, 0] += first_x
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = corners if dimension == 2 else [(*own, z) for z in (0, 1) for own in corners]
    cells = [
        [numbers[tuple(np.add(cell, corner))] for corner in corners]
        for cell in itertools.product(*map(range, counts))
    ]
    lines = [
        "*Node",
        *(", ".join(map(str, [n, *x])) for n, x in zip(numbers.flat, places, strict=True)),
    ]
    lines += [f"*Element, type={'DC2D4' if dimension == 2 else 'DC3D8'}, elset={name}"]
    lines += [", ".join(map(str, [n, *own])) for n, own in enumerate(cells, shift + 1)]
    for end, own in ("low", numbers[0]), ("high", numbers[-1]):
        lines += [f"*Surface, type=NODE, name={name}_{end}", *map(str, own.flat)]
    lines += [f"*Surface, type=ELEMENT, name={name}_middle"]
    middle = [n for n, own in enumerate(cells, shift + 1) if own[0] in numbers[counts[0] // 2]]
    lines += [f"{n}, S{2 * dimension}" for n in middle]
    return "\n".join(lines) + "\n"


def two_parts(path, left, right, tie="", **tables):
    path.write_text(part("a", left, 0) + part("b", right, 0.1, 1000) + tie)
    return rh.Case(
        geometry=rh.Mesh(file=path),
        materials={"a": {"phase": "a", "conductivity": 10}, "b": {"phase": "b", "conductivity": 5}},
        boundary={"xmin": {"temperature": 400}, "xmax": {"convection": 50, "ambient": 300}},
        output={"probes": {"before": {"min": "a"}, "behind": {"max": "b"}}},
        **tables,
    )


TIE = "*Tie, name=Joint, adjust=yes\nb_low, a_high\n"
MESHES = [((2, 1), (2, 1)), ((2, 3), (3, 7)), ((2, 2, 3), (2, 5, 4))]


@pytest.mark.parametrize(("left", "right"), MESHES)
@pytest.mark.parametrize(
    ("tie", "contact", "resistance"),
    [
        (TIE, None, 0),
        ("", {"faces": ["a_high", "b_low"]}, 0),
        ("", {"faces": ["b_low", "a_high"], "conductance": 100}, 0.01),
        (TIE, {"between": ["a", "b"], "resistance": 0.03}, 0.03),
    ],
)
def test_a_uniform_flux_passes_between_parts(left, right, tie, contact, resistance, tmp_path):
    case = two_parts(
        tmp_path / "a.inp", left, right, tie, contact={"j": contact} if contact else {}
    )
    result, flux = solve(case), 100 / (0.05 + resistance)
    assert not result.warnings
    assert result.heat_flow["xmin"] == pytest.approx(flux * 0.1 ** (len(left) - 1), rel=5e-5)
    found = [result.probes[name].mean[-1] for name in ("before", "behind")]
    np.testing.assert_allclose(found, 400 - flux * np.array([0.01, 0.01 + resistance]), atol=2e-3)
    tensor = rh.conductivity(case, axes="x", progress=False).tensor
    assert tensor[0, 0] == pytest.approx(0.2 / (0.03 + resistance), rel=1e-4)


def test_parts_with_no_tie_exchange_nothing_and_are_warned_of(tmp_path):
    result = solve(two_parts(tmp_path / "a.inp", *MESHES[1]))
    assert result.heat_flow["xmin"] == pytest.approx(0, abs=1e-6)
    assert [own["code"] for own in result.summary["warning_codes"]] == ["mesh-has-separate-parts"]


def test_faces_that_do_not_touch_are_refused(tmp_path):
    case = two_parts(tmp_path / "a.inp", *MESHES[1], contact={"j": {"faces": ["a_low", "b_high"]}})
    with pytest.raises(rh.CaseError, match="join no two solids"):
        solve(case)


@pytest.mark.parametrize("method", [{}, {"space": "cem"}, {"compress": True}], ids=str)
@pytest.mark.parametrize("counts", [(4, 2), (4, 2, 2)])
def test_a_contact_on_inner_faces_shows_its_jump(counts, method, tmp_path):
    (path := tmp_path / "a.inp").write_text(part("a", counts, 0))
    case = rh.Case(
        geometry=rh.Mesh(file=path),
        materials={"solid": {"conductivity": 10}},
        boundary={"xmin": {"temperature": 400}, "xmax": {"temperature": 300}},
        contact={"joint": rh.Contact(faces="a_middle", conductance=100)},
        method=method,
    )
    solve(case, tmp_path / "out")
    result = rh.load_result(tmp_path / "out")
    assert result.heat_flow["xmin"] == pytest.approx(5000 * 0.1 ** (len(counts) - 1), rel=1e-4)
    on_it = np.sort(result.mean[-1, np.isclose(result.points[:, 0], 0.05)])
    np.testing.assert_allclose(on_it, np.repeat([325, 375], len(on_it) // 2), atol=0.01)


def test_a_conductance_takes_the_mean_temperature_of_its_sides():
    case = rh.Case(
        geometry=rh.Layers(layers=[{"material": n, "thickness": 0.1} for n in "ab"], cells=1),
        materials={"a": {"conductivity": 10}, "b": {"conductivity": 10}},
        contact={"gap": {"between": ["a", "b"], "conductance": "T^2 / 1225"}},
        boundary={"xmin": {"temperature": 400}, "xmax": {"temperature": 300}},
    )
    assert solve(case).heat_flow["xmin"] == pytest.approx(100 / 0.03, rel=1e-5)


def test_the_last_region_wins_and_a_material_with_none_takes_the_rest():
    case = rh.Case(
        geometry=rh.Box(size=(1, 0.1)),
        materials={
            "rest": {"conductivity": 1},
            "near": {"conductivity": 2, "region": "x < 0.7"},
            "nearer": {"conductivity": 4, "region": "x < 0.23"},
        },
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
    )
    assert solve(case).heat_flow["xmin"] == pytest.approx(0.1 / (0.3 + 0.47 / 2 + 0.23 / 4))


@pytest.mark.parametrize(
    "geometry",
    [
        lambda: rh.Box(size=(1, 1)),
        lambda: rh.Box(size=(1, 1), cells=(60, 90)),
        lambda: triangles((30, 30)).replace(refine=2),
    ],
    ids=["chosen", "grid", "split triangles"],
)
def test_a_round_region_has_the_area_of_its_circle(geometry):
    """All heat of the disc crosses the contact, whose jump is therefore s r / 2h."""
    disc = {"conductivity": 1e4, "source": 1000, "region": "hypot(x - 0.5, y - 0.5) < 0.3"}
    case = rh.Case(
        geometry=geometry(),
        materials={"rest": {"conductivity": 1e4}, "disc": disc},
        contact={"skin": {"between": ["rest", "disc"], "conductance": 1.5}},
        boundary={"all": {"temperature": 0}},
        accuracy={"temperature": 2},
        output={"probes": {"disc": {"mean": "disc"}}},
    )
    assert solve(case).probes["disc"].mean[-1] == pytest.approx(100, rel=0.01)


def test_a_flat_region_that_cuts_through_tetrahedra_has_the_area_of_its_plane():
    case = rh.Case(
        geometry=triangles((7, 3, 3), (1, 1, 1)),
        materials={"a": {"conductivity": 1e4}, "b": {"conductivity": 1e4, "region": "x > 0.5"}},
        contact={"joint": {"between": ["a", "b"], "conductance": 1}},
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
    )
    assert solve(case).heat_flow["xmin"] == pytest.approx(1, rel=0.02)


def test_a_function_as_a_region_needs_a_grid_for_its_contact():
    disc = {"conductivity": 1e4, "source": 1000, "region": lambda x: np.hypot(*x[:2] - 0.5) < 0.3}
    case = rh.Case(
        geometry=rh.Box(size=(1, 1), cells=(80, 80)),
        materials={"rest": {"conductivity": 1e4}, "disc": disc},
        contact={"skin": {"between": ["rest", "disc"], "conductance": 1.5}},
        boundary={"all": {"temperature": 0}},
        output={"probes": {"disc": {"mean": "disc"}}},
    )
    assert solve(case).probes["disc"].mean[-1] == pytest.approx(100, rel=0.02)
    with pytest.raises(rh.CaseError, match=r"materials\.disc\.region.*as an expression"):
        solve(case.replace(geometry={"cells": None}))
