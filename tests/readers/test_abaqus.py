"""Abaqus files: every element is read, refused or reported, and abbreviations mean the same."""

import numpy as np
import pytest
from helpers import solve
from mesh_checks import CUBE, area, assert_fills, conducted, read, refusal, warnings_of

import radheat_dolfinx as rh


def nodes(points):
    return "*Node\n" + "".join(f"{i}, {', '.join(map(str, x))}\n" for i, x in enumerate(points, 1))


STRIP = nodes([(x, y) for y in (0, 0.1) for x in (0, 0.05, 0.1)])
PLANE = STRIP + "*Element, type=DC2D4, elset=All\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
BRICK = nodes(CUBE) + "*Element, type=DC3D8, elset=All\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.inp"


@pytest.mark.parametrize(
    "name", ["Q3D8", "Q3D8RH", "COH3D8T", "GK3D8", "GK3D8TN", "SC8RT", "CSS8", "EC3D8RT", "DCC3D8D"]
)
def test_solids_of_every_family(path, name):
    assert_fills(read(path, BRICK.replace("DC3D8", name))[0], 1, 6)


@pytest.mark.parametrize(
    ("name", "corners"),
    [("COH2D4T", "6, 2, 3, 7"), ("COH2D4P", "6, 2, 3, 7, 2, 6"), ("GKPS4", "6, 2, 7, 3")],
)
def test_a_layer_of_glue(path, name, corners):
    path.write_text(
        nodes([(x, y) for y in (0, 0.1) for x in (0, 0.1, 0.101, 0.201)])
        + "*Element, type=CPE4T, elset=Solid\n1, 1, 2, 6, 5\n3, 3, 4, 8, 7\n"
        + f"*Element, type={name}, elset=Glue\n2, {corners}\n"
    )
    result = solve(
        rh.Case(
            geometry=rh.Mesh(file=path),
            materials={
                "solid": {"phase": "Solid", "conductivity": 10},
                "glue": {"phase": "Glue", "conductivity": 0.2},
            },
            boundary={"xmin": {"temperature": 400}, "xmax": {"temperature": 300}},
        )
    )
    assert result.heat_flow["xmin"] == pytest.approx(0.1 * 100 / (0.2 / 10 + 0.001 / 0.2))
    assert "true thickness" in refusal(path, path.read_text().replace("0.101", "0.1"))


@pytest.mark.parametrize("name", ["U1", "CIN3D8", "CCL12", "GK3D18", "GK3D4L", "CAXA41", "C3D7"])
def test_an_unknown_type_is_refused(path, name):
    assert f"1 {name}" in refusal(path, f"{BRICK}*Element, type={name}\n2, 1, 2, 3, 4\n")


def test_harmless_types_are_noted(path):
    extra = "*Element, type=MASS\n2, 1\n*Element, type=SpringA\n3, 1, 7\n"
    overlay = "*Element, type=U1\n4, 1, 2, 3, 4, 5, 6, 7, 8\n"
    assert "1 MASS, 1 SPRINGA, 1 U1" in read(path, BRICK + extra + overlay)[1]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("*Element, type=DS4\n2, 1, 2, 3, 4\n", "1 DS4"),
        ("*Element, type=DC1D2\n2, 1, 2\n", "1 DC1D2"),
        ("*Element, type=HEATCAP\n2, 1\n", "1 HEATCAP"),
        ("*Element, type=S4R, elset=Skin\n2, 1, 2, 3, 4\n*Shell Section, elset=Skin\n1\n", "1 S4R"),
        ("*Tie, name=Joint\nA, B\n", "ties"),
        ("*Contact Pair, interaction=I, tied\nA, B\n", "*CONTACT PAIR"),
        ("*Equation\n2\n1, 11, 1., 2, 11, -1.\n", "*EQUATION"),
        ("*MPC\nTIE, 1, 2\n", "*MPC"),
        ("*Embedded Element, host elset=All\nAll\n", "*EMBEDDED ELEMENT"),
        ("*Nset, nset=a, genrate\n1, 4\n", "GENRATE"),
        ("*Node\n1, -0.1, 0, 0\n", "two positions"),
    ],
)
def test_what_the_run_ignores_is_warned_of(path, lines, said):
    read(path, BRICK + lines, warning=said)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLANE.replace("2, 2, 3", "1, 2, 3"), "two of its elements have the number 1"),
        (BRICK.replace(", 8\n", ",\n2, 1, 2, 3, 4, 5, 6, 7, 8\n"), "the type DC3D8 has 8"),
        (BRICK.replace(", 8\n", "\n"), "has 7 nodes"),
        (BRICK.replace("DC3D8", "GK3D8, offset=4"), "one face"),
        (f"*Part, name=A\n{PLANE}", "no *END PART"),
        (f"{PLANE}*Instance, name=B-1, part=B\n*End Instance\n", "places the part 'b'"),
        (f"{PLANE}*Nset, nset=a, in\n1\n", "INSTANCE or INTERNAL"),
        (f"{PLANE}*Include\n", "names no file"),
        (f"{PLANE}*ELG\n1, 2\n", "*ELGEN"),
    ],
    ids=lambda text: text[-20:],
)
def test_what_would_lose_cells_is_refused(path, text, cause):
    assert cause in refusal(path, text)


@pytest.mark.parametrize("generate", ["GEN", "g", "Gener ate", "\n generate"])
def test_abbreviations(path, generate):
    (path.parent / "nodes.txt").write_text(STRIP.replace("*Node", "*NOD, NS=every"))
    domain, _ = read(
        path,
        "*INCL, INP=nodes.txt\n*ELEM, TY=DC2D4, EL=All\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
        f"*NSET, NS=base, {generate}\n1, 3\n*SURF, NA=far, TY=NO\n3\n6\n"
        '*SURFACE, NAME="near, left", TYPE=ELEM\n1, S4\n',
    )
    areas = [area(domain, name) for name in ("every", "base", "far", "near, left")]
    assert areas == pytest.approx([0.4, 0.1, 0.1, 0.1])
    assert len(domain.groups["all"]) == 2


@pytest.mark.parametrize("joint", [",\n", "\n", ",\n** a comment\n"])
def test_an_element_continued_on_the_next_line(path, joint):
    path.write_text(
        nodes([(x, y) for y in (0, 0.05, 0.1) for x in np.linspace(0, 0.1, 5)])
        + f"*ELEMENT, TYPE=DC2D8\n1, 1, 3, 13, 11, 2, 8, 12{joint}6\n"
        + f"2, 3, 5, 15{joint}13, 4, 10, 14, 8,\n"
    )
    assert conducted(path).heat_flow["xmin"] == pytest.approx(1000)


def test_parts_without_an_assembly(path):
    part = f"*Part, name=Cell\n{PLANE}*End Part\n"
    path.write_text(part + "*Surface, name=hot\n1, S4\n")
    assert conducted(path, "hot").heat_flow["hot"] == pytest.approx(1000)
    both = part + part.replace("Cell", "Other")
    assert len(read(path, both, warning="may overlap")[0].groups["other.all"]) == 2
    domain, notes = read(path, both + "*Instance, name=C, part=Cell\n*End Instance\n")
    assert len(domain.cells) == 2 and "left out: other" in notes


@pytest.mark.parametrize(
    ("name", "corners", "centres"),
    [
        ("DC3D6", "1,2,4,5,6,8", [(2, 2, 0), (2, 2, 6), (3, 0, 3), (3, 3, 3), (0, 3, 3)]),
        ("C3D5", "1,2,3,4,5", [(3, 3, 0), (2, 0, 2), (4, 2, 2), (2, 4, 2), (0, 2, 2)]),
    ],
)
def test_the_faces_of_wedges_and_pyramids(path, name, corners, centres):
    surfaces = "".join(f"*Surface, name=s{side}\n1, S{side}\n" for side in range(1, 6))
    domain, _ = read(path, f"{nodes(6 * CUBE)}*Element, type={name}\n1, {corners}\n{surfaces}")
    for side, centre in enumerate(centres, 1):
        assert area(domain, f"s{side}") > 0
        corners = domain.points[np.unique(domain.faces[f"s{side}"])]
        assert corners.mean(axis=0) == pytest.approx(centre)


def test_a_surface_that_cannot_be_read_in_full_is_left_out(path):
    domain, notes = read(path, BRICK + "*Surface, name=skin\n1, S1\n1, SPOS\n")
    assert "skin" not in domain.faces and "'skin'" in notes


@pytest.mark.parametrize("name", ["DCAX4", "CAX4T", "CGAX4", "DCCAX4", "COHAX4"])
def test_axisymmetric_elements(path, name):
    radii = np.linspace(0.01, 0.03, 21)
    cells = "".join(f"{i}, {i}, {i + 1}, {i + 22}, {i + 21}\n" for i in range(1, 21))
    text = nodes([(r, z) for z in (0, 0.1) for r in radii]) + f"*Element, type={name}\n{cells}"
    assert "geometry.axisymmetric" in warnings_of(path, text)
    assert name in read(path, axisymmetric=False)[1]
    result = conducted(path, axisymmetric=True)
    assert result.heat_flow["xmin"] == pytest.approx(2 * np.pi * 100 / np.log(3), rel=1e-3)
    assert not result.warnings


@pytest.mark.parametrize("line", ["*Element type=DC3D4", "*Elements, type=DC3D4"])
def test_elements_below_a_mistyped_keyword_are_refused(path, line):
    assert "*ELEMENT, TYPE=" in refusal(path, f"{BRICK}{line}\n2, 1, 2, 3, 5\n")


def test_a_generated_set_may_count_down(path):
    domain, _ = read(path, BRICK + "*Nset, nset=Base, generate\n4, 1, -1\n")
    assert area(domain, "base") == pytest.approx(1)
