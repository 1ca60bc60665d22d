"""Nastran files: coordinate systems, and every element read, refused or reported."""

import numpy as np
import pytest
from mesh_checks import CUBE, assert_fills, conducted, read, refusal
from scipy.spatial.transform import Rotation

HEXA = "CHEXA,1,1,1,2,3,4,5,6,+\n+,7,8\n"


def listed(values):
    return ",".join(f"{value:.15f}" for value in np.ravel(values))


def grids(points, system="", first=1):
    return "".join(f"GRID,{i},{system},{listed(x)}\n" for i, x in enumerate(points, first))


BRICK = grids(CUBE) + HEXA


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.bdf"


class System:
    """A random coordinate system, which turns basic coordinates into its own."""

    def __init__(self, letter, random):
        self.letter, self.origin = letter, random.normal(size=3)
        self.turn = Rotation.from_rotvec(random.normal(size=3))
        self.defining = self.origin + self.turn.apply([(0, 0, 0), (0, 0, 2), (3, 0, -1)])

    def own(self, points):
        x, y, z = self.turn.inv().apply(points - self.origin).T
        across, about = np.hypot(x, y), np.degrees(np.arctan2(y, x))
        spherical = np.hypot(across, z), np.degrees(np.arctan2(across, z)), about
        return np.transpose({"R": (x, y, z), "C": (across, about, z), "S": spherical}[self.letter])


@pytest.mark.parametrize("letters", ["RCS", "CSR", "SRC", "CCC", "SSS"])
def test_a_chain_of_systems(path, letters):
    random = np.random.default_rng(1)
    a, b, c = (System(letter, random) for letter in letters)
    in_a = a.own(b.defining)
    domain, _ = read(
        path,
        grids(c.own(CUBE[:4]))
        + grids(CUBE[4:6], 0, 5)
        + grids(b.own(CUBE[6:]), 20, 7)
        + f"{HEXA}GRDSET,,30\nCORD1{c.letter},40,1,2,3,30,11,12,13\n"
        + grids(b.own(c.defining), 20, 11)
        + f"CORD2{b.letter},20,10,{listed(in_a[:2])}\n,{listed(in_a[2])}\n"
        + f"CORD2{a.letter},10,,{listed(a.defining[:2])},+A\n+A,{listed(a.defining[2])}\n",
    )
    np.testing.assert_allclose(domain.points, CUBE, atol=1e-12)


def test_a_bar_in_a_local_system(path):
    points = 0.1 * np.vstack([CUBE, CUBE[4:] + np.array([0, 0, 1])])
    path.write_text(
        "CORD2R         5              1.      0.      0.      1.      0.      1.\n"
        f"              2.      0.      0.\n{grids(points, 5)}{HEXA}CHEXA,2,1,5,6,7,8,9,10,11,12\n"
    )
    result = conducted(path, "zmin", "zmax")
    assert result.heat_flow["zmin"] == pytest.approx(50)
    np.testing.assert_allclose(result.points.min(axis=0), (1, 0, 0))


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("GRID,9,5,0.,0.,0.\nCORD1R,5,9,1,2\n", "in terms of itself"),
        ("GRID,9,5,0.,0.,0.\nCORD2R,5,,0.,0.,0.,0.,0.,1.\n,0.,0.,2.\n", "in one line"),
        ("GRID,9,5,0.,0.,0.\nCORD2R,5,,0.,0.,0.,0.,0.,1.\n", "second line"),
        ("GRID,9,5,0.,0.,0.\nCORD1R,5,1,2,3\nCORD1R,5,1,2,5\n", "twice"),
        ("GRID,9,5,0.,0.,0.\nCORD3G,5,E313,EQN,1,2,3\n", "coordinate system 5"),
        ("GRID,1,,5.,0.,0.\n", "two GRID cards"),
        ("CQAXI,2,1,1,2,3,4\n", "1 CQAXI"),
        ("CTETRA,2,1,1,2,3,5\n=,*(1),=,*(1)\n", "repeats CTETRA"),
        ("CTETRA 2 1 1 2 3 5\n", "columns of 8"),
        ("CPENTA,2,1,1,2,3\n", "CPENTA,2,1,1,2,3 lacks"),
    ],
)
def test_what_would_misplace_or_lose_cells_is_refused(path, cards, cause):
    assert cause in refusal(path, BRICK + cards)


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ("CQUAD4,2,7,1,2,3,4\nPSHELL,7,1,0.01\n", "1 CQUAD4"),
        ("CONROD,2,1,2,1,0.01\n", "1 CONROD"),
        ("CELAS2,2,5.,1,1,7,1\n", "1 CELAS2"),
        ("RBE2,2,1,1,2,3\nBGSET,1,1,2\n", "1 RBE2, 1 BGSET"),
        ("ENDDATA\nCTETRA,2,1,1,2,3,5\n", "after ENDDATA"),
    ],
)
def test_what_the_run_ignores_is_warned_of(path, cards, said):
    read(path, BRICK + cards, warning=said)


def test_harmless_cards_are_noted(path):
    cards = "CONM2,2,1,,5.\nCHBDYG,3,,AREA4\n,1,2,3,4\nCONV,3,1,0,0,1\n"
    assert "1 CONM2, 1 CHBDYG." in read(path, BRICK + cards)[1]


def test_continuations_includes_and_large_free_fields(path):
    (path.parent / "more nodes.dat").write_text(grids(CUBE[:7]))
    text = (
        "INCLUDE 'more nodes.dat' $ from the mesher\nCHEXA,1,1,1,2,3,4,5,6,+H1\n"
        "GRID*,8,,0.,1.,1.\n+H1,7,8\n"
    )
    np.testing.assert_array_equal(read(path, text)[0].points, CUBE)


@pytest.mark.parametrize("plane", [[0, 1, 2], [0, 2, 1]], ids=["x-y", "x-z"])
@pytest.mark.parametrize(
    ("cards", "turns"),
    [
        ("CPLSTN4,1,1,1,2,3,4\n", False),
        ("CPLSTS3,1,1,1,2,3\nCPLSTS3,2,1,1,3,4\n", False),
        ("CQUADX4,1,1,1,2,3,4\n", True),
        ("CQUADX,1,1,1,2,3,4\n", True),
        ("CTRAX3,1,1,1,2,3\nCTRIAX6,2,1,1,,3,,4\n", True),
    ],
)
def test_plane_and_axisymmetric_elements(path, cards, turns, plane):
    text = grids(CUBE[:4, plane]) + cards
    domain, notes = read(path, text, warning="geometry.axisymmetric" if turns else None)
    assert_fills(domain, 1, 4)
    assert ("x-z plane" in notes) == (plane[1] == 2)
    np.testing.assert_array_equal(read(path, axisymmetric=True)[0].points, CUBE[:4, :2])


def test_an_indented_element_is_refused(path):
    fields = ("", "CTETRA", "2", "1", "1", "2", "3", "5")
    assert "CTETRA 2 is indented" in refusal(path, BRICK + "".join(f"{f:8}" for f in fields))


def test_the_nine_node_faces_that_gmsh_writes(path):
    middles = grids([*(CUBE[:4] + CUBE[[1, 2, 3, 0]]) / 2, (0.5, 0.5, 0)], first=9)
    domain, _ = read(path, BRICK + middles + "CQUAD9,2,7,1,2,3,4,9,10\n,11,12,13\n")
    assert len(domain.faces["7"]) == 1
